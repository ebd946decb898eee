"""Makes pairs of points one, which is how a loop closes in the filter."""

import math

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.comparison.greedy.association import NOVELTY, Scene
from bpda_mapping.comparison.greedy.gaussian import POINTS, Gaussian, condition, extract, lever, point, retract
from bpda_mapping.comparison.greedy.models import log_slab
from bpda_mapping.comparison.greedy.pairs import pair_noise
from bpda_mapping.comparison.greedy.weights import surprise
from bpda_mapping.numerics.algebra import apply, exponential, gaussian, minus
from bpda_mapping.numerics.compiled import kernel

SMALL_TURN = 0.02  # rad; below this the linear model is exact enough


def unite(state: Gaussian, pairs: Array, table: Array, scene: Scene) -> float:
    """Condition on each (old slot, new slot) being one point. Returns the evidence of that."""
    step, evidence = _condition(state, pairs, table, scene, _unbending(state, pairs, table, scene))
    retract(state, step)
    return evidence


def _unbending(state: Gaussian, pairs: Array, table: Array, scene: Scene) -> Array:
    """The matrix that makes gaps exactly linear in the errors, once the turn that closes them is known.

    It is the inverse right Jacobian of that turn, which a few trial updates of the pairs alone find.
    """
    unbend, own = np.eye(3), np.arange(pairs.size).reshape(-1, 2)
    for _ in range(3):
        step = _condition(extract(state, pairs.ravel(), pairs.size, False), own, table, scene, unbend)[0]
        if math.hypot(*step[:3]) < SMALL_TURN:
            break
        unbend = np.linalg.inv(exponential(step)[1].T)
    return unbend


@kernel
def _condition(state: Gaussian, pairs: Array, table: Array, scene: Scene, unbend: Array) -> tuple[Array, float]:
    step, evidence, vertical = np.zeros(POINTS + 3 * state.used[0]), 0.0, apply(state.pose, scene.sensor.up)
    for pair in range(len(pairs)):
        old, new, noise = pairs[pair, 0], pairs[pair, 1], np.zeros((3, 3))
        for axis in range(3):
            noise[axis, axis] = pair_noise(state, table, old, new, scene.trust.offset)
        here, there = point(state.mean, new), point(state.mean, old)
        residual = apply(unbend, minus(there, here))
        innovation, total = condition(state, step, lever(minus(here, there), False), new, old, residual, noise)
        chi2, peak = gaussian(innovation, total)
        evidence += peak - surprise(chi2, scene.rules.tail) + log_slab(vertical, total, scene.height_variance)
        evidence -= math.log(NOVELTY / scene.sensor.reach**2)
    return step, evidence
