"""Depth from a depth image."""

from __future__ import annotations

from typing import NamedTuple, Sequence

import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_perception.camera import Camera
from bpda_perception.grid import grid_lines, pick

NO_READING = 65535  # as well as zero
NEAREST, FARTHEST = 0.05, 300.0  # metres; a reading outside these is none
GROWTH = 0.004  # metres of error per square metre of depth, as of a Kinect or a RealSense
MOST_ERROR = 0.03  # share of the depth; a sensor that reaches much farther than those is a better one
SCALE_SIGMA = 0.01  # share of the depth, for the calibration's error


class Registration(NamedTuple):
    """From the colour image's coordinates to the depth image's, for x and y."""

    scale: Array
    shift: Array


def same_view(camera: Camera, depth: Array) -> Registration:
    """For a depth image that is aligned with the colour image, at any resolution."""
    scale = np.divide(depth.shape[::-1], camera.size)
    if abs(scale[0] / scale[1] - 1) > 0.02:
        raise InputError(
            "the depth image is {}x{} and the colour image {}x{}, so they are not aligned; align them, or give the "
            "depth camera's calibration".format(*depth.shape[::-1], *camera.size)
        )
    return Registration(scale, np.zeros(2))


def calibrated_view(camera: Camera, depth_camera: Camera) -> Registration:
    """For a depth camera with a lens of its own, close beside the colour camera."""
    scale = depth_camera.matrix.diagonal()[:2] / camera.matrix.diagonal()[:2]
    return Registration(scale, depth_camera.matrix[:2, 2] + 0.5 - scale * (camera.matrix[:2, 2] + 0.5))


def colour_camera(depth_camera: Camera, registration: Registration) -> Camera:
    """The inverse of `calibrated_view`, for images of one size."""
    matrix = depth_camera.matrix.copy()
    matrix[[0, 1], [0, 1]] /= registration.scale
    matrix[:2, 2] = (matrix[:2, 2] + 0.5 - registration.shift) / registration.scale - 0.5
    return depth_camera._replace(matrix=matrix, projection=np.column_stack([matrix, np.zeros(3)]))


def in_metres(values: Array, stored: np.dtype[np.generic], units: float) -> Array:
    """Floats are metres already; integers have `units` to the metre."""
    metres = values if stored.kind == "f" else np.where(values == NO_READING, 0, values) / np.float32(units)
    return np.where((metres > NEAREST) & (metres < FARTHEST), metres, np.nan)


def check_units(images: Sequence[Array], units: float, name: str) -> None:
    """Refuse depths that no camera measures, which come of the wrong unit."""
    values = np.concatenate([image[::8, ::8].ravel() for image in images])
    values = values[np.isfinite(values) & (values > 0) & (values != NO_READING)]
    floats = values.dtype.kind == "f"
    usual = float(np.median(values)) / (1 if floats else units) if len(values) else 1.0
    if not 2 * NEAREST < usual < FARTHEST / 2:
        advice = "floats must be metres" if floats else f"is the depth scale really {units:g} units to the metre?"
        raise InputError(f"{name}: the median depth is {usual:.3g} m; {advice}")


class DepthImage:
    def __init__(self, image: Array, units: float, registration: Registration) -> None:
        self._image, self._units, self._registration = image, units, registration

    def sample(self, corners: Array) -> Array:
        scale, shift = (np.tile(part, 2) for part in self._registration)
        return in_metres(pick(self._image, *grid_lines(corners * scale + shift)), self._image.dtype, self._units)

    def at(self, pixels: Array) -> Array:
        """z in metres at some pixels of the colour image."""
        xs, ys = (pixels * self._registration.scale + self._registration.shift).T[..., None]
        return in_metres(pick(self._image, xs, ys).ravel(), self._image.dtype, self._units)

    def sigma(self, depth: Array) -> Array:
        return depth * np.hypot(np.minimum(GROWTH * depth, MOST_ERROR), SCALE_SIGMA)
