"""Sums and rankings over one-to-one assignments. Log likelihoods have a row for each detection."""

import heapq
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from bpda_core.geometry import Array
from bpda_mapping.comparison.baselines.problem import NEW, contests
from bpda_mapping.comparison.greedy.weights import exclude

EXACT = 10  # detections in one contest up to which all their subsets are summed over
FAINT = 30.0  # log ratio beyond which a likelihood makes no more difference


def marginals(likelihood: Array, null: Array) -> Array:
    """The probability of each pair, summed over all assignments: a ratio of matrix permanents."""
    ratios = np.exp((likelihood - null[:, None]).clip(max=FAINT))
    terms = np.column_stack([ratios, np.ones(len(ratios))])
    for rows, columns in contests(ratios > 0):
        block = np.ix_(rows, [*columns, -1])
        part = terms[block]
        if len(rows) <= EXACT:
            part = _permanents(part[:, :-1])
        else:
            exclude(part)
        terms[block] = part
    return terms[:, :-1] / terms.sum(1, keepdims=True)


def _permanents(ratios: Array) -> Array:
    """Forward and backward over the objects, with the set of detections taken so far as the state."""
    count, subsets = len(ratios), np.arange(1 << len(ratios))
    lacking = [subsets[subsets >> k & 1 == 0] for k in range(count)]
    forward, backward = [(subsets == 0).astype(float)], np.ones(len(subsets))
    for column in ratios.T:
        forward.append(forward[-1].copy())
        for k in np.flatnonzero(column):
            forward[-1][lacking[k] | 1 << k] += column[k] * forward[-2][lacking[k]]
    out = np.zeros((count, ratios.shape[1] + 1))
    out[:, -1] = [forward[-1][without].sum() for without in lacking]
    for j in reversed(range(ratios.shape[1])):
        earlier = backward.copy()
        for k in np.flatnonzero(ratios[:, j]):
            taken = ratios[k, j] * backward[lacking[k] | 1 << k]
            out[k, j] = forward[j][lacking[k]] @ taken
            earlier[lacking[k]] += taken
        backward = earlier
    return out


def ranked(likelihood: Array, null: Array, depth: float, exclusive: bool = True) -> Iterator[tuple[float, Array]]:
    """Murty's assignments, the most likely first, down to `depth` below its log likelihood.

    Unless `exclusive`, an object may take several detections.
    """
    count, objects = likelihood.shape
    k, j = np.nonzero(np.isfinite(likelihood))
    names = np.concatenate([np.arange(objects) if exclusive else j, np.full(count, NEW)])
    costs, rows = np.full((count, len(names)), np.inf), np.arange(count)
    costs[k, j if exclusive else np.arange(len(j))] = -likelihood[k, j]
    costs[rows, len(names) - count + rows] = -null
    queue: list[tuple[float, bytes, Array, Array]] = []

    def offer(problem: Array) -> None:
        try:
            columns = linear_sum_assignment(problem)[1]
        except ValueError:  # nothing is left for some detection
            return
        heapq.heappush(queue, (problem[rows, columns].sum(), columns.tobytes(), columns, problem))

    offer(costs)
    worst = queue[0][0] + depth
    while queue and queue[0][0] <= worst:
        cost, _, columns, problem = heapq.heappop(queue)
        yield -cost, names[columns]
        for row in np.flatnonzero(np.isfinite(problem).sum(1) > 1):
            other, kept = problem.copy(), problem[row, columns[row]]
            other[row, columns[row]] = np.inf
            if other.min(1).sum() <= worst:
                offer(other)
            problem[row], problem[row, columns[row]] = np.inf, kept
