"""From a pose of odometry to a step."""

import math

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.numerics.algebra import apply_back, dot, logarithm
from bpda_mapping.numerics.compiled import kernel


@kernel
def step(origin: Array, previous: Array, pose: Array, turns: Array) -> tuple[Array, Array, Array, float, float]:
    """`pose` from the origin, then the rotation vector and translation since `previous`, and their lengths.

    The rotation is also added to the scatter matrix `turns`.
    """
    current, relative, shift = np.zeros((4, 4)), np.zeros((3, 3)), np.empty(3)
    current[3, 3] = 1.0
    for i in range(3):
        for k in range(3):
            current[i, 3] += origin[k, i] * (pose[k, 3] - origin[k, 3])
            for j in range(3):
                current[i, j] += origin[k, i] * pose[k, j]
    for i in range(3):
        shift[i] = current[i, 3] - previous[i, 3]
        for j in range(3):
            for k in range(3):
                relative[i, j] += previous[k, i] * current[k, j]
    turn = logarithm(relative)
    angle = math.sqrt(dot(turn, turn))
    for i in range(3):
        for j in range(3):
            turns[i, j] += turn[i] * turn[j] / max(angle, 1e-12)
    return current, turn, apply_back(previous, shift), angle, math.sqrt(dot(shift, shift))
