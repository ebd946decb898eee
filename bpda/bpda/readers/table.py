"""Rows of text, with the line numbers that messages need."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from bpda_core.errors import InputError
from bpda_core.text import read_text

MAX_BYTES = 500_000_000
HEADER_WITHIN = 20  # lines: room for a title and notes above it
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


class Row(NamedTuple):
    path: Path
    line: int
    cells: dict[str, str]
    decimal_comma: bool  # whether a comma in a cell can only be a decimal mark

    def fault(self, message: object) -> InputError:
        return InputError(f"{self.path} line {self.line}: {message}")

    def number(self, column: str, expected: str) -> float:
        cell = self.cells[column]
        text = cell.replace("−", "-").replace(",", "." if self.decimal_comma else ",")
        if not (_NUMBER.fullmatch(text) and math.isfinite(value := float(text))):
            raise self.fault(f'{column} is "{" ".join(cell.split())[:40]}", expected {expected}')
        return value


def named_rows(path: Path, required: Sequence[str]) -> tuple[list[str], Iterator[Row]]:
    """The columns and rows of a table with a header. Case, column order and the separator do not matter."""
    lines = read_text(path, MAX_BYTES).split("\n")
    tries = [
        (number, separator, [re.sub("[ -]", "_", cell.strip("#\"' \t\xa0").lower()) for cell in line.split(separator)])
        for number, line in enumerate(lines[:HEADER_WITHIN], 1)
        for separator in ",;\t|"
    ]
    line, separator, columns = max(tries, key=lambda attempt: len(set(required) & set(attempt[2])))
    if missing := [name for name in required if name not in columns]:
        raise InputError(f"{path} line {line}: no column {', '.join(missing)}; expected a header {','.join(required)}")
    if twice := [name for name in columns if name and columns.count(name) > 1]:
        raise InputError(f"{path} line {line}: two columns are named {twice[0]}")
    return columns, _rows(path, lines, line, separator, columns)


def _rows(path: Path, lines: list[str], header: int, separator: str, columns: list[str]) -> Iterator[Row]:
    reader = csv.reader(io.StringIO("\n".join(lines[header:])), delimiter=separator, skipinitialspace=True)
    width = max(index for index, name in enumerate(columns, 1) if name)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            comment = len(cells) < width and "".join(cells).startswith("#")  # a full row may begin with #N/A
            if comment or not any(cells):
                continue
            row = Row(path, header + reader.line_num, dict(zip(columns, cells, strict=False)), separator != ",")
            if len(cells) < width or any(cells[len(columns) :]):
                raise row.fault(f"{len(cells)} values, expected {width}")
            yield row
    except csv.Error as error:
        raise InputError(f"{path} line {header + reader.line_num}: {error}") from None


def plain_rows(path: Path, columns: Sequence[str]) -> Iterator[Row]:
    """The rows of a table of numbers in a fixed order, as TUM files are. `#` starts a comment."""
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        text = line.partition("#")[0].replace(";", " ").replace('"', " ")
        cells = text.split()
        if len(cells) != len(columns) or ", " in text:
            cells = text.replace(",", " ").split()
        # A header without its `#` is skipped only if it names the columns in the expected order.
        header = [cell.lower().removeprefix("t") for cell in cells[1:]] == list(columns[1:])
        if cells and not header:
            row = Row(path, number, dict(zip(columns, cells, strict=False)), True)
            if len(cells) != len(columns):
                raise row.fault(f"{len(cells)} values, expected {len(columns)}: {' '.join(columns)}")
            yield row
