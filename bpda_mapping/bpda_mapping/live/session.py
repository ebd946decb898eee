"""One run, from its first frame until another map is started or loaded."""

import secrets
from bisect import bisect_left
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from time import monotonic

import numpy as np

from bpda_core.detection import Frame
from bpda_core.geometry import Array, inverse
from bpda_core.mapfile import StoredMap, save_map
from bpda_core.messages import Corrections, Keyframe
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings
from bpda_mapping.methods import front_end_for
from bpda_mapping.questions import noted
from bpda_mapping.shapes.parallax import Parallax

RECENT = 10  # keyframes whose steps show how far odometry may go from one to the next
STEP_SLACK, STEP_FLOOR = 3.0, 0.05  # times the largest of them; metres, and about radians
LEAD_IN = 60.0  # seconds by which a replay may start before the first keyframe
LARGE, STALE = 2_000, 2.0  # objects that take longer to gather than to query; seconds


class Session:
    def __init__(
        self, settings: Settings, stored: StoredMap | None = None, extend: bool = True, executor: Executor | None = None
    ) -> None:
        self.settings, self.stored, self.mapper = settings, stored, front_end_for(settings, stored, extend, executor)
        self.ledger = self.mapper.ledger
        self.parallax = Parallax()
        self.told: list[Keyframe] = []  # as they were made: the ledger moves its own, and so would a back end, again
        self.run = secrets.randbits(63) + 1  # tells this map's messages from an earlier one's
        self.version = 0  # grows with every change
        self.map_from_odom = np.eye(4)
        self.by_operator: set[int] = set()  # ids of merges
        self.offset = 0.0  # the last keyframe's time less its stamp
        self.smoothed = 0  # how many keyframes the back end's last answer covered
        self._gathered, self._bent = (0, 0.0, self.mapper.objects()), 0  # the latter: the version of the last closure

    @property
    def in_map(self) -> bool:
        """False until the run has found its place in the stored map. So long it has a frame and objects of its own."""
        return self.stored is None or self.mapper.resumed

    @property
    def placed(self) -> bool:
        """Whether to tell others the pose. A map of one's own goes on from the best guess, or Nav2 would stop."""
        return self.stored is None or self.mapper.localised

    def update(self, frame: Frame) -> Keyframe:
        keyframe = self.mapper.update(frame)
        self.told.append(keyframe)
        self._changed()
        revision = keyframe.revision
        if revision.retracted or revision.moves or any(merge.closure for merge in revision.merges):
            self._bent = self.version
        return keyframe

    def settle(self) -> Keyframe | None:
        """A keyframe to carry a merge or retraction to the back end, which hears of them in no other way."""
        if not any(self.ledger.revision):
            return None
        last = self.ledger.keyframes[-1]
        return self.update(Frame(last.time, self.mapper.origin @ last.odometry))

    def correct(self, corrections: Corrections) -> None:
        self.mapper.correct(corrections)
        self.smoothed = len(corrections.poses)
        self._changed()

    def merge(self, pairs: Iterable[tuple[int, int]]) -> int:
        merge = self.mapper.merge(pairs)
        self.by_operator.add(merge.id)
        return merge.id

    def replays(self, frame: Frame, offset: float) -> bool:
        """Whether a frame from after the clock went back is mapped already. Then `map_from_odom` is set as it was."""
        keyframes, then = self.ledger.keyframes, frame.time - offset + self.offset
        if not keyframes:
            return False
        odometry = inverse(self.mapper.origin) @ frame.odom_from_sensor
        index = bisect_left(keyframes, then - 1e-5, key=lambda keyframe: keyframe.time)
        if index < len(keyframes) and self._is_near(odometry, index):
            self.map_from_odom = self.mapper.poses([index])[0] @ inverse(self.mapper.origin @ keyframes[index].odometry)
            return True
        return 0 < keyframes[0].time - then < LEAD_IN and not self._is_near(odometry, len(keyframes) - 1)

    def objects(self, exact: bool = True) -> ObjectMap:
        """In the map frame. Unless `exact`, a large map may be `STALE` seconds old, though no older than a closure."""
        return self._own(exact) if self.in_map or self.stored is None else self.stored.objects

    def part(self, first: int, merges: Iterable[int], whole: bool = True) -> StoredMap:
        """What a file holds of the keyframes from `first` on, and of some merges. The frames are left to the caller.

        Only a `whole` map is worth the work of finding its doubts.
        """
        ledger, mapper = self.ledger, self.mapper
        tracks = np.concatenate([np.zeros(0, int), *(keyframe.tracks for keyframe in ledger.keyframes[first:])])
        return StoredMap(
            self.settings,
            self._own(exact=True),
            poses=mapper.poses(range(first, len(ledger.keyframes))),
            associations=ledger.owners(tracks),
            segments=mapper.segment_numbers()[first:],
            tracks=tracks,
            merges=[(ledger.merges[index], index in ledger.retracted) for index in merges],
            next_id=mapper.next_id,
            notes=mapper.notes() | (noted(mapper, self._own(exact=True)) if whole else {}),
        )

    def saver(self) -> Callable[[Path], None]:
        """A function that writes the map as it is now, and may run on another thread while mapping goes on."""
        whole, origin = self.part(0, range(len(self.ledger.merges))), self.mapper.origin
        return lambda path: save_map(path, replace(whole, frames=self.ledger.frames(origin, len(whole.poses))))

    def _own(self, exact: bool) -> ObjectMap:
        version, time, objects = self._gathered
        lenient = not exact and len(objects) > LARGE and monotonic() - time < STALE
        if version != self.version and not (lenient and version >= self._bent):
            objects = self.mapper.objects()
            self._gathered = self.version, monotonic(), objects
        return objects

    def _changed(self) -> None:
        self.map_from_odom = self.mapper.pose @ inverse(self.mapper.origin @ self.ledger.keyframes[-1].odometry)
        self.version += 1

    def _is_near(self, odometry: Array, index: int) -> bool:
        recent = [keyframe.odometry for keyframe in self.ledger.keyframes[max(index - RECENT, 0) : index + 2]]
        steps = [np.linalg.norm(a - b) for a, b in pairwise(recent)]
        apart = np.linalg.norm(odometry - self.ledger.keyframes[index].odometry)
        return bool(apart <= STEP_SLACK * max(steps, default=0.0) + STEP_FLOOR)
