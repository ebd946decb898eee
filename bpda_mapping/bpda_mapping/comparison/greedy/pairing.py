"""Which of the pairs that re-identification finds are safe to merge."""

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.comparison.greedy.association import Scene
from bpda_mapping.comparison.greedy.gaussian import Gaussian, ids_of, points_of
from bpda_mapping.comparison.greedy.reidentification import search
from bpda_mapping.comparison.greedy.shortlist import RECENT, Shortlist, shortlist
from bpda_mapping.objects.catalogue import Catalogue

ACCEPT = 0.98  # marginal probability at which two objects are merged
Pairs = list[tuple[int, int]]


def likely_pairs(state: Gaussian, catalogue: Catalogue, scene: Scene, thorough: bool = False) -> Pairs:
    """(old id, recent id), with no object twice. A `thorough` search goes on to less recent objects if need be."""
    ids = ids_of(state)
    order = np.lexsort((-ids, -catalogue.table["last_frame"][np.maximum(ids, 0)]))
    pairs, rest = _pairs(state, order[ids[order] >= 0], catalogue, scene)
    while thorough and len(rest) and not pairs:
        pairs, rest = _pairs(state, rest, catalogue, scene)
    return pairs


def _pairs(state: Gaussian, order: Array, catalogue: Catalogue, scene: Scene) -> tuple[Pairs, Array]:
    """The pairs among the first slots of `order` that have candidates, and the slots not reached."""
    votes, frequency = catalogue.votes(state.ids[: state.used[0]]), catalogue.vocabulary.frequency
    listed = shortlist(state, order, catalogue.table, votes, frequency, scene)
    if not len(listed.recent):
        return [], order[:0]
    slots, marginals = search(state, listed, catalogue.table, scene)
    slots = slots[marginals > ACCEPT]
    if len(slots) > 1 and not listed.far:
        slots = _near_first(state, slots, listed)
    pairs: Pairs = []
    for old, new in state.ids[slots].tolist():
        if not any(old in pair or new in pair for pair in pairs):
            pairs.append((old, new))
    reached = order.tolist().index(listed.recent[-1]) + 1 if len(listed.recent) == RECENT else len(order)
    return pairs, order[reached:]


def _near_first(state: Gaussian, slots: Array, listed: Shortlist) -> Array:
    """Far pairs must not ride along with near ones. They wait for a search of their own, which is warier."""
    points, levels = points_of(state), (listed.recent == slots[:, 1:]).argmax(1)
    spacings = np.exp(-listed.densities[levels, 0] / 2)
    near = np.linalg.norm(points[slots[:, 0]] - points[slots[:, 1]], axis=1) < spacings / 2
    return slots[near] if near.any() else slots
