"""Mapping and the back end, wired together with calls."""

import math
from collections.abc import Iterable
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bpda_backend.backend import Backend
from bpda_core.detection import Detection, Frame, checked_frame
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.messages import NO_OBJECT, Corrections
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings
from bpda_mapping.baselines.forest import BRANCHING, Forest
from bpda_mapping.mapper import Mapper
from bpda_mapping.rehearsal import rehearse


class Trajectory(NamedTuple):
    """The sensor's path in the map frame."""

    times: Array
    poses: Array  #: 4x4 each


class Closure(NamedTuple):
    """A loop closure: objects of two visits found to be the same."""

    id: int  #: for `Slam.retract`
    time: float
    pairs: tuple[tuple[int, int], ...]  #: (the object that stays, the object merged into it)
    shift: float  #: how far apart the pairs lay, in metres
    retracted: bool


class Slam:
    """Builds a map of objects from odometry and detections, one frame at a time.

    The map frame starts as the odometry frame. The first Slam after installing takes a while, to compile.
    Not safe to call from two threads at once.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        rehearse(self._settings.changes.pose_uncertainty)
        self._mapper, self._backend = Mapper(self._settings), Backend(self._settings)
        self._forest = Forest(self._mapper) if self._settings.method in BRANCHING else None
        self._time = -math.inf
        self._objects: ObjectMap | None = None

    def update(self, time: float, odometry: ArrayLike, detections: Iterable[Detection] = ()) -> Array:
        """Take one frame, and return the corrected pose. A frame that is refused changes nothing.

        Args:
            time: seconds, not before the previous frame's.
            odometry: the sensor's pose in the odometry frame, as a 4x4 matrix or as `x y z qx qy qz qw`.
            detections: what the sensor saw from there.
        """
        frame = checked_frame(time, odometry, detections)
        if frame.time < self._time:
            raise InputError(f"time is {frame.time}, before the previous frame's {self._time}")
        self._map(frame)
        self._correct()
        return self.pose

    def smooth(self) -> Trajectory:
        """Optimise the whole run so far, and return its path. `pose` and `objects` then give the smoothed values."""
        keyframes = self._backend.journal.keyframes
        if not keyframes:
            return Trajectory(np.zeros(0), np.zeros((0, 4, 4)))
        return Trajectory(np.array([k.time for k in keyframes]), self._mapper.origin @ self._solve(whole=True).poses)

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def pose(self) -> Array:
        """The sensor's latest pose in the map frame, as a 4x4 matrix."""
        return self._mapper.pose

    @property
    def objects(self) -> ObjectMap:
        """The confirmed objects."""
        if self._objects is None:
            self._objects = self._mapper.objects()
        return self._objects

    @property
    def associations(self) -> list[int | None]:
        """For every detection so far, in order, the id of its confirmed object after all merges."""
        return [None if index == NO_OBJECT else index for index in self._mapper.ledger.associations().tolist()]

    @property
    def closures(self) -> list[Closure]:
        ledger = self._mapper.ledger
        return [
            Closure(m.id, ledger.keyframes[m.keyframe].time, m.pairs, m.shift, m.id in ledger.retracted)
            for m in ledger.merges
            if m.closure
        ]

    @property
    def warnings(self) -> list[str]:
        """What went wrong without stopping the run."""
        catalogue = self._mapper.catalogue
        moving = ", ".join(compress(catalogue.classes, catalogue.mobile))
        return self._backend.warnings + [f"left out of the map as moving: {moving}"] * bool(moving)

    def merge(self, pairs: Iterable[tuple[int, int]]) -> int:
        """Close a loop by hand: in each pair of ids, the second object is the first. Returns the closure's id."""
        merge, self._objects = self._mapper.merge(pairs), None
        return merge.id

    def retract(self, closure: int) -> None:
        """Undo a closure, the system's or your own."""
        self._mapper.retract(closure)
        self._correct()

    def _map(self, frame: Frame) -> None:
        if self._forest is None:
            self._backend.journal.add(self._mapper.update(frame))
        else:
            best = self._forest.update(frame)
            if best is not self._mapper:
                self._mapper, self._backend = best, Backend(self._settings)
            for keyframe in best.ledger.keyframes[len(self._backend.journal.keyframes) :]:
                self._backend.journal.add(keyframe)
        self._time, self._objects = frame.time, None

    def _correct(self) -> None:
        if self._mapper.awaits_correction or self._backend.incremental:
            self._solve(whole=self._mapper.awaits_correction)

    def _solve(self, whole: bool) -> Corrections:
        self._backend.journal.revise(self._mapper.ledger.revision)
        corrections, self._objects = self._backend.solve(whole), None
        self._mapper.correct(corrections)
        return corrections
