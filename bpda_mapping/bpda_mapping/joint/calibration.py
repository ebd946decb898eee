"""The prior of the systematic errors, and which of them the data really show."""

import numpy as np

from bpda_core.geometry import Array
from bpda_core.settings import CURVATURE, LATENCY, OFF_AXIS, RANGE_OFFSET, RANGE_SCALE, SKEW, TURN_SCALE, Settings

# The errors that many systems do not have, with the χ² that each must reach: about three standard deviations.
OPTIONAL = (
    ([CURVATURE, CURVATURE + 1, CURVATURE + 2], 14.0),
    *(([i], 9.0) for i in (TURN_SCALE, SKEW, OFF_AXIS, LATENCY)),
)


def prior_sigmas(settings: Settings, reach: float) -> Array:
    """Odometry that is trusted closely is not expected to be badly biased."""
    values, noise = np.array(settings.calibration.vector), settings.noise
    sigmas = np.zeros(len(values))
    sigmas[CURVATURE:TURN_SCALE], sigmas[TURN_SCALE], sigmas[SKEW] = 0.2 * noise.heading, min(3 * noise.turn, 0.2), 0.01
    sigmas[RANGE_OFFSET], sigmas[RANGE_SCALE], sigmas[OFF_AXIS], sigmas[LATENCY] = 0.02 * reach, 0.02, 0.05, 0.05
    for entries, _ in OPTIONAL:
        if noise.learnt and not values[entries].any():  # it was looked for, and not found
            sigmas[entries] = 0.0
    return sigmas * settings.calibration.doubt * settings.changes.learn_noise


def significant(mean: Array, covariance: Array) -> Array:
    """The estimate, given that each optional error that could well be zero is zero. Fitting noise bends the path."""
    mean, covariance, remaining = mean.copy(), covariance + 1e-18 * np.eye(len(mean)), list(OPTIONAL)
    while remaining:
        tests = [mean[e] @ np.linalg.solve(covariance[np.ix_(e, e)], mean[e]) / limit for e, limit in remaining]
        if min(tests) > 1:
            break
        entries = remaining.pop(int(np.argmin(tests)))[0]
        gain = np.linalg.solve(covariance[np.ix_(entries, entries)], covariance[entries]).T
        mean, covariance = mean - gain @ mean[entries], covariance - gain @ covariance[entries]
        mean[entries], covariance[entries], covariance[:, entries] = 0.0, 0.0, 0.0
    return mean
