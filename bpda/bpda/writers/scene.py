"""A run in Foxglove's own schemas, for the recording and the live view alike. foxglove.json is its layout."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import foxglove
import numpy as np
from foxglove import messages as fg
from foxglove.channels import FrameTransformChannel, PointCloudChannel, SceneUpdateChannel

from bpda.pipeline import Pipeline
from bpda_core.detection import Frame
from bpda_core.geometry import Array, to_tum
from bpda_core.objects import MapObject, ellipsoids
from bpda_core.palette import CLOSURE, ODOMETRY, PATH, class_colours, rgba

LAYOUT = Path(__file__).with_name("foxglove.json")
FAR = 1e4  # metres; viewers draw in single precision, so a map farther out than this is moved to their origin
PATH_POINTS, ROOM_POINTS = 4000, 20_000
DOT = 1 / 40  # of the sensor's reach


class Scene:
    def __init__(self, frames: list[Frame], context: foxglove.Context, odometry: Array | None = None) -> None:
        """`odometry` are the positions to draw for it, if not the frames' own."""
        self._frames, self._times = frames, np.array([frame.time for frame in frames])
        self._odometry = np.array([frame.odom_from_sensor[:3, 3] for frame in frames]) if odometry is None else odometry
        self._origin = self._odometry[0] * (np.abs(self._odometry[0]).max() > FAR)
        self._context = context  # its channels and servers do not keep it alive
        self._tf = FrameTransformChannel("/tf", context=context)
        self._room = PointCloudChannel("/room", context=context)
        topics = ("objects", "labels", "path", "odometry", "closures", "detections")
        self._channels = {topic: SceneUpdateChannel(f"/{topic}", context=context) for topic in topics}
        self._colours: dict[str, str] = {}
        self._size = 0.1

    def stamp(self, index: int) -> int:
        """Nanoseconds. They cannot be negative, and a viewer holds their seconds in 32 bits."""
        return round((self._frames[index].time - min(self._times[0], 0.0)) * 1e6) * 1000 % (2**32 * 10**9)

    def draw_map(self, index: int, pipeline: Pipeline, positions: Array, colours: dict[str, str] | None = None) -> None:
        """The map and the path so far, dated at frame `index`, in place of what was drawn before."""
        self._colours = colours or class_colours(pipeline.objects.classes)
        self._size, objects = DOT * pipeline.mapper.learner.sensor.reach, list(pipeline.objects)
        closed = np.searchsorted(self._times, [c.time for c in pipeline.closures if not c.retracted])
        shapes: dict[str, dict[str, list[Any]]] = {
            "objects": {
                "spheres": [shape for found in objects for shape in self._spheres(found)],
                "cubes": [self._cube(found, found.size) for found in objects if found.size is not None],
            },
            "labels": {"texts": list(map(self._label, objects))},
            "path": {"lines": [_line(positions - self._origin, PATH)]},
            "odometry": {"lines": [_line(self._odometry[: len(positions)] - self._origin, ODOMETRY)]},
            "closures": {"spheres": [_ball(positions[i] - self._origin, self._size, CLOSURE) for i in closed]},
        }
        for topic, content in shapes.items():
            self._send(topic, index, "map", content)
        if len(room := pipeline.mapper.surfaces.cloud(ROOM_POINTS)):
            self._room.log(_cloud(room - self._origin, self.stamp(index)), log_time=self.stamp(index))

    def draw_frame(self, index: int, map_from_sensor: Array) -> None:
        row, stamp, detections = to_tum(map_from_sensor), self.stamp(index), self._frames[index].detections
        # Viewers follow `position`, which stays level whatever the sensor's axes.
        for child, turn in (("sensor", _quaternion(row[3:])), ("position", fg.Quaternion(w=1))):
            link: dict[str, Any] = {
                "parent_frame_id": "map",
                "child_frame_id": child,
                "translation": _vector(row[:3] - self._origin),
            }
            self._tf.log(fg.FrameTransform(timestamp=_time(stamp), rotation=turn, **link), log_time=stamp)
        if detections:
            balls = [_ball(d.position, self._size / 2, self._colours.get(d.label, ODOMETRY)) for d in detections]
            self._send("detections", index, "sensor", {"spheres": balls})

    def _send(self, topic: str, index: int, frame: str, content: dict[str, Any]) -> None:
        """One entity for each topic, so that the next takes its place and what has gone vanishes."""
        entity = fg.SceneEntity(timestamp=_time(self.stamp(index)), frame_id=frame, id=topic, **content)
        self._channels[topic].log(fg.SceneUpdate(entities=[entity]), log_time=self.stamp(index))

    def _spheres(self, found: MapObject) -> Iterable[fg.SpherePrimitive]:
        """A dot, and for an object without a box the ellipsoid of its position."""
        centre = found.position - self._origin
        colour = self._colours[found.label]
        yield _ball(centre, self._size if found.size is None else min(self._size, found.size.max() / 4), colour)
        if found.size is None:
            extent, turn = ellipsoids(found.covariance)
            pose = fg.Pose(position=_vector(centre), orientation=_quaternion(turn))
            yield fg.SpherePrimitive(pose=pose, size=_vector(extent), color=fg.Color(**rgba(colour, 0.3)))

    def _cube(self, found: MapObject, size: Array) -> fg.CubePrimitive:
        pose = fg.Pose(position=_vector(found.position - self._origin), orientation=_quaternion(found.orientation))
        return fg.CubePrimitive(pose=pose, size=_vector(size), color=fg.Color(**rgba(self._colours[found.label], 0.45)))

    def _label(self, found: MapObject) -> fg.TextPrimitive:
        pose = _place(found.position - self._origin + [0, 0, 2.5 * self._size])
        colour = fg.Color(**rgba(self._colours[found.label]))
        return fg.TextPrimitive(
            pose=pose, billboard=True, font_size=1.5 * self._size, color=colour, text=f"{found.label} {found.id}"
        )


def _ball(centre: Array, size: float, colour: str) -> fg.SpherePrimitive:
    return fg.SpherePrimitive(pose=_place(centre), size=_vector(np.full(3, size)), color=fg.Color(**rgba(colour)))


def _cloud(points: Array, stamp: int) -> fg.PointCloud:
    single = fg.PackedElementFieldNumericType.Float32
    return fg.PointCloud(
        timestamp=_time(stamp),
        frame_id="map",
        pose=_place(np.zeros(3)),
        point_stride=12,
        fields=[fg.PackedElementField(name=name, offset=4 * k, type=single) for k, name in enumerate("xyz")],
        data=points.astype("<f4").tobytes(),
    )


def _line(points: Array, colour: str) -> fg.LinePrimitive:
    kept = [fg.Point3(x=x, y=y, z=z) for x, y, z in points[:: len(points) // PATH_POINTS + 1].tolist()]
    return fg.LinePrimitive(
        pose=_place(np.zeros(3)), thickness=2, scale_invariant=True, points=kept, color=fg.Color(**rgba(colour))
    )


def _place(centre: Array) -> fg.Pose:
    return fg.Pose(position=_vector(centre), orientation=fg.Quaternion(w=1))


def _vector(v: Array) -> fg.Vector3:
    return fg.Vector3(x=v[0], y=v[1], z=v[2])


def _quaternion(q: Array) -> fg.Quaternion:
    return fg.Quaternion(x=q[0], y=q[1], z=q[2], w=q[3])


def _time(nanoseconds: int) -> fg.Timestamp:
    return fg.Timestamp(*divmod(nanoseconds, 10**9))
