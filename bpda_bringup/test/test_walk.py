"""The commands of docs/camera.md. A rendered study stands in for the camera, and a tiny model for the detector."""

import runpy
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import yaml
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray

import filming
from bpda import load_objects
from bpda_core.geometry import inverse, pose_from
from bpda_core.ros.conversions import to_header, to_pose
from manual import commands
from picture_scenes import assert_is_the_study, walk
from robot import link, stamp_of
from tiny_models import tiny_model

FOLDER = Path(__file__).parents[1] / "launch"
MOUNT = pose_from([0.1, 0, 0.5], np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]]))


def start_without_launch(robot, file, arguments):
    """Start the nodes that the launch file asks for. It includes bpda.launch.py."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("", ".actions", ".launch_description_sources", "_ros", "_ros.actions", "_ros.descriptions"):
            patch.setitem(sys.modules, f"launch{name}", Mock())
        for path in (FOLDER / "bpda.launch.py", FOLDER / file):
            names = runpy.run_path(str(path))
            names["generate_launch_description"]()
    given = {call.args[0]: call.kwargs["default_value"] for call in names["DeclareLaunchArgument"].call_args_list}
    assert arguments.keys() <= given.keys()
    given |= arguments | {"namespace": robot.namespace, "foxglove": "false"}
    included = SimpleNamespace(event=SimpleNamespace(launch_description=SimpleNamespace(entities=[None])))
    for call in names["OpaqueFunction"].call_args_list:
        call.kwargs["function"](SimpleNamespace(launch_configurations=given, locals=included))
    nodes = [call.kwargs for call in names["Node"].call_args_list]
    robot.remaps = [f"{node['name']}:{old}:={new}" for node in nodes for old, new in node.get("remappings", ())]
    for node in nodes:
        (parameters,) = node["parameters"]
        robot.start(node["executable"], node["package"], **parameters)


def filled(message, fields):
    for name, value in fields.items():
        setattr(message, name, filled(getattr(message, name), value) if isinstance(value, dict) else value)
    return message


def call(robot, command, folder):
    """As `ros2 service call` does, with files in this folder."""
    *verb, name, kind, text = command
    assert verb == ["ros2", "service", "call"] and name.startswith("/bpda/")
    package, _, kind = kind.replace("/", ".").rpartition(".")
    service, fields = getattr(import_module(package), kind), yaml.safe_load(text.replace("~/maps/", f"{folder}/"))
    request = filled(service.Request(), fields)
    answer = robot.call(service, name.removeprefix("/bpda/"), **{field: getattr(request, field) for field in fields})
    assert answer.success, answer.message
    return answer


def test_the_second_walk_maps_a_camera_finds_the_chair_and_saves_the_map(robot, tmp_path):
    *_, command = commands("camera.md", "Start")
    assert command[:3] == ["ros2", "launch", "bpda_bringup"]
    arguments = dict(word.split(":=") for word in command[4:]) | {"model": tiny_model(tmp_path / "m.onnx")}
    if find_spec("launch_ros"):
        from test_launch import launch

        launch(robot, command[3], **arguments)
    else:
        start_without_launch(robot, command[3], arguments)

    def frame_at(at):
        return {arguments[f"{name}_topic"]: message for name, message in filming.rgbd(at).items()}

    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    mounting = robot.node.create_publisher(TFMessage, "/tf_static", latched)
    mounting.publish(TFMessage(transforms=[link("base_link", "camera", MOUNT)]))
    odometry, camera = robot.node.create_publisher(Odometry, arguments["odom_topic"], 100), filming.Camera(robot)
    robot.until(lambda: all(robot.state(name) == "active" for name in ("perception", "mapping", "backend")))
    camera.connect(frame_at(filming.ORIGIN))
    robot.listen(Detection3DArray, "associations")
    robot.until(lambda: odometry.get_subscription_count() and mounting.get_subscription_count())
    robot.logged("/detections has a publisher")
    for time, at in walk():
        message = Odometry(header=to_header(stamp_of(time), "odom"), child_frame_id="base_link")
        message.pose.pose = to_pose(pose_from(at, np.eye(3)) @ inverse(MOUNT))
        odometry.publish(message)
        camera.send(stamp_of(time), frame_at(at))
        robot.sent += 1
        robot.wait_for_answers()

    found, _ = (call(robot, command, tmp_path) for command in commands("camera.md", "Use the map"))
    assert [each.label for each in found.objects] == ["chair"]
    assert_is_the_study([(each.label, each.position) for each in load_objects(tmp_path / "site.db")])
    robot.until((tmp_path / "bpda/map.db").exists, "the live map", 10)
