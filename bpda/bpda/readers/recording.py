"""Odometry and detections, joined by time into frames."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bpda_core.detection import MAX_DETECTIONS, Detection, Frame, Source
from bpda_core.errors import InputError
from bpda_core.geometry import Array, around, inverse, poses_at
from bpda_core.settings import Preset
from bpda_core.silhouette import Sight

if TYPE_CHECKING:  # they need OpenCV
    from bpda.readers.album import Album
    from bpda_perception.boxes import Box
    from bpda_perception.camera import Camera

SAME_TIME = 1e-5  # seconds within which a detection belongs to an odometry row
ROUNDING = 1e-3  # seconds by which a detection may lie outside the odometry
GAP, GAP_PERIODS = 1.0, 10  # seconds, and usual periods, beyond which the poses between two rows are not known
STILL = 0.01  # metres or radians within which the two ends of a gap are one pose
OUTDOORS = 7.0  # metres of median range beyond which a recording is taken to be outdoors


class Pictured(NamedTuple):
    """The 2D boxes that a recording's detections were made from."""

    camera: "Camera"
    boxes: "list[tuple[float, Box]]"  # each with its time
    given: bool  # or else our detector found them
    stereo: bool
    depth_scale: float  # units to the metre, if there were depth images; else 0

    @property
    def ranged(self) -> bool:
        return self.stereo or self.depth_scale > 0


class Recording(NamedTuple):
    name: str
    frames: list[Frame]  # in order of time: the odometry rows, and the times of detections between them
    row_frames: Array  # the frame of each odometry row
    detection_order: Array  # for each detection of the input, its place among those of `frames`; −1 if left out
    warnings: list[str]
    true_ids: list[int] | None = None  # only ever used to score the result
    mount: Array | None = None  # the sensor's pose in the frame whose poses the input gave, if that is another
    perception: dict[str, Any] | None = None  # figures for the summary, if the input was images
    album: "Album | None" = None
    pictured: Pictured | None = None
    retimed: float = 0.0  # the offset of the stamps that the frames already allow for
    distrust: str = ""  # why odometry and detections disagree

    @property
    def likely_preset(self) -> Preset:
        ranges = [np.linalg.norm(d.position) for frame in self.frames for d in frame.detections]
        return "outdoor" if ranges and np.median(ranges) > OUTDOORS else "indoor"

    def with_sights(self, sights: dict[float, Sight], source: Source) -> "Recording":
        """One camera's, by their times. Each goes to the nearest frame, unless another is nearer to that.

        Of several frames at one time it takes the camera's own, or else one that is no other sensor's.
        """
        if not sights:
            return self
        frames, seen_at = list(self.frames), np.array([*sights])
        times, firsts = np.unique([frame.time for frame in frames], return_index=True)
        poses = np.array([frames[index].odom_from_sensor for index in firsts.tolist()])
        ends = np.append(firsts[1:], len(frames))
        seen_at = seen_at[covered(times, poses, seen_at)]
        rows = nearest(times, seen_at, np.inf)
        moves = inverse(poses[rows]) @ poses_at(times, poses, seen_at)
        for k in np.argsort(-np.abs(times[rows] - seen_at), kind="stable").tolist():
            at_once = range(firsts[rows[k]], ends[rows[k]])
            own = [index for index in at_once if frames[index].source.name == source.name]
            free = [index for index in at_once if not (frames[index].detections or frames[index].sight)]
            if not (own or free):
                continue
            index = (own or free)[0]
            sight = sights[seen_at[k]]
            sight = sight._replace(sensor_from_camera=moves[k] @ sight.sensor_from_camera)
            frames[index] = frames[index]._replace(sight=sight, source=frames[index].source if own else source)
        return self._replace(frames=frames)


def join(
    name: str,
    times: Array,
    poses: Array,
    seen_at: Array,
    detections: Sequence[Detection | None],
    source: str,
    made_by: Sequence[Source] = (),
) -> Recording:
    """Neither odometry nor detections need be sorted. `source` names the detections in messages.

    A detection of None was skipped, and only keeps its place in the order. If `made_by` says which sensor made each,
    each sensor gets frames of its own.
    """
    by_time = np.argsort(times, kind="stable")
    times, poses = times[by_time], poses[by_time]
    given = np.array([detection is not None for detection in detections], bool)
    inside = given & (seen_at >= times[0] - ROUNDING) & (seen_at <= times[-1] + ROUNDING)
    span = f"the odometry's {times[0]:.3f} to {times[-1]:.3f} s"
    if given.any() and not inside.any():
        theirs = f"{seen_at[given].min():.3f} to {seen_at[given].max():.3f} s"
        raise InputError(f"{source}: times {theirs} do not overlap {span}; are both from one clock?")
    known = inside & covered(times, poses, seen_at)
    places = {f"outside {span}": given & ~inside, "in gaps of the odometry": inside & ~known}
    warnings = [
        f"{out.sum()} of {given.sum()} detections lie {place}; left out" for place, out in places.items() if out.any()
    ]

    used = np.flatnonzero(known)
    stamps = seen_at[used].clip(times[0], times[-1])
    after = np.searchsorted(times, stamps - SAME_TIME)
    stamps = np.where(times[after] - stamps <= SAME_TIME, times[after], stamps)
    for stamp, count in Counter(stamps.tolist()).most_common(1):
        if count > MAX_DETECTIONS:
            raise InputError(f"{source}: {count} detections at {stamp} s, expected at most {MAX_DETECTIONS}")
    made_by = made_by or [Source()] * len(detections)
    sensors = np.unique([made_by[index].name for index in used.tolist()], return_inverse=True)[1]
    on_row = np.isin(stamps, times) & (sensors == 0)
    between, which = np.unique(np.column_stack([stamps, sensors])[~on_row], axis=0, return_inverse=True)
    if len(between):
        poses = np.concatenate([poses, poses_at(times, poses, between[:, 0])])
    every = np.concatenate([times, between[:, 0]])
    order = np.argsort(every, kind="stable")

    frame_of = np.searchsorted(every[order], stamps)
    frame_of[~on_row] = np.argsort(order)[len(times) + which.ravel()]
    groups: list[list[Detection]] = [[] for _ in order]
    sources = [Source()] * len(order)
    for index, frame in zip(used.tolist(), frame_of.tolist(), strict=True):
        groups[frame].extend(filter(None, [detections[index]]))
        sources[frame] = made_by[index]
    detection_order, row_frames = np.full(len(seen_at), -1), np.empty(len(times), int)
    detection_order[used[np.argsort(frame_of, kind="stable")]] = np.arange(len(used))
    row_frames[by_time] = np.argsort(order)[: len(times)]
    frames = list(map(Frame, every[order].tolist(), poses[order], groups, sources))
    return Recording(name, frames, row_frames, detection_order, warnings)


def covered(times: Array, poses: Array, when: Array) -> Array:
    """Which of `when` lie in no gap of the sorted rows. A robot may have turned any way in one, unless it stood."""
    steps, (before, after) = np.diff(np.unique(times)), around(times, when)
    gap = max(GAP, GAP_PERIODS * np.median(steps)) if len(steps) else GAP
    on_row = np.minimum(np.abs(when - times[before]), np.abs(times[after] - when)) <= ROUNDING
    return on_row | (times[after] - times[before] <= gap) | (np.abs(poses[after] - poses[before]).max((1, 2)) < STILL)


def nearest(times: Array, when: Array, within: float) -> Array:
    """For each of `when`, the index of the nearest of the sorted `times`; −1 if none is within so many seconds."""
    index = np.searchsorted((times[1:] + times[:-1]) / 2, when)
    return np.where(np.abs(times[index] - when) <= within, index, -1)
