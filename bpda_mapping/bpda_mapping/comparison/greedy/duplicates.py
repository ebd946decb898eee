"""Copies of an object that the filter misses, because they lie outside its bounded memory or it is less sure there."""

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.geometry import Array
from bpda_mapping.numerics.algebra import trace
from bpda_mapping.numerics.compiled import kernel
from bpda_mapping.objects.catalogue import distinct, offset_variance
from bpda_mapping.objects.layer import Pairs

GATE = 12.0  # χ²
UNTIED = 0.012  # share of the reach by which two visits may disagree where nothing ties them


def duplicates(ids: Array, positions: Array, table: Array, offset: float, reach: float) -> Pairs:
    """Pairs of one class that coincide and were never seen together, the older first.

    Two stretches of an unclosed loop may overlap by chance, so two neighbours must have been seen on both visits. A
    pair that is accepted then counts as such a neighbour.
    """
    if len(ids) < 3:
        return ()
    tree = cKDTree(positions)
    distances, near = tree.query(positions, 2)
    first, last = table["first_journey"][ids], table["last_journey"][ids]
    other = near[:, 1]
    variances = _variances(table, ids, offset)
    apart = (first > last[other] + reach) | (first[other] > last + reach)
    limits = GATE * (variances + variances[other] + apart * (UNTIED * reach) ** 2)
    rows = np.flatnonzero((distances[:, 1] ** 2 < limits) & (table["label"][ids] == table["label"][ids[other]]))
    waiting = rows[np.argsort(distances[rows, 1], kind="stable")].tolist()
    pairs: list[tuple[int, int]] = []
    used: set[int] = set()
    for _ in waiting:
        before = len(pairs)
        for row in waiting:
            old, new = sorted(near[row].tolist(), key=ids.__getitem__)
            if used & {old, new} or distinct(table, ids[old], ids[new]):
                continue
            others = [i for i in tree.query_ball_point(positions[row], reach) if i not in (old, new)]
            if ((first[others] < last[old] + reach) & (last[others] > first[new] - reach)).sum() >= 2:
                pairs.append((int(ids[old]), int(ids[new])))
                used |= {old, new}
                last[old] = max(last[old], last[new])
        if len(pairs) == before:
            break
    return tuple(pairs)


@kernel
def _variances(table: Array, ids: Array, offset: float) -> Array:
    out = np.empty(len(ids))
    for row in range(len(ids)):
        out[row] = 2 * offset_variance(table, ids[row], offset) + trace(table[ids[row]]["covariance"]) / 3
    return out
