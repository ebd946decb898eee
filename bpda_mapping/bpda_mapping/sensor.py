"""Learns how the sensor is mounted and how much it jitters, with no convention of axes assumed."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls
from scipy.special import logit

from bpda_core.detection import SCORE
from bpda_core.geometry import Array
from bpda_core.messages import Sensor
from bpda_core.settings import SensorGeometry, Settings
from bpda_mapping.catalogue import SCORE_LIMITS

WINDOW = 2000  # detections that the reach and the jitter are taken from
LONGEST_WAIT = 500  # detections between estimates
JITTER_SAMPLES = 40  # innovations before the first estimate of the jitter
MOST_DISTRUST = 10.0
FINEST = 0.002  # m per m of range; an estimate below this only says that odometry hides the jitter
OUTLIER = 9.0  # an innovation's χ² counts for no more than this


class SensorLearner:
    def __init__(self, settings: Settings) -> None:
        given = settings.sensor.model_dump(exclude_none=True)
        self._given: dict[str, Any] = {
            name: value if name == "reach" else _unit(value) for name, value in given.items()
        }
        self._adapt = settings.changes.learn_noise and not settings.noise.learnt
        self._rows: list[Array] = []
        self._innovations: list[Array] = []
        self._waiting, self._seen = 0, 0
        self.turns = np.zeros((3, 3))  # the scatter of odometry's rotation vectors, each divided by its angle
        self.height_variance = 0.0  # of detections along `up`
        unknown = np.zeros(3)
        self.sensor = Sensor(unknown, unknown, 1.0, 0.0, 1.0, np.array(settings.noise.jitter))
        self.sensor = self.sensor._replace(**self._given)

    def see(self, rows: Array) -> None:
        self._rows.append(rows)
        self._waiting += len(rows)
        if self._waiting > min(self._seen // 3, LONGEST_WAIT):
            self._estimate()

    def hear(self, innovations: Array) -> None:
        """Take rows of range, then squared innovation and its variance without jitter, along and across the ray.

        The last column is the part of the variance across the ray that odometry has just added.
        """
        if self._adapt:
            innovations[:, 4] -= innovations[:, 5]
            innovations[:, 5] /= self.sensor.distrust**2
            self._innovations.append(innovations)

    def _estimate(self) -> None:
        self._seen, self._waiting = self._seen + self._waiting, 0
        self._rows = [np.concatenate(self._rows)[-WINDOW:]]
        points, scores = self._rows[0][:, :SCORE], self._rows[0][:, SCORE]
        found: dict[str, Any] = {"usual_score": float(logit(scores.clip(*SCORE_LIMITS)).mean())}
        if len(self._given) < len(SensorGeometry.model_fields):
            found |= self._geometry(points) | self._given
        if self._innovations:
            self._innovations = [np.concatenate(self._innovations)[-WINDOW:]]
            if len(self._innovations[0]) >= JITTER_SAMPLES:
                found |= fit_noise(self._innovations[0], self.sensor.jitter, self.sensor.distrust)
        self.sensor = self.sensor._replace(**found)
        self.height_variance = float(np.var(points @ self.sensor.up))

    def _geometry(self, points: Array) -> dict[str, Any]:
        ranges = np.maximum(np.linalg.norm(points, axis=1), 1e-6)
        rays = points / ranges[:, None]
        # A robot turns about its vertical, and sees along its horizon. The second decides until it has turned.
        evidence = self.turns / (np.trace(self.turns) + 0.5) - 0.3 * rays.T @ rays / len(rays)
        up = np.linalg.eigh(evidence)[1][:, -1]
        up = up * (1.0 if up @ self.sensor.up >= 0 else -1.0)  # `Calibration.skew` is signed about it
        return {"up": up, "forward": _unit(rays.mean(0)), "reach": max(float(np.quantile(ranges, 0.98)), 0.01)}


def _unit(axis: ArrayLike) -> Array:
    return np.array(axis, float) / max(float(np.linalg.norm(axis)), 1e-12)


def fit_noise(innovations: Array, jitter: Array, distrust: float) -> dict[str, Any]:
    """The most likely jitter, a² + (b · range)² along and across the ray, and factor on odometry's noise."""
    ranges, along, along_rest, across, across_rest, odometry = innovations.T
    basis = np.column_stack([np.ones(len(ranges)), ranges**2, odometry])
    radial = _fit(along, along_rest, basis[:, :2], jitter[:2] ** 2)[0]
    sideways, error = _fit(across, across_rest + odometry, basis, np.append(jitter[2:] ** 2, distrust**2 - 1))
    found = np.sqrt([*radial, *sideways[:2]]).clip([1e-3, FINEST] * 2, [100, 1] * 2)
    return {"jitter": found, "distrust": min(float(1 + max(sideways[2] - error, 0)) ** 0.5, MOST_DISTRUST)}


def _fit(squares: Array, known: Array, basis: Array, guess: Array) -> tuple[Array, float]:
    """Fisher scoring for variance = known + basis · coefficients. Also gives the last one's standard error."""
    for _ in range(3):
        variance = known + basis @ guess
        scaled, target = basis / variance[:, None], (np.minimum(squares, OUTLIER * variance) - known) / variance
        guess = (guess + 3 * nnls(scaled, target)[0]) / 4  # a step short of the optimum never reaches zero
    return guess, float(np.sqrt(2 / (scaled[:, -1] @ scaled[:, -1] + 1e-12)))
