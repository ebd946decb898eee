"""A column of stamps, in seconds whatever unit it was written in."""

from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from bpda.readers.row import Row
from bpda_core.errors import InputError
from bpda_core.geometry import Array

UNITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}  # the power of ten of each that makes a second
DATES = 9e8, 4.3e9  # seconds since 1970: the years 1998 to 2106
SHORTEST, LONGEST = 1e-3, 10.0  # seconds between two poses
LATEST = 1e11  # seconds


class Stamps:
    """They are kept as text until their unit is known, since a float cannot hold a date in nanoseconds."""

    def __init__(self, path: Path, unit: str | None = None) -> None:
        """`unit` holds unless the header names one, or the stamps are dates."""
        self._path, self._given, self._stated = path, unit, ""
        self._texts: list[str] = []
        self.unit = "s"  # in which they were read
        self.warnings: list[str] = []

    def add(self, row: Row, column: str = "time") -> str:
        self._stated = row.sheet.units.get(column, "")
        if self._stated not in ("", *UNITS):
            raise row.fault(f"{column} is in {self._stated}, expected {', '.join(UNITS)}")
        self._texts.append(row.digits(column, "seconds"))
        if abs(float(self._texts[-1])) > LATEST * 1e9:
            raise row.fault(f"{column} is {row.cells[column]}, expected seconds")
        return self._texts[-1]

    def alone(self) -> Array:
        """Of poses or images: in the one unit in which they come at a likely rate."""
        values = np.unique(np.array(self._texts, float))
        if known := self._known(values):
            return self._seconds(known)
        step = float(np.median(np.diff(values))) if len(values) > 1 else 1.0
        units = [unit for unit, power in UNITS.items() if SHORTEST < step / 10**power <= LONGEST]
        if step <= 1 or (units[:1] == ["s"] and (values % 1).any()):
            return self._seconds("s")
        if len(units) != 1:
            units = units or ["ns"]
            raise InputError(
                f"{self._path}: its stamps are {step:g} apart, which may be {' or '.join(units)}; give --time-unit"
            )
        self.warnings.append(f"{self._path.name}: its stamps are {step:g} apart, and were read as {units[0]}")
        return self._seconds(units[0])

    def beside(self, times: Sequence[float] | Array) -> Array:
        """Of detections: in the coarsest unit that puts them among `times`."""
        values, start, end = np.array(self._texts, float), np.min(times) - SHORTEST, np.max(times) + SHORTEST
        if known := self._known(np.unique(values), given=False):
            return self._seconds(known)
        for unit, power in UNITS.items():
            seconds = values / 10**power
            inside = (seconds >= start) & (seconds <= end)
            # In too fine a unit, any stamps lie just after zero.
            spread = not power or (len(values) and np.ptp(seconds) > 0.01 * (end - start))
            if 2 * inside.sum() > len(values) and (spread or unit == self._given):
                if power and unit != self._given:
                    self.warnings.append(f"{self._path.name}: its stamps were read as {unit}, to fit the odometry")
                return self._seconds(unit)
        return self._seconds(self._given or "s")

    def _known(self, values: Array, given: bool = True) -> str | None:
        """The unit that the header states, in which the stamps are dates, or that was given."""
        if self._stated or not len(values):
            return self._stated or "s"
        step = float(np.median(np.diff(values))) if len(values) > 1 else 0.0
        for unit, power in UNITS.items():
            if DATES[0] < np.median(values) / 10**power < DATES[1] and step / 10**power < 100 * LONGEST:
                return unit
        return self._given if given else None

    def _seconds(self, unit: str) -> Array:
        self.unit, power = unit, UNITS[unit]
        seconds = np.array([float(Decimal(text).scaleb(-power) if power else text) for text in self._texts])
        if (latest := np.abs(seconds).max(initial=0)) > LATEST:
            raise InputError(f"{self._path}: a stamp is {latest:g} s; are all in one unit, and is it {unit}?")
        return seconds
