"""How the sensor sits on the body whose poses the odometry gives."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from bpda_core.detection import MAX_RANGE, UNIT_SLACK
from bpda_core.errors import InputError
from bpda_core.geometry import BODY_FROM_OPTICAL, Array, from_tum, pose_from

FORMS = "`x y z`, `x y z roll pitch yaw` or `x y z qx qy qz qw`, and then perhaps `optical`; or `optical` alone"


def parse_mount(text: str) -> Array:
    """Metres and radians, as in a URDF."""
    words = text.lower().replace(",", " ").split()
    optical = words[-1:] == ["optical"]
    try:
        values = [float(word) for word in words[: len(words) - optical]] or [0.0] * 3 * optical
    except ValueError:
        values = []
    if len(values) not in (3, 6, 7) or not all(abs(value) <= MAX_RANGE for value in values):
        raise InputError(f"--mount is {text[:80]!r}, expected {FORMS}")
    if len(values) == 7:
        if abs(math.hypot(*values[3:]) - 1) > UNIT_SLACK:
            raise InputError(f"--mount has a quaternion of length {math.hypot(*values[3:]):.3g}, expected 1")
        mount = from_tum(np.array(values))
    elif max(map(abs, angles := values[3:] or [0.0] * 3)) > 2 * math.pi + 0.01:
        raise InputError(f"--mount has an angle of {max(angles, key=abs):g}, expected radians")
    else:
        mount = pose_from(values[:3], Rotation.from_euler("xyz", angles).as_matrix())
    return mount @ BODY_FROM_OPTICAL if optical else mount
