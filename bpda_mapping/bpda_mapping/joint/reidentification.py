"""Decides for several recent objects together which old objects they are.

A beam search runs over one-to-one pairings. Each is scored by its Bayes factor against "these are all new", under the
joint Gaussian of all the objects, so that every pair made narrows the gate for the next.
"""

import math

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.algebra import apply, distance, gaussian, minus, trace, whitener
from bpda_mapping.catalogue import CONFIRMED, MOVING, distinct, moves, offset_variance
from bpda_mapping.compiled import kernel
from bpda_mapping.existence import MISS, SURE
from bpda_mapping.joint.association import Scene
from bpda_mapping.joint.gaussian import POINTS, Gaussian, point
from bpda_mapping.joint.models import jitter, log_slab

RECENT = 12  # objects decided together
CANDIDATES = 16  # old objects tried for each
BEAM, BEAM_DEPTH = 32, 12.0  # hypotheses kept, and how far in log odds below the best
GATE = 18.0  # χ² of one pair
NEIGHBOURS = 3  # that the local density of objects is taken from
MOST_FOR_MISSES = 4.0  # log odds
ALIKE = 4.0  # candidates within this χ² of each other are as good as the same


@kernel
def pair_covariance(state: Gaussian, a: int, b: int, c: int, d: int, stretch: float, out: Array) -> None:
    """The covariance of (point a − point b) with (point c − point d), blind to a turn of the whole map."""
    cov, hidden, mean = state.covariance, len(state.gained), state.mean
    a, b, c, d = POINTS + 3 * a, POINTS + 3 * b, POINTS + 3 * c, POINTS + 3 * d
    for i in range(3):
        i1, i2 = (i + 1) % 3, (i + 2) % 3
        u1, u2 = mean[a + i1] - mean[b + i1], mean[a + i2] - mean[b + i2]
        for j in range(3):
            j1, j2 = (j + 1) % 3, (j + 2) % 3
            v1, v2 = mean[c + j1] - mean[d + j1], mean[c + j2] - mean[d + j2]
            total = 0.0
            for column, factor in ((c + j, 1.0), (d + j, -1.0), (j2, v1), (j1, -v2)):
                at = hidden + column
                total += factor * (cov[a + i, at] - cov[b + i, at] + u1 * cov[i2, at] - u2 * cov[i1, at])
            out[i, j] = stretch * total


@kernel
def _pair_noise(state: Gaussian, table: Array, a: int, b: int, offset: float) -> float:
    return offset_variance(table, state.ids[a], offset) + offset_variance(table, state.ids[b], offset)


@kernel
def pair_test(state: Gaussian, table: Array, a: int, b: int, offset: float, stretch: float, scratch: Array) -> float:
    """The χ² of slots `a` and `b` being one object; infinite if they cannot be."""
    one, other = state.ids[a], state.ids[b]
    if a == b or min(one, other) < 0 or max(table[one]["state"], table[other]["state"]) >= MOVING:
        return np.inf
    if moves(table, one) or moves(table, other):
        return np.inf
    pair_covariance(state, a, b, a, b, stretch, scratch)
    noise = _pair_noise(state, table, a, b, offset)
    if distance(point(state.mean, a), point(state.mean, b)) ** 2 > GATE * (trace(scratch) + noise):
        return np.inf
    for i in range(3):
        scratch[i, i] += noise
    if distinct(table, one, other):
        return np.inf
    return gaussian(minus(point(state.mean, a), point(state.mean, b)), scratch)[0]


@kernel
def search(
    state: Gaussian, slots: Array, table: Array, labels: Array, frequency: Array, scene: Scene, unbend: Array
) -> tuple[Array, Array]:
    """The best hypothesis as rows of (old slot, recent slot), and the marginal probability of each row.

    `slots` are tried in their order. Gaps are multiplied by `unbend`: see `fusion.unbending`.
    """
    recent, options, bonus = _shortlist(state, slots, table, labels, frequency, scene)
    depth, vertical = len(recent), apply(state.pose, scene.sensor.up)
    # A hypothesis: its choice at each level, and the Cholesky factor and whitened residual of its pairs.
    choices, scores, count = np.full((BEAM, depth), -1), np.zeros(BEAM), 1
    factors, whites = np.zeros((BEAM, 3 * depth, 3 * depth)), np.zeros((BEAM, 3 * depth))
    next_choices, next_factors, next_whites = choices.copy(), factors.copy(), whites.copy()
    block, white = np.empty((3, 3 * depth)), np.empty(3 * depth)
    for level in range(depth):
        children = np.full(count * (CANDIDATES + 1), -np.inf)
        for h in range(count):
            children[h * (CANDIDATES + 1) + CANDIDATES] = scores[h]
            for c in range(CANDIDATES):
                old = options[level, c]
                if old >= 0:
                    noise = _pair_noise(state, table, recent[level], old, scene.trust.offset)
                    chi2, fit, total = _extend(
                        state,
                        recent,
                        choices[h],
                        factors[h],
                        whites[h],
                        level,
                        old,
                        noise,
                        scene.stretch,
                        unbend,
                        block,
                        white,
                    )
                    if chi2 < GATE:
                        gain = fit + bonus[level, c] + log_slab(vertical, total, scene.height_variance)
                        children[h * (CANDIDATES + 1) + c] = scores[h] + gain
        floor, count = children.max() - BEAM_DEPTH, 0
        while count < BEAM and children.max() > floor:
            child = children.argmax()
            h, c = child // (CANDIDATES + 1), child % (CANDIDATES + 1)
            scores[count], children[child], size = children[child], -np.inf, 0
            for i in range(depth):
                next_choices[count, i] = choices[h, i]
                size += 3 * (choices[h, i] >= 0)
            for i in range(size):
                next_whites[count, i] = whites[h, i]
                for j in range(i + 1):
                    next_factors[count, i, j] = factors[h, i, j]
            if c < CANDIDATES:
                old = next_choices[count, level] = options[level, c]
                noise = _pair_noise(state, table, recent[level], old, scene.trust.offset)
                _extend(
                    state,
                    recent,
                    choices[h],
                    factors[h],
                    whites[h],
                    level,
                    old,
                    noise,
                    scene.stretch,
                    unbend,
                    block,
                    white,
                )
                for i in range(3):
                    next_whites[count, size + i] = white[size + i]
                    for j in range(size + i + 1):
                        next_factors[count, size + i, j] = block[i, j]
            count += 1
        choices, next_choices, factors, next_factors = next_choices, choices, next_factors, factors
        whites, next_whites = next_whites, whites
    return _marginals(state, table, recent, choices[:count], scores, scene)


@kernel
def _shortlist(
    state: Gaussian, slots: Array, table: Array, labels: Array, frequency: Array, scene: Scene
) -> tuple[Array, Array, Array]:
    """The first slots that have older candidates, those candidates, and each pair's log odds apart from its fit."""
    recent, count, scratch = np.empty(RECENT, np.int64), 0, np.empty((3, 3))
    options, bonus = np.full((RECENT, CANDIDATES), -1), np.zeros((RECENT, CANDIDATES))
    tests = np.empty(state.used[0])
    for a in slots:
        for b in range(state.used[0]):
            older = 0 <= state.ids[b] < state.ids[a]
            if older and scene.stretch > 1:  # only another visit can be that far off
                older = table[state.ids[a]]["first_journey"] - table[state.ids[b]]["last_journey"] > scene.sensor.reach
            tests[b] = pair_test(state, table, a, b, scene.trust.offset, scene.stretch, scratch) if older else np.inf
        kept = 0
        while kept < CANDIDATES and tests.min() < GATE:
            b = tests.argmin()
            tests[b], one, other = np.inf, state.ids[a], state.ids[b]
            if scene.rules.soft_class or table[one]["label"] == table[other]["label"]:
                real = 0.0 if table[one]["state"] == CONFIRMED and table[other]["state"] == CONFIRMED else math.log(0.5)
                options[count, kept] = b
                bonus[count, kept] = (
                    _class_odds(labels[one], labels[other], frequency) + real - _log_density(state, b, scene)
                )
                bonus[count, kept] += _never_together(state, table, a, b, scene)
                kept += 1
        recent[count] = a
        count += kept > 0
        if count == RECENT:
            break
    return recent[:count], options, bonus


@kernel
def _never_together(state: Gaussian, table: Array, a: int, b: int, scene: Scene) -> float:
    """log odds of being one object, from misses: two that are surely side by side would have been seen together."""
    both, misses = np.empty((3, 3)), 0.0
    pair_covariance(state, a, b, a, b, scene.stretch, both)
    if trace(both) > (SURE * scene.sensor.reach) ** 2:
        return 0.0
    for slot in (a, b):
        entry = table[state.ids[slot]]
        misses += max(entry["expected"] - entry["hits"], entry["absent"])
    return min(MISS * misses, MOST_FOR_MISSES)


@kernel
def _class_odds(one: Array, other: Array, frequency: Array) -> float:
    """log odds that two sets of labels come from one object, given how common each class is."""
    ours, theirs, everything, total = 0.0, 0.0, 0.0, 0.0
    for c in range(len(one)):
        ours, theirs, everything = ours + one[c], theirs + other[c], everything + frequency[c]
    for c in range(len(one)):
        common = max(frequency[c] / everything, 0.01)  # a rare class is no proof: rare things come in twos as well
        total += (
            (one[c] + 0.3 * common)
            / (ours + 0.3)
            * (other[c] + 0.3 * common)
            / (theirs + 0.3)
            / common
            * (frequency[c] > 0)
        )
    return math.log(total)


@kernel
def _log_density(state: Gaussian, slot: int, scene: Scene) -> float:
    """log of objects per m² round a slot: how easily a new object would land on an old one by chance."""
    spans = np.empty(state.used[0])
    for other in range(state.used[0]):
        spans[other] = distance(point(state.mean, slot), point(state.mean, other))
    spans[slot], radius = np.inf, 0.0
    for _ in range(NEIGHBOURS):
        radius = spans.min()
        spans[spans.argmin()] = np.inf
    radius = min(max(radius, 0.15 * scene.sensor.reach), 3 * scene.sensor.reach)
    return math.log(NEIGHBOURS / (math.pi * radius**2))


@kernel
def _extend(
    state: Gaussian,
    recent: Array,
    choices: Array,
    factor: Array,
    whitened: Array,
    level: int,
    old: int,
    noise: float,
    stretch: float,
    unbend: Array,
    block: Array,
    white: Array,
) -> tuple[float, float, Array]:
    """Try one more pair on a hypothesis: its χ², log density and covariance given the others.

    The three new rows of the Cholesky factor go to `block`, with the diagonal inverted, and the residual to `white`.
    """
    total, size, new = np.empty((3, 3)), 0, recent[level]
    for before in range(level):
        if choices[before] == old:
            return np.inf, 0.0, total
        if choices[before] >= 0:
            pair_covariance(state, new, old, recent[before], choices[before], stretch, total)
            for i in range(3):
                for j in range(3):
                    block[i, size + j] = total[i, j]
            size += 3
    pair_covariance(state, new, old, new, old, stretch, total)
    residual = apply(unbend, minus(point(state.mean, old), point(state.mean, new)))
    for i in range(3):
        for j in range(size):
            value = block[i, j]
            for k in range(j):
                value -= block[i, k] * factor[j, k]
            block[i, j] = value * factor[j, j]
            residual[i] -= block[i, j] * whitened[j]
        total[i, i] += noise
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
def _marginals(
    state: Gaussian, table: Array, recent: Array, choices: Array, scores: Array, scene: Scene
) -> tuple[Array, Array]:
    pairs, marginals, count = np.empty((len(recent), 2), np.int64), np.empty(len(recent)), 0
    for level in range(len(recent)):
        best, agree, total = choices[0, level], 0.0, 0.0
        if best >= 0:
            for h in range(len(choices)):
                other, weight = choices[h, level], math.exp(scores[h] - scores[0])
                total += weight
                if other == best or (other >= 0 and _alike(state, table, best, other, scene)):
                    agree += weight
            pairs[count, 0], pairs[count, 1], marginals[count] = best, recent[level], agree / total
            count += 1
    return pairs[:count], marginals[:count]


@kernel
def _alike(state: Gaussian, table: Array, a: int, b: int, scene: Scene) -> bool:
    """Whether choosing one or the other is no real choice. Twins and duplicates would split the vote for ever."""
    sensor, both = scene.sensor, np.empty((3, 3))
    pair_covariance(state, a, b, a, b, 1.0, both)
    if trace(both) > (0.1 * sensor.reach) ** 2:
        return False
    blur = (
        _pair_noise(state, table, a, b, scene.trust.offset)
        + trace(jitter(sensor.forward * sensor.reach / 2, sensor)) / 3
    )
    for i in range(3):
        both[i, i] += blur
    return gaussian(minus(point(state.mean, a), point(state.mean, b)), both)[0] < ALIKE
