"""Objects' beliefs in a form that does not grow with the number of labels, and the synonyms that they show.

Beliefs are two arrays with a row for each object: some labels by their index, and the weight of each.
"""

from __future__ import annotations

import numpy as np

from bpda_core.geometry import Array

KEPT = 16  # labels whose votes an object keeps
FEW = 128  # labels up to which a belief lists every one, as for any closed vocabulary
ENOUGH, DOUBT = 25.0, 0.5  # votes from which an object counts in full; votes against any two labels being synonyms
ALIKE = 0.6  # cosine between two labels' votes, over the objects, from which they are synonyms
SHARE = 0.2  # of the votes of the commoner of two synonyms; a label that is rarer is just an error
LASTING = 0.7  # share of these limits down to which two labels stay synonyms


def every_label(weights: Array) -> Array:
    """The labels of beliefs that have a column for each."""
    return np.broadcast_to(np.arange(weights.shape[1]), weights.shape)


def spread(labels: Array, weights: Array, count: int) -> Array:
    """The weights, with a column for each of `count` labels."""
    cells = (np.arange(len(labels))[:, None] * count + labels).ravel()
    sums = np.bincount(cells, weights.ravel(), len(labels) * count).astype(float, copy=False)  # integers if empty
    return sums[: len(labels) * count].reshape(len(labels), count)


def gathered(rows: Array, labels: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The beliefs of `count` objects from a list of votes: the heaviest labels of each, best first."""
    total = int(labels.max(initial=0)) + 1
    keys, which = np.unique(rows * total + labels, return_inverse=True)
    sums = np.bincount(which.ravel(), weights.ravel(), len(keys))
    order = np.lexsort((-sums, keys // total))
    (rows, labels), sums = np.divmod(keys[order], total), sums[order]
    ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
    cells, kept = (rows[ranks < KEPT], ranks[ranks < KEPT]), (np.zeros((count, KEPT), int), np.zeros((count, KEPT)))
    kept[0][cells], kept[1][cells] = labels[ranks < KEPT], sums[ranks < KEPT]
    return kept


def synonyms(labels: Array, votes: Array, names: Array, before: Array) -> Array:
    """For each label, the one that names its class. Labels are synonyms if the same objects get them.

    `names` is the label that each object goes by, and `before` is the last answer. A class is named by the label that
    most of its objects go by, so it keeps its name.
    """
    count, totals = len(before), votes.sum(1, keepdims=True).clip(1e-9)
    weights = votes / totals * np.sqrt(np.minimum(totals, ENOUGH))
    mass, squares = (np.bincount(labels.ravel(), each.ravel(), count) for each in (weights, weights**2))
    notable = weights > SHARE / 2 * weights.max(1, keepdims=True, initial=0.0)
    mixed = np.flatnonzero(notable.sum(1) > 1)
    rows, first, second = np.nonzero(notable[mixed, :, None] & notable[mixed, None, :])
    rows = mixed[rows]
    keys, which = np.unique(labels[rows, first].astype(int) * count + labels[rows, second], return_inverse=True)
    leader, other = np.divmod(keys, max(count, 1))
    products = np.bincount(which, weights[rows, first] * weights[rows, second], len(keys))
    cosines = products / np.sqrt((squares[leader] + DOUBT) * (squares[other] + DOUBT))
    slack = np.where(before[leader] == before[other], LASTING, 1.0)

    ranks = np.argsort(np.lexsort((-mass, -np.bincount(names, minlength=count))))
    alike = (ranks[leader] < ranks[other]) & (cosines > slack * ALIKE)
    alike &= np.minimum(mass[leader], mass[other]) > slack * SHARE * np.maximum(mass[leader], mass[other])
    found = np.arange(count)
    pairs = np.flatnonzero(alike)
    for k in pairs[np.lexsort((-cosines[pairs], ranks[other[pairs]]))].tolist():
        if found[other[k]] == other[k] and found[leader[k]] == leader[k]:  # so there are no chains
            found[other[k]] = leader[k]
    return found
