"""Rigid transforms as 4x4 matrices. Functions take one or a stack, and names carry frames: `map_from_sensor`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

Array = NDArray[Any]


def pose_from(position: ArrayLike, rotation: ArrayLike) -> Array:
    """Join positions and rotation matrices."""
    pose = np.zeros((*np.shape(position)[:-1], 4, 4))
    pose[..., :3, :3], pose[..., :3, 3], pose[..., 3, 3] = rotation, position, 1.0
    return pose


BODY_FROM_OPTICAL = pose_from([0, 0, 0], [[0, 0, 1], [-1, 0, 0], [0, -1, 0]])


def from_tum(rows: Array) -> Array:
    """Poses from `x y z qx qy qz qw`."""
    if rows.ndim > 1:
        return pose_from(rows[..., :3], Rotation.from_quat(rows[..., 3:]).as_matrix())
    a, b, c, x, y, z, w = rows.tolist()  # for one pose, SciPy takes twenty times as long
    s = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w), a],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w), b],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y), c],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


def to_tum(poses: Array) -> Array:
    """Poses as `x y z qx qy qz qw`."""
    return np.concatenate([poses[..., :3, 3], Rotation.from_matrix(poses[..., :3, :3]).as_quat()], axis=-1)


def inverse(pose: Array) -> Array:
    if pose.ndim == 2:  # for one pose, NumPy takes three times as long
        (a, b, c, x), (d, e, f, y), (g, h, i, z) = pose[:3].tolist()
        return np.array(
            [
                [a, d, g, -a * x - d * y - g * z],
                [b, e, h, -b * x - e * y - h * z],
                [c, f, i, -c * x - f * y - i * z],
                [0.0, 0.0, 0.0, 1.0],
            ]
        )
    back = np.swapaxes(pose[..., :3, :3], -1, -2)
    return pose_from(-(back @ pose[..., :3, 3:])[..., 0], back)


def transform(pose: Array, points: Array) -> Array:
    return (pose[..., :3, :3] @ points[..., None])[..., 0] + pose[..., :3, 3]


def rotation_vector(pose: Array) -> Array:
    return Rotation.from_matrix(pose[..., :3, :3]).as_rotvec()


def rotation_matrix(vector: Array) -> Array:
    return Rotation.from_rotvec(vector).as_matrix()


def skew(vector: Array) -> Array:
    """The matrix of the cross product with `vector`."""
    matrix = np.zeros((*vector.shape, 3))
    matrix[..., 2, 1], matrix[..., 0, 2], matrix[..., 1, 0] = vector[..., 0], vector[..., 1], vector[..., 2]
    return matrix - np.swapaxes(matrix, -1, -2)


def interpolate(start: Array, end: Array, share: Array) -> Array:
    """The poses `share` of the way from `start` to `end`."""
    share = share[..., None]
    turn = rotation_matrix(share * rotation_vector(inverse(start) @ end))
    return pose_from((1 - share) * start[..., :3, 3] + share * end[..., :3, 3], start[..., :3, :3] @ turn)


def around(times: Array, when: Array) -> tuple[Array, Array]:
    """The rows of the sorted `times` before and after each of `when`."""
    after = np.searchsorted(times, when).clip(0, len(times) - 1)
    return np.maximum(after - 1, 0), after


def poses_at(times: Array, poses: Array, when: Array) -> Array:
    """Interpolated between sorted rows; beyond them, the first or the last."""
    before, after = around(times, when)
    share = (when - times[before]) / np.maximum(times[after] - times[before], 1e-12)
    return interpolate(poses[before], poses[after], share.clip(0, 1))


def align(source: Array, target: Array) -> Array:
    """The least-squares rigid `target_from_source` of paired points (Kabsch)."""
    here, there = source.mean(-2), target.mean(-2)
    scatter = np.swapaxes(target - there[..., None, :], -1, -2) @ (source - here[..., None, :])
    # Points on a line leave the roll about it open; the small diagonal then chooses none.
    u, _, vt = np.linalg.svd(scatter + (1e-9 * np.abs(scatter).max((-2, -1), keepdims=True) + 1e-18) * np.eye(3))
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    rotation = u @ vt
    return pose_from(there - (rotation @ here[..., None])[..., 0], rotation)


def sideways(up: Array, forward: Array) -> Array:
    """The unit vector across both; zero if either is."""
    side = np.cross(up, forward)
    return side / max(float(np.linalg.norm(side)), 1e-12)
