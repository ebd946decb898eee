"""The map as viewers draw it. They do not draw vision_msgs."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from bpda_core.geometry import Array
from bpda_core.objects import ObjectMap, ellipsoids
from bpda_core.palette import CLOSURE, ODOMETRY, class_colours, rgba
from bpda_core.ros.conversions import to_point, to_quaternion

DETAILED = 300  # the objects nearest to the robot get a label and an ellipsoid; the rest only a dot
DOT = 1 / 30  # of the sensor's reach
TEXT = "#f4f4f4"


def map_markers(header: Any, objects: ObjectMap, here: Array, reach: float, closures: Array) -> Any:
    """The whole map. It begins by deleting all, so that merged and pruned objects vanish, whatever a viewer missed."""
    size, colours = DOT * reach, class_colours(objects.classes)
    markers = [Marker(header=header, action=Marker.DELETEALL)]
    classes = objects.beliefs.argmax(1) if len(objects) else np.zeros(0, int)
    for index in np.unique(classes).tolist():
        name = objects.classes[index]
        markers.append(_points(header, f"class: {name}", objects.positions[classes == index], size, colours[name]))
    rows = objects.rows(None, None, here, None, DETAILED, 0.0)
    for row, extent, turn in zip(rows.tolist(), *ellipsoids(objects.covariances[rows]), strict=True):
        index, name, position = int(objects.ids[row]), objects.classes[classes[row]], objects.positions[row]
        doubt = Marker(header=header, ns="uncertainty", id=index, type=Marker.SPHERE, scale=to_point(extent, Vector3))
        doubt.pose.position, doubt.pose.orientation = to_point(position), to_quaternion(turn)
        doubt.color = ColorRGBA(**rgba(colours[name], 0.25))
        label = Marker(header=header, ns="labels", id=index, type=Marker.TEXT_VIEW_FACING, text=f"{name} {index}")
        label.pose.position, label.scale.z = to_point(position + np.array([0, 0, 2 * size])), 1.2 * size
        label.color = ColorRGBA(**rgba(TEXT))
        markers += [doubt, label]
    if len(closures):
        markers.append(_points(header, "closures", closures, 1.5 * size, CLOSURE, Marker.CUBE_LIST))
    return MarkerArray(markers=markers)


def association_markers(header: Any, here: Array, seen: Array, matched: Array, reach: float) -> Any:
    """One frame: a dot for each detection, and a line from the sensor to each confirmed object that took one."""
    ends = np.stack([np.broadcast_to(here, matched.shape), matched], axis=1).reshape(-1, 3)
    markers = [
        _points(header, "detections", seen, DOT * reach / 2, ODOMETRY),
        _points(header, "associations", ends, DOT * reach / 5, "#ffd43b", Marker.LINE_LIST),
    ]
    for marker in markers:
        marker.lifetime.sec, marker.action = 1, Marker.ADD if marker.points else Marker.DELETE
    return MarkerArray(markers=markers)


def _points(header: Any, group: str, points: Array, size: float, colour: str, kind: int = Marker.SPHERE_LIST) -> Any:
    marker = Marker(header=header, ns=group, type=kind, color=ColorRGBA(**rgba(colour)))
    marker.scale = to_point([size, 0, 0] if kind == Marker.LINE_LIST else [size] * 3, Vector3)
    marker.points = [to_point(point) for point in points.tolist()]
    return marker
