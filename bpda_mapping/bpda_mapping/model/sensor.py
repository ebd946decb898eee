"""Learns how the sensors are mounted and what they see, with no convention of axes assumed."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from bpda_core.detection import MAX_SENSORS, SCORE, Source
from bpda_core.geometry import Array, sideways
from bpda_core.messages import Sensor
from bpda_core.settings import SensorGeometry, Settings
from bpda_mapping.model.parameters import CONE, View
from bpda_mapping.objects.catalogue import SCORE_LIMITS
from bpda_mapping.objects.field_of_view import Field, empty_cells

WINDOW = 2000  # detections that the reach is taken from
LONGEST_WAIT = 500  # detections between estimates
BEYOND = 0.2  # reaches above the highest detection, or below the lowest, within which a thing may still show
FLAT = 1e-3  # rad of turning that shows an axis; a tenth of it is the tilt and the slope that rounding explains
NARROWEST = 0.3  # rad from `forward` to the edge of a view, however little of it has held objects


class Viewpoint(NamedTuple):
    """A source, numbered in the order in which they first gave detections."""

    number: int = 0
    origin: tuple[float, ...] = Source().origin


class SensorLearner:
    def __init__(self, settings: Settings) -> None:
        given = settings.sensor.model_dump(exclude_none=True)
        self._given: dict[str, Any] = {
            name: value if name == "reach" else _unit(value) for name, value in given.items()
        }
        self.adapts = settings.changes.learn_noise and not settings.noise.learnt
        self._rows: list[Array] = []
        self._sources: list[int] = []  # of each of those detections
        self._viewpoints: dict[str, Viewpoint] = {}
        self.source = Viewpoint()  # of the latest detections
        self._origins, self._forwards = np.zeros((2, MAX_SENSORS, 3))
        self._cells = empty_cells(MAX_SENSORS)
        self._waiting, self._seen = 0, 0
        self._band = math.inf
        self.turns = np.zeros((3, 3))  # the scatter of odometry's rotation vectors, each divided by its angle
        unknown = np.zeros(3)
        self.sensor = Sensor(unknown, unknown, 1.0, 0.0, 1.0, np.array(settings.noise.jitter))
        self.sensor = self.sensor._replace(**self._given)

    @property
    def sources(self) -> int:
        return len(self._viewpoints)

    def turn_to(self, source: Source) -> None:
        name = source.name
        if name not in self._viewpoints and len(self._viewpoints) == MAX_SENSORS:
            name = next(reversed(self._viewpoints))
        if name in self._viewpoints:
            number = self._viewpoints[name].number
        else:
            number, self._seen = len(self._viewpoints), 0  # so that its axis is found soon
        self.source = self._viewpoints[name] = Viewpoint(number, source.origin)
        self._origins[number] = source.origin

    def field(self, source: int) -> Field:
        forward = self._forwards[source] if source else self.sensor.forward
        return Field(
            source, self._origins[source], forward, self.sensor.reach, self._cells[source], self.sensor.up, self._band
        )

    def see(self, rows: Array) -> None:
        self._rows.append(rows)
        self._sources += [self.source.number] * len(rows)
        self._waiting += len(rows)
        if self._waiting > min(self._seen // 3, LONGEST_WAIT):
            self._estimate()

    def view(self, earlier: Array, sources: Array) -> View:
        """From some `earlier` detections of these `sources`, and the latest. Before there are any, a stand-in."""
        sensor, points = self.sensor, earlier
        if self._rows:
            latest = self._rows[-1][-20:, :SCORE]
            points, sources = np.concatenate([earlier, latest]), np.append(sources, self._sources[-len(latest) :])
        if not len(points):
            ahead = np.array([(Source().origin, (1.0, 0.0, 0.0), sensor.reach, 1.0)], CONE)
            return View((0.0, 0.0, 1.0), (1.0, 0.0, 0.0), sensor.reach, sensor.reach, ahead, 1.0, 0.0)
        found = self._geometry(points, sources) | self._given
        up, reach = found["up"], found["reach"]
        cones, angles = zip(
            *(self._cone(each, points[sources == each.number]) for each in self._viewpoints.values()), strict=True
        )
        table, area = np.array(list(cones), CONE), float(np.take(angles, sources).mean()) * reach**2
        axes = tuple(up.tolist()), tuple(found["forward"].tolist())
        heights = points @ up
        return View(*axes, reach, float(table["far"].max()), table, area, float(heights.std()), _band(heights, reach))

    def _cone(self, source: Viewpoint, points: Array) -> tuple[tuple[Any, ...], float]:
        """A row of CONE, and the angle of the sector that nearly all the points lie in. Without any it sees nothing."""
        if not len(points):
            return (source.origin, np.zeros(3), 0.0, NARROWEST), 0.0
        rays, ranges = _rays(points - source.origin)
        forward = self._given["forward"] if "forward" in self._given and not source.number else _unit(rays.mean(0))
        most, nearly_all = np.quantile(np.linalg.norm(rays - forward, axis=1), (0.9, 0.98))
        angle = max(2 * math.asin(min(nearly_all / 2, 1.0)), NARROWEST)
        return (source.origin, forward, np.quantile(ranges, 0.9), max(most, NARROWEST)), angle

    def _estimate(self) -> None:
        self._seen, self._waiting = self._seen + self._waiting, 0
        self._rows, self._sources = [np.concatenate(self._rows)[-WINDOW:]], self._sources[-WINDOW:]
        points, scores = self._rows[0][:, :SCORE], self._rows[0][:, SCORE]
        found: dict[str, Any] = {"usual_score": float(logit(scores.clip(*SCORE_LIMITS)).mean())}
        sources = np.array(self._sources)
        for source in set(self._sources) - {0}:
            self._forwards[source] = self._axis(points, sources, source)
        if len(self._given) < len(SensorGeometry.model_fields):
            found |= self._geometry(points, sources) | self._given
        self.sensor = self.sensor._replace(**found)
        self._band = _band(points @ self.sensor.up, self.sensor.reach)

    def _geometry(self, points: Array, sources: Array) -> dict[str, Any]:
        rays, ranges = _rays(points)
        # A robot turns about its vertical, and sees along its horizon. The second decides until it has turned.
        evidence = self.turns / (np.trace(self.turns) + 0.5) - 0.3 * rays.T @ rays / len(rays)
        up = np.linalg.eigh(evidence)[1][:, -1]
        up = up * (1.0 if up @ self.sensor.up >= 0 else -1.0)  # `Calibration.skew` is signed about it
        forward = self._axis(points, sources, 0) if 0 in sources else self.sensor.forward
        return {"up": up, "forward": forward, "reach": max(float(np.quantile(ranges, 0.98)), 0.01)}

    def _axis(self, points: Array, sources: Array, source: int) -> Array:
        return _unit(_rays(points[sources == source] - self._origins[source])[0].mean(0))


def _band(heights: Array, reach: float) -> float:
    """How far above or below the sensor a thing may still show, given the heights of those that have."""
    return float(np.abs(heights).max()) + BEYOND * reach


def plane_of(turns: Array, shifts: Array) -> Array | None:
    """The normal of the plane in which these steps of odometry keep the sensor, if they turn it and there is one."""
    spread, axes = np.linalg.eigh(turns.T @ turns)
    tilts = np.abs(np.cumsum(turns @ axes[:, :2], axis=0)).max(initial=0.0)
    climbs = np.abs(np.cumsum(shifts @ axes[:, 2])).max(initial=0.0)
    return (
        axes[:, 2] if spread[2] > FLAT**2 and max(tilts, climbs / max(np.abs(shifts).sum(), 1.0)) < FLAT / 10 else None
    )


def _rays(points: Array) -> tuple[Array, Array]:
    """Unit vectors, and ranges."""
    ranges = np.maximum(np.linalg.norm(points, axis=1), 1e-6)
    return points / ranges[:, None], ranges


def widened(points: Array, width: float, up: Array, forward: Array) -> Array:
    """Points with the share `width` added to their distance to the side."""
    side = sideways(up, forward)
    return points + width * np.outer(points @ side, side)


def _unit(axis: ArrayLike) -> Array:
    return np.array(axis, float) / max(float(np.linalg.norm(axis)), 1e-12)
