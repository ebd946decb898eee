"""Tables as people save them: with a header, or as bare rows of numbers."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from bpda.readers.header import is_units, read_header, unit_of
from bpda.readers.row import NUMBER, Row, Sheet
from bpda_core.errors import InputError
from bpda_core.text import read_loosely

MAX_BYTES, MAX_LINES, MAX_LINE = 500_000_000, 5_000_000, 65_536
HEADER_WITHIN = 50  # lines with text: room for a title and notes above it
SEPARATORS = ",;\t| "
FENCE = "```"  # of a table that was copied from a web page
_NO_DECIMAL_COMMAS = re.compile(r",(?!\d)|\d\.\d")
_QUOTED = re.compile(r'"([^"]*)"')
_WORD_AND_UNIT = re.compile(r"[^\s\[(]+(?: ?[\[(][^\])]{0,30}[\])])?")


class NoHeader(InputError):
    """No line near the top names any of the columns."""


def read_lines(path: Path, encoding: str | None = None) -> list[str]:
    text = read_loosely(path, MAX_BYTES, encoding)
    if text.startswith(("PK\3\4", "\udcd0\udccf\x11")):
        raise InputError(f"{path}: a spreadsheet or an archive, expected text; save the table as CSV")
    if (count := text.count("\n")) > MAX_LINES:
        raise InputError(f"{path}: {count} lines, expected at most {MAX_LINES}")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE:
        place = f"{path} line {lines.index(longest) + 1}"
        raise InputError(f"{place}: {len(longest)} characters, expected at most {MAX_LINE}")
    return lines


def named_rows(
    path: Path, required: Sequence[str], optional: Sequence[str] = (), encoding: str | None = None
) -> tuple[list[str], Iterator[Row]]:
    """The columns and rows of a table with a header. Case, column order and the separator do not matter."""
    return rows_under_header(path, read_lines(path, encoding), required, optional)


def rows_under_header(
    path: Path, lines: list[str], required: Sequence[str], optional: Sequence[str] = ()
) -> tuple[list[str], Iterator[Row]]:
    wanted, best = (*required, *optional), (-1, 1, ",", list[tuple[str, str]]())
    for _, (number, line) in zip(range(HEADER_WITHIN), _filled(lines), strict=False):
        for separator in SEPARATORS:
            header = read_header(header_cells(line, separator), wanted)
            if (known := len(set(wanted) & {name for name, _ in header})) > best[0]:
                best = known, number, separator, header
    _, number, separator, header = best
    columns = [name for name, _ in header]
    if missing := [name for name in required if name not in columns]:
        found = ", ".join(filter(None, columns))[:200] or "none"
        fault = NoHeader if len(missing) == len(required) else InputError
        raise fault(f"{path} line {number}: no column {', '.join(missing)} among {found}")
    check_unique(path, number, columns, wanted)
    return columns, _rows(Sheet(path, dict(header)), lines, number, separator, columns)


def check_unique(path: Path, line: int, columns: Sequence[str], wanted: Sequence[str]) -> None:
    if twice := [name for name, count in Counter(columns).items() if count > 1 and name in wanted]:
        raise InputError(f"{path} line {line}: two columns are named {twice[0]}, or by another word for it")


def header_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _WORD_AND_UNIT.findall(line.lstrip("#% "))
    return _QUOTED.sub(lambda found: found[1].replace(separator, " "), line).split(separator)


def _rows(sheet: Sheet, lines: list[str], header: int, separator: str, columns: list[str]) -> Iterator[Row]:
    body = ("" if line.startswith("# ") else line.strip(" ") + "\n" for line in lines[header:])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True)
    width, first, ended = max(index for index, name in enumerate(columns, 1) if name), True, 0
    try:
        for cells in reader:
            cells, line, ended = [cell.strip() for cell in cells], header + ended + 1, reader.line_num
            if header + ended > line and any("\n" in cell and cell.count(separator) >= width - 1 for cell in cells):
                raise InputError(f"{sheet.path} line {line}: a quotation mark is not closed")
            # A full row may begin with #N/A.
            if not any(cells) or (cells[0].startswith(("#", FENCE)) and sum(map(bool, cells)) < width - 1):
                continue
            row = Row(sheet, line, dict(zip(columns, cells, strict=False)))
            if first and is_units(cells):
                sheet.units.update({name: unit_of(cell) for name, cell in row.cells.items() if unit_of(cell)})
            elif len(cells) < width or any(cells[len(columns) :]):
                hint = "; decimal commas need quotes, or another separator" * (separator == "," and len(cells) > width)
                raise row.fault(f"{len(cells)} values, expected {width}{hint}")
            else:
                yield row
            first = False
    except csv.Error as error:
        raise InputError(f"{sheet.path} line {header + reader.line_num}: {error}") from None
    sheet.check_marks()


def plain_rows(path: Path, columns: Sequence[str], encoding: str | None = None) -> Iterator[Row]:
    """The rows of a table whose columns come in a fixed order, below any title or header."""
    _, rows = bare_table(read_lines(path, encoding), max(len(columns) - 1, 1))
    return rows_in_order(Sheet(path), rows, columns)


def bare_table(lines: list[str], numbers: int) -> tuple[list[tuple[int, str]], Iterator[tuple[int, list[str]]]]:
    """The lines above the first that has so many numbers, and the cells of the rest. Each comes with its number."""
    above, start = list[tuple[int, str]](), 0
    for number, line in _filled(lines):
        cells = split(line)
        if sum(bool(NUMBER.fullmatch(cell)) for cell in cells) >= max(min(numbers, 3), (len(cells) + 1) // 2):
            start = number - 1
            break
        above.append((number, line))
        if len(above) > HEADER_WITHIN and cells:
            above = []
            break
    else:
        start = len(lines)
    return above, ((n, cells) for n, line in enumerate(lines[start:], start + 1) if (cells := split(line)))


def rows_in_order(sheet: Sheet, rows: Iterator[tuple[int, list[str]]], columns: Sequence[str]) -> Iterator[Row]:
    for number, cells in rows:
        row = Row(sheet, number, dict(zip(columns, cells, strict=False)))
        if len(cells) != len(columns):
            raise row.fault(f"{len(cells)} values, expected {len(columns)}: {' '.join(columns)[:80].strip()}")
        yield row
    sheet.check_marks()


def split(line: str) -> list[str]:
    """The cells of a bare row. `#` starts a comment, unless it starts an error of a spreadsheet."""
    text = re.split(r"#(?![A-Z/0]{3,5}[!?]|N/A)|^%|^```", line, maxsplit=1)[0].strip() if line else ""
    if '"' in text:  # a comma within quotation marks is a decimal mark
        text = _QUOTED.sub(lambda found: found[1].replace(",", "."), text)
    if ";" in text or ("," in text and (len(text.split()) == 1 or _NO_DECIMAL_COMMAS.search(text))):
        separator = ";" if ";" in text else ","
        cells = [cell.strip() for cell in text.rstrip(separator + " \t").split(separator)]
        return [text] if NUMBER.fullmatch(text) else cells if any(cells) else []
    return text.split()


def _filled(lines: list[str]) -> Iterator[tuple[int, str]]:
    return ((number, line) for number, line in enumerate(lines, 1) if line.strip(",; \t"))
