"""tf is the one topic that crosses both ways, and static tf the one that many publishers latch."""

from __future__ import annotations

from collections import deque
from types import SimpleNamespace as Fields
from typing import Any

from bpda_core.definitions import HUMBLE, NOETIC
from bpda_core.frame_names import name_beside_localiser
from bpda_ros1_bridge.channels import SMALL_DEPTH
from bpda_ros1_bridge.convert import with_noetic_header

_TF = "tf2_msgs/msg/TFMessage"


class StaticTransforms:
    """ROS 1 latches a message for each publisher. The bridge is one publisher, so its message must hold them all."""

    def __init__(self) -> None:
        self._by_child: dict[str, Any] = {}

    def with_all_others(self, ros1: bytes) -> bytes:
        for transform in NOETIC.deserialize_ros1(ros1, _TF).transforms:
            self._by_child[transform.child_frame_id.lstrip("/")] = transform
        return bytes(HUMBLE.serialize_cdr(Fields(transforms=list(self._by_child.values())), _TF))


class MapTransforms:
    """Picks what goes out: transforms of our map frame, unless the bridge itself brought them in.

    Humble's rclpy does not say who published a message, so those are known by their content.
    """

    def __init__(self, map_frame: str, namespace: str) -> None:
        self._frame = map_frame.lstrip("/")
        # Beside another localiser our frame is a child, under one of these names.
        self._children = {name_beside_localiser(self._frame, namespace, taken) for taken in ((), [self._frame])}
        self._brought_in: deque[str] = deque(maxlen=4 * SMALL_DEPTH)  # more than DDS's queues can hold back

    def note_inward(self, ros2: bytes) -> None:
        self._brought_in.extend([_content(transform) for transform in self._from_map(ros2)])

    def outward(self, ros2: bytes) -> bytes | None:
        own = [with_noetic_header(t) for t in self._from_map(ros2) if _content(t) not in self._brought_in.copy()]
        return bytes(NOETIC.serialize_ros1(Fields(transforms=own), _TF)) if own else None

    def _from_map(self, ros2: bytes) -> list[Any]:
        if not any(name.encode() in ros2 for name in (self._frame, *self._children)):  # nearly all of tf
            return []
        return [
            transform
            for transform in HUMBLE.deserialize_cdr(ros2, _TF).transforms
            if transform.header.frame_id.lstrip("/") == self._frame or transform.child_frame_id in self._children
        ]


def _content(transform: Any) -> str:
    return repr(transform)  # equal also where a value is NaN
