"""Things stand still. If detections do so only in other axes than those given, this says which."""

from __future__ import annotations

from typing import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from bpda_core.detection import Frame, pack
from bpda_core.geometry import Array, inverse, pose_from, transform

BODY_FROM_OPTICAL = pose_from([0, 0, 0], [[0, 0, 1], [-1, 0, 0], [0, -1, 0]])
PAIRS, FEWEST = 200, 20  # of frames that are compared
AHEAD = 50  # frames with detections within which the second of a pair lies
MOVED = 0.15  # share of their range by which detections move between the two
CLEARLY = 0.4  # share of the misfit that other axes must get below
TURNS = {"optical": BODY_FROM_OPTICAL, "body": inverse(BODY_FROM_OPTICAL)}  # from those axes to the other


def other_axes(frames: Sequence[Frame]) -> str | None:
    """A key of `TURNS`, or "odometry" for that frame, or "" if they are the sensor's own. None if it is too early."""
    pairs = _pairs(frames)
    if len(pairs) < FEWEST:
        return None

    def misfit(turn: Array | None) -> float:
        """`turn` takes detections to the sensor's axes. With None, they are in the odometry frame already."""
        gaps = [
            cdist(first, second if turn is None else transform(inverse(turn) @ motion @ turn, second)).min()
            for first, second, motion in pairs
        ]
        return float(np.median(gaps))

    bar = CLEARLY * misfit(np.eye(4))
    return next((axes for axes, turn in {**TURNS, "odometry": None}.items() if misfit(turn) < bar), "")


def _pairs(given: Sequence[Frame]) -> list[tuple[Array, Array, Array]]:
    """The detections of two frames that are a little apart, and the motion between them."""
    frames, pairs = [frame for frame in given if frame.detections], []
    poses = np.array([frame.odom_from_sensor for frame in frames])
    for index in range(0, len(frames) - 1, len(frames) // PAIRS + 1):
        points = pack(frames[index].detections)[0][:, :3]
        motions = inverse(poses[index]) @ poses[index + 1 : index + AHEAD]
        far = np.linalg.norm(transform(motions, points[0]) - points[0], axis=1) > MOVED * np.linalg.norm(points[0])
        if far.any():
            second = frames[index + 1 + far.argmax()]
            pairs.append((points, pack(second.detections)[0][:, :3], motions[far.argmax()]))
    return pairs
