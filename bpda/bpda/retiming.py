"""Finds and applies `calibration.stamp_offset` in a recording.

A live pass estimates a small latency by itself. It cannot do so for a detection that is newer than its stamp, since
that takes odometry which has yet to come.
"""

from collections import defaultdict, deque
from collections.abc import Sequence

import numpy as np

from bpda.readers.recording import SAME_TIME
from bpda_core.detection import Frame, moved
from bpda_core.geometry import Array, inverse, poses_at, transform

OFFSETS = np.linspace(-1, 1, 51)  # seconds
LIVE = 0.35  # seconds of latency that the estimator allows for
LATER = 0.4  # seconds from a detection to those that it should foretell
SAMPLE, FEWEST = 200, 100  # frames; detections
CLEARLY = 0.85  # share of the misfit that an offset may leave. At a steady pace any fits about as well.


def find_offset(frames: Sequence[Frame]) -> float:
    """The offset under which each detection best foretells the next ones, if a live pass would not cope; else 0."""
    seen = [frame for frame in frames if frame.detections]
    times = np.array([frame.time for frame in seen])
    later = np.searchsorted(times, times + LATER).clip(max=len(seen) - 1)
    usable = np.flatnonzero((times[later] > times) & (times[later] < times + 4 * LATER))
    sampled = usable[:: len(usable) // SAMPLE + 1]
    pairs = [_pairs(seen[index], seen[later[index]]) for index in sampled.tolist()]
    counts = [len(partners) for frame in pairs for _, partners in frame]
    if len(counts) < FEWEST:
        return 0.0
    firsts = np.repeat([first for frame in pairs for first, _ in frame], counts, axis=0)
    seconds = np.concatenate([partners for frame in pairs for _, partners in frame])
    owners = np.repeat(np.arange(len(pairs)), [len(frame) for frame in pairs]).repeat(counts)
    starts = np.cumsum(counts) - counts
    stamps = np.column_stack([times[sampled], times[later[sampled]]])
    path = _path(frames)

    def misfit(offset: float) -> float:
        poses = poses_at(*path, stamps.ravel() + offset)
        errors = transform((inverse(poses[1::2]) @ poses[::2])[owners], firsts) - seconds
        gaps = np.minimum.reduceat(np.linalg.norm(errors, axis=1), starts)
        return float(np.sort(gaps)[: len(gaps) // 2].mean())  # the rest may have left the view

    best = round(float(min(OFFSETS, key=lambda offset: (misfit(offset), abs(offset)))), 2)
    return best if not -LIVE <= best <= 0 and misfit(best) < CLEARLY * misfit(0.0) else 0.0


def _pairs(frame: Frame, later: Frame) -> list[tuple[Array, list[Array]]]:
    """Some detections' positions, each with those of its class in the later frame."""
    by_label = defaultdict(list)
    for detection in later.detections[:40]:
        by_label[detection.label].append(detection.position)
    return [(first.position, by_label[first.label]) for first in frame.detections[:8] if first.label in by_label]


def retimed(frames: Sequence[Frame], offset: float) -> Sequence[Frame]:
    """The same frames, with detections that were really made `offset` seconds later, as seen from their own pose."""
    if not offset:
        return frames
    times, poses = _path(frames)
    moves = inverse(np.array([frame.odom_from_sensor for frame in frames]))
    moves = moves @ poses_at(times, poses, np.array([frame.time for frame in frames]) + offset)
    return list(map(Frame.seen_from, frames, moves))


class Retimer:
    """The same for frames that come one by one. Detections that are newer than their stamp wait for their odometry."""

    def __init__(self, offset: float) -> None:
        self._offset = offset
        self._recent: deque[Frame] = deque()
        self._waiting: deque[Frame] = deque()

    @property
    def waiting(self) -> int:
        """How many detections do."""
        return sum(len(frame.detections) for frame in self._waiting)

    def retimed(self, frame: Frame) -> Frame:
        """The frame, with the oldest detections whose pose is known by now."""
        if not self._offset:
            return frame
        self._recent.append(frame)
        if frame.detections:
            self._waiting.append(frame)
        oldest = (self._waiting[0] if self._waiting else frame).time + self._offset
        while len(self._recent) > 1 and self._recent[1].time <= oldest:
            self._recent.popleft()
        if not self._waiting or oldest > frame.time + SAME_TIME:
            return frame._replace(detections=[])
        (pose,) = poses_at(*_path(self._recent), np.array([oldest]))
        move = inverse(frame.odom_from_sensor) @ pose
        due = self._waiting.popleft()
        return frame._replace(detections=[moved(detection, move) for detection in due.detections], source=due.source)


def _path(frames: Sequence[Frame]) -> tuple[Array, Array]:
    times, first = np.unique([frame.time for frame in frames], return_index=True)
    return times, np.array([frames[index].odom_from_sensor for index in first])
