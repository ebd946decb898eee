"""Learns how the sensor is mounted and what it sees, with no convention of axes assumed."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from bpda_core.detection import SCORE
from bpda_core.geometry import Array, sideways
from bpda_core.messages import Sensor
from bpda_core.settings import SensorGeometry, Settings
from bpda_mapping.landmarks.catalogue import SCORE_LIMITS
from bpda_mapping.model.parameters import View

WINDOW = 2000  # detections that the reach is taken from
LONGEST_WAIT = 500  # detections between estimates
NARROWEST = 0.3  # rad from `forward` to the edge of a view, however little of it has held objects


class SensorLearner:
    def __init__(self, settings: Settings) -> None:
        given = settings.sensor.model_dump(exclude_none=True)
        self._given: dict[str, Any] = {
            name: value if name == "reach" else _unit(value) for name, value in given.items()
        }
        self.adapts = settings.changes.learn_noise and not settings.noise.learnt
        self._rows: list[Array] = []
        self._waiting, self._seen = 0, 0
        self.turns = np.zeros((3, 3))  # the scatter of odometry's rotation vectors, each divided by its angle
        unknown = np.zeros(3)
        self.sensor = Sensor(unknown, unknown, 1.0, 0.0, 1.0, np.array(settings.noise.jitter))
        self.sensor = self.sensor._replace(**self._given)

    def see(self, rows: Array) -> None:
        self._rows.append(rows)
        self._waiting += len(rows)
        if self._waiting > min(self._seen // 3, LONGEST_WAIT):
            self._estimate()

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
        self._seen, self._waiting = self._seen + self._waiting, 0
        self._rows = [np.concatenate(self._rows)[-WINDOW:]]
        points, scores = self._rows[0][:, :SCORE], self._rows[0][:, SCORE]
        found: dict[str, Any] = {"usual_score": float(logit(scores.clip(*SCORE_LIMITS)).mean())}
        if len(self._given) < len(SensorGeometry.model_fields):
            found |= self._geometry(points) | self._given
        self.sensor = self.sensor._replace(**found)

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
