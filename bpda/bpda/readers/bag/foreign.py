"""Records of other detectors' own types, as vision_msgs.

They are read by the bag's own definitions. Humble's sqlite3 bags have none, so the field lists are given here too.
"""

from contextlib import suppress
from functools import cache
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bpda.readers.bag.messages import plain, store_of
from bpda.readers.bag.records import Record, Topic
from bpda_core.definitions import HUMBLE
from bpda_core.detectors import translated
from bpda_core.errors import InputError

_HEADER, _XY, _KP = "std_msgs/Header header", "float64 x; float64 y", "Keypoint{0}[{1}] {2}"
_ZED = {
    "Keypoint2Di": "uint32[2] kp",
    "Keypoint2Df": "float32[2] kp",
    "Keypoint3D": "float32[3] kp",
    **{f"BoundingBox{kind}": _KP.format(kind, count, "corners") for kind, count in (("2Di", 4), ("2Df", 4), ("3D", 8))},
    **{f"Skeleton{kind[:2]}": _KP.format(kind, 70, "keypoints") for kind in ("2Df", "3D")},
    "Object": "string label; int16 label_id; string sublabel; float32 confidence; float32[3] position; "
    "float32[6] position_covariance; float32[3] velocity; bool tracking_available; int8 tracking_state; "
    "int8 action_state; BoundingBox2Di bounding_box_2d; BoundingBox3D bounding_box_3d; float32[3] dimensions_3d; "
    "bool skeleton_available; int8 body_format; BoundingBox2Df head_bounding_box_2d; "
    "BoundingBox3D head_bounding_box_3d; float32[3] head_position; Skeleton2D skeleton_2d; Skeleton3D skeleton_3d",
    "ObjectsStamped": f"{_HEADER}; Object[] objects",
}
_YOLO = {
    "Point2D": _XY,
    "Pose2D": "Point2D position; float64 theta",
    "BoundingBox2D": "Pose2D center; Point2D size",
    "BoundingBox3D": "geometry_msgs/Pose center; geometry_msgs/Vector3 size; string frame_id",
    "KeyPoint2D": "int32 id; Point2D point; float64 score",
    "KeyPoint3D": "int32 id; geometry_msgs/Point point; float64 score",
    "Detection": "int32 class_id; string class_name; float64 score; string id; BoundingBox2D bbox; "
    "BoundingBox3D bbox3d; int32 height; int32 width; Point2D[] mask; KeyPoint2D[] keypoints; "
    "KeyPoint3D[] keypoints3d; string frame_id",
    "DetectionArray": f"{_HEADER}; Detection[] detections",
}
_CLASSIFIED = "float32 existence_probability; ObjectClassification[] classification"
_MOTION = "geometry_msgs/PoseWithCovariance pose_with_covariance; {}geometry_msgs/TwistWithCovariance twist; {}"
_AUTOWARE = {
    "ObjectClassification": "uint8 label; float32 probability",
    "Shape": "uint8 type; geometry_msgs/Polygon footprint; geometry_msgs/Vector3 dimensions",
    "Detected": _MOTION.format(
        "bool has_covariance; uint8 availability; ", "bool has_twist; bool has_twist_covariance"
    ),
    "Tracked": _MOTION.format(
        "", "geometry_msgs/AccelWithCovariance acceleration; uint8 availability; bool stationary"
    ),
    "DetectedObject": f"{_CLASSIFIED}; Detected kinematics; Shape shape",
    "TrackedObject": f"uint8[16] object_id; {_CLASSIFIED}; Tracked kinematics; Shape shape",
    **{f"{name}Objects": f"{_HEADER}; {name}Object[] objects" for name in ("Detected", "Tracked")},
}
FIELDS = {
    **dict.fromkeys(("yolo_msgs", "yolov8_msgs"), _YOLO),
    **dict.fromkeys(("zed_msgs", "zed_interfaces"), _ZED),
    **dict.fromkeys(("autoware_perception_msgs", "autoware_auto_perception_msgs"), _AUTOWARE),
    "depthai_ros_msgs": {
        "Hypothesis": "string class_id; float64 score",
        "Box": "geometry_msgs/Pose2D center; float64 size_x; float64 size_y",
        "SpatialDetection": "Hypothesis[] results; Box bbox; geometry_msgs/Point position; bool tracking; string id",
        "SpatialDetectionArray": f"{_HEADER}; SpatialDetection[] detections",
    },
    "darknet_ros_msgs": {
        "BoundingBox": "float64 probability; int64 xmin; int64 ymin; int64 xmax; int64 ymax; int16 id; string class_id",
        "BoundingBoxes": f"{_HEADER}; std_msgs/Header image_header; BoundingBox[] bounding_boxes",
    },
    "apriltag_ros": {
        "AprilTagDetection": "int32[] id; float64[] size; geometry_msgs/PoseWithCovarianceStamped pose",
        "AprilTagDetectionArray": f"{_HEADER}; AprilTagDetection[] detections",
    },
    "apriltag_msgs": {
        "AprilTagDetection": "string family; int32 id; int32 hamming; float32 goodness; float32 decision_margin; "
        "float64[2] centre; float64[8] corners; float64[9] homography",
        "AprilTagDetectionArray": f"{_HEADER}; AprilTagDetection[] detections",
    },
}


def as_vision_msgs(record: Record) -> Record | None:
    """None if it holds no detection, and so does not show whether they are 2D or 3D."""
    kind, array = translated(_decoded(record), record.topic.kind)
    if not kind:
        return None
    try:
        return Record(Topic(record.topic.name, kind, False), bytes(HUMBLE.serialize_cdr(array, kind)))
    except Exception:  # a field of its definition may be of any type
        raise InputError(f"it is not a {record.topic.kind} that we know") from None


def _decoded(record: Record) -> Any:
    topic = record.topic
    if record.definition:
        with suppress(Exception):  # the definition may be anything, and so may what rosbags makes of it
            store = store_of(record)
            return (store.deserialize_ros1 if topic.ros1 else store.deserialize_cdr)(plain(record), topic.kind)
    with suppress(Exception):
        return _known(topic.kind.partition("/")[0]).deserialize_cdr(plain(record), topic.kind)
    raise InputError(f"it is damaged, or of a version of {topic.kind} that we do not know; MCAP bags say their own")


@cache
def _known(package: str) -> Any:
    store, types = get_typestore(Stores.ROS2_HUMBLE), dict[str, Any]()
    for name, fields in FIELDS[package].items():
        types |= get_types_from_msg(fields.replace("; ", "\n"), f"{package}/msg/{name}")
    store.register(types)
    return store
