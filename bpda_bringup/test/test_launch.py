"""The launch files, under the real launch and launch_ros."""

import sys

import pytest
from bpda_interfaces.srv import QueryObjects
from vision_msgs.msg import Detection3DArray

import scenes
from bpda import Settings, load_objects
from robot import until

pytest.importorskip("launch_ros", reason="needs launch_ros, which is not on PyPI")
LAUNCH = (
    "import sys; from ros2launch.api import get_share_file_path_from_package as find, launch_a_launch_file as launch;"
    "path = find(package_name='bpda_bringup', file_name=sys.argv[1]);"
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
