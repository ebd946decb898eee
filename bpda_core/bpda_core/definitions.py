"""The layouts of both ROS versions. rosbags lacks vision_msgs, whose field lists are given here, and our own."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

SIGHT = "bpda_interfaces/msg/Sight"
_HEADER = "std_msgs/Header header"
_RESULTS = f"{_HEADER}; ObjectHypothesisWithPose[] results"
_POSE = "geometry_msgs/PoseWithCovariance pose"
_BOTH = {
    "BoundingBox3D": "geometry_msgs/Pose center; geometry_msgs/Vector3 size",
    "Detection2DArray": f"{_HEADER}; Detection2D[] detections",
    "Detection3DArray": f"{_HEADER}; Detection3D[] detections",
}
_NOETIC = {
    "ObjectHypothesisWithPose": f"int64 id; float64 score; {_POSE}",
    "BoundingBox2D": "geometry_msgs/Pose2D center; float64 size_x; float64 size_y",
    "Detection2D": f"{_RESULTS}; BoundingBox2D bbox; sensor_msgs/Image source_img",
    "Detection3D": f"{_RESULTS}; BoundingBox3D bbox; sensor_msgs/PointCloud2 source_cloud",
}
_HUMBLE = {
    "ObjectHypothesis": "string class_id; float64 score",
    "ObjectHypothesisWithPose": f"ObjectHypothesis hypothesis; {_POSE}",
    "Point2D": "float64 x; float64 y",
    "Pose2D": "Point2D position; float64 theta",
    "BoundingBox2D": "Pose2D center; float64 size_x; float64 size_y",
    "Detection2D": f"{_RESULTS}; BoundingBox2D bbox; string id",
    "Detection3D": f"{_RESULTS}; BoundingBox3D bbox; string id",
}


def _store(base: Stores, vision: dict[str, str]) -> Any:
    store = get_typestore(base)
    texts = {f"vision_msgs/msg/{name}": fields for name, fields in {**_BOTH, **vision}.items()}
    texts["tf2_msgs/msg/TFMessage"] = "geometry_msgs/TransformStamped[] transforms"  # not in every store
    texts[SIGHT] = f"{_HEADER}; float64[4] edges; float32[] depths; float32[] surfaces"
    types = {}
    for name, fields in texts.items():
        types.update(get_types_from_msg(fields.replace("; ", "\n"), name))
    store.register(types)
    return store


NOETIC = _store(Stores.ROS1_NOETIC, _NOETIC)
HUMBLE = _store(Stores.ROS2_HUMBLE, _HUMBLE)


def learn_interfaces(folder: Path) -> None:
    """Add bpda_interfaces' types. A service's two parts become the messages `NAME_Request` and `NAME_Response`."""
    texts = {path.stem: path.read_text("utf-8") for path in folder.glob("msg/*.msg")}
    for path in folder.glob("srv/*.srv"):
        parts = re.split(r"^---\s*$", path.read_text("utf-8"), flags=re.MULTILINE)
        texts[f"{path.stem}_Request"], texts[f"{path.stem}_Response"] = parts
    types = {}
    for name, text in texts.items():
        types.update(get_types_from_msg(text, f"bpda_interfaces/msg/{name}"))
    HUMBLE.register(types)
