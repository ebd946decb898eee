"""Standard ROS messages to our types and back."""

from __future__ import annotations

import math
from typing import Any, Iterable

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Transform, Vector3
from std_msgs.msg import Header
from vision_msgs.msg import Detection3D, ObjectHypothesisWithPose

from bpda_core.detection import COVARIANCE, MAX_COORDINATE, SCORE, SIZE, UNIT_SLACK, Detection, pack
from bpda_core.errors import InputError
from bpda_core.geometry import Array

SECOND = 10**9
MAX_NAME = 256  # characters of a class name


def nanoseconds(stamp: Any) -> int:
    return stamp.sec * SECOND + stamp.nanosec


def to_header(stamp: int, frame: str) -> Any:
    seconds, rest = divmod(max(stamp, 0), SECOND)
    return Header(stamp=Time(sec=seconds, nanosec=rest), frame_id=frame)


def type_name(kind: Any) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def frame_name(name: str) -> str:
    """Without ROS 1's leading slash, which tf2 refuses."""
    return name.strip().lstrip("/")


def from_pose(position: Any, orientation: Any) -> Array:
    """The matrix of a Pose's or a Transform's two parts."""
    x, y, z, w = orientation.x, orientation.y, orientation.z, orientation.w
    length = math.hypot(x, y, z, w)
    if not abs(length - 1) <= UNIT_SLACK:
        raise InputError(f"its quaternion has length {length:.3g}, expected 1")
    if not math.hypot(position.x, position.y, position.z) <= MAX_COORDINATE:
        raise InputError(f"its position is {position.x:g} {position.y:g} {position.z:g}, expected finite metres")
    k = 2 / length**2
    return np.array(
        [
            [1 - k * (y * y + z * z), k * (x * y - z * w), k * (x * z + y * w), position.x],
            [k * (x * y + z * w), 1 - k * (x * x + z * z), k * (y * z - x * w), position.y],
            [k * (x * z - y * w), k * (y * z + x * w), 1 - k * (x * x + y * y), position.z],
            [0, 0, 0, 1],
        ]
    )


def to_point(values: Iterable[float], kind: Any = Point) -> Any:
    x, y, z = map(float, values)
    return kind(x=x, y=y, z=z)


def to_quaternion(values: Iterable[float]) -> Any:
    x, y, z, w = map(float, values)
    return Quaternion(x=x, y=y, z=z, w=w)


def to_pose(pose: Array) -> Any:
    return Pose(position=to_point(pose[:3, 3]), orientation=_orientation(pose))


def to_transform(pose: Array) -> Any:
    return Transform(translation=to_point(pose[:3, 3], Vector3), rotation=_orientation(pose))


def _orientation(pose: Array) -> Any:
    """Each row is the quaternion times one of its parts; the longest is the most exact. SciPy takes far longer."""
    (a, b, c), (d, e, f), (g, h, i) = pose[:3, :3].tolist()
    rows = [
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    ]
    best = max(rows, key=lambda row: math.hypot(*row))
    return to_quaternion(part / math.hypot(*best) for part in best)


def from_detection(message: Any, sensor_from_frame: Array | None = None) -> Detection:
    """Detectors put the position in `bbox.center` or in the best result's pose, and some give no score."""
    scores: dict[str, float] = {}
    for result in message.results:
        name, score = result.hypothesis.class_id.strip(), result.hypothesis.score
        if len(name) > MAX_NAME:
            raise InputError(f"a class_id has {len(name)} characters, expected at most {MAX_NAME}")
        if not 0 <= score <= 1 + 1e-6:
            raise InputError(f"a score is {score:g}, expected 0 to 1")
        scores[name or "object"] = max(score, scores.get(name or "object", 0.0))
    best = max(message.results, key=lambda result: result.hypothesis.score, default=None)
    position, covariance = _vector(message.bbox.center.position), None
    if best is not None:
        position = position if any(position) else _vector(best.pose.pose.position)
        given = best.pose.covariance
        covariance = given.reshape(6, 6)[:3, :3] if given[0] > 0 else None  # −1 and 0 both mean unknown
    if not any(position):
        raise InputError("both bbox.center and results[0].pose are at 0 0 0, expected the object's position in one")
    if sensor_from_frame is not None:
        rotation = sensor_from_frame[:3, :3]
        position = rotation @ position + sensor_from_frame[:3, 3]
        covariance = None if covariance is None else rotation @ covariance @ rotation.T
    label = scores if any(scores.values()) else next(iter(scores), "object")
    size = _vector(message.bbox.size)
    return Detection(position, label, None, size if any(size) else None, covariance)


def to_detection(header: Any, detection: Detection) -> Any:
    """A Detection3D. Its results come best first, and the first carries the pose."""
    (row,), (shares,) = pack([detection])
    message, ranked = Detection3D(header=header), sorted(shares.items(), key=lambda item: -item[1])
    message.bbox.center.position, message.bbox.size = to_point(row[:SCORE]), to_point(row[SIZE:COVARIANCE], Vector3)
    for name, share in ranked:
        result = ObjectHypothesisWithPose()
        result.hypothesis.class_id, result.hypothesis.score = name, float(share / ranked[0][1] * row[SCORE])
        message.results.append(result)
    message.results[0].pose.pose.position = message.bbox.center.position
    message.results[0].pose.covariance.reshape(6, 6)[:3, :3] = row[COVARIANCE:].reshape(3, 3)
    return message


def _vector(value: Any) -> Any:
    return value.x, value.y, value.z
