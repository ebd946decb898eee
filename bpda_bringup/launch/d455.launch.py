"""A RealSense D455, its driver and all three nodes. Odometry, and tf from the base to camera_link, are the robot's."""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, SetLaunchConfiguration
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from bpda_bringup.ros import arguments
from launch import LaunchDescription

STREAMS = {
    "rgbd": {
        "image_topic": "color/image_raw",
        "camera_info_topic": "color/camera_info",
        "depth_topic": "aligned_depth_to_color/image_raw",
    },
    "stereo": {
        "left_topic": "infra1/image_rect_raw",
        "left_info_topic": "infra1/camera_info",
        "right_topic": "infra2/image_rect_raw",
        "right_info_topic": "infra2/camera_info",
    },
}


def generate_launch_description() -> Any:
    declare = DeclareLaunchArgument
    return LaunchDescription(
        [
            declare("mode", default_value="rgbd", choices=list(STREAMS), description="stereo: the infrared pair."),
            declare("camera", default_value="/camera/camera", description="The driver's node, which heads its topics."),
            declare("driver", default_value="true", choices=["true", "false"], description="Start the driver."),
            declare("profile", default_value="848x480x30", description="Width, height and rate."),
            declare("serial_no", default_value="", description="Which camera, if there are several."),
            OpaqueFunction(function=arguments.check_with_perception),
            OpaqueFunction(function=_camera),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(Path(__file__).with_name("camera.launch.py")))),
        ]
    )


def _camera(context: Any) -> list[Any]:
    given = context.launch_configurations
    camera, rgbd = "/" + given["camera"].strip("/"), given["mode"] == "rgbd"
    topics = STREAMS[given["mode"]].items()
    actions = [SetLaunchConfiguration(name, f"{camera}/{topic}") for name, topic in topics if name not in given]
    if given["driver"] == "false":
        return actions
    parameters = {
        **dict.fromkeys(("enable_color", "enable_depth", "align_depth.enable"), rgbd),
        **dict.fromkeys(("enable_infra1", "enable_infra2"), not rgbd),
        **dict.fromkeys(
            ("rgb_camera.color_profile", "depth_module.depth_profile", "depth_module.infra_profile"), given["profile"]
        ),
        **dict.fromkeys(("enable_gyro", "enable_accel"), False),  # the driver's node turns on every stream it has
        "enable_sync": True,
        "depth_module.emitter_enabled": int(rgbd),  # the detector would see its dots in the infrared images
    }
    if given["serial_no"]:
        parameters["serial_no"] = "_" + given["serial_no"].lstrip("_")  # or it would be taken for a number
    namespace, _, name = camera.rpartition("/")
    driver = {"package": "realsense2_camera", "executable": "realsense2_camera_node", "output": "screen"}
    return [*actions, Node(name=name, namespace=namespace or "/", parameters=[parameters], **driver)]
