"""The prior of the systematic errors, and which of them the data really show."""

import numpy as np

from bpda_core.geometry import Array
from bpda_core.settings import CURVATURE, LATENCY, OFF_AXIS, RANGE_OFFSET, RANGE_SCALE, SKEW, TURN_SCALE, Settings
from bpda_mapping.comparison.greedy.gaussian import CALIBRATION, POINTS, Gaussian, retract
from bpda_mapping.comparison.greedy.models import Trust

YARDSTICK = 0.03  # m per √m: odometry up to this noise can tell the scale of ranges
UNBOUNDED = [TURN_SCALE, SKEW, OFF_AXIS, LATENCY]  # errors that are mostly small, and now and then ten times that
# The errors that many systems do not have, with the χ² that each must reach: about three standard deviations.
OPTIONAL = (
    ([CURVATURE, CURVATURE + 1, CURVATURE + 2], 14.0),
    *(([i], 9.0) for i in (TURN_SCALE, SKEW, OFF_AXIS, LATENCY)),
)


class Prior:
    """The filter's prior on the calibration. It follows what is learnt of the noise, and has heavy tails."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._centre = self._variances = np.zeros(0)

    def follow(self, state: Gaussian, trust: Trust, reach: float) -> None:
        """Make `state` what it would be had it begun with today's prior."""
        variances, rows = prior_sigmas(self._settings, trust, reach) ** 2, np.arange(CALIBRATION, POINTS)
        if not len(self._centre):
            self._centre, self._variances = state.mean[rows], variances
            state.covariance[rows, len(state.gained) + rows] = variances
            return
        variances[RANGE_OFFSET] = self._variances[RANGE_OFFSET]
        if not self._settings.noise.learnt:
            variances[UNBOUNDED] = np.maximum(variances, (state.mean[rows] - self._centre) ** 2)[UNBOUNDED]
        for i in np.flatnonzero(np.abs(variances - self._variances) > 0.3 * self._variances).tolist():
            _add_precision(state, CALIBRATION + i, self._centre[i], 1 / variances[i] - 1 / self._variances[i])
            self._variances[i] = variances[i]


def _add_precision(state: Gaussian, row: int, centre: float, precision: float) -> None:
    """A Kalman update of one entry towards `centre`. A negative precision takes such an update back."""
    hidden, size = len(state.gained), POINTS + 3 * state.used[0]
    cross = state.covariance[row, : hidden + size].copy()
    gain = cross * precision / (1 + precision * cross[hidden + row])
    step = gain * (centre - state.mean[row])
    state.gained[:] += step[:hidden]
    state.lost[:] += np.tril(np.outer(gain[:hidden], cross[:hidden]))
    state.covariance[:size, : hidden + size] -= np.outer(gain[hidden:], cross)
    retract(state, step[hidden:])


def calibration_covariance(state: Gaussian) -> Array:
    return state.covariance[CALIBRATION:POINTS, len(state.gained) :][:, CALIBRATION:POINTS]


def prior_sigmas(settings: Settings, trust: Trust, reach: float) -> Array:
    """Odometry that is trusted closely is not expected to be badly biased."""
    values, noise = np.array(settings.calibration.vector), settings.noise
    sigmas = np.zeros(len(values))
    sigmas[CURVATURE:TURN_SCALE], sigmas[TURN_SCALE], sigmas[SKEW] = 0.2 * trust.heading, min(3 * trust.turn, 0.2), 0.01
    sigmas[RANGE_OFFSET], sigmas[RANGE_SCALE], sigmas[OFF_AXIS], sigmas[LATENCY] = 0.02 * reach, 0.02, 0.05, 0.05
    # Poor odometry is no yardstick: the filter would shrink the map, since that shrinks odometry's errors too.
    sigmas[RANGE_SCALE] *= min(YARDSTICK / trust.translation, 1.0) ** 2
    for entries, _ in OPTIONAL:
        if noise.learnt and not values[entries].any():  # it was looked for, and not found
            sigmas[entries] = 0.0
    return sigmas * settings.calibration.doubt * settings.changes.learn_noise
