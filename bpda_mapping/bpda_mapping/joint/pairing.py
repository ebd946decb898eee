"""Which of the pairs that re-identification finds are safe to merge."""

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.catalogue import CONFIRMED, Catalogue
from bpda_mapping.joint.association import Scene
from bpda_mapping.joint.gaussian import Gaussian, ids_of, points_of
from bpda_mapping.joint.recall import Behind, suspects
from bpda_mapping.joint.recurrence import recurs
from bpda_mapping.joint.reidentification import search
from bpda_mapping.joint.shortlist import RECENT, Shortlist, shortlist
from bpda_mapping.layer import REVISIT

ACCEPT = 0.98  # marginal probability at which two objects are merged
STRETCH = 8.0  # factor on the covariance for a slip: odometry's errors have heavier tails than any Gaussian
STRANGERS = 6  # new objects between two searches for a slip; SLIP_PAIRS of them will do if they are far apart
SLIP_OBJECTS = 8  # the newest, among which a slip is looked for
SLIP_PAIRS, SLIP_SHARE = 3, 0.7  # a slip is believed on this many pairs, if they are this share of the new objects
Pairs = list[tuple[int, int]]


def likely_pairs(state: Gaussian, catalogue: Catalogue, scene: Scene, thorough: bool = False) -> Pairs:
    """(old id, recent id), with no object twice. A `thorough` search goes on to less recent objects if need be."""
    ids = ids_of(state)
    order = np.lexsort((-ids, -catalogue.table["last_frame"][np.maximum(ids, 0)]))
    pairs, rest = _pairs(state, order[ids[order] >= 0], catalogue, scene)
    while thorough and len(rest) and not pairs:
        pairs, rest = _pairs(state, rest, catalogue, scene)
    return pairs


def pairs_if_lost(state: Gaussian, catalogue: Catalogue, scene: Scene) -> Pairs:
    """The same for an error of odometry beyond its model. Places repeat, so most new objects must be explained."""
    ids, table = ids_of(state), catalogue.table
    order = np.argsort(-ids)
    entries = table[np.maximum(ids[order], 0)]
    order = order[(ids[order] >= 0) & (entries["state"] == CONFIRMED) & (entries["visits"] == 1)][:SLIP_OBJECTS]
    if len(order) < SLIP_PAIRS:
        return []
    pairs = _pairs(state, order, catalogue, scene._replace(stretch=STRETCH))[0]
    if len(pairs) < SLIP_PAIRS or len(pairs) < SLIP_SHARE * (ids[order] >= min(new for _, new in pairs)).sum():
        return []
    return [] if recurs(np.array(pairs), catalogue.entries, state.pose[:3, :3] @ scene.sensor.up) else pairs


class Strangers:
    """Counts new objects, to tell when a search for a slip of odometry is worth its cost."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue, self._counted, self._due = catalogue, 0, SLIP_PAIRS  # object ids

    def suspicious(self, local: Gaussian, behind: Behind, blur: float, scene: Scene) -> bool:
        """Whether enough have turned up, and where much older objects could be."""
        catalogue = self._catalogue
        if catalogue.size < self._due:
            return False
        entries = catalogue.entries[self._counted :]
        strangers = np.flatnonzero((entries["state"] == CONFIRMED) & (entries["visits"] == 1))
        self._due, met = catalogue.size + 1, entries["first_journey"][strangers]
        if len(met) < (SLIP_PAIRS if len(met) and met[-1] - met[0] > REVISIT * scene.sensor.reach else STRANGERS):
            return False
        last, self._counted = entries[strangers[-1]], self._counted + int(strangers[-1]) + 1
        known = suspects(behind, last["position"].copy(), last["covariance"].copy(), blur, STRETCH)
        ids = np.concatenate([known, ids_of(local)])
        long_ago = last["first_journey"] - REVISIT * scene.sensor.reach
        return bool((catalogue.table["last_journey"][ids[ids >= 0]] < long_ago).any())


def _pairs(state: Gaussian, order: Array, catalogue: Catalogue, scene: Scene) -> tuple[Pairs, Array]:
    """The pairs among the first slots of `order` that have candidates, and the slots not reached."""
    listed = shortlist(state, order, catalogue.table, catalogue.labels, catalogue.frequency, scene)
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
