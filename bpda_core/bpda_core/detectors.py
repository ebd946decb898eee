"""Other detectors' own messages, as vision_msgs. Any object with a message's fields will do."""

from __future__ import annotations

import math
from types import SimpleNamespace as Fields
from typing import Any, Callable, Iterator, Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from bpda_core.errors import InputError
from bpda_core.geometry import Array

DETECTIONS, BOXES = "vision_msgs/msg/Detection3DArray", "vision_msgs/msg/Detection2DArray"
AUTOWARE_CLASSES = {
    0: "unknown",
    1: "car",
    2: "truck",
    3: "bus",
    4: "trailer",
    5: "motorcycle",
    6: "bicycle",
    7: "pedestrian",
    8: "animal",
    9: "hazard",
    10: "over drivable",
    11: "under drivable",
}
AUTOWARE_CYLINDER, AUTOWARE_POLYGON = 1, 2  # values of `Shape.type`; 0 is a box
RECTANGLE_YAWS = np.radians(np.arange(0, 90, 0.25))  # tried around a polygon; the step widens 10 m by at most 2 cm
ZED_GUESSED = 2  # the tracking state from which an object is not seen, but foreseen
_ZERO, _UNTURNED = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)


def _yolo(message: Any) -> Iterator[Fields]:
    for one in message.detections:
        scores, box = {one.class_name or str(one.class_id): one.score}, one.bbox3d
        if box.frame_id:
            header = Fields(stamp=message.header.stamp, frame_id=box.frame_id)
            yield _object(header, scores, _of(box.center.position), _of(box.size), _of(box.center.orientation))
        else:
            yield _box(message.header, scores, _of(one.bbox.center.position), _of(one.bbox.size))


def _depthai(message: Any) -> Iterator[Fields]:
    """As its driver writes vision_msgs, for `DepthaiAxes` to read."""
    for one in message.detections:
        scores = {str(r.class_id if hasattr(r, "class_id") else r.id): r.score for r in one.results}
        found = _object(message.header, scores, _of(one.position), (one.bbox.size_x, one.bbox.size_y, DEPTHAI_DEPTH))
        found.bbox.center = _pose((*_of(getattr(one.bbox.center, "position", one.bbox.center)), 0.0))
        yield found


def _zed(message: Any) -> Iterator[Fields]:
    for one in (one for one in message.objects if one.tracking_state < ZED_GUESSED):
        corners, shape = np.array([corner.kp for corner in one.bounding_box_3d.corners], float), ()
        edges = (corners[[1, 3, 4]] - corners[0]).T
        if abs(volume := np.linalg.det(np.nan_to_num(edges))) > 1e-9:
            size = np.linalg.norm(edges, axis=0)
            shape = size, Rotation.from_matrix(edges / size * np.sign(volume)).as_quat()  # type: ignore[assignment]
        scores = {_zed_class(one): one.confidence / 100}
        yield _object(message.header, scores, corners.mean(0) if shape else one.position, *shape)


def _zed_class(one: Any) -> str:
    """`sublabel` is the finer name, but for a custom model the wrapper 5 puts the class's number there."""
    if one.sublabel.isdecimal():
        return one.label or one.sublabel
    return one.sublabel or one.label


def _darknet(message: Any) -> Iterator[Fields]:
    """Its own header is stamped when it is done."""
    header = message.image_header if message.image_header.stamp.sec else message.header
    for one in message.bounding_boxes:
        middle, size = (
            ((one.xmin + one.xmax) / 2, (one.ymin + one.ymax) / 2),
            (one.xmax - one.xmin, one.ymax - one.ymin),
        )
        yield _box(header, {one.Class if hasattr(one, "Class") else one.class_id: one.probability}, middle, size)


def _autoware(message: Any) -> Iterator[Fields]:
    for one in message.objects:
        scores = {
            AUTOWARE_CLASSES.get(c.label, str(c.label)): c.probability * (one.existence_probability or 1)
            for c in one.classification
        }
        pose = one.kinematics.pose_with_covariance.pose
        yield _object(message.header, scores, *_autoware_box(pose, one.shape))


def _autoware_box(pose: Any, shape: Any) -> tuple[Any, Any, Any]:
    """The centre, size and quaternion of the box around a shape."""
    position = _of(pose.position)
    quaternion = _of(pose.orientation) if any(_of(pose.orientation)) else _UNTURNED  # empty if it is unavailable
    length, width, height = _of(shape.dimensions)
    if shape.type == AUTOWARE_CYLINDER:
        return position, (length, length, height), quaternion
    if shape.type != AUTOWARE_POLYGON or not shape.footprint.points:
        return position, (length, width, height), quaternion
    footprint = np.array([(point.x, point.y) for point in shape.footprint.points])  # in the object's own frame
    if not np.isfinite(footprint).all():
        raise ValueError("a footprint has a point that is not finite")
    middle, sides, yaw = _smallest_rectangle(footprint)
    rotation = Rotation.from_quat(quaternion)
    centre = position + rotation.apply([*middle, 0.0])
    return centre, (*sides, height), (rotation * Rotation.from_euler("z", yaw)).as_quat()


def _smallest_rectangle(points: Array) -> tuple[Array, Array, float]:
    """The middle, sides and yaw of the one that holds these points of a plane. The longer side is first."""
    cos, sin = np.cos(RECTANGLE_YAWS), np.sin(RECTANGLE_YAWS)
    axes = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1)
    along = axes @ points.T
    low, high = along.min(2), along.max(2)
    best = (high - low).prod(1).argmin()
    middle = (low[best] + high[best]) / 2 @ axes[best]
    sides = high[best] - low[best]
    if sides[0] < sides[1]:
        return middle, sides[::-1], RECTANGLE_YAWS[best] - math.pi / 2
    return middle, sides, RECTANGLE_YAWS[best]


def _apriltag(message: Any) -> Iterator[Fields]:
    for one in message.detections:
        yield _object(message.header, {f"tag {'+'.join(map(str, one.id))}": 1.0}, _of(one.pose.pose.pose.position))


def _apriltag_corners(message: Any) -> Iterator[Fields]:
    for one in message.detections:
        corners = np.reshape([_of(corner) if hasattr(corner, "x") else corner for corner in one.corners], (4, 2))
        yield _box(
            message.header, {f"tag {one.id}": 1.0}, (corners.min(0) + corners.max(0)) / 2, np.ptp(corners, axis=0)
        )


DETECTORS: dict[str, Callable[[Any], Iterator[Fields]]] = {
    **{f"{package}/msg/DetectionArray": _yolo for package in ("yolo_msgs", "yolov8_msgs")},
    "depthai_ros_msgs/msg/SpatialDetectionArray": _depthai,
    **{f"{package}/msg/ObjectsStamped": _zed for package in ("zed_msgs", "zed_interfaces")},
    "darknet_ros_msgs/msg/BoundingBoxes": _darknet,
    **{
        f"autoware{era}_perception_msgs/msg/{name}Objects": _autoware
        for era in ("", "_auto")
        for name in ("Detected", "Tracked")
    },
    "apriltag_ros/msg/AprilTagDetectionArray": _apriltag,
    "apriltag_msgs/msg/AprilTagDetectionArray": _apriltag_corners,
}


def translated(message: Any, kind: str) -> tuple[str, Fields]:
    """The type of vision_msgs that a message of one of the `DETECTORS` becomes, and that. An empty one has no type."""
    try:
        found = list(DETECTORS[kind](message))
    except (AttributeError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"it is not a {kind} that we know: {error}") from None
    spatial = [one for one in found if hasattr(one.bbox, "size")]
    array = Fields(header=(spatial or found or [message])[0].header, detections=spatial or found)
    return DETECTIONS if spatial else BOXES * bool(found), array


DEPTHAI_DEPTH = 0.01  # what depthai's driver puts in `bbox.size.z`
SPREAD = 25.0  # square pixels of variance in the boxes' rows, from which they show which way y points


class DepthaiAxes:
    """depthai's driver fills a Detection3D's `bbox` with pixels, and its result with metres.

    It hands on the device's y, which points up, though the frame is optical. Some forks turn it. The rows of the boxes
    show which it is.
    """

    def __init__(self) -> None:
        self._sums = np.zeros((3, 3))  # of the products of 1, the row and y/z

    def mend(self, array: Any) -> None:
        """Make plain detections of those that are like that, in place."""
        ours = [one for one in array.detections if one.results and _in_pixels(one.bbox, one.results[0].pose.pose)]
        for one in ours:
            position = one.results[0].pose.pose.position
            if position.z > 0 and math.isfinite(one.bbox.center.position.y * position.y / position.z):
                values = [1.0, one.bbox.center.position.y, position.y / position.z]
                self._sums += np.outer(values, values)
        if ours:
            means = self._sums / max(self._sums[0, 0], 1)
            covariance = means - np.outer(means[0], means[0])
            sign = 1 if covariance[1, 1] > SPREAD and covariance[1, 2] > 0 else -1
            for one in ours:
                x, y, z = _of(one.results[0].pose.pose.position)
                one.bbox = Fields(center=_pose((x, sign * y, z)), size=_point(_ZERO))
                for result in one.results:
                    result.pose.pose = one.bbox.center


def _in_pixels(box: Any, pose: Any) -> bool:
    flat = box.center.position.z == 0 and box.size.z <= DEPTHAI_DEPTH and min(box.size.x, box.size.y) >= 1
    return bool(flat and box.center.position.x > 0 and (box.size.z == DEPTHAI_DEPTH or pose.position.z > 0))


def _of(value: Any) -> tuple[float, ...]:
    return tuple(getattr(value, axis) for axis in "xyzw" if hasattr(value, axis))


def _point(values: Sequence[float]) -> Fields:
    return Fields(**dict(zip("xyzw", map(float, values))))


def _pose(position: Sequence[float], orientation: Sequence[float] = _UNTURNED) -> Fields:
    return Fields(position=_point(position), orientation=_point(orientation))


def _results(scores: dict[str, float], position: Sequence[float]) -> list[Fields]:
    pose = Fields(pose=_pose(position), covariance=np.zeros(36))
    return [Fields(hypothesis=Fields(class_id=name, score=float(score)), pose=pose) for name, score in scores.items()]


def _object(header: Any, scores: dict[str, float], position: Any, size: Any = _ZERO, turn: Any = _UNTURNED) -> Fields:
    box = Fields(center=_pose(position, turn), size=_point(size))
    return Fields(header=header, results=_results(scores, position), bbox=box, id="")


def _box(header: Any, scores: dict[str, float], middle: Any, size: Any) -> Fields:
    box = Fields(center=Fields(position=_point(middle), theta=0.0), size_x=float(size[0]), size_y=float(size[1]))
    return Fields(header=header, results=_results(scores, _ZERO), bbox=box, id="")
