"""How the sensor moves and what it measures, systematic errors included."""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.detection import COVARIANCE
from bpda_core.geometry import Array
from bpda_core.messages import Sensor
from bpda_core.odometry import IDLE_PACE, RATE_MEMORY, TURN_ARM
from bpda_core.settings import CURVATURE, LATENCY, OFF_AXIS, RANGE_OFFSET, RANGE_SCALE, SKEW, TURN_SCALE
from bpda_mapping.comparison.greedy.gaussian import CALIBRATION, POINTS, POSITION, Gaussian, lever, propagate
from bpda_mapping.numerics.algebra import apply, assign, cross, dot, exponential, product, sandwich, skew
from bpda_mapping.numerics.compiled import kernel

REAL_TURN = 2.5  # standard deviations of the heading's noise
REPORTED_NOISE = 0.01  # rad per √m; noise beyond this is slipping, of which odometry reports nothing


class Trust(NamedTuple):
    """The values of `Noise` that kernels need."""

    translation: float
    heading: float
    tilt: float
    turn: float
    drift: float
    offset: float


@kernel
def move(state: Gaussian, turn: Array, shift: Array, elapsed: float, up: Array, trust: Trust, rates: Array) -> None:
    """Predict by one step of odometry, and update `rates`: angular, then linear velocity, in the sensor frame."""
    bias, pose = state.mean[CALIBRATION:], state.pose
    angle, length, aside = math.sqrt(dot(turn, turn)), math.sqrt(dot(shift, shift)), cross(up, shift)
    true_turn, true_shift, blend = np.empty(3), np.empty(3), min(elapsed / RATE_MEMORY, 1.0)
    # A turn that may be only noise teaches nothing: scaling it down, or taking it late, would always seem to help.
    real = angle > REAL_TURN * min(trust.heading, REPORTED_NOISE) * math.sqrt(length)
    for a in range(3):
        true_turn[a] = turn[a] * (1 + bias[TURN_SCALE]) + length * bias[CURVATURE + a]
        true_shift[a] = shift[a] + bias[SKEW] * aside[a]
        rates[a] = (1 - blend) * rates[a] + real * turn[a] / max(elapsed, RATE_MEMORY)
        rates[3 + a] = (1 - blend) * rates[3 + a] + shift[a] / max(elapsed, RATE_MEMORY)
    step, vertical, aside = apply(pose, true_shift), apply(pose, up), apply(pose, aside)
    axis, arm, (rotation, spin) = apply(pose, turn), skew(step), exponential(true_turn)
    before = np.empty((3, 3))
    assign(before, pose)
    spin = product(before, spin)
    by_scale = apply(spin, turn)
    jacobian, noise = np.zeros((CALIBRATION, POINTS)), np.zeros((CALIBRATION, CALIBRATION))
    travel = length + IDLE_PACE * elapsed
    tilt = trust.tilt**2 * (travel + TURN_ARM * angle)
    for a in range(3):
        jacobian[a, CALIBRATION + TURN_SCALE], jacobian[POSITION + a, CALIBRATION + SKEW] = real * by_scale[a], aside[a]
        noise[a, a] = tilt
        noise[POSITION + a, POSITION + a] = trust.translation**2 * (travel + TURN_ARM * angle)
        for b in range(3):
            jacobian[a, CALIBRATION + CURVATURE + b], jacobian[POSITION + a, b] = length * spin[a, b], -arm[a, b]
            noise[a, b] += (trust.heading**2 * travel - tilt) * vertical[a] * vertical[b]
            noise[a, b] += trust.turn**2 * axis[a] * axis[b] / max(angle, 1e-12)
        state.mean[POSITION + a] += step[a]
        pose[a, 3] = state.mean[POSITION + a]
    assign(pose, product(before, rotation))
    propagate(state, jacobian, noise)


@kernel
def sight(state: Gaussian, arm: Array, forward: Array, rates: Array) -> tuple[Array, Array]:
    """For a point at `arm` from the sensor: what calibration adds to its detection, and the detection's Jacobian.

    All is in map axes.
    """
    span = max(math.sqrt(dot(arm, arm)), 1e-6)
    off_axis = 1 - (dot(arm, apply(state.pose, forward)) / span) ** 2
    sweep, speed = cross(apply(state.pose, rates), arm), apply(state.pose, rates[3:])
    jacobian, correction = lever(arm, True), np.zeros(3)
    for a in range(3):
        row = jacobian[a, CALIBRATION:]
        row[RANGE_OFFSET], row[RANGE_SCALE], row[OFF_AXIS] = -arm[a] / span, -arm[a], -off_axis * arm[a]
        row[LATENCY] = sweep[a] + speed[a]
        for k in range(RANGE_OFFSET, LATENCY + 1):
            correction[a] -= row[k] * state.mean[CALIBRATION + k]
    return correction, jacobian


@kernel
def jitter(arm: Array, sensor: Sensor) -> Array:
    """Γ of a detection at `arm` from the sensor."""
    span2, sigma = max(dot(arm, arm), 1e-12), sensor.jitter
    along, across = sigma[0] ** 2 + sigma[1] ** 2 * span2, sigma[2] ** 2 + sigma[3] ** 2 * span2
    out = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            out[a, b] = across * (a == b) + (along - across) * arm[a] * arm[b] / span2
    return out


@kernel
def in_map_axes(rows: Array, pose: Array) -> tuple[Array, Array]:
    """Detections as arms from the sensor, and the covariances that came with them."""
    arms, given, rotation = np.empty((len(rows), 3)), np.zeros((len(rows), 3, 3)), np.empty((3, 3))
    assign(rotation, pose)
    for k in range(len(rows)):
        arm = apply(pose, rows[k])
        for a in range(3):
            arms[k, a] = arm[a]
        if rows[k, COVARIANCE] + rows[k, COVARIANCE + 4] + rows[k, COVARIANCE + 8] > 0:
            assign(given[k], sandwich(rotation, rows[k, COVARIANCE:].reshape(3, 3)))
    return arms, given


@kernel
def log_slab(vertical: Array, covariance: Array, height_variance: float) -> float:
    """log of the thickness of the slab in which new objects appear.

    It is never thinner than the match's own uncertainty, so that planar data gain no evidence from the unused axis.
    """
    return 0.5 * math.log(2 * math.pi * (height_variance + dot(vertical, apply(covariance, vertical)) + 1e-12))
