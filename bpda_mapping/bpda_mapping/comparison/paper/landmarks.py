"""Independent semantic Gaussians, seen from a pose that is taken as exact: Algorithm 1 of the paper."""

import math

import numpy as np

from bpda_core.detection import COVARIANCE
from bpda_core.geometry import Array, transform
from bpda_core.messages import Corrections
from bpda_core.settings import Settings
from bpda_mapping.comparison.greedy.existence import MATURE
from bpda_mapping.comparison.greedy.layer import Proposal
from bpda_mapping.comparison.greedy.noise import NoiseLearner
from bpda_mapping.comparison.greedy.weights import Rules, gated_terms, log_concentration, log_priors, rules_from, weigh
from bpda_mapping.comparison.paper.places import Places
from bpda_mapping.numerics.algebra import (
    LOG_2PI,
    apply,
    assign,
    distance,
    dot,
    exponential,
    gaussian,
    minus,
    product,
    sandwich,
    whitener,
)
from bpda_mapping.numerics.compiled import kernel
from bpda_mapping.objects.catalogue import (
    DORMANT,
    GONE,
    TENTATIVE,
    Association,
    Catalogue,
    Moment,
    accompany,
    distinct,
)
from bpda_mapping.objects.layer import Pairs


class IndependentLandmarks:
    evidence = 0.0

    def __init__(self, settings: Settings, catalogue: Catalogue, learner: NoiseLearner) -> None:
        self._paper, self._rules = settings.paper, rules_from(settings)
        self._catalogue, self._learner = catalogue, learner
        self._places = Places(settings.paper.wasserstein)
        self._final = np.zeros((0, 1))  # the weights of the last EM iteration
        self._alive, self._searched = 0, -1
        self._centre, self._radius = np.zeros(3), 0.0  # of the ball that `nearby` covers
        self.pose, self.calibration = np.eye(4), np.zeros(len(settings.calibration.vector))
        self.nearby = np.zeros(0, np.int64)

    def predict(self, turn: Array, shift: Array, now: Moment) -> None:
        self.pose[:3, 3] += self.pose[:3, :3] @ shift
        self.pose[:3, :3] = self.pose[:3, :3] @ exponential(turn)[0]
        if now.frame % self._paper.prune_period == 0:
            self._prune(now)

    def observe(self, rows: Array, shares: Array, now: Moment) -> Association:
        paper, catalogue = self._paper, self._catalogue
        gate_width = math.sqrt(self._rules.gate) * math.hypot(birth_sigma(paper.sigma), paper.sigma)
        needed = max(self._learner.sensor.reach, np.linalg.norm(rows[:, :3], axis=1).max()) + gate_width
        if math.dist(self.pose[:3, 3], self._centre) + needed > self._radius:
            self._gather(1.3 * needed)
        ids, table = self.nearby[catalogue.table["state"][self.nearby] != GONE], catalogue.table
        scores, confusion = catalogue.vocabulary.scores(shares), catalogue.vocabulary.confusion
        priors = log_priors(scores, ids, table, catalogue.votes(ids), confusion, self._rules)
        null = log_concentration(self._rules, self._alive)
        first, self._final = expectation_maximisation(
            rows, self.pose, ids, table, priors, null, paper.sigma, paper.null_sigma, paper.iterations, self._rules
        )
        chosen, strength = decide(rows, self.pose, ids, table, first, paper.sigma, self._rules, now.objects)
        born = chosen[chosen >= now.objects]
        self.nearby, self._alive = np.concatenate([ids, born]), self._alive + len(born)
        return Association(ids, first, priors, chosen, strength)

    def components(self, found: Association) -> Array:
        table = self._catalogue.table
        usable = (self._final[:, :-1] > 0) & (self._final[:, -1:] < self._paper.factor_below)
        k, j = np.nonzero(usable & (table["count"][found.ids] >= MATURE))
        return np.column_stack([k, table["track"][found.ids[j]], found.priors[k, j]])

    def propose(self, found: Association, now: Moment) -> Proposal | None:
        table = self._catalogue.table
        pair = nearest_twins(found.chosen, self.nearby, table, self._paper.merge_distance, self._rules)
        if pair[0] >= 0:
            return Proposal((pair,), closure=False)
        if self._searched == now.frame:
            return None
        self._searched = now.frame
        return self._places.recognise(self.nearby, table, self.pose, self._learner.sensor.reach, now)

    def fuse(self, pairs: Pairs) -> None:
        table = self._catalogue.table
        for pair in map(list, pairs):
            table["position"][pair[0]] = np.average(table["position"][pair], axis=0, weights=table["count"][pair])
        self._radius = 0.0

    def proven_calibration(self) -> Array:
        return self.calibration

    def recalibrate(self, calibration: Array) -> None:
        """This layer learns none."""

    def locate(self) -> Array:
        return self._catalogue.entries["position"]

    def correct(self, corrections: Corrections, moved: Array, restart: bool) -> bool:
        table = self._catalogue.table
        if len(corrections.keyframes) > 1:  # the path has moved: what is in view but not in the graph moves with it
            carried = np.flatnonzero(table["visiting"] > table["admitted"])
            table["position"][carried] = transform(moved, table["position"][carried])
            self._radius = 0.0
        table["position"][corrections.objects] = corrections.positions
        self.pose = moved @ self.pose
        return True

    def _gather(self, radius: float) -> None:
        entries = self._catalogue.entries
        self._centre, self._radius = self.pose[:3, 3].copy(), radius
        near = np.linalg.norm(entries["position"] - self._centre, axis=1) < radius
        entries["visiting"] &= near
        self.nearby = np.flatnonzero(near & (entries["state"] != GONE))

    def _prune(self, now: Moment) -> None:
        """A weak object leaves the map, but keeps its count for a while, in case it is seen again."""
        entries, paper = self._catalogue.entries, self._paper
        state, age = entries["state"], now.frame - entries["last_frame"]
        state[(state == TENTATIVE) & (entries["count"] < paper.prune_below) & (age > 1)] = DORMANT
        state[(state == DORMANT) & (age > paper.prune_period + paper.stale_after)] = GONE
        self._alive = int((state < DORMANT).sum())


@kernel
def birth_sigma(sigma: float) -> float:
    """The paper's s₀."""
    return max(6 * sigma, 2.0)


@kernel
def _back_project(rows: Array, pose: Array, sigma: float) -> tuple[Array, Array]:
    """Detections and their Γ in the map frame."""
    points, noise = np.empty((len(rows), 3)), np.empty((len(rows), 3, 3))
    rotation = np.empty((3, 3))
    assign(rotation, pose)
    for k in range(len(rows)):
        turned = apply(pose, rows[k])
        assign(noise[k], sandwich(rotation, rows[k, COVARIANCE:].reshape(3, 3)))
        for axis in range(3):
            points[k, axis] = turned[axis] + pose[axis, 3]
            noise[k, axis, axis] += sigma**2
    return points, noise


@kernel
def expectation_maximisation(
    rows: Array,
    pose: Array,
    ids: Array,
    table: Array,
    priors: Array,
    log_null: float,
    sigma: float,
    null_sigma: float,
    iterations: int,
    rules: Rules,
) -> tuple[Array, Array]:
    """Update the candidates in `table`. Returns the weights of the first and of the last iteration."""
    points, noise = _back_project(rows, pose, sigma)
    means, spreads = np.empty((len(ids), 3)), np.empty((len(ids), 3, 3))
    first = weights = np.zeros((len(rows), len(ids) + 1))
    for iteration in range(iterations + 1):
        # Every update starts from the keyframe's prior landmarks, so that no detection counts twice.
        for j in range(len(ids)):
            _kalman(table, ids[j], points, noise, weights, j, sigma, means[j], spreads[j])
        if iteration < iterations:
            terms = gated_terms(points, noise, means, spreads, priors, rules)
            for k in range(len(rows)):
                terms[k, -1] = log_null - dot(rows[k], rows[k]) / (2 * null_sigma**2)
                terms[k, -1] -= 3 * math.log(null_sigma) + 1.5 * LOG_2PI
            weights = weigh(terms, rules)
            first = weights if iteration == 0 else first
    for j in range(len(ids)):
        assign(table[ids[j]]["covariance"], spreads[j])
        for axis in range(3):
            table[ids[j]]["position"][axis] = means[j, axis]
    return first, weights


@kernel
def _kalman(
    table: Array,
    index: int,
    points: Array,
    noise: Array,
    weights: Array,
    column: int,
    sigma: float,
    mean: Array,
    spread: Array,
) -> None:
    """The weighted Kalman update in Joseph's form, with its floor, into `mean` and `spread`."""
    prior, total = table[index], 0.0
    assign(spread, prior["covariance"])
    for axis in range(3):
        mean[axis] = prior["position"][axis]
    for k in range(len(points)):
        total += weights[k, column]
    if total < 1e-9:
        return
    centre, gamma, innovation = np.zeros(3), np.zeros((3, 3)), spread.copy()
    for k in range(len(points)):
        for a in range(3):
            centre[a] += weights[k, column] * points[k, a] / total
            for b in range(3):
                gamma[a, b] += weights[k, column] * noise[k, a, b] / total**2
                innovation[a, b] += weights[k, column] * noise[k, a, b] / total**2
    white = whitener(innovation)
    gain = product(spread, product(white.T.copy(), white))
    step, rest = apply(gain, minus(centre, mean)), np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            rest[a, b] = (a == b) - gain[a, b]
    kept, added = sandwich(rest, spread), sandwich(gain, gamma)
    for a in range(3):
        mean[a] += step[a]
        for b in range(3):
            spread[a, b] = kept[a, b] + added[a, b]
        spread[a, a] = max(spread[a, a], sigma**2)


@kernel
def decide(
    rows: Array, pose: Array, ids: Array, table: Array, weights: Array, sigma: float, rules: Rules, objects: int
) -> tuple[Array, Array]:
    """Each detection's dominant object, or a new one, and the weight of that choice."""
    points = _back_project(rows, pose, sigma)[0]
    chosen, strength = np.empty(len(rows), np.int64), np.ones(len(rows))
    taken = np.zeros(len(ids) + 1)
    for k in range(len(rows)):
        best = len(ids)
        for j in range(len(ids)):
            if weights[k, j] > 0 and not taken[j] and (best == len(ids) or weights[k, j] > weights[k, best]):
                best = j
        if best < len(ids) and weights[k, -1] < rules.birth:
            chosen[k], strength[k], taken[best] = ids[best], weights[k, best], rules.exclusive
            if table[ids[best]]["state"] == DORMANT:
                table[ids[best]]["state"] = TENTATIVE
        else:
            chosen[k], objects = objects, objects + 1
            for axis in range(3):
                table[chosen[k]]["position"][axis] = points[k, axis]
                table[chosen[k]]["covariance"][axis, axis] = birth_sigma(sigma) ** 2
        for other in range(k):
            if rules.exclusive and distance(points[k], points[other]) ** 2 < 4 * rules.gate * sigma**2:
                accompany(table, chosen[k], chosen[other], 1.0)
    return chosen, strength


@kernel
def nearest_twins(seen: Array, nearby: Array, table: Array, merge_distance: float, rules: Rules) -> tuple[int, int]:
    """The closest pair of one class to merge, the higher count first; (−1, −1) if there is none."""
    best, pair = np.inf, (-1, -1)
    for a in seen:
        for b in nearby:
            one, other = table[a], table[b]
            if a == b or one["label"] != other["label"] or max(one["state"], other["state"]) >= DORMANT:
                continue
            apart = distance(one["position"], other["position"])
            if apart < min(best, merge_distance) and not distinct(table, a, b):
                if rules.exclusive:
                    both = one["covariance"] + other["covariance"]
                    if gaussian(minus(one["position"], other["position"]), both)[0] > rules.gate:
                        continue
                best, pair = apart, (a, b) if one["count"] > other["count"] else (b, a)
    return pair
