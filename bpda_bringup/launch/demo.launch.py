"""Replays Victoria Park into the nodes. It needs no hardware, and takes the arguments of bpda.launch.py too."""

from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription


def generate_launch_description() -> Any:
    player = Node(
        package="bpda_bringup",
        executable="player",
        namespace=LaunchConfiguration("namespace"),
        arguments=[LaunchConfiguration("input"), "--rate", LaunchConfiguration("rate")],
        remappings=[(topic, LaunchConfiguration(f"{topic}_topic")) for topic in ("odom", "detections")],
        output="screen",
    )
    return LaunchDescription(
        [
            DeclareLaunchArgument("input", default_value="victoria-park", description="Or a sequence folder."),
            DeclareLaunchArgument("rate", default_value="100", description="Frames a second."),
            DeclareLaunchArgument("preset", default_value="outdoor", description="indoor or outdoor."),
            DeclareLaunchArgument("use_sim_time", default_value="true", description="The player publishes /clock."),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(Path(__file__).with_name("bpda.launch.py")))),
            player,
        ]
    )
