"""What isaac.launch.py decides about map→odom. Isaac ROS is not here to run, so launch's classes only record."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

FILE = Path(__file__).parents[1] / "launch/isaac.launch.py"


@pytest.fixture
def decided(monkeypatch):
    for name in ("", ".actions", ".launch_description_sources", "_ros", "_ros.actions", "_ros.descriptions"):
        monkeypatch.setitem(sys.modules, f"launch{name}", Mock())
    names = runpy.run_path(str(FILE))

    def decided(visual_slam):
        given = {"detector": "yolov8", "visual_slam": visual_slam, "visual_slam_params": ""}
        names["_isaac"](SimpleNamespace(launch_configurations=given))
        arguments = dict(call.args for call in names["SetLaunchConfiguration"].call_args_list)
        return arguments, [call.kwargs["parameters"][-1] for call in names["ComposableNode"].call_args_list]

    return decided


def test_a_visual_slam_that_we_start_leaves_map_to_odom_to_us(decided):
    arguments, (parameters,) = decided("start")
    assert parameters["publish_map_to_odom_tf"] is False
    assert "publish_tf" not in arguments


def test_beside_one_that_runs_our_map_stays_out_of_tf(decided):
    arguments, started = decided("running")
    assert (arguments["publish_tf"], arguments["map_frame"], started) == ("false", "bpda_map", [])
    assert arguments["tracking_topic"] == "/visual_slam/status"
