"""Bounds the graph of a place that is passed again and again: only the first and the latest passes go into it."""

import numpy as np

from bpda_backend.journal import Journal
from bpda_core.geometry import Array, inverse, rotation_vector

STRETCH = 0.3  # of the reach: the unit of travel here. A pass by an object takes about three
FIRST, LATEST = 96, 32  # stretches that each object keeps in the graph
MARGIN = 10  # stretches kept on either side, which tie new ground to the old
BENDING = 0.1  # of the reach: the shift from which a closure is kept too


def familiar(journal: Journal, frames: Array, owners: Array) -> Array:
    """For each keyframe, whether the graph can do without it. `frames` and `owners` are those of the detections."""
    count, reach = len(journal.keyframes), journal.keyframes[-1].sensor.reach
    if not len(owners) or np.bincount(owners).max() <= FIRST + LATEST:
        return np.zeros(count, bool)
    odometry = np.array([keyframe.odometry for keyframe in journal.keyframes])
    steps = inverse(odometry[:-1]) @ odometry[1:]
    travel = np.linalg.norm(steps[:, :3, 3], axis=1) / reach + np.linalg.norm(rotation_vector(steps), axis=1) / 2
    stretches = (np.concatenate([[0], np.cumsum(np.minimum(travel / STRETCH, 1))])).astype(int)
    total = stretches[-1] + 1
    owner, stretch = np.divmod(np.unique(owners * total + stretches[frames]), total)
    places = np.arange(len(owner))
    spare = (places - np.searchsorted(owner, owner) >= FIRST) & (
        np.searchsorted(owner, owner, "right") - places > LATEST
    )
    if not spare.any():
        return np.zeros(count, bool)
    marks = [0, *(last for last in journal.breaks if last < count)]
    marks += [merge.keyframe for merge in journal.merges.values() if merge.closure and merge.shift > BENDING * reach]
    needed = np.union1d(stretch[~spare], stretches[marks])
    nearest = np.searchsorted(needed, stretches - MARGIN).clip(max=len(needed) - 1)
    return np.abs(needed[nearest] - stretches) > MARGIN
