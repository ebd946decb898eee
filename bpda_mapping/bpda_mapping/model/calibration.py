"""The prior of the systematic errors, and which of them the data really show."""

from collections.abc import Iterable

import numpy as np

from bpda_core.geometry import Array
from bpda_core.settings import (
    CURVATURE,
    LATENCY,
    MOUNT,
    OFF_AXIS,
    OFF_SIDE,
    RANGE_OFFSET,
    RANGE_SCALE,
    SKEW,
    TURN_SCALE,
    WIDTH,
    Settings,
)
from bpda_mapping.model.parameters import Model, is_poor

# Each error, with the χ² that it must reach to be believed: about three standard deviations.
# The range's offset and scale are not among them: they are never quite zero, and each would stand in for the other.
ERRORS = (
    ([CURVATURE, CURVATURE + 1, CURVATURE + 2], 14.0),
    ([MOUNT, MOUNT + 1, MOUNT + 2], 14.0),
    *(([i], 9.0) for i in (TURN_SCALE, SKEW, OFF_AXIS, LATENCY, WIDTH, OFF_SIDE)),
)
UNBIASED = 0.1  # the share of its prior that a systematic error of odometry has until one is shown


def assumed(settings: Settings) -> Array:
    """The prior's mean."""
    mean = np.array(settings.calibration.state)
    mean[:RANGE_OFFSET] *= not settings.exact_poses
    return mean


def prior_covariance(settings: Settings, model: Model) -> Array:
    """Odometry that is trusted closely is not expected to be badly biased."""
    noise = model.noise
    biased = model.faults.biased or settings.noise.learnt
    # A detector's bias inflates the fitted noise of turns, and must not free their scale by that.
    turn = noise.turn if biased or is_poor(model) else min(noise.turn, settings.noise.turn)
    sigmas = np.zeros(MOUNT + 3)
    sigmas[CURVATURE:TURN_SCALE] = 0.2 * noise.heading
    sigmas[TURN_SCALE] = min(3 * turn, 0.2)
    sigmas[SKEW] = 0.01
    sigmas[:RANGE_OFFSET] *= 1.0 if biased else UNBIASED
    sigmas[RANGE_OFFSET], sigmas[RANGE_SCALE] = 0.01 * model.fov.reach, 0.03 if biased else 0.01
    sigmas[[OFF_AXIS, OFF_SIDE]] = (0.3, 0.1) if biased else (0.02, 0.01)
    sigmas[LATENCY] = 0.2 if biased or model.faults.stamps else 0.0
    # The width is held until it is shown wrong. It is hard to tell from the scale of turns, and noise biases both.
    sigmas[WIDTH] = 0.2 * model.faults.focal_length
    sigmas[MOUNT:] = 0.15 * model.faults.mount
    if model.prior.exact:  # the shift of centres with the viewpoint would pass for an error of range, and move them all
        sigmas[np.arange(len(sigmas)) != LATENCY] = 0.0
    for entries, _ in ERRORS:
        if settings.noise.learnt and not assumed(settings)[entries].any():  # it was looked for, and not found
            sigmas[entries] = 0.0
    covariance, up = np.diag(sigmas**2), np.outer(model.fov.up, model.fov.up)
    tilting = 0.0 if model.fov.planar else (noise.tilt / noise.heading) ** 2
    covariance[:TURN_SCALE, :TURN_SCALE] = sigmas[CURVATURE] ** 2 * (up + tilting * (np.eye(3) - up))
    return covariance * (settings.calibration.doubt * settings.changes.learn_noise * model.witnessed) ** 2


def significant(mean: Array, covariance: Array, errors: Iterable[tuple[list[int], float]] = ERRORS) -> Array:
    """The estimate, given that each error that could well be zero is zero. Fitting noise bends the path."""

    def chi2(entries: list[int]) -> float:
        if len(entries) == 1:
            return float(mean[entries[0]] ** 2 / covariance[entries[0], entries[0]])
        return float(mean[entries] @ np.linalg.solve(covariance[entries][:, entries], mean[entries]))

    mean, covariance = mean.copy(), covariance + 1e-18 * np.eye(len(mean))
    remaining = [(entries, limit) for entries, limit in errors if mean[entries].any()]
    while remaining:
        tests = [chi2(entries) / limit for entries, limit in remaining]
        if min(tests) > 1:
            break
        for i in remaining.pop(tests.index(min(tests)))[0]:
            gain = covariance[i] / max(covariance[i, i], 1e-18)
            mean, covariance = mean - gain * mean[i], covariance - np.outer(gain, covariance[i])
            mean[i], covariance[i], covariance[:, i] = 0.0, 0.0, 0.0
    return mean
