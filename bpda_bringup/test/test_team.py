"""Robots find a common frame. As a script, two do so on two hosts, with a link that is down for so many seconds."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from test_office import second_host
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray

import scenes
import sites
from bpda import Detection
from bpda_core.geometry import pose_from, rotation_matrix, transform
from bpda_core.incoming import from_pose
from bpda_core.ros.component import LATCHED
from bpda_core.ros.conversions import to_detection, to_header
from robot import Robot, link, until


def start(robot, name, module, namespace, *words, before=(), remaps=(), **parameters):
    command = [*before, sys.executable, "-c", f"from {module} import main; main()", *words, "--ros-args"]
    rules = [word for rule in (f"__ns:={namespace}", *remaps, *robot.remaps) for word in ("-r", rule)]
    robot.spawn(
        name, [*command, *rules, *(word for item in parameters.items() for word in ("-p", "{}:={}".format(*item)))]
    )


@contextmanager
def other_computer():
    """A second host whose processes share their memory with each other, as DDS expects of one host."""
    with second_host() as there, subprocess.Popen([*there, "sleep", "infinity"]) as holder:
        try:
            until(lambda: Path(f"/proc/{holder.pid}/comm").read_text() == "sleep\n")
            yield ["nsenter", "--target", str(holder.pid), "--net", "--mount"]
        finally:
            holder.kill()


def latest(heard, child):
    links = [each for message in list(heard) for each in message.transforms if each.child_frame_id == child]
    assert {each.header.frame_id for each in links} <= {"site"}
    return from_pose(links[-1].transform.translation, links[-1].transform.rotation) if links else None


def meet(tmp_path, outage):
    first = scenes.office(size=5, count=22, laps=1)
    path = scenes.route([(5, 7), (5, 0), (0, 0), (0, 7)], 0.1)
    second = scenes.observe(np.random.default_rng(1), "indoor", path, first.points, first.labels)
    elsewhere = pose_from([30, -10, 0], rotation_matrix(np.array([0, 0, 2.0])))
    folder = second._replace(odometry=elsewhere @ second.odometry).write(tmp_path / "second")
    with other_computer() as there, Robot(tmp_path) as robot:
        other = f"{robot.namespace}_other"
        team = {"autostart": True, "robots": f"[{robot.namespace},{other}]"}
        own_tf = {"before": there, "remaps": [f"/tf:={other}/tf"]}  # both robots call their odometry's frame odom
        start(robot, "other", "bpda_mapping.ros.node", other, autostart=True, map_frame="other/map", **own_tf)
        start(robot, "other_merging", "bpda_mapping.ros.merging", other, before=there, **team)
        start(robot, "merging", "bpda_mapping.ros.merging", robot.namespace, **team)
        robot.bring_up(backend=False)
        robot.connect()
        robot.until(lambda: robot.log.count("merging]: active") == 2)
        heard = robot.listen(TFMessage, "tf", keep=100)

        def cut(meanwhile):
            subprocess.run(["ip", "link", "set", "here", "down"], check=True)
            meanwhile()
            time.sleep(outage)
            heard.clear()
            subprocess.run(["ip", "link", "set", "here", "up"], check=True)

        def map_apart():
            start(robot, "player", "bpda_bringup.ros.player", other, folder, **own_tf)
            robot.play(first.recording().frames)
            assert robot.processes["player"].wait(120) == 0
            del robot.processes["player"]
            assert "is now placed" not in robot.log

        for meanwhile in (map_apart, lambda: None):
            cut(meanwhile)
            began = time.monotonic()
            robot.until(lambda: latest(heard, "other/map") is not None and latest(heard, "map") is not None, "tf", 60)
            places = second.path[:, :3, 3]
            gap = np.linalg.norm(transform(latest(heard, "other/map") @ elsewhere, places) - places, axis=1).max()
            print(f"{time.monotonic() - began:.1f} s after the link is back, the frames agree within {gap:.2f} m")
            assert gap < 0.5
            assert (latest(heard, "map") == np.eye(4)).all()
        robot.until(lambda: robot.fresh_status("merging")[other] == "placed", "both to know", 60)
        assert "has lost its place" not in robot.log


@pytest.mark.skipif("BPDA_OWN_NETWORK" not in os.environ, reason="needs the private network of test/ros/run")
def test_two_robots_on_two_hosts_reach_a_common_frame_though_their_link_drops(tmp_path):
    """In a process of its own, since DDS keeps the links that a process first saw."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, __file__, "1"], env=environment, check=False).returncode == 0


@pytest.mark.slow
def test_a_base_station_names_what_is_wrong_and_places_every_robot(robot):
    rng, names = np.random.default_rng(0), [f"{robot.namespace}/{name}" for name in "ab"]
    points, pose = sites.forest(rng, 30).points, sites.anywhere(rng)
    start(robot, "merging", "bpda_mapping.ros.merging", robot.namespace, autostart=True, robots=",".join(names))
    outlets = [robot.node.create_publisher(Detection3DArray, f"{name}/objects", LATCHED) for name in names]

    def publish(index, frame, places, ids=None):
        header = to_header(0, frame)
        found = [to_detection(header, Detection(place, "tree")) for place in places]
        for number, detection in enumerate(found):
            detection.id = ids or str(number)
        outlets[index].publish(Detection3DArray(header=header, detections=found))

    publish(0, "map", transform(pose, points))
    publish(1, "map", points, ids="x")
    robot.logged("b/objects: expected a different number as the id")
    publish(1, "map", points)
    robot.logged("give each robot a map_frame of its own")
    heard = robot.listen(TFMessage, "tf", keep=10)
    publish(1, "b/map", points)
    robot.until(lambda: latest(heard, "b/map") is not None, "tf", 60)
    np.testing.assert_allclose(latest(heard, "b/map"), pose, atol=1e-6)
    assert latest(heard, "map") is not None

    world_from_map = sites.anywhere(rng)  # the second robot turns out to have a localiser of its own
    robot.connect(topics=("tf",), listen=False)
    heard.clear()
    robot.publish("tf", TFMessage(transforms=[link("b/world", "b/map", world_from_map, 1)]))
    robot.until(lambda: latest(heard, "b/world") is not None, "tf", 60)
    np.testing.assert_allclose(latest(heard, "b/world") @ world_from_map, pose, atol=1e-6)
    heard.clear()
    robot.until(lambda: len(heard) > 2)
    assert latest(heard, "b/map") is None


if __name__ == "__main__":
    assert "BPDA_OWN_NETWORK" in os.environ, "needs the private network of test/ros/run"
    with tempfile.TemporaryDirectory() as folder:
        meet(Path(folder), float(sys.argv[1]))
