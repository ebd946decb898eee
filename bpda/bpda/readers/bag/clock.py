"""The stamps of a bag's odometry, turned into a time that only goes forward."""

import numpy as np
from scipy.ndimage import median_filter

from bpda.readers.recording import GAP, GAP_PERIODS
from bpda_core.geometry import Array

NEIGHBOURS = 5  # stamps among which a stray one stands out


class Clock:
    """Time is a stamp plus a shift, which grows whenever the stamps start again, as when a played bag loops."""

    def __init__(self, places: Array, stamps: Array) -> None:
        """The odometry's, in the order of recording. Some must be above zero."""
        self.zero = stamps <= 0 if stamps[stamps > 0].min() > GAP else stamps < 0
        rows = np.flatnonzero(~self.zero)
        period = float(np.median(np.abs(np.diff(stamps[rows])))) if len(rows) > 1 else 0.0
        far = max(GAP, GAP_PERIODS * period)
        self.stray = np.zeros(len(stamps), bool)
        if len(rows) >= NEIGHBOURS:
            self.stray[rows] = np.abs(stamps[rows] - median_filter(stamps[rows], NEIGHBOURS, mode="mirror")) > far
        rows = np.flatnonzero(~self.zero & ~self.stray)
        steps = np.diff(stamps[rows], prepend=stamps[rows[0]])
        back = steps < -far
        self.jumps, self._epochs = int(back.sum()), np.cumsum(back)
        self._shifts = np.concatenate([[0.0], np.cumsum(max(period, 1e-3) - steps[back])])
        self._places, self._times = places[rows], stamps[rows] + self._shifts[self._epochs]
        self.times, first = np.unique(self._times, return_index=True)
        self.rows, self.repeated = rows[first], len(rows) - len(first)  # the rows that have those times

    def time(self, places: Array, stamps: Array) -> Array:
        """For other messages, each of which may be from just before a jump or just after it."""
        latest = (np.searchsorted(self._places, places) - 1).clip(0)
        options = stamps + self._shifts[(self._epochs[latest] + np.array([[0], [-1], [1]])).clip(0, self.jumps)]
        return np.take_along_axis(options, np.abs(options - self._times[latest]).argmin(0)[None], 0)[0]
