"""A subscription that suits its publishers' QoS, with a queue that says when it drops."""

from __future__ import annotations

from collections import deque
from time import monotonic
from typing import Any, Callable

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from bpda_core.ros.conversions import type_name

QUIET = 3.0  # seconds without a message that are worth a word


class Inlet:
    """With a depth of 1 it holds only the newest message, and skipping the others is no fault."""

    def __init__(self, node: Any, kind: Any, topic: str, arrived: Callable[[], None], depth: int, latched: bool):
        self._node, self._kind, self._topic, self._arrived = node, kind, topic, arrived
        self._durability = DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE
        self._depth, self._type = depth, type_name(kind)
        self._queue: deque[bytes] = deque(maxlen=depth)
        self._subscription: Any = None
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
        offered = [publisher.qos_profile.reliability for publisher in self._publishers()]
        wanted = ReliabilityPolicy.RELIABLE
        if ReliabilityPolicy.BEST_EFFORT in offered:
            wanted = ReliabilityPolicy.BEST_EFFORT
        if self._subscription is not None:
            if not offered or wanted == self._subscription.qos_profile.reliability:
                return
            self._node.get_logger().info(f"{self.name}: now {wanted.name.lower()}, as its publishers are")
            self.drain()
            self.close()
        qos = QoSProfile(depth=self._depth, reliability=wanted, durability=self._durability)
        self._subscription = self._node.create_subscription(self._kind, self._topic, self._receive, qos, raw=True)

    def silence(self) -> str:
        """Why nothing arrives, or "" if something does."""
        quiet, publishers = monotonic() - self._heard, self._publishers()
        if quiet < QUIET:
            return ""
        if not publishers:
            return f"nobody publishes {self.name}"
        if all(publisher.topic_type != self._type for publisher in publishers):
            return f"{self.name} is a {publishers[0].topic_type}, expected {self._type}"
        return f"{self.name} has a publisher, but no message has come for {quiet:.0f} s"

    def close(self) -> None:
        self._node.destroy_subscription(self._subscription)

    def _publishers(self) -> list[Any]:
        return self._node.get_publishers_info_by_topic(self._topic)

    def _receive(self, data: bytes) -> None:
        self._keep(data)
        self.drain()
        self._arrived()

    def drain(self) -> None:
        """Empty the middleware's queue, which would overflow in silence. The executor takes only one each turn."""
        handle, taken = self._subscription.handle, 0
        with handle:
            while taken <= self._depth and (message := handle.take_message(self._kind, True)):
                self._keep(message[0])
                taken += 1
        if taken + 1 >= self._depth > 1:
            self._node.health.warn(
                f"{self.name}: its queue of {self._depth} filled while the node was busy; some may be lost"
            )

    def _keep(self, data: bytes) -> None:
        if len(self._queue) == self._depth > 1:
            self._node.health.drop(self._topic, f"its queue of {self._depth} is full; they come faster than we can go")
        self._queue.append(data)
        self.received, self._heard = self.received + 1, monotonic()
