import equations
import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from states import catalogue_of, dense, generators, random_scene, random_state, unit

from bpda_core.detection import Detection, pack
from bpda_core.geometry import pose_from, rotation_matrix
from bpda_core.odometry import calibrated_steps, step_covariances
from bpda_core.settings import Noise, Settings
from bpda_mapping.comparison.greedy.association import associate
from bpda_mapping.comparison.greedy.gaussian import (
    POINTS,
    add_point,
    condition,
    extract,
    ids_of,
    lever,
    remove_point,
    retract,
    rows_of,
)
from bpda_mapping.comparison.greedy.memory import absorb
from bpda_mapping.comparison.greedy.models import move
from bpda_mapping.comparison.greedy.weights import CONFUSION_WEIGHT
from bpda_mapping.numerics.algebra import logarithm
from bpda_mapping.objects.catalogue import Moment


def assert_same(state, expected, atol=1e-7):
    for found, wanted in zip(dense(state), expected, strict=True):
        assert_allclose(found, wanted, atol=atol)


def observe(state, scene, catalogue, points):
    rows, labels = pack([Detection(point, "chair") for point in points])
    vocabulary = catalogue.vocabulary
    known = catalogue.table, catalogue.votes(state.ids[: state.used[0]]), vocabulary.confusion, vocabulary.frequency
    return associate(
        state,
        rows,
        vocabulary.scores(vocabulary.shares(labels)),
        *known,
        scene,
        np.zeros(3),
        Moment(1, 1.0, 0.1, 0.0, True, 0, catalogue.size),
    )


@given(generators)
def test_logarithm_is_exact_up_to_half_a_turn(rng):
    vector = unit(rng) * rng.choice([0, 1e-9, 1, 3, np.pi - 1e-9])
    assert_allclose(logarithm(rotation_matrix(vector)), vector, atol=1e-7)


@given(generators)
def test_moving_matches_numerical_jacobians_and_the_back_ends_noise(rng):
    state, scene = random_state(rng, 3), random_scene(rng)
    turn, shift, up = rng.normal(0, 0.3, 3), rng.normal(size=3), scene.sensor.up
    rotation, mean, covariance = dense(state)
    after = equations.moved(rotation, mean, turn, shift, up)

    def error(nudge):
        turned, moved = equations.moved(*equations.nudged(rotation, mean, nudge), turn, shift, up)
        return np.r_[Rotation.from_matrix(turned @ after[0].T).as_rotvec(), (moved - after[1])[3:]]

    f, step = equations.jacobian(error, len(mean)), pose_from(shift, rotation_matrix(turn))
    noise = Noise(**scene.trust._asdict())
    axes = np.eye(len(mean), 6) @ np.kron(np.eye(2), rotation)
    added = axes @ step_covariances(step[None], np.array([0.1]), noise, up)[0] @ axes.T
    corrected = state.pose @ calibrated_steps(np.array([np.eye(4), step]), mean[6:POINTS], up)[0]
    move(state, turn, shift, 0.1, up, scene.trust, np.zeros(6))
    assert_same(state, (*after, f @ covariance @ f.T + added))
    assert_allclose(state.pose, corrected, atol=1e-9)


@given(generators)
def test_a_detection_gets_crp_weights_with_pose_uncertainty_and_updates_its_dominant_object(rng):
    state, scene = random_state(rng, 4, sigma=0.1), random_scene(rng, defer=False)
    state.mean[POINTS : POINTS + 12] = (state.mean[3:6] + 4 * unit(rng) + rng.normal(0, 0.25, (4, 3))).ravel()
    catalogue, association, sensor = catalogue_of(4, ("chair", "table")), Settings().association, scene.sensor
    catalogue.entries["count"] = rng.uniform(1, 8, 4)
    rotation, mean, covariance = dense(state)
    z = equations.detected(rotation, mean, 0, sensor.forward, scene.rates) + rng.normal(0, 0.2, 3)

    terms, updates = [], []
    for j in range(4):
        point = rotation.T @ (mean[POINTS + 3 * j :][:3] - mean[3:6])

        def predict(nudge, j=j, point=point):
            return equations.detected(*equations.nudged(rotation, mean, nudge), j, sensor.forward, scene.rates, point)

        h, gamma = equations.jacobian(predict, len(mean)), equations.jitter(point, sensor.jitter)
        innovation = z - predict(np.zeros(len(mean)))
        fit, distance = equations.log_likelihood(innovation, h @ covariance @ h.T + gamma, association.tail)
        labels, confusion = catalogue.votes(np.array([j]))[0], catalogue.vocabulary.confusion
        label = (CONFUSION_WEIGHT * confusion[j % 2, 0] + labels[0]) / (CONFUSION_WEIGHT + labels.sum())
        prior = min(catalogue.entries["count"][j], association.count_limit) * label
        terms.append(np.log(prior) + fit if distance <= association.gate else -np.inf)
        updates.append((h, innovation, gamma * max(distance / association.tail, 1)))
    height = scene.height_variance + sensor.up @ equations.jitter(z, sensor.jitter) @ sensor.up
    density = 5 / (np.pi * sensor.reach**2) / np.sqrt(2 * np.pi * height) * 0.5  # of objects, heights and the class
    alpha = association.concentration * np.exp(-4 * association.decay)
    expected = equations.weights(np.array([*terms, np.log(alpha * density)]), association)

    _, weights, _, chosen, *_ = observe(state, scene, catalogue, [z])
    if expected[-1] >= association.birth:
        assert chosen.tolist() == [4]
        assert_allclose(equations.detected(*dense(state)[:2], 4, sensor.forward, scene.rates), z, atol=1e-4)
    else:
        best = expected[:-1].argmax()
        h, innovation, gamma = updates[best]
        assert chosen.tolist() == [best]
        assert_allclose(weights[0], expected, atol=1e-6)
        assert_same(state, equations.updated(rotation, mean, covariance, h, innovation, gamma / expected[best]))


@given(generators)
def test_an_object_takes_one_detection_a_frame(rng):
    state, scene = random_state(rng, 1), random_scene(rng)
    z = equations.detected(*dense(state)[:2], 0, scene.sensor.forward, scene.rates)
    assert observe(state, scene, catalogue_of(1), [z + 0.1, z])[3].tolist() == [1, 0]


@given(generators)
def test_detections_never_tell_the_filter_its_absolute_heading(rng):
    state, scene, catalogue = random_state(rng, 5), random_scene(rng), catalogue_of(5)

    def information():
        _, mean, covariance = dense(state)
        turn = np.concatenate([np.eye(3), *(-equations.hat(row) for row in mean[3:].reshape(-1, 3))])
        turn[6:POINTS] = 0
        return turn.T @ np.linalg.solve(covariance, turn)

    state.covariance[np.diag_indices(30)] += 1e-4
    before = information()
    for _ in range(5):
        seen = [equations.detected(*dense(state)[:2], j, scene.sensor.forward, scene.rates) for j in range(5)]
        observe(state, scene, catalogue, seen + rng.normal(0, 0.02, (5, 3)))
    assert_allclose(information(), before, rtol=1e-5, atol=1e-5 * before.max())


@given(generators)
def test_a_local_gaussian_paid_back_equals_filtering_the_whole(rng):
    memory, scene = random_state(rng, 9), random_scene(rng)
    whole, taken = extract(memory, np.arange(9), 12, False), rng.permutation(9)[:4]
    local, seed = extract(memory, taken, 8, True), rng.integers(2**32)
    for state in (whole, local):
        draw = np.random.default_rng(seed)
        for index in taken:
            move(state, draw.normal(0, 0.1, 3), draw.normal(size=3), 0.1, scene.sensor.up, scene.trust, np.zeros(6))
            step, slot = np.zeros(POINTS + 3 * state.used[0]), ids_of(state).tolist().index(index)
            condition(
                state, step, lever(draw.normal(size=3), True), slot, -1, draw.normal(0, 1e-4, 3), 0.01 * np.eye(3)
            )
            retract(state, step)
        add_point(state, 9, draw.normal(size=3), lever(draw.normal(size=3), True), np.eye(3))
        remove_point(state, ids_of(state).tolist().index(taken[0]))
    memory = absorb(memory, taken, local, np.empty(memory.covariance.size))
    rows = np.r_[:POINTS, rows_of(np.array([ids_of(whole).tolist().index(i) for i in ids_of(memory)]))]
    rotation, mean, covariance = dense(whole)
    assert sorted(ids_of(memory)) == sorted(ids_of(whole))
    assert_same(memory, (rotation, mean[rows], covariance[np.ix_(rows, rows)]), atol=1e-7)
