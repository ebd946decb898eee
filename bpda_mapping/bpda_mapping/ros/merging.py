"""The `merging` node: several robots' `objects` in, one frame for them all out."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from time import monotonic, thread_time
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_full_topic_name import validate_full_topic_name
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray

from bpda_core.detection import MAX_CLASSES, MAX_COORDINATE
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.incoming import SECOND, check_pose, frame_name
from bpda_core.ros import conversions as to
from bpda_core.ros import process, wire
from bpda_core.ros.component import Component, Gate
from bpda_core.settings import Settings
from bpda_mapping.live import cdr
from bpda_mapping.live.tree import Tree, Unknown
from bpda_mapping.localisation.matching.constellation import Constellation
from bpda_mapping.localisation.matching.network import MAX_SETS, Links, Network
from bpda_mapping.localisation.matching.site import warm_up
from bpda_mapping.localisation.matching.team import Team
from bpda_mapping.ros.options import MERGING, MergingOptions

PERIOD = 0.1  # seconds between two transforms
TF_QUEUE = 1_000  # messages that may come meanwhile
PAUSE, REST = 0.5, 4  # between two searches: seconds, and times what the last one took


class MergingNode(Component):
    """In a robot's namespace it publishes that robot's transform, which outlasts the link. Elsewhere, everyone's."""

    NAME = "merging"
    PARAMETERS = MERGING

    def configure(self, options: MergingOptions, settings: Settings) -> None:
        self._options, self._robots = options, options.robots
        if not 2 <= len(set(self._robots)) == len(self._robots) <= MAX_SETS:
            raise InputError(f"robots is {self._robots}, expected 2 to {MAX_SETS} different namespaces")
        self._topics = [f"{robot.rstrip('/')}/objects" for robot in self._robots]
        for robot, topic in zip(self._robots, self._topics, strict=True):
            try:
                validate_full_topic_name(topic)
            except InvalidTopicNameException:
                raise InputError(f"robots has {robot!r}, which is not a namespace") from None
        self._common = frame_name(options.common_frame)
        if not self._common:
            raise InputError("common_frame is empty, expected the name of a frame")
        everyone = range(len(self._robots))
        self._own = [index for index in everyone if self._robots[index] == self.get_namespace()] or list(everyone)
        self._tf = self.outlet(TFMessage, "/tf", 100)
        self._team = Team(len(self._robots))
        self._frames: dict[int, str] = {}
        self._network: Network = Network({0: np.eye(4)}, [])
        self._links: Links = {}
        warm_up()

    def activate(self) -> None:
        self._inlets = [self.inlet(Detection3DArray, topic, lambda: None, 1, latched=True) for topic in self._topics]
        self._tree = Tree()  # without our own links
        polled = Gate(is_open=False)
        self._static = self.inlet(TFMessage, "/tf_static", lambda: None, 100, latched=True, gate=polled)
        self._moving = self.inlet(TFMessage, "/tf", lambda: None, TF_QUEUE, gate=polled)
        self._thread = ThreadPoolExecutor(1)  # a search must not hold up the transforms
        self.undo(self._thread.shutdown)
        self._job: Future[None] | None = None
        self._due = 0.0
        self.every(PERIOD, self._publish)
        self.every(PERIOD, self._work)

    def status(self) -> tuple[list[str], dict[str, object]]:
        problems, figures = [], {}
        for index, robot in enumerate(self._robots):
            if index not in self._frames:
                problems.append(self._inlets[index].silence() or f"waiting for {self._topics[index]}")
            elif clash := self._clash(index):
                problems.append(clash)
            elif index not in self._network.first_from:
                problems.append(f"no overlap leads from the map of {robot} to that of {self._robots[0]} yet")
            figures[robot] = "placed" if index in self._network.first_from else "not placed"
        for (known, seen), match in self._links.items():
            text = f"{len(match.pairs)} objects, {match.rms:.2f} m apart, evidence {match.evidence:.0f}"
            figures[f"{self._robots[seen]} into {self._robots[known]}"] = text
        return problems, dict(figures)

    def _work(self) -> None:
        if self._job and self._job.done():
            job, self._job = self._job, None
            job.result()
        if self._job is None and monotonic() >= self._due and any(map(len, self._inlets)):
            news = {index: inlet.pop(lambda data, _: data) for index, inlet in enumerate(self._inlets) if len(inlet)}
            self._job = self._thread.submit(self._search, news)

    def _search(self, news: dict[int, bytes]) -> None:
        began, maps, frames, faults = thread_time(), {}, dict(self._frames), []
        for index, data in news.items():
            try:
                message = wire.read(data, Detection3DArray)
                maps[index], frames[index] = _constellation(message), frame_name(message.header.frame_id)
            except ValueError as error:
                faults.append(f"{self._topics[index]}: {error}")
        before = self._network.first_from
        network, links = self._team.update(maps)
        self._network, self._links, self._frames = network, links, frames
        for index in sorted(before.keys() ^ network.first_from.keys()):
            change = "has lost its place in" if index in before else "is now placed in"
            self.get_logger().info(f"the map of {self._robots[index]} {change} {self._common}")
        self._due = monotonic() + max(PAUSE, REST * (thread_time() - began))
        if faults:
            raise InputError(faults[0])

    def _publish(self) -> None:
        """Beside another localiser a robot's map frame has a parent. Then the root of its tree is placed instead."""
        self._read_tf()
        stamp = self.get_clock().now().nanoseconds + round(self._options.transform_tolerance * SECOND)
        header = to.to_header(stamp, self._common)
        roots = {self._common}  # each gets one parent, from the first robot that hangs on it
        links = []
        for index, common_from_map in sorted(self._network.first_from.items()):
            frame = self._frames.get(index)
            if frame is None or self._clash(index):
                continue
            root = self._tree.ancestors(frame)[-1]
            if root not in roots and index in self._own:
                with suppress(Unknown):
                    common_from_root = to.to_transform(common_from_map @ self._tree.look_up(frame, root, 0))
                    links.append(TransformStamped(header=header, child_frame_id=root, transform=common_from_root))
            if root != frame:  # else robots with a tf each may share the name
                roots.add(root)
        if links:
            self._tf.publish(TFMessage(transforms=links))

    def _read_tf(self) -> None:
        for inlet in (self._static, self._moving):
            inlet.drain()
            while len(inlet):
                for stamp, parent, child, pose, _ in inlet.pop(cdr.read_tf) or ():
                    with suppress(InputError):  # mapping reports a bad transform
                        check_pose(pose)
                        if inlet is self._static:
                            self._tree.fix(parent, child, pose)
                        elif parent != self._common:
                            self._tree.add(parent, child, stamp, pose)

    def _clash(self, index: int) -> str:
        """Why the name of a robot's map frame cannot go into tf, or "". Robots with a tf each may share names."""
        frame, robot = self._frames[index], self._robots[index]
        shared = len(self._own) > 1 or self._tf.topic_name == "/tf"
        if not frame:
            return f"{self._topics[index]} has no frame_id"
        if (index and frame == self._common) or (shared and [*self._frames.values()].count(frame) > 1):
            return f"the map frame of {robot} is {frame}, and so is another; give each robot a map_frame of its own"
        return ""


def _constellation(message: Any) -> Constellation:
    """ROS has z up in a map frame, but odometry from a camera's optical frame does not, so no axis is assumed."""
    found = [detection for detection in message.detections if detection.results]
    names = [detection.results[0].hypothesis.class_id for detection in found]
    classes = {name: index for index, name in enumerate(dict.fromkeys(names))}
    places = [detection.bbox.center.position for detection in found]
    positions: Array = np.array([(place.x, place.y, place.z) for place in places], float).reshape(-1, 3)
    variances = np.array([detection.results[0].pose.covariance[[0, 7, 14]].mean() for detection in found])
    if not (np.abs(positions) <= MAX_COORDINATE).all() or not np.isfinite(variances).all():
        raise ValueError("a position or covariance is not finite")
    if len(classes) > MAX_CLASSES:
        raise ValueError(f"{len(classes)} classes, expected at most {MAX_CLASSES}")
    ids = [int(detection.id) for detection in found if detection.id.isdecimal() and len(detection.id) < 18]
    if len(set(ids)) < len(found):
        raise ValueError("expected a different number as the id of each object")
    labels = np.array([classes[name] for name in names], int)
    return Constellation(np.array(ids, int), positions, tuple(classes), labels, variances.clip(0))


def main() -> None:
    process.run(MergingNode)
