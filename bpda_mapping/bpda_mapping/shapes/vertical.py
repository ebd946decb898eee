"""Which way is up in the map."""

import math

import numpy as np

from bpda_core.geometry import Array

SURE = 0.04  # rad within which a vertical that the data show is taken to be the frame's z axis
UNTURNED = 0.6  # rad more, for one that is known only by a sensor that has not turned yet
LEVEL = 0.1  # rad between two supports that are both level
FEWEST = 10  # supports
_Z = np.array([0.0, 0.0, 1.0])


def vertical(rotations: Array, sensor_up: Array, turned: float, supports: Array) -> Array:
    """The normal of the planes that things stand on, or else the axis that the sensor has `turned` about, in radians.

    `rotations` are some of the sensor's. ROS's frames have z up, so that is preferred where it fits.
    """
    if len(supports) >= FEWEST:
        normals = -supports / np.linalg.norm(supports, axis=1, keepdims=True)
        alike = normals @ normals.T > math.cos(LEVEL)
        up, slack = normals[alike[alike.sum(1).argmax()]].sum(0), SURE
    else:  # the data give the axis but not its sign; body frames have z up, and optical frames y down
        up = (rotations @ sensor_up).sum(0) * math.copysign(1, sensor_up[2] - sensor_up[1])
        slack = SURE + UNTURNED / (1 + turned)
    length = float(np.linalg.norm(up))
    return math.copysign(1, up[2]) * _Z if abs(up[2]) >= length * math.cos(slack) else up / length
