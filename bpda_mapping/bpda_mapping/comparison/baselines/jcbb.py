"""Neira and Tardós's joint compatibility branch and bound, keeping the best few assignments."""

import math
from functools import cache

import numpy as np
from scipy.stats import chi2

from bpda_core.detection import MAX_DETECTIONS
from bpda_core.geometry import Array
from bpda_mapping.comparison.baselines.problem import NEW, Problem
from bpda_mapping.numerics.compiled import kernel

NODES = 3000  # the search is exponential, and stops here with the best so far


@cache
def joint_gates(gate: float) -> Array:
    """By the number of pairs, the joint χ² that is as rare as `gate` is for one."""
    return np.append(np.inf, chi2.isf(chi2.sf(gate, 3), 3 * np.arange(1, MAX_DETECTIONS + 1)))


def jointly_compatible(problem: Problem, count: int) -> list[Array]:
    """The assignments with the most pairs, and among those the least cost: χ², and twice the log odds of the class."""
    best = np.where(np.isfinite(problem.chi2), problem.semantic, -np.inf).max(initial=-np.inf)
    penalties = 2 * (best - problem.semantic)
    options = np.argsort(problem.chi2 + np.where(np.isfinite(problem.chi2), penalties, 0.0), axis=1, kind="stable")
    sizes = np.isfinite(problem.chi2).sum(1)
    found, pairs = _search(
        problem.residuals,
        problem.noise,
        problem.covariance,
        penalties,
        options,
        sizes,
        joint_gates(problem.gate),
        count,
    )
    return list(found[pairs >= 0])


@kernel
def _search(
    residuals: Array,
    noise: Array,
    covariance: Array,
    penalties: Array,
    options: Array,
    sizes: Array,
    gates: Array,
    count: int,
) -> tuple[Array, Array]:
    depth = len(sizes)
    found, most, least = np.full((count, depth), NEW), np.full(count, -1), np.full(count, np.inf)
    choice, tried, order = np.full(depth, NEW), np.zeros(depth + 1, np.int64), np.zeros(depth, np.int64)
    pairs, hope = np.zeros(depth + 1, np.int64), np.zeros(depth + 1, np.int64)
    distances, costs = np.zeros(depth + 1), np.zeros(depth + 1)
    factor, white = np.zeros((3 * depth, 3 * depth)), np.zeros(3 * depth)
    for level in range(depth - 1, -1, -1):
        hope[level] = hope[level + 1] + (sizes[level] > 0)
    level, nodes = 0, 0
    while level >= 0 and (nodes < NODES or most[0] < 0):
        reachable = pairs[level] + hope[level]
        if reachable < most[-1] or (reachable == most[-1] and costs[level] >= least[-1]):
            level -= 1
        elif level == depth:
            _insert(found, most, least, choice, reachable, costs[level])
            level -= 1
        elif tried[level] > sizes[level]:
            level -= 1
        else:
            j, made = options[level, tried[level]] if tried[level] < sizes[level] else NEW, pairs[level]
            tried[level] += 1
            added, penalty = 0.0, 0.0
            if j != NEW:
                order[made], penalty, nodes = j, penalties[level, j], nodes + 1
                added = _extend(factor, white, order, made, residuals[level, j], noise[level, j], covariance)
            if distances[level] + added < gates[made + (j != NEW)]:
                choice[level], pairs[level + 1], tried[level + 1] = j, made + (j != NEW), 0
                distances[level + 1], costs[level + 1] = distances[level] + added, costs[level] + added + penalty
                level += 1
    return found, most


@kernel
def _extend(
    factor: Array, white: Array, order: Array, made: int, residual: Array, noise: Array, covariance: Array
) -> float:
    """Add a pair to the Cholesky factor of the `made` before it. Returns the χ² that it adds."""
    added = 0.0
    for before in range(made):
        if order[before] == order[made]:
            return np.inf
    for a in range(3):
        row, value = 3 * made + a, residual[a]
        for column in range(row + 1):
            entry = covariance[3 * order[made] + a, 3 * order[column // 3] + column % 3]
            if column >= 3 * made:
                entry += noise[a, column % 3]
            for i in range(column):
                entry -= factor[row, i] * factor[column, i]
            if column < row:
                factor[row, column] = entry / factor[column, column]
                value -= factor[row, column] * white[column]
            else:
                factor[row, row] = math.sqrt(max(entry, 1e-300))
        white[row] = value / factor[row, row]
        added += white[row] ** 2
    return added


@kernel
def _insert(found: Array, most: Array, least: Array, choice: Array, pairs: int, cost: float) -> None:
    place = len(found) - 1
    while place and (pairs > most[place - 1] or (pairs == most[place - 1] and cost < least[place - 1])):
        most[place], least[place] = most[place - 1], least[place - 1]
        for level in range(len(choice)):
            found[place, level] = found[place - 1, level]
        place -= 1
    most[place], least[place] = pairs, cost
    for level in range(len(choice)):
        found[place, level] = choice[level]
