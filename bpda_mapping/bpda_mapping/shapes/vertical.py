"""Which way is up in the map."""

import math

import numpy as np

from bpda_core.geometry import Array

SURE = 0.04  # rad within which a vertical that the data show is taken to be an axis of the frame
UNTURNED = 0.6  # rad more, for one that is known only by a sensor that has not turned yet
LEVEL = 0.1  # rad between two supports that are both level
FEWEST = 10  # supports
SAMPLES = 64  # of the poses and of the supports, that the vertical is taken from


def level_axes(up: Array) -> Array:
    """A rotation whose last column is `up`."""
    level = np.cross(np.eye(3)[1 if abs(up[1]) < 0.9 else 2], up)
    level /= np.linalg.norm(level)
    return np.column_stack([level, np.cross(up, level), up])


def vertical(rotations: Array, sensor_up: Array, turned: float, supports: Array) -> Array:
    """The normal of the planes that things stand on, or else the axis that the sensor has `turned` about, in radians.

    `rotations` are some of the sensor's. An axis of the frame is preferred where it fits: z, then y.
    """
    if len(supports) >= FEWEST:
        normals = -supports / np.linalg.norm(supports, axis=1, keepdims=True)
        alike = normals @ normals.T > math.cos(LEVEL)
        up, slack = normals[alike[alike.sum(1).argmax()]].sum(0), SURE
    else:  # the data give the axis but not its sign; body frames have z up, and optical frames y down
        up = (rotations @ sensor_up).sum(0) * math.copysign(1, sensor_up[2] - sensor_up[1])
        slack = SURE + UNTURNED / (1 + turned)
    length = float(np.linalg.norm(up))
    for axis in (2, 1):
        if abs(up[axis]) >= length * math.cos(slack):
            return math.copysign(1, up[axis]) * np.eye(3)[axis]
    return up / length
