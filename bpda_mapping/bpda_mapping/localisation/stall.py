"""Tells a robot that has stopped from odometry that has: in the second case the view goes on changing."""

import numpy as np
from scipy.spatial.distance import cdist

from bpda_core.detection import SCORE
from bpda_core.geometry import Array, inverse, rotation_vector, transform
from bpda_mapping.localisation.continuity import FLOOR
from bpda_mapping.objects.catalogue import CONFIRMED

LATELY = 3  # frames within which an object was in view when odometry froze
IN_PLACE = 3.0  # standard deviations of a detection
DISTORTED = 0.1  # share of its range by which systematic errors may have displaced a detection
MISSES, FRAMES = 5, 3  # of those objects, in frames that see other things, after which the sensor has moved
RECANT = 12  # frames in a row with them in place that take that back: others pass through the same spots


class View:
    """The objects that were in view when odometry froze."""

    def __init__(self, entries: Array, pose: Array, frame: int, reach: float) -> None:
        self._reach = reach
        self._least = FLOOR * reach  # a shorter way is no matter
        self._needed = FRAMES
        seen = entries[(entries["state"] == CONFIRMED) & (entries["last_frame"] >= frame - LATELY)]
        self.frame = frame
        self._first: tuple[Array, Array] | None = None  # the first things seen since, and the motion skipped by then
        self._points = transform(inverse(pose), seen["position"])
        self._radii = IN_PLACE * seen["blur"] + DISTORTED * np.linalg.norm(self._points, axis=1)
        self._missed, self._frames, self._kept = 0, 0, 0

    def moved(self, rows: Array, skipped: Array) -> bool | None:
        """Whether it has, or None while that is open. At its former pace the sensor has made the motion `skipped`."""
        way = float(np.linalg.norm(skipped[:3, 3]) + np.linalg.norm(rotation_vector(skipped)) * self._reach / 2)
        if not len(self._points):
            return self._passes(rows[:, :SCORE], skipped)
        found = cdist(self._points, rows[:, :SCORE]).min(1) < self._radii
        if 2 * found.sum() >= len(found):
            self._missed, self._frames, self._kept = 0, 0, self._kept + 1
            return False if self._kept >= self._needed and way > 3 * np.median(self._radii) else None
        self._missed, self._frames, self._kept = self._missed + (~found).sum(), self._frames + 1, 0
        if self._missed < MISSES or self._frames < FRAMES or way < self._least:
            return None
        self._needed = RECANT
        return True

    def _passes(self, points: Array, skipped: Array) -> bool | None:
        """Nothing was in view. So see whether the first things that show stay, or pass at the former pace."""
        self._first = self._first or (points, skipped)
        still, then = self._first
        passing = transform(inverse(skipped) @ then, still)
        radii = 2 * self._least
        if np.linalg.norm(passing - still, axis=1).min() < 2 * radii:
            return None
        stayed, passed = (np.count_nonzero(cdist(each, points).min(1) < radii) for each in (still, passing))
        self._frames += int(np.sign(passed - stayed))
        if not (stayed or passed):
            self._first = points, skipped
        return None if abs(self._frames) < FRAMES else self._frames > 0
