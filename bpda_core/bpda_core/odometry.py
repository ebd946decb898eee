"""The odometry model over many steps at once. Mapping's filter compiles the same model for one step."""

from __future__ import annotations

import numpy as np

from bpda_core.geometry import Array, inverse, pose_from, rotation_matrix, rotation_vector
from bpda_core.settings import CURVATURE, SKEW, TURN_SCALE, Noise

TURN_ARM = 0.3  # metres of travel that a radian of turning on the spot counts as
IDLE_PACE = 0.001  # metres of travel that a second counts as, so that noise is never zero
NEAR_FIELD = 0.3  # share of the reach: a detection's error grows with the hypotenuse of this and its range
POOR_ODOMETRY = 0.05  # rad of heading error within a visit, which is more than a detector's bias would explain
RATE_MEMORY = 0.1  # seconds over which velocity is averaged, since a very short step gives a wild one


def calibrated_steps(poses: Array, calibration: Array, up: Array) -> Array:
    """The steps between successive odometry poses, with their systematic errors corrected."""
    steps = inverse(poses[:-1]) @ poses[1:]
    shift = steps[:, :3, 3]
    turn = rotation_vector(steps) * (1 + calibration[TURN_SCALE])
    turn += np.linalg.norm(shift, axis=1)[:, None] * calibration[CURVATURE : CURVATURE + 3]
    return pose_from(shift + calibration[SKEW] * np.cross(up, shift), rotation_matrix(turn))


def step_covariances(steps: Array, elapsed: Array, noise: Noise, up: Array, climb: float | None = None) -> Array:
    """The 6x6 covariance of each step in the frame where it ends, rotation first.

    `climb` is the noise of position along `up`, if that differs from the rest.
    """
    turn = rotation_vector(steps)
    angle = np.linalg.norm(turn, axis=1)[:, None, None]
    travel = (np.linalg.norm(steps[:, :3, 3], axis=1) + IDLE_PACE * elapsed)[:, None, None]
    covariances = np.zeros((len(steps), 6, 6))
    covariances[:, :3, :3] = noise.tilt**2 * (travel + TURN_ARM * angle) * (np.eye(3) - np.outer(up, up))
    covariances[:, :3, :3] += noise.heading**2 * travel * np.outer(up, up)
    covariances[:, :3, :3] += noise.turn**2 * turn[:, :, None] * turn[:, None, :] / np.maximum(angle, 1e-12)
    excess = (climb or noise.translation) ** 2 - noise.translation**2
    covariances[:, 3:, 3:] = (travel + TURN_ARM * angle) * (
        noise.translation**2 * np.eye(3) + excess * np.outer(up, up)
    )
    return covariances


def chain(steps: Array) -> Array:
    """The poses that successive steps lead to, starting with the identity."""
    poses = np.concatenate([np.eye(4)[None], steps])
    stride = 1
    while stride < len(poses):  # a parallel prefix product: log n array operations
        poses[stride:] = poses[:-stride] @ poses[stride:]
        stride *= 2
    return poses
