"""Adapts the jitter, and the trust in odometry, to the joint filter's innovations."""

import numpy as np
from scipy.optimize import nnls

from bpda_core.geometry import Array
from bpda_core.settings import Settings
from bpda_mapping.model.sensor import WINDOW, SensorLearner

JITTER_SAMPLES = 40  # innovations before the first estimate of the jitter
ODOMETRY = ("translation", "heading", "turn")  # the values of `Noise` that are adapted, upwards only
MOST_DISTRUST = 20.0
MARGIN = 2.5  # on the excess variance: poor odometry errs the same way for a while, so one step shows too little
FINEST = 0.002  # m per m of range; an estimate below this only says that odometry hides the jitter
OUTLIER = 9.0  # an innovation's χ² counts for no more than this


class NoiseLearner(SensorLearner):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._innovations: list[Array] = []
        self.height_variance = 0.0  # of detections along `up`
        self.factors = np.ones(len(ODOMETRY))

    def hear(self, innovations: Array) -> None:
        """Take rows of range, then squared innovation and its variance without jitter, along and across the ray.

        Three more columns are the variance that each of `ODOMETRY` has just added to the pose, before its factor.
        """
        if self.adapts:
            self._innovations.append(np.column_stack([innovations, innovations[:, 5:] * self.factors**2]))

    def _estimate(self) -> None:
        super()._estimate()
        self.height_variance = float(np.var(self._rows[0][:, :3] @ self.sensor.up))
        if self._innovations:
            self._innovations = [np.concatenate(self._innovations)[-WINDOW:]]
            if len(self._innovations[0]) >= JITTER_SAMPLES:
                jitter, self.factors = fit_noise(self._innovations[0], self.sensor.jitter, self.factors)
                swing = self._innovations[0][:, 6:8].sum(0) + 1e-300
                distrust = float(np.average(self.factors[1:] ** 2, weights=swing)) ** 0.5
                self.sensor = self.sensor._replace(jitter=jitter, distrust=distrust)


def fit_noise(innovations: Array, jitter: Array, factors: Array) -> tuple[Array, Array]:
    """The most likely jitter, a² + (b · range)² along and across the ray, and the factors on odometry's noise."""
    ranges, count = innovations[:, 0], len(innovations)
    levers = np.zeros((2, count, 3))  # from the pose's variances to those along and across the ray
    levers[:, :, 0], levers[1, :, 1:] = 1.0, ranges[:, None] ** 2
    squares, rest, used = innovations[:, [1, 3]].T, innovations[:, [2, 4]].T, (levers * innovations[:, 8:]).sum(2)
    basis = np.zeros((2, count, 7))
    basis[0, :, 0] = basis[1, :, 2] = 1.0
    basis[0, :, 1] = basis[1, :, 3] = ranges**2
    basis[:, :, 4:] = levers * innovations[:, 5:8]
    known = np.maximum(rest - used, 0.0) + basis[:, :, 4:].sum(2)
    found, errors = _fit(
        squares.ravel(), known.ravel(), basis.reshape(-1, 7), np.append(jitter**2, (factors**2 - 1) / MARGIN)
    )
    factors = np.sqrt(1 + MARGIN * np.maximum(found[4:] - errors[4:], 0.0)).clip(max=MOST_DISTRUST)
    return np.sqrt(found[:4]).clip([1e-3, FINEST] * 2, [100, 1] * 2), factors


def _fit(squares: Array, known: Array, basis: Array, guess: Array) -> tuple[Array, Array]:
    """Fisher scoring for variance = known + basis · coefficients. Also gives each one's standard error."""
    for _ in range(3):
        variance = known + basis @ guess
        scaled, target = basis / variance[:, None], (np.minimum(squares, OUTLIER * variance) - known) / variance
        guess = (guess + 3 * nnls(scaled, target)[0]) / 4  # a step short of the optimum never reaches zero
    return guess, np.sqrt(2 / ((scaled**2).sum(0) + 1e-12))
