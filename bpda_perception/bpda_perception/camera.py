"""A camera's calibration, as ROS states it."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple, Sequence

import cv2
import numpy as np
import yaml

from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.text import read_text

MAX_BYTES = 100_000
MAX_SIDE = 16_384  # pixels
LARGEST = 1e7  # of any value in a calibration
COEFFICIENTS = {"plumb_bob": (4, 5, 8, 12, 14), "rational_polynomial": (5, 8, 12, 14), "equidistant": (4,)}
# A calibration file's keys, and those of a CameraInfo that was echoed into one.
KEYS = {
    "width": ("image_width", "width"),
    "height": ("image_height", "height"),
    "k": ("camera_matrix", "k"),
    "d": ("distortion_coefficients", "d"),
    "p": ("projection_matrix", "p"),
}


class Camera(NamedTuple):
    source: str  # the file or topic, for messages
    size: tuple[int, int]  # width, height
    matrix: Array  # K, of the raw image
    distortion: Array  # empty if there is none
    fisheye: bool
    projection: Array  # P, of the rectified image

    def rectified(self) -> Camera:
        return self._replace(matrix=self.projection[:, :3], distortion=np.zeros(0), fisheye=False)

    def rays(self, points: Array) -> Array:
        """x/z and y/z for image coordinates, in which the first pixel spans 0 to 1."""
        pixels = points - 0.5
        if not len(self.distortion):
            return (pixels - self.matrix[:2, 2]) / self.matrix.diagonal()[:2]
        undistort = cv2.fisheye.undistortPoints if self.fisheye else cv2.undistortPoints
        return undistort(pixels.reshape(-1, 1, 2), self.matrix, self.distortion).reshape(points.shape)

    def pixels(self, points: Array) -> Array:
        """The image coordinates of some points before the camera."""
        still = np.zeros(3)
        project = cv2.fisheye.projectPoints if self.fisheye else cv2.projectPoints
        return project(points.reshape(-1, 1, 3), still, still, self.matrix, self.distortion)[0].reshape(-1, 2) + 0.5

    def edges(self, corners: Array) -> Array:
        """x/z or y/z at the middle of each side of some boxes."""
        middles = (corners[:, :2] + corners[:, 2:]) / 2
        points = np.repeat(middles[:, None], 4, axis=1)
        points[:, range(4), (0, 1, 0, 1)] = corners
        return self.rays(points)[:, range(4), (0, 1, 0, 1)]

    def check(self, image: Array, name: str) -> None:
        if image.shape[1::-1] != self.size:
            sizes = (*image.shape[1::-1], self.source, *self.size)
            raise InputError("{} is {}x{}, but {} is the calibration of {}x{}".format(name, *sizes))


def camera(source: str, size: tuple[int, int], k: Any, d: Any, p: Any, model: str = "") -> Camera:
    """From the fields of a CameraInfo. Either of `k` and `p` stands in for the other."""
    matrix, projection = _matrix(source, "camera_matrix", k, 9), _matrix(source, "projection_matrix", p, 12)
    if not matrix[0, 0] and not projection[0, 0]:
        raise InputError(f"{source}: the camera is not calibrated: it has no camera_matrix, or its focal length is 0")
    if not projection[0, 0]:
        projection = np.hstack([matrix, np.zeros((3, 1))])
    matrix = matrix if matrix[0, 0] else projection[:, :3].copy()
    if not all(0 < side <= MAX_SIDE for side in size):
        raise InputError(f"{source}: the image size is {size[0]}x{size[1]}, expected 1 to {MAX_SIDE} pixels a side")
    for found in (matrix, projection):
        if min(found[0, 0], found[1, 1]) < max(size) / 50 or found[2, :2].any() or np.abs(found).max() > LARGEST:
            raise InputError(f"{source}: its matrix is {found.tolist()}, expected rows fx 0 cx, 0 fy cy in pixels")
    distortion, model = _numbers(source, "distortion_coefficients", d), model.replace("fisheye", "equidistant")
    if np.abs(distortion).max(initial=0) > LARGEST:
        raise InputError(f"{source}: its distortion is {distortion.tolist()[:14]}, expected a lens's coefficients")
    fisheye = model == "equidistant"
    if not distortion.any() and not fisheye:
        distortion = np.zeros(0)
    elif len(distortion) not in COEFFICIENTS.get(model or "plumb_bob", ()):
        found_model = f"{model or 'plumb_bob'} with {len(distortion)} coefficients"
        raise InputError(f"{source}: the distortion is {found_model}, expected one of {', '.join(COEFFICIENTS)}")
    return Camera(source, size, matrix, distortion, fisheye, projection)


def read_camera(path: Path) -> Camera:
    if not path.exists():
        raise InputError(f"{path}: no such file; the camera's calibration is needed, as a ROS camera_info file")
    text = re.sub(r"\A%YAML.*", "", read_text(path, MAX_BYTES)).expandtabs(2)  # OpenCV's first line is not YAML
    try:
        given = next(yaml.load_all(text, yaml.BaseLoader), None)
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(f"{path} line {mark.line + 1 if mark else 1}: not YAML") from None
    given = {key.lower(): value for key, value in given.items()} if isinstance(given, dict) else {}
    fields: dict[str, Any] = {
        name: next((given[key] for key in keys if key in given), []) for name, keys in KEYS.items()
    }
    sides = [_numbers(str(path), KEYS[name][0], fields[name]) for name in ("width", "height")]
    if any(len(side) != 1 for side in sides):
        raise InputError(f"{path}: no image_width or image_height; expected a ROS camera_info file")
    model = given.get("distortion_model", "")
    size = int(sides[0][0]), int(sides[1][0])
    return camera(str(path), size, fields["k"], fields["d"], fields["p"], model if isinstance(model, str) else "?")


def _numbers(source: str, name: str, value: Any) -> Array:
    value = value.get("data", []) if isinstance(value, dict) else value
    rows: Sequence[Any] = [value] if isinstance(value, str) else value
    try:  # one level at a time, since YAML's aliases can nest without end
        numbers = np.array([float(cell) for row in rows[:99] for cell in (row if isinstance(row, list) else [row])])
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise InputError(f"{source}: {name} holds something that is not a number")
    return numbers


def _matrix(source: str, name: str, value: Any, count: int) -> Array:
    numbers = _numbers(source, name, value)
    if len(numbers) not in (0, count):
        raise InputError(f"{source}: {name} has {len(numbers)} numbers, expected {count}")
    return (numbers if len(numbers) else np.zeros(count)).reshape(3, -1)
