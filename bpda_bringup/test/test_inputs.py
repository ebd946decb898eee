"""Robots as they really publish: each gives the right map, or a message that names the cause."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest
from bpda_interfaces.srv import GetKeyframes
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3D, Detection3DArray

import scenes
from bpda import Detection, Settings
from bpda_core.detection import MAX_NAME, MAX_RANGE, Frame
from bpda_core.geometry import inverse, pose_from, rotation_matrix, transform
from bpda_core.incoming import SECOND, from_pose, nanoseconds
from bpda_core.ros.conversions import to_detection, to_header, to_pose
from robot import Robot, assert_same_map, link, stamp_of, until

SCENE = scenes.office(size=5, count=22, laps=1.2)
FRAMES = SCENE.recording().frames
EPOCH, LAG = 1_760_000_000_123_456_789, 300_000_000  # the detector stamps that much too late
NUMBERS = {"chair": "56", "table": "60", "monitor": "62", "plant": "58"}
MOUNT = pose_from([0.4, -0.15, 0.9], rotation_matrix(np.array([0, 0.2, 0.1]))) @ scenes.BODY_FROM_OPTICAL


@pytest.fixture
def robot(nodes):
    return nodes


@pytest.fixture(scope="module")
def expected():
    return SCENE.as_on_the_nodes(Settings())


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
    uncertain = robot.listen(PoseWithCovarianceStamped, "pose_with_covariance")
    localised = robot.listen(Bool, "localised", latched=True)
    robot.play(FRAMES, MOUNT, late=3)
    status = finish(robot, expected)
    assert (status["dropped"], status["sensor frame"]) == (0, "camera")
    assert "not to be trusted" not in robot.log

    last = stamp_of(FRAMES[-1].time + 0.1)
    robot.move(last, FRAMES[-1].odom_from_sensor @ inverse(MOUNT), "base_link")
    until(lambda: nanoseconds(poses[-1].header.stamp) == last)
    until(lambda: uncertain and nanoseconds(uncertain[-1].header.stamp) == last and localised)
    assert uncertain[-1].pose.pose == poses[-1].pose and localised[-1].data
    assert 1e-3 < np.sqrt(uncertain[-1].pose.covariance[::7]).min() < np.sqrt(uncertain[-1].pose.covariance[0]) < 2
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


def test_two_cameras_that_fire_together_and_odometry_that_states_a_slip(robot):
    robot.bring_up()
    robot.connect(topics=("odom", "detections", "tf_static"))
    other = pose_from([0.3, 0, 0], rotation_matrix(np.array([0, 0.3, 0])))
    robot.publish("tf_static", TFMessage(transforms=[link("camera", "other", other)]))
    rng = np.random.default_rng(0)
    for index, frame in enumerate(FRAMES):
        message = Odometry(header=to_header(stamp_of(frame.time), "odom"), child_frame_id="camera")
        message.pose.pose = to_pose(frame.odom_from_sensor)
        message.pose.covariance = np.eye(6).ravel() * (1e-6 + 1e-4 * (index == 20))
        robot.publish("odom", message)
        places = [transform(inverse(other), d.position) + rng.normal(0, 0.03, 3) for d in frame.detections]
        robot.see(stamp_of(frame.time), frame.detections)
        robot.see(stamp_of(frame.time), [*map(Detection, places, [d.label for d in frame.detections])], "other")
        robot.sent += 2
        robot.wait_for_answers(40)
    robot.wait_for_answers()
    robot.smoothed()
    assert SCENE.score(SCENE.as_on_the_nodes(Settings()).smooth().poses, robot.objects())[1] > 0.95
    records = robot.call(GetKeyframes, "get_keyframes").records
    assert {record.source for record in records} == {0, 1}
    doubted = [(record.time, *record.doubt) for record in records if any(record.doubt)]
    np.testing.assert_allclose(doubted, [(FRAMES[20].time, 0.01, 0.01)], atol=1e-4)


def test_with_trusted_poses_the_map_frame_stays_odometrys(robot):
    robot.bring_up(trust_poses=True)
    robot.connect()
    links = robot.listen(TFMessage, "tf")
    robot.play(SCENE._replace(odometry=SCENE.path).recording().frames)
    robot.smoothed()
    assert SCENE.score(SCENE.path, robot.objects())[1] > 0.95
    poses = [from_pose(one.transform.translation, one.transform.rotation) for m in list(links) for one in m.transforms]
    np.testing.assert_allclose(poses, [np.eye(4)] * max(len(poses), 1), atol=1e-9)


def test_detections_in_the_odometry_frame_with_a_leading_slash_and_map_to_odom_left_to_others(robot, expected):
    robot.bring_up(publish_tf=False)
    robot.connect()
    heard = robot.listen(TFMessage, "tf")
    for frame in FRAMES:
        robot.move(stamp_of(frame.time), frame.odom_from_sensor, "/camera")
        seen = [Detection(transform(frame.odom_from_sensor, d.position), d.label, d.score) for d in frame.detections]
        robot.see(stamp_of(frame.time), seen, "/odom")
        robot.sent += 1
        robot.wait_for_answers(40)
    robot.wait_for_answers()
    finish(robot, expected)
    links = {(each.header.frame_id, each.child_frame_id) for message in list(heard) for each in message.transforms}
    assert links == {("odom", f"{robot.namespace[1:]}_map")}


@pytest.mark.parametrize("source", ["odom", pytest.param("tf", marks=pytest.mark.slow)])
def test_detections_that_come_twelve_seconds_late_are_used(robot, source):
    robot.bring_up(max_delay=1.0)
    robot.connect(topics=(source, "detections"))
    for index in range(len(FRAMES) + 120):
        if index < len(FRAMES):
            robot.move(stamp_of(FRAMES[index].time), FRAMES[index].odom_from_sensor)
        if index in (120, 121):
            time.sleep(2.0)  # odometry has waited for max_delay, before the first detections and after them
        if index >= 120:
            robot.see(stamp_of(FRAMES[index - 120].time), FRAMES[index - 120].detections)
            robot.sent += 1
            robot.wait_for_answers(40)
    robot.wait_for_answers()
    status = robot.smoothed()
    assert (status["dropped"], status["detections"]) == (0, len(SCENE.sightings))
    assert SCENE.score(SCENE.odometry, robot.objects())[1] > 0.95
    assert "clock" not in robot.log


def test_a_detector_that_slows_down_is_named_and_then_waited_for(robot):
    robot.bring_up(backend=False, max_delay=0.2)
    robot.connect()
    robot.play(FRAMES[:20])
    for taken in (20, 140):
        robot.play([frame._replace(detections=[]) for frame in FRAMES[taken : taken + 120]])
        robot.fresh_status()
        robot.see(stamp_of(FRAMES[taken].time), FRAMES[taken].detections)
        robot.logged("the detector has slowed down: they came 11.9 s late")
    robot.sent += 1
    robot.wait_for_answers()
    assert robot.fresh_status()["dropped"] == 1 and "clock" not in robot.log


@pytest.mark.parametrize("source", [pytest.param("odom", marks=pytest.mark.slow), "tf"])
def test_a_clock_that_jumps_back(robot, source):
    paused = SCENE.times + 6.0 * (np.arange(len(FRAMES)) >= 160)  # the mapper waits while the bag repeats itself
    expected = SCENE._replace(times=paused).as_on_the_nodes(Settings())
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
    robot.play([Frame(f.time - 49, elsewhere @ f.odom_from_sensor, f.detections) for f in FRAMES[:130]])
    assert finish(robot, expected, 0.15)["localised"] == "True"


@pytest.mark.parametrize(("source", "fault"), [("odom", "resets"), ("tf", "jumps"), ("odom", "stops")])
def test_odometry_that_fails_is_joined_to_the_map_again(robot, source, fault):
    scene = scenes.office(size=5, count=22, laps=1.6)
    frames, half = scene.recording().frames, 150
    motion = pose_from([7, -4, 0], rotation_matrix(np.array([0, 0, 2.0])))
    if fault == "resets":
        motion = frames[0].odom_from_sensor @ inverse(frames[half].odom_from_sensor)
    robot.bring_up()
    robot.connect(topics=(source, "detections"))
    robot.play(frames[:half])
    known = {found.id for found in robot.objects()}
    if fault == "stops":  # and its driver takes up where it left off
        for frame in frames[half : half + 30]:
            robot.see(stamp_of(frame.time), frame.detections)
        motion, half = frames[half - 1].odom_from_sensor @ inverse(frames[half + 30].odom_from_sensor), half + 30
    robot.play([frame._replace(odom_from_sensor=motion @ frame.odom_from_sensor) for frame in frames[half:]])
    status = robot.smoothed()
    assert (status["localised"], status["dropped"]) == ("True", 30 * (fault == "stops"))
    assert {"resets": "odometry was reset", "jumps": "odometry jumped", "stops": "odometry stopped"}[fault] in robot.log
    assert scene.score(scene.path, robot.objects())[1] > 0.95
    assert len(robot.query(ids=known)) >= len(known) - 1
    if fault == "resets":
        before = robot.objects()
        robot.restart_back_end()
        assert_same_map(robot.objects(), before, 1e-3)


@pytest.fixture(scope="class")
def habits(regular):
    """One run, by a robot that has all the habits below."""
    robot, variances = regular, [[0] * 6, [1e9] * 6, [1e-4] * 3 + [1e6] * 3, [1e6] * 3 + [1e-4] * 3, [math.nan] * 6]
    robot.bring_up(**{"calibration.stamp_offset": -0.3})
    robot.connect()
    robot.stamps = []
    for index, frame in enumerate(FRAMES):
        stamp = EPOCH + stamp_of(frame.time) + index
        for at in (stamp - SECOND // 100, stamp, stamp - SECOND // 200) if index == 50 else (stamp,):
            moved = Odometry(header=to_header(at, "odom"), child_frame_id="camera")
            moved.pose.pose = to_pose(frame.odom_from_sensor)
            moved.pose.covariance = np.diag(np.array(variances[index % 5], float)).ravel()
            robot.publish("odom", moved)
        header = to_header(stamp + LAG, "camera")
        seen = [to_detection(header, Detection(d.position, NUMBERS[d.label], d.score)) for d in frame.detections]
        for detection in seen[::2]:
            detection.bbox.center.position = Point()
        robot.publish("detections", Detection3DArray(header=header, detections=seen))
        robot.stamps.append(stamp)
        robot.sent += 1
        robot.wait_for_answers(40)
    robot.wait_for_answers()
    robot.smoothed()
    yield robot
    robot.take_down()


class TestARobotWithHabits:
    def test_any_odometry_covariance_numbers_for_classes_and_a_position_in_either_field(self, habits, expected):
        assert_same_map(habits.objects(), [replace(o, label=NUMBERS[o.label]) for o in expected.objects], 0.03)

    def test_stamps_keep_their_nanoseconds(self, habits):
        assert [nanoseconds(answer.header.stamp) - LAG for answer in habits.heard["associations"]] == habits.stamps

    def test_odometry_out_of_order_is_dropped_and_named(self, habits):
        assert "its stamp is -0.005 s from the last one" in habits.log
        assert habits.status()["dropped"] == 1

    def test_detections_out_of_order_join_the_latest_frame(self, habits):
        frame = FRAMES[-4]
        ids = [detection.id for detection in habits.heard["associations"][-4].detections]
        habits.see(
            habits.stamps[-4] + LAG, [Detection(d.position, NUMBERS[d.label], d.score) for d in frame.detections]
        )
        habits.sent += 1
        habits.wait_for_answers()
        assert [detection.id for detection in habits.heard["associations"][-1].detections] == ids != []

    def test_a_gap_and_an_hour_of_standing_still_change_nothing(self, habits):
        before, rng, last = habits.objects(), np.random.default_rng(0), FRAMES[-1]
        poses = habits.listen(PoseStamped, "pose")
        for seconds in range(600, 4200, 20):
            seen = [Detection(d.position + rng.normal(0, 0.05, 3), NUMBERS[d.label]) for d in last.detections]
            habits.move(habits.stamps[-1] + seconds * SECOND, last.odom_from_sensor)
            habits.see(habits.stamps[-1] + seconds * SECOND + LAG, seen)
            habits.sent += 1
            habits.wait_for_answers(40)
        habits.wait_for_answers()
        habits.smoothed()
        assert_same_map(habits.objects(), before, 0.15)
        first, final = (from_pose(poses[i].pose.position, poses[i].pose.orientation) for i in (0, -1))
        np.testing.assert_allclose(final, first, atol=0.1)


def test_detections_wait_for_tf_that_is_not_there_yet_and_tf_that_has_expired_is_named(robot):
    robot.bring_up(backend=False, max_delay=3.0)
    robot.connect(topics=("tf", "detections", "tf_static"))
    robot.play(FRAMES[:20], MOUNT, answered=False)
    time.sleep(0.3)
    assert not robot.heard["associations"]
    robot.publish("tf_static", TFMessage(transforms=[link("base_link", "camera", MOUNT)]))
    robot.sent = sum(bool(frame.detections) for frame in FRAMES[:20])
    robot.wait_for_answers()

    now = stamp_of(FRAMES[19].time)
    for seconds in range(1, 191):  # tf is kept for 90 to 180 s
        robot.move(now + seconds * SECOND, FRAMES[19].odom_from_sensor @ inverse(MOUNT), "base_link")
    time.sleep(0.3)
    robot.see(now + 2 * SECOND, FRAMES[19].detections)
    robot.logged("dropped detections (1 so far): no tf between 'odom' and 'camera'")


def test_optical_axes_under_a_body_frames_name_are_pointed_out(robot):
    robot.bring_up(backend=False)
    robot.connect()
    turn = inverse(scenes.BODY_FROM_OPTICAL)
    for sample in (FRAMES[:110], FRAMES[110:220]):
        robot.play([frame._replace(odom_from_sensor=frame.odom_from_sensor @ turn) for frame in sample])
        robot.fresh_status()
    robot.logged("not to be trusted: the detections are in optical axes")
    until(lambda: robot.status()["level"] == ord(DiagnosticStatus.ERROR))


def test_a_detectors_own_message_type(robot):
    tags = pytest.importorskip("apriltag_ros.msg")
    robot.bring_up(backend=False)
    outlet = robot.node.create_publisher(tags.AprilTagDetectionArray, "detections", 100)
    try:
        robot.connect(topics=("odom",))
        robot.logged("now a apriltag_ros/msg/AprilTagDetectionArray")
        until(outlet.get_subscription_count)
        time.sleep(0.7)
        for step in range(20):
            stamp, tag = stamp_of(100 + step / 10), tags.AprilTagDetection(id=[7])
            tag.pose.pose.pose.position = Point(x=0.5, y=0.0, z=3 - step / 20)
            robot.move(stamp, pose_from([0, 0, step / 20], np.eye(3)))
            outlet.publish(tags.AprilTagDetectionArray(header=to_header(stamp, "camera"), detections=[tag]))
        robot.sent += 20
        robot.wait_for_answers()
        (found,) = robot.objects()
        assert (found.label, found.position.tolist()) == ("tag 7", pytest.approx([0.5, 0, 3], abs=0.02))
    finally:
        robot.node.destroy_publisher(outlet)


def test_bad_messages_are_dropped_counted_and_named(robot, expected):
    robot.bring_up(max_delay=1)
    robot.connect()
    robot.play(FRAMES[:100])
    now, good = stamp_of(FRAMES[99].time), Detection([0, 0, 3], "chair")
    header = to_header(now, "camera")
    nan, percent, nowhere = to_detection(header, good), to_detection(header, good), Detection3D()
    nan.bbox.center.position.x, percent.results[0].hypothesis.score = math.nan, 87.0
    wordy = to_detection(header, good)
    wordy.results[0].hypothesis.class_id = "x" * (MAX_NAME + 1)
    far = to_detection(header, good)
    far.bbox.center.position.z = 2 * MAX_RANGE
    robot.publish("detections", Detection3DArray(header=header, detections=[nan, percent, nowhere, wordy, far]))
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
    for cause in (
        *("expected 3 finite numbers", "a score is 87", "at 0 0 0", "header.stamp is zero", "frame_id is empty"),
        *("no tf between 'camera' and 'lidar'", "use_sim_time", "501 detections", "cannot be read"),
        *("quaternion has length 0", "stamp is repeated", "another_robot"),
        *(f"{MAX_NAME + 1} characters", "m from the sensor"),
    ):
        robot.logged(cause)
    robot.move(now + 10**6 * SECOND, np.eye(4))
    assert robot.fresh_status()["level"] == 1
    assert [detection.id for detection in robot.heard["associations"][-1].detections] == [""] * 5
    robot.play(FRAMES[100:])
    status = finish(robot, expected)
    assert [status[f"dropped {what}"] for what in ("single detections", "detections", "odometry")] == [5, 6, 4]


def test_the_log_says_why_nothing_is_mapped(robot, tmp_path_factory):
    robot.bring_up(backend=False, map_frame="world")
    robot.logged(f"no detections: nobody publishes {robot.namespace}/detections")
    with Robot(tmp_path_factory.mktemp("other")) as other:
        other.node.create_publisher(PoseStamped, f"{robot.namespace}/detections", 1)
        robot.logged(f"no odometry: nobody publishes {robot.namespace}/odom, and tf has nothing new from 'odom'")
        robot.logged("is a geometry_msgs/msg/PoseStamped, expected vision_msgs/msg/Detection3DArray")
    robot.connect()

    def with_another_clock():
        robot.move(time.time_ns(), np.eye(4))
        robot.see(5 * SECOND, [Detection([0, 0, 3], "chair")])
        time.sleep(0.1)
        return "before the newest odometry; do both use one clock (use_sim_time)?" in robot.status()["message"]

    until(with_another_clock, lambda: robot.log, 30)
