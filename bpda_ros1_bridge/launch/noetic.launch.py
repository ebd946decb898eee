"""The Humble half of the bridge, and the system behind it. It also takes every argument of bpda.launch.py."""

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.conditions import IfCondition
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from bpda_ros1_bridge.parameters import PARAMETERS
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    arguments = {
        **PARAMETERS,
        "namespace": ("bpda", "Of the nodes and their topics."),
        "bringup": ("true", "Start mapping and the back end too."),
    }
    bringup = PathJoinSubstitution([FindPackageShare("bpda_bringup"), "launch", "bpda.launch.py"])
    return LaunchDescription(
        [
            *(DeclareLaunchArgument(name, default_value=v, description=text) for name, (v, text) in arguments.items()),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(bringup), condition=IfCondition(LaunchConfiguration("bringup"))
            ),
            Node(
                package="bpda_ros1_bridge",
                executable="bridge",
                namespace=LaunchConfiguration("namespace"),
                parameters=[{name: ParameterValue(LaunchConfiguration(name), value_type=str) for name in PARAMETERS}],
                output="screen",
                respawn=True,
                respawn_delay=2.0,
            ),
        ]
    )
