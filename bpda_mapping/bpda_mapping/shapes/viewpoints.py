"""The poses from which detections were really made: a moment before their stamps, and by a sensor that is askew."""

from bisect import bisect_left

import numpy as np

from bpda_core.geometry import Array, interpolate, inverse, rotation_matrix
from bpda_core.settings import LATENCY, MOUNT
from bpda_mapping.objects.ledger import Ledger


def viewpoints(poses: Array, frames: list[int], calibration: Array, ledger: Ledger, one_source: bool) -> Array:
    """From the `poses` of some keyframes. The mount is known only for the first source."""
    if len(calibration) and calibration[LATENCY]:
        poses = poses @ _earlier(frames, calibration[LATENCY], ledger)
    if one_source and calibration[MOUNT:].any():
        poses[:, :3, :3] = poses[:, :3, :3] @ rotation_matrix(calibration[MOUNT:])
    return poses


def _earlier(frames: list[int], seconds: float, ledger: Ledger) -> Array:
    """Where odometry was so long before each of some keyframes, as seen from there."""
    keyframes = ledger.keyframes
    times = np.array([keyframes[frame].time for frame in frames]) - seconds
    ends = [bisect_left(keyframes, time, hi=len(keyframes) - 1, key=lambda one: one.time) for time in times]
    starts = [max(end - 1, 0) for end in ends]
    began, ended = (np.array([keyframes[frame].time for frame in some]) for some in (starts, ends))
    shares = ((times - began) / (ended - began).clip(1e-9)).clip(0, 1)
    return inverse(ledger.reckoned(frames)) @ interpolate(ledger.reckoned(starts), ledger.reckoned(ends), shares)
