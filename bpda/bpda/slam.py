"""Mapping and the back end, wired together with calls."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bpda_backend.backend import Backend
from bpda_core.detection import Detection, Frame, checked_frame, numbers
from bpda_core.doubts import Doubt, ranked
from bpda_core.errors import InputError
from bpda_core.floor import CLEARANCE
from bpda_core.geometry import Array
from bpda_core.mapfile import StoredMap
from bpda_core.mapfile.reading import map_path
from bpda_core.mapfile.seen import SeenFiles
from bpda_core.messages import NO_OBJECT, Corrections
from bpda_core.objects import ObjectMap
from bpda_core.occupancy import OccupancyGrid
from bpda_core.settings import Settings
from bpda_mapping.baselines.forest import BRANCHING, Forest
from bpda_mapping.consolidation import consolidated, is_due
from bpda_mapping.methods import front_end_for, keeps_hypotheses
from bpda_mapping.paper.mapper import GreedyMapper
from bpda_mapping.questions import noted, questions
from bpda_mapping.warm_up import warm_up

LISTED = 5  # events among the warnings
LOOK = 64  # keyframes between two looks at whether to consolidate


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

    Args:
        settings: by default, those of the indoor preset.
        map: a map file, or a result folder, to localise in. It is only read. Once `localised`, all is in its frame.
        extend: whether to add to that map and note its changes, or only to localise.
        history: by default every frame is kept. Given a number of seconds, older frames are let go on known ground,
            so that memory grows only with the site. `smooth` and `associations` then cover at least so many seconds.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        map: str | Path | StoredMap | None = None,
        extend: bool = True,
        history: float | None = None,
    ) -> None:
        self._settings, self._history = settings or Settings(), math.inf
        if history is not None:
            self._history = float(numbers("history", history, ()))
            if self._history <= 0:
                raise InputError(f"history is {history}, expected seconds above zero")
            if not keeps_hypotheses(self._settings):
                raise InputError(f"the method {self._settings.method} keeps every frame; only bpda takes a history")
        self._given = map_path(map) if isinstance(map, str | Path) else None
        self._files = SeenFiles()
        stored = self._files.load(map_path(map)) if isinstance(map, str | Path) else map
        self._mapper, self._backend = front_end_for(self._settings, stored, extend), Backend(self._settings)
        warm_up(self._settings)
        branches = self._settings.method in BRANCHING
        self._forest = Forest(self._mapper) if branches and isinstance(self._mapper, GreedyMapper) else None
        self._time = -math.inf
        self._objects: ObjectMap | None = None
        self._earlier = Trajectory(np.zeros(0), np.zeros((0, 4, 4))), np.zeros(0, int)  # with its associations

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
        if len(self._mapper.ledger.keyframes) % LOOK == 0 and is_due(self._mapper, self._history):
            self._consolidate()
        self._map(frame)
        self._correct()
        return self.pose

    def smooth(self) -> Trajectory:
        """Optimise the whole run so far, and return its path. `pose` and `objects` then give the smoothed values."""
        return Trajectory(*map(np.concatenate, zip(self._earlier[0], self._latest(), strict=True)))

    def hint(self, pose: ArrayLike, metres: float = 2.0, radians: float = 0.5) -> None:
        """Say about where the sensor is in the map, at the latest frame or the first to come. Objects still decide.

        Args:
            pose: as a 4x4 matrix or as `x y z qx qy qz qw`.
            metres, radians: its standard deviations.
        """
        try:
            checked = checked_frame(0.0, pose, ()).odom_from_sensor
        except InputError as error:
            raise InputError(str(error).replace("odometry", "the hint")) from None
        self._mapper.hint(checked, float(numbers("metres", metres, ())), float(numbers("radians", radians, ())))
        self._objects = None
        if self._mapper.awaits_correction:
            self._correct()

    def doubts(self, limit: int = 5, clearance: float = CLEARANCE, grid: OccupancyGrid | None = None) -> list[Doubt]:
        """What the map is unsure of, each with a pose to look from. The most to learn for the way there comes first.

        Args:
            clearance, grid: as for `ObjectMap.approach`.
        """
        return ranked(questions(self._mapper, self.objects), self.objects, self.pose[:3, 3], limit, clearance, grid)

    def save(self, path: str | Path) -> None:
        """Smooth, and write the map to a file. The given map is written over only by one that extends it.

        Another map that is there is kept as a backup. If another program has changed the file since this one read or
        wrote it, ours is written beside it, and InputError says where.
        """
        if self._given and not self._mapper.resumed and self._given.resolve() == Path(path).resolve():
            raise InputError(f"{path}: this run has not localised in that map, and would replace it; choose another")
        self._files.save(Path(path), self._stored_map(self._smoothed().poses))

    @property
    def localised(self) -> bool:
        """Whether the sensor's place in the map is known now. It is not until a given map is matched, or when lost."""
        return self._mapper.localised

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
        earlier = self._earlier[1].tolist()
        if earlier:
            every = self.objects.including_gone()
            now = {index: index for index in every.ids.tolist()} | dict(every.survivors)
            earlier = [now.get(index) for index in earlier]
        return earlier + [None if i == NO_OBJECT else i for i in self._mapper.ledger.associations().tolist()]

    @property
    def closures(self) -> list[Closure]:
        ledger = self._mapper.ledger
        return [
            Closure(m.id, ledger.keyframes[m.keyframe].time, m.pairs, m.shift, retracted)
            for m, retracted in ledger.listed()
            if m.closure
        ]

    @property
    def warnings(self) -> list[str]:
        """What went wrong without stopping the run."""
        moving = ", ".join(self._mapper.catalogue.vocabulary.moving)
        found = self._backend.warnings + [f"left out of the map as moving: {moving}"] * bool(moving)
        return found + list(self._troubles())

    def merge(self, pairs: Iterable[tuple[int, int]]) -> int:
        """Close a loop by hand: in each pair of ids, the second object is the first. Returns the closure's id."""
        closure, self._objects = self._mapper.merge(pairs), None
        return closure

    def retract(self, closure: int) -> None:
        """Undo a closure, the system's or your own."""
        self._mapper.take_back(closure)
        self._objects = None
        self._correct()

    def _smoothed(self) -> Trajectory:
        keyframes = self._backend.journal.keyframes
        if not keyframes:
            return self._earlier[0]
        self._mapper.revise()
        poses = self._solve(whole=True).poses
        return Trajectory(np.array([k.time for k in keyframes]), self._mapper.map_from_run @ poses)

    def _latest(self) -> Trajectory:
        """A run begins with the last frame of the one before."""
        return Trajectory(*(part[bool(len(self._earlier[0].times)) :] for part in self._smoothed()))

    def _consolidate(self) -> None:
        self._earlier = self._latest(), self._mapper.ledger.associations()
        (self._mapper, first), self._backend = consolidated(self._mapper), Backend(self._settings)
        self._backend.journal.add(first)

    def _troubles(self) -> Iterator[str]:
        mapper, troubles = self._mapper, [event for event in self._mapper.events if event.trouble]
        yield from (f"at {event.time:.3f} s, {event.text}" for event in troubles[:LISTED])
        if len(troubles) > LISTED:
            yield f"and {len(troubles) - LISTED} more such events, the last at {troubles[-1].time:.3f} s"
        if mapper.ledger.prior_map and not mapper.resumed:
            yield "not localised in the given map, so the results are in this run's own frame and lack its objects"
        if adrift := int((~mapper.ledger.placed()).sum()):
            fate = "what they saw is left out" if mapper.resumed else "so is that of what they saw"
            yield f"{adrift} frames were never joined to the map: their place is a guess, and {fate}"

    def _stored_map(self, poses: Array) -> StoredMap:
        mapper, ledger = self._mapper, self._mapper.ledger
        return StoredMap(
            self._settings,
            self.objects,
            ledger.frames(mapper.origin, len(poses)),
            poses,
            ledger.associations(kept=True),
            mapper.segment_numbers(),
            ledger.tracks(kept=True),
            ledger.listed(),
            mapper.next_id,
            mapper.notes() | noted(mapper, self.objects),
        )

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
        if not isinstance(self._mapper, GreedyMapper):
            self._backend.journal.refit(*self._mapper.findings())
        corrections, self._objects = self._backend.solve(whole), None
        self._mapper.correct(corrections)
        return corrections
