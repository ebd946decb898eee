"""Which of the pairs that re-identification finds are safe to merge."""

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.catalogue import CONFIRMED, Catalogue
from bpda_mapping.joint.association import Scene
from bpda_mapping.joint.fusion import STRAIGHT, unbending
from bpda_mapping.joint.gaussian import Gaussian, ids_of
from bpda_mapping.joint.reidentification import search

ACCEPT = 0.98  # marginal probability at which two objects are merged
STRETCH = 8.0  # factor on the covariance for a slip: odometry's errors have heavier tails than any Gaussian
SLIP_PAIRS, SLIP_SHARE = 4, 0.7  # a slip is believed on this many pairs, if they are this share of the new objects
Pairs = list[tuple[int, int]]


def likely_pairs(state: Gaussian, catalogue: Catalogue, scene: Scene) -> Pairs:
    """(old id, recent id), with no object twice."""
    ids = ids_of(state)
    order = np.lexsort((-ids, -catalogue.table["last_frame"][np.maximum(ids, 0)]))
    return _pairs(state, order[ids[order] >= 0], catalogue, scene)


def pairs_if_lost(state: Gaussian, catalogue: Catalogue, scene: Scene) -> Pairs:
    """The same for an error of odometry beyond its model. Places repeat, so most new objects must be explained."""
    ids, table = ids_of(state), catalogue.table
    order = np.argsort(-ids)
    entries = table[np.maximum(ids[order], 0)]
    order = order[(ids[order] >= 0) & (entries["state"] == CONFIRMED) & (entries["visits"] == 1)][: 2 * SLIP_PAIRS]
    if len(order) < SLIP_PAIRS:
        return []
    pairs = _pairs(state, order, catalogue, scene._replace(stretch=STRETCH))
    if len(pairs) < SLIP_PAIRS:
        return []
    return pairs if len(pairs) >= SLIP_SHARE * (ids[order] >= min(new for _, new in pairs)).sum() else []


def _pairs(state: Gaussian, order: Array, catalogue: Catalogue, scene: Scene) -> Pairs:
    arguments = (state, order, catalogue.table, catalogue.labels, catalogue.frequency, scene)
    slots, marginals = search(*arguments, STRAIGHT)
    if len(slots) > 1 and (unbend := unbending(state, slots, catalogue.table, scene)) is not STRAIGHT:
        slots, marginals = search(*arguments, unbend)
    pairs: Pairs = []
    for old, new in state.ids[slots[marginals > ACCEPT]].tolist():
        if not any(old in pair or new in pair for pair in pairs):
            pairs.append((old, new))
    return pairs
