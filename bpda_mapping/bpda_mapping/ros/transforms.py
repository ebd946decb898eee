"""Where every frame is in the odometry frame, from a topic or from tf. Times are the timeline's."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array, inverse
from bpda_core.incoming import check_pose
from bpda_core.ros.health import Health
from bpda_mapping.live.cdr import Link
from bpda_mapping.live.timeline import SECOND, Timeline
from bpda_mapping.live.tree import PoseHistory, Tree, Unknown
from bpda_mapping.ros.options import MappingOptions

HISTORY = 300 * SECOND  # of the odometry topic, for late detections
QUEUE = 10_000  # messages of odometry, and of tf, that may wait: about a minute's


class Transforms:
    def __init__(self, options: MappingOptions, health: Health, map_from_odom: Callable[[], Array]) -> None:
        self._options, self._health, self._map_from_odom = options, health, map_from_odom
        self.odom, self.base, self.sensor = options.odom_frame, options.base_frame, ""
        self.on_topic = options.odometry == "topic"
        self.timeline: Timeline[Any] = self._new_timeline()
        # Of the map→odom that we sent and have not heard back. They wait in the middleware's queue, and then in ours.
        self.own_stamps: deque[int] = deque(maxlen=2 * QUEUE)
        self._tree, self._history = Tree(), PoseHistory(HISTORY)
        self._link = ""  # the frame on /tf whose transform is the odometry
        self._named = False  # whether the topic has named its frames

    def add_odometry(self, link: Link) -> list[int]:
        """Returns the times that odometry has newly reached."""
        if self.sensor and not self.on_topic:
            return []
        check_pose(link.pose)
        frames = link.parent or self.odom, link.child or self.base
        if not self._named:
            (self.odom, self.base), self._named, self.on_topic = frames, True, True
            self.timeline = self._new_timeline()
        if frames != (self.odom, self.base):
            raise InputError(f"it is {frames[0]!r}→{frames[1]!r}, and the first was {self.odom!r}→{self.base!r}")
        good = self.timeline.add(link.stamp, link.pose)
        for time, pose in good:
            self._history.add(time, pose)
        return [time for time, _ in good]

    def add_tf(self, link: Link, static: bool = False) -> list[int]:
        """Returns the times that odometry has newly reached."""
        stamp, parent, child, pose = link
        if not parent or not child or parent == child:
            raise InputError(f"it is {parent!r}→{child!r}, expected two frames")
        try:
            check_pose(pose)
        except InputError as error:
            raise InputError(f"{parent!r}→{child!r}: {error}") from None
        if child == self.odom and self._options.publish_tf:
            if parent == self._options.map_frame and not static and stamp in self.own_stamps:
                while self.own_stamps.popleft() != stamp:  # earlier ones were lost
                    pass
                return []
            self._health.warn(f"another node publishes {parent!r}→{child!r}; stop it, or set publish_tf to false")
        if static:
            self._tree.fix(parent, child, pose)
            return []
        self._link = self._link or (child if parent == self.odom else "")
        if self.on_topic or child != self._link:
            self._tree.add(parent, child, stamp + self.timeline.offset_of(stamp), pose)
            return []
        good = self.timeline.add(stamp, pose)
        for time, pose in good:
            self._tree.add(parent, child, time, pose)
        return [time for time, _ in good]

    def choose_sensor(self, frame: str) -> str:
        """The frame from which detections given in `frame` are seen. Their noise depends on the line of sight."""
        chain, odom_chain, map_frame = (
            self._tree.ancestors(frame),
            self._tree.ancestors(self.odom),
            self._options.map_frame,
        )
        fixed = frame in odom_chain or (self.odom not in chain and map_frame in chain)
        sensor = self._options.sensor_frame or (self.base if fixed else frame)
        chain = self._tree.ancestors(sensor)
        below = chain[: chain.index(self.odom)] if self.odom in chain else []
        links = [name for name in below if name in self._tree.moving]
        if links and not self.on_topic and links[-1] != self._link:
            self._link, self.timeline = links[-1], self._new_timeline()
        return sensor

    def odom_from(self, frame: str, time: int) -> Array:
        if frame == self.odom:
            return np.eye(4)
        try:
            if not self.on_topic:
                return self._tree.look_up(self.odom, frame, time)
            base_from_frame, odom_from_base = self._tree.look_up(self.base, frame, time), self._history.at(time)
            if odom_from_base is None:
                side = "newer" if time > self.timeline.newest else "older"
                raise Unknown(f"its stamp is {side} than all odometry")
            return odom_from_base @ base_from_frame
        except Unknown as unknown:
            try:  # a frame that is fixed to the map, whose link to odom is ours
                return inverse(self._map_from_odom()) @ self._tree.look_up(self._options.map_frame, frame, time)
            except Unknown:
                raise unknown from None

    def latest(self, frame: str) -> Array:
        """odom_from_frame now, with any joint on the way as it was last heard of."""
        try:
            return self.odom_from(frame, self.timeline.newest)
        except Unknown:
            if not self.on_topic or not self.timeline.newest:
                return self._tree.look_up(self.odom, frame, 0)
            return self.odom_from(self.base, self.timeline.newest) @ self._tree.look_up(self.base, frame, 0)

    def _new_timeline(self) -> Timeline[Any]:
        return Timeline(lambda why: self._health.drop("odometry", why))
