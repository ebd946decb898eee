"""On a robot whose `map`→`odom` is another node's."""

import numpy as np
import pytest
import rclpy
from bpda_interfaces.srv import FindObjects, GetDoubts, LoadMap, QueryObjects, SaveMap
from geometry_msgs.msg import PointStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray

from bpda import Detection
from bpda_core.detection import Frame
from bpda_core.geometry import inverse, pose_from, rotation_matrix, transform
from bpda_core.incoming import SECOND, from_pose
from bpda_core.ros.component import LATCHED
from bpda_core.ros.conversions import to_header, to_point, to_pose
from robot import link, stamp_of, until

THINGS = [(3, "chair"), (5.2, "table"), (7, "fridge"), (9.5, "chair"), (11, "table"), (13.4, "plant"), (15, "table")]
THEIRS_FROM_ODOM = pose_from([10, -4, 0], rotation_matrix(np.array([0, 0, 2.0])))


def drive():
    """Along x, past things at y = 1.5, with a glimpse of a cup."""
    frames = []
    for index, x in enumerate(np.arange(0, 14, 0.1)):
        things = THINGS + [(12.2, "cup")] * (104 <= index <= 106)
        seen = [Detection([at - x, 1.5, 0.4], label) for at, label in things if 1.5 < at - x < 5]
        frames.append(Frame(100 + index / 5, pose_from([x, 0, 0], np.eye(3)), seen))
    return frames


FRAMES = drive()


def localise(robot, frame):
    """As AMCL does, a second ahead."""
    stamp = stamp_of(frame.time) + SECOND
    robot.publish("tf", TFMessage(transforms=[link("map", "odom", THEIRS_FROM_ODOM, stamp)]))


def ours(heard):
    """The links that mapping has published."""
    links = [each for message in list(heard) for each in message.transforms]
    return [each for each in links if each.transform.translation.x != THEIRS_FROM_ODOM[0, 3]]


def joined(links):
    return [(each.header.frame_id, each.child_frame_id) for each in links]


def name_beside(robot):
    return f"{robot.namespace[1:]}_map"


def assert_faces(goal, x):
    assert goal.header.frame_id == "map"
    odom_from_goal = inverse(THEIRS_FROM_ODOM) @ from_pose(goal.pose.position, goal.pose.orientation)
    ahead = transform(inverse(odom_from_goal), np.array([x, 1.5, 0]))
    assert 0.8 < ahead[0] < 3 and abs(ahead[1]) < 0.05


def hint(robot, theirs_from_robot):
    message = PoseWithCovarianceStamped(header=to_header(0, "map"))
    message.pose.pose = to_pose(theirs_from_robot)
    robot.publish("initialpose", message)


@pytest.fixture(scope="class")
def beside(regular):
    """The localiser was there first."""
    regular.bring_up()
    regular.connect(topics=("odom", "detections", "tf", "initialpose"))
    regular.listen(TFMessage, "tf")
    localise(regular, FRAMES[0])
    regular.logged("'map' is another node's frame")
    regular.play(FRAMES)
    yield regular
    regular.take_down()


class TestBesideALocaliser:
    def test_our_frame_hangs_on_odom_under_a_name_of_its_own(self, beside):
        assert set(joined(until(lambda: ours(beside.heard["tf"])))) == {("odom", name_beside(beside))}
        objects = beside.listen(Detection3DArray, "objects", latched=True)
        assert until(lambda: objects)[-1].header.frame_id == name_beside(beside)

    def test_goals_and_doubts_are_in_its_frame(self, beside):
        (goal,) = beside.call(FindObjects, "find_objects", classes=["fridge"], approach=1.0).goals
        assert_faces(goal, 7)
        (doubt,) = beside.call(GetDoubts, "get_doubts").doubts
        assert_faces(doubt.goal, 12.2)
        place = transform(THEIRS_FROM_ODOM, np.array([12.2, 1.5, 0.4]))
        assert (doubt.position.x, doubt.position.y) == pytest.approx(place[:2], abs=0.05)

    def test_a_point_in_its_frame_is_understood(self, beside):
        place = to_point(transform(THEIRS_FROM_ODOM, np.array([7, 1.5, 0.4])))
        near = PointStamped(header=to_header(0, "map"), point=place)
        assert [found.label for found in beside.query(near=near, within=0.1)] == ["fridge"]

    def test_its_grid_is_respected(self, beside):
        grid = OccupancyGrid(header=to_header(0, "map"))
        grid.info.resolution, grid.info.width, grid.info.height = 0.1, 160, 80
        grid.info.origin = to_pose(THEIRS_FROM_ODOM @ pose_from([0, -4, 0], np.eye(3)))
        cells = np.zeros((80, 160), int)
        cells[:, 60] = 100  # a wall at x = 6 of odometry
        grid.data = cells.ravel().tolist()
        outlet = beside.node.create_publisher(OccupancyGrid, "grid", LATCHED)
        outlet.publish(grid)

        def blocked():
            answer = beside.call(FindObjects, "find_objects", classes=["chair"], approach=1.0)
            return answer.message and answer

        (goal,) = until(blocked, patience=20).goals
        assert_faces(goal, 9.5)
        beside.node.destroy_publisher(outlet)

    def test_on_another_day_a_hint_in_its_frame_finds_its_place_in_ours(self, beside, tmp_path):
        beside.fresh_status()
        assert beside.call(SaveMap, "save_map", path=str(tmp_path / "site.db")).success
        assert beside.call(LoadMap, "load_map", path=str(tmp_path / "site.db"), mode="localise").success
        hint(beside, THEIRS_FROM_ODOM @ pose_from([4, 2, 1], np.eye(3)))
        beside.logged("hint: the robot is near 4.0 2.0 1.0")
        answer = beside.call(FindObjects, "find_objects", classes=["fridge"], approach=1.0)
        assert (answer.success, answer.message[:13]) == (False, "not localised")


@pytest.mark.parametrize("map_frame", ["map", "objects_map"])
def test_a_localiser_that_starts_later_is_given_the_transform(nodes, map_frame):
    nodes.bring_up(backend=False, map_frame=map_frame)
    nodes.connect(topics=("odom", "detections", "tf"))
    heard = nodes.listen(TFMessage, "tf")
    nodes.play(FRAMES[:70])
    assert set(joined(until(lambda: ours(heard)))) == {(map_frame, "odom")}

    localise(nodes, FRAMES[70])
    nodes.logged("'map' is another node's frame")
    heard.clear()
    nodes.play(FRAMES[70:])
    name = name_beside(nodes) if map_frame == "map" else map_frame
    assert set(joined(until(lambda: ours(heard)))) == {("odom", name)}
    answer = nodes.call(FindObjects, "find_objects", classes=["fridge"], approach=1.0)
    assert answer.header.frame_id == name
    assert_faces(answer.goals[0], 7)


@pytest.mark.parametrize("publish_tf", ["auto", True])
def test_a_localiser_that_waits_for_its_initial_pose_keeps_its_place(nodes, publish_tf):
    amcl = rclpy.create_node("amcl", namespace=nodes.namespace, context=nodes.node.context)
    try:
        amcl.create_subscription(PoseWithCovarianceStamped, "initialpose", lambda _: None, 1)
        amcl.create_publisher(TFMessage, "tf", 1)
        nodes.bring_up(backend=False, publish_tf=publish_tf)
        nodes.connect()
        heard = nodes.listen(TFMessage, "tf")
        if publish_tf == "auto":
            nodes.logged(f"{nodes.namespace}/amcl seems to be a localiser, but gives 'odom' no parent yet")
        nodes.play(FRAMES[:40])
        expected = ("odom", name_beside(nodes)) if publish_tf == "auto" else ("map", "odom")
        assert set(joined(until(lambda: ours(heard)))) == {expected}
        assert nodes.call(QueryObjects, "query_objects").header.frame_id in expected
    finally:
        amcl.destroy_node()
