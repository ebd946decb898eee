"""What the mapping node publishes for users."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from time import monotonic, thread_time
from types import SimpleNamespace as Plain
from typing import Any

import numpy as np
from bpda_interfaces.msg import Closure, Closures, ObjectPair
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray
from visualization_msgs.msg import MarkerArray

from bpda_core.detection import SCORE
from bpda_core.geometry import Array, inverse, skew, to_tum, transform
from bpda_core.incoming import SECOND
from bpda_core.messages import Merge
from bpda_core.objects import ObjectMap
from bpda_core.ros import conversions as to
from bpda_core.ros import wire
from bpda_core.ros.background import background, paced
from bpda_core.ros.component import LATCHED, Component
from bpda_mapping.live import cdr
from bpda_mapping.live.session import Session
from bpda_mapping.live.tree import Unknown
from bpda_mapping.ros.markers import ROOM_POINTS, association_markers, map_markers
from bpda_mapping.ros.options import MappingOptions
from bpda_mapping.ros.transforms import Transforms

POSE_PERIOD = SECOND // 50  # of odometry's time, between two poses
DRAW_PERIOD = 0.1  # seconds between two drawings of a frame's associations
MAP_PERIOD, REST = 0.5, 25  # the least pause after the whole map: seconds, and times what it took
UNKNOWN = 1e6  # a variance, where it is infinite
PATH_POINTS, CLOSURES = 1000, 1000


class Outputs:
    """Building a large message takes long, so the whole map is published from a thread of its own."""

    def __init__(self, node: Component, options: MappingOptions, transforms: Transforms) -> None:
        self._options, self._transforms = options, transforms
        self.associations = node.outlet(Detection3DArray, "associations", 100)
        self._pose, self._live = node.outlet(PoseStamped, "pose"), node.outlet(MarkerArray, "association_markers", 2)
        self._uncertain = node.outlet(PoseWithCovarianceStamped, "pose_with_covariance")
        self._localised = node.outlet(Bool, "localised", LATCHED)
        self._said_localised: bool | None = None
        self._covariance: tuple[tuple[int, int], Array] | None = None  # with the run and version that it is of
        self._tf = node.outlet(TFMessage, "/tf", 100)
        kinds = {"objects": Detection3DArray, "closures": Closures, "markers": MarkerArray, "path": Path}
        self._latched = {topic: node.outlet(kind, topic, LATCHED) for topic, kind in kinds.items()}
        self._thread = background()
        node.undo(self._thread.shutdown)
        self._job: Future[None] | None = None
        self._sent: dict[str, tuple[int, int, str]] = {}
        self._shown: ObjectMap | None = None
        self._due = self._drawn = 0.0
        self._posed = 0

    def hold_map(self, seconds: float) -> None:
        self._due = monotonic() + seconds

    def header(self, session: Session) -> Any:
        return to.to_header(_stamp(session), self._transforms.role.name)

    @property
    def followed(self) -> bool:
        """Whether someone listens to the pose."""
        return bool(self._pose.get_subscription_count() or self._uncertain.get_subscription_count())

    def publish_pose(self, session: Session) -> None:
        """At odometry's newest stamp, so that neither a late detector nor the node's own clock matters."""
        transforms, timeline = self._transforms, self._transforms.timeline
        if self._said_localised != session.mapper.localised:
            self._said_localised = session.mapper.localised
            self._localised.publish(Bool(data=self._said_localised))
        if timeline.newest - self._posed < POSE_PERIOD or not session.placed or transforms.is_listening:
            return
        self._posed = timeline.newest
        stamp = timeline.newest - timeline.offset
        ahead = round(self._options.transform_tolerance * SECOND)
        self._tf.publish(cdr.tf(transforms.own_link(stamp + ahead)))
        for frame in filter(None, (transforms.base, transforms.sensor) if self.followed else ()):
            with suppress(Unknown):
                pose = session.map_from_odom @ transforms.odom_from(frame, timeline.newest)
                message = stamp, transforms.role.name, to.to_values(pose)
                self._pose.publish(cdr.pose_stamped(*message))
                if self._uncertain.get_subscription_count():
                    self._uncertain.publish(cdr.pose_with_covariance(*message, self._covariance_at(session, pose)))
                return

    def _covariance_at(self, session: Session, pose: Array) -> list[float]:
        """The sensor's at its latest keyframe, carried to this pose."""
        state = session.run, session.version
        if self._covariance is None or self._covariance[0] != state:
            self._covariance = state, session.mapper.covariance.clip(max=UNKNOWN)
        carry = np.eye(6)
        carry[:3, 3:] = -skew(pose[:3, 3] - session.mapper.pose[:3, 3])
        return (carry @ self._covariance[1] @ carry.T).ravel().tolist()

    def draw(self, session: Session, rows: Array, owners: list[int]) -> None:
        if self._shown is None or monotonic() - self._drawn < DRAW_PERIOD or not self._live.get_subscription_count():
            return
        if not session.placed:
            return
        self._drawn, pose, reach = monotonic(), session.mapper.pose, session.mapper.learner.sensor.reach
        seen = transform(pose, rows[:, :SCORE])
        matched = self._shown.positions[np.isin(self._shown.ids, owners)]
        self._live.publish(association_markers(self.header(session), pose[:3, 3], seen, matched, reach))

    def publish_map(self, session: Session) -> None:
        """Only what has changed. Markers and the path are made only if someone listens."""
        if self._job and self._job.done():
            job, self._job = self._job, None
            job.result()
        ledger, state = session.ledger, (session.run, session.version, self._transforms.role.name)
        topics = [
            topic
            for topic, outlet in self._latched.items()
            if self._sent.get(topic) != state and (topic in ("objects", "closures") or outlet.get_subscription_count())
        ]
        if self._job or monotonic() < self._due or not topics:
            return
        began, header = thread_time(), self.header(session)
        self._shown = objects = session.objects()
        closures = [merge.id for merge in ledger.merges if merge.closure and session.in_map]
        listed = session.mapper.merges(closures[-CLOSURES:])
        places = session.mapper.poses([merge.keyframe for merge, _ in listed])[:, :3, 3]
        standing = np.array([not retracted for _, retracted in listed], bool)
        stamps = [_stamp(session, merge.keyframe) for merge, _ in listed]
        here, reach = session.mapper.pose[:3, 3], session.mapper.learner.sensor.reach
        makers: dict[str, Callable[[], Any]] = {
            "objects": partial(_objects, header, objects),
            "closures": partial(_closures, header, listed, stamps, places, session.by_operator),
        }
        if "markers" in topics:
            room = session.mapper.surfaces.cloud(ROOM_POINTS)
            makers["markers"] = partial(map_markers, header, objects, here, reach, places[standing], room)
        if "path" in topics:
            times, poses = session.path(PATH_POINTS)
            makers["path"] = partial(_path, header, (times - session.offset).tolist(), poses @ self._sensor_from_base())
        self._sent.update(dict.fromkeys(topics, state))
        self._job = self._thread.submit(self._send, {topic: makers[topic] for topic in topics}, thread_time() - began)

    def _send(self, makers: dict[str, Callable[[], Any]], spent: float) -> None:
        began = thread_time()
        for topic, make in makers.items():
            self._latched[topic].publish(make())
        self._due = monotonic() + max(MAP_PERIOD, REST * (thread_time() - began + spent))

    def _sensor_from_base(self) -> Array:
        transforms = self._transforms
        with suppress(Unknown):
            return inverse(transforms.latest(transforms.sensor)) @ transforms.latest(transforms.base)
        return np.eye(4)


def _stamp(session: Session, keyframe: int = -1) -> int:
    keyframes = session.ledger.keyframes
    return round((keyframes[keyframe].time - session.offset) * 1e6) * 1000 if keyframes else 0


def _closures(header: Any, listed: list[tuple[Merge, bool]], stamps: list[int], places: Array, told: set[int]) -> Any:
    closures = [
        Closure(
            id=merge.id,
            stamp=to.to_stamp(stamp),
            pairs=[ObjectPair(keep=keep, drop=drop) for keep, drop in merge.pairs],
            shift=float(merge.shift),
            position=to.to_point(place),
            by_operator=merge.id in told,
            retracted=retracted,
        )
        for (merge, retracted), stamp, place in paced(zip(listed, stamps, places, strict=True))
    ]
    return Closures(header=header, closures=closures)


def _objects(header: Any, objects: ObjectMap) -> bytes:
    covariances, detections = np.zeros((len(objects), 6, 6)), []
    covariances[:, :3, :3] = objects.covariances
    for row, index in paced(enumerate(objects.ids.tolist())):
        centre = wire.pose(*objects.positions[row].tolist(), *objects.orientations[row].tolist())
        best = Plain(class_id=objects.classes[objects.labels[row]], score=objects.confidences[row])
        result = Plain(hypothesis=best, pose=Plain(pose=centre, covariance=covariances[row].ravel()))
        box = Plain(center=centre, size=wire.point(*objects.sizes[row].tolist()))
        detections.append(Plain(header=header, results=[result], bbox=box, id=str(index)))
    return wire.write(Plain(header=header, detections=detections), Detection3DArray)


def _path(header: Any, stamps: list[float], poses: Array) -> bytes:
    steps = []
    for stamp, row in paced(zip(stamps, to_tum(poses).tolist() if stamps else [], strict=True)):
        seconds, rest = divmod(max(round(stamp * 1e6) * 1000, 0), SECOND)
        stamped = Plain(stamp=Plain(sec=seconds, nanosec=rest), frame_id=header.frame_id)
        steps.append(Plain(header=stamped, pose=wire.pose(*row)))
    return wire.write(Plain(header=header, poses=steps), Path)
