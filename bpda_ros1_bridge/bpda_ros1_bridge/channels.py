"""What crosses the bridge. A name is the same on both sides: relative to the node's namespace, and remappable."""

from __future__ import annotations

from typing import NamedTuple

SMALL_DEPTH = 2000  # seconds' worth of odometry, even from a bag played fast
IMAGE_DEPTH = 15  # half a second of a camera


class Channel(NamedTuple):
    name: str
    type: str  # as ROS 1 spells it
    depth: int = SMALL_DEPTH  # messages that may wait, before the oldest is dropped
    latched: bool = False

    @property
    def ros2_type(self) -> str:
        return self.type.replace("bpda_noetic/", "bpda_interfaces/").replace("/", "/msg/")


def _by_name(*channels: Channel) -> dict[str, Channel]:
    return {channel.name: channel for channel in channels}


_IMAGES = ("image", "depth", "left/image_rect", "right/image_rect")

INWARD = _by_name(
    Channel("odom", "nav_msgs/Odometry"),
    Channel("/tf", "tf2_msgs/TFMessage"),
    Channel("/tf_static", "tf2_msgs/TFMessage", latched=True),
    Channel("/clock", "rosgraph_msgs/Clock"),
    Channel("/initialpose", "geometry_msgs/PoseWithCovarianceStamped", 10),
    Channel("grid", "nav_msgs/OccupancyGrid", 1, latched=True),
    Channel("detections", "vision_msgs/Detection3DArray"),
    Channel("detections_2d", "vision_msgs/Detection2DArray"),
    *(Channel(name, "sensor_msgs/Image", IMAGE_DEPTH) for name in _IMAGES),
    *(Channel(f"{name}/compressed", "sensor_msgs/CompressedImage", IMAGE_DEPTH) for name in _IMAGES),
    *(Channel(f"{side}camera_info", "sensor_msgs/CameraInfo") for side in ("", "depth_", "left/", "right/")),
)

OUTWARD = _by_name(
    Channel("objects", "vision_msgs/Detection3DArray", 1, latched=True),
    Channel("markers", "visualization_msgs/MarkerArray", 10, latched=True),
    Channel("path", "nav_msgs/Path", 1, latched=True),
    Channel("closures", "bpda_noetic/Closures", 1, latched=True),
    Channel("pose", "geometry_msgs/PoseStamped"),
    Channel("pose_with_covariance", "geometry_msgs/PoseWithCovarianceStamped"),
    Channel("localised", "std_msgs/Bool", 1, latched=True),
    Channel("/tf", "tf2_msgs/TFMessage"),
    Channel("/diagnostics", "diagnostic_msgs/DiagnosticArray", 10),
)

# The type has one name and one layout in bpda_noetic and in bpda_interfaces.
SERVICES = {
    "query_objects": "QueryObjects",
    "find_objects": "FindObjects",
    "get_doubts": "GetDoubts",
    "merge_objects": "MergeObjects",
    "retract_merge": "RetractMerge",
    "save_map": "SaveMap",
    "load_map": "LoadMap",
}
