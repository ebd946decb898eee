"""Standard ROS messages to our types. Any object with a message's fields will do, so a bag needs no ROS."""

from __future__ import annotations

import math
from typing import Any, Callable, Sequence

import numpy as np

from bpda_core.detection import MAX_COORDINATE, SCORE, UNIT_SLACK, Detection, check_name, moved, pictured
from bpda_core.errors import InputError
from bpda_core.geometry import Array, transform
from bpda_core.silhouette import RESULT, unpacked

SECOND = 10**9
LATEST = 60 * SECOND  # by which detections may come after their stamp, and still be used
UNKNOWN = 1e3  # square metres; a variance as large as this is its publisher's way to say that it has none


def nanoseconds(stamp: Any) -> int:
    return stamp.sec * SECOND + stamp.nanosec


def frame_name(name: str) -> str:
    """Without ROS 1's leading slash, which tf2 refuses."""
    return name.strip().lstrip("/")


def from_pose(position: Any, orientation: Any) -> Array:
    """The matrix of a Pose's or a Transform's two parts."""
    values = position.x, position.y, position.z, orientation.x, orientation.y, orientation.z, orientation.w
    check_pose(values)
    return matrix_of(values)


def check_pose(values: Sequence[float]) -> None:
    """Of `x y z qx qy qz qw`."""
    x, y, z, *turn = values
    if not abs(math.hypot(*turn) - 1) <= UNIT_SLACK:
        raise InputError(f"its quaternion has length {math.hypot(*turn):.3g}, expected 1")
    if not math.hypot(x, y, z) <= MAX_COORDINATE:
        raise InputError(f"its position is {x:g} {y:g} {z:g}, expected finite metres")


def matrix_of(values: Sequence[float]) -> Array:
    """The quaternion may have any length."""
    x, y, z, w = values[3:]
    k = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - k * (y * y + z * z), k * (x * y - z * w), k * (x * z + y * w), values[0]],
            [k * (x * y + z * w), 1 - k * (x * x + z * z), k * (y * z - x * w), values[1]],
            [k * (x * z - y * w), k * (y * z + x * w), 1 - k * (x * x + y * y), values[2]],
            [0, 0, 0, 1],
        ]
    )


def class_scores(results: Any, name_of: Callable[[str], str] = str) -> dict[str, float]:
    """From a detection's `results`. Some detectors give no class, or no score."""
    scores: dict[str, float] = {}
    for result in results:
        check_name(result.hypothesis.class_id)
        name, score = name_of(result.hypothesis.class_id.strip()) or "object", result.hypothesis.score
        if not 0 <= score <= 1 + 1e-6:
            raise InputError(f"a score is {score:g}, expected 0 to 1")
        scores[name] = min(max(score, scores.get(name, 0.0)), 1.0)
    return scores if any(scores.values()) else {next(iter(scores), "object"): 1.0}


def from_detection(
    message: Any, sensor_from_frame: Array | None = None, name_of: Callable[[str], str] = str
) -> Detection:
    """Detectors put the position and the orientation in `bbox.center` or in the best result's pose."""
    results = [result for result in message.results if result.hypothesis.class_id != RESULT]
    best = max(results, key=lambda result: result.hypothesis.score, default=None)
    position, covariance = _vector(message.bbox.center.position), None
    turn = message.bbox.center.orientation
    if best is not None:
        position = position if any(position) else _vector(best.pose.pose.position)
        turn = turn if any(_vector(turn)) else best.pose.pose.orientation
        given = best.pose.covariance
        covariance = given.reshape(6, 6)[:3, :3] if 0 < given[0] < UNKNOWN else None  # −1 and 0 mean unknown too
    if not any(position):
        raise InputError("both bbox.center and results[0].pose are at 0 0 0, expected the object's position in one")
    size, quaternion = _vector(message.bbox.size), (*_vector(turn), turn.w)
    oriented = any(size) and any(quaternion[:3]) and abs(math.hypot(*quaternion) - 1) <= UNIT_SLACK
    shape = size if any(size) else None, covariance, quaternion if oriented else None
    placed = position if sensor_from_frame is None else transform(sensor_from_frame, np.array(position))
    detection = Detection(placed, class_scores(results, name_of), None, *shape)  # checks the range from the sensor
    for result in message.results if len(results) < len(message.results) else ():
        if result.hypothesis.class_id == RESULT:
            pictured(detection, unpacked(np.asarray(result.pose.covariance, float)))
    if sensor_from_frame is None:
        return detection
    detection._row[:SCORE] = position
    return moved(detection, sensor_from_frame)


def _vector(value: Any) -> Any:
    return value.x, value.y, value.z
