"""Listens to a running system for a few seconds. It publishes nothing and changes nothing."""

import os
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module
from itertools import product
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters
from rclpy.exceptions import InvalidNamespaceException, InvalidTopicNameException
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSCompatibility, QoSProfile, ReliabilityPolicy, qos_check_compatible
from rclpy.signals import SignalHandlerOptions
from rclpy.validate_topic_name import validate_topic_name
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from bpda.doctor.survey import DEFAULTS, DETECTIONS, IMAGES, NODES, ODOMETRY, Clash, Publisher, Status, Stream, Survey
from bpda_core.errors import InputError
from bpda_core.ros.health import LATENESS

SETTLED = 1.0  # seconds in which no node has come or gone
REPAIR = 3.5  # seconds: Fast DDS repeats a lost announcement after 3
PATIENCE = 10.0  # seconds, for the graph and for a node's parameters
UNKNOWN = "_NODE_NAME_UNKNOWN_"
_CAMERA = (*IMAGES, "sensor_msgs/msg/CameraInfo", "vision_msgs/msg/Detection2DArray")


def survey_system(namespace: str, seconds: float, odom: str | None, detections: str | None) -> Survey:
    """A topic that is not given is the one that mapping subscribes to, or else the default."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        for topic in filter(None, (odom, detections)):
            validate_topic_name(topic)
        name = f"_bpda_doctor_{os.getpid()}"
        node = rclpy.create_node(name, namespace=namespace, enable_rosout=False, start_parameter_services=False)
        return _Surveyor(node).survey(seconds, odom, detections)
    except (InvalidNamespaceException, InvalidTopicNameException) as error:
        raise InputError(" ".join(str(error).replace("^", "").split())) from None
    finally:
        rclpy.shutdown()


class _Surveyor:
    def __init__(self, node: Any) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._namespace = node.get_namespace().rstrip("/")
        self._executor.add_node(node)

    def survey(self, seconds: float, odom: str | None, detections: str | None) -> Survey:
        given = {
            kind: topic and self._node.resolve_topic_name(topic)
            for kind, topic in ((ODOMETRY, odom), (DETECTIONS, detections))
        }
        nodes = self._discover()
        topics = {ODOMETRY: f"{self._namespace}/odom", DETECTIONS: f"{self._namespace}/detections"}
        topics |= {kind: topic for topic, kind in self._inputs("mapping")}
        inputs = [Stream(given[kind] or topics[kind], kind) for kind in given]
        survey = Survey(self._namespace, seconds, inputs[0], inputs[1], nodes)
        if not nodes:
            return survey
        survey.camera = [Stream(*pair) for pair in self._inputs("perception") if pair[1] in _CAMERA]
        survey.parameters = {name: values for name in filter(survey.runs, NODES) if (values := self._parameters(name))}
        self._map_graph(survey, {stream.name for stream in (*inputs, *survey.camera)})
        offered = [
            stream
            for stream in (*inputs, *survey.camera)
            if any(each.type == stream.type for each in survey.publishers.get(stream.name, []))
        ]
        for stream in offered:
            package, _, name = stream.type.split("/")
            self._listen(getattr(import_module(f"{package}.msg"), name), stream.name, partial(_note, stream))
        self._listen(TFMessage, "/tf", partial(_note_links, survey, False))
        self._listen(TFMessage, "/tf_static", partial(_note_links, survey, True), latched=True)
        self._listen(Clock, "/clock", lambda message: survey.clock.append(_seconds(message.clock)))
        self._listen(DiagnosticArray, "/diagnostics", partial(_note_statuses, survey))
        self._spin(seconds)
        reporters = {f"{self._namespace}/{name}" for name in filter(survey.runs, NODES)}
        self._spin(REPAIR, lambda: all(stream.stamps for stream in offered) and reporters <= survey.statuses.keys())
        return survey

    def _spin(self, seconds: float, done: Callable[[], bool] = lambda: False) -> None:
        deadline = time.monotonic() + seconds
        while not done() and time.monotonic() < deadline:
            self._executor.spin_once(0.05)

    def _discover(self) -> list[str]:
        """The nodes, once the graph stands still and each publisher is known to belong to one."""
        start, before = time.monotonic(), None
        while True:
            self._spin(SETTLED)
            names, topics = self._node.get_node_names_and_namespaces(), self._node.get_topic_names_and_types()
            nodes = sorted(_full(namespace, name) for name, namespace in names if not name.startswith("_"))
            owners = [each.node_name for topic, _ in topics for each in self._node.get_publishers_info_by_topic(topic)]
            waited, settled = time.monotonic() - start, (nodes, len(owners)) == before and UNKNOWN not in owners
            if (settled and waited > REPAIR) or waited > PATIENCE:
                return nodes
            before = nodes, len(owners)

    def _inputs(self, name: str) -> list[tuple[str, str]]:
        """A node's subscriptions after remapping: the topic and type of each."""
        return [
            (topic, each.topic_type)
            for topic, _ in self._node.get_topic_names_and_types()
            for each in self._node.get_subscriptions_info_by_topic(topic)
            if _owner(each) == f"{self._namespace}/{name}"
        ]

    def _parameters(self, name: str) -> dict[str, Any]:
        client = self._node.create_client(GetParameters, f"{name}/get_parameters")
        if not client.wait_for_service(PATIENCE):
            return {}
        names = list(DEFAULTS) if name == "mapping" else ["use_sim_time"]
        future = client.call_async(GetParameters.Request(names=names))
        self._spin(PATIENCE, future.done)
        values = map(parameter_value_to_python, future.result().values) if future.done() else []
        return {key: value for key, value in zip(names, values, strict=False) if value is not None}

    def _map_graph(self, survey: Survey, inputs: set[str]) -> None:
        for topic, _ in self._node.get_topic_names_and_types():
            publishers = self._node.get_publishers_info_by_topic(topic)
            for each in publishers:
                latched = each.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
                publisher = Publisher(_owner(each), each.topic_type, latched)
                survey.publishers.setdefault(topic, []).append(publisher)
            if topic in (*inputs, "/tf", "/tf_static", "/clock") or topic.startswith(f"{self._namespace}/"):
                survey.clashes += _clashes(topic, publishers, self._node.get_subscriptions_info_by_topic(topic))

    def _listen(self, kind: Any, topic: str, callback: Callable[[Any], None], latched: bool = False) -> None:
        """As reliably as the publishers allow: best effort would lose large images."""
        offered = [each.qos_profile.reliability for each in self._node.get_publishers_info_by_topic(topic)]
        qos = QoSProfile(depth=100)
        if ReliabilityPolicy.BEST_EFFORT in offered:
            qos.reliability = ReliabilityPolicy.BEST_EFFORT
        if latched:
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        self._node.create_subscription(kind, topic, callback, qos)


def _clashes(topic: str, publishers: list[Any], subscribers: list[Any]) -> list[Clash]:
    """By pairs of nodes, since a node may offer a topic in two ways."""
    reasons: dict[tuple[str, str], list[str]] = {}
    for publisher, subscriber in product(publishers, subscribers):
        level, reason = qos_check_compatible(publisher.qos_profile, subscriber.qos_profile)
        pair = _owner(publisher), _owner(subscriber)
        errors = [part.strip().removeprefix("ERROR: ") for part in reason.split(";") if "ERROR" in part]
        reasons.setdefault(pair, []).append("; ".join(errors).lower() if level == QoSCompatibility.ERROR else "")
    return [Clash(topic, *pair, found[0]) for pair, found in reasons.items() if all(found)]


def _full(namespace: str, name: str) -> str:
    return f"{namespace.rstrip('/')}/{name}"


def _owner(endpoint: Any) -> str:
    return _full(endpoint.node_namespace, endpoint.node_name)


def _seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec / 1e9


def _note(stream: Stream, message: Any) -> None:
    stream.stamps.append(_seconds(message.header.stamp))
    stream.arrivals.append(time.time())
    stream.frame = message.header.frame_id.lstrip("/")
    stream.child = getattr(message, "child_frame_id", "").lstrip("/")


def _note_links(survey: Survey, static: bool, message: Any) -> None:
    for link in message.transforms:
        frames = link.header.frame_id.lstrip("/"), link.child_frame_id.lstrip("/")
        _note(survey.links.setdefault(frames, Stream("tf from {!r} to {!r}".format(*frames), static=static)), link)


def _note_statuses(survey: Survey, message: Any) -> None:
    for status in message.status:
        figures = {pair.key: pair.value for pair in status.values}
        lateness = float(figures.get(LATENESS, 0))
        survey.statuses[status.name] = Status(ord(status.level), status.message, figures.get("state", ""), lateness)
