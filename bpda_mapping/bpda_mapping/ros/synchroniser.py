"""Joins detections with odometry at their stamps, and says why when it cannot."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from bpda_core.detection import MAX_DETECTIONS, Frame, Source
from bpda_core.detectors import DepthaiAxes
from bpda_core.errors import InputError
from bpda_core.geometry import Array, inverse
from bpda_core.incoming import LATEST, frame_name, from_detection, nanoseconds
from bpda_core.ros.class_names import ClassNames
from bpda_core.ros.health import Health
from bpda_mapping.live.sights import Sights
from bpda_mapping.live.timeline import SECOND
from bpda_mapping.live.tree import Unknown
from bpda_mapping.ros.transforms import Transforms

WAITING = 300  # messages that may wait for their transform
SPACING = 8 * SECOND // 100  # between frames of odometry alone, which keep the path's shape where nothing is seen
STILL = 1e-3  # metres or radians; a smaller step makes no such frame
OUT_OF_ORDER = SECOND  # detections up to this much older than the last frame, as from a second camera, join it
RECENT = 20  # messages whose lateness says how long to wait for the next
ONE_CLOCK = "do both use one clock (use_sim_time)?"
STRAY = "odometry's last stamp is out of line, and none has followed it"


class Joined(NamedTuple):
    frame: Frame
    stamp: int
    offset: float  # the frame's time less its stamp, in seconds
    message: Any = None  # the Detection3DArray, if there was one
    used: tuple[int, ...] = ()  # the places in it of the frame's detections


@dataclass
class _Waiting:
    message: Any
    frame: str
    stamp: int
    since: float
    behind: int  # the newest odometry, when it came
    reason: str = "there is no odometry yet"


class Synchroniser:
    def __init__(
        self, transforms: Transforms, health: Health, max_delay: float, stamp_offset: float, names: ClassNames
    ) -> None:
        self._names = names
        self._stamp_offset, self._depthai = round(stamp_offset * SECOND), DepthaiAxes()
        self._transforms, self._health, self._max_delay = transforms, health, max_delay
        self.sights = Sights()
        self.waiting: list[_Waiting] = []
        self.joined: deque[Joined] = deque()
        self._stops: deque[tuple[int, int, float]] = deque(maxlen=20_000)  # odometry's time, offset and arrival
        self._lateness: deque[int] = deque(maxlen=RECENT)
        self._time, self._pose = 0, np.zeros((4, 4))  # of the last frame
        self._joined_at = 0.0  # when detections were last joined; while they are, odometry waits for the next

    @property
    def lateness(self) -> int:
        """By how much odometry was ahead of the recent detections when they came, at most."""
        return max(self._lateness, default=0)

    def add_detections(self, message: Any) -> None:
        frame = frame_name(message.header.frame_id or "".join(d.header.frame_id for d in message.detections[:1]))
        if len(message.detections) > MAX_DETECTIONS:
            raise InputError(f"{len(message.detections)} detections in one message, expected at most {MAX_DETECTIONS}")
        if not frame:
            raise InputError("header.frame_id is empty, expected the tf frame of the positions")
        if nanoseconds(message.header.stamp) <= 0:
            raise InputError("header.stamp is zero, expected the time at which they were seen")
        self._depthai.mend(message)
        behind = self._transforms.timeline.newest - self._time_of(nanoseconds(message.header.stamp))
        if behind <= LATEST:
            self._lateness.append(max(behind, 0))
        self.waiting.append(_Waiting(message, frame, nanoseconds(message.header.stamp), monotonic(), max(behind, 0)))
        if len(self.waiting) > WAITING:
            self._health.drop("detections", f"over {WAITING} were waiting: {self.waiting.pop(0).reason}")

    def add_stops(self, times: list[int]) -> None:
        for time in times:
            if not self._stops or time - self._stops[-1][0] >= SPACING:
                self._stops.append((time, self._transforms.timeline.offset, monotonic()))

    def forget_stops(self) -> None:
        self._stops.clear()

    def join(self) -> None:
        """Move to `joined` all that can be, and drop what has waited too long."""
        now, timeline, failed = monotonic(), self._transforms.timeline, {}
        waiting, self.waiting = self.waiting, []
        for item in waiting:
            # After one lookup has failed, those for later stamps of its frame can wait until it is through.
            if timeline.newest and not timeline.suspects and item.frame not in failed:
                try:
                    if self._join(item):
                        continue
                except Unknown as unknown:
                    failed[item.frame] = str(unknown)
            item.reason = STRAY if timeline.suspects else failed.get(item.frame, item.reason)
            if now - item.since > self._max_delay:
                self._health.drop("detections", item.reason)
            else:
                self.waiting.append(item)
        while self._stops and self._is_overdue(self._stops[0][0], now - max(self._stops[0][2], self._joined_at)):
            self._pass_stop()

    def _is_overdue(self, time: int, waited: float) -> bool:
        """Frames are mapped in order, so odometry waits for the detections that a slow detector still owes."""
        behind = self._transforms.timeline.newest - time
        if behind > LATEST and not self._transforms.on_topic:  # tf forgets
            return True
        return waited > self._max_delay and behind >= 2 * self.lateness

    def _time_of(self, stamp: int) -> int:
        return stamp + self._transforms.timeline.offset_of(stamp) + self._stamp_offset

    def _join(self, item: _Waiting) -> bool:
        if self._names.must_wait(item.message):
            item.reason = "their classes are numbers, and their publisher has not yet said the names"
            return False
        if self.sights.is_late(item.frame, item.stamp, monotonic() - item.since):
            raise Unknown("their sight has not come yet")
        transforms, timeline = self._transforms, self._transforms.timeline
        offset = timeline.offset_of(item.stamp)
        time = self._time_of(item.stamp)
        if time > timeline.newest:
            item.reason = _ahead(time - timeline.newest)
            return False
        if time < self._time - OUT_OF_ORDER or time < timeline.first - LATEST:
            item.reason = _behind(item.behind or timeline.newest - time)
            return False
        if pause := timeline.pause_around(time):
            self._health.drop("detections", f"odometry was silent for {pause / SECOND:.1f} s around their stamp")
            return True
        sensor = transforms.sensor or transforms.choose_sensor(item.frame)
        odom_from_frame = transforms.odom_from(item.frame, time)
        pose = odom_from_frame if sensor == item.frame else transforms.odom_from(sensor, time)
        transforms.sensor = sensor
        while self._stops and self._stops[0][0] < time - SPACING // 2:
            self._pass_stop()
        if time >= self._time:
            self._time, self._pose = time, pose
        moved = None if self._pose is odom_from_frame else inverse(self._pose) @ odom_from_frame
        detections = {}
        for place, given in enumerate(item.message.detections):
            try:
                detections[place] = from_detection(given, moved, self._names.name_of)
            except InputError as error:
                self._health.drop("single detections", str(error))
        source = Source(item.frame)
        if moved is not None and transforms.is_viewpoint(item.frame):
            source = source._replace(origin=tuple(moved[:3, 3].tolist()))
        variance = transforms.variance_at(self._time)
        sight = self.sights.take(item.frame, item.stamp, detections, len(item.message.detections))
        if sight and moved is not None:
            sight = sight._replace(sensor_from_camera=moved)
        frame = Frame(self._time / SECOND, self._pose, list(detections.values()), source, variance, sight)
        self.joined.append(Joined(frame, item.stamp, offset / SECOND, item.message, tuple(detections)))
        self._joined_at = monotonic()
        return True

    def _pass_stop(self) -> None:
        time, offset, _ = self._stops.popleft()
        if self._transforms.sensor and time - self._time >= SPACING:
            with suppress(Unknown):
                pose: Array = self._transforms.odom_from(self._transforms.sensor, time)
                if np.abs(pose - self._pose).max() > STILL:
                    self._time, self._pose = time, pose
                    frame = Frame(time / SECOND, pose, variance=self._transforms.variance_at(time))
                    self.joined.append(Joined(frame, time - offset, offset / SECOND))


def _ahead(lead: int) -> str:
    cause = ONE_CLOCK if lead > LATEST else "is odometry that late (max_delay), or is it stamped by another clock?"
    return f"they are stamped {lead / SECOND:.3g} s after the newest odometry; {cause}"


def _behind(lateness: int) -> str:
    if lateness > LATEST:
        limit = f"Or is the detector that slow? Mapping waits for {LATEST // SECOND} s at most"
        return f"they are stamped {lateness / SECOND:.3g} s before the newest odometry; {ONE_CLOCK} {limit}"
    return f"the detector has slowed down: they came {lateness / SECOND:.3g} s late. Mapping now waits for that long"
