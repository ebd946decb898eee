"""What a detector's scores mean. One gives a good box 0.95 and another 0.2, and it differs from class to class."""

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.numerics.growing import grown

LEVELS = np.geomspace(0.01, 1.0, 100)  # of score
STRONG = 0.8  # the quantile of the scores that a real object in plain view gets
CASES = 20.0  # detections of a class that the detector's others count for


class Scores:
    def __init__(self) -> None:
        self._counts = np.zeros((1, len(LEVELS)))  # by label and level

    def add(self, label: int, score: float) -> None:
        self._counts = grown(self._counts, label + 1)
        self._counts[label, LEVELS[:-1].searchsorted(score)] += 1

    def usual(self, labels: Array) -> Array:
        """The score that a real object gets, for each of these labels."""
        self._counts = grown(self._counts, labels.max(initial=0) + 1)
        overall = self._counts.sum(0)
        below = (self._counts[labels] + CASES * overall / max(overall.sum(), 1)).cumsum(1)
        return LEVELS[(below >= STRONG * below[:, -1:]).argmax(1)]
