"""Asking the running nodes in words, for goals, and where to look."""

import re
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from bpda_interfaces.srv import FindObjects, GetDoubts
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from bpda import Detection
from bpda_core.detection import Frame
from bpda_core.geometry import inverse, pose_from, transform
from bpda_core.incoming import from_pose
from bpda_core.ros.conversions import to_header
from robot import link, until

THINGS = [(3, "chair"), (5.2, "table"), (7, "fridge"), (9.5, "chair"), (11, "table"), (13.4, "plant"), (15, "table")]
MOUNT = pose_from([0, 0, 0.8], np.eye(3))
HERE = PointStamped(header=to_header(0, "base_link"))
MANUAL = Path(__file__).resolve().parents[2] / "docs" / "asking.md"


@pytest.fixture(scope="module")
def robot(regular):
    """It has driven along x, past things at y = 1.5, and has had a glimpse of a cup."""
    frames = []
    for index, x in enumerate(np.arange(0, 14, 0.1)):
        things = THINGS + [(12.2, "cup")] * (104 <= index <= 106)
        seen = [Detection([at - x, 1.5, -0.4], label) for at, label in things if 1.5 < at - x < 5]
        frames.append(Frame(100 + index / 5, pose_from([x, 0, 0], np.eye(3)) @ MOUNT, seen))
    regular.bring_up()
    regular.connect(topics=("odom", "detections", "tf_static"))
    regular.publish("tf_static", TFMessage(transforms=[link("base_link", "camera", MOUNT)]))
    regular.play(frames, MOUNT)
    yield regular
    regular.take_down()


def find(robot, **fields):
    return robot.call(FindObjects, "find_objects", **fields)


def assert_faces(goal, x):
    pose = from_pose(goal.pose.position, goal.pose.orientation)
    assert (goal.header.frame_id, goal.header.stamp.sec) == ("map", 0)
    assert (pose[2, 2], pose[2, 3]) == pytest.approx((1, 0), abs=0.01)  # level, and on the floor
    ahead = transform(inverse(pose), np.array([x, 1.5, 0]))
    assert 0.8 < ahead[0] < 3 and abs(ahead[1]) < 0.05


def test_words_find_the_nearest_seat_with_a_goal_in_front_of_it(robot, words):
    answer = find(robot, text="somewhere to sit", near=HERE, approach=1.0)
    assert [(found.label, round(found.position.x, 1)) for found in answer.objects] == [("chair", 9.5), ("chair", 3)]
    assert len(answer.matches) == len(answer.goals) == 2
    assert_faces(answer.goals[0], 9.5)
    answer = find(robot, text="airplane")
    assert (answer.success, answer.objects, answer.message) == (True, [], "nothing in the map is like 'airplane'")


def test_bad_requests_are_named(robot):
    for fields, cause in (
        ({"text": " "}, "expected words"),
        ({"text": "chair " * 1000}, "6000 characters"),
        ({"ids": [999]}, "no object 999"),
        ({"approach": -1.0}, "above 0"),
        ({"approach": 1.0, "limit": 101}, "at most 100"),
    ):
        answer = find(robot, **fields)
        assert not answer.success and cause in answer.message
    assert "0 to 50" in robot.call(GetDoubts, "get_doubts", limit=51).message


def test_a_glimpse_is_a_doubt_in_the_service_and_in_the_markers(robot):
    (doubt,) = robot.call(GetDoubts, "get_doubts").doubts
    assert (doubt.kind, doubt.label) == ("real", "cup")
    assert_faces(doubt.goal, 12.2)
    drawn = robot.listen(MarkerArray, "doubt_markers", latched=True)
    assert f"1. Is cup {doubt.ids[0]} real?" in [marker.text for marker in until(lambda: drawn)[-1].markers]


def test_the_manuals_example_sends_nav2_to_the_nearest_chair(robot, words):
    if not find_spec("nav2_msgs"):
        pytest.skip("needs nav2_msgs")
    from nav2_msgs.action import NavigateToPose
    from rclpy.action import ActionServer

    def navigate(handle):
        goals.append(handle.request.pose)
        handle.succeed()
        return NavigateToPose.Result()

    goals, code = [], re.search(r"```python\n(import rclpy.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1]
    assert len(code.splitlines()) < 30
    ActionServer(robot.node, NavigateToPose, "navigate_to_pose", navigate)
    remaps = "-r", f"/bpda/find_objects:={robot.namespace}/find_objects", "-r", f"__ns:={robot.namespace}"
    robot.spawn("example", [sys.executable, "-c", code, "--ros-args", *remaps])
    assert robot.processes.pop("example").wait(60) == 0
    assert_faces(goals[0], 9.5)


def test_goals_respect_a_grid(robot):
    grid = OccupancyGrid(header=to_header(0, "map"))
    grid.info.resolution, grid.info.width, grid.info.height, grid.info.origin.position.y = 0.1, 160, 80, -4.0
    cells = np.zeros((80, 160), int)
    cells[:, 60] = 100  # a wall at x = 6
    grid.data = cells.ravel().tolist()
    outlet = robot.node.create_publisher(
        OccupancyGrid, "grid", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    outlet.publish(grid)
    answer = until(lambda: (found := find(robot, classes=["chair"], approach=1.0)).message and found, patience=20)
    assert [round(found.position.x, 1) for found in answer.objects] == [9.5] and "no free place" in answer.message
    grid.header.frame_id = "moon"
    outlet.publish(grid)
    until(lambda: "nothing on tf names 'moon'" in find(robot, approach=1.0).message, patience=20)
    robot.node.destroy_publisher(outlet)
