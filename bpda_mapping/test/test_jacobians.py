"""The covariances of the filter that runs, against numerical derivatives."""

import numpy as np
from hypothesis import given
from numpy.testing import assert_allclose
from states import generators, unit

from bpda_core.geometry import rotation_matrix, rotation_vector
from bpda_core.settings import LATENCY, MOUNT, OFF_AXIS, OFF_SIDE, RANGE_OFFSET, RANGE_SCALE, WIDTH, Settings
from bpda_mapping.belief.gaussian import (
    CALIBRATION,
    ERROR,
    HEAD,
    PLACE,
    POSITION,
    arm_to,
    empty,
)
from bpda_mapping.belief.slots import add, add_object, copy_into
from bpda_mapping.model.measurement import expected_spread, slopes_at
from bpda_mapping.model.motion import predict
from bpda_mapping.model.parameters import CONE, Model, Noise, Rates, View, prior_from
from bpda_mapping.model.records import STEP

SIZE, NUDGE = HEAD + 6, 1e-6
SENSOR, THING, LASTING = slice(POSITION, CALIBRATION), slice(HEAD, HEAD + 3), slice(HEAD + 3, SIZE)


def random_case(rng):
    """One object with its lasting error, and a step without noise."""
    state, root = empty(4, 4), rng.normal(0, 0.05, (SIZE, SIZE))
    add(state, add_object(state, 0), PLACE)
    add(state, 0, ERROR)
    state.rotation[:] = rotation_matrix(rng.normal(size=3))
    state.mean[SENSOR], state.covariance[:SIZE, :SIZE] = rng.normal(0, 5, 3), np.triu(root @ root.T)
    state.mean[THING] = state.mean[SENSOR] + rng.uniform(1, 5) * unit(rng)
    step = np.zeros(1, STEP)[0]
    step["turn"], step["shift"] = 0.01 * unit(rng), 0.2 * unit(rng)
    step["spin"], step["velocity"] = rng.normal(0, 0.5, (2, 3))
    view = View(tuple(unit(rng)), tuple(unit(rng)), 6.0, 5.0, np.zeros(1, CONE), 30.0, 0.5)
    return state, step, Model(Noise(*[1e-9] * len(Noise._fields)), view, prior_from(Settings()), Rates(), True)


def covariance_of(state):
    upper = np.triu(state.covariance[:SIZE, :SIZE])
    return upper + np.triu(upper, 1).T


def with_error(state, error):
    other, turn = empty(4, 4), rotation_matrix(error[:POSITION])
    copy_into(other, state)
    other.rotation[:] = turn @ state.rotation
    for point in (SENSOR, THING):
        other.mean[point] = turn @ state.mean[point]
    other.mean[POSITION:SIZE] += error[POSITION:]
    return other


def error_of(other, state):
    turn, error = other.rotation @ state.rotation.T, other.mean[:SIZE] - state.mean[:SIZE]
    error[:POSITION] = rotation_vector(turn)
    for point in (SENSOR, THING):
        error[point] = other.mean[point] - turn @ state.mean[point]
    return error


def derivative(function, state):
    nudges = NUDGE * np.eye(SIZE)
    changes = [function(with_error(state, nudge)) - function(with_error(state, -nudge)) for nudge in nudges]
    return np.transpose(changes) / (2 * NUDGE)


@given(generators)
def test_a_detections_covariance_is_that_of_the_settings_description_of_its_errors(rng):
    state, step, model = random_case(rng)
    forward, side = np.array(model.fov.forward), np.cross(model.fov.up, model.fov.forward)
    side /= np.linalg.norm(side)

    def detection(state):
        bias, point = state.mean[CALIBRATION:HEAD], state.rotation.T @ (state.mean[THING] - state.mean[SENSOR])
        ray = point / np.linalg.norm(point)
        share = bias[RANGE_SCALE] + bias[OFF_AXIS] * (1 - (ray @ forward) ** 2) + bias[OFF_SIDE] * (ray @ side)
        late = bias[LATENCY] * (np.cross(step["spin"], point) + step["velocity"])
        biased = point - bias[RANGE_OFFSET] * ray - share * point - bias[WIDTH] * (point @ side) * side + late
        return biased @ rotation_matrix(bias[MOUNT:]) + state.rotation.T @ state.mean[LASTING]

    jacobian = state.rotation @ derivative(detection, state)
    found = expected_spread(
        state, state.objects[0], 1.0, slopes_at(state, arm_to(state, state.objects[0]), step, model)
    )
    assert_allclose(found, jacobian @ covariance_of(state) @ jacobian.T, atol=1e-6)


@given(generators)
def test_a_step_of_odometry_carries_the_covariance_as_it_carries_an_error(rng):
    state, step, model = random_case(rng)
    moved = with_error(state, np.zeros(SIZE))
    predict(moved, step, model)

    def error_after(state):
        predict(state, step, model)
        return error_of(state, moved)

    jacobian = derivative(error_after, state)
    change = jacobian @ covariance_of(state) @ jacobian.T - covariance_of(state)
    # The filter leaves out terms of the order of the step's own turn.
    assert_allclose(covariance_of(moved) - covariance_of(state), change, atol=0.02 * np.abs(change).max())
