"""Association weights: the gate, the Chinese restaurant process, and tempering.

Weights are a matrix with a row for each detection, a column for each candidate, and a last column for the null
hypothesis.
"""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_core.settings import Settings
from bpda_mapping.numerics.algebra import argmax, distance, gaussian, minus, trace
from bpda_mapping.numerics.compiled import kernel

CONFUSION_WEIGHT = 50.0  # labels: an object that has had many more says best itself which it gets
PROPAGATION_ROUNDS = 12  # of belief propagation; it settles in a few unless objects overlap exactly


class Rules(NamedTuple):
    """The settings that kernels need."""

    concentration: float
    decay: float
    gate: float  # χ² with three degrees of freedom
    tail: float
    count_limit: float
    tempering: float
    ambiguous_below: float
    runner_up: float
    birth: float
    soft_class: bool
    exclusive: bool
    defer: bool
    confirm: bool


def rules_from(settings: Settings) -> Rules:
    values = settings.association.model_dump() | settings.changes.model_dump()
    return Rules(**{name: values[name] for name in Rules._fields})


@kernel
def log_concentration(rules: Rules, objects: int) -> float:
    """log α₀(t): the paper's decay."""
    return math.log(rules.concentration) - rules.decay * objects


@kernel
def log_priors(shares: Array, ids: Array, table: Array, labels: Array, confusion: Array, rules: Rules) -> Array:
    """log of the CRP count times the semantic likelihood, for each detection and candidate.

    `labels` are the candidates' votes. Without `soft_class`, another top class than the detection's fails the gate.
    """
    detections, classes = shares.shape
    out = np.full((detections, len(ids)), -np.inf)
    likelihood = np.zeros((detections, classes))
    for k in range(detections):
        for label in range(classes):
            if shares[k, label] > 0:
                for c in range(classes):
                    likelihood[k, c] += confusion[c, label] * shares[k, label]
    for j in range(len(ids)):
        seen, top = labels[j], table[ids[j]]["label"]
        count = min(table[ids[j]]["count"], rules.count_limit)
        for k in range(detections):
            if rules.soft_class:
                total, mass, own = 0.0, 0.0, 0.0
                for c in range(classes):
                    total += seen[c] * likelihood[k, c]
                    mass += seen[c]
                    own += seen[c] * shares[k, c]
                out[k, j] = math.log(count * (CONFUSION_WEIGHT * total / mass + own) / (CONFUSION_WEIGHT + mass))
            elif argmax(shares[k]) == top:
                out[k, j] = math.log(count * likelihood[k, top])
    return out


@kernel
def surprise(chi2: float, tail: float) -> float:
    """Minus the log of the likelihood against its peak: Gaussian up to `tail`, then a power law."""
    return chi2 / 2 if chi2 <= tail else tail / 2 * (1 + math.log(chi2 / tail))


@kernel
def gated_terms(points: Array, noise: Array, expected: Array, spread: Array, priors: Array, rules: Rules) -> Array:
    """log of prior times geometric likelihood; −inf outside the gate. The null column is left for the caller."""
    terms = np.full((len(points), len(expected) + 1), -np.inf)
    innovation = np.empty((3, 3))
    for k in range(len(points)):
        for j in range(len(expected)):
            if priors[k, j] == -np.inf:
                continue
            if distance(points[k], expected[j]) ** 2 > rules.gate * (trace(noise[k]) + trace(spread[j])):
                continue
            for a in range(3):
                for b in range(3):
                    innovation[a, b] = noise[k, a, b] + spread[j, a, b]
            chi2, peak = gaussian(minus(points[k], expected[j]), innovation)
            if chi2 <= rules.gate:
                terms[k, j] = priors[k, j] + peak - surprise(chi2, rules.tail)
    return terms


@kernel
def weigh(terms: Array, rules: Rules) -> Array:
    """The posterior weights, tempered where they are ambiguous."""
    weights = np.zeros(terms.shape)
    for k in range(len(terms)):
        best = terms[k, argmax(terms[k])]  # log-sum-exp
        for j in range(terms.shape[1]):
            if terms[k, j] > -np.inf:
                weights[k, j] = math.exp(terms[k, j] - best)
    if rules.exclusive and len(terms) > 1:
        exclude(weights)
    for k in range(len(weights)):
        _normalise(weights[k], 1.0)
        if _ambiguous(weights[k], rules):
            _normalise(weights[k], 1 / rules.tempering)
    return weights


@kernel
def _normalise(row: Array, power: float) -> None:
    best, total = row[argmax(row)], 0.0
    for j in range(len(row)):
        if row[j] > 0:
            row[j] = (row[j] / best) ** power
            total += row[j]
    for j in range(len(row)):
        row[j] /= total


@kernel
def _ambiguous(row: Array, rules: Rules) -> bool:
    first, second = 0.0, 0.0
    for weight in row:
        first, second = max(first, weight), max(second, min(first, weight))
    return first < rules.ambiguous_below and second >= rules.runner_up * first


@kernel
def exclude(terms: Array) -> None:
    """Scale each term by the chance that no other detection takes its object (Williams and Lau's propagation)."""
    detections, null = terms.shape[0], terms.shape[1] - 1
    contested = False
    for j in range(null):
        claims = 0
        for k in range(detections):
            claims += terms[k, j] > 0
        contested |= claims > 1
    if not contested:
        return
    free, claim = np.full((detections, null), 1.0), np.zeros((detections, null))
    for _ in range(PROPAGATION_ROUNDS):
        demand = np.zeros(null)
        for k in range(detections):
            total = 0.0
            for j in range(null):
                total += terms[k, j] * free[k, j]
            for j in range(null):
                if terms[k, j] > 0:
                    others = max(total - terms[k, j] * free[k, j], 0.0)
                    claim[k, j] = terms[k, j] / (others + terms[k, null] + 1e-12)
                    demand[j] += claim[k, j]
        for k in range(detections):
            for j in range(null):
                free[k, j] = 1 / (1 + max(demand[j] - claim[k, j], 0.0))
    for k in range(detections):
        for j in range(null):
            terms[k, j] *= free[k, j]
