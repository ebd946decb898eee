"""One frame of detections against the local Gaussian.

Detections share the pose's error, so they are taken in turn, the surest first, and the rest are weighed again given
it. Each updates its dominant component, with Γ divided by the weight, as in the paper.
"""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_core.messages import Sensor
from bpda_mapping.comparison.greedy.existence import has_left, note_shift, watch_motion
from bpda_mapping.comparison.greedy.gaussian import (
    NOTHING,
    POINTS,
    POSITION,
    Gaussian,
    add_point,
    condition,
    lever,
    loosen,
    measure,
    point,
    remove_point,
    retract,
    spread,
)
from bpda_mapping.comparison.greedy.models import Trust, in_map_axes, jitter, log_slab, sight
from bpda_mapping.comparison.greedy.ranges import hold
from bpda_mapping.comparison.greedy.weights import Rules, gated_terms, log_concentration, log_priors, surprise, weigh
from bpda_mapping.numerics.algebra import apply, argmax, argmin, assign, cross, distance, dot, gaussian, minus, trace
from bpda_mapping.numerics.compiled import kernel
from bpda_mapping.objects.catalogue import GONE, MOVING, Moment, accompany, moves, offset_variance
from bpda_mapping.objects.field_of_view import SURE

CERTAIN = 0.98  # weight at which a choice need not wait for the others
NOVELTY = 0.1  # new objects per reach²: the fixed yardstick of the evidence, the same for every level of trust
CLOSE = 18.0  # χ² within which two objects seen together remember it
STRAY = 0.025  # share of the reach by which a still centre may shift
WANDER = 0.03  # reaches per √s by which a moving thing strays


class Scene(NamedTuple):
    """What association needs beyond the Gaussian and the catalogue."""

    sensor: Sensor
    trust: Trust
    rules: Rules
    height_variance: float
    rates: Array


@kernel
def age(
    state: Gaussian, table: Array, reach: float, drift: float, offset: float, travelled: float, elapsed: float
) -> None:
    """Drop objects that are gone, and let the others' centres wander with viewpoint, visit and time."""
    for slot in range(state.used[0] - 1, -1, -1):
        entry = table[state.ids[slot]]
        if entry["state"] == GONE:
            remove_point(state, slot)
        elif moves(table, state.ids[slot]):
            loosen(state, slot, (WANDER * reach) ** 2 * elapsed)
            entry["passed"] += travelled
        elif entry["visiting"]:
            span = distance(point(state.mean, slot), state.mean[POSITION:])
            entry["passed"] += travelled
            if span < reach:
                variance = offset_variance(table, state.ids[slot], drift)
                loosen(state, slot, variance * travelled / max(span, 0.1 * reach))
        elif entry["loosened"] < entry["visits"]:
            entry["loosened"] = entry["visits"]
            loosen(state, slot, 2 * offset_variance(table, state.ids[slot], offset))


@kernel
def associate(
    state: Gaussian,
    rows: Array,
    shares: Array,
    table: Array,
    labels: Array,
    confusion: Array,
    frequency: Array,
    scene: Scene,
    added: Array,
    now: Moment,
) -> tuple[Array, Array, Array, Array, Array, Array, float]:
    """Returns the fields of an `Association`, the innovations for `SensorLearner.hear`, and the frame's evidence.

    `added` is the variance that odometry has added since the last match, for each of `ODOMETRY`. A match clears it.
    """
    count, slots, rules = len(rows), state.used[0], scene.rules
    ids = state.ids[:slots].copy()
    arms, given = in_map_axes(rows, state.pose)
    priors = log_priors(shares, ids, table, labels, confusion, rules)
    null = log_null(state, arms, shares, frequency, scene)
    weights, choice = np.zeros((count, slots + 1)), np.full(count, -1)
    step, open_priors = np.zeros(POINTS + 3 * slots), priors.copy()
    innovations, heard, evidence = np.zeros((count, 8)), 0, 0.0
    waiting, first = count, True
    while waiting:
        expected, spreads, unsure = _expectations(state, step, table, open_priors, scene)
        terms = gated_terms(arms, given, expected, spreads, open_priors, rules)
        for k in range(count):
            terms[k, slots] = null[k]
            for j in range(slots):
                if terms[k, j] == -np.inf:
                    open_priors[k, j] = -np.inf
        current = weigh(terms, rules)
        for k in _next(current, choice, unsure, first):
            j = _dominant(current[k], open_priors[k], unsure, rules)
            choice[k], waiting = j, waiting - 1
            for other in range(slots):
                weights[k, other], open_priors[k, other] = current[k, other] * (j < slots), -np.inf
            weights[k, slots] = current[k, slots] if j < slots else 1.0
            if j < slots:
                for other in range(count * rules.exclusive):
                    open_priors[other, j] = -np.inf
                innovations[heard, 0] = -1.0
                fit = update(state, step, table, j, arms[k], given[k], current[k, j], scene, innovations[heard])
                evidence += 0.0 if table[state.ids[j]]["mobile"] else fit
                if not moves(table, state.ids[j]):
                    for source in range(3):
                        innovations[heard, 5 + source], added[source] = added[source], 0.0
                heard += innovations[heard, 0] >= 0
        first = False
    if choice[argmin(choice)] < slots:
        retract(state, step)
    chosen, strength = conclude(state, rows, table, choice, weights, scene, now.objects)
    return ids, weights, priors, chosen, strength, innovations[:heard], evidence


@kernel
def log_null(state: Gaussian, arms: Array, shares: Array, frequency: Array, scene: Scene) -> Array:
    """log α₀(t) p₀(z): new objects are as dense as the known ones round here, and their classes as common."""
    reach, near = scene.sensor.reach, 1
    for slot in range(state.used[0]):
        near += distance(point(state.mean, slot), state.mean[POSITION:]) < reach
    base = log_concentration(scene.rules, state.used[0]) + math.log(near / (math.pi * reach**2))
    vertical, out = apply(state.pose, scene.sensor.up), np.empty(len(arms))
    for k in range(len(arms)):
        common, total = 0.0, 0.0
        for c in range(len(frequency)):
            common += shares[k, c] * (frequency[c] + 1)
            total += frequency[c] + 1
        out[k] = (
            base + math.log(common / total) - log_slab(vertical, jitter(arms[k], scene.sensor), scene.height_variance)
        )
    return out


@kernel
def _expectations(
    state: Gaussian, step: Array, table: Array, priors: Array, scene: Scene
) -> tuple[Array, Array, Array]:
    """Where each candidate should be detected, with what covariance, and how unsure of it the filter is.

    Unsure is 0 for an object of this visit, 1 for an old one that is known about as well as a detection, and 2 for one
    that waiting would settle better. Those too uncertain to match at all lose their priors.
    """
    slots, sensor = state.used[0], scene.sensor
    expected, spreads, unsure = np.zeros((slots, 3)), np.zeros((slots, 3, 3)), np.zeros(slots + 1)
    for j in range(slots):
        wanted = False
        for k in range(len(priors)):
            wanted |= priors[k, j] > -np.inf
        if not wanted:
            continue
        entry, arm = table[state.ids[j]], minus(point(state.mean, j), state.mean[POSITION:])
        correction, jacobian = sight(state, arm, sensor.forward, scene.rates)
        relative, noise, moved = spread(state, jacobian, j), jitter(arm, sensor), measure(step, jacobian, j, NOTHING)
        entry["doubt"] = doubt(relative)
        for a in range(3):
            expected[j, a] = arm[a] - correction[a] + moved[a]
            for b in range(3):
                spreads[j, a, b] = relative[a, b] + noise[a, b]
        if scene.rules.defer and not moves(table, state.ids[j]):
            vague = entry["doubt"] > max(1.5 * max(doubt(noise), entry["blur"]), SURE * sensor.reach / 3)
            unsure[j] = 2 if vague else 1 - entry["visiting"]
            # An object of a stored map may have been moved since, so it takes more than a loose fit.
            if vague and entry["doubt"] > SURE * sensor.reach * (0.5 if entry["last_frame"] < 0 else 1.0):
                for k in range(len(priors)):
                    priors[k, j] = -np.inf
    return expected, spreads, unsure


@kernel
def doubt(covariance: Array) -> float:
    """About the largest standard deviation, whatever the axes."""
    total = 0.0
    for a in range(3):
        total += dot(covariance[a], covariance[a])
    return math.sqrt(total / max(trace(covariance), 1e-300))


@kernel
def _next(weights: Array, choice: Array, unsure: Array, first: bool) -> Array:
    """The detections to settle now: the surest match, and any others that cannot change."""
    null, best, best_score = weights.shape[1] - 1, -1, -np.inf
    ready, count = np.empty(len(weights), np.int64), 0
    for k in range(len(weights)):
        if choice[k] >= 0:
            continue
        j = argmax(weights[k])
        if weights[k, null] == 1 or (j < null and weights[k, j] > CERTAIN and (unsure[j] < 2 or not first)):
            ready[count] = k
            count += 1
        elif weights[k, j] - (j == null) > best_score:
            best, best_score = k, weights[k, j] - (j == null)
    if count == 0:
        ready[0], count = best, 1
    return ready[:count]


@kernel
def _dominant(weights: Array, priors: Array, unsure: Array, rules: Rules) -> int:
    """The column that a detection goes to. The last means a birth, which also defers the question."""
    null = best = len(priors)
    for j in range(null):
        if priors[j] > -np.inf and (best == null or weights[j] > weights[best]):
            best = j
    if best == null or weights[best] < 1e-3 or weights[null] >= rules.birth:
        return null
    return null if unsure[best] == 2 and weights[best] < CERTAIN else best


@kernel
def update(
    state: Gaussian,
    step: Array,
    table: Array,
    slot: int,
    seen: Array,
    given: Array,
    weight: float,
    scene: Scene,
    innovation: Array,
) -> float:
    """Fold in one detection. Returns its evidence, and fills `innovation` if it tells of the jitter."""
    sensor, entry = scene.sensor, table[state.ids[slot]]
    arm = minus(point(state.mean, slot), state.mean[POSITION:])
    correction, jacobian = sight(state, arm, sensor.forward, scene.rates)
    hold(jacobian, arm, entry["held"], apply(state.pose, sensor.forward), moves(table, state.ids[slot]))
    residual, noise, rest = minus(seen, minus(arm, correction)), jitter(arm, sensor), spread(state, jacobian, slot)
    error, total = minus(residual, measure(step, jacobian, slot, NOTHING)), np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            rest[a, b] += given[a, b]
            total[a, b] = rest[a, b] + noise[a, b]
    chi2, peak = gaussian(error, total)
    for a in range(3):
        for b in range(3):
            noise[a, b] = (noise[a, b] + given[a, b]) * max(chi2 / scene.rules.tail, 1.0) / weight
    if entry["state"] == MOVING:  # it always runs ahead of its estimate, and would drag the pose along
        loosen(state, slot, CLOSE * dot(error, error))
    before = point(step, slot).copy()
    condition(state, step, jacobian, slot, NOTHING, residual, noise)
    vertical = apply(state.pose, sensor.up)
    moved, blur = minus(point(step, slot), before), max(STRAY * sensor.reach, 4 * entry["blur"])
    if entry["mobile"]:
        note_shift(table, state.ids[slot], moved)
        if has_left(table, state.ids[slot], blur):
            entry["state"] = MOVING
    elif entry["visiting"] and entry["state"] != MOVING:
        _listen(arm, vertical, error, rest, innovation)
        if scene.rules.confirm and entry["visits"] == 1:
            note_shift(table, state.ids[slot], moved)
            slack = watch_motion(table, state.ids[slot], error, total, blur)
            loosen(state, slot, min(slack, (SURE * sensor.reach / 3) ** 2))  # more would put it beyond matching
    return (
        peak
        - surprise(chi2, scene.rules.tail)
        + log_slab(vertical, total, scene.height_variance)
        - math.log(NOVELTY / sensor.reach**2)
    )


@kernel
def _listen(arm: Array, vertical: Array, error: Array, rest: Array, innovation: Array) -> None:
    side = cross(vertical, arm)
    span2, side2 = dot(arm, arm), dot(side, side)
    if side2 > 1e-12:
        innovation[0] = math.sqrt(span2)
        innovation[1], innovation[2] = dot(arm, error) ** 2 / span2, dot(arm, apply(rest, arm)) / span2
        innovation[3], innovation[4] = dot(side, error) ** 2 / side2, dot(side, apply(rest, side)) / side2


@kernel
def conclude(
    state: Gaussian, rows: Array, table: Array, choice: Array, weights: Array, scene: Scene, objects: int
) -> tuple[Array, Array]:
    """Give birth from the corrected pose, note close neighbours, and write the estimates to the catalogue."""
    null, sensor = weights.shape[1] - 1, scene.sensor
    arms, given = in_map_axes(rows, state.pose)
    chosen, strength = np.empty(len(rows), np.int64), np.empty(len(rows))
    for k in range(len(rows)):
        slot, noise, strength[k] = choice[k], jitter(arms[k], sensor), weights[k, choice[k]]
        for a in range(3):
            for b in range(3):
                noise[a, b] += given[k, a, b]
        if slot == null:
            arm, position = arms[k].copy(), np.empty(3)
            for _ in range(3):  # the correction depends on where the object truly is
                correction, jacobian = sight(state, arm, sensor.forward, scene.rates)
                for a in range(3):
                    arm[a] = arms[k, a] + correction[a]
            for a in range(3):
                position[a] = state.mean[POSITION + a] + arm[a]
            hold(jacobian, arm, table[objects]["held"], apply(state.pose, sensor.forward), False)
            slot, objects = add_point(state, objects, position, jacobian, noise), objects + 1
        chosen[k] = state.ids[slot]
        table[chosen[k]]["blur"] = doubt(noise)
        arm = minus(point(state.mean, slot), state.mean[POSITION:])
        assign(table[chosen[k]]["covariance"], spread(state, lever(arm, True), slot))
        blur = trace(noise) + 6 * offset_variance(table, chosen[k], scene.trust.offset)
        for other in range(k * scene.rules.exclusive):
            if distance(arms[k], arms[other]) ** 2 < CLOSE * blur:
                accompany(table, chosen[k], chosen[other], 1.0)
                accompany(table, chosen[other], chosen[k], 1.0)
    publish(state, table)
    return chosen, strength


@kernel
def publish(state: Gaussian, table: Array) -> None:
    """Write the positions to the catalogue."""
    for slot in range(state.used[0]):
        if state.ids[slot] >= 0:
            for a in range(3):
                table[state.ids[slot]]["position"][a] = state.mean[POINTS + 3 * slot + a]
