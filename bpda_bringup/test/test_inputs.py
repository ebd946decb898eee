"""Robots as they really publish: each gives the right map, or a message that names the cause."""

import math
import time

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3D, Detection3DArray

import scenes
from bpda import Detection, Settings, load_objects
from bpda_core.detection import Frame
from bpda_core.geometry import inverse, pose_from, rotation_matrix, transform
from bpda_core.incoming import SECOND, from_pose, nanoseconds
from bpda_core.ros.conversions import to_detection, to_header
from robot import Robot, assert_same_map, link, stamp_of, until

SCENE = scenes.office(size=5, count=22, laps=1.2)
FRAMES = SCENE.recording().frames
MOUNT = pose_from([0.4, -0.15, 0.9], rotation_matrix(np.array([0, 0.2, 0.1]))) @ scenes.BODY_FROM_OPTICAL


@pytest.fixture(scope="module")
def expected():
    slam = SCENE.play(Settings())
    slam.smooth()
    return slam


def finish(robot, expected, within=0.03):
    status = robot.smoothed()
    assert_same_map(robot.objects(), expected.objects, within)
    return status


@pytest.mark.parametrize(("source", "reliable"), [("odom", False), ("tf", True)])
def test_a_camera_off_the_base_with_detections_300_ms_late(robot, expected, source, reliable):
    robot.bring_up(use_sim_time=True)  # and nobody publishes /clock
    robot.connect(reliable, (source, "detections", "tf_static"))
    robot.publish("tf_static", TFMessage(transforms=[link("base_link", "camera", MOUNT)]))
    poses, links = robot.listen(PoseStamped, "pose"), robot.listen(TFMessage, "tf")
    robot.play(FRAMES, MOUNT, late=3)
    status = finish(robot, expected)
    assert (status["dropped"], status["sensor frame"]) == (0, "camera")

    last = stamp_of(FRAMES[-1].time + 0.1)
    robot.move(last, FRAMES[-1].odom_from_sensor @ inverse(MOUNT), "base_link")
    until(lambda: nanoseconds(poses[-1].header.stamp) == last)
    map_from_base = from_pose(poses[-1].pose.position, poses[-1].pose.orientation)
    np.testing.assert_allclose(map_from_base @ MOUNT, expected.pose, atol=0.03)
    (ours,) = until(
        lambda: [
            m.transforms[0] for m in list(links) if nanoseconds(m.transforms[0].header.stamp) == last + SECOND // 5
        ]
    )
    assert (ours.header.frame_id, ours.child_frame_id) == ("map", "odom")
    map_from_odom = from_pose(ours.transform.translation, ours.transform.rotation)
    np.testing.assert_allclose(map_from_odom @ FRAMES[-1].odom_from_sensor, map_from_base @ MOUNT, atol=1e-6)


def test_detections_in_the_odometry_frame_with_a_leading_slash_and_no_tf_of_ours(robot, expected):
    robot.bring_up(publish_tf=False)
    robot.connect()
    for frame in FRAMES:
        robot.move(stamp_of(frame.time), frame.odom_from_sensor, "/camera")
        seen = [Detection(transform(frame.odom_from_sensor, d.position), d.label, d.score) for d in frame.detections]
        robot.see(stamp_of(frame.time), seen, "/odom")
        robot.sent += 1
        robot.wait_for_answers(40)
    robot.wait_for_answers()
    finish(robot, expected)
    assert robot.node.count_publishers(f"{robot.namespace}/tf") == 0


@pytest.mark.parametrize("source", ["odom", "tf"])
def test_a_clock_that_jumps_back(robot, expected, source, tmp_path):
    robot.bring_up()
    robot.connect(topics=(source, "detections"))
    robot.play(FRAMES[:80])
    robot.play(FRAMES[80:160], shift=-50.0, late=3)
    assert "carries on" in robot.log

    robot.play(FRAMES[100:160], shift=-50.0, answered=False)  # a bag is wound back
    robot.play(FRAMES[160:], shift=-50.0)
    assert "as when a bag loops" in robot.log
    assert finish(robot, expected)["detections"] == len(SCENE.sightings)

    elsewhere = pose_from([40, 0, 0], np.eye(3))  # a simulation starts again
    robot.play([Frame(f.time - 49, elsewhere @ f.odom_from_sensor, f.detections) for f in FRAMES[:60]])
    assert min(found.position[0] for found in robot.objects()) > 30
    (saved,) = until(lambda: list((tmp_path / "bpda").glob("map-*.db")))
    assert_same_map(load_objects(saved), expected.objects, 0.03)


def test_bad_messages_are_dropped_counted_and_named(robot, expected):
    robot.bring_up(max_delay=1)
    robot.connect()
    robot.play(FRAMES[:100])
    now, good = stamp_of(FRAMES[99].time), Detection([0, 0, 3], "chair")
    header = to_header(now, "camera")
    nan, percent, nowhere = to_detection(header, good), to_detection(header, good), Detection3D()
    nan.bbox.center.position.x, percent.results[0].hypothesis.score = math.nan, 87.0
    robot.publish("detections", Detection3DArray(header=header, detections=[nan, percent, nowhere]))
    robot.sent += 1
    robot.see(0, [good])
    robot.see(now, [good], "")
    robot.see(now, [good], "lidar")
    robot.see(now + 10**6 * SECOND, [good])
    robot.see(now, [good] * 501)
    robot.publish("detections", b"\x00\x01\x00\x00\xff\xff")
    broken = Odometry(header=to_header(now + 1, "odom"), child_frame_id="camera")
    broken.pose.pose.orientation.w = 0.0
    robot.publish("odom", broken)
    robot.move(now, np.eye(4))
    robot.move(now + 1, np.eye(4), "another_robot")
    robot.move(now + 10**6 * SECOND, np.eye(4))
    for cause in (
        *("expected 3 finite numbers", "a score is 87", "at 0 0 0", "header.stamp is zero", "frame_id is empty"),
        *("no tf between 'camera' and 'lidar'", "use_sim_time", "501 detections", "cannot be read"),
        *("quaternion has length 0", "stamp is repeated", "another_robot"),
    ):
        robot.logged(cause)
    assert robot.fresh_status()["level"] == 1
    assert [detection.id for detection in robot.heard["associations"][-1].detections] == ["", "", ""]
    robot.play(FRAMES[100:])
    status = finish(robot, expected)
    assert [status[f"dropped {what}"] for what in ("single detections", "detections", "odometry")] == [3, 6, 4]


def test_the_log_says_why_nothing_is_mapped(robot, tmp_path_factory):
    robot.bring_up(backend=False, map_frame="world")
    with Robot(tmp_path_factory.mktemp("other")) as other:
        other.node.create_publisher(PoseStamped, f"{robot.namespace}/detections", 1)
        robot.logged(f"no odometry: nobody publishes {robot.namespace}/odom, and tf has nothing new from 'odom'")
        robot.logged("is a geometry_msgs/msg/PoseStamped, expected vision_msgs/msg/Detection3DArray")
    robot.connect(topics=("odom", "detections", "tf"))
    robot.publish("tf", TFMessage(transforms=[link("map", "odom", np.eye(4), SECOND)]))
    robot.logged("another node publishes 'map'→'odom'")

    def with_another_clock():
        robot.move(time.time_ns(), np.eye(4))
        robot.see(5 * SECOND, [Detection([0, 0, 3], "chair")])
        time.sleep(0.1)
        return "before the newest odometry; do both use one clock (use_sim_time)?" in robot.status()["message"]

    until(with_another_clock, lambda: robot.log, 30)
