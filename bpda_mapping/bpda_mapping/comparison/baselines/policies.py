"""Each baseline's association. A policy gives its verdicts, the best first; most have only one."""

from collections.abc import Callable
from itertools import islice

import numpy as np
from scipy.spatial.transform import Rotation

from bpda_core.geometry import Array
from bpda_core.settings import Baseline
from bpda_mapping.comparison.baselines import stone_soup
from bpda_mapping.comparison.baselines.assignments import marginals, ranked
from bpda_mapping.comparison.baselines.jcbb import joint_gates, jointly_compatible
from bpda_mapping.comparison.baselines.problem import NEW, Problem, Verdict, at_estimate, fit, hard, one_hot, soft

Policy = Callable[[Problem, Baseline], list[Verdict]]

ITERATIONS = 2  # of EM, and of deciding a max-mixture again
DEPTH = 7.0  # log ratio to the best at which an assignment no longer counts
SAME_MODE = 0.03  # share of the reach within which two hypotheses have one pose
INLIERS, YAWS = 4, np.radians(np.arange(-20, 21, 2.5))  # SlideMatch: the least that makes a closure, and its grid


def nearest(problem: Problem, _: Baseline) -> list[Verdict]:
    """Each detection takes the nearest object of its class, by Mahalanobis distance."""
    return [hard(problem, _best(np.where(problem.same_class, -problem.chi2, -np.inf)))]


def gauss_pda(problem: Problem, _: Baseline) -> list[Verdict]:
    """EM. The E step sums over all one-to-one assignments."""
    weights = marginals(problem.likelihood, problem.null)
    for _iteration in range(ITERATIONS):
        weights = marginals(at_estimate(problem, fit(problem, weights).shifts), problem.null)
    return [soft(weights)]


def k_best(problem: Problem, settings: Baseline) -> list[Verdict]:
    """The same marginals, from the best assignments alone."""
    scores, found = zip(*islice(ranked(problem.likelihood, problem.null, DEPTH), settings.assignments), strict=True)
    odds = np.exp(np.array(scores) - scores[0])
    return [soft(np.average([one_hot(problem, assignment) for assignment in found], axis=0, weights=odds))]


def sgba(problem: Problem, _: Baseline) -> list[Verdict]:
    """EM on a Gaussian mixture with a layer for each class, equal weights, and no null hypothesis."""
    weights = _shares(np.where(problem.same_class, problem.likelihood, -np.inf))
    for _iteration in range(ITERATIONS):
        weights = _shares(np.where(problem.same_class, at_estimate(problem, fit(problem, weights).shifts), -np.inf))
    return [soft(weights)]


def mmnh(problem: Problem, settings: Baseline) -> list[Verdict]:
    """A max-mixture for each detection. Its weights are fixed from the marginals; the estimate picks the component."""
    weights, null = (
        _shares(problem.likelihood) * (1 - settings.null_weight),
        problem.null + np.log(settings.null_weight),
    )
    with np.errstate(divide="ignore"):
        assignment, log_weights = _best(np.log(weights) + problem.likelihood, null), np.log(weights)
    for _iteration in range(ITERATIONS):
        assignment = _best(log_weights + at_estimate(problem, fit(problem, one_hot(problem, assignment)).shifts), null)
    return [hard(problem, assignment)]


def mmss(problem: Problem, settings: Baseline) -> list[Verdict]:
    """A sum-mixture for each detection, without a null hypothesis, which makes the belief over the pose multimodal."""
    null = np.where(np.isfinite(problem.chi2).any(1), -np.inf, 0.0)
    found = islice(ranked(problem.likelihood, null, DEPTH, exclusive=False), settings.assignments)
    return _modes(problem, [_scored(problem, assignment)[0] for _, assignment in found], np.logaddexp)


def mhjcbb(problem: Problem, settings: Baseline) -> list[Verdict]:
    """JCBB's best assignments. A detection left unpaired costs as much as one at the edge of the gate."""
    verdicts = []
    for assignment in jointly_compatible(problem, settings.hypotheses):
        verdict, chi2 = _scored(problem, assignment)
        semantic = problem.semantic[verdict.weights > 0].sum()
        verdicts.append(verdict._replace(score=semantic - (chi2 + problem.gate * (assignment == NEW).sum()) / 2))
    return _modes(problem, verdicts, max)


def mh_isam2(problem: Problem, settings: Baseline) -> list[Verdict]:
    """A branch for each way to read the frame, "this closure is false" included, pruned by a χ² test."""
    found = [a for _, a in islice(ranked(problem.likelihood, problem.null, DEPTH), 2 * settings.hypotheses)]
    if (found[0] != NEW).any() and len(found) > 1 and all((a != NEW).any() for a in found):
        found.append(np.full(len(found[0]), NEW))
    scored, gates = [_scored(problem, assignment) for assignment in found], joint_gates(problem.gate)
    passed = [verdict for verdict, chi2 in scored if chi2 < gates[(verdict.assignment != NEW).sum()]]
    best = max(verdict.score for verdict, _ in scored)
    passed = [verdict for verdict in passed if verdict.score > best - DEPTH] or [verdict for verdict, _ in scored]
    return sorted(passed, key=lambda verdict: -verdict.score)


def slideslam(problem: Problem, _: Baseline) -> list[Verdict]:
    """The nearest object of the class within a fixed distance; failing that, SlideMatch's search for most inliers."""
    allowed = problem.same_class & np.isfinite(problem.chi2)
    radius = np.sqrt(problem.gate * np.einsum("kjaa->kj", problem.noise).max(initial=0.0) * 2 / 3)

    def within(residuals: Array) -> Array:
        distances = np.linalg.norm(residuals, axis=-1)
        return np.where(allowed & (distances < radius), -distances, -np.inf)

    closeness = within(problem.residuals)
    inliers = max(int(np.isfinite(closeness).any(1).sum()), INLIERS - 1)
    if allowed.any(1).sum() > inliers + 1:
        for turn in Rotation.from_rotvec(np.outer(YAWS[np.argsort(np.abs(YAWS))], problem.up)).as_matrix():
            residuals = problem.residuals + (problem.arms @ turn.T - problem.arms)[:, None]
            slid = within(residuals - residuals[allowed][:, None, None])
            counts = np.isfinite(slid).any(2).sum(1)
            if counts.max() > inliers:
                closeness, inliers = slid[counts.argmax()], int(counts.max())
    return [hard(problem, _best(closeness))]


def _best(scores: Array, null: Array | float = -np.inf) -> Array:
    return np.column_stack([np.broadcast_to(null, len(scores)), scores]).argmax(1) - 1


def _shares(likelihood: Array) -> Array:
    odds = np.exp(likelihood - likelihood.max(1, keepdims=True, initial=-1e300))
    return odds / np.maximum(odds.sum(1, keepdims=True), 1.0)


def _scored(problem: Problem, assignment: Array) -> tuple[Verdict, float]:
    weights = one_hot(problem, assignment)
    posterior = fit(problem, weights)
    return Verdict(weights, assignment, posterior.log_density, posterior.pose), posterior.chi2


def _modes(problem: Problem, verdicts: list[Verdict], combine: Callable[[float, float], float]) -> list[Verdict]:
    """The best verdict for each pose that they lead to."""
    modes: list[Verdict] = []
    for verdict in sorted(verdicts, key=lambda verdict: -verdict.score):
        for index, mode in enumerate(modes):
            if np.linalg.norm(mode.pose - verdict.pose) < SAME_MODE * problem.reach:
                modes[index] = mode._replace(score=combine(mode.score, verdict.score))
                break
        else:
            modes.append(verdict)
    return sorted(modes, key=lambda verdict: -verdict.score)


POLICIES: dict[str, Policy] = {
    "nearest": nearest,
    "gauss-pda": gauss_pda,
    "mmss": mmss,
    "mmnh": mmnh,
    "mhjcbb": mhjcbb,
    "mh-isam2": mh_isam2,
    "k-best": k_best,
    "sgba": sgba,
    "slideslam": slideslam,
    "stonesoup-gnn": stone_soup.gnn,
    "stonesoup-jpda": stone_soup.jpda,
}
