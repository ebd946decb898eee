"""A subscription that suits its publishers' QoS, with a queue that says when it drops."""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from importlib import import_module
from time import monotonic
from typing import Any, Callable

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from bpda_core.detectors import BOXES, DETECTIONS, DETECTORS, translated
from bpda_core.errors import InputError
from bpda_core.ros.conversions import type_name

QUIET = 3.0  # seconds without a message that are worth a word


class Inlet:
    """With a depth of 1 it holds only the newest message, and skipping the others is no fault.

    One for vision_msgs also takes the own types of the known detectors, if their packages are installed.
    """

    def __init__(
        self,
        node: Any,
        kind: Any,
        topic: str,
        arrived: Callable[[], None],
        depth: int,
        latched: bool,
        group: Any = None,
    ):
        self._node, self._kind, self._topic, self._arrived, self._group = node, kind, topic, arrived, group
        self._durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        self._depth, self._type = depth, type_name(kind)
        self._queue: deque[bytes] = deque(maxlen=depth)
        self._subscription: Any = None
        self._heard_as = kind
        self.received, self._heard = 0, monotonic()
        self.follow_publishers()

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def name(self) -> str:
        """The topic, after remapping."""
        return self._subscription.topic_name

    def pop(self, read: Callable[[bytes, Any], Any] = deserialize_message) -> Any:
        """The oldest message, or None if it cannot be read."""
        try:
            return read(self._queue.popleft(), self._kind)
        except (RuntimeError, TypeError, ValueError, MemoryError) as error:
            self._node.health.drop(self._topic, f"a message cannot be read as {self._type}: {error}")
            return None

    def follow_publishers(self) -> None:
        """Be reliable unless a publisher is not: a reliable subscription would hear nothing from that one."""
        publishers = self._publishers()
        offered, kind = [publisher.qos_profile.reliability for publisher in publishers], self._offered(publishers)
        wanted = ReliabilityPolicy.RELIABLE
        if ReliabilityPolicy.BEST_EFFORT in offered:
            wanted = ReliabilityPolicy.BEST_EFFORT
        if self._subscription is not None:
            if not offered or (wanted, kind) == (self._subscription.qos_profile.reliability, self._heard_as):
                return
            change = wanted.name.lower() if kind is self._heard_as else f"a {type_name(kind)}"
            self._node.get_logger().info(f"{self.name}: now {change}, as its publishers are")
            self.drain()
            self.close()
        self._heard_as = kind
        qos = QoSProfile(depth=self._depth, reliability=wanted, durability=self._durability)
        self._subscription = self._node.create_subscription(
            kind, self._topic, self._receive, qos, raw=True, callback_group=self._group
        )

    def silence(self, patience: float = QUIET) -> str:
        """Why nothing arrives, or "" if something does."""
        quiet, publishers = monotonic() - self._heard, self._publishers()
        if quiet < patience:
            return ""
        if not publishers:
            return f"nobody publishes {self.name}"
        if all(publisher.topic_type != type_name(self._heard_as) for publisher in publishers):
            theirs = publishers[0].topic_type
            if theirs in DETECTORS and self._type in (DETECTIONS, BOXES):
                return f"{self.name} is a {theirs}; install or source the package {theirs.partition('/')[0]} here"
            return f"{self.name} is a {theirs}, expected {self._type}"
        return f"{self.name} has a publisher, but no message has come for {quiet:.0f} s"

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _publishers(self) -> list[Any]:
        return self._node.get_publishers_info_by_topic(self._topic)

    def _offered(self, publishers: list[Any]) -> Any:
        """The type to subscribe with."""
        names = {publisher.topic_type for publisher in publishers}
        if self._type in (DETECTIONS, BOXES) and self._type not in names:
            for package, _, name in (other.split("/") for other in sorted(names & DETECTORS.keys())):
                with suppress(ImportError, AttributeError):
                    return getattr(import_module(f"{package}.msg"), name)
        return self._kind

    def _translated(self, data: bytes) -> bytes:
        from bpda_core.ros import wire  # it takes a while to load, and perception has no other use for it

        kind, array = translated(wire.read(data, self._heard_as), type_name(self._heard_as))
        if kind not in ("", self._type):
            node = "perception's boxes_topic" if kind == BOXES else "mapping's detections_topic"
            raise InputError(f"{self.name} has {'2D' if kind == BOXES else '3D'} boxes, which go to {node}")
        return wire.write(array, self._kind)

    def _receive(self, data: bytes) -> None:
        self._keep(data)
        self.drain()
        self._arrived()

    def drain(self) -> None:
        """Empty the middleware's queue, which would overflow in silence. The executor takes only one each turn."""
        handle, taken = self._subscription.handle, 0
        with handle:
            while taken <= self._depth and (message := handle.take_message(self._heard_as, True)):
                self._keep(message[0])
                taken += 1
        if taken + 1 >= self._depth > 1:
            self._node.health.warn(
                f"{self.name}: its queue of {self._depth} filled while the node was busy; some may be lost"
            )

    def _keep(self, data: bytes) -> None:
        self.received, self._heard = self.received + 1, monotonic()
        try:
            data = data if self._heard_as is self._kind else self._translated(data)
        except ValueError as error:
            self._node.health.drop(self._topic, str(error))
            return
        if len(self._queue) == self._depth > 1:
            self._node.health.drop(self._topic, f"its queue of {self._depth} is full; they come faster than we can go")
        self._queue.append(data)
