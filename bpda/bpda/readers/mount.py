"""How the sensor sits on the body whose poses the odometry gives, and a check that detections agree with it."""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from bpda.readers.recording import Recording
from bpda_core.detection import MAX_RANGE, UNIT_SLACK, pack
from bpda_core.errors import InputError
from bpda_core.geometry import Array, from_tum, inverse, pose_from, to_tum, transform

BODY_FROM_OPTICAL = pose_from([0, 0, 0], [[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
FORMS = "`x y z`, `x y z roll pitch yaw` or `x y z qx qy qz qw`, and then perhaps `optical`; or `optical` alone"
PAIRS, FEWEST = 200, 20  # of frames that are compared
AHEAD = 50  # frames with detections within which the second of a pair lies
MOVED = 0.15  # share of their range by which detections move between the two
CLEARLY = 0.4  # share of the misfit that other axes must get below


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


def axes_warnings(recording: Recording) -> list[str]:
    """Things stand still. If they do so only in other axes than those given, say which."""
    pairs = _pairs(recording)
    if len(pairs) < FEWEST:
        return []

    def misfit(turn: Array | None) -> float:
        """`turn` takes detections to the sensor's axes. With None, they are in the odometry frame already."""
        gaps = [
            cdist(first, second if turn is None else transform(inverse(turn) @ motion @ turn, second)).min()
            for first, second, motion in pairs
        ]
        return float(np.median(gaps))

    bar = CLEARLY * misfit(np.eye(4))
    for axes, turn in (("optical", BODY_FROM_OPTICAL), ("body", inverse(BODY_FROM_OPTICAL))):
        if misfit(turn) < bar:
            mount = to_tum(turn if recording.mount is None else recording.mount @ turn).round(6) + 0.0
            advice = f'give --mount "{" ".join(f"{value:g}" for value in mount)}"'
            return [f"the detections stand still only if they are in {axes} axes, and the poses are not; {advice}"]
    if misfit(None) < bar:
        return ["the detections do not move as the sensor does; they must be in its frame, not in the odometry's"]
    return []


def _pairs(recording: Recording) -> list[tuple[Array, Array, Array]]:
    """The detections of two frames that are a little apart, and the motion between them."""
    frames, pairs = [frame for frame in recording.frames if frame.detections], []
    poses = np.array([frame.odom_from_sensor for frame in frames])
    for index in range(0, len(frames) - 1, len(frames) // PAIRS + 1):
        points = pack(frames[index].detections)[0][:, :3]
        motions = inverse(poses[index]) @ poses[index + 1 : index + AHEAD]
        far = np.linalg.norm(transform(motions, points[0]) - points[0], axis=1) > MOVED * np.linalg.norm(points[0])
        if far.any():
            second = frames[index + 1 + far.argmax()]
            pairs.append((points, pack(second.detections)[0][:, :3], motions[far.argmax()]))
    return pairs
