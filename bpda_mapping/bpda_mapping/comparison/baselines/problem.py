"""One frame's association as a linear-Gaussian problem, which is all that a baseline sees."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from bpda_core.geometry import Array
from bpda_mapping.numerics.algebra import LOG_2PI

NEW = -1  # in an assignment, which gives each detection's candidate


class Problem(NamedTuple):
    """K detections and the M objects in their gates. Vectors are in map axes."""

    arms: Array  # K: from the sensor to each detection
    residuals: Array  # K by M: detection minus expectation
    noise: Array  # K by M: Γ
    covariance: Array  # 3M by 3M: of the expectations, jointly, the pose's uncertainty included
    pose_cross: Array  # 6 by 3M: covariance of the pose's rotation and position with the expectations
    chi2: Array  # K by M: each pair on its own; infinite outside the gate
    likelihood: Array  # K by M: log, geometric times semantic; −inf outside the gate
    semantic: Array  # K by M: its semantic part
    same_class: Array  # K by M
    null: Array  # K: log density of a new object
    up: Array
    reach: float
    gate: float


class Fit(NamedTuple):
    """The posterior under some weights. The figures hold for weights of 0 and 1."""

    shifts: Array  # of the expectations
    pose: Array  # how far it moves things in view, as six numbers in metres
    chi2: float
    log_density: float  # of all the detections


class Verdict(NamedTuple):
    weights: Array  # K by M: the rest of each row is the weight of a new object
    assignment: Array
    score: float = 0.0  # log, to compare hypotheses by
    pose: Array = np.zeros(6)  # as in `Fit`


def one_hot(problem: Problem, assignment: Array) -> Array:
    return (assignment[:, None] == np.arange(problem.chi2.shape[1])).astype(float)


def hard(problem: Problem, assignment: Array) -> Verdict:
    return Verdict(one_hot(problem, assignment), assignment)


def soft(weights: Array) -> Verdict:
    """A detection is counted to its heaviest object, or starts one if that is heavier."""
    every = np.column_stack([1 - weights.sum(1), weights])
    return Verdict(weights, every.argmax(1) - 1)


def fit(problem: Problem, weights: Array) -> Fit:
    """Condition on every pair, with Γ divided by its weight."""
    (k, j), count = np.nonzero(weights), weights.shape[1]
    residuals, noise = problem.residuals[k, j], problem.noise[k, j]
    information = weights[k, j, None, None] * np.linalg.inv(noise)
    pulls = np.einsum("nab,nb->na", information, residuals)
    blocks, pull = np.zeros((count, 3, 3)), np.zeros((count, 3))
    np.add.at(blocks, j, information)
    np.add.at(pull, j, pulls)
    system = np.eye(3 * count) + (blocks @ problem.covariance.reshape(count, 3, 3 * count)).reshape(
        3 * count, 3 * count
    )
    gain = np.linalg.solve(system, pull.ravel())
    shifts = problem.covariance @ gain
    chi2 = float((pulls * residuals).sum() - pull.ravel() @ shifts)
    volume = np.linalg.slogdet(noise)[1].sum() + np.linalg.slogdet(system)[1] + 3 * len(k) * LOG_2PI
    rest = problem.semantic[k, j].sum() + problem.null[~weights.any(1)].sum()
    pose = problem.pose_cross @ gain * np.repeat([problem.reach, 1.0], 3)
    return Fit(shifts.reshape(-1, 3), pose, chi2, float(rest - (chi2 + volume) / 2))


def at_estimate(problem: Problem, shifts: Array) -> Array:
    """`likelihood`, with the expectations moved by `shifts` and then taken as exact."""
    k, j = np.nonzero(np.isfinite(problem.chi2))
    errors, noise = problem.residuals[k, j] - shifts[j], problem.noise[k, j]
    chi2 = (errors * np.linalg.solve(noise, errors[..., None])[..., 0]).sum(1)
    out = np.full(problem.chi2.shape, -np.inf)
    out[k, j] = problem.semantic[k, j] - (chi2 + np.linalg.slogdet(noise)[1] + 3 * LOG_2PI) / 2
    return out


def contests(allowed: Array) -> Iterator[tuple[Array, Array]]:
    """The detections and objects of each group that shares gates. Pairs that stand alone are left out."""
    shared = allowed & ((allowed.sum(0) > 1) | (allowed.sum(1, keepdims=True) > 1))
    rows = np.flatnonzero(shared.any(1))
    if len(rows):
        count, groups = connected_components(shared[rows] @ shared[rows].T, directed=False)
        for group in range(count):
            yield rows[groups == group], np.flatnonzero(shared[rows[groups == group]].any(0))
