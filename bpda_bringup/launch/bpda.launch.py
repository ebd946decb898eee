"""Mapping and the back end, brought to active. `ros2 launch bpda_bringup bpda.launch.py -s` lists the arguments."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction
from launch_ros.actions import ComposableNodeContainer, Node
from launch_ros.descriptions import ComposableNode

from launch import LaunchDescription

SWITCH = ["true", "false", "True", "False"]
# Name: default, meaning, choices. An empty value leaves the matter to `params_file`, `config` and the preset.
ARGUMENTS: dict[str, tuple[str, str, list[str] | None]] = {
    "preset": ("", "For rooms, or for streets and parks. Default: indoor.", ["", "indoor", "outdoor"]),
    "method": ("", "Default: bpda.", ["", "bpda", "paper"]),
    "config": ("", "A settings file, such as the config.yaml of a `bpda run`.", None),
    "map": ("", "A map.db to go on from. The robot may start anywhere in it.", None),
    "map_mode": ("", "update writes back to that file. Default: extend.", ["", "extend", "update", "localise"]),
    "live_map": ("", "Where the map is kept as it grows, or none. Default: $ROS_HOME/bpda/map.db.", None),
    "history": ("", "Seconds of frames to keep on known ground, or 0 for all. Default: 1200.", None),
    "params_file": ("", "A ROS parameter file.", None),
    "detections_topic": ("detections", "vision_msgs/Detection3DArray, in any tf frame.", None),
    "odom_topic": ("odom", "nav_msgs/Odometry. While it is silent, tf is used.", None),
    "initialpose_topic": ("/initialpose", "A hint at where the robot is in `map`.", None),
    "grid_topic": ("grid", "nav_msgs/OccupancyGrid in the map frame, such as /map. Goals respect it.", None),
    "odometry": ("", "Its source. Default: auto.", ["", "auto", "topic", "tf"]),
    "map_frame": ("", "Default: map.", None),
    "odom_frame": ("", "Default: odom.", None),
    "base_frame": ("", "Default: base_link.", None),
    "publish_tf": ("", "Publish map to odom. Default: true.", ["", *SWITCH]),
    "robots": ("", "To share a frame with others: every robot's namespace, with commas, in one order on all.", None),
    "common_frame": ("site", "That frame. Each robot needs a map_frame of its own.", None),
    "namespace": ("bpda", "Of the nodes, their topics and services.", None),
    "use_sim_time": ("false", "Take the time from /clock.", SWITCH),
    "nodes": ("both", "Which to start on this host.", ["both", "mapping", "backend"]),
    "composed": ("false", "One process for all, not one each.", SWITCH),
    "autostart": ("true", "Go to active. Turn it off for a lifecycle manager.", SWITCH),
    "foxglove": ("true", "Start foxglove_bridge, if it is installed.", SWITCH),
    "foxglove_address": ("127.0.0.1", "Where it listens. 0.0.0.0 opens it to anyone on the network.", None),
    "foxglove_port": ("8765", "Its port.", None),
}
FOR_MAPPING = (
    *("preset", "method", "config", "map", "map_mode", "live_map", "history"),
    *("odometry", "map_frame", "odom_frame", "base_frame", "publish_tf"),
)
TOPICS = ("detections", "odom", "/initialpose", "grid")
FROM_PIP = ("gtsam", "numba", "pydantic_core")


def generate_launch_description() -> Any:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=meaning, choices=choices)
        for name, (default, meaning, choices) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=_actions)])


def _actions(context: Any) -> list[Any]:
    given = _read(context)
    common = {name: given[name] for name in ("use_sim_time", "autostart")}
    files = [given["params_file"]] if given["params_file"] else []
    nodes = {
        "mapping": {
            "parameters": [*files, common | {name: given[name] for name in FOR_MAPPING if given[name] != ""}],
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
        resumes = given["map_mode"] in ("update", "localise")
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
        team = {"robots": given["robots"].replace(",", " ").split(), "common_frame": given["common_frame"]}
        merging = {"package": "bpda_mapping", "executable": "merging", "name": "merging", "output": "screen"}
        actions.append(Node(parameters=[*files, common | team], respawn=True, respawn_delay=1.0, **merging, **here))
    return actions + (_foxglove(given) if given["foxglove"] else [])


def _read(context: Any) -> dict[str, Any]:
    if missing := [name for name in FROM_PIP if find_spec(name) is None]:
        raise RuntimeError(
            f"{', '.join(missing)}: not installed; in the checkout, pip install -r requirements/robot.txt"
        )
    given = {name: context.launch_configurations[name] for name in ARGUMENTS}
    for name, value in given.items():
        if value in SWITCH and "true" in (ARGUMENTS[name][2] or ()):
            given[name] = value.lower() == "true"
        elif value and name in ("config", "params_file", "map"):
            given[name] = str(Path(value).expanduser().absolute())
            if not Path(given[name]).exists() and (name, given["map_mode"]) != ("map", "update"):
                raise RuntimeError(f"{name}: there is no file {given[name]}")
    return given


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
