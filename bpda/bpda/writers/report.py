"""One self-contained page: the map from above and in 3D, the objects, the closures, the timing and what was learnt."""

import base64
import math
from typing import Any

import jinja2
import numpy as np
from scipy.spatial import ConvexHull

from bpda.run import Result
from bpda.writers.stills import stills
from bpda_core import palette
from bpda_core.cuboids import corners
from bpda_core.geometry import Array
from bpda_core.objects import SIGMAS_95, MapObject, ObjectMap

PATH_POINTS, ROOM_POINTS, TIMING_BARS, TABLE_ROWS = 6000, 20_000, 300, 1000
PLAN_CELL, UPRIGHT = 0.05, 3  # metres; points over a cell, from which it is drawn as a wall or a piece of furniture


def report(result: Result) -> str:
    pipeline, frames = result.pipeline, result.recording.frames
    view, origin = from_above(pipeline.mapper.up()), result.poses[0, :3, 3]
    path = (result.poses[:, :3, 3] - origin) @ view.T
    odometry = (pipeline.odometry_beside(result.poses)[:, :3, 3] - origin) @ view.T
    boxes = corners(pipeline.objects.positions - origin, pipeline.objects.rotations, pipeline.objects.sizes)
    objects = [_drawn(found, box, view, origin) for found, box in zip(pipeline.objects, boxes, strict=True)]
    colours, album = palette.class_colours(result.summary["classes"]), result.recording.album
    pictures = album.best(result.associations, set(pipeline.objects.ids[:TABLE_ROWS].tolist())) if album else {}
    room = pipeline.mapper.surfaces.cloud(ROOM_POINTS) - origin
    drawn = np.concatenate([path, boxes.reshape(-1, 3) @ view.T])
    times = np.array([frame.time for frame in frames])
    closures = [(closure, path[np.searchsorted(times, closure.time)]) for closure in pipeline.closures]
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
        colours=colours,
        space=_space(pipeline.objects, boxes, result.poses[:, :3, 3] - origin, room, view, colours),
        plan=_plan(room @ view.T),
        plan_cell=PLAN_CELL,
        stills=stills(result),
        pictures={index: base64.b64encode(data).decode() for index, data in pictures.items()},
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


def from_above(vertical: Array) -> Array:
    """The rows that take map coordinates to the page's: right, then down."""
    right = np.eye(3)[int(abs(vertical[0]) > 0.9)]
    right = right - vertical * (right @ vertical)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(right, vertical)])


def _drawn(found: MapObject, box: Array, view: Array, origin: Array) -> dict[str, Any]:
    x, y = view @ (found.position - origin)
    variances, axes = np.linalg.eigh(view @ found.covariance @ view.T)
    minor, major = SIGMAS_95 * np.sqrt(variances.clip(0))
    angle = math.degrees(math.atan2(axes[1, 1], axes[0, 1]))
    shadow = box @ view.T
    footprint = "" if found.size is None else polyline(shadow[ConvexHull(shadow, qhull_options="QJ").vertices])
    return {"object": found, "x": x, "y": y, "major": major, "minor": minor, "angle": angle, "footprint": footprint}


def _plan(points: Array) -> list[str]:
    """SVG paths of the cells that hold some: those that are flat, and those that are upright."""
    cells, counts = np.unique((points / PLAN_CELL).round().astype(int), axis=0, return_counts=True)
    parts = cells[counts < UPRIGHT], cells[counts >= UPRIGHT]
    return ["".join(f"M{x} {y}h1v1h-1z" for x, y in part.tolist()) for part in parts if len(cells)]


def _space(
    objects: ObjectMap, boxes: Array, path: Array, room: Array, view: Array, colours: dict[str, str]
) -> dict[str, Any]:
    """What report_3d.html draws."""
    axes = np.array([view[0], -view[1], np.cross(view[1], view[0])]).T
    boxes, path = (boxes @ axes).round(3), (path[:: len(path) // PATH_POINTS + 1] @ axes).round(3)
    points, layers = np.concatenate([boxes.reshape(-1, 3), path]), {name: n for n, name in enumerate(colours, 1)}
    centre = (points.min(0) + points.max(0)) / 2
    rows = [
        [f"class-{layers[o.label]}", colours[o.label], f"{o.label} {o.id}", *box[: 1 if o.size is None else 8]]
        for o, box in zip(objects, boxes.tolist(), strict=True)
    ]
    radius = max(float(np.linalg.norm(points - centre, axis=1).max()), 0.3)
    cloud = (room @ axes).round(2).tolist()
    return {"objects": rows, "path": path.tolist(), "room": cloud, "centre": centre.tolist(), "radius": radius}


def box_round(points: Array) -> str:
    low, extent = points.min(0), np.ptp(points, axis=0)
    margin = 0.05 * extent.max() + 0.3
    return " ".join(f"{value:.3f}" for value in (*(low - margin), *(extent + 2 * margin)))


def polyline(points: Array) -> str:
    kept = np.concatenate([points[:: len(points) // PATH_POINTS + 1], points[-1:]])
    return " ".join(f"{x:.3f},{y:.3f}" for x, y in kept.tolist())
