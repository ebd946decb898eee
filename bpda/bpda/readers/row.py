"""One row of a table: its cells as numbers and names, and the line number that a message needs."""

import math
import re
import unicodedata
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from bpda_core.detection import check_name
from bpda_core.errors import InputError
from bpda_core.text import from_cell, undecoded

NUMBER = re.compile(r"[+\-−]?(\d{1,64}([.,]\d{0,64})?|[.,]\d{1,64})([eE][+\-−]?\d{1,3})?", re.ASCII)
LENGTHS = {"": 0, "m": 0, "cm": 2, "mm": 3}  # the power of ten of each unit that makes a metre
_THOUSANDS = re.compile(r"\D?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = str.maketrans("−,", "-.")


def scaled(number: float, power: int) -> float:
    """`number` over ten to the `power`, as if it had been written so: 79.3% is exactly 0.793."""
    return float(Decimal(repr(number)).scaleb(-power)) if power else number


@dataclass
class Sheet:
    """What the rows of one file share."""

    path: Path
    units: dict[str, str] = field(default_factory=dict)  # by column
    marks: dict[str, str] = field(default_factory=dict)  # "." and ",": where it is, while it may group thousands

    def check_marks(self) -> None:
        """In a file with both marks, one that always stands before three digits may be no decimal mark."""
        if len(self.marks) > 1 and (place := self.marks[","] or self.marks["."]):
            raise InputError(f"{self.path} {place}, but other numbers have another decimal mark; is it thousands?")


class Row(NamedTuple):
    sheet: Sheet
    line: int
    cells: dict[str, str]

    def fault(self, message: object) -> InputError:
        return InputError(f"{self.sheet.path} line {self.line}: {message}")

    def digits(self, column: str, expected: str) -> str:
        """A finite number, as Python writes it."""
        cell, marks = self.cells[column], self.sheet.marks
        if not (NUMBER.fullmatch(cell) and math.isfinite(float(text := cell.translate(_PLAIN)))):
            raise self.fault(f'{column} is "{" ".join(cell.split())[:40]}", expected {expected}')
        mark = "," if "," in cell else "."
        if marks.get(mark) != "" and mark in cell:
            doubt = _THOUSANDS.fullmatch(cell)
            marks[mark] = marks.get(mark, f'line {self.line}: {column} is "{cell}"') if doubt else ""
        return text

    def number(self, column: str, expected: str) -> float:
        return float(self.digits(column, expected))

    def metres(self, column: str) -> float:
        unit = self.sheet.units.get(column, "")
        if unit not in LENGTHS:
            raise self.fault(f"{column} is in {unit}, expected m, cm or mm")
        return scaled(self.number(column, "metres"), LENGTHS[unit])

    def name(self, column: str) -> str:
        """Text, which may be empty. An accent is the same however it was typed."""
        if fault := undecoded(self.cells[column]):
            raise self.fault(f"{fault}; save as UTF-8, or give the code page, as in --encoding cp1252")
        try:
            check_name(self.cells[column])
        except InputError as error:
            raise self.fault(error) from None
        return unicodedata.normalize("NFC", from_cell(self.cells[column]))
