"""Some of a run's pictures, with the map's boxes drawn in."""

import base64
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bpda.run import Result
from bpda_core.cuboids import EDGES, corners
from bpda_core.geometry import Array, inverse, transform
from bpda_core.objects import ObjectMap
from bpda_mapping.surfaces.views import NEAREST, views_of
from bpda_mapping.surfaces.visibility import are_hidden

if TYPE_CHECKING:  # it needs OpenCV
    from bpda_perception.camera import Camera

STILLS = 6
ALONG = np.linspace(0, 1, 9)[:, None]  # each edge, since a lens may bend it and its end may be behind the camera
BEYOND = 1.3  # times the image's extent, within which the lens model holds


class Drawn(NamedTuple):
    label: str
    id: int
    path: str  # as SVG has it, in the camera's pixels
    top: Array  # where its name goes


class Still(NamedTuple):
    time: float
    jpeg: str  # in base 64
    size: tuple[int, int]
    boxes: list[Drawn]


def stills(result: Result) -> list[Still]:
    """Those that together show the most objects."""
    recording = result.recording
    if recording.album is None or recording.pictured is None:
        return []
    camera = recording.pictured.camera
    objects = result.pipeline.objects.only(result.pipeline.objects.sizes.any(1))
    seen = [(index, one) for index, frame in enumerate(recording.frames) for one in frame.detections]
    found = []
    for jpeg, rows in recording.album.telling(result.associations, STILLS):
        index, detection = seen[recording.detection_order[rows[0]]]
        assert detection._silhouette
        frame, (pose,) = recording.frames[index], result.pipeline.mapper.viewpoints([index])
        camera_from_map = inverse(pose @ detection._silhouette.sensor_from_camera)
        shown = np.isin(objects.ids, np.array([result.associations[row] for row in rows]))
        if frame.sight:  # without depth, only what was detected is known not to be behind a wall
            hidden = are_hidden(objects.positions.copy(), objects.sizes.copy(), views_of([], frame.sight, pose))
            shown |= _are_within(transform(camera_from_map, objects.positions), frame.sight.edges) & ~hidden
        boxes = _drawn(objects.only(shown), camera_from_map, camera)
        found.append(Still(frame.time, base64.b64encode(jpeg).decode(), camera.size, boxes))
    return found


def _drawn(objects: ObjectMap, camera_from_map: Array, camera: "Camera") -> list[Drawn]:
    (field,) = camera.edges(np.array([[0.0, 0.0, *camera.size]]))
    boxes = transform(camera_from_map, corners(objects.positions, objects.rotations, objects.sizes))
    drawn = []
    for found, box in zip(objects, boxes, strict=True):
        edges = (box[first] + ALONG * (box[last] - box[first]) for first, last in EDGES)
        lines = [camera.pixels(part) for edge in edges if len(part := edge[_are_within(edge, BEYOND * field)])]
        if lines:
            path = "".join("M" + " ".join(f"{x:.0f} {y:.0f}" for x, y in line.tolist()) for line in lines)
            points = np.concatenate(lines).clip(0, camera.size)
            drawn.append(Drawn(found.label, found.id, path, np.array([points[:, 0].mean(), points[:, 1].min()])))
    return drawn


def _are_within(points: Array, field: Array) -> Array:
    depths = points[:, 2:]
    return ((depths > NEAREST) & (points[:, :2] > field[:2] * depths) & (points[:, :2] < field[2:] * depths)).all(1)
