"""A recording of the run in Foxglove's own schemas, so that its 3D panel draws it without any set-up."""

from pathlib import Path
from typing import Any

import foxglove
import numpy as np
from foxglove import messages as fg
from foxglove.channels import FrameTransformChannel, SceneUpdateChannel
from scipy.spatial.transform import Rotation

from bpda.run import Result
from bpda_core.geometry import Array, to_tum
from bpda_core.objects import SIGMAS_95, MapObject
from bpda_core.palette import CLOSURE, ODOMETRY, PATH, class_colours

FAR = 1e4  # metres; viewers draw in single precision, so a map farther out than this is moved to their origin
PATH_POINTS = 4000


def write_mcap(path: Path, result: Result) -> None:
    """The final map and paths at the start, then the sensor and its detections frame by frame."""
    frames, context = result.recording.frames, foxglove.Context()
    origin = result.poses[0, :3, 3] * (np.abs(result.poses[0, :3, 3]).max() > FAR)
    colours, size = class_colours(result.summary["classes"]), result.slam._mapper.learner.sensor.reach / 40
    start = min(frames[0].time, 0.0)  # stamps cannot be negative
    stamps = [round((frame.time - start) * 1e6) * 1000 % (2**32 * 10**9) for frame in frames]
    first, positions = _time(stamps[0]), result.poses[:, :3, 3] - origin
    odometry = np.array([frame.odom_from_sensor[:3, 3] for frame in frames]) - origin
    closed = np.searchsorted([f.time for f in frames], [c.time for c in result.slam.closures if not c.retracted])

    def scene(name: str, **shapes: Any) -> fg.SceneEntity:
        return fg.SceneEntity(timestamp=first, frame_id="map", id=name, **shapes)

    still = {
        "/objects": [scene(str(o.id), **_object(o, origin, colours[o.label], size)) for o in result.slam.objects],
        "/path": [scene("path", lines=[_line(positions, PATH)])],
        "/odometry": [scene("odometry", lines=[_line(odometry, ODOMETRY)])],
        "/closures": [scene("closures", spheres=[_ball(positions[i], size, CLOSURE) for i in closed])],
    }
    with foxglove.open_mcap(path, context=context):
        for topic, entities in still.items():
            SceneUpdateChannel(topic, context=context).log(fg.SceneUpdate(entities=entities), log_time=stamps[0])
        tf, seen = FrameTransformChannel("/tf", context=context), SceneUpdateChannel("/detections", context=context)
        for frame, stamp, position, pose in zip(frames, stamps, positions, to_tum(result.poses), strict=True):
            time, shift, turn = _time(stamp), _vector(position), _quaternion(pose[3:])
            placed = fg.FrameTransform(
                timestamp=time, parent_frame_id="map", child_frame_id="sensor", translation=shift, rotation=turn
            )
            tf.log(placed, log_time=stamp)
            if frame.detections:
                balls = [_ball(d.position, size / 2, colours.get(d.label, ODOMETRY)) for d in frame.detections]
                entity = fg.SceneEntity(timestamp=time, frame_id="sensor", id="detections", spheres=balls)
                seen.log(fg.SceneUpdate(entities=[entity]), log_time=stamp)


def _object(found: MapObject, origin: Array, colour: str, size: float) -> dict[str, object]:
    variances, axes = np.linalg.eigh(found.covariance)
    turn = Rotation.from_matrix(axes * [1, 1, np.linalg.det(axes)]).as_quat()
    pose = fg.Pose(position=_vector(found.position - origin), orientation=_quaternion(turn))
    extent = _vector(2 * SIGMAS_95 * np.sqrt(variances.clip(0)))
    ellipsoid = fg.SpherePrimitive(pose=pose, size=extent, color=_colour(colour, 0.3))
    text = f"{found.label} {found.id}"
    label = fg.TextPrimitive(
        pose=pose, billboard=True, font_size=11, scale_invariant=True, color=_colour(colour), text=text
    )
    return {"spheres": [_ball(found.position - origin, size, colour), ellipsoid], "texts": [label]}


def _ball(centre: Array, size: float, colour: str) -> fg.SpherePrimitive:
    pose = fg.Pose(position=_vector(centre), orientation=fg.Quaternion(w=1))
    return fg.SpherePrimitive(pose=pose, size=fg.Vector3(x=size, y=size, z=size), color=_colour(colour))


def _line(points: Array, colour: str) -> fg.LinePrimitive:
    kept = [fg.Point3(x=x, y=y, z=z) for x, y, z in points[:: len(points) // PATH_POINTS + 1].tolist()]
    pose = fg.Pose(position=fg.Vector3(), orientation=fg.Quaternion(w=1))
    return fg.LinePrimitive(pose=pose, thickness=2, scale_invariant=True, points=kept, color=_colour(colour))


def _vector(v: Array) -> fg.Vector3:
    return fg.Vector3(x=v[0], y=v[1], z=v[2])


def _quaternion(q: Array) -> fg.Quaternion:
    return fg.Quaternion(x=q[0], y=q[1], z=q[2], w=q[3])


def _colour(code: str, opacity: float = 1.0) -> fg.Color:
    red, green, blue = (part / 255 for part in bytes.fromhex(code[1:]))
    return fg.Color(r=red, g=green, b=blue, a=opacity)


def _time(nanoseconds: int) -> fg.Timestamp:
    return fg.Timestamp(*divmod(nanoseconds, 10**9))
