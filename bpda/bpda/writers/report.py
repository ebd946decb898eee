"""One self-contained page: the map from above, the closures, the timing and what was learnt."""

import math
from typing import Any

import jinja2
import numpy as np

from bpda.run import Result
from bpda.writers.scene import odometry_in_map
from bpda_core import palette
from bpda_core.geometry import Array
from bpda_core.objects import SIGMAS_95, MapObject

PATH_POINTS, TIMING_BARS, TABLE_ROWS = 6000, 300, 1000


def report(result: Result) -> str:
    slam, frames = result.slam, result.recording.frames
    view, origin = from_above(result.poses[0, :3, :3], slam._mapper.learner.sensor.up), result.poses[0, :3, 3]
    path = (result.poses[:, :3, 3] - origin) @ view.T
    odometry = (odometry_in_map(slam, result.poses) - origin) @ view.T
    objects = [_drawn(found, view, origin) for found in slam.objects]
    drawn = np.concatenate([path, np.reshape([(found["x"], found["y"]) for found in objects], (-1, 2))])
    times = np.array([frame.time for frame in frames])
    closures = [(closure, path[np.searchsorted(times, closure.time)]) for closure in slam.closures]
    bars = [
        float(part.max()) for part in np.array_split(result.front_end_ms, min(TIMING_BARS, len(result.front_end_ms)))
    ]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("bpda.writers", "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    return templates.get_template("report.html").render(
        summary=result.summary,
        settings=result.settings,
        palette=palette,
        colours=palette.class_colours(result.summary["classes"]),
        box=box_round(drawn),
        whole_box=box_round(np.concatenate([drawn, odometry])),
        path=polyline(path),
        odometry=polyline(odometry),
        objects=objects,
        closures=closures,
        start=times[0],
        bars=bars,
        rows=TABLE_ROWS,
    )


def from_above(rotation: Array, up: Array) -> Array:
    """The rows that take map coordinates to the page's: right, then down."""
    up = up if up.any() else np.array([0.0, 0.0, 1.0])
    # The data give the axis but not its sign. Body frames have z up, and optical frames y down.
    vertical = rotation @ up * math.copysign(1, up[2] - up[1])
    right = np.eye(3)[int(abs(vertical[0]) > 0.9)]
    right = right - vertical * (right @ vertical)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(right, vertical)])


def _drawn(found: MapObject, view: Array, origin: Array) -> dict[str, Any]:
    x, y = view @ (found.position - origin)
    variances, axes = np.linalg.eigh(view @ found.covariance @ view.T)
    minor, major = SIGMAS_95 * np.sqrt(variances.clip(0))
    angle = math.degrees(math.atan2(axes[1, 1], axes[0, 1]))
    return {"object": found, "x": x, "y": y, "major": major, "minor": minor, "angle": angle}


def box_round(points: Array) -> str:
    low, extent = points.min(0), np.ptp(points, axis=0)
    margin = 0.05 * extent.max() + 0.3
    return " ".join(f"{value:.3f}" for value in (*(low - margin), *(extent + 2 * margin)))


def polyline(points: Array) -> str:
    kept = np.concatenate([points[:: len(points) // PATH_POINTS + 1], points[-1:]])
    return " ".join(f"{x:.3f},{y:.3f}" for x, y in kept.tolist())
