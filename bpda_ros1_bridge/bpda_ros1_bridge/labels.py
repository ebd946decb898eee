"""Noetic's vision_msgs number their classes, and Humble's name them."""

from __future__ import annotations

import csv
import io
import re
from pathlib import Path
from typing import Callable, Mapping

import yaml

from bpda_core.errors import InputError
from bpda_core.text import read_text

UNLISTED = -1
MAX_BYTES = 2**17  # also the csv module's longest field
_NUMBER = re.compile(r"-?[0-9]{1,18}")
_WHOLE = re.compile(r"([0-9]{1,18})(?:\.0*)?")
_TABLE_ROW = re.compile(r"^[0-9]+ ?[:,;]|[:,;] ?[0-9]+$")
_NUMBERED = re.compile(r"([0-9]{1,18})(?:\s*[:,;]\s*|\s+)(\S.*)")


class Labels:
    """A number without a name crosses as its digits, and comes back as itself. `warn` hears of what is unlisted."""

    def __init__(self, names: Mapping[int, str], warn: Callable[[str], object] = lambda text: None) -> None:
        self._names, self._warn = names, warn
        self._numbers = {name: number for number, name in sorted(names.items(), reverse=True)}

    def name(self, number: int) -> str:
        if self._names and number not in self._names:
            self._warn(f"class {number} is not in the label list, so it is named {str(number)!r}")
        return self._names.get(number, str(number))

    def number(self, name: str) -> int:
        if name in self._numbers:
            return self._numbers[name]
        if _NUMBER.fullmatch(name):
            return int(name)
        self._warn(f"class {name!r} is not in the label list, so its Noetic id is {UNLISTED}: set `labels`")
        return UNLISTED


def read_labels(source: str) -> dict[int, str]:
    """From names between commas, or from a file: YAML, JSON, a table, or else a name on each line."""
    if not source.strip():
        return {}
    path = Path(source).expanduser()
    if "," in source and not source.startswith(("/", "~", ".")):
        names = dict(enumerate(name.strip() for name in source.split(",")))
    elif path.suffix.lower() in (".yaml", ".yml", ".json"):
        names = _from_yaml(read_text(path, MAX_BYTES), path)
    elif path.suffix.lower() in (".csv", ".tsv"):
        names = _from_table(read_text(path, MAX_BYTES), path)
    else:
        names = _from_lines(read_text(path, MAX_BYTES), path)
    names = {number: " ".join(name.split()) for number, name in names.items() if name}
    if not names:
        raise InputError(f"{source}: no class names")
    return names


def _from_lines(text: str, path: Path) -> dict[int, str]:
    """Lines count from 0, unless each gives its number. An empty line skips a number."""
    lines = [" ".join(line.split()) for line in text.rstrip().split("\n") if not line.lstrip().startswith(("#", "```"))]
    numbered = [_NUMBERED.fullmatch(line) for line in lines if line]
    if all(numbered):
        return _unique([(match[1], match[2].strip("\"'")) for match in numbered if match], path)
    if any(_TABLE_ROW.search(line) for line in lines):
        raise InputError(f"{path}: some lines have numbers and some not; expected no heading, and one form throughout")
    if not lines[0]:
        raise InputError(f"{path}: starts with an empty line, which shifts every class: remove it, or name class 0")
    return dict(enumerate(line.strip("\"'") for line in lines))


def _from_table(text: str, path: Path) -> dict[int, str]:
    """Rows with a number and a name, in either order. Rows above them are titles."""
    separator, pairs = max(",;\t|", key=text.count), []
    for line, row in enumerate(
        csv.reader(io.StringIO(text.replace("\0", "")), delimiter=separator, skipinitialspace=True), 1
    ):
        cells = [cell.strip() for cell in row if cell.strip()]
        numbers = [match[1] for match in map(_WHOLE.fullmatch, cells) if match]
        names = [cell for cell in cells if not _WHOLE.fullmatch(cell)]
        if numbers and names:
            pairs.append((numbers[0], names[0]))
        elif numbers or (pairs and cells and not cells[0].startswith(("#", "```"))):
            raise InputError(f"{path} line {line}: {separator.join(cells)[:80]!r}, expected a number and a name")
    return _unique(pairs, path)


def _from_yaml(text: str, path: Path) -> dict[int, str]:
    """A list or a mapping from numbers, alone or under Ultralytics' `names` or Hugging Face's `id2label`."""
    try:
        found = yaml.load(text.expandtabs(), yaml.BaseLoader)  # all scalars stay text: `no` and `007` may be names
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: {' '.join(str(error).split())}") from None
    if isinstance(found, dict):
        found = found.get("names", found.get("id2label", found))
    if isinstance(found, list):
        found = {str(number): name for number, name in enumerate(found)}
    if not isinstance(found, dict) or not all(_NUMBER.fullmatch(k) and isinstance(v, str) for k, v in found.items()):
        raise InputError(f"{path}: expected a list of class names, or a mapping from numbers to names")
    return _unique(list(found.items()), path)


def _unique(pairs: list[tuple[str, str]], path: Path) -> dict[int, str]:
    names: dict[int, str] = {}
    for number, name in pairs:
        if names.setdefault(int(number), name.strip()) != name.strip():
            raise InputError(f"{path}: class {number} is both {names[int(number)][:80]!r} and {name[:80]!r}")
    return names
