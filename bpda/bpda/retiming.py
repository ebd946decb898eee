"""Applies `calibration.stamp_offset` to a recording."""

from collections.abc import Sequence

import numpy as np

from bpda_core.detection import COVARIANCE, SCORE, Frame, pack, unpack
from bpda_core.geometry import Array, interpolate, inverse, transform


def retimed(frames: Sequence[Frame], offset: float) -> Sequence[Frame]:
    """The same frames, with detections that were really made `offset` seconds later, as seen from their own pose."""
    if not offset:
        return frames
    times, poses = _path(frames)
    moves = inverse(np.array([frame.odom_from_sensor for frame in frames]))
    moves = moves @ _at(times, poses, np.array([frame.time for frame in frames]) + offset)
    out = []
    for frame, move in zip(frames, moves, strict=True):
        rows, labels = pack(frame.detections)
        rows[:, :SCORE] = transform(move, rows[:, :SCORE])
        rows[:, COVARIANCE:] = (move[:3, :3] @ rows[:, COVARIANCE:].reshape(-1, 3, 3) @ move[:3, :3].T).reshape(-1, 9)
        out.append(frame._replace(detections=unpack(rows, labels)))
    return out


def _path(frames: Sequence[Frame]) -> tuple[Array, Array]:
    times, first = np.unique([frame.time for frame in frames], return_index=True)
    return times, np.array([frames[index].odom_from_sensor for index in first])


def _at(times: Array, poses: Array, when: Array) -> Array:
    after = np.searchsorted(times, when).clip(1, len(times) - 1)
    share = (when - times[after - 1]) / np.maximum(times[after] - times[after - 1], 1e-9)
    return interpolate(poses[after - 1], poses[after], share.clip(0, 1))
