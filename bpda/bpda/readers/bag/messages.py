"""From a record to its message. One of ROS 1 is converted first, so that all have Humble's fields."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rosbags.serde import SerdeError

from bpda.readers.bag.records import ZSTD, Record, Unreadable, unpack
from bpda_core.definitions import HUMBLE
from bpda_core.errors import InputError
from bpda_core.incoming import SECOND, frame_name
from bpda_core.noetic import to_ros2

ODOMETRY, TF, INFO = "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage", "sensor_msgs/msg/CameraInfo"
POSES = tuple(f"geometry_msgs/msg/{name}Stamped" for name in ("Pose", "PoseWithCovariance", "Transform"))
DETECTIONS, BOXES = "vision_msgs/msg/Detection3DArray", "vision_msgs/msg/Detection2DArray"
IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
TRACKING = "isaac_ros_visual_slam_interfaces/msg/VisualSlamStatus"


def as_ros2(record: Record) -> Record:
    with _faults(record):
        if record.topic.ros1:
            return Record(record.topic._replace(ros1=False), to_ros2(record.data, record.topic.kind))
        return record._replace(data=unpack(record.data, "zstd")) if record.data.startswith(ZSTD) else record


def decode(record: Record) -> Any:
    with _faults(record):
        return HUMBLE.deserialize_cdr(as_ros2(record).data, record.topic.kind)


def header(record: Record) -> tuple[float, str, int]:
    """The stamp in seconds, the frame, and the byte after them, without decoding the rest."""
    with _faults(record):
        data = record.data if record.topic.ros1 else as_ros2(record).data
        layout = "<4xIII" if record.topic.ros1 else "<4xiII" if data[1] else ">4xiII"
        seconds, rest, length = struct.unpack_from(layout, data)
        frame = data[16 : 16 + min(length, 300)].decode().rstrip("\0")
        return (seconds * SECOND + rest) / SECOND, frame_name(frame), data[16 + length]


@contextmanager
def _faults(record: Record) -> Iterator[None]:
    try:
        yield
    except (SerdeError, Unreadable, AssertionError, IndexError, ValueError, struct.error):
        release = "Noetic" if record.topic.ros1 else "Humble"
        raise InputError(f"it is damaged, or not {release}'s {record.topic.kind}") from None
