"""Riders against landmarks, whose covariance is kept whole."""

import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose
from states import generators, unit

from bpda_core.settings import Settings
from bpda_mapping.belief.gaussian import ERROR, HEAD, PLACE, empty, find, own_block, row_for
from bpda_mapping.belief.slots import add_object, forget
from bpda_mapping.filter.landmarks import give_role
from bpda_mapping.filter.update import update
from bpda_mapping.model.motion import predict
from bpda_mapping.model.parameters import CONE, Model, Rates, View, noise_from, prior_from
from bpda_mapping.model.records import MOVED, SIGHTING, STEP, USUAL
from bpda_mapping.numerics.symmetric import gathered

VIEW = View((0.0, 0.0, 1.0), (1.0, 0.0, 0.0), 6.0, 5.0, np.zeros(1, CONE), 30.0, 0.5)
MODEL = Model(noise_from(Settings(), VIEW.reach), VIEW, prior_from(Settings()), Rates(), True)
POINTS = np.array([[4.0, 1, 0], [5, -1, 1], [3, -2, 0], [4, 2, 1], [6, 0, -1]])


def sight(state, label, rides, position, step, cause=USUAL):
    sighting = np.zeros(1, SIGHTING)[0]
    sighting["position"] = position
    row = find(state, label) if find(state, label) >= 0 else add_object(state, label)
    give_role(state, state.objects[row], rides)
    update(state, row, cause, 1.0, sighting, step, MODEL)
    state.objects[row]["time"] = step["time"]


def walk(seed, seen, riders, frames=4):
    """`seen(frame)` gives the labels that are sighted. Each has the same noise, whatever else is."""
    rng, state = np.random.default_rng(seed), empty(20, 20)
    step = np.zeros(1, STEP)[0]
    for frame in range(frames):
        step["time"], step["elapsed"] = frame / 2, 0.5
        step["turn"], step["shift"] = 0.01 * unit(rng), [0.2, 0, 0]
        predict(state, step, MODEL)
        positions = POINTS - [0.2 * frame, 0, 0] + rng.normal(0, 0.03, POINTS.shape)
        for label in seen(frame):
            sight(state, label, label in riders, positions[label], step)
    return state, step


def marginal(state, label):
    """An object's mean, its own covariance, and that with the head."""
    entry = state.objects[find(state, label)]
    columns = np.add.outer([row_for(entry, PLACE), row_for(entry, ERROR)], np.arange(3)).ravel()
    own = [own_block(state, entry, part, other) for part in (PLACE, ERROR) for other in (PLACE, ERROR)]
    return np.concatenate([state.mean[columns], np.ravel(own), state.covariance[:HEAD, columns].ravel()])


def head(state):
    rows = np.arange(HEAD)
    return np.append(state.mean[3:HEAD], gathered(state.covariance, rows[:, None], rows))


@given(generators)
def test_riders_change_neither_the_pose_nor_the_landmarks_nor_each_other(rng):
    seed, order = rng.integers(100), rng.permutation(5).tolist()
    crowd, _ = walk(seed, lambda _: order, {2, 3, 4})
    few, _ = walk(seed, lambda _: [label for label in order if label < 3], {2})
    assert_allclose(head(crowd), head(few), atol=1e-12)
    for label in range(3):
        assert_allclose(marginal(crowd, label), marginal(few, label), atol=1e-12)


@given(generators)
def test_a_rider_follows_corrections_as_a_landmark_that_is_not_seen_again_would(rng):
    seed = rng.integers(100)
    riding, joint = (walk(seed, lambda frame: [0, 2, 1] if frame == 1 else [0, 1], riders)[0] for riders in ({2}, {}))
    assert_allclose(marginal(riding, 2), marginal(joint, 2), atol=1e-12)


@given(generators)
def test_a_rider_learns_of_itself_what_a_landmark_would_from_the_same_state(rng):
    seed, cause = rng.integers(100), rng.choice([USUAL, MOVED]).item()
    found = []
    for rides in (True, False):
        state, step = walk(seed, lambda _: range(4), {3})
        step["time"] += 0.5
        sight(state, 2, rides, POINTS[2] - [0.6, 0.02, 0], step, cause)
        forget(state, find(state, 0))
        found.append(marginal(state, 2)[6:])
    assert_allclose(*found, atol=1e-12)
