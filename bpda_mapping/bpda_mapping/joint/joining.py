"""Makes one Gaussian of two that knew nothing of each other. All of these take a whole memory, not a local part."""

import numpy as np

from bpda_core.breaks import motion_covariance
from bpda_core.geometry import Array, transform
from bpda_mapping.joint.gaussian import CALIBRATION, POINTS, POSITION, Gaussian, ids_of, points_of
from bpda_mapping.joint.memory import with_room
from bpda_mapping.joint.patches import rigid_motion

# The doubt that an island gets before its pairs are fused. It is wide, so that only they say where it lies.
REACHES, RADIANS = 10.0, 0.5


def carry(memory: Gaussian, motion: Array) -> None:
    """Move the pose and all points rigidly."""
    size = POINTS + 3 * memory.used[0]
    memory.pose[:], points_of(memory)[:] = motion @ memory.pose, transform(motion, points_of(memory))
    memory.mean[POSITION:CALIBRATION] = memory.pose[:3, 3]
    turn = np.kron(np.eye(size // 3), motion[:3, :3])
    turn[CALIBRATION:POINTS, CALIBRATION:POINTS] = np.eye(POINTS - CALIBRATION)  # that is in the sensor frame
    turned = turn @ memory.covariance[:size, :size] @ turn.T
    memory.covariance[:size, :size] = (turned + turned.T) / 2


def unmoor(memory: Gaussian, centre: Array, up: Array, reach: float) -> None:
    """Let the pose and all points turn about `centre`, and shift, as one body."""
    size = POINTS + 3 * memory.used[0]
    effect = np.zeros((size, 6))
    effect[:POSITION, :3], effect[POSITION:CALIBRATION] = np.eye(3), rigid_motion(memory.pose[None, :3, 3], centre, 1.0)
    effect[POINTS:] = rigid_motion(points_of(memory), centre, 1.0)
    added = effect @ motion_covariance(REACHES * reach, RADIANS, up) @ effect.T
    memory.covariance[:size, :size] += (added + added.T) / 2


def side_by_side(memory: Gaussian, other: Gaussian) -> Gaussian:
    """`memory` with the points of `other` too, uncorrelated."""
    memory, used, more = with_room(memory, other.used[0]), memory.used[0], other.used[0]
    start, end, theirs = POINTS + 3 * used, POINTS + 3 * (used + more), slice(POINTS, POINTS + 3 * more)
    memory.covariance[start:end, :start] = memory.covariance[:start, start:end] = 0.0
    memory.covariance[start:end, start:end], memory.mean[start:end] = (
        other.covariance[theirs, theirs],
        other.mean[theirs],
    )
    memory.ids[used : used + more], memory.used[0] = ids_of(other), used + more
    return memory
