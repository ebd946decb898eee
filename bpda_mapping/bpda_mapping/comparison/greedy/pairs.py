"""Two points of the Gaussian, as candidates for being one object."""

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.comparison.greedy.association import Scene
from bpda_mapping.comparison.greedy.gaussian import POINTS, Gaussian, point
from bpda_mapping.comparison.greedy.models import jitter
from bpda_mapping.numerics.algebra import distance, gaussian, minus, trace
from bpda_mapping.numerics.compiled import kernel
from bpda_mapping.objects.catalogue import MOVING, distinct, moves, offset_variance

GATE = 18.0  # χ² of one pair
ALIKE = 4.0  # candidates within this χ² of each other are as good as the same


@kernel
def pair_covariance(state: Gaussian, a: int, b: int, c: int, d: int, out: Array) -> None:
    """The covariance of (point a − point b) with (point c − point d).

    A turn acts on each pair at its middle. Then the gaps of a rigid motion are exactly linear in it, however large it
    is (Cayley's form of a rotation).
    """
    cov, hidden, mean = state.covariance, len(state.gained), state.mean
    a, b, c, d = POINTS + 3 * a, POINTS + 3 * b, POINTS + 3 * c, POINTS + 3 * d
    for i in range(3):
        i1, i2 = (i + 1) % 3, (i + 2) % 3
        u1, u2 = (mean[a + i1] - mean[b + i1]) / 2, (mean[a + i2] - mean[b + i2]) / 2
        for j in range(3):
            j1, j2 = (j + 1) % 3, (j + 2) % 3
            v1, v2 = (mean[c + j1] - mean[d + j1]) / 2, (mean[c + j2] - mean[d + j2]) / 2
            total = 0.0
            for column, factor in ((c + j, 1.0), (d + j, -1.0), (j2, v1), (j1, -v2)):
                at = hidden + column
                total += factor * (cov[a + i, at] - cov[b + i, at] + u1 * cov[i2, at] - u2 * cov[i1, at])
            out[i, j] = total


@kernel
def pair_noise(state: Gaussian, table: Array, a: int, b: int, offset: float) -> float:
    """Variance between two estimates of one object, beyond their own."""
    one, other = table[state.ids[a]], table[state.ids[b]]
    noise = offset_variance(table, state.ids[a], offset) + offset_variance(table, state.ids[b], offset)
    if min(one["last_frame"], other["last_frame"]) > max(one["first_frame"], other["first_frame"]):
        # Copies that live side by side share out the detections, the near ones and the far, and drift apart.
        noise += one["blur"] * other["blur"]
    return noise


@kernel
def pair_test(state: Gaussian, table: Array, a: int, b: int, offset: float, scratch: Array) -> float:
    """The χ² of slots `a` and `b` being one object; infinite if they cannot be."""
    one, other = state.ids[a], state.ids[b]
    if a == b or min(one, other) < 0 or max(table[one]["state"], table[other]["state"]) >= MOVING:
        return np.inf
    if moves(table, one) or moves(table, other):
        return np.inf
    pair_covariance(state, a, b, a, b, scratch)
    noise = pair_noise(state, table, a, b, offset)
    if distance(point(state.mean, a), point(state.mean, b)) ** 2 > GATE * (trace(scratch) + noise):
        return np.inf
    for i in range(3):
        scratch[i, i] += noise
    if distinct(table, one, other):
        return np.inf
    return gaussian(minus(point(state.mean, a), point(state.mean, b)), scratch)[0]


@kernel
def alike(state: Gaussian, table: Array, a: int, b: int, scene: Scene) -> bool:
    """Whether choosing one or the other is no real choice. Twins and duplicates would split the vote for ever."""
    sensor, both = scene.sensor, np.empty((3, 3))
    pair_covariance(state, a, b, a, b, both)
    if trace(both) > (0.1 * sensor.reach) ** 2:
        return False
    middle = np.full(3, sensor.reach / 3)  # of the field of view, near enough
    blur = pair_noise(state, table, a, b, scene.trust.offset) + trace(jitter(middle, sensor)) / 3
    for i in range(3):
        both[i, i] += blur
    return gaussian(minus(point(state.mean, a), point(state.mean, b)), both)[0] < ALIKE
