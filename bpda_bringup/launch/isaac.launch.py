"""Boxes from Isaac ROS's YOLOv8 or RT-DETR, and odometry from its visual SLAM. Start the camera and the detector first.

The topics are those of Isaac ROS 3.2's examples. It takes camera.launch.py's arguments too.
"""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, SetLaunchConfiguration
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import ComposableNodeContainer
from launch_ros.descriptions import ComposableNode

from launch import LaunchDescription

DEFAULTS = {
    "boxes": "topic",
    "boxes_topic": "/detections_output",
    "image_topic": "/image_rect",
    "camera_info_topic": "/camera_info_rect",
    "depth_topic": "/depth",
    "left_topic": "/left/image_rect",
    "left_info_topic": "/left/camera_info_rect",
    "right_topic": "/right/image_rect",
    "right_info_topic": "/right/camera_info_rect",
}
# YOLOv8's boxes are in the pixels of its padded input, and its classes are numbers. RT-DETR's are in the image's.
DETECTORS = {"yolov8": {"box_fit": "centre", "classes": "coco"}, "rtdetr": {"box_fit": "image"}}
ITS_ODOMETRY = {
    "odometry": "topic",
    "odom_topic": "/visual_slam/tracking/odometry",
    "tracking_topic": "/visual_slam/status",
}
# One that runs already publishes map to odom unless it was told not to, and odom can have only one parent.
VISUAL_SLAM = {
    "start": ITS_ODOMETRY,
    "running": {**ITS_ODOMETRY, "publish_tf": "false", "map_frame": "bpda_map"},
    "none": {},
}


def generate_launch_description() -> Any:
    declare = DeclareLaunchArgument
    return LaunchDescription(
        [
            declare("detector", default_value="yolov8", choices=list(DETECTORS), description="Whose boxes."),
            declare(
                "visual_slam", default_value="start", choices=list(VISUAL_SLAM), description="none: other odometry."
            ),
            declare("visual_slam_params", default_value="", description="A parameter file for the one we start."),
            OpaqueFunction(function=_isaac),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(Path(__file__).with_name("camera.launch.py")))),
        ]
    )


def _isaac(context: Any) -> list[Any]:
    given = context.launch_configurations
    values = DEFAULTS | DETECTORS[given["detector"]] | VISUAL_SLAM[given["visual_slam"]] | given
    actions = [SetLaunchConfiguration(name, value) for name, value in values.items() if name not in given]
    if given["visual_slam"] != "start":
        return actions
    # Closing loops and map to odom are mapping's job.
    parameters = {"publish_map_to_odom_tf": False, "enable_localization_n_mapping": False}
    parameters |= {name: given[name] for name in ("odom_frame", "base_frame") if given.get(name)}
    parameters["use_sim_time"] = given.get("use_sim_time", "").lower() == "true"
    node = ComposableNode(
        package="isaac_ros_visual_slam",
        plugin="nvidia::isaac_ros::visual_slam::VisualSlamNode",
        name="visual_slam_node",
        parameters=[*filter(None, [given["visual_slam_params"]]), parameters],
        remappings=[
            (f"visual_slam/{kind}_{index}", values[f"{side}_{topic}"])
            for index, side in enumerate(("left", "right"))
            for kind, topic in (("image", "topic"), ("camera_info", "info_topic"))
        ],
    )
    container = {"package": "rclcpp_components", "executable": "component_container", "output": "screen"}
    place = {"name": "visual_slam_container", "namespace": ""}
    return [*actions, ComposableNodeContainer(composable_node_descriptions=[node], **container, **place)]
