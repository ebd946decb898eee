"""One map, from its first frame until another is started or loaded."""

import secrets
from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from time import monotonic

import numpy as np

from bpda_core.detection import Frame
from bpda_core.geometry import Array, inverse, pose_from, rotation_matrix, rotation_vector
from bpda_core.mapfile import StoredMap
from bpda_core.messages import Corrections, Keyframe
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings
from bpda_mapping.consolidation import consolidated, is_due
from bpda_mapping.front_end import FrontEnd
from bpda_mapping.methods import front_end_for
from bpda_mapping.questions import noted
from bpda_mapping.registration.mending import DepthMender
from bpda_mapping.shapes.parallax import Parallax

RECENT = 10  # keyframes whose steps show how far odometry may go from one to the next
STEP_SLACK, STEP_FLOOR = 3.0, 0.05  # times the largest of them; metres, and about radians
LEAD_IN = 60.0  # seconds by which a replay may start before the first keyframe
LARGE, STALE = 2_000, 2.0  # objects that take longer to gather than to query; seconds


class Session:
    def __init__(self, settings: Settings, stored: StoredMap | None = None, extend: bool = True) -> None:
        self.settings, self.stored, self.parallax = settings, stored, Parallax()
        self._mender = DepthMender(settings)
        self.version = 0  # grows with every change
        self.map_from_odom = np.eye(4)
        self.offset = 0.0  # the last keyframe's time less its stamp
        self._earlier = np.zeros(0), np.zeros((0, 4, 4))  # the path of the run that was consolidated last
        self._begin(front_end_for(settings, stored, extend), [])
        noted_frames = self.ledger.prior_map.notes.frames if self.ledger.prior_map else {}
        # Where other localisers' frames lay in ours, when tf last joined them.
        self.other_frames = {
            name: pose_from(position, rotation_matrix(np.array(turn)))
            for name, (position, turn) in noted_frames.items()
        }

    def _begin(self, mapper: FrontEnd, told: list[Keyframe]) -> None:
        self.mapper, self.ledger = mapper, mapper.ledger
        self.told = told  # keyframes as they were made: the ledger moves its own, and so would a back end, again
        self.run = secrets.randbits(63) + 1  # tells this run's messages from an earlier one's
        self.by_operator: set[int] = set()  # ids of merges
        self.smoothed = 0  # how many keyframes the back end's last answer covered
        self.logged = 0  # of the mapper's events
        self._gathered = self.version, 0.0, mapper.objects()
        self._bent = self.version  # at the last closure

    @property
    def in_map(self) -> bool:
        """False until the run has found its place in the stored map. So long it has a frame and objects of its own."""
        return self.stored is None or self.mapper.resumed

    @property
    def placed(self) -> bool:
        """Whether to tell others the pose. A map of one's own goes on from the best guess, or Nav2 would stop."""
        return self.stored is None or self.mapper.localised

    def update(self, frame: Frame) -> Keyframe:
        return self._map(self._mender.mended(frame))

    def _map(self, frame: Frame) -> Keyframe:
        keyframe = self.mapper.update(frame)
        self.told.append(keyframe)
        self._changed()
        revision = keyframe.revision
        if revision.retracted or revision.moves or any(merge.closure for merge in revision.merges):
            self._bent = self.version
        return keyframe

    def bound(self, history: float) -> None:
        """Let go of frames that are older than so many seconds, if it is time to."""
        if is_due(self.mapper, history) and not any(self.ledger.revision):
            keyframes = self.ledger.keyframes[:-1]
            self._earlier = np.array([k.time for k in keyframes]), self.mapper.poses(range(len(keyframes)))
            mapper, first = consolidated(self.mapper)
            self._begin(mapper, [first])
            self._mender.forget_past()

    def path(self, most: int) -> tuple[Array, Array]:
        """The times and poses of some keyframes, evenly spread over all that are kept."""
        (times, poses), keyframes = self._earlier, self.ledger.keyframes
        count = len(times) + len(keyframes) * self.in_map
        rows = np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))
        old, new = rows[rows < len(times)], (rows[rows >= len(times)] - len(times)).tolist()
        return np.append(times[old], [keyframes[row].time for row in new]), np.vstack(
            [poses[old], self.mapper.poses(new)]
        )

    def settle(self) -> Keyframe | None:
        """A keyframe to carry a merge or retraction to the back end, which hears of them in no other way."""
        if not any(self.ledger.revision):
            return None
        last = self.ledger.keyframes[-1]
        return self._map(Frame(last.time, self.mapper.origin @ last.odometry))

    def correct(self, corrections: Corrections) -> None:
        self.mapper.correct(corrections)
        self.smoothed = len(corrections.poses)
        self._changed()

    def merge(self, pairs: Iterable[tuple[int, int]]) -> int:
        self.by_operator.add(closure := self.mapper.merge(pairs))
        return closure

    def replays(self, frame: Frame, offset: float) -> bool:
        """Whether a frame from after the clock went back is mapped already. Then `map_from_odom` is set as it was."""
        keyframes, then = self.ledger.keyframes, frame.time - offset + self.offset
        if not keyframes:
            return False
        odometry = inverse(self.mapper.origin) @ self._mender.mend_at(then) @ frame.odom_from_sensor
        index = bisect_left(keyframes, then - 1e-5, key=lambda keyframe: keyframe.time)
        if index < len(keyframes) and self._is_near(odometry, index):
            self.map_from_odom = self.mapper.poses([index])[0] @ self._sensor_from_odom(keyframes[index])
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
            mapper.lasting(self._own(exact=True)),
            poses=mapper.poses(range(first, len(ledger.keyframes))),
            associations=mapper.ids(tracks).tolist(),
            segments=mapper.segment_numbers()[first:],
            tracks=tracks,
            merges=mapper.merges(merges),
            next_id=mapper.next_id,
            notes=mapper.notes() | self._frame_notes() | (noted(mapper, self._own(exact=True)) if whole else {}),
        )

    def snapshot(self) -> Callable[[], StoredMap]:
        """A function that gives the whole map as it is now, and may run on another thread while mapping goes on."""
        ledger, origin, whole = self.ledger, self.mapper.origin, self.part(0, range(len(self.ledger.merges)))
        return lambda: replace(whole, frames=ledger.frames(origin, len(whole.poses)))

    def _frame_notes(self) -> dict[str, object]:
        frames = {
            name: [pose[:3, 3].tolist(), rotation_vector(pose).tolist()] for name, pose in self.other_frames.items()
        }
        return {"frames": frames} if frames and self.in_map else {}

    def _own(self, exact: bool) -> ObjectMap:
        version, time, objects = self._gathered
        lenient = not exact and len(objects) > LARGE and monotonic() - time < STALE
        if version != self.version and not (lenient and version >= self._bent):
            objects = self.mapper.objects()
            self._gathered = self.version, monotonic(), objects
        return objects

    def _changed(self) -> None:
        self.map_from_odom = self.mapper.pose @ self._sensor_from_odom(self.ledger.keyframes[-1])
        self.version += 1

    def _sensor_from_odom(self, keyframe: Keyframe) -> Array:
        """As the robot gave it."""
        return inverse(self.mapper.origin @ keyframe.odometry) @ self._mender.mend_at(keyframe.time)

    def _is_near(self, odometry: Array, index: int) -> bool:
        recent = [keyframe.odometry for keyframe in self.ledger.keyframes[max(index - RECENT, 0) : index + 2]]
        steps = [np.linalg.norm(a - b) for a, b in pairwise(recent)]
        apart = np.linalg.norm(odometry - self.ledger.keyframes[index].odometry)
        return bool(apart <= STEP_SLACK * max(steps, default=0.0) + STEP_FLOOR)
