"""The service `query_objects`."""

import math
from typing import Any, NamedTuple

import numpy as np
from bpda_interfaces.msg import Object
from geometry_msgs.msg import Vector3
from vision_msgs.msg import ObjectHypothesis

from bpda_core.detection import numbers
from bpda_core.errors import InputError
from bpda_core.geometry import Array, transform
from bpda_core.incoming import frame_name, nanoseconds
from bpda_core.objects import ObjectMap
from bpda_core.ros.background import paced
from bpda_core.ros.conversions import to_point, to_quaternion, to_stamp
from bpda_mapping.live.session import Session
from bpda_mapping.ros.transforms import Transforms

BELIEFS = 5  # classes listed for each object


class Found(NamedTuple):
    objects: ObjectMap
    rows: Array
    distances: Array  # of the rows


def find(request: Any, response: Any, session: Session, transforms: Transforms) -> Found:
    """`response.header` is filled in already, and `response.objects` is left to `messages`."""
    if math.isnan(request.min_confidence):
        raise InputError("min_confidence is nan, expected 0 to 1")
    objects, near = session.objects(exact=False), _near(request, response.header.frame_id, session, transforms)
    objects, ids = objects.including_gone() if request.include_gone else objects, list(request.ids) or None
    rows = objects.rows(
        set(request.classes) or None,
        ids,
        near,
        request.within or None,
        request.limit or None,
        request.min_confidence,
        request.to_box,
    )
    if unknown := [name for name in request.classes if name not in objects.classes]:
        known = ", ".join(objects.classes[:20]) or "none yet"
        response.message = f"the map has no class {unknown[0][:80]!r}; it has {known}"
    return Found(objects, rows, np.zeros(len(rows)) if near is None else objects.distances(near, request.to_box)[rows])


def _near(request: Any, map_frame: str, session: Session, transforms: Transforms) -> Array | None:
    point, frame = request.near.point, frame_name(request.near.header.frame_id)
    position = numbers("near.point", [point.x, point.y, point.z], (3,))
    if not frame and not position.any():
        if request.within:
            raise InputError("within needs near: set near.header.frame_id, such as base_link or map")
        return None
    if frame in ("", map_frame):
        return position
    if not session.placed:
        raise InputError(f"not localised, so {frame!r} has no place in the map yet")
    if stamp := nanoseconds(request.near.header.stamp):
        time = stamp + transforms.timeline.offset_of(stamp)
        if time < transforms.timeline.newest:  # a caller's "now" is always a little ahead of odometry
            return transform(session.map_from_odom @ transforms.odom_from(frame, time), position)
    return transform(session.map_from_odom @ transforms.latest(frame), position)


def messages(objects: ObjectMap, rows: Array, distances: Array) -> list[Any]:
    beliefs, positions = objects.beliefs[rows], objects.positions[rows]
    ranked = np.argsort(-beliefs, axis=1, kind="stable")[:, :BELIEFS]
    return [
        Object(
            id=int(objects.ids[row]),
            label=objects.classes[best[0]],
            position=to_point(position),
            covariance=objects.covariances[row].ravel(),
            size=to_point(objects.sizes[row], Vector3),
            confidence=float(objects.confidences[row]),
            count=float(objects.counts[row]),
            belief=[ObjectHypothesis(class_id=objects.classes[index], score=float(belief[index])) for index in best],
            distance=distance,
            last_seen=to_stamp(round(objects.last_seen[row] * 1e6) * 1000),
            gone=bool(objects.absent[row]),
            orientation=to_quaternion(objects.orientations[row]),
        )
        for row, belief, best, position, distance in paced(
            zip(rows.tolist(), beliefs, ranked.tolist(), positions.tolist(), distances.tolist(), strict=True)
        )
    ]
