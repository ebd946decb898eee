"""The map as viewers draw it. They do not draw vision_msgs."""

from dataclasses import replace
from types import SimpleNamespace as Plain
from typing import Any

import numpy as np
from rclpy.serialization import serialize_message
from visualization_msgs.msg import Marker, MarkerArray

from bpda_core.doubts import Doubt, in_words
from bpda_core.geometry import Array
from bpda_core.objects import ObjectMap, ellipsoids
from bpda_core.palette import CLOSURE, ODOMETRY, ROOM, class_colours, rgba
from bpda_core.ros import wire
from bpda_core.ros.background import paced

DETAILED = 300  # the objects nearest to the robot get a label, and a box or an ellipsoid; the rest only a dot
ROOM_POINTS = 5000
DOT = 1 / 30  # of the sensor's reach
TEXT, ASSOCIATION, DOUBT = "#f4f4f4", "#ffd43b", "#ff8787"
_BLANK = wire.read(serialize_message(Marker()), Marker)


def map_markers(header: Any, objects: ObjectMap, here: Array, reach: float, closures: Array, room: Array) -> bytes:
    """The whole map. It begins by deleting all, so that merged and pruned objects vanish, whatever a viewer missed."""
    size, colours = DOT * reach, class_colours(objects.classes)
    markers = [replace(_BLANK, header=header, action=Marker.DELETEALL)]
    classes = objects.labels
    for index in np.unique(classes).tolist():
        name = objects.classes[index]
        markers.append(_points(header, f"class: {name}", objects.positions[classes == index], size, colours[name]))
    rows = objects.rows(None, None, here, None, DETAILED, 0.0)
    for row, extent, turn in paced(zip(rows.tolist(), *ellipsoids(objects.covariances[rows]), strict=True)):
        index, name, (x, y, z) = int(objects.ids[row]), objects.classes[classes[row]], objects.positions[row]
        label = _marker(header, "labels", Marker.TEXT_VIEW_FACING, (0, 0, 1.2 * size), rgba(TEXT))
        label.id, label.pose, label.text = index, wire.pose(x, y, z + 2 * size), f"{name} {index}"
        if objects.sizes[row].any():
            shape = _marker(header, "boxes", Marker.CUBE, objects.sizes[row].clip(size / 20), rgba(colours[name], 0.45))
            shape.id, shape.pose = index, wire.pose(x, y, z, *objects.orientations[row])
        else:
            shape = _marker(header, "uncertainty", Marker.SPHERE, extent, rgba(colours[name], 0.25))
            shape.id, shape.pose = index, wire.pose(x, y, z, *turn)
        markers += [shape, label]
    if len(closures):
        markers.append(_points(header, "closures", closures, 1.5 * size, CLOSURE, Marker.CUBE_LIST))
    if len(room):
        markers.append(_points(header, "room", room, size / 8, ROOM, Marker.POINTS))
    return wire.write(Plain(markers=markers), MarkerArray)


def association_markers(header: Any, here: Array, seen: Array, matched: Array, reach: float) -> bytes:
    """One frame: a dot for each detection, and a line from the sensor to each confirmed object that took one."""
    ends = np.stack([np.broadcast_to(here, matched.shape), matched], axis=1).reshape(-1, 3)
    markers = [
        _points(header, "detections", seen, DOT * reach / 2, ODOMETRY),
        _points(header, "associations", ends, DOT * reach / 5, ASSOCIATION, Marker.LINE_LIST),
    ]
    for marker in markers:
        marker.lifetime, marker.action = Plain(sec=1, nanosec=0), Marker.ADD if marker.points else Marker.DELETE
    return wire.write(Plain(markers=markers), MarkerArray)


def doubt_markers(header: Any, doubts: list[Doubt], reach: float) -> bytes:
    """Each question in words, numbered by its rank, with an arrow where to stand and a line to what to look at."""
    size, markers = DOT * reach, [replace(_BLANK, header=header, action=Marker.DELETEALL)]
    for rank, doubt in enumerate(doubts, 1):
        arrow = _marker(header, "look from", Marker.ARROW, (3 * size, size / 2, size / 2), rgba(DOUBT))
        text = _marker(header, "questions", Marker.TEXT_VIEW_FACING, (0, 0, 1.2 * size), rgba(DOUBT))
        line = _points(header, "look at", np.array([doubt.pose[:3], doubt.position]), size / 8, DOUBT, Marker.LINE_LIST)
        arrow.id = text.id = line.id = rank
        arrow.pose, text.pose = wire.pose(*doubt.pose), wire.pose(*(doubt.position + np.array([0, 0, 4 * size])))
        text.text = f"{rank}. {in_words(doubt)}"
        markers += [arrow, text, line]
    return wire.write(Plain(markers=markers), MarkerArray)


def _points(header: Any, group: str, points: Array, size: float, colour: str, kind: int = Marker.SPHERE_LIST) -> Any:
    marker = _marker(header, group, kind, (size, 0, 0) if kind == Marker.LINE_LIST else (size,) * 3, rgba(colour))
    marker.points = [wire.point(*point) for point in points.tolist()]
    return marker


def _marker(header: Any, group: str, kind: int, scale: Any, colour: dict[str, float]) -> Any:
    return replace(_BLANK, header=header, ns=group, type=kind, scale=wire.point(*scale), color=Plain(**colour))
