"""ROS 2 bytes to ROS 1 bytes. `bpda_core.noetic` goes the other way.

Most types have one layout in both, and rosbags converts them without building a message. The others go field by
field. rosbags serialises any object that has the right attributes, so the parts that are alike are passed on as read.
"""

from __future__ import annotations

from types import SimpleNamespace as Fields
from typing import Any

import numpy as np

from bpda_core.definitions import HUMBLE, NOETIC
from bpda_core.silhouette import RESULT
from bpda_ros1_bridge.labels import Labels

_DETECTIONS_3D = "vision_msgs/msg/Detection3DArray"
_MARKERS = "visualization_msgs/msg/MarkerArray"
_NO_CLOUD = Fields(
    header=Fields(seq=0, stamp=Fields(sec=0, nanosec=0), frame_id=""),
    fields=[],
    data=np.zeros(0, np.uint8),
    **dict.fromkeys(("height", "width", "is_bigendian", "point_step", "row_step", "is_dense"), 0),
)


def to_ros1(data: bytes, kind: str, labels: Labels) -> bytes:
    if kind not in (_DETECTIONS_3D, _MARKERS):
        return bytes(HUMBLE.cdr_to_ros1(data, kind))
    array = HUMBLE.deserialize_cdr(data, kind)
    if kind == _MARKERS:  # Noetic's has no textures or embedded meshes, and is otherwise the same
        message = Fields(markers=[with_noetic_header(marker) for marker in array.markers])
    else:
        message = with_noetic_header(array)
        message.detections = [_noetic_detection(detection, labels) for detection in array.detections]
    return bytes(NOETIC.serialize_ros1(message, kind))


def with_noetic_header(message: Any, seq: int = 0) -> Fields:
    header = Fields(seq=seq, stamp=message.header.stamp, frame_id=message.header.frame_id)
    return Fields(**{**vars(message), "header": header})


def _noetic_detection(detection: Any, labels: Labels) -> Fields:
    """Noetic's detection has no id, so the object's goes in its own header's `seq`, which ROS leaves alone."""
    numeric = detection.id.isdecimal() and int(detection.id) < 2**32
    converted = with_noetic_header(detection, int(detection.id) if numeric else 0)
    converted.source_cloud = _NO_CLOUD
    converted.results = [
        Fields(id=labels.number(result.hypothesis.class_id), score=result.hypothesis.score, pose=result.pose)
        for result in detection.results
        if result.hypothesis.class_id != RESULT
    ]
    return converted
