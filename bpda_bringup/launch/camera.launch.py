"""Perception on an RGB-D, stereo or single camera, with the other nodes. It takes bpda.launch.py's arguments too."""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import LoadComposableNodes, Node
from launch_ros.descriptions import ComposableNode

from bpda_bringup.ros import arguments
from bpda_perception.ros.options import PERCEPTION
from launch import LaunchDescription

# Argument: the node's topic, and its meaning.
TOPICS = {
    "image_topic": ("image", "RGB-D: the colour image."),
    "depth_topic": ("depth", "RGB-D: the depth image, aligned with it."),
    "camera_info_topic": ("camera_info", "RGB-D: the colour camera's calibration."),
    "depth_camera_info_topic": ("depth_camera_info", "RGB-D: the depth camera's, if depth is not aligned."),
    "left_topic": ("left/image_rect", "Stereo: the rectified left image."),
    "left_info_topic": ("left/camera_info", "Stereo: its calibration."),
    "right_topic": ("right/image_rect", "Stereo: the rectified right image."),
    "right_info_topic": ("right/camera_info", "Stereo: its calibration."),
    "boxes_topic": ("detections_2d", "vision_msgs/Detection2DArray from another detector."),
}


def generate_launch_description() -> Any:
    described = arguments.described(PERCEPTION)
    del described["autostart"], described["config"]  # bpda.launch.py declares them
    described = {name: described[f"perception.{name}"] for name in arguments.SHORT} | described
    return LaunchDescription(
        [
            *(DeclareLaunchArgument(name, default_value=to, description=about) for name, (to, about) in TOPICS.items()),
            *(DeclareLaunchArgument(name, default_value="", description=about) for name, about in described.items()),
            OpaqueFunction(function=arguments.check_with_perception),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(Path(__file__).with_name("bpda.launch.py")))),
            OpaqueFunction(function=_perception),
        ]
    )


def _perception(context: Any) -> list[Any]:
    given = context.launch_configurations
    switches = {name: given[name].lower() == "true" for name in ("use_sim_time", "autostart")}
    namespace = "/" + given["namespace"].strip("/")
    node = {
        "package": "bpda_perception",
        "name": "perception",
        "namespace": namespace,
        "parameters": [*arguments.parameter_files(given), arguments.perception_parameters(given) | switches],
        "remappings": [
            ("detections", given["detections_topic"]),
            *((to, given[name]) for name, (to, _) in TOPICS.items()),
        ],
    }
    if given["composed"].lower() == "true":
        part = ComposableNode(plugin="bpda_perception::Perception", **node)
        container = f"{namespace.rstrip('/')}/container"
        return [LoadComposableNodes(composable_node_descriptions=[part], target_container=container)]
    return [Node(executable="perception", output="screen", respawn=True, respawn_delay=2.0, **node)]
