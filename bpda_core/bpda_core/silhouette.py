"""What one image shows: of each object its box and its surface, and of the whole scene how far the camera could see."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array

SURFACE, SIGHT = 12, 32  # cells along each side of a box, and of the image
RESULT = "bpda/silhouette"  # the class of the entry of a Detection3D's `results` that holds one
SIGHTS = "sights"  # their topic, beneath that of the detections
WIDEST, FARTHEST = 1e3, 1e4  # of x/z or y/z; metres
_OUTWARDS = np.array([[-1.0, 0, 0], [0, -1, 0], [1, 0, 0], [0, 1, 0]])


class Silhouette(NamedTuple):
    """Of one object, in the camera's optical frame."""

    edges: Array  # x/z of the left side, y/z of the top, x/z of the right side, y/z of the bottom
    cut: Array  # whether the image's border cuts each of those
    surface: Array = np.zeros((0, 0), np.float16)  # z in each cell of the box that is on the object, and else 0
    sigma: float = 0.0  # of the surface's depth, in metres
    support: Array = np.zeros(3)  # the plane that it stands on: support · x = 1. Zeros if none was seen.
    sensor_from_camera: Array = np.eye(4)

    @property
    def normals(self) -> Array:
        """Of the four planes through the camera that touch the object. They point away from it."""
        normals = _OUTWARDS.copy()
        normals[:, 2] = self.edges * [1, 1, -1, -1]
        return normals / np.hypot(1, self.edges)[:, None]

    @property
    def ray(self) -> Array:
        """Through the middle of the box, to z = 1."""
        return np.append((self.edges[:2] + self.edges[2:]) / 2, 1.0)

    def packed(self) -> Array:
        """As 36 numbers, without the surface."""
        values = np.concatenate([self.edges, self.cut, [self.sigma], self.support])
        return np.pad(values, (0, 36 - len(values)))


class Sight(NamedTuple):
    """A coarse depth image. What lies behind it was hidden, and what lies before it was empty."""

    edges: Array  # of the image, as a silhouette's
    depths: Array  # z in each cell; 0 where it is not known
    sensor_from_camera: Array = np.eye(4)


def unpacked(values: Array) -> Silhouette:
    if not (np.abs(values).max() < FARTHEST and are_sides(values[:4])):
        raise InputError(f"its result {RESULT} does not hold the sides of a box")
    return Silhouette(values[:4].copy(), values[4:8] > 0, sigma=abs(values[8]), support=values[9:12].copy())


def are_sides(edges: Array) -> bool:
    return bool(np.abs(edges).max() < WIDEST and (edges[2:] > edges[:2]).all())
