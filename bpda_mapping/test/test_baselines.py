"""The baselines' searches against brute force, on problems small enough for that."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from bpda_core.settings import BASELINES, Baseline
from bpda_mapping.comparison.baselines import assignments, policies
from bpda_mapping.comparison.baselines.jcbb import joint_gates, jointly_compatible
from bpda_mapping.comparison.baselines.problem import NEW, Problem, at_estimate, fit, one_hot

SETTINGS = Baseline()


def problem_of(objects, seen, drift, sigma=0.3, gate=16.266, classes=None):
    """Objects that share an error of `drift` metres, and each have a small one of their own."""
    objects, seen = np.array(objects, float).reshape(-1, 3), np.array(seen, float)
    count, residuals = len(objects), seen[:, None] - objects
    shared = np.tile(np.eye(3), (count, 1)) * drift
    variance = drift**2 + 0.01 + sigma**2
    chi2 = (residuals**2).sum(2) / variance
    chi2[chi2 > gate] = np.inf
    same = np.ones(chi2.shape, bool) if classes is None else np.equal.outer(*classes)
    semantic = np.log(np.where(same, 0.9, 0.05))
    return Problem(
        arms=seen,
        residuals=residuals,
        noise=np.tile(sigma**2 * np.eye(3), (*chi2.shape, 1, 1)),
        covariance=shared @ shared.T + 0.01 * np.eye(3 * count),
        pose_cross=np.vstack([np.zeros((3, 3 * count)), -drift * shared.T]),
        chi2=chi2,
        likelihood=semantic - chi2 / 2 - 1.5 * np.log(2 * np.pi * variance),
        semantic=semantic,
        same_class=same,
        null=np.full(len(seen), -9.0),
        up=np.array([0.0, 0, 1]),
        reach=10.0,
        gate=gate,
    )


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    objects, seen = (rng.uniform(-1.2, 1.2, (rng.integers(low, 5), 3)) * [1, 1, 0.2] for low in (0, 1))
    classes = rng.integers(2, size=len(seen)), rng.integers(2, size=len(objects))
    return problem_of(objects, seen, rng.choice([0.1, 0.5]), classes=classes)


def every_assignment(problem, exclusive=True):
    options = [[NEW, *np.flatnonzero(np.isfinite(row))] for row in problem.chi2]
    for assignment in map(np.array, product(*options)):
        paired = assignment[assignment != NEW]
        if not exclusive or len(set(paired)) == len(paired):
            yield assignment


def log_likelihood(problem, assignment, likelihood=None):
    likelihood = problem.likelihood if likelihood is None else likelihood
    return sum(problem.null[k] if j == NEW else likelihood[k, j] for k, j in enumerate(assignment))


def summed(problem, likelihood=None):
    every = list(every_assignment(problem))
    odds = np.exp([log_likelihood(problem, assignment, likelihood) for assignment in every])
    return np.tensordot(odds / odds.sum(), [one_hot(problem, assignment) for assignment in every], 1)


def stacked(problem, assignment):
    """The pairs' residuals, and their joint covariance."""
    k = np.flatnonzero(assignment != NEW)
    rows = (3 * assignment[k, None] + np.arange(3)).ravel()
    noise = block_diag(*problem.noise[k, assignment[k]]) if len(k) else np.zeros((0, 0))
    return problem.residuals[k, assignment[k]].ravel(), problem.covariance[np.ix_(rows, rows)] + noise


def joint_chi2(problem, assignment):
    residual, covariance = stacked(problem, assignment)
    return residual @ np.linalg.solve(covariance, residual)


def joint_density(problem, assignment):
    residual, covariance = stacked(problem, assignment)
    geometric = multivariate_normal(cov=covariance).logpdf(residual) if len(residual) else 0.0
    return geometric + log_likelihood(problem, assignment, problem.semantic)


@given(problems())
def test_the_permanents_are_the_sum_over_all_assignments(problem):
    assert assignments.marginals(problem.likelihood, problem.null) == pytest.approx(summed(problem), abs=1e-9)


def test_beyond_the_exact_size_the_marginals_stay_close(monkeypatch):
    problem = problem_of([[x, 0, 0] for x in range(5)], [[x + 0.2, 0, 0] for x in range(5)], 0.1)
    monkeypatch.setattr(assignments, "EXACT", 2)
    assert assignments.marginals(problem.likelihood, problem.null) == pytest.approx(summed(problem), abs=0.02)


@given(problems(), st.booleans())
def test_murty_ranks_every_assignment_in_order(problem, exclusive):
    found = list(assignments.ranked(problem.likelihood, problem.null, 1e3, exclusive))
    expected = sorted((log_likelihood(problem, a) for a in every_assignment(problem, exclusive)), reverse=True)
    assert [score for score, _ in found] == pytest.approx(expected)
    assert [log_likelihood(problem, assignment) for _, assignment in found] == pytest.approx(expected)
    shallow = list(assignments.ranked(problem.likelihood, problem.null, 4.0, exclusive))
    assert len(shallow) == sum(score >= expected[0] - 4.0 for score in expected)


@given(problems())
def test_k_best_nears_the_permanents(problem):
    verdict = policies.k_best(problem, Baseline(assignments=1000))[0]
    assert verdict.weights == pytest.approx(summed(problem), abs=0.02)


@given(problems())
def test_a_fit_is_the_joint_gaussian(problem):
    for assignment in list(every_assignment(problem, exclusive=False))[-6:]:
        found = fit(problem, one_hot(problem, assignment))
        assert found.chi2 == pytest.approx(joint_chi2(problem, assignment), abs=1e-8)
        assert found.log_density == pytest.approx(joint_density(problem, assignment))


@given(problems())
def test_jcbb_finds_the_most_pairs_that_are_compatible_at_every_step(problem):
    def rank(assignment):
        k = np.flatnonzero(assignment != NEW)
        best = problem.semantic[np.isfinite(problem.chi2)].max(initial=-9)
        return -len(k), joint_chi2(problem, assignment) + 2 * (best - problem.semantic[k, assignment[k]]).sum()

    def compatible(assignment):
        steps = (assignment[:length] for length in range(1, len(assignment) + 1))
        return all(joint_chi2(problem, step) < joint_gates(problem.gate)[(step != NEW).sum()] for step in steps)

    expected = sorted(map(rank, filter(compatible, every_assignment(problem))))[:3]
    assert np.array(list(map(rank, jointly_compatible(problem, 3)))) == pytest.approx(np.array(expected))


@given(problems())
def test_gauss_pda_is_em_with_a_brute_force_e_step(problem):
    weights = summed(problem)
    for _ in range(policies.ITERATIONS):
        weights = summed(problem, at_estimate(problem, fit(problem, weights).shifts))
    assert policies.gauss_pda(problem, SETTINGS)[0].weights == pytest.approx(weights, abs=1e-6)


@given(problems())
def test_the_modes_of_mmss_hold_the_mass_of_the_sum_mixture(problem):
    gated = np.isfinite(problem.chi2).any(1)
    every = [a for a in every_assignment(problem, exclusive=False) if ((a != NEW) == gated).all()]
    scores = np.array([log_likelihood(problem, assignment) for assignment in every])
    counted = [joint_density(problem, every[i]) for i in np.flatnonzero(scores >= scores.max() - policies.DEPTH)]
    modes = policies.mmss(problem, Baseline(assignments=1000))
    assert np.logaddexp.reduce([mode.score for mode in modes]) == pytest.approx(np.logaddexp.reduce(counted))


@given(problems())
def test_the_branches_of_mh_isam2_are_distinct_and_ranked_by_their_joint_density(problem):
    branches = policies.mh_isam2(problem, SETTINGS)
    assert len({tuple(branch.assignment) for branch in branches}) == len(branches)
    densities = [joint_density(problem, branch.assignment) for branch in branches]
    assert [branch.score for branch in branches] == pytest.approx(sorted(densities, reverse=True))


@given(problems())
def test_stone_soup_gives_the_brute_force_answers(problem):
    pytest.importorskip("stonesoup")
    allowed = problem.same_class & np.isfinite(problem.chi2)
    own = problem._replace(chi2=np.where(allowed, problem.chi2, np.inf))
    odds = np.log(0.9 / (1 - 0.9 * 0.999))
    weights = policies.POLICIES["stonesoup-jpda"](problem, SETTINGS)[0].weights
    assert weights == pytest.approx(summed(own, problem.likelihood + odds), abs=1e-4)

    def cost(assignment):
        return sum(own.chi2[k, j] ** 0.5 - own.gate**0.5 for k, j in enumerate(assignment) if j != NEW)

    found = policies.POLICIES["stonesoup-gnn"](problem, SETTINGS)[0].assignment
    assert cost(found) == pytest.approx(min(map(cost, every_assignment(own))))


ROW = [[0, 0, 0], [2, 0, 0], [4.5, 0, 0], [6, 2, 0], [9, -1, 0]]


@pytest.mark.parametrize(("name", "right"), [("nearest", False), ("mhjcbb", True), ("slideslam", True)])
def test_only_a_joint_search_sees_that_the_whole_row_has_shifted(name, right):
    problem = problem_of(ROW, np.add(ROW, [1.6, 0, 0]), drift=1.5, sigma=0.1)
    assert (policies.POLICIES[name](problem, SETTINGS)[0].assignment.tolist() == [0, 1, 2, 3, 4]) == right


def test_the_null_hypothesis_frees_mmnh_from_a_pair_that_the_others_contradict():
    seen = np.add(ROW, [[0, 0, 0]] * 4 + [[0, 2.2, 0]])
    problem = problem_of(ROW, seen, drift=0.7, sigma=0.15)
    assert policies.mmnh(problem, SETTINGS)[0].assignment.tolist() == [0, 1, 2, 3, NEW]
    assert policies.mmss(problem, SETTINGS)[0].assignment[-1] != NEW


def test_sgba_shares_a_detection_within_its_class_alone():
    problem = problem_of([[-0.3, 0, 0], [0.3, 0, 0], [0, 0, 0]], [[0, 0, 0]], 0.1, classes=([0], [0, 0, 1]))
    assert policies.sgba(problem, SETTINGS)[0].weights == pytest.approx(np.array([[0.5, 0.5, 0]]))


def test_every_method_name_has_a_policy():
    assert tuple(policies.POLICIES) == BASELINES
