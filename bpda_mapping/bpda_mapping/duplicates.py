"""Copies of an object that only the smoothed map shows. The filter's bounded memory is less sure than the graph."""

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.geometry import Array
from bpda_mapping.catalogue import distinct, offset_variance
from bpda_mapping.layer import Pairs

GATE = 12.0  # χ²
NEAREST = 8  # neighbours asked whether they were seen in both visits


def duplicates(ids: Array, positions: Array, table: Array, offset: float, reach: float) -> Pairs:
    """Pairs of one class that coincide and were never seen together, the older first.

    Two stretches of an unclosed loop may overlap by chance, so two neighbours must have been seen on both visits.
    """
    if len(ids) < 3:
        return ()
    entries, pairs = table[ids], []
    used: set[int] = set()
    distances, near = cKDTree(positions).query(positions, min(NEAREST, len(ids)))
    variances = np.array([2 * offset_variance(table, index, offset) for index in ids.tolist()])
    variances += np.trace(entries["covariance"], axis1=1, axis2=2) / 3
    close = distances[:, 1] ** 2 < GATE * (variances + variances[near[:, 1]])
    for row in np.flatnonzero(close)[np.argsort(distances[close, 1], kind="stable")].tolist():
        old, new = sorted(ids[near[row, :2]].tolist())
        others = entries[near[row, 2:][distances[row, 2:] < reach]]
        both = (others["first_journey"] < table["last_journey"][old] + reach) & (
            others["last_journey"] > table["first_journey"][new] - reach
        )
        alike = table["label"][old] == table["label"][new] and not distinct(table, old, new)
        if alike and both.sum() >= 2 and not used & {old, new}:
            pairs.append((old, new))
            used |= {old, new}
    return tuple(pairs)
