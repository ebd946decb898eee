"""One thing has one entry, although a detector may give it two boxes in one frame.

The estimator follows each of those, as they are seen together. But two real things are never in the very same place,
and two of one class do not reach into each other.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.cuboids import GRID
from bpda_core.geometry import Array
from bpda_core.objects import ObjectMap
from bpda_mapping.objects.catalogue import Catalogue

COINCIDE = 0.5  # χ² between two places, under the error that they have from visit to visit
ALIKE = 2.0  # times as long as the other that one may be; a smaller thing may well lie within a larger
SHARED = 0.2  # share of a box that may seem to lie in its neighbour's
NEIGHBOURS = 3


def without_doubles(objects: ObjectMap, solid: Array, catalogue: Catalogue, stored: int) -> ObjectMap:
    """Ids are rows, of which the first are `stored`. The one with more detections stays, with the votes of both.

    The `solid` objects have boxes that the detector gave in full.
    """
    if len(objects) < 2 or not (np.ptp(objects.labels) or solid.any()):
        return objects
    ours, theirs = _neighbours(objects, stored)
    double = _coincide(objects, ours, theirs)
    rivals = (objects.labels[ours] == objects.labels[theirs]) & solid[ours] & solid[theirs]
    double[rivals] = _shares_within(objects, ours[rivals], theirs[rivals]) > SHARED
    wholes: dict[int, int] = {}
    for lesser, greater in zip(ours[double].tolist(), theirs[double].tolist(), strict=True):
        if greater not in wholes:
            wholes.setdefault(lesser, greater)
    if not wholes:
        return objects
    drops, keeps = np.array([*wholes.items()]).T
    believed, beliefs = objects.believed.copy(), objects.beliefs.copy()
    believed[keeps], beliefs[keeps] = catalogue.pooled_beliefs(objects.ids[keeps], objects.ids[drops])
    survivors = dict(zip(objects.ids[drops].tolist(), objects.ids[keeps].tolist(), strict=True))
    pooled = replace(objects, believed=believed, beliefs=beliefs, survivors=survivors)
    return pooled.only(np.setdiff1d(np.arange(len(objects)), drops))


def _neighbours(objects: ObjectMap, stored: int) -> tuple[Array, Array]:
    """Pairs of a new object and a better known one near it. The best known of the former come first."""
    order = np.lexsort((objects.ids, -objects.counts, objects.ids >= stored))
    ours = order[(objects.ids[order] >= stored) & ~objects.absent[order]]
    count = min(NEIGHBOURS + 1, len(objects))
    theirs = cKDTree(objects.positions).query(objects.positions[ours], count)[1].ravel()
    ours, rank = ours.repeat(count), np.argsort(order)
    kept = (rank[theirs] < rank[ours]) & ~objects.absent[theirs]
    return ours[kept], theirs[kept]


def _coincide(objects: ObjectMap, ours: Array, theirs: Array) -> Array:
    """Whether each pair is one thing under two names."""
    gaps = objects.positions[ours] - objects.positions[theirs]
    spreads = objects.covariances[ours] + objects.covariances[theirs]
    chi2 = (gaps * np.linalg.solve(spreads, gaps[..., None])[..., 0]).sum(1)
    lengths = objects.sizes.max(1)
    alike = (lengths[ours] <= ALIKE * lengths[theirs]) & (lengths[theirs] <= ALIKE * lengths[ours])
    return (chi2 < COINCIDE) & alike & (objects.labels[ours] != objects.labels[theirs])


def _shares_within(objects: ObjectMap, ours: Array, theirs: Array) -> Array:
    if not len(ours):
        return np.zeros(0)
    rotations, gaps = objects.rotations, objects.positions[ours] - objects.positions[theirs]
    arms = (GRID * objects.sizes[ours, None]) @ rotations[ours].swapaxes(1, 2) + gaps[:, None]
    return (2 * np.abs(arms @ rotations[theirs]) < objects.sizes[theirs, None]).all(2).mean(1)
