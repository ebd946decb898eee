"""Where every frame is in the odometry frame, from a topic or from tf. Times are the timeline's."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import tf2_ros
import yaml
from rclpy.duration import Duration
from rclpy.time import Time

from bpda_core.errors import InputError
from bpda_core.geometry import Array, inverse
from bpda_core.incoming import frame_name, from_pose, nanoseconds
from bpda_core.ros.health import Health
from bpda_mapping.live.timeline import SECOND, PoseHistory, Timeline
from bpda_mapping.ros.options import MappingOptions

TF_CACHE = 30  # seconds
QUEUE = 10_000  # messages of odometry, and of tf, that may wait: about a minute's


class Unknown(InputError):
    """A transform that is not there, or not yet."""


class Transforms:
    def __init__(self, options: MappingOptions, health: Health, map_from_odom: Callable[[], Array]) -> None:
        self._options, self._health, self._map_from_odom = options, health, map_from_odom
        self.odom, self.base, self.sensor = options.odom_frame, options.base_frame, ""
        self.on_topic = options.odometry == "topic"
        self.timeline: Timeline[Any] = self._new_timeline()
        # Of the map→odom that we sent and have not heard back. They wait in the middleware's queue, and then in ours.
        self.own_stamps: deque[int] = deque(maxlen=2 * QUEUE)
        self._buffer, self._history = tf2_ros.Buffer(Duration(seconds=TF_CACHE)), PoseHistory()
        self._moving: set[str] = set()  # frames on /tf
        self._link = ""  # the one of them whose transform is the odometry
        self._named = False  # whether the topic has named its frames

    def add_odometry(self, message: Any) -> list[int]:
        """Returns the times that odometry has newly reached."""
        if self.sensor and not self.on_topic:
            return []
        pose = from_pose(message.pose.pose.position, message.pose.pose.orientation)
        frames = frame_name(message.header.frame_id) or self.odom, frame_name(message.child_frame_id) or self.base
        if not self._named:
            (self.odom, self.base), self._named, self.on_topic = frames, True, True
            self.timeline = self._new_timeline()
        if frames != (self.odom, self.base):
            raise InputError(f"it is {frames[0]!r}→{frames[1]!r}, and the first was {self.odom!r}→{self.base!r}")
        good = self.timeline.add(nanoseconds(message.header.stamp), pose)
        for time, pose in good:
            self._history.add(time, pose)
        return [time for time, _ in good]

    def add_tf(self, link: Any, static: bool) -> list[int]:
        """Take one TransformStamped. Returns the times that odometry has newly reached."""
        parent, child, stamp = frame_name(link.header.frame_id), frame_name(link.child_frame_id), link.header.stamp
        if not parent or not child or parent == child:
            raise InputError(f"it is {parent!r}→{child!r}, expected two frames")
        try:
            from_pose(link.transform.translation, link.transform.rotation)
        except InputError as error:
            raise InputError(f"{parent!r}→{child!r}: {error}") from None
        if child == self.odom and self._options.publish_tf:
            if parent == self._options.map_frame and not static and nanoseconds(stamp) in self.own_stamps:
                while self.own_stamps.popleft() != nanoseconds(stamp):  # earlier ones were lost
                    pass
                return []
            self._health.warn(f"another node publishes {parent!r}→{child!r}; stop it, or set publish_tf to false")
        if static:
            self._buffer.set_transform_static(link, "bpda")
            return []
        self._moving.add(child)
        self._link = self._link or (child if parent == self.odom else "")
        is_odometry = child == self._link and not self.on_topic
        good = [(nanoseconds(stamp) + self.timeline.offset_of(nanoseconds(stamp)), link)]
        if is_odometry:
            good = self.timeline.add(nanoseconds(stamp), link)
        for time, item in good:
            item.header.stamp.sec, item.header.stamp.nanosec = divmod(time, SECOND)
            self._buffer.set_transform(item, "bpda")
        return [time for time, _ in good if is_odometry]

    def choose_sensor(self, frame: str) -> str:
        """The frame from which detections given in `frame` are seen. Their noise depends on the line of sight."""
        chain, odom_chain, map_frame = self._ancestors(frame), self._ancestors(self.odom), self._options.map_frame
        fixed = frame in odom_chain or (self.odom not in chain and map_frame in chain)
        sensor = self._options.sensor_frame or (self.base if fixed else frame)
        chain = self._ancestors(sensor)
        links = [name for name in chain[: chain.index(self.odom)] if name in self._moving] if self.odom in chain else []
        if links and not self.on_topic and links[-1] != self._link:
            self._link, self.timeline = links[-1], self._new_timeline()
        return sensor

    def odom_from(self, frame: str, time: int) -> Array:
        if frame == self.odom:
            return np.eye(4)
        try:
            if not self.on_topic:
                return self._look_up(self.odom, frame, time)
            base_from_frame, odom_from_base = self._look_up(self.base, frame, time), self._history.at(time)
            if odom_from_base is None:
                side = "newer" if time > self.timeline.newest else "older"
                raise Unknown(f"its stamp is {side} than all odometry")
            return odom_from_base @ base_from_frame
        except Unknown as unknown:
            try:  # a frame that is fixed to the map, whose link to odom is ours
                return inverse(self._map_from_odom()) @ self._look_up(self._options.map_frame, frame, time)
            except Unknown:
                raise unknown from None

    def latest(self, frame: str) -> Array:
        """odom_from_frame now, with any joint on the way as it was last heard of."""
        try:
            return self.odom_from(frame, self.timeline.newest)
        except Unknown:
            if not self.on_topic or not self.timeline.newest:
                return self._look_up(self.odom, frame, 0)
            return self.odom_from(self.base, self.timeline.newest) @ self._look_up(self.base, frame, 0)

    def _look_up(self, target: str, source: str, time: int) -> Array:
        if target == source:
            return np.eye(4)
        try:
            found = self._buffer.lookup_transform(target, source, Time(nanoseconds=time)).transform
        except tf2_ros.TransformException as error:
            raise Unknown(f"no tf between {target!r} and {source!r}: {error}") from None
        return from_pose(found.translation, found.rotation)

    def _ancestors(self, frame: str) -> list[str]:
        links, chain = yaml.load(self._buffer.all_frames_as_yaml(), yaml.BaseLoader) or {}, [frame]
        while chain[-1] in links and links[chain[-1]]["parent"] not in chain:
            chain.append(links[chain[-1]]["parent"])
        return chain

    def _new_timeline(self) -> Timeline[Any]:
        return Timeline(lambda why: self._health.drop("odometry", why))
