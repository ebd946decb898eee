"""How easily a new object would look like an old one by chance. Re-identification must beat this."""

import math

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.comparison.greedy.association import Scene
from bpda_mapping.comparison.greedy.existence import MISS
from bpda_mapping.comparison.greedy.gaussian import POINTS, Gaussian, point
from bpda_mapping.comparison.greedy.pairs import pair_covariance
from bpda_mapping.numerics.algebra import argmin, dot, minus, trace
from bpda_mapping.numerics.compiled import kernel
from bpda_mapping.objects.catalogue import CONFIRMED
from bpda_mapping.objects.field_of_view import SURE

NEIGHBOURS = 3  # that the local density of objects is taken from
SAMPLE = 24  # objects round a place in which a repeating pattern is looked for
BANDWIDTHS = (0.04, 0.1)  # how exactly a pattern may repeat, as shares of its pitch
MOST_FOR_MISSES = 4.0  # log odds
DETOUR = 1.05  # a point lies between two others if passing it lengthens the way by less than this factor
SMOOTH = 0.3  # labels of an unknown class added to each object's


@kernel
def _nearest(state: Gaussian, slot: int, count: int, table: Array, before: int) -> tuple[Array, Array]:
    """The slots nearest to one, and their distances, which are infinite once there are no more.

    Only confirmed objects born before the frame `before` count; if that is negative, all but lapsed false detections.
    """
    spans = np.empty(state.used[0])
    for other in range(len(spans)):
        index, spans[other] = state.ids[other], _span(state.mean, slot, other)
        if (
            before >= 0 and (index < 0 or table[index]["state"] != CONFIRMED or table[index]["first_frame"] >= before)
        ) or (index >= 0 and table[index]["state"] != CONFIRMED and not table[index]["visiting"]):
            spans[other] = np.inf
    slots, distances, spans[slot] = np.empty(count, np.int64), np.empty(count), np.inf
    for rank in range(count):
        best = slots[rank] = argmin(spans)
        distances[rank], spans[best] = spans[best], np.inf
    return slots, distances


@kernel
def log_density(state: Gaussian, slot: int, table: Array, before: int, reach: float) -> float:
    """log of objects per m² round a slot, counting those born before the frame `before` if there are enough."""
    radius = _nearest(state, slot, NEIGHBOURS, table, before)[1][-1]
    if radius == np.inf:
        radius = _nearest(state, slot, NEIGHBOURS, table, -1 - before)[1][-1]
    radius = min(max(radius, 0.15 * reach), 3 * reach)
    return math.log(NEIGHBOURS / (math.pi * radius**2))


@kernel
def log_pattern(state: Gaussian, slot: int, table: Array, before: int, vertical: Array) -> float:
    """log of objects per m² one step from an old object, the step being that from this one to its nearest neighbour.

    In a car park or an orchard the same step leads to another object again and again. Any row then fits any other,
    and only its irregularities are evidence. Old objects are those born before the frame `before`.
    """
    slots, distances = _nearest(state, slot, SAMPLE, table, before)
    count, points = 0, np.empty((SAMPLE, 3))
    while count < SAMPLE and distances[count] < np.inf:
        arm = minus(point(state.mean, slots[count]), point(state.mean, slot))
        for a in range(3):
            points[count, a] = arm[a] - dot(arm, vertical) * vertical[a]
        count += 1
    best = 0.0
    pitch2 = dot(points[0], points[0]) if count > 2 * NEIGHBOURS else 0.0
    for share in BANDWIDTHS:
        variance, total, most = share**2 * pitch2, 0.0, 0.0
        for i in range(count * (pitch2 > 0)):
            for j in range(count):
                miss = 0.0
                for a in range(3):
                    miss += (points[j, a] - points[i, a] - points[0, a]) ** 2
                if miss < 16 * variance:
                    repeat = math.exp(-miss / (2 * variance))
                    total, most = total + repeat, max(most, repeat)
        # The best repeat is left out: among so many steps, one is alike by chance.
        best = max(best, (total - most) / max(2 * math.pi * variance * count, 1e-300))
    return math.log(best + 1e-300)


@kernel
def pair_odds(state: Gaussian, a: int, b: int, table: Array, labels: Array, frequency: Array, scene: Scene) -> float:
    """log odds of two slots being one object, from all but their positions. `labels` has the votes of each slot."""
    one, other = state.ids[a], state.ids[b]
    real = table[one]["state"] == CONFIRMED and table[other]["state"] == CONFIRMED
    odds = _class_odds(labels[a], labels[b], frequency) + _never_together(state, table, a, b, scene)
    return odds if real else odds - math.log(2)


@kernel
def _never_together(state: Gaussian, table: Array, a: int, b: int, scene: Scene) -> float:
    """log odds of being one object: two that are surely side by side would have been seen together."""
    both = np.empty((3, 3))
    pair_covariance(state, a, b, a, b, both)
    if trace(both) > (SURE * scene.sensor.reach) ** 2:
        return 0.0
    return min(MISS * (table[state.ids[a]]["hits"] + table[state.ids[b]]["hits"] - 2), MOST_FOR_MISSES)


@kernel
def _class_odds(one: Array, other: Array, frequency: Array) -> float:
    """log odds that two sets of labels come from one object, given how common each class is."""
    ours, theirs, everything, total = 0.0, 0.0, 0.0, 0.0
    for c in range(len(one)):
        ours, theirs, everything = ours + one[c], theirs + other[c], everything + frequency[c]
    for c in range(len(one)):
        common = max(frequency[c] / everything, 0.01)  # a rare class is no proof: rare things come in twos as well
        if frequency[c] > 0:
            total += (one[c] + SMOOTH * common) * (other[c] + SMOOTH * common) / common
    return math.log(total / ((ours + SMOOTH) * (theirs + SMOOTH)))


@kernel
def holes(state: Gaussian, matched: Array, table: Array, old: bool, since: int) -> int:
    """How many objects of one visit lie between that visit's `matched` slots, and yet have no partner.

    `since` is the frame in which the first recent object of the match was born.
    """
    mean, count = state.mean, 0
    for slot in range(state.used[0]):
        index = state.ids[slot]
        if index < 0 or table[index]["state"] != CONFIRMED:
            continue
        if (old and table[index]["last_frame"] >= since) or (not old and table[index]["first_frame"] < since):
            continue
        near, way = matched[0], np.inf
        for one in matched:
            span = _span(mean, slot, one)
            if span < way:
                near, way = one, span
        for other in matched:
            if near != slot and way + _span(mean, slot, other) < DETOUR * _span(mean, near, other):
                count += 1
                break
    return count


@kernel
def _span(mean: Array, a: int, b: int) -> float:
    a, b = POINTS + 3 * a, POINTS + 3 * b
    return math.sqrt((mean[a] - mean[b]) ** 2 + (mean[a + 1] - mean[b + 1]) ** 2 + (mean[a + 2] - mean[b + 2]) ** 2)
