"""ROS 1 bytes to ROS 2 bytes, for the bridge and for bags. Only vision_msgs differ, and go field by field."""

from __future__ import annotations

from types import SimpleNamespace as Fields
from typing import Any, Callable

from bpda_core.definitions import HUMBLE, NOETIC

_DETECTIONS_2D = "vision_msgs/msg/Detection2DArray"
_DETECTIONS_3D = "vision_msgs/msg/Detection3DArray"


def to_ros2(data: bytes, kind: str, name_of: Callable[[int], str] = str) -> bytes:
    """`name_of` names Noetic's numbered classes."""
    if kind not in (_DETECTIONS_2D, _DETECTIONS_3D):
        return bytes(HUMBLE.ros1_to_cdr(data, kind))
    return humble_detections(NOETIC.deserialize_ros1(data, kind), kind, name_of)


def humble_detections(array: Any, kind: str, name_of: Callable[[int], str] = str) -> bytes:
    """From an array of detections in the layout of any release."""
    detections = [_humble_detection(detection, kind, name_of) for detection in array.detections]
    return bytes(HUMBLE.serialize_cdr(Fields(header=array.header, detections=detections), kind))


def _humble_detection(detection: Any, kind: str, name_of: Callable[[int], str]) -> Fields:
    box = detection.bbox
    if kind == _DETECTIONS_2D and not hasattr(box.center, "position"):
        box = Fields(center=Fields(position=box.center, theta=box.center.theta), size_x=box.size_x, size_y=box.size_y)
    results = [
        result
        if hasattr(result, "hypothesis")
        else Fields(hypothesis=Fields(class_id=name_of(result.id), score=result.score), pose=result.pose)
        for result in detection.results
    ]
    return Fields(header=detection.header, results=results, bbox=box, id="")
