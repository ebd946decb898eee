"""Lays one frame's coarse depth on another's, point to plane."""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, pose_from
from bpda_core.silhouette import SIGHT, Sight
from bpda_mapping.numerics.algebra import exponential
from bpda_mapping.numerics.compiled import kernel
from bpda_mapping.numerics.vectors import apply, block, cross, dot, plus, read

NOISE, NOISE_GROWTH = 0.004, 0.003  # of a depth: metres, and more for each square metre of it
CURVED = 0.5  # share of a surface's bend within a cell that counts as noise
SHARED = 8.0  # cells that count as one measurement, since they err alike
ROUNDS, FIRST_SLACK, NARROWING = 10, 0.08, 0.6  # metres by which points may be off at first, and the factor each round
OUTLIER = 2.0  # standard deviations at which a point's weight has fallen to a quarter
UNCHANGED = 0.004  # metres
SCALE = 0.02  # by which depths may differ from frame to frame, as those of a network do
_CENTRES = (np.arange(SIGHT) + 0.5) / SIGHT


class Relief(NamedTuple):
    """For each cell of a sight, in the camera's frame. NaN where it is not known."""

    edges: Array
    points: Array
    normals: Array
    variances: Array  # along the normal


class Alignment(NamedTuple):
    correction: Array  # a rotation vector and a translation, to apply after the guess
    chance: Array  # the variances of those, if the guess was right


def relief_of(sight: Sight) -> Relief:
    left, top, right, bottom = sight.edges
    depths = np.where(sight.depths > 0, sight.depths, np.nan).astype(float)
    across, down = left + _CENTRES * (right - left), top + _CENTRES * (bottom - top)
    points = np.dstack([across * depths, down[:, None] * depths, depths])
    normals = np.full(points.shape, np.nan)
    normals[1:-1, 1:-1] = np.cross(points[1:-1, 2:] - points[1:-1, :-2], points[2:, 1:-1] - points[:-2, 1:-1])
    normals /= np.linalg.norm(normals, axis=2, keepdims=True)
    nearness = 1 / depths  # which is linear in the image, on a plane
    bends = np.full(depths.shape, np.nan)
    bends[1:-1, 1:-1] = np.hypot(np.diff(nearness[1:-1], 2, axis=1), np.diff(nearness[:, 1:-1], 2, axis=0))
    variances = (NOISE + NOISE_GROWTH * depths**2) ** 2 + (CURVED * bends * depths**2) ** 2
    return Relief(np.array(sight.edges, float), points, normals, variances)


def align(earlier: Relief, later: Relief, guess: Array, sigmas: Array) -> Alignment:
    """`guess` is earlier_from_later. It has these `sigmas`, and stands wherever the surfaces say nothing."""
    # What has not changed may move with the camera: the robot's own body, a load, or an image that is stuck.
    points = later.points[np.abs(later.points - earlier.points)[..., 2] > UNCHANGED]
    prior = np.diag(np.append(sigmas, SCALE) ** -2.0)
    unknowns = np.zeros(7)  # the correction, and the share by which the later depths are short
    for turn in range(ROUNDS):
        pose = guess @ motion_of(unknowns[:6])
        system = _normal_equations(earlier, points * (1 + unknowns[6]), pose, FIRST_SLACK * NARROWING**turn) / SHARED
        covariance = np.linalg.inv(system[:7, :7] + prior)
        unknowns -= covariance @ (system[:7, 7] + prior @ unknowns)
    return Alignment(unknowns[:6], (covariance @ system[:7, :7] @ covariance).diagonal()[:6])


def motion_of(correction: Array) -> Array:
    return pose_from(correction[3:], exponential(correction[:3])[0])


@kernel
def _normal_equations(earlier: Relief, points: Array, pose: Array, slack: float) -> Array:
    """JᵀWJ, with the residual as the last column of J. `pose` takes the points to the earlier frame."""
    system, slopes = np.zeros((8, 8)), np.empty(8)
    left, top, right, bottom = earlier.edges
    rotation, back = block(pose, 0, 0), block(pose.T, 0, 0)
    for point in points:
        x, y, z = moved = plus(apply(rotation, read(point, 0)), 1.0, (pose[0, 3], pose[1, 3], pose[2, 3]))
        column, row = SIGHT * (x / z - left) / (right - left), SIGHT * (y / z - top) / (bottom - top)
        if not (z > 0 and 0 <= column < SIGHT and 0 <= row < SIGHT):
            continue
        cell = int(row), int(column)
        weight = 1 / (earlier.variances[cell] + slack**2)
        if math.isnan(weight):
            continue
        normal = read(earlier.normals[cell], 0)
        slopes[7] = dot(normal, plus(moved, -1.0, read(earlier.points[cell], 0)))
        slopes[3], slopes[4], slopes[5] = apply(back, normal)
        slopes[0], slopes[1], slopes[2] = cross(read(point, 0), read(slopes, 3))
        slopes[6] = dot(read(point, 0), read(slopes, 3))
        weight /= (1 + weight * (slopes[7] / OUTLIER) ** 2) ** 2
        for a in range(8):
            for b in range(8):
                system[a, b] += weight * slopes[a] * slopes[b]
    return system
