"""Odometry and detections, joined by time into frames."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from bpda_core.detection import MAX_DETECTIONS, Detection, Frame
from bpda_core.errors import InputError
from bpda_core.geometry import Array, interpolate
from bpda_core.settings import Preset

SAME_TIME = 1e-5  # seconds within which a detection belongs to an odometry row
ROUNDING = 1e-3  # seconds by which a detection may lie outside the odometry
OUTDOORS = 7.0  # metres of median range beyond which a recording is taken to be outdoors


class Recording(NamedTuple):
    name: str
    frames: list[Frame]  # in order of time: the odometry rows, and the times of detections between them
    row_frames: Array  # the frame of each odometry row
    detection_order: Array  # for each detection of the input, its place among those of `frames`; −1 if left out
    warnings: list[str]
    true_ids: list[int] | None = None  # only ever used to score the result

    @property
    def likely_preset(self) -> Preset:
        ranges = [np.linalg.norm(d.position) for frame in self.frames for d in frame.detections]
        return "outdoor" if ranges and np.median(ranges) > OUTDOORS else "indoor"


def join(name: str, times: Array, poses: Array, seen_at: Array, detections: list[Detection], source: str) -> Recording:
    """Neither odometry nor detections need be sorted. `source` names the detections in messages."""
    by_time = np.argsort(times, kind="stable")
    times, poses = times[by_time], poses[by_time]
    inside = (seen_at >= times[0] - ROUNDING) & (seen_at <= times[-1] + ROUNDING)
    span = f"the odometry's {times[0]:.3f} to {times[-1]:.3f} s"
    if len(seen_at) and not inside.any():
        raise InputError(f"{source}: times {seen_at.min():.3f} to {seen_at.max():.3f} s do not overlap {span}")
    warnings = [] if inside.all() else [f"{(~inside).sum()} of {len(inside)} detections lie outside {span}; left out"]

    used = np.flatnonzero(inside)
    stamps = seen_at[used].clip(times[0], times[-1])
    after = np.searchsorted(times, stamps - SAME_TIME)
    stamps = np.where(times[after] - stamps <= SAME_TIME, times[after], stamps)
    for stamp, count in Counter(stamps.tolist()).most_common(1):
        if count > MAX_DETECTIONS:
            raise InputError(f"{source}: {count} detections at {stamp} s, expected at most {MAX_DETECTIONS}")
    between = np.setdiff1d(stamps, times)
    if len(between):
        after = np.searchsorted(times, between)
        share = (between - times[after - 1]) / (times[after] - times[after - 1])
        poses = np.concatenate([poses, interpolate(poses[after - 1], poses[after], share)])
    every = np.concatenate([times, between])
    order = np.argsort(every, kind="stable")

    frame_of = np.searchsorted(every[order], stamps)
    groups: list[list[Detection]] = [[] for _ in order]
    for index, frame in zip(used.tolist(), frame_of.tolist(), strict=True):
        groups[frame].append(detections[index])
    detection_order, row_frames = np.full(len(seen_at), -1), np.empty(len(times), int)
    detection_order[used[np.argsort(frame_of, kind="stable")]] = np.arange(len(used))
    row_frames[by_time] = np.argsort(order)[: len(times)]
    frames = list(map(Frame, every[order].tolist(), poses[order], groups))
    return Recording(name, frames, row_frames, detection_order, warnings)
