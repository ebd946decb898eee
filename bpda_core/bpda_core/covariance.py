"""What can be believed of the covariance that comes with odometry.

Sources send zeros, a constant, a value for each step or a total that only grows, and are often wrong by orders of
magnitude. The usual noise is fitted to the run anyway. So only a rise above what the source usually says is taken.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple, Sequence

import numpy as np

from bpda_core.geometry import Array
from bpda_core.settings import Noise

WINDOW, FEWEST = 4000, 10  # steps on the move that show what is usual
RISING = 0.75  # share of the steps in which a variance grows, from which it is a total
TREND = 5  # changes in a row, all one way, from which it is a total for the time being, as when GNSS drops out
LARGEST = 1e6  # m² or rad²; sources say "no idea" with anything from 999 to the largest float
_PER_METRE = np.repeat([Noise().translation, Noise().heading], 3) ** 2


class Variance(NamedTuple):
    """The sum, since odometry began, of what it has stated beyond its usual noise."""

    position: float = 0.0  # m²
    rotation: float = 0.0  # rad²


class _Usual(NamedTuple):
    """The arrays have an entry for each axis."""

    is_total: Array
    variance: Array  # of a step
    weight: Array  # below 1 for a source that claims more noise than odometry usually has
    length: float  # of a step


class StatedNoise:
    def __init__(self) -> None:
        self.total = Variance()
        self._position: Sequence[float] | None = None
        self._stated: Sequence[float] = ()
        self._steps: deque[tuple[float, Sequence[float], Sequence[float]]] = deque(maxlen=WINDOW)
        self._usual: _Usual | None = None
        self._unlearnt = 0  # steps since `_usual` was found
        self._varies = False
        self._trend = np.zeros(6)  # rises in a row, or minus the falls

    def add(self, position: Sequence[float], variances: Sequence[float]) -> Variance:
        """Take the next pose's position, and the diagonal of its covariance: x, y, z, and then the rotations."""
        if not all(variance >= 0 for variance in variances):  # −1 and NaN both mean that it is not known
            return self.total
        length = 0.0 if self._position is None else math.dist(position, self._position)
        before, self._position, self._stated = self._stated or variances, position, variances
        self._varies = self._varies or variances != before
        if self._varies and len(self._steps) >= FEWEST:
            excess = self._excess(length, before, variances).tolist()
            self.total = Variance(self.total.position + max(excess[:3]), self.total.rotation + max(excess[3:]))
        if length:  # some drivers state almost no variance while the robot stands
            self._steps.append((length, before, variances))
            self._unlearnt += 1
        return self.total

    def _excess(self, length: float, before: Sequence[float], variances: Sequence[float]) -> Array:
        if self._usual is None or self._unlearnt > len(self._steps) // 8:
            self._usual, self._unlearnt = self._learn(), 0
        usual, earlier, later = self._usual, np.array(before), np.array(variances)
        change = (later > earlier) * 1.0 - (later < earlier)
        self._trend = change + self._trend * (change * self._trend >= 0)
        stated = _of_step(earlier, later, usual.is_total | (abs(self._trend) >= TREND))
        expected = usual.variance * max(length / usual.length, 1.0)
        return usual.weight * (stated - expected).clip(0)

    def _learn(self) -> _Usual:
        lengths, before, after = map(np.array, zip(*self._steps))
        is_total = (after > before).mean(0) > RISING
        variance = np.median(_of_step(before, after, is_total), axis=0)
        length = float(np.median(lengths))
        weight = _PER_METRE * length / np.maximum(variance, _PER_METRE * length)
        return _Usual(is_total, variance, weight, length)


def _of_step(before: Array, after: Array, is_total: Array) -> Array:
    return (after.clip(max=LARGEST) - is_total * before.clip(max=LARGEST)).clip(0)
