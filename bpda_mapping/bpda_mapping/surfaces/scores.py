"""What a detector's scores mean. One gives a good box 0.95, and another 0.2."""

import numpy as np

from bpda_core.detection import MAX_SENSORS
from bpda_core.geometry import Array

LEVELS = np.geomspace(0.01, 1.0, 100)  # of score
STRONG = 0.8  # the quantile of its scores that it gives a real object in plain view


class Scores:
    def __init__(self) -> None:
        self._counts = np.zeros((MAX_SENSORS, len(LEVELS)))

    def add(self, source: int, score: float) -> None:
        self._counts[source, LEVELS[:-1].searchsorted(score)] += 1

    def usual(self) -> Array:
        """The score that a real object gets, from each source."""
        below = self._counts.cumsum(1)
        return LEVELS[(below >= STRONG * below[:, -1:]).argmax(1)]
