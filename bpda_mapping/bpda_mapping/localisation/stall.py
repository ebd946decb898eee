"""Tells a robot that has stopped from odometry that has: in the second case the view goes on changing."""

import numpy as np
from scipy.spatial.distance import cdist

from bpda_core.detection import SCORE
from bpda_core.geometry import Array, inverse, transform
from bpda_mapping.objects.catalogue import CONFIRMED

LATELY = 3  # frames within which an object was in view when odometry froze
IN_PLACE = 3.0  # standard deviations of a detection
DISTORTED = 0.1  # share of its range by which systematic errors may have displaced a detection
MISSES, FRAMES = 5, 3  # of those objects, in frames that see other things, after which the sensor has moved
RECANT = 12  # frames in a row with them in place that take that back: others pass through the same spots


class View:
    """The objects that were in view when odometry froze."""

    def __init__(self, entries: Array, pose: Array, frame: int, least: float) -> None:
        """A way of under `least` metres is no matter."""
        self._least, self._needed = least, FRAMES
        seen = entries[(entries["state"] == CONFIRMED) & (entries["last_frame"] >= frame - LATELY)]
        self.frame, self._before = frame, np.zeros((0, 3))
        self._points = transform(inverse(pose), seen["position"])
        self._radii = IN_PLACE * seen["blur"] + DISTORTED * np.linalg.norm(self._points, axis=1)
        self._missed, self._frames, self._kept = 0, 0, 0

    def moved(self, rows: Array, skipped: float) -> bool | None:
        """Whether it has, or None while that is open. At its former speed the sensor has gone `skipped` metres."""
        if not len(self._points):  # nothing was in view, so take the first things that are seen twice in a row
            twice = rows[cdist(rows[:, :SCORE], self._before).min(1, initial=np.inf) < 2 * self._least, :SCORE]
            if len(twice) > 1:
                self._points, self._radii = twice, np.full(len(twice), 2 * self._least)
            self._before = rows[:, :SCORE]
            return None
        found = cdist(self._points, rows[:, :SCORE]).min(1) < self._radii
        if 2 * found.sum() >= len(found):
            self._missed, self._frames, self._kept = 0, 0, self._kept + 1
            return False if self._kept >= self._needed and skipped > 3 * np.median(self._radii) else None
        self._missed, self._frames, self._kept = self._missed + (~found).sum(), self._frames + 1, 0
        if self._missed < MISSES or self._frames < FRAMES or skipped < self._least:
            return None
        self._needed = RECANT
        return True
