"""Perception on an RGB-D, stereo or single camera, with the other nodes. It takes bpda.launch.py's arguments too."""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import LoadComposableNodes, Node
from launch_ros.descriptions import ComposableNode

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
# Argument: the node's parameter, and its meaning. An empty value leaves the matter to `params_file` and `config`.
PARAMETERS = {
    "model": ("perception.model", "An ONNX file, an engine or a name. Default: that of `bpda model`."),
    "backend": ("perception.backend", "tensorrt or onnxruntime. Default: TensorRT if installed."),
    "precision": ("perception.precision", "Of TensorRT: fp16 or fp32. Default: as suits the model."),
    "layout": ("perception.layout", "Of the model's outputs, such as rt-detr. Default: recognised."),
    "classes": ("perception.classes", "A file of class names, or coco. Default: the model's."),
    "boxes": ("boxes", "model or topic. Default: the topic while it speaks."),
    "depth": ("depth", "none for a single camera, or required. Default: none while nobody publishes any."),
    "box_fit": ("box_fit", "centre, corner or stretch, if boxes_topic is in a network's pixels."),
    "network_width": ("network_width", "Of that network's input. Default: 640."),
    "network_height": ("network_height", "Of that network's input. Default: 640."),
    "compressed": ("compressed", "Take compressed images even where there are raw ones. Default: false."),
    "tracking_topic": ("tracking_topic", "Isaac ROS's visual_slam/status."),
}


def generate_launch_description() -> Any:
    return LaunchDescription(
        [
            *(DeclareLaunchArgument(name, default_value=to, description=about) for name, (to, about) in TOPICS.items()),
            *(
                DeclareLaunchArgument(name, default_value="", description=about)
                for name, (_, about) in PARAMETERS.items()
            ),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(Path(__file__).with_name("bpda.launch.py")))),
            OpaqueFunction(function=_perception),
        ]
    )


def _perception(context: Any) -> list[Any]:
    given = context.launch_configurations
    values = {name: given[name].lower() == "true" for name in ("use_sim_time", "autostart")}
    values |= {to: given[name] for name, (to, _) in PARAMETERS.items() if given[name]}
    config, files = (
        str(Path(given[name]).expanduser().absolute()) * bool(given[name]) for name in ("config", "params_file")
    )
    namespace = "/" + given["namespace"].strip("/")
    node = {
        "package": "bpda_perception",
        "name": "perception",
        "namespace": namespace,
        "parameters": [*filter(None, [files]), values | ({"config": config} if config else {})],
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
