"""Boxes from Isaac ROS's YOLOv8 or RT-DETR, and odometry from its visual SLAM. Start the camera and the detector first.

The topics are those of Isaac ROS 3.2's examples. It takes camera.launch.py's arguments too.
"""

from asyncio import CancelledError
from pathlib import Path
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueCoroutine,
    OpaqueFunction,
    SetLaunchConfiguration,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import get_logger
from launch_ros.actions import ComposableNodeContainer, LoadComposableNodes
from launch_ros.descriptions import ComposableNode

from bpda_bringup.ros import arguments
from bpda_bringup.ros.stereo_frames import hear_frames, mended
from launch import LaunchDescription, events

BOXES = {"boxes": "topic", "boxes_topic": "/detections_output"}
RGBD = {"image_topic": "/image_rect", "camera_info_topic": "/camera_info_rect", "depth_topic": "/depth"}
STEREO = {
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
VISUAL_SLAM = {
    "start": ITS_ODOMETRY,
    "running": {**ITS_ODOMETRY, "publish_tf": "false"},  # it publishes map to odom, unless it was told not to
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
            declare(
                "camera_optical_frames",
                default_value="",
                description="Its left and right frames in tf, with a comma. Default: found from the calibrations.",
            ),
            OpaqueFunction(function=arguments.check_with_perception),
            OpaqueFunction(function=_isaac),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(Path(__file__).with_name("camera.launch.py")))),
        ]
    )


def _isaac(context: Any) -> list[Any]:
    given = context.launch_configurations
    start = given["visual_slam"] == "start"
    # Visual SLAM needs a stereo pair, so perception takes that too, unless an RGB-D topic is named.
    camera = STEREO if start and not RGBD.keys() & given.keys() else STEREO | RGBD
    values = BOXES | camera | DETECTORS[given["detector"]] | VISUAL_SLAM[given["visual_slam"]] | given
    actions = [SetLaunchConfiguration(name, value) for name, value in values.items() if name not in given]
    if not start:
        return actions
    frames = [frame.strip(" '\"") for frame in values["camera_optical_frames"].strip("[]").split(",") if frame]
    if len(frames) == 1 or len(set(frames)) < len(frames):
        raise RuntimeError(f"camera_optical_frames is {given['camera_optical_frames']}, expected LEFT,RIGHT")
    program = {"package": "rclcpp_components", "executable": "component_container", "output": "screen"}
    container = ComposableNodeContainer(name="visual_slam_container", namespace="", **program)
    return [*actions, container, OpaqueCoroutine(coroutine=_load_visual_slam, args=[values, frames, container])]


async def _load_visual_slam(context: Any, values: dict[str, Any], frames: list[str], container: Any) -> None:
    """It reads its frames once, so it is loaded when they are known."""
    log, namespace = get_logger("isaac"), values.get("ros_namespace") or "/"
    # Closing loops and map to odom are mapping's job.
    ours = {"publish_map_to_odom_tf": False, "enable_localization_n_mapping": False}
    ours |= {name: values[name] for name in ("odom_frame", "base_frame") if values.get(name)}
    ours["use_sim_time"] = values.get("use_sim_time", "").lower() == "true"
    parameters = [*filter(None, [values["visual_slam_params"]]), ours]
    if frames:
        parameters.append({"camera_optical_frames": frames})
    else:
        topics = [values["left_info_topic"], values["right_info_topic"]]
        log.info(f"Visual SLAM starts when {' and '.join(topics)} have come")
        try:
            left, right = await hear_frames(topics, namespace)
        except CancelledError:  # on Ctrl-C; if this got out, launch would end at once and leave its nodes running
            return
        if frames := mended(left, right):
            log.info(f"A RealSense: its frames are {' and '.join(frames)}")
            parameters.insert(0, {"camera_optical_frames": frames})  # the user's file comes later, and wins
        elif left == right:
            log.warning(
                f"both calibrations are in the frame '{left}', so Visual SLAM sees no baseline unless "
                "visual_slam_params names the frames; add camera_optical_frames:=LEFT,RIGHT"
            )
    node = ComposableNode(
        package="isaac_ros_visual_slam",
        plugin="nvidia::isaac_ros::visual_slam::VisualSlamNode",
        name="visual_slam_node",
        namespace=namespace,
        parameters=parameters,
        remappings=[
            (f"visual_slam/{kind}_{index}", values[f"{side}_{topic}"])
            for index, side in enumerate(("left", "right"))
            for kind, topic in (("image", "topic"), ("camera_info", "info_topic"))
        ],
    )
    load = LoadComposableNodes(composable_node_descriptions=[node], target_container=container)
    context.emit_event_sync(events.IncludeLaunchDescription(LaunchDescription([load])))
