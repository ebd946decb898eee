"""The Humble half: an rclpy node that converts. It publishes and takes bytes, so rclpy never builds a message."""

from __future__ import annotations

import sys
import threading
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from ament_index_python import get_package_share_directory
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidParameterTypeException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from bpda_core.definitions import learn_interfaces
from bpda_core.errors import InputError
from bpda_core.noetic import to_ros2
from bpda_core.ros import process
from bpda_core.ros.component import NAMESPACE
from bpda_core.ros.transport import suggest_profile
from bpda_ros1_bridge import convert, socketfile
from bpda_ros1_bridge.channels import INWARD, OUTWARD, SERVICES, Channel
from bpda_ros1_bridge.frames import Frame, FrameError, Kind
from bpda_ros1_bridge.labels import Labels, read_labels
from bpda_ros1_bridge.link import HELLO_SECONDS, Link
from bpda_ros1_bridge.parameters import PARAMETERS
from bpda_ros1_bridge.ros.humble_services import Services
from bpda_ros1_bridge.tally import Tally
from bpda_ros1_bridge.transforms import MapTransforms, StaticTransforms


class HumbleHalf:
    def __init__(self, node: Node) -> None:
        given = {
            name: node.declare_parameter(name, default, ParameterDescriptor(description=text, read_only=True)).value
            for name, (default, text) in PARAMETERS.items()
        }
        log = node.get_logger()
        self._node, self._tally = node, Tally(log.info, log.warning)
        self.path = socketfile.checked(given["socket"])
        self.link = Link(self._tally, self._bring_in, self._retire)
        self._labels = Labels(read_labels(given["labels"]), partial(self._tally.warn, "labels"))
        self._static = StaticTransforms()
        self._map = MapTransforms(given["map_frame"], node.get_namespace())
        self._calibrations: dict[str, tuple[Any, bytes]] = {}
        learn_interfaces(Path(get_package_share_directory("bpda_interfaces")))
        self._services = Services(node, self.link)
        self._publishers: dict[tuple[str, bool], Any] = {}
        self._retired: list[Any] = []
        for channel in INWARD.values():
            if not _is_on_demand(channel):  # made now, to be discovered before the first message
                self._publisher(channel, channel.latched)
        for channel in OUTWARD.values():
            send = partial(self._send_out, channel)
            node.create_subscription(_type(channel), channel.name, send, _qos(channel, channel.latched), raw=True)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 1)
        node.create_timer(1.0, self._each_second, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _publisher(self, channel: Channel, latched: bool) -> Any:
        if (channel.name, latched) not in self._publishers:
            publisher = self._node.create_publisher(_type(channel), channel.name, _qos(channel, latched))
            self._publishers[channel.name, latched] = publisher
        return self._publishers[channel.name, latched]

    def _retire(self) -> None:
        """The next Noetic half may be launched with other topics."""
        for key in [key for key in self._publishers if _is_on_demand(INWARD[key[0]])]:
            self._retired.append(self._publishers.pop(key))

    def _bring_in(self, frame: Frame) -> None:
        if frame.kind == Kind.CALL and frame.name in SERVICES:
            self._services.start(frame)
            return
        if frame.kind not in (Kind.MESSAGE, Kind.LATCHED) or frame.name not in INWARD:
            raise FrameError("no such topic comes in")
        channel = INWARD[frame.name]
        if channel.name == "/tf_static":
            data = self._static.with_all_others(frame.payload)
        else:
            data = to_ros2(frame.payload, channel.ros2_type, self._labels.name)
        if channel.name == "/tf":
            self._map.note_inward(data)
        # `rosbag play` may latch tf and the clock, whose last message is of no use later.
        latched = channel.latched or (frame.kind == Kind.LATCHED and channel.name not in ("/tf", "/clock"))
        publisher = self._publisher(channel, latched)
        self._calibrations.pop(channel.name, None)
        publisher.publish(data)
        if latched and channel.type == "sensor_msgs/CameraInfo":
            self._calibrations[channel.name] = publisher, data
        self._tally.count(f"{channel.name} in")

    def _send_out(self, channel: Channel, message: bytes) -> None:
        try:
            if channel.name == "/tf":
                data = self._map.outward(message)
            else:
                data = convert.to_ros1(message, channel.ros2_type, self._labels)
        except Exception as error:  # rosbags raises whatever the bytes lead it to
            self._tally.lose(channel.name, f"cannot be read as Humble's {channel.ros2_type}: {error!r}")
            return
        kind = Kind.LATCHED if channel.latched else Kind.MESSAGE
        if data is not None and self.link.send(Frame(kind, channel.name, data), channel.depth):
            self._tally.count(f"{channel.name} out")

    def _each_second(self) -> None:
        while self._retired:  # here, where the executor is not using them
            self._node.destroy_publisher(self._retired.pop())
        # ROS 1 gives a latched message to every late subscriber, ROS 2 only to one that asks. Image nodes do not ask.
        for publisher, data in self._calibrations.copy().values():
            publisher.publish(data)
        warnings = self._tally.warnings()
        status = DiagnosticStatus(
            name=self._node.get_fully_qualified_name(),
            level=DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK,
            message="; ".join(warnings) or "connected",
            values=[KeyValue(key=key, value=str(count)) for key, count in sorted(self._tally.counts().items())],
        )
        if not self.link.connected:
            status.level, status.message = DiagnosticStatus.ERROR, f"no Noetic half on {self.path}"
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._diagnostics.publish(array)


def _is_on_demand(channel: Channel) -> bool:
    """Whether its mere publisher says something: that time is simulated, or which form of image perception takes."""
    return channel.name == "/clock" or channel.type.endswith("Image")


def _type(channel: Channel) -> Any:
    package, _, name = channel.ros2_type.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def _qos(channel: Channel, latched: bool) -> QoSProfile:
    """Reliable, which a best-effort subscriber accepts too."""
    if latched:
        return QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    return QoSProfile(depth=channel.depth)


class BridgeNode(Node):
    def __init__(self) -> None:
        super().__init__("humble_bridge", namespace=NAMESPACE)
        try:
            half = HumbleHalf(self)
        except (InputError, InvalidParameterTypeException, OSError) as error:
            self.get_logger().fatal(str(error))
            sys.exit(2)
        self._link, self._dialler = half.link, threading.Thread(target=half.link.dial, args=(half.path,), daemon=True)
        self._dialler.start()

    def destroy_node(self) -> None:
        self._link.close()
        self._dialler.join(HELLO_SECONDS)  # it publishes, so it must end first
        super().destroy_node()


def main() -> None:
    suggest_profile(Path(__file__).with_name("fastdds.xml"))
    process.run(BridgeNode)
