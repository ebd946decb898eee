"""The few detections of each object that its shape is fitted to. They follow their tracks from owner to owner."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from bpda_core.detection import Detection
from bpda_core.geometry import Array

KEPT, MOST = 40, 50  # views of one object: after thinning, and before
NEW = 0.03  # share of its range by which an object must have moved past the sensor, for a view to add anything
ALIKE = 0.3  # rad between two views that show about the same
CUT = 0.15  # share of a view's worth that is lost with each side that the border cuts


class View(NamedTuple):
    frame: int
    track: int
    detection: Detection
    arm: list[float]  # from the sensor to the object, in about the map's axes


class Views:
    def __init__(self) -> None:
        self.of: dict[int, list[View]] = {}  # by object, the oldest first
        self.changes: dict[int, int] = {}  # how many views each has gained or lost so far

    def add(self, owner: int, view: View) -> None:
        views = self.of.get(owner, [])
        if len(views) < KEPT or math.dist(view.arm, views[-1].arm) > NEW * math.hypot(*view.arm):
            self._set(owner, [*views, view], 1)

    def follow(self, formers: Iterable[int], owners: Mapping[int, int]) -> None:
        """Some tracks of the `formers` have new `owners`."""
        for former in sorted(formers):
            groups: dict[int, list[View]] = {}
            for view in self.of.get(former, ()):
                groups.setdefault(owners[view.track], []).append(view)
            stay = groups.pop(former, [])
            for owner, views in groups.items():
                self._set(owner, sorted([*self.of.get(owner, ()), *views], key=lambda view: view.frame), len(views))
            if groups:
                self._set(former, stay, len(self.of[former]) - len(stay))

    def _set(self, owner: int, views: list[View], changes: int) -> None:
        self.of[owner] = views if len(views) <= MOST else _varied(views)
        self.changes[owner] = self.changes.get(owner, 0) + changes


def _varied(views: list[View]) -> list[View]:
    """Those that are near and whole, from as many sides as there are."""
    arms = np.array([view.arm for view in views])
    ranges = np.linalg.norm(arms, axis=1).clip(1e-6)
    cuts: Array = np.array([seen.cut.sum() if (seen := view.detection._silhouette) else 0 for view in views])
    alike = np.exp((arms @ arms.T / np.outer(ranges, ranges) - 1) / ALIKE**2)
    worth, crowding = (1 - CUT * cuts) / ranges, np.ones(len(views))
    for _ in range(KEPT):
        best = (worth / crowding).argmax()
        worth[best], crowding = 0.0, crowding + alike[best]
    return [views[k] for k in np.flatnonzero(worth == 0)]
