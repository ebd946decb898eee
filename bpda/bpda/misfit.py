"""Faults of the detector that make good odometry look bad: stamps that are off, and a wrong focal length.

The filter would blame both on odometry's turns. They show directly, in how well a detection foretells the next ones.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bpda_core.detection import COVARIANCE, SCORE, Frame, pack, unpack
from bpda_core.geometry import Array, interpolate, inverse, transform
from bpda_mapping.sensor import widened

OFFSETS = np.linspace(-0.5, 0.5, 51)  # seconds
WIDTHS = np.linspace(-0.4, 0.6, 51)
LATER = 0.4  # seconds from a detection to those that it should foretell
SAMPLE, FEWEST = 400, 100  # frames; detections
# Share of the misfit that a correction may leave. At a steady pace any offset fits about as well, so luck picks one.
CLEARLY, WITH_A_WIDTH = 0.85, 0.95
NOTICEABLE = 0.05  # a width
AHEAD = 0.7  # mean cosine from the forward axis of a sensor that has a focal length


class Misfit:
    def __init__(self, frames: Sequence[Frame]) -> None:
        self._path = _path(frames)
        seen = [frame for frame in frames if frame.detections]
        times = np.array([frame.time for frame in seen])
        later = np.searchsorted(times, times + LATER).clip(max=len(seen) - 1)
        usable = np.flatnonzero((times[later] > times) & (times[later] < times + 4 * LATER))
        stamps, points, groups = list[Array](), [], []
        for index in usable[:: len(usable) // SAMPLE + 1].tolist():
            for first in seen[index].detections[:20]:
                if partners := [d.position for d in seen[later[index]].detections[:40] if d.label == first.label]:
                    groups.append(len(stamps))
                    stamps += [times[[index, later[index]]]] * len(partners)
                    points += [(first.position, partner) for partner in partners]
        self._times, self._which = np.unique(stamps, return_inverse=True)
        self._points, self._groups = np.reshape(points, (-1, 3)), groups

    def corrections(self, up: Array, forward: Array) -> list[dict[str, float]]:
        """Values of `Calibration` that clearly lessen the misfit: the offset alone, and then with the width."""
        if len(self._groups) < FEWEST:
            return []
        offset, width = 0.0, 0.0
        cosine = np.mean(self._points @ forward / np.linalg.norm(self._points, axis=1).clip(1e-9))
        found: list[dict[str, float]] = []
        gap = partial(self._gap, up, forward)
        least = gap(offset, width)
        for widths in ([0.0], WIDTHS, WIDTHS)[: 3 if cosine > AHEAD else 1]:
            width = min(widths, key=lambda one: (gap(offset, one), abs(one)))
            offset = min(OFFSETS, key=lambda one: (gap(one, width), abs(one)))
            if gap(offset, width) < (WITH_A_WIDTH if abs(width) > NOTICEABLE else CLEARLY) * least:
                least = gap(offset, width)
                found.append({"stamp_offset": round(float(offset), 2) + 0.0, "width": round(float(width), 2) + 0.0})
        return found

    def _gap(self, up: Array, forward: Array, offset: float, width: float) -> float:
        """The typical distance from a foretold detection to the nearest real one, as the detector would give both."""
        poses = _at(*self._path, self._times + offset)[self._which.ravel()]
        foretold = transform(inverse(poses[1::2]) @ poses[::2], widened(self._points[::2], width, up, forward))
        errors = widened(foretold, 1 / (1 + width) - 1, up, forward) - self._points[1::2]
        gaps = np.minimum.reduceat(np.linalg.norm(errors, axis=1), self._groups)
        return float(np.sort(gaps)[: len(gaps) // 2].mean())  # the rest may have left the view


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
