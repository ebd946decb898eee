"""Our types as standard ROS messages. `bpda_core.incoming` reads them."""

from __future__ import annotations

import math
from collections import deque
from itertools import repeat
from typing import Any, Iterable

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Transform, Vector3
from std_msgs.msg import Header
from vision_msgs.msg import Detection3D, ObjectHypothesisWithPose

from bpda_core.detection import COVARIANCE, SCORE, SIZE, Detection, pack
from bpda_core.geometry import Array
from bpda_core.incoming import SECOND
from bpda_core.silhouette import RESULT


def to_stamp(stamp: int) -> Any:
    seconds, rest = divmod(min(max(stamp, 0), 2**31 * SECOND - 1), SECOND)
    return Time(sec=seconds, nanosec=rest)


def to_header(stamp: int, frame: str) -> Any:
    return Header(stamp=to_stamp(stamp), frame_id=frame)


def type_name(kind: Any) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def to_point(values: Iterable[float], kind: Any = Point) -> Any:
    x, y, z = map(float, values)
    return kind(x=x, y=y, z=z)


def to_quaternion(values: Iterable[float]) -> Any:
    x, y, z, w = map(float, values)
    return Quaternion(x=x, y=y, z=z, w=w)


def many(kind: Any, **columns: Iterable[Any]) -> list[Any]:
    """Messages from a column of values for each of their fields. The values are not checked, which takes far longer."""
    first = list(columns.pop(name := next(iter(columns))))
    messages = [*map(kind.__new__, repeat(kind, len(first)))]
    rest = {"check_fields": repeat(False)} if "_check_fields" in kind.__slots__ else {}  # later releases have it
    for field, values in {name: first, **columns, **rest}.items():
        deque(map(getattr(kind, f"_{field}").__set__, messages, values), 0)
    return messages


def vectors(kind: Any, rows: Array) -> list[Any]:
    """Points, vectors or quaternions."""
    return many(kind, **dict(zip("xyzw", rows.astype(float).T.tolist())))


def to_pose(pose: Array) -> Any:
    return Pose(position=to_point(pose[:3, 3]), orientation=_orientation(pose))


def to_transform(pose: Array) -> Any:
    return Transform(translation=to_point(pose[:3, 3], Vector3), rotation=_orientation(pose))


def to_values(pose: Array) -> tuple[float, ...]:
    """As `x y z qx qy qz qw`."""
    return (*pose[:3, 3].tolist(), *_quaternion(pose))


def _orientation(pose: Array) -> Any:
    return to_quaternion(_quaternion(pose))


def _quaternion(pose: Array) -> list[float]:
    """Each row is the quaternion times one of its parts; the longest is the most exact. SciPy takes far longer."""
    (a, b, c), (d, e, f), (g, h, i) = pose[:3, :3].tolist()
    rows = [
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    ]
    best = max(rows, key=lambda row: math.hypot(*row))
    return [part / math.hypot(*best) for part in best]


def to_detection(header: Any, detection: Detection) -> Any:
    """A Detection3D. Its results come best first, and the first carries the pose. A silhouette is the last."""
    (row,), (shares,) = pack([detection])
    message, ranked = Detection3D(header=header), sorted(shares.items(), key=lambda item: -item[1])
    message.bbox.center.position, message.bbox.size = to_point(row[:SCORE]), to_point(row[SIZE:COVARIANCE], Vector3)
    for name, share in ranked:
        result = ObjectHypothesisWithPose()
        result.hypothesis.class_id, result.hypothesis.score = name, float(share / ranked[0][1] * row[SCORE])
        message.results.append(result)
    message.results[0].pose.pose.position = message.bbox.center.position
    message.results[0].pose.covariance.reshape(6, 6)[:3, :3] = row[COVARIANCE:].reshape(3, 3)
    if detection._oriented:
        message.bbox.center.orientation = _orientation(detection._axes)
    if detection._silhouette:
        result = ObjectHypothesisWithPose()
        result.hypothesis.class_id, result.pose.covariance = RESULT, detection._silhouette.packed()
        result.pose.pose.position = message.bbox.center.position
        message.results.append(result)
    return message
