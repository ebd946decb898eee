"""Which recent objects to decide on, their candidates, and the odds of each pair before its fit."""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.comparison.greedy.association import Scene
from bpda_mapping.comparison.greedy.chance import log_density, log_pattern, pair_odds
from bpda_mapping.comparison.greedy.gaussian import Gaussian, point
from bpda_mapping.comparison.greedy.pairs import GATE, pair_covariance, pair_test
from bpda_mapping.numerics.algebra import apply, argmin, distance, trace
from bpda_mapping.numerics.compiled import kernel

RECENT = 16  # objects decided together
CANDIDATES = 16  # old objects tried for each
REPEATING = 0.7  # log of the factor by which a pattern must beat the plain density to count as one


class Shortlist(NamedTuple):
    recent: Array  # slots
    options: Array  # for each, the slots of its candidates, then −1
    odds: Array  # log odds of each pair, from all but positions
    densities: Array  # log density of objects round each candidate
    pattern: float  # log density at the next step of a repeating pattern; −inf without one
    far: bool  # whether the drift may exceed the spacing of objects


def shortlist(state: Gaussian, slots: Array, table: Array, labels: Array, frequency: Array, scene: Scene) -> Shortlist:
    """The first of `slots` that have older candidates."""
    recent, options, odds, densities, patterns, far = _candidates(state, slots, table, labels, frequency, scene)
    pattern = -math.inf
    # Within a spacing there is no room for a second object, however regular the place.
    if far:
        # A gap hides the pattern from the objects beside it, so what a third of them show holds for all.
        shown = sorted(patterns.tolist())[-math.ceil(len(patterns) / 3)]
        pattern = shown if shown > densities[:, 0].mean() + REPEATING else pattern
    return Shortlist(recent, options, odds, densities, pattern, far)


@kernel
def _candidates(
    state: Gaussian, slots: Array, table: Array, labels: Array, frequency: Array, scene: Scene
) -> tuple[Array, Array, Array, Array, Array, bool]:
    recent, options, patterns = np.empty(RECENT, np.int64), np.full((RECENT, CANDIDATES), -1), np.empty(RECENT)
    odds, densities = np.zeros((RECENT, CANDIDATES)), np.zeros((RECENT, CANDIDATES))
    tests, both, count, far = np.empty(state.used[0]), np.empty((3, 3)), 0, 0
    for a in slots:
        for b in range(state.used[0]):
            older = 0 <= state.ids[b] < state.ids[a]
            if older and not scene.rules.soft_class:
                older = table[state.ids[a]]["label"] == table[state.ids[b]]["label"]
            tests[b] = pair_test(state, table, a, b, scene.trust.offset, both) if older else np.inf
        kept = 0
        while kept < CANDIDATES and tests[argmin(tests)] < GATE:
            b = argmin(tests)
            tests[b], options[count, kept] = np.inf, b
            odds[count, kept] = pair_odds(state, a, b, table, labels, frequency, scene)
            densities[count, kept] = log_density(
                state, b, table, table[state.ids[a]]["first_frame"], scene.sensor.reach
            )
            kept += 1
        if kept:
            b = options[count, 0]
            pair_covariance(state, a, b, a, b, both)
            drift = distance(point(state.mean, a), point(state.mean, b)) + 2.5 * math.sqrt(max(trace(both), 0.0))
            far += drift > 0.5 * math.exp(-densities[count, 0] / 2)
            recent[count], count = a, count + 1
            if count == RECENT:
                break
    vertical = apply(state.pose, scene.sensor.up)
    for level in range(count * (2 * far >= count)):
        before = table[state.ids[recent[level]]]["first_frame"]
        for other in recent[:count]:  # back to the start of this visit
            if table[state.ids[other]]["first_journey"] > table[state.ids[options[level, 0]]]["last_journey"]:
                before = min(before, table[state.ids[other]]["first_frame"])
        patterns[level] = log_pattern(state, options[level, 0], table, before, vertical)
    return recent[:count], options[:count], odds[:count], densities[:count], patterns[:count], 2 * far >= count > 0
