"""Stopping a container: its init, tini, gets the signal and the variables of docker/services.yaml."""

import shutil
import signal
from pathlib import Path

import pytest
import yaml

import scenes
from bpda_core.mapfile import load_map

SERVICES = yaml.safe_load((Path(__file__).parents[2] / "docker/services.yaml").read_text())["services"]

pytestmark = pytest.mark.skipif(not (shutil.which("tini") and shutil.which("ros2")), reason="needs tini and ros2")


@pytest.mark.parametrize("verb", ["run", "launch"])
def test_stopping_ends_mapping_and_its_map_is_whole(robot, verb, tmp_path):
    scene = scenes.room(40)
    commands = {
        "run": f"bpda_mapping mapping --ros-args -p autostart:=true -r __ns:={robot.namespace}",
        "launch": f"bpda_bringup bpda.launch.py nodes:=mapping foxglove:=false namespace:={robot.namespace}",
    }
    variables = [f"{name}={value}" for name, value in SERVICES["any"]["environment"].items()]
    robot.spawn("init", ["env", *variables, "tini", "-s", "--", "ros2", verb, *commands[verb].split()])
    robot.until(lambda: robot.state("mapping") == "active")
    robot.connect()
    robot.play(scene.recording().frames)
    assert robot.stop("init", signal.Signals[SERVICES["any"]["stop_signal"]]) == 0
    stored = load_map(tmp_path / "bpda/map.db")
    assert sum(len(frame.detections) for frame in stored.frames) == len(scene.sightings)
