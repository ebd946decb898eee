"""One map, from its first frame until it is reset."""

import secrets
from bisect import bisect_left
from collections.abc import Callable, Iterable
from enum import Enum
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
from bpda_mapping.mapper import Mapper

RECENT = 10  # keyframes whose steps show how far odometry may go from one to the next
STEP_SLACK, STEP_FLOOR = 3.0, 0.05  # times the largest of them; metres, and about radians
LEAD_IN = 60.0  # seconds by which a replay may start before the first keyframe
LARGE, STALE = 2_000, 2.0  # objects that take longer to gather than to query; seconds


class Jump(Enum):
    """What a clock that went back turns out to mean."""

    REPLAY = "odometry repeats what is mapped, as when a bag loops: the map is kept, and waits for something new"
    CLOCK_ONLY = "odometry carries on from where it was, and so does the map"
    RESTART = "odometry has jumped too, so a new map starts"


class Session:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.mapper = settings, Mapper(settings)
        self.ledger = self.mapper.ledger
        self.run = secrets.randbits(63) + 1  # tells this map's messages from an earlier one's
        self.version = 0  # grows with every change
        self.map_from_odom = np.eye(4)
        self.by_operator: set[int] = set()  # ids of merges
        self.offset = 0.0  # the last keyframe's time less its stamp
        self._smoothed = np.zeros((0, 4, 4))  # the back end's path
        self._gathered, self._bent = (0, 0.0, self.mapper.objects()), 0  # the latter: the version of the last closure

    def update(self, frame: Frame) -> Keyframe:
        keyframe = self.mapper.update(frame)
        self._changed()
        if keyframe.revision.retracted or any(merge.closure for merge in keyframe.revision.merges):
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
        self._smoothed = corrections.poses
        self._changed()

    def merge(self, pairs: Iterable[tuple[int, int]]) -> int:
        merge = self.mapper.merge(pairs)
        self.by_operator.add(merge.id)
        return merge.id

    def judge(self, frame: Frame, offset: float) -> Jump:
        """Place a frame whose offset is not the map's. A replayed one sets `map_from_odom` as it was then."""
        keyframes, then = self.ledger.keyframes, frame.time - offset + self.offset
        if not keyframes:
            return Jump.CLOCK_ONLY
        odometry = inverse(self.mapper.origin) @ frame.odom_from_sensor
        index = bisect_left(keyframes, then - 1e-5, key=lambda keyframe: keyframe.time)
        if index < len(keyframes) and self._is_near(odometry, index):
            self.map_from_odom = self.poses([index])[0] @ inverse(self.mapper.origin @ keyframes[index].odometry)
            return Jump.REPLAY
        if self._is_near(odometry, len(keyframes) - 1):
            return Jump.CLOCK_ONLY
        return Jump.REPLAY if 0 < keyframes[0].time - then < LEAD_IN else Jump.RESTART

    @property
    def smoothed(self) -> int:
        """How many keyframes the back end's last answer covered."""
        return len(self._smoothed)

    def objects(self, exact: bool = True) -> ObjectMap:
        """Unless `exact`, a large map may be up to `STALE` seconds old, though never older than a closure."""
        version, time, objects = self._gathered
        lenient = not exact and len(objects) > LARGE and monotonic() - time < STALE
        if version != self.version and not (lenient and version >= self._bent):
            objects = self.mapper.objects()
            self._gathered = self.version, monotonic(), objects
        return objects

    def poses(self, indices: Iterable[int]) -> Array:
        """map_from_sensor at some keyframes: the back end's, and mapping's own for those that it has yet to see."""
        keyframes, mapper, rows = self.ledger.keyframes, self.mapper, np.fromiter(indices, int)
        poses, known = np.empty((len(rows), 4, 4)), rows < self.smoothed
        poses[known] = mapper.origin @ self._smoothed[rows[known]]
        if not known.all():
            own = [
                keyframes[i].odometry if mapper.dead_reckoning else keyframes[i].estimate for i in [*rows[~known], -1]
            ]
            poses[~known] = mapper.pose @ inverse(own[-1]) @ np.array(own[:-1])
        return poses

    def saver(self) -> Callable[[Path], None]:
        """A function that writes the map as it is now, and may run on another thread while mapping goes on."""
        ledger, objects, count = self.ledger, self.objects(), len(self.ledger.keyframes)
        poses, owners = self.poses(range(count)), ledger.associations()
        merges = [(merge, merge.id in ledger.retracted) for merge in ledger.merges]

        def save(path: Path) -> None:
            frames = ledger.frames(self.mapper.origin, count)
            save_map(path, StoredMap(self.settings, objects, frames, poses, owners, merges=merges))

        return save

    def _changed(self) -> None:
        self.map_from_odom = self.mapper.pose @ inverse(self.mapper.origin @ self.ledger.keyframes[-1].odometry)
        self.version += 1

    def _is_near(self, odometry: Array, index: int) -> bool:
        recent = [keyframe.odometry for keyframe in self.ledger.keyframes[max(index - RECENT, 0) : index + 2]]
        steps = [np.linalg.norm(a - b) for a, b in pairwise(recent)]
        apart = np.linalg.norm(odometry - self.ledger.keyframes[index].odometry)
        return bool(apart <= STEP_SLACK * max(steps, default=0.0) + STEP_FLOOR)
