"""Where every frame is in the odometry frame, from a topic or from tf. Times are the timeline's."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from bpda_core.covariance import StatedNoise, Variance
from bpda_core.errors import InputError
from bpda_core.geometry import Array, inverse
from bpda_core.incoming import check_pose
from bpda_core.ros.conversions import to_values
from bpda_core.ros.health import Health
from bpda_mapping.live.cdr import Link
from bpda_mapping.live.map_frame import MapFrame, Role
from bpda_mapping.live.timeline import SECOND, Timeline
from bpda_mapping.live.tree import PoseHistory, Tree, Unknown
from bpda_mapping.ros.options import MappingOptions

HISTORY = 300 * SECOND  # of the odometry topic, for late detections
DOUBTED = 60_000  # messages of it that state a doubt, and wait for their frame
LISTEN = SECOND  # of odometry, within which a localiser that is running has published its transform


class Transforms:
    def __init__(
        self, options: MappingOptions, namespace: str, health: Health, map_from_odom: Callable[[], Array]
    ) -> None:
        self._options, self._health, self._map_from_odom = options, health, map_from_odom
        self.odom, self.base, self.sensor = options.odom_frame, options.base_frame, ""
        self.on_topic = options.odometry == "topic"
        self.timeline: Timeline[Any] = self._new_timeline()
        self._tree, self._history = Tree(), PoseHistory(HISTORY)
        self.map_frame = MapFrame(self._tree, options.map_frame, namespace)
        self.map_frame.expects_localiser = options.publish_tf is False
        self._stated, self._variance = StatedNoise(), Variance()
        self._variances: deque[tuple[int, Variance]] = deque(maxlen=DOUBTED)  # each from just after its time on
        self._link = ""  # the frame on /tf whose transform is the odometry
        self._named = False  # whether the topic has named its frames

    @property
    def role(self) -> Role:
        return self.map_frame.role(self.odom, self.base)

    @property
    def is_listening(self) -> bool:
        """Whether it is too early to tell that the robot has no other localiser."""
        return self.timeline.newest - self.timeline.first < LISTEN and not self.role.beside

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
        previous = self.timeline.newest
        good = self.timeline.add(link.stamp, link)
        for time, each in good:
            self._history.add(time, each.pose)
            before = self._stated.total
            if each.variances and self._stated.add(each.pose[:3], each.variances) != before:
                self._variances.append((previous, self._stated.total))
            previous = time
        return [time for time, _ in good]

    def variance_at(self, time: int) -> Variance:
        """What odometry has stated up to a time that is not before the last one asked for."""
        while self._variances and self._variances[0][0] < time:
            self._variance = self._variances.popleft()[1]
        return self._variance

    def add_tf(self, link: Link, static: bool = False) -> list[int]:
        """Returns the times that odometry has newly reached."""
        stamp, parent, child, pose, _ = link
        if not parent or not child or parent == child:
            raise InputError(f"it is {parent!r}→{child!r}, expected two frames")
        try:
            check_pose(pose)
        except InputError as error:
            raise InputError(f"{parent!r}→{child!r}: {error}") from None
        if self.map_frame.has_sent(link):
            return []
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

    def own_link(self, stamp: int) -> Link:
        """The transform that joins our frame to the robot's tree, to be published."""
        role = self.role
        if role.beside:
            link = Link(stamp, self.odom, role.name, to_values(inverse(self._map_from_odom())))
        else:
            link = Link(stamp, role.name, self.odom, to_values(self._map_from_odom()))
        self.map_frame.note_sent(link)
        return link

    def choose_sensor(self, frame: str) -> str:
        """The frame from which detections given in `frame` are seen. Their noise depends on the line of sight."""
        sensor = self._options.sensor_frame or (frame if self.is_viewpoint(frame) else self.base)
        chain = self._tree.ancestors(sensor)
        below = chain[: chain.index(self.odom)] if self.odom in chain else []
        links = [name for name in below if name in self._tree.moving]
        if links and not self.on_topic and links[-1] != self._link:
            self._link, self.timeline = links[-1], self._new_timeline()
        return sensor

    def is_viewpoint(self, frame: str) -> bool:
        """Whether detections in this frame are seen from its origin. They are not if it is fixed to the world."""
        chain = self._tree.ancestors(frame)
        of_the_world = {self.role.name, *self._tree.ancestors(self.odom)[1:]}
        fixed = frame == self.odom or (self.odom not in chain and not of_the_world.isdisjoint(chain))
        return not (fixed or self._options.sensor_frame)

    def odom_from(self, frame: str, time: int) -> Array:
        """At the time 0, with every link on the way as it was last heard of."""
        if frame == self.odom:
            return np.eye(4)
        try:
            return self._by_odometry(frame, time)
        except Unknown:
            with suppress(Unknown):  # a localiser's frame, though odometry is not on tf
                return self._tree.look_up(self.odom, frame, time)
            with suppress(Unknown):  # a frame that is fixed to the map, whose link to odom is ours
                return inverse(self._map_from_odom()) @ self._tree.look_up(self.role.name, frame, time)
            raise

    def latest(self, frame: str) -> Array:
        """odom_from_frame now."""
        if frame in self._tree.ancestors(self.odom):  # a localiser dates its newest correction ahead
            return self._tree.look_up(self.odom, frame, 0)
        try:
            return self.odom_from(frame, self.timeline.newest)
        except Unknown:
            return self.odom_from(frame, 0)

    def _by_odometry(self, frame: str, time: int) -> Array:
        if not self.on_topic:
            return self._tree.look_up(self.odom, frame, time)
        base_from_frame = self._tree.look_up(self.base, frame, time)
        odom_from_base = self._history.at(time or self.timeline.newest)
        if odom_from_base is None:
            side = "newer" if time > self.timeline.newest else "older"
            raise Unknown(f"its stamp is {side} than all odometry")
        return odom_from_base @ base_from_frame

    def _new_timeline(self) -> Timeline[Any]:
        return Timeline(lambda why: self._health.drop("odometry", why))
