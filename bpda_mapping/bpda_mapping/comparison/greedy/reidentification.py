"""Decides for several recent objects together which old objects they are.

A beam search runs over one-to-one pairings. Each is scored by its Bayes factor against "these are all new", under the
joint Gaussian of all the objects, so that every pair made narrows the gate for the next.
"""

import math

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.comparison.greedy.association import Scene
from bpda_mapping.comparison.greedy.chance import holes
from bpda_mapping.comparison.greedy.gaussian import Gaussian, point
from bpda_mapping.comparison.greedy.models import log_slab
from bpda_mapping.comparison.greedy.pairs import GATE, alike, pair_covariance, pair_noise
from bpda_mapping.comparison.greedy.shortlist import CANDIDATES, Shortlist
from bpda_mapping.numerics.algebra import apply, argmax, gaussian, minus, whitener
from bpda_mapping.numerics.compiled import kernel

BEAM, BEAM_DEPTH = 32, 14.0  # hypotheses kept, and how far in log odds below the best
HOLE = 2.0  # log odds against a match for each object inside it that only one of the visits saw
# The question is asked again with every new object, so one day a far shift will look good by luck. Against that,
# "all are new" gets these log odds; or, where a pattern repeats, all log odds are divided by CAUTION.
SCEPTICISM, CAUTION = 2.3, 2.5


def search(state: Gaussian, listed: Shortlist, table: Array, scene: Scene) -> tuple[Array, Array]:
    """Pairs of (old slot, recent slot) under the Gaussian's own prior on the pose, and their marginals."""
    choices, scores = hypotheses(state, listed, table, scene, HOLE)
    if listed.pattern > -math.inf:
        scores /= CAUTION
    else:
        scores[-1] = SCEPTICISM * listed.far
    return best_pairs(state, table, listed.recent, choices, scores, scene)


def hypotheses(state: Gaussian, listed: Shortlist, table: Array, scene: Scene, hole: float) -> tuple[Array, Array]:
    """The best pairings, as the old slot or −1 for each recent object, and their log Bayes factors."""
    choices, scores = _beam(state, listed, table, scene, hole)
    some = choices.max(1) >= 0  # "all are new" is put back last, even if it fell out of the beam
    return np.concatenate([choices[some], np.full((1, len(listed.recent)), -1)]), np.append(scores[some], 0.0)


@kernel
def _beam(state: Gaussian, listed: Shortlist, table: Array, scene: Scene, hole: float) -> tuple[Array, Array]:
    depth, vertical, width = len(listed.recent), apply(state.pose, scene.sensor.up), CANDIDATES + 1
    heights = 0.0 if listed.pattern > -np.inf else scene.height_variance  # a pattern repeats its heights too
    problem = (state, table, listed.recent, scene.trust.offset)
    # A hypothesis also keeps the Cholesky factor and the whitened residual of its pairs.
    choices, scores, count = np.full((BEAM, depth), -1), np.zeros(BEAM), 1
    factors, whites = np.empty((BEAM, 3 * depth, 3 * depth)), np.empty((BEAM, 3 * depth))
    next_choices, next_factors, next_whites = choices.copy(), np.empty(factors.shape), np.empty(whites.shape)
    block, white = np.empty((3, 3 * depth)), np.empty(3 * depth)
    for level in range(depth):
        children = np.full(count * width, -np.inf)
        for h in range(count):
            children[h * width + CANDIDATES] = scores[h]
            pattern = listed.pattern if scores[h] != 0 else -np.inf  # it says nothing of where the first one stands
            for c in range(CANDIDATES):
                old = listed.options[level, c]
                if old >= 0:
                    chi2, fit, total = _extend(problem, choices[h], factors[h], whites[h], level, old, block, white)
                    if chi2 < GATE:
                        chance = max(listed.densities[level, c], pattern) - log_slab(vertical, total, heights)
                        children[h * width + c] = scores[h] + fit + listed.odds[level, c] - chance
        floor, count = children[argmax(children)] - BEAM_DEPTH, 0
        while count < BEAM and children[argmax(children)] > floor:
            child = argmax(children)
            h, c = child // width, child % width
            scores[count], children[child], size = children[child], -np.inf, 0
            for i in range(depth):
                next_choices[count, i] = choices[h, i]
                size += 3 * (choices[h, i] >= 0)
            for i in range(size):
                next_whites[count, i] = whites[h, i]
                for j in range(i + 1):
                    next_factors[count, i, j] = factors[h, i, j]
            if c < CANDIDATES:
                old = next_choices[count, level] = listed.options[level, c]
                _extend(problem, choices[h], factors[h], whites[h], level, old, block, white)
                for i in range(3):
                    next_whites[count, size + i] = white[size + i]
                    for j in range(size + i + 1):
                        next_factors[count, size + i, j] = block[i, j]
            count += 1
        choices, next_choices, factors, next_factors = next_choices, choices, next_factors, factors
        whites, next_whites = next_whites, whites
    _charge_for_holes(state, table, listed.recent, choices[:count], scores, hole)
    return choices[:count], scores[:count]


@kernel
def _charge_for_holes(state: Gaussian, table: Array, recent: Array, choices: Array, scores: Array, hole: float) -> None:
    olds, news = np.empty(len(recent), np.int64), np.empty(len(recent), np.int64)
    for h in range(len(choices)):
        count, since = 0, 1 << 62
        for level in range(len(recent)):
            if choices[h, level] >= 0:
                olds[count], news[count] = choices[h, level], recent[level]
                count, since = count + 1, min(since, table[state.ids[recent[level]]]["first_frame"])
        for side in range(2 * (count > 1)):
            scores[h] -= hole * holes(state, olds[:count] if side else news[:count], table, side == 1, since)


@kernel
def _extend(
    problem: tuple[Gaussian, Array, Array, float],
    choices: Array,
    factor: Array,
    whitened: Array,
    level: int,
    old: int,
    block: Array,
    white: Array,
) -> tuple[float, float, Array]:
    """Try one more pair on a hypothesis: its χ², log density and covariance given the others.

    The three new rows of the Cholesky factor go to `block`, with the diagonal inverted, and the residual to `white`.
    """
    state, table, recent, offset = problem
    total, size, new = np.empty((3, 3)), 0, recent[level]
    for before in range(level):
        if choices[before] == old:
            return np.inf, 0.0, total
        if choices[before] >= 0:
            pair_covariance(state, new, old, recent[before], choices[before], total)
            for i in range(3):
                for j in range(3):
                    block[i, size + j] = total[i, j]
            size += 3
    pair_covariance(state, new, old, new, old, total)
    residual = minus(point(state.mean, old), point(state.mean, new))
    for i in range(3):
        for j in range(size):
            value = block[i, j]
            for k in range(j):
                value -= block[i, k] * factor[j, k]
            block[i, j] = value * factor[j, j]
            residual[i] -= block[i, j] * whitened[j]
        total[i, i] += pair_noise(state, table, new, old, offset)
        for j in range(i + 1):
            for k in range(size):
                total[i, j] -= block[i, k] * block[j, k]
            total[j, i] = total[i, j]
    w = whitener(total)
    y = apply(w, residual)
    for i in range(3):
        white[size + i], block[i, size + i] = y[i], w[i, i]
    block[1, size], block[2, size] = total[1, 0] * w[0, 0], total[2, 0] * w[0, 0]
    block[2, size + 1] = (total[2, 1] - block[1, size] * block[2, size]) * w[1, 1]
    chi2, peak = gaussian(residual, total)
    return chi2, peak - chi2 / 2, total


@kernel
def best_pairs(
    state: Gaussian, table: Array, recent: Array, choices: Array, scores: Array, scene: Scene
) -> tuple[Array, Array]:
    """The best of the hypotheses as rows of (old slot, recent slot), and the marginal probability of each row."""
    pairs, marginals, count = np.empty((len(recent), 2), np.int64), np.empty(len(recent)), 0
    top = argmax(scores)
    for level in range(len(recent)):
        best, agree, total = choices[top, level], 0.0, 0.0
        if best >= 0:
            for h in range(len(choices)):
                other, weight = choices[h, level], math.exp(scores[h] - scores[top])
                total += weight
                if other == best or (other >= 0 and alike(state, table, best, other, scene)):
                    agree += weight
            pairs[count, 0], pairs[count, 1], marginals[count] = best, recent[level], agree / total
            count += 1
    return pairs[:count], marginals[:count]
