"""The header of a table: which column is which, and in what unit."""

import re
from collections.abc import Sequence

_UNIT_WORDS = {
    "s": "sec secs second seconds",
    "ms": "msec millisecond milliseconds",
    "us": "µs μs usec microsecond microseconds",
    "ns": "nsec nanosecond nanoseconds",
    "m": "metre metres meter meters",
    "cm": "centimetres centimeters",
    "mm": "millimetres millimeters",
    "%": "percent pct",
    "px": "pixel pixels",
}
UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in (unit, *words.split())}
_OTHER_NAMES = {
    "time": "t timestamp time_stamp stamp",
    "class": "label class_name category",
    "score": "confidence conf probability",
    **{axis: f"t{axis} p{axis} p_{axis} pos_{axis} position_{axis} p_rs_r_{axis}" for axis in "xyz"},  # the last: EuRoC
    **{f"q{axis}": f"q_{axis} orientation_{axis} q_rs_{axis}" for axis in "xyzw"},
    **{f"{axis}_{end}": f"{axis}{end}" for axis in "xy" for end in ("min", "max")},
}
_COLUMN_OF = {other: name for name, others in _OTHER_NAMES.items() for other in others.split()}
_LESS_LIKELY = dict.fromkeys(("class_id", "category_id", "type", "name"), "class")
_BRACKETED = re.compile(r"([^\[(]*)[\[(]([^\])]*)[\])]")
_AROUND = "#%\"' \t\xa0"


def read_header(cells: Sequence[str], wanted: Sequence[str]) -> list[tuple[str, str]]:
    """The name and unit of each column. A wanted column may go by another name, if none has its own."""
    found = [_name_and_unit(cell) for cell in cells]
    for others in (_COLUMN_OF, _LESS_LIKELY):
        absent = set(wanted) - {name for name, _ in found}
        found = [(others[name] if others.get(name) in absent else name, unit) for name, unit in found]
    return found


def is_units(cells: Sequence[str]) -> bool:
    """Whether a row below the header has only units, and dashes for none."""
    return bool(cells) and all(unit_of(cell) or not cell.strip("[]()-– ") for cell in cells)


def unit_of(cell: str) -> str:
    return UNITS.get(cell.strip("[]() ").lower(), "")


def _name_and_unit(cell: str) -> tuple[str, str]:
    """From `X [mm]`, `x (mm)` or `x_mm`."""
    text, unit = cell.lower().lstrip(_AROUND).rstrip(_AROUND.replace("%", "")), ""
    if found := _BRACKETED.fullmatch(text):
        text, unit = found[1].strip(), UNITS.get(found[2].strip(), found[2].strip()[:20])
    name = re.sub(r"[\s.-]", "_", text)
    stem, _, last = name.rpartition("_")
    return (stem, UNITS[last]) if stem and not unit and last in UNITS else (name, unit)
