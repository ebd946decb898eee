"""What stands in for odometry where it breaks, in mapping's filter and in the graph alike."""

from __future__ import annotations

import numpy as np

from bpda_core.geometry import Array, interpolate, inverse
from bpda_core.messages import Break

TILT = 0.2  # share of the doubt about a turn that also holds for the other axes


def guessed_steps(gap: Break) -> Array:
    """The guess, spread evenly over the steps that it covers."""
    poses = interpolate(np.eye(4), gap.motion, np.linspace(0, 1, gap.last - gap.first + 2))
    return inverse(poses[:-1]) @ poses[1:]


def motion_covariance(metres: float, radians: float, up: Array) -> Array:
    """6x6, rotation first. If `up` is still unknown, and so zero, all axes are alike."""
    turning = np.outer(up, up) if up.any() else np.eye(3)
    covariance = metres**2 * np.eye(6)
    covariance[:3, :3] = radians**2 * (turning + TILT**2 * (np.eye(3) - turning))
    return covariance
