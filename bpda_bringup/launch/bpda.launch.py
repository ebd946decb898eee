"""Mapping and the back end, brought to active. `ros2 launch bpda_bringup bpda.launch.py -s` lists the arguments."""

from pathlib import Path
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch_ros.actions import ComposableNodeContainer, Node
from launch_ros.descriptions import ComposableNode

from bpda_bringup.ros import arguments
from bpda_mapping.ros.options import MAPPING, MERGING
from launch import LaunchDescription

SWITCH = ["true", "false", "True", "False"]
# Name: default, meaning, choices. The nodes' parameters are arguments too.
ARGUMENTS: dict[str, tuple[str, str, list[str] | None]] = {
    "params_file": ("", "A ROS parameter file.", None),
    "detections_topic": ("detections", "vision_msgs/Detection3DArray, in any tf frame.", None),
    "odom_topic": ("odom", "nav_msgs/Odometry. While it is silent, tf is used.", None),
    "initialpose_topic": ("/initialpose", "A hint at where the robot is.", None),
    "grid_topic": ("grid", "nav_msgs/OccupancyGrid in any tf frame, such as /map. Goals respect it.", None),
    "namespace": ("bpda", "Of the nodes, their topics and services.", None),
    "use_sim_time": ("false", "Take the time from /clock.", SWITCH),
    "nodes": ("both", "Which to start on this host.", ["both", "mapping", "backend"]),
    "composed": ("false", "One process for all, not one each.", SWITCH),
    "autostart": ("true", "Go to active. Turn it off for a lifecycle manager.", SWITCH),
    "foxglove": ("true", "Start foxglove_bridge, if it is installed.", SWITCH),
    "foxglove_address": ("127.0.0.1", "Where it listens. 0.0.0.0 opens it to anyone on the network.", None),
    "foxglove_port": ("8765", "Its port.", None),
}
TOPICS = ("detections", "odom", "/initialpose", "grid")


def generate_launch_description() -> Any:
    own = [
        DeclareLaunchArgument(name, default_value=default, description=meaning, choices=choices)
        for name, (default, meaning, choices) in ARGUMENTS.items()
    ]
    parameters = [
        DeclareLaunchArgument(name, default_value="", description=meaning)
        for name, meaning in (arguments.described(MERGING) | arguments.described(MAPPING)).items()
        if name not in ARGUMENTS
    ]
    return LaunchDescription([*own, *parameters, OpaqueFunction(function=_actions)])


def _actions(context: Any) -> list[Any]:
    arguments.check(context)
    given = dict(context.launch_configurations)
    mapping = arguments.parameters(MAPPING, given)
    merging = arguments.parameters(MERGING, given)
    files = arguments.parameter_files(given)
    given |= {name: given[name].lower() == "true" for name, (*_, choices) in ARGUMENTS.items() if choices == SWITCH}
    common = {name: given[name] for name in ("use_sim_time", "autostart")}
    nodes = {
        "mapping": {
            "parameters": [*files, mapping | common],
            "remappings": [(topic, given[f"{topic.strip('/')}_topic"]) for topic in TOPICS],
        },
        "backend": {"parameters": [*files, common]},
    }
    nodes = {name: options for name, options in nodes.items() if given["nodes"] in ("both", name)}
    here = {"namespace": given["namespace"] or "/"}
    if given["composed"]:
        parts = [
            ComposableNode(package=f"bpda_{name}", plugin=f"bpda_{name}::{name.title()}", name=name, **here, **options)
            for name, options in nodes.items()
        ]
        container = {"package": "bpda_bringup", "executable": "container", "name": "container", "output": "screen"}
        actions = [ComposableNodeContainer(composable_node_descriptions=parts, **container, **here)]
    else:
        # The back end loses nothing by a restart. Mapping must have a map to come back to.
        resumes = given["map_mode"].lower() not in ("", "extend")
        actions = [
            Node(
                package=f"bpda_{name}",
                executable=name,
                name=name,
                output="screen",
                respawn=name == "backend" or resumes,
                respawn_delay=1.0,
                **here,
                **options,
            )
            for name, options in nodes.items()
        ]
    if given["robots"] and given["nodes"] != "backend":  # never composed: a search would hold up mapping
        program = {"package": "bpda_mapping", "executable": "merging", "name": "merging", "output": "screen"}
        actions.append(Node(parameters=[*files, merging | common], respawn=True, respawn_delay=1.0, **program, **here))
    return actions + (_foxglove(given) if given["foxglove"] else [])


def _foxglove(given: dict[str, Any]) -> list[Any]:
    if "foxglove_bridge" not in get_packages_with_prefixes():
        return [LogInfo(msg="No Foxglove view: foxglove_bridge is not installed (apt: ros-humble-foxglove-bridge).")]
    address, port = given["foxglove_address"], int(given["foxglove_port"])
    layout = Path(__file__).parents[1] / "config" / "foxglove.json"
    parameters = {"address": address, "port": port, "use_sim_time": given["use_sim_time"]}
    return [
        Node(package="foxglove_bridge", executable="foxglove_bridge", parameters=[parameters]),
        LogInfo(msg=f"In Foxglove, open ws://{address}:{port} and import the layout {layout}"),
    ]
