"""What goes in: detections, and the frames that hold them."""

from __future__ import annotations

import copy
import math
import re
from typing import Iterable, Mapping, NamedTuple, Sequence, Sized

import numpy as np
from numpy.typing import ArrayLike

from bpda_core.covariance import Variance
from bpda_core.errors import InputError
from bpda_core.geometry import Array, from_tum, transform
from bpda_core.silhouette import Sight, Silhouette

# Columns of a detection packed as one row of numbers. A size or covariance that was not given is zero.
POSITION, SCORE, SIZE, COVARIANCE, ROW_LENGTH = 0, 3, 4, 7, 16
SIZE_SHARE = 0.15  # of an object's size: how far its apparent centre moves with the side that is seen

MAX_RANGE = 1e4  # metres; a detection farther off is in the wrong frame or unit
MAX_COORDINATE = 1e9  # metres; well beyond UTM and Earth-centred frames
MAX_DETECTIONS = 500  # in one frame
MAX_CLASSES = 32_768
MAX_SENSORS = 16  # that are told apart; any more count as the last
MAX_NAME = 256  # characters of a class name
UNIT_SLACK = 0.02  # how far a rounded rotation may be from a true one
_SENSOR_AXES = np.eye(3)
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")  # would end a name early in SQL and ROS, or cannot be encoded


class Detection:
    """One object seen in one frame.

    Args:
        position: its centre in the sensor frame, in metres.
        label: its class, or a score for each class.
        score: the detector's confidence, 0 to 1. By default the best class's score, or 1 for a plain label.
        size: its extent along the three axes of its box, in metres.
        covariance: of `position`, 3x3 in the sensor frame. It is added to the noise that the system has learnt.
        orientation: turns the box's axes into the sensor's, as `qx qy qz qw` or a 3x3 matrix. By default the same.
    """

    __slots__ = ("_axes", "_oriented", "_row", "_shares", "_silhouette")

    def __init__(
        self,
        position: ArrayLike,
        label: str | Mapping[str, float],
        score: float | None = None,
        size: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        orientation: ArrayLike | None = None,
    ) -> None:
        scores = _class_scores(label)
        total = sum(scores.values())
        self._shares = {name: value / total for name, value in scores.items() if value > 0}
        row = self._row = np.zeros(ROW_LENGTH)
        row[:SCORE] = numbers("position", position, (3,))
        if math.hypot(*row[:SCORE]) > MAX_RANGE:
            raise InputError(f"position is over {MAX_RANGE:.0f} m from the sensor, expected metres in the sensor frame")
        row[SCORE] = min(max(scores.values()), 1.0) if score is None else numbers("score", score, ())
        if not 0 <= row[SCORE] <= 1:
            raise InputError(f"score is {row[SCORE]:g}, expected 0 to 1")
        if size is not None:
            row[SIZE:COVARIANCE] = extent = numbers("size", size, (3,))
            if extent.min() < 0 or extent.max() > MAX_RANGE:
                raise InputError(f"size is {extent.tolist()}, expected metres from 0 to {MAX_RANGE:.0f}")
        if covariance is not None:
            row[COVARIANCE:] = _covariance(covariance).ravel()
        self._oriented, self._axes = (
            orientation is not None,
            _SENSOR_AXES if orientation is None else _axes(orientation),
        )
        self._silhouette: Silhouette | None = None

    @property
    def position(self) -> Array:
        return self._row[:SCORE].copy()

    @property
    def label(self) -> str:
        """The most likely class."""
        return max(self._shares, key=self._shares.__getitem__)

    @property
    def score(self) -> float:
        return float(self._row[SCORE])

    @property
    def _unranged(self) -> bool:
        """Whether it is from a single camera, and its position gives only its direction."""
        return self._silhouette is not None and not self._row[SIZE:COVARIANCE].any()

    @property
    def _has_surface(self) -> bool:
        return self._silhouette is not None and bool(self._silhouette.surface.size)

    def __repr__(self) -> str:
        return f"Detection({self.position.tolist()}, {self.label!r}, {self.score:g})"


class Source(NamedTuple):
    """One of a robot's sensors or detectors. The detections of all are given in one frame, the sensor frame."""

    name: str = ""
    origin: tuple[float, ...] = (0.0, 0.0, 0.0)  # where it looks from


class Frame(NamedTuple):
    """One instant: where odometry puts the sensor frame, and what one source saw."""

    time: float
    odom_from_sensor: Array
    detections: Sequence[Detection] = ()
    source: Source = Source()
    variance: Variance = Variance()
    sight: Sight | None = None

    def seen_from(self, motion: Array) -> Frame:
        """With what was seen in another sensor frame."""
        sight = self.sight and self.sight._replace(sensor_from_camera=motion @ self.sight.sensor_from_camera)
        return self._replace(detections=[moved(detection, motion) for detection in self.detections], sight=sight)

    def scaled(self, factor: float) -> Frame:
        """With what was seen in another unit of length."""
        sight = self.sight and self.sight._replace(depths=self.sight.depths * factor)
        return self._replace(detections=[scaled(detection, factor) for detection in self.detections], sight=sight)


def pack(detections: Sequence[Detection]) -> tuple[Array, list[dict[str, float]]]:
    """The detections as rows of numbers, and each one's share of every class."""
    return np.array([d._row for d in detections]).reshape(-1, ROW_LENGTH), [d._shares for d in detections]


def unpack(rows: Array, shares: Iterable[dict[str, float]]) -> list[Detection]:
    """The detections that `pack` was given, without their orientations and silhouettes."""
    detections = [Detection.__new__(Detection) for _ in rows]
    for detection, row, share in zip(detections, rows, shares):
        detection._row, detection._shares = row, share
        detection._axes, detection._oriented, detection._silhouette = _SENSOR_AXES, False, None
    return detections


def pictured(detection: Detection, silhouette: Silhouette | None) -> Detection:
    """Give a new detection the silhouette that it was made from."""
    detection._silhouette = silhouette
    return detection


def moved(detection: Detection, motion: Array) -> Detection:
    """The same in another frame."""
    other, rotation, seen = copy.copy(detection), motion[:3, :3], detection._silhouette
    row = other._row = detection._row.copy()
    row[:SCORE] = transform(motion, row[:SCORE])
    row[COVARIANCE:] = (rotation @ row[COVARIANCE:].reshape(3, 3) @ rotation.T).ravel()
    other._axes = rotation @ detection._axes * round(np.linalg.det(rotation))  # a box is its own mirror image
    return pictured(other, seen._replace(sensor_from_camera=motion @ seen.sensor_from_camera) if seen else None)


def scaled(detection: Detection, factor: float) -> Detection:
    """The same in another unit of length."""
    other, seen = copy.copy(detection), detection._silhouette
    other._row = detection._row * np.repeat(
        [factor, 1, factor, factor**2], np.diff([0, SCORE, SIZE, COVARIANCE, ROW_LENGTH])
    )
    if seen:
        seen = seen._replace(surface=seen.surface * factor, sigma=seen.sigma * factor, support=seen.support / factor)
    return pictured(other, seen)


def numbers(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """`value` as finite floats of the given shape."""
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape != shape or not np.isfinite(array).all():
        wanted = "x".join(map(str, shape)) + " finite numbers" if shape else "a finite number"
        raise InputError(f"{name} is {' '.join(repr(value).split())[:80]}, expected {wanted}")
    return array


def check_name(name: str) -> None:
    if len(name) > MAX_NAME:
        raise InputError(f"a class name has {len(name)} characters, expected at most {MAX_NAME}")
    if _NOT_TEXT.search(name):
        raise InputError(f"class is {name!a}, expected text without a NUL or a broken character")


def _class_scores(label: str | Mapping[str, float]) -> dict[str, float]:
    given = {label: 1.0} if isinstance(label, str) else label
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError(f"class is {repr(label)[:80]}, expected a name, or names with scores")
    if len(given) > MAX_CLASSES:
        raise InputError(f"scores for {len(given)} classes, expected at most {MAX_CLASSES}")
    for name in given:
        check_name(name)
    values = numbers("class scores", list(given.values()), (len(given),)).tolist()
    if not values or min(values) < 0 or not 0 < sum(values) < math.inf:
        raise InputError(f"class scores are {values[:10]}, expected none negative and one above zero")
    return dict(zip(given, values))


def _covariance(value: ArrayLike) -> Array:
    matrix = numbers("covariance", value, (3, 3))
    slack = 1e-6 * np.abs(matrix).max()
    if slack > 1e-6 * MAX_RANGE**2:
        raise InputError(f"covariance is up to {1e6 * slack:g}, expected square metres up to {MAX_RANGE**2:g}")
    if np.abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise InputError("covariance is not symmetric and positive semi-definite")
    return (matrix + matrix.T) / 2


def _axes(value: ArrayLike) -> Array:
    if isinstance(value, Sized) and len(value) == 3 and np.ndim(value[0]):
        matrix = numbers("orientation", value, (3, 3))
        if np.abs(matrix.T @ matrix - np.eye(3)).max() > UNIT_SLACK or np.linalg.det(matrix) < 0:
            raise InputError("orientation is not a rotation matrix")
        u, _, vt = np.linalg.svd(matrix)
        return u @ vt
    quaternion = numbers("orientation", value, (4,))
    if abs(math.hypot(*quaternion) - 1) > UNIT_SLACK:
        raise InputError(f"orientation's quaternion has length {math.hypot(*quaternion):.3g}, expected 1")
    return from_tum(np.append(np.zeros(3), quaternion))[:3, :3]


def checked_frame(time: float, odometry: ArrayLike, detections: Iterable[Detection]) -> Frame:
    """A frame from what a program passed in."""
    found = list(detections)
    if len(found) > MAX_DETECTIONS:
        raise InputError(f"{len(found)} detections in one frame, expected at most {MAX_DETECTIONS}")
    if not all(isinstance(detection, Detection) for detection in found):
        raise InputError("detections holds something that is not a bpda.Detection")
    return Frame(float(numbers("time", time, ())), checked_pose("odometry", odometry), found)


def checked_pose(name: str, given: ArrayLike) -> Array:
    """From a 4x4 matrix, or from `x y z qx qy qz qw`."""
    if isinstance(given, Sized) and len(given) == 7:
        row = numbers(name, given, (7,))
        if abs(np.linalg.norm(row[3:]) - 1) > UNIT_SLACK:
            raise InputError(f"{name}'s quaternion has length {np.linalg.norm(row[3:]):.3g}, expected 1")
        pose = from_tum(row)
    else:
        pose = numbers(name, given, (4, 4)).copy()
        rotation = pose[:3, :3]
        error = rotation.T @ rotation - np.eye(3)
        if np.abs(error).max() > UNIT_SLACK or np.linalg.det(rotation) < 0 or np.abs(pose[3, :3]).max() > 1e-9:
            raise InputError(f"{name} is not a rigid transform: a rotation, a last column of metres, a row 0 0 0 1")
        if np.abs(error).max() > 1e-12:
            u, _, vt = np.linalg.svd(rotation)
            pose[:3, :3] = u @ vt  # the nearest rotation
    if np.abs(pose[:3, 3]).max() > MAX_COORDINATE:
        raise InputError(f"{name} is over {MAX_COORDINATE:.0e} m from its origin, expected metres")
    return pose
