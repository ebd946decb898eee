"""A map that outlives its nodes, and nodes that go on from one."""

import resource
import shutil
import signal
import time

import numpy as np
import pytest
from bpda_interfaces.srv import LoadMap, QueryObjects, SaveMap
from geometry_msgs.msg import PointStamped, PoseStamped, PoseWithCovarianceStamped
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray

import scenes
from bpda import Settings, load_objects
from bpda_core.geometry import inverse, pose_from
from bpda_core.incoming import from_pose, nanoseconds
from bpda_core.mapfile import load_map
from bpda_core.ros.conversions import to_header, to_pose
from robot import assert_same_map, link, stamp_of, until

SCENE = scenes.office(size=5, count=22, laps=1.3)
FRAMES = SCENE.recording().frames
REMOVED, START = 3, 60  # objects; the frame at which the next day starts


def next_day(removed=0):
    """The same room from another start, with odometry that begins at zero."""
    path = scenes.office(size=5, count=22, laps=2.4).path[START:]
    day = scenes.observe(np.random.default_rng(1), "indoor", path, SCENE.points[removed:], SCENE.labels[removed:])
    day = day._replace(times=day.times + 86_400, odometry=inverse(day.odometry[0]) @ day.odometry)
    return day.recording().frames, day.path


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    slam, path = SCENE.play(Settings()), tmp_path_factory.mktemp("saved") / "map.db"
    slam.smooth()
    slam.save(path)
    return path


def latest_pose(robot, frame, mount=None):
    poses = robot.heard["pose"]
    base, mount = ("camera", np.eye(4)) if mount is None else ("base_link", mount)
    robot.move(stamp := stamp_of(frame.time + 0.05), frame.odom_from_sensor @ inverse(mount), base)
    until(lambda: poses and nanoseconds(poses[-1].header.stamp) == stamp, "a pose", 20)
    return from_pose(poses[-1].pose.position, poses[-1].pose.orientation) @ mount


def test_the_live_map_survives_a_full_disk_and_a_kill(robot, tmp_path):
    live = tmp_path / "bpda/map.db"
    robot.bring_up(backend=False)
    robot.connect()
    robot.play(FRAMES[:50])
    until(lambda: live.exists() and load_map(live).frames[-1].time >= FRAMES[48].time)
    before, process = load_map(live), robot.processes["mapping"].pid
    resource.prlimit(process, resource.RLIMIT_FSIZE, (live.stat().st_size, -1))
    robot.play(FRAMES[50:200])
    robot.until(lambda: "the map cannot be written" in robot.status()["message"])
    assert len(before.frames) <= len(load_map(live).frames) < 190
    resource.prlimit(process, resource.RLIMIT_FSIZE, (-1, -1))
    robot.logged("is written again")

    robot.play(FRAMES[200:])
    objects = robot.objects()
    time.sleep(2)
    robot.stop("mapping", signal.SIGKILL)
    stored = load_map(shutil.copy(live, tmp_path / "copy.db"))
    assert sum(len(frame.detections) for frame in stored.frames) == len(SCENE.sightings)
    assert_same_map(stored.objects, objects, 0.005)


def test_a_robot_finds_itself_in_a_map_extends_it_and_notices_what_is_gone(nodes, saved, tmp_path):
    (frames, truth), given, known = next_day(REMOVED), saved.read_bytes(), load_objects(saved)
    nodes.bring_up(map=str(saved), live_map=str(tmp_path))
    links, poses = nodes.listen(TFMessage, "tf"), nodes.listen(PoseStamped, "pose")
    shown = nodes.listen(Detection3DArray, "objects", latched=True)
    nodes.connect()
    nodes.play(frames[:2])
    status = nodes.fresh_status()
    assert (status["localised"], status["level"]) == ("False", 1)
    assert "not localised" in status["message"] and "not localised" in nodes.log
    assert [int(found.id) for found in shown[-1].detections] == known.ids.tolist()  # for an operator to point at
    here = PointStamped(header=to_header(0, "camera"))
    assert "not localised" in nodes.call(QueryObjects, "query_objects", near=here).message
    assert not nodes.call(SaveMap, "save_map", path=str(saved)).success
    assert not links and not poses

    nodes.play(frames[2:100])
    assert np.linalg.norm(latest_pose(nodes, frames[99])[:3, 3] - truth[99, :3, 3]) < 0.3
    assert links
    nodes.play(frames[100:])
    status = nodes.smoothed()
    assert (status["localised"], status["gone objects"]) == ("True", REMOVED)
    gone = [found for found in nodes.query(include_gone=True) if found.gone]
    assert {found.id for found in gone} == {known.query(near=point)[0].id for point in SCENE.points[:REMOVED]}
    for found in gone:
        assert nanoseconds(found.last_seen) == stamp_of(known.query(ids=[found.id])[0].last_seen) > 0
    assert {found.id for found in nodes.query()} == set(known.ids.tolist()) - {found.id for found in gone}
    before = nodes.objects()
    nodes.restart_back_end()
    assert_same_map(nodes.objects(), before, 1e-3)
    assert nodes.call(SaveMap, "save_map", path=str(tmp_path / "map.db")).success  # the live one, brought up to date
    assert_same_map(load_objects(tmp_path), nodes.objects(), 1e-9)
    assert saved.read_bytes() == given


def test_load_map_refuses_what_it_cannot_use_and_keeps_the_present_map(nodes, saved, tmp_path):
    nodes.bring_up(backend=False)
    nodes.connect()
    nodes.play(FRAMES[:40])
    before, data = [found.id for found in nodes.query()], saved.read_bytes()
    (tmp_path / "cut.db").write_bytes(data[:20_000])
    (tmp_path / "newer.db").write_bytes(data[:63] + b"\3" + data[64:])
    for name, mode, cause in (
        ("cut.db", "update", "cut short"),
        ("newer.db", "", "map format 3"),
        ("none.db", "", "no such file"),
        (saved, "read", "expected extend, update, create or localise"),
        (saved.with_name("maps.db"), "update", "map.db beside it is a map of"),
    ):
        answer = nodes.call(LoadMap, "load_map", path=str(tmp_path / name), mode=mode)
        assert not answer.success and cause in answer.message
    assert [found.id for found in nodes.query()] == before != []
    assert (tmp_path / "cut.db").read_bytes() == data[:20_000]


def test_a_robot_that_only_localises_takes_a_hint_and_recovers_when_carried(nodes, saved):
    (frames, truth), mount = next_day(), pose_from([0.4, 0, 0.9], np.eye(3)) @ scenes.BODY_FROM_OPTICAL
    nodes.bring_up()
    assert nodes.call(LoadMap, "load_map", path=str(saved.parent), mode="localise").success
    poses = nodes.listen(PoseStamped, "pose")
    nodes.connect(topics=("odom", "detections", "initialpose", "tf_static"))
    nodes.publish("tf_static", TFMessage(transforms=[link("base_link", "camera", mount)]))

    def hint(frame, map_from_base, heard):
        message = PoseWithCovarianceStamped(header=to_header(0, frame))
        message.pose.pose = to_pose(map_from_base)
        count = nodes.log.count(heard)
        nodes.publish("initialpose", message)
        until(lambda: nodes.log.count(heard) > count, heard, 20)

    hint("odom", np.eye(4), "it is in 'odom', which has no place in the map yet")
    hint("map", truth[0] @ inverse(mount), "hint: the robot is near")  # before any odometry
    nodes.play(frames[:100], mount)
    assert "localised by" in nodes.log
    hint("odom", frames[99].odom_from_sensor @ inverse(mount), "hint: the robot is near")
    nodes.play(frames[100:110], mount)
    assert "lost" not in nodes.log

    jump = frames[109].odom_from_sensor @ inverse(frames[199].odom_from_sensor)  # odometry does not notice
    carried = [f._replace(time=f.time - 9, odom_from_sensor=jump @ f.odom_from_sensor) for f in frames[200:300]]
    hint("map", truth[199] @ inverse(mount), "hint: the robot is near")
    nodes.play(carried[:2], mount)
    nodes.logged("lost: a hint puts the sensor elsewhere")
    assert nodes.fresh_status()["localised"] == "False"
    poses.clear()
    nodes.play(carried[2:3], mount)
    assert not poses
    nodes.play(carried[3:], mount)
    found = latest_pose(nodes, carried[-1], mount)
    assert np.linalg.norm(found[:3, 3] - truth[299, :3, 3]) < 0.3
    assert nodes.smoothed()["live map"] == "none"
    assert_same_map(nodes.objects(), load_objects(saved), 1e-9)
