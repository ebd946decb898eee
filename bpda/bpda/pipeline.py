"""Mapping and the back end, wired together with calls. `Slam` is its public face, and `bpda run` uses it directly."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bpda_backend.backend import Backend
from bpda_core.detection import Frame
from bpda_core.geometry import Array, inverse
from bpda_core.mapfile import StoredMap
from bpda_core.messages import NO_OBJECT, Corrections
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings
from bpda_mapping.consolidation import consolidated, is_due
from bpda_mapping.hindsight.symptoms import glimpsed
from bpda_mapping.mapper import Mapper
from bpda_mapping.methods import branching_for, front_end_for
from bpda_mapping.questions import noted
from bpda_mapping.registration.mending import DepthMender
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
    pairs: tuple[tuple[int, int], ...]  #: (the object that stays, the one merged into it or, if none was, itself)
    shift: float  #: how far apart the pairs lay, in metres
    retracted: bool


class Pipeline:
    """It takes its input as checked."""

    def __init__(
        self, settings: Settings, stored: StoredMap | None = None, extend: bool = True, history: float = math.inf
    ) -> None:
        self.settings = settings
        self.mapper = front_end_for(settings, stored, extend)
        self.backend = Backend(settings)
        warm_up(settings)
        self._mender = DepthMender(settings)
        self._history = history
        self._branching = branching_for(self.mapper)
        self._objects: ObjectMap | None = None
        # Of the run that was consolidated last.
        self._earlier_path = Trajectory(np.zeros(0), np.zeros((0, 4, 4)))
        self._earlier_associations = np.zeros(0, int)

    def map(self, frame: Frame) -> None:
        """The front end's part of a frame."""
        if len(self.mapper.ledger.keyframes) % LOOK == 0 and is_due(self.mapper, self._history):
            self._consolidate()
        frame = self._mender.mended(frame)
        if self._branching is None:
            self.backend.journal.add(self.mapper.update(frame))
        else:
            best = self._branching.update(frame)
            if best is not self.mapper:
                self.mapper = best
                self.backend = Backend(self.settings)
            for keyframe in best.ledger.keyframes[len(self.backend.journal.keyframes) :]:
                self.backend.journal.add(keyframe)
        self._objects = None

    def correct(self) -> None:
        """The back end's part of a frame. Our method needs none."""
        if self.mapper.awaits_correction or self.backend.incremental:
            self.solve(whole=self.mapper.awaits_correction)

    def solve(self, whole: bool = True) -> Corrections:
        self.backend.journal.revise(self.mapper.ledger.revision)
        if isinstance(self.mapper, Mapper):
            self.backend.journal.refit(*self.mapper.findings())
        corrections = self.backend.solve(whole)
        self.mapper.correct(corrections)
        self._objects = None
        return corrections

    def smooth(self) -> Trajectory:
        return Trajectory(*map(np.concatenate, zip(self._earlier_path, self._latest_path(), strict=True)))

    def smoothed_run(self) -> Trajectory:
        """Of the keyframes since the last consolidation."""
        keyframes = self.backend.journal.keyframes
        if not keyframes:
            return self._earlier_path
        self.mapper.revise()
        poses = self.solve().poses
        return Trajectory(np.array([k.time for k in keyframes]), self.mapper.map_from_run @ poses)

    def odometry_beside(self, poses: Array) -> Array:
        """Odometry's path, with its resets bridged, from the first of the keyframes' `poses` whose place is known."""
        ledger = self.mapper.ledger
        keyframes = ledger.keyframes[: len(poses)]
        mended = self.mapper.origin @ np.array([keyframe.odometry for keyframe in keyframes])
        path = self._mender.undone(ledger.reckoned(list(range(len(poses)))), [k.time for k in keyframes], mended)
        first = int(ledger.placed().argmax())
        return poses[first] @ inverse(path[first]) @ path

    def hint(self, map_from_sensor: Array, metres: float = 2.0, radians: float = 0.5) -> None:
        self.mapper.hint(map_from_sensor, metres, radians)
        self._objects = None

    def merge(self, pairs: Iterable[tuple[int, int]]) -> int:
        _ = self.objects  # whose ids the pairs have
        self._objects = None
        return self.mapper.merge(pairs)

    def retract(self, closure: int) -> None:
        self.mapper.take_back(closure)
        self._objects = None
        self.correct()

    @property
    def objects(self) -> ObjectMap:
        if self._objects is None:
            self._objects = self.mapper.objects()
        return self._objects

    @property
    def associations(self) -> list[int | None]:
        earlier = self._earlier_associations.tolist()
        every = self.objects.including_gone()
        if earlier:
            now = {index: index for index in every.ids.tolist()} | dict(every.survivors)
            earlier = [now.get(index) for index in earlier]
        return earlier + [None if i == NO_OBJECT else i for i in self.mapper.associations().tolist()]

    @property
    def closures(self) -> list[Closure]:
        ledger = self.mapper.ledger
        _ = self.objects  # whose ids the pairs have
        return [
            Closure(m.id, ledger.keyframes[m.keyframe].time, m.pairs, m.shift, retracted)
            for m, retracted in self.mapper.merges()
            if m.closure
        ]

    @property
    def warnings(self) -> list[str]:
        return [*self.backend.warnings, *self._troubles()]

    def stored_map(self, poses: Array) -> StoredMap:
        """With these poses of the run's keyframes."""
        mapper, ledger = self.mapper, self.mapper.ledger
        return StoredMap(
            self.settings,
            mapper.lasting(self.objects),
            ledger.frames(mapper.origin, len(poses)),
            poses,
            mapper.associations(kept=True),
            mapper.segment_numbers(),
            ledger.tracks(kept=True),
            mapper.merges(),
            mapper.next_id,
            mapper.notes() | noted(mapper, self.objects),
        )

    def _latest_path(self) -> Trajectory:
        """A run begins with the last frame of the one before."""
        first = 1 if len(self._earlier_path.times) else 0
        times, poses = self.smoothed_run()
        return Trajectory(times[first:], poses[first:])

    def _consolidate(self) -> None:
        self._earlier_path = self._latest_path()
        earlier = self.mapper
        self.mapper, first = consolidated(earlier)
        self._earlier_associations = earlier.associations()
        self._mender.forget_past()
        self.backend = Backend(self.settings)
        self.backend.journal.add(first)

    def _troubles(self) -> Iterator[str]:
        mapper = self.mapper
        if moving := mapper.catalogue.vocabulary.moving:
            yield f"left out of the map as moving: {', '.join(moving)}"
        if isinstance(mapper, Mapper) and (text := glimpsed(mapper.layer.estimator)):
            yield text
        troubles = [event for event in mapper.events if event.trouble]
        yield from (f"at {event.time:.3f} s, {event.text}" for event in troubles[:LISTED])
        if len(troubles) > LISTED:
            yield f"and {len(troubles) - LISTED} more such events, the last at {troubles[-1].time:.3f} s"
        if mapper.ledger.prior_map and not mapper.resumed:
            yield "not localised in the given map, so the results are in this run's own frame and lack its objects"
        if adrift := int((~mapper.ledger.placed()).sum()):
            fate = "what they saw is left out" if mapper.resumed else "so is that of what they saw"
            yield f"{adrift} frames were never joined to the map: their place is a guess, and {fate}"
