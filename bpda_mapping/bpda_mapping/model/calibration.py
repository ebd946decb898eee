"""The prior of the systematic errors."""

import numpy as np

from bpda_core.geometry import Array
from bpda_core.settings import (
    CURVATURE,
    LATENCY,
    OFF_AXIS,
    RANGE_OFFSET,
    RANGE_SCALE,
    SKEW,
    TURN_SCALE,
    WIDTH,
    Settings,
)
from bpda_mapping.model.parameters import Model

# Each error, with the χ² that it must reach to be believed: about three standard deviations.
ERRORS = (([CURVATURE, CURVATURE + 1, CURVATURE + 2], 14.0), *(([i], 9.0) for i in range(TURN_SCALE, WIDTH + 1)))
UNBIASED = 0.1  # the share of its prior that a systematic error of odometry has until one is shown


def assumed(settings: Settings) -> Array:
    """The prior's mean. The width that the settings give has been applied to the detections already."""
    return np.array([*settings.calibration.vector, 0.0])


def prior_covariance(settings: Settings, model: Model) -> Array:
    """Odometry that is trusted closely is not expected to be badly biased."""
    noise, sigmas = model.noise, np.zeros(WIDTH + 1)
    sigmas[CURVATURE:TURN_SCALE], sigmas[TURN_SCALE], sigmas[SKEW] = 0.2 * noise.heading, min(3 * noise.turn, 0.2), 0.01
    sigmas[:RANGE_OFFSET] *= 1.0 if model.biased or settings.noise.learnt else UNBIASED
    sigmas[RANGE_OFFSET], sigmas[RANGE_SCALE], sigmas[OFF_AXIS] = 0.01 * model.fov.reach, 0.01, 0.1
    # The width is held until it is shown wrong. It is hard to tell from the scale of turns, and noise biases both.
    sigmas[LATENCY], sigmas[WIDTH] = 0.1, 0.2 * model.wrong_focal_length
    for entries, _ in ERRORS:
        if settings.noise.learnt and not assumed(settings)[entries].any():  # it was looked for, and not found
            sigmas[entries] = 0.0
    covariance, up = np.diag(sigmas**2), np.outer(model.fov.up, model.fov.up)
    covariance[:TURN_SCALE, :TURN_SCALE] = sigmas[CURVATURE] ** 2 * (
        up + (noise.tilt / noise.heading) ** 2 * (np.eye(3) - up)
    )
    return covariance * (settings.calibration.doubt * settings.changes.learn_noise * model.witnessed) ** 2
