"""Decides for a group of seen objects together which objects of the map they are.

A beam search runs over one-to-one pairings, each scored by its Bayes factor against "these are all new". The group has
one error of pose, so each pairing is a Kalman filter over that, and every pair made narrows the gate for the next.
"""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, skew
from bpda_mapping.numerics.compiled import inline, kernel, routine
from bpda_mapping.numerics.vectors import (
    Matrix,
    Vector,
    apply,
    block,
    cholesky,
    cross,
    dot,
    length,
    minus,
    plus,
    read,
    summed,
    whitened,
    write,
)

GATE = 18.0  # χ² of one pair
ALIKE = 4.0  # candidates within this χ² of each other are as good as the same
CANDIDATES = 16  # objects of the map that are tried for each seen one
BEAM, BEAM_DEPTH = 32, 14.0  # pairings kept, and how far in log odds below the best
DETOUR = 1.05  # a point lies between two others if passing it lengthens the way by less than this factor
NEW = -1  # in place of a partner


class Points(NamedTuple):
    positions: Array  # about the pivot of the pose's error
    covariances: Array


class Candidates(NamedTuple):
    """With a row for each seen object that has any, and a column for each of its candidates."""

    rows: Array  # of the seen
    partners: Array  # rows of the map, the likeliest first, and then NEW
    odds: Array  # log odds of the pair, from all but positions
    densities: Array  # log of objects per m² that chance would put there


class Chance(NamedTuple):
    pattern: float  # log of objects per m² at the next step of a repeating pattern; −inf without one
    vertical: Array
    height_variance: float  # of the slab in which new objects appear


def rigid_jacobian(arms: Array) -> Array:
    """How points at these arms move with a small turn and shift."""
    return np.concatenate([-skew(arms), np.broadcast_to(np.eye(3), (len(arms), 3, 3))], axis=2)


def gated(known: Points, seen: Points, pose_covariance: Array) -> tuple[Array, Array]:
    """The `rows` and `partners` of Candidates."""
    chi2 = _all_chi2(known, seen, pose_covariance)
    nearest = np.argsort(chi2, axis=1, kind="stable")[:, :CANDIDATES]
    partners = np.where(np.take_along_axis(chi2, nearest, 1) < GATE, nearest, NEW)
    rows = np.flatnonzero(partners[:, 0] != NEW)
    return rows, partners[rows]


def pairings(
    known: Points, seen: Points, pose_covariance: Array, candidates: Candidates, chance: Chance
) -> tuple[Array, Array]:
    """The best pairings, as a partner or NEW for each of the candidates' rows, and their log Bayes factors."""
    choices, scores = _search(known, seen, pose_covariance, candidates, chance)
    some = (choices != NEW).any(1)  # "all are new" is put back last, even if it fell out of the beam
    return np.vstack([choices[some], np.full(len(candidates.rows), NEW)]), np.append(scores[some], 0.0)


def marginals(known: Points, turn_covariance: Array, choices: Array, scores: Array, reach: float) -> Array:
    """The probability of each choice of the best pairing. Twins in the map would split it, so they count as one."""
    best = choices[scores.argmax()]
    gaps = known.positions[choices] - known.positions[best]
    levers = skew(gaps / 2)
    spreads = known.covariances[choices] + known.covariances[best] + levers @ turn_covariance @ levers.swapaxes(2, 3)
    chi2 = (gaps * np.linalg.solve(spreads, gaps[..., None])[..., 0]).sum(2)
    twins = (choices != NEW) & (chi2 < ALIKE) & (np.trace(spreads, axis1=2, axis2=3) <= (0.1 * reach) ** 2)
    weights = np.exp(scores - scores.max())
    return weights @ (twins | (choices == best)) / weights.sum()


@kernel
def holes(positions: Array, eligible: Array, matched: Array) -> Array:
    """For each row of `matched` objects, how many `eligible` others lie between two of them without a partner."""
    counts = np.zeros(len(matched))
    for pairing in range(len(matched)):
        for row in range(len(positions)):
            if eligible[row] and _lies_between(positions, row, matched[pairing]):
                counts[pairing] += 1
    return counts


@routine
def _lies_between(positions: Array, row: int, matched: Array) -> bool:
    place = read(positions[row], 0)
    nearest, way = NEW, math.inf
    for one in matched:
        if one != NEW and length(minus(read(positions[one], 0), place)) < way:
            nearest, way = one, length(minus(read(positions[one], 0), place))
    if nearest in (NEW, row):
        return False
    for other in matched:
        end = read(positions[other], 0)
        if other != NEW and way + length(minus(end, place)) < DETOUR * length(minus(end, read(positions[nearest], 0))):
            return True
    return False


@kernel
def _all_chi2(known: Points, seen: Points, pose_covariance: Array) -> Array:
    chi2 = np.empty((len(seen.positions), len(known.positions)))
    still, shared = np.zeros(6), np.empty((6, 3))
    for row in range(len(seen.positions)):
        for partner in range(len(known.positions)):
            gap, spread = _innovation(known, partner, seen, row, still, pose_covariance, shared)
            white = whitened(cholesky(spread), gap)
            chi2[row, partner] = dot(white, white)
    return chi2


@kernel
def _search(
    known: Points, seen: Points, pose_covariance: Array, candidates: Candidates, chance: Chance
) -> tuple[Array, Array]:
    depth, width = candidates.partners.shape
    # Each pairing has a row in these. Those of even and odd levels take turns.
    choices = np.full((2, BEAM, depth), NEW)
    means, covariances = np.zeros((2, BEAM, 6)), np.zeros((2, BEAM, 6, 6))
    scores = np.zeros(BEAM)
    shared = np.empty((6, 3))
    _copy(covariances[0, 0].ravel(), pose_covariance.ravel())
    count = 1
    for level in range(depth):
        old, new, row = level % 2, 1 - level % 2, candidates.rows[level]
        children = np.full(count * (width + 1), -np.inf)
        for parent in range(count):
            children[parent * (width + 1) + width] = scores[parent]
            pattern = chance.pattern if scores[parent] != 0 else -np.inf  # it says nothing of where the first stands
            for option in range(width):
                partner = candidates.partners[level, option]
                if partner != NEW and not _holds(choices[old, parent], partner):
                    pose = means[old, parent], covariances[old, parent]
                    gap, spread = _innovation(known, partner, seen, row, pose[0], pose[1], shared)
                    gain = candidates.odds[level, option] - max(candidates.densities[level, option], pattern)
                    children[parent * (width + 1) + option] = scores[parent] + gain + _log_fit(gap, spread, chance)
        floor = children.max() - BEAM_DEPTH
        count = 0
        while count < BEAM and children.max() > floor:
            child = children.argmax()
            parent, option = divmod(child, width + 1)
            scores[count] = children[child]
            children[child] = -np.inf
            _copy(choices[new, count], choices[old, parent])
            _copy(means[new, count], means[old, parent])
            _copy(covariances[new, count].ravel(), covariances[old, parent].ravel())
            if option < width:
                partner = choices[new, count, level] = candidates.partners[level, option]
                gap, spread = _innovation(known, partner, seen, row, means[new, count], covariances[new, count], shared)
                _condition(means[new, count], covariances[new, count], shared, gap, spread)
            count += 1
    return choices[depth % 2, :count], scores[:count]


@routine
def _innovation(
    known: Points, partner: int, seen: Points, row: int, mean: Array, covariance: Array, shared: Array
) -> tuple[Vector, Matrix]:
    """A pair's gap that the pose's error does not explain, and its covariance. That with the pose goes to `shared`.

    A turn acts on a pair at its middle. Then the gap is exactly linear in it, however large it is (Cayley's form).
    """
    place = read(seen.positions[row], 0)
    gap = minus(read(known.positions[partner], 0), place)
    middle = plus(place, 0.5, gap)
    for entry in range(6):
        write(shared[entry], 0, _moved(middle, covariance[entry]))
    spread = _moved(middle, shared[:, 0]), _moved(middle, shared[:, 1]), _moved(middle, shared[:, 2])
    noise = summed(block(known.covariances[partner], 0, 0), 1.0, block(seen.covariances[row], 0, 0))
    return minus(gap, _moved(middle, mean)), summed(spread, 1.0, noise)


@inline
def _moved(point: Vector, error: Array) -> Vector:
    """How far a turn and a shift move a point."""
    return plus(cross(read(error, 0), point), 1.0, read(error, 3))


@inline
def _log_fit(gap: Vector, spread: Matrix, chance: Chance) -> float:
    """The log density of a gap, times the thickness of the slab in which a new object would lie; −inf beyond the gate.

    The slab is never thinner than the gap's own doubt, so that planar data gain no evidence from the unused axis.
    """
    root, vertical = cholesky(spread), read(chance.vertical, 0)
    white = whitened(root, gap)
    if not dot(white, white) < GATE:
        return -math.inf
    slab = math.sqrt(chance.height_variance + dot(vertical, apply(spread, vertical)) + 1e-12)
    return math.log(slab / (2 * math.pi * root[0][0] * root[1][1] * root[2][2])) - dot(white, white) / 2


@routine
def _condition(mean: Array, covariance: Array, shared: Array, gap: Vector, spread: Matrix) -> None:
    root = cholesky(spread)
    for entry in range(6):
        write(shared[entry], 0, whitened(root, read(shared[entry], 0)))
    for entry in range(6):
        mean[entry] += dot(read(shared[entry], 0), whitened(root, gap))
        for other in range(6):
            covariance[entry, other] -= dot(read(shared[entry], 0), read(shared[other], 0))


@inline
def _holds(values: Array, wanted: int) -> bool:
    found = False
    for value in values:
        found = found or value == wanted
    return found


@inline
def _copy(target: Array, source: Array) -> None:
    """A slice assignment takes numba seconds to compile."""
    for index in range(len(source)):
        target[index] = source[index]
