"""What the launch files ask of Isaac ROS and the RealSense driver. Neither is here: launch only records."""

import asyncio
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo

from bpda_core.ros.conversions import to_header

FOLDER = Path(__file__).parents[1] / "launch"
RGBD = {"image_topic": "/image_rect", "camera_info_topic": "/camera_info_rect", "depth_topic": "/depth"}
INFRA = ["front_infra1_optical_frame", "front_infra2_optical_frame"]


class Launched:
    """A launch file, run with its declared defaults and the given arguments."""

    def __init__(self, file, **arguments):
        self.names = runpy.run_path(str(FOLDER / file))
        self.names["generate_launch_description"]()
        given = {call.args[0]: call.kwargs["default_value"] for call in self.calls("DeclareLaunchArgument")}
        self.calls("OpaqueFunction")[-1].kwargs["function"](SimpleNamespace(launch_configurations=given | arguments))
        self.arguments = dict(call.args for call in self.calls("SetLaunchConfiguration"))

    def calls(self, name):
        return self.names[name].call_args_list

    def visual_slam(self, meanwhile=lambda: None):
        """Its parameters, in the order in which they override each other."""
        action = self.calls("OpaqueCoroutine")[-1].kwargs

        async def load():
            task = asyncio.ensure_future(asyncio.wait_for(action["coroutine"](Mock(), *action["args"]), 60))
            while not task.done():
                meanwhile()
                await asyncio.sleep(0.05)
            await task

        asyncio.run(load())
        return self.calls("ComposableNode")[-1].kwargs["parameters"]


@pytest.fixture(autouse=True)
def recording(monkeypatch):
    for name in (
        "",
        ".actions",
        ".launch_description_sources",
        ".logging",
        "_ros",
        "_ros.actions",
        "_ros.descriptions",
    ):
        monkeypatch.setitem(sys.modules, f"launch{name}", Mock())


def test_a_visual_slam_that_we_start_leaves_map_to_odom_to_us():
    launched = Launched("isaac.launch.py", camera_optical_frames="a,b")
    assert launched.visual_slam()[0]["publish_map_to_odom_tf"] is False
    assert "publish_tf" not in launched.arguments


def test_one_that_runs_keeps_map_to_odom():
    launched = Launched("isaac.launch.py", visual_slam="running")
    assert launched.arguments["publish_tf"] == "false"
    assert launched.arguments["tracking_topic"] == "/visual_slam/status"
    assert launched.calls("ComposableNodeContainer") == launched.calls("OpaqueCoroutine") == []


def test_the_defaults_ask_for_the_stereo_pair_alone():
    arguments = Launched("isaac.launch.py").arguments
    assert (arguments["left_topic"], arguments.keys() & RGBD.keys()) == ("/left/image_rect", set())


@pytest.mark.parametrize("given", [{"depth_topic": "/depth"}, {"visual_slam": "none"}, {"visual_slam": "running"}])
def test_rgbd_is_taken_if_it_is_named_or_no_pair_is_needed(given):
    assert (Launched("isaac.launch.py", **given).arguments | given).items() >= RGBD.items()


@pytest.mark.parametrize(
    ("published", "told", "warned"),
    [([INFRA[0]] * 2, INFRA, False), (INFRA, None, False), (["a", "b"], None, False), (["a", "a"], None, True)],
)
def test_visual_slam_gets_a_baseline_or_the_user_a_warning(robot, published, told, warned):
    topics = {f"{side}_info_topic": f"{robot.namespace}/{side}" for side in ("left", "right")}
    outlets = [robot.node.create_publisher(CameraInfo, topic, qos_profile_sensor_data) for topic in topics.values()]

    def film():
        for outlet, frame in zip(outlets, published, strict=True):
            outlet.publish(CameraInfo(header=to_header(1, frame)))

    launched = Launched("isaac.launch.py", visual_slam_params="theirs.yaml", **topics)
    *found, file, ours = launched.visual_slam(film)
    assert (found, file) == ([{"camera_optical_frames": told}] if told else [], "theirs.yaml")
    assert "camera_optical_frames" not in ours
    assert launched.names["get_logger"]().warning.called == warned


@pytest.mark.parametrize("text", ["a,b", "a, b", "['a', 'b']"])
def test_frames_that_are_given_need_no_camera(text):
    assert Launched("isaac.launch.py", camera_optical_frames=text).visual_slam()[-1]["camera_optical_frames"] == [*"ab"]


@pytest.mark.parametrize("text", ["a", "a,a"])
def test_frames_without_a_baseline_are_refused(text):
    with pytest.raises(RuntimeError, match="expected LEFT,RIGHT"):
        Launched("isaac.launch.py", camera_optical_frames=text)


@pytest.mark.parametrize(("mode", "used"), [("rgbd", {"color", "depth"}), ("stereo", {"infra1", "infra2"})])
def test_the_realsense_streams_only_what_is_used(mode, used):
    (parameters,) = Launched("d455.launch.py", mode=mode).calls("Node")[0].kwargs["parameters"]
    streams = ("color", "depth", "infra1", "infra2", "gyro", "accel")  # the driver's default for each is on
    assert {stream for stream in streams if parameters.get(f"enable_{stream}", True)} == used


def test_the_jetson_page_has_the_drivers_topics():
    page = (FOLDER.parents[1] / "docs/jetson.md").read_text("utf-8")
    for name, topic in Launched("d455.launch.py").arguments.items():
        assert f"{name.removesuffix('_topic')}:={topic}" in page
