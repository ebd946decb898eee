"""Bounds the graph of a place that is passed again and again: only the first and the latest passes go into it."""

import numpy as np

from bpda_backend.condensing import Detections
from bpda_backend.journal import Journal
from bpda_core.geometry import Array, inverse, rotation_vector

FIRST, LATEST = 40, 12  # visits that each object keeps in the graph
STRETCH = 0.3  # of the reach: the unit of travel here
A_VISIT = 5  # stretches that count as one, since an object that never leaves the view has only one
MARGIN = 10  # stretches kept on either side, which tie new ground to the old
BENDING = 0.1  # of the reach: the shift from which a closure is kept too


def familiar(journal: Journal, seen: Detections) -> Array:
    """For each keyframe, whether the graph can do without it."""
    count, reach = len(journal.keyframes), journal.keyframes[-1].sensor.reach
    odometry = np.array([keyframe.odometry for keyframe in journal.keyframes])
    steps = inverse(odometry[:-1]) @ odometry[1:]
    travel = np.linalg.norm(steps[:, :3, 3], axis=1) / reach + np.linalg.norm(rotation_vector(steps), axis=1) / 2
    stretches = np.concatenate([[0], np.cumsum(np.minimum(travel / STRETCH, 1))]).astype(int)
    spare = _between(seen.owners, seen.tracks, 1) | _between(seen.owners, stretches[seen.frames], A_VISIT)
    if not spare.any():
        return np.zeros(count, bool)
    marks = [0, *(last for last in journal.breaks if last < count), *seen.frames[~spare].tolist()]
    marks += [merge.keyframe for merge in journal.merges.values() if merge.closure and merge.shift > BENDING * reach]
    needed = np.unique(stretches[marks])
    nearest = np.searchsorted(needed, stretches - MARGIN).clip(max=len(needed) - 1)
    return np.abs(needed[nearest] - stretches) > MARGIN


def _between(owners: Array, parts: Array, factor: int) -> Array:
    """For each detection, whether its part is neither among its object's first ones nor among its latest."""
    total = parts.max(initial=0) + 1
    keys, group = np.unique(owners * total + parts, return_inverse=True)
    owner, places = keys // total, np.arange(len(keys))
    before, after = places - np.searchsorted(owner, owner), np.searchsorted(owner, owner, "right") - places
    between: Array = ((before >= FIRST * factor) & (after > LATEST * factor))[group]
    return between
