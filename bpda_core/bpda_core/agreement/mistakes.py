"""The usual mistakes in giving poses and detections, and what mends each."""

from __future__ import annotations

import math
from itertools import permutations, product
from typing import Callable, NamedTuple

import numpy as np

from bpda_core.geometry import BODY_FROM_OPTICAL, Array, from_tum, inverse, pose_from, rotation_matrix, to_tum

CHORD = 0.5  # metres before and after a pose, between which its heading is taken


class Reading(NamedTuple):
    """Another way to read the numbers of a pose."""

    cause: str
    mend: Callable[[Array], Array]


def _transposed(poses: Array) -> Array:
    return pose_from(poses[:, :3, 3], poses[:, :3, :3].transpose(0, 2, 1))


def _reordered(order: list[int]) -> Callable[[Array], Array]:
    return lambda poses: from_tum(to_tum(poses)[:, [0, 1, 2, *order]])


def _placed(axes: list[list[int]]) -> Callable[[Array], Array]:
    return lambda poses: pose_from(poses[:, :3, 3], np.array(axes, float) @ poses[:, :3, :3])


def _headed(poses: Array) -> Array:
    """Turned about z to where each is going, if they all have one rotation."""
    if np.ptp(poses[:, :3, :3], axis=0).max() > 1e-6:
        return poses
    places = poses[:, :3, 3]
    travel = np.append(0.0, np.linalg.norm(np.diff(places, axis=0), axis=1).cumsum())
    behind, ahead = (np.searchsorted(travel, travel + way).clip(max=len(travel) - 1) for way in (-CHORD, CHORD))
    chords = places[ahead] - places[np.maximum(behind - 1, 0)]
    headings = rotation_matrix(np.outer(np.arctan2(chords[:, 1], chords[:, 0]), [0, 0, 1]))
    return pose_from(places, headings @ poses[:, :3, :3])


_W_FIRST = _reordered([4, 5, 6, 3])
AS_GIVEN = Reading("", lambda poses: poses)
HEADED = Reading("the poses have no heading, as from GNSS alone, though the sensor turns with its way", _headed)
READINGS = (
    Reading("the poses are inverted: they take the world to the sensor", inverse),
    Reading("the poses' rotations are inverted, as in JPL's quaternions or a transposed matrix", _transposed),
    Reading("the poses' quaternions have w first, and were taken to have it last", _W_FIRST),
    Reading("the poses' quaternions have w last, and were taken to have it first", _reordered([6, 3, 4, 5])),
    Reading("the poses are inverted, and their quaternions have w first", lambda poses: inverse(_W_FIRST(poses))),
    Reading(
        "position and rotation mix north-east-down with east-north-up", _placed([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
    ),
    HEADED,
)

_OPTICAL = BODY_FROM_OPTICAL[:3, :3]
# The detections' axes in those of the poses, for the pairs that have a name.
MOUNTS = {
    "the detections are in optical axes, and the poses in a body's": _OPTICAL,
    "the detections are in body axes, and the poses in a camera's": _OPTICAL.T,
    "the poses' camera has y up and looks along -z, as in ARKit, OpenGL and Blender": np.diag([1.0, -1, -1]),
    "the detections are in optical axes, and the poses in forward-right-down ones": np.diag([1.0, -1, -1]) @ _OPTICAL,
    "y is mirrored: the poses or the detections are left-handed, as in Unity or depthai": np.diag([1.0, -1, 1]),
}
_SIGNED = [np.eye(3)[:, order] * signs for order in permutations(range(3)) for signs in product((1, -1), repeat=3)]
AXES = [axes for axes in _SIGNED[1:] if not any(np.array_equal(axes, named) for named in MOUNTS.values())]


class Mend(NamedTuple):
    """By default, nothing."""

    reading: Reading = AS_GIVEN
    mount: Array = np.eye(3)  # the detections' axes in the poses'; it may be a reflection
    scale: float = 1.0  # by which the poses' positions must be multiplied to fit the detections
    offset: float = 0.0  # seconds to add to the detections' stamps
    fixed: bool = False  # whether the detections are in the odometry frame

    @property
    def kind(self) -> str:
        """Mends of one kind that fit alike also give about the same map."""
        return "stamps" if self.offset else "detections" if self.fixed else "poses"

    @property
    def turned(self) -> bool:
        return not np.array_equal(self.mount, np.eye(3))

    @property
    def mirrored(self) -> bool:
        return bool(np.linalg.det(self.mount) < 0)

    @property
    def cause(self) -> str:
        causes = [self.reading.cause, self._mount_cause() * self.turned]
        if self.scale != 1:
            causes.append(f"the detections show {self.scale:.3g} times the motion that the poses do")
        if self.offset:
            causes.append(f"the detections are stamped {abs(self.offset):g} s {'late' if self.offset < 0 else 'early'}")
        causes.append("the detections are in the odometry's frame, and not in the sensor's" * self.fixed)
        return ", and ".join(filter(None, causes))

    def _mount_cause(self) -> str:
        for cause, mount in MOUNTS.items():
            if np.array_equal(mount, self.mount):
                return cause
        if self.mirrored:
            return "the poses or the detections are in left-handed axes"
        degrees = math.degrees(math.acos(np.clip((np.trace(self.mount) - 1) / 2, -1, 1)))
        return f"the sensor is turned by {degrees:.0f}° against the poses"
