"""The launch files, under the real launch and launch_ros."""

import sys
from pathlib import Path

import numpy as np
import pytest
from ament_index_python.packages import get_package_share_directory
from bpda_interfaces.srv import QueryObjects
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from vision_msgs.msg import Detection3DArray

import scenes
from bpda import Settings, load_objects
from robot import until

pytest.importorskip("launch_ros", reason="needs launch_ros, which is not on PyPI")
LAUNCH = (
    "import sys; from ros2launch.api import get_share_file_path_from_package as find, launch_a_launch_file as launch;"
    "path = sys.argv[1] if '/' in sys.argv[1] else find(package_name='bpda_bringup', file_name=sys.argv[1]);"
    "sys.exit(launch(launch_file_path=path, launch_file_arguments=sys.argv[2:], noninteractive=True))"
)
SCENE = scenes.office(size=5, count=22, laps=1.2)


def launch(robot, name, **arguments):
    arguments = {"namespace": robot.namespace, "foxglove": "false", **arguments}
    robot.spawn(
        "launch", [sys.executable, "-c", LAUNCH, name, *(f"{key}:={value}" for key, value in arguments.items())]
    )


@pytest.mark.parametrize("composed", ["false", "true"])
def test_the_demo_maps_a_sequence(robot, composed, tmp_path):
    sequence = SCENE.write(tmp_path / "in")
    launch(robot, "demo.launch.py", input=sequence, preset="indoor", composed=composed, detections_topic="boxes")
    robot.until(lambda: robot.state("mapping") == robot.state("backend") == "active")
    assert robot.node.count_subscribers(f"{robot.namespace}/boxes") == 1
    objects = robot.listen(Detection3DArray, "objects", latched=True)
    robot.logged("the recording is over")
    assert robot.until(lambda: SCENE.score(SCENE.odometry, robot.objects())[1] > 0.95, "the whole map", 60)
    until(lambda: len(objects[-1].detections) == len(robot.query()))


def test_every_parameter_is_an_argument(robot):
    pytest.importorskip("cv_bridge")
    given = {"max_delay": 30.0, "noise.heading": 0.02, "sensor.up": [0.0, -1.0, 0.0], "max_skew": 0.5, "boxes": "topic"}
    launch(robot, "camera.launch.py", nodes="mapping", **given, **{"perception.ignore": "[person, no]"})
    robot.until(lambda: robot.state("mapping") == robot.state("perception") == "active")

    def values(node, *names):
        answer = robot.call(GetParameters, f"{node}/get_parameters", names=names)
        return [np.array(parameter_value_to_python(value)).tolist() for value in answer.values]

    assert values("mapping", "max_delay", "noise.heading", "sensor.up") == [30.0, 0.02, [0, -1, 0]]
    assert values("perception", "max_skew", "perception.ignore") == [0.5, ["person", "no"]]


@pytest.mark.parametrize(
    ("file", "argument", "cause"),
    [
        ("camera", "max_skew", "parameter max_skew is '300'"),
        ("d455", "max_delay", "parameter max_delay is '300'"),
        ("bpda", "max_dealy", "max_dealy is not an argument of this launch file; did you mean max_delay?"),
        ("bpda", "perception.min_score", "camera.launch.py has perception's"),
    ],
)
def test_an_argument_that_cannot_work_is_refused_by_name(robot, file, argument, cause):
    launch(robot, f"{file}.launch.py", **{argument: 300})
    assert robot.processes.pop("launch").wait(60) == 1
    assert cause in robot.log and "process started" not in robot.log


def test_a_launch_file_that_includes_ours_keeps_its_own_arguments(robot, tmp_path):
    ours = Path(get_package_share_directory("bpda_bringup"), "launch", "bpda.launch.py")
    (tmp_path / "robot.launch.py").write_text(
        "from launch import LaunchDescription, actions, launch_description_sources\n"
        "def generate_launch_description():\n"
        f"    source = launch_description_sources.AnyLaunchDescriptionSource('{ours}')\n"
        "    return LaunchDescription([actions.IncludeLaunchDescription(source)])"
    )
    launch(robot, tmp_path / "robot.launch.py", nodes="backend", use_rviz="false")
    assert robot.until(lambda: robot.state("backend") == "active")


def test_parameters_come_from_arguments_and_files(robot, tmp_path):
    (tmp_path / "params.yaml").write_text("/**/mapping:\n  ros__parameters: {map_frame: site, preset: indoor}\n")
    SCENE.play(Settings(), stop=60).save(tmp_path / "site.db")
    given = {"map": tmp_path / "site.db", "map_mode": "localise", "live_map": "none", "robots": f"{robot.namespace},b"}
    launch(robot, "bpda.launch.py", params_file=tmp_path / "params.yaml", preset="outdoor", autostart="false", **given)
    assert robot.state("mapping") == "unconfigured"
    assert robot.change("mapping", "configure")
    robot.logged("bpda, outdoor")
    answer = robot.call(QueryObjects, "query_objects")
    assert (answer.header.frame_id, len(answer.objects)) == ("site", len(load_objects(given["map"])))
    assert robot.state("merging") == "unconfigured"
