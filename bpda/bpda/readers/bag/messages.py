"""From a record to its message. One of ROS 1 is converted first, so that all have Humble's fields."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bpda.readers.bag.records import ZSTD, Record, Unreadable, unpack
from bpda_core.definitions import HUMBLE
from bpda_core.definitions import SIGHT as SIGHT
from bpda_core.detectors import BOXES as BOXES
from bpda_core.detectors import DETECTIONS as DETECTIONS
from bpda_core.errors import InputError
from bpda_core.incoming import SECOND, frame_name
from bpda_core.noetic import humble_detections, to_ros2

ODOMETRY, TF, INFO = "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage", "sensor_msgs/msg/CameraInfo"
POSES = tuple(f"geometry_msgs/msg/{name}Stamped" for name in ("Pose", "PoseWithCovariance", "Transform"))
IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
TRACKING = "isaac_ros_visual_slam_interfaces/msg/VisualSlamStatus"
SLIM = 20_000  # bytes
MAX_DEFINITION = 50_000  # bytes
_UNFIT = SerdeError, Unreadable, AssertionError, IndexError, ValueError, struct.error


def decode(record: Record) -> Any:
    kind = record.topic.kind
    with _faults(record):
        try:
            return HUMBLE.deserialize_cdr(to_ros2(record.data, kind) if record.topic.ros1 else plain(record), kind)
        except _UNFIT:
            if kind not in (DETECTIONS, BOXES) or not record.definition:
                raise
        return HUMBLE.deserialize_cdr(_by_its_definition(record), kind)


def slimmed(record: Record) -> Record:
    """Detections to be kept: Noetic's may each hold an image or a point cloud."""
    if len(record.data) < SLIM:
        return record
    data = bytes(HUMBLE.serialize_cdr(decode(record), record.topic.kind))
    return Record(record.topic._replace(ros1=False), data)


def header(record: Record) -> tuple[float, str, int]:
    """The stamp in seconds, the frame, and the byte after them, without decoding the rest."""
    with _faults(record):
        data = record.data if record.topic.ros1 else plain(record)
        layout = "<4xIII" if record.topic.ros1 else "<4xiII" if data[1] else ">4xiII"
        seconds, rest, length = struct.unpack_from(layout, data)
        frame = data[16 : 16 + min(length, 300)].decode().rstrip("\0")
        return (seconds * SECOND + rest) / SECOND, frame_name(frame), data[16 + length]


def plain(record: Record) -> bytes:
    """ROS 2 may compress each message."""
    return unpack(record.data, "zstd") if record.data.startswith(ZSTD) else record.data


def _by_its_definition(record: Record) -> bytes:
    """vision_msgs has changed from release to release."""
    topic, store = record.topic, store_of(record)
    try:
        array = (store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr)(plain(record), topic.kind)
        return humble_detections(array, topic.kind)
    except Exception:  # the definition may be anything, and so may what rosbags makes of it
        raise Unreadable from None


def store_of(record: Record) -> Any:
    """The types that its definition gives."""
    return _store(record.definition[:MAX_DEFINITION], record.topic.kind)


@lru_cache(maxsize=8)
def _store(definition: bytes, kind: str) -> Any:
    store = get_typestore(Stores.EMPTY)
    with suppress(Exception):
        store.register(get_types_from_msg(definition.decode(), kind))
    return store


@contextmanager
def _faults(record: Record) -> Iterator[None]:
    try:
        yield
    except _UNFIT:
        release = "Noetic" if record.topic.ros1 else "Humble"
        raise InputError(f"it is damaged, or not {release}'s {record.topic.kind}") from None
