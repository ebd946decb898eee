"""Learns how the sensor is mounted and how much it jitters, with no convention of axes assumed."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls
from scipy.special import logit

from bpda_core.detection import SCORE
from bpda_core.geometry import Array, sideways
from bpda_core.messages import Sensor
from bpda_core.settings import SensorGeometry, Settings
from bpda_mapping.catalogue import SCORE_LIMITS
from bpda_mapping.model.parameters import View

WINDOW = 2000  # detections that the reach and the jitter are taken from
LONGEST_WAIT = 500  # detections between estimates
NARROWEST = 0.3  # rad from `forward` to the edge of a view, however little of it has held objects
JITTER_SAMPLES = 40  # innovations before the first estimate of the jitter
ODOMETRY = ("translation", "heading", "turn")  # the values of `Noise` that are adapted, upwards only
MOST_DISTRUST = 20.0
MARGIN = 2.5  # on the excess variance: poor odometry errs the same way for a while, so one step shows too little
FINEST = 0.002  # m per m of range; an estimate below this only says that odometry hides the jitter
OUTLIER = 9.0  # an innovation's χ² counts for no more than this


class SensorLearner:
    def __init__(self, settings: Settings) -> None:
        given = settings.sensor.model_dump(exclude_none=True)
        self._given: dict[str, Any] = {
            name: value if name == "reach" else _unit(value) for name, value in given.items()
        }
        self.adapts = settings.changes.learn_noise and not settings.noise.learnt
        self._rows: list[Array] = []
        self._innovations: list[Array] = []
        self._waiting, self._seen = 0, 0
        self.turns = np.zeros((3, 3))  # the scatter of odometry's rotation vectors, each divided by its angle
        self.height_variance = 0.0  # of detections along `up`
        self.factors = np.ones(len(ODOMETRY))
        self.usual_factors = self.factors  # their mean over the run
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

        Three more columns are the variance that each of `ODOMETRY` has just added to the pose, before its factor.
        """
        if self.adapts:
            self._innovations.append(np.column_stack([innovations, innovations[:, 5:] * self.factors**2]))

    def view(self, earlier: Array) -> View:
        """What the sensor sees, from some `earlier` detections and its latest. Before there are any, a stand-in."""
        sensor, latest = self.sensor, self._rows[-1][:, :SCORE] if self._rows else earlier
        if not len(latest):
            return View((0.0, 0.0, 1.0), (1.0, 0.0, 0.0), sensor.reach, sensor.reach, 1.0, 1.0, 0.0)
        points = np.concatenate([earlier, latest[-20:]])
        found = self._geometry(points) | self._given
        ranges, up, reach = np.maximum(np.linalg.norm(points, axis=1), 1e-6), found["up"], found["reach"]
        forward = found["forward"]
        most, nearly_all = np.quantile(np.linalg.norm(points / ranges[:, None] - forward, axis=1), (0.9, 0.98))
        area = max(2 * math.asin(min(nearly_all / 2, 1.0)), NARROWEST) * reach**2
        far, wide, height = float(np.quantile(ranges, 0.9)), max(float(most), NARROWEST), float(np.std(points @ up))
        return View(tuple(up.tolist()), tuple(forward.tolist()), reach, far, wide, area, height)

    def _estimate(self) -> None:
        share = self._waiting / (self._seen + self._waiting)
        self._seen, self._waiting = self._seen + self._waiting, 0
        self._rows = [np.concatenate(self._rows)[-WINDOW:]]
        points, scores = self._rows[0][:, :SCORE], self._rows[0][:, SCORE]
        found: dict[str, Any] = {"usual_score": float(logit(scores.clip(*SCORE_LIMITS)).mean())}
        if len(self._given) < len(SensorGeometry.model_fields):
            found |= self._geometry(points) | self._given
        if self._innovations:
            self._innovations = [np.concatenate(self._innovations)[-WINDOW:]]
            if len(self._innovations[0]) >= JITTER_SAMPLES:
                found["jitter"], self.factors = fit_noise(self._innovations[0], self.sensor.jitter, self.factors)
                self.usual_factors = self.usual_factors + (self.factors - self.usual_factors) * share
                swing = self._innovations[0][:, 6:8].sum(0) + 1e-300
                found["distrust"] = float(np.average(self.factors[1:] ** 2, weights=swing)) ** 0.5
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


def widened(points: Array, width: float, up: Array, forward: Array) -> Array:
    """Points with the share `width` added to their distance to the side."""
    side = sideways(up, forward)
    return points + width * np.outer(points @ side, side)


def _unit(axis: ArrayLike) -> Array:
    return np.array(axis, float) / max(float(np.linalg.norm(axis)), 1e-12)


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
