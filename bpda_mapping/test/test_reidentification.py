import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree
from states import catalogue_of, random_scene

from bpda_core.geometry import inverse, pose_from, rotation_matrix, skew, transform
from bpda_mapping.comparison.greedy.fusion import unite
from bpda_mapping.comparison.greedy.gaussian import POINTS, empty, ids_of, points_of, relative_spreads
from bpda_mapping.comparison.greedy.pairing import likely_pairs
from bpda_mapping.comparison.greedy.patches import CAPACITY, Patches
from bpda_mapping.objects.catalogue import accompany

UP = np.array([0.0, 0.0, 1.0])


def two_visits(old, new, shift, turn):
    """Old objects known exactly, and recent ones that share the sensor's error of `shift` m and `turn` rad."""
    points, count = np.concatenate([old, new]), len(old) + len(new)
    state, size = empty(count), POINTS + 3 * count
    rigid = np.zeros((size, 6))
    rigid[:6] = np.eye(6)
    rigid[size - new.size :] = np.concatenate([-skew(new), np.tile(np.eye(3), (len(new), 1, 1))], 2).reshape(-1, 6)
    state.covariance[:] = rigid @ np.diag([0, 0, turn**2, shift**2, shift**2, 0]) @ rigid.T
    state.covariance[np.arange(POINTS, size), np.arange(POINTS, size)] += 0.03**2
    state.mean[POINTS:], state.ids[:], state.used[0] = points.ravel(), np.arange(count), count
    catalogue, scene = catalogue_of(count), random_scene(np.random.default_rng(0))
    recent = catalogue.entries[len(old) :]
    catalogue.entries["visits"] = 1
    recent["first_frame"] = recent["last_frame"] = recent["first_journey"] = recent["last_journey"] = 1000
    for a, b in cKDTree(points).query_pairs(0.5):  # close neighbours of one visit were seen together
        if (a < len(old)) == (b < len(old)):
            accompany(catalogue.table, a, b, 10.0)
    return state, catalogue, scene._replace(sensor=scene.sensor._replace(up=UP, reach=15.0), height_variance=0.0)


def scattered(seed, count=30):
    """30 to a square of 50 m, those nearest to the sensor first."""
    points = np.random.default_rng(seed).uniform(-25, 25, (30, 3)) * [1, 1, 0]
    return points[np.argsort(np.linalg.norm(points, axis=1))][:count]


def row(seed, pitch=2.7, count=24, irregular=0.0):
    return np.outer(pitch * np.arange(count), [1, 0, 0]) + np.random.default_rng(seed).normal(
        0, irregular, (count, 3)
    ) * [1, 1, 0]


@pytest.mark.parametrize("seed", range(5))
def test_drifted_objects_are_matched_together_and_the_loop_closes(seed):
    old, drift = scattered(seed), pose_from([4, -3, 0], rotation_matrix(0.3 * UP))
    state, catalogue, scene = two_visits(old, transform(drift, old[:8]), 4.0, 0.2)
    pairs = likely_pairs(state, catalogue, scene)
    assert sorted(pairs) == [(i, 30 + i) for i in range(8)]
    unite(state, np.array(pairs), catalogue.table, scene)
    assert_allclose(state.pose, inverse(drift), atol=0.02)


def test_other_places_are_not_matched():
    found = [likely_pairs(*two_visits(scattered(seed), scattered(100 + seed, 8), 4.0, 0.2)) for seed in range(100)]
    assert sum(map(bool, found)) <= 1  # each acceptance has a 2% risk at worst, and this is the worst: all are new


def test_one_row_of_bays_is_not_taken_for_another():
    """With evenly scattered objects as the alternative, any row at the same pitch would be overwhelming evidence."""
    for seed in range(20):
        other = row(100 + seed, irregular=0.15)[8:16] + np.array([0, 7, 0])
        assert likely_pairs(*two_visits(row(seed, irregular=0.15), other, 4.0, 0.02)) == []


def test_a_regular_row_stays_undecided_while_any_shift_fits():
    assert likely_pairs(*two_visits(row(0), row(0)[8:16] + np.array([1, 0.5, 0]), 4.0, 0.02)) == []


def test_the_same_row_is_matched_when_only_one_shift_is_plausible():
    pairs = likely_pairs(*two_visits(row(0), row(0)[8:16] + np.array([0.2, 0.1, 0]), 0.2, 0.005))
    assert sorted(pairs) == [(8 + i, 24 + i) for i in range(8)]


def test_folding_bounds_the_memory_and_unfolding_restores_positions_and_shared_uncertainty():
    far = np.random.default_rng(0).uniform([200, -50, -1], [900, 50, 1], (400, 3))
    state, _, _ = two_visits(np.zeros((0, 3)), far, 2.0, 0.05)
    state.covariance[:6], state.covariance[:, :6] = 0, 0
    before, patches = relative_spreads(state), Patches()
    while folded := patches.fold(state, np.zeros(3), 10.0, np.zeros(0, int)):
        state = folded
    assert state.used[0] <= CAPACITY

    located, loose = np.zeros_like(far), ids_of(state) >= 0
    located[ids_of(state)[loose]] = points_of(state)[loose]
    patches.locate(ids_of(state), points_of(state), located)
    assert_allclose(located, far, atol=1e-6)

    for index in range(len(far)):
        state = patches.expose(state, index)
    order = np.argsort(ids_of(state))
    assert_allclose(points_of(state)[order], far, atol=1e-6)
    assert_allclose(relative_spreads(state)[order], before, atol=0.01)
