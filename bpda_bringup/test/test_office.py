"""The nodes give the map that `bpda run` gives."""

import csv
import json
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
from bpda_interfaces.srv import SaveMap

import benchmark
import scenes
from bpda import Settings, Slam, load_objects, load_settings
from bpda.readers.sequence import read_sequence
from robot import Robot, assert_same_map, until

OFFICE = benchmark.SHARED / "sequences/office"


@pytest.fixture(scope="module")
def offline(tmp_path_factory):
    """A sequence, and the result folder of `bpda run` on it. Without the reference data, a simulated office."""
    folder = tmp_path_factory.mktemp("offline")
    sequence = OFFICE if OFFICE.is_dir() else scenes.office().write(folder / "in")
    benchmark.bpda(sequence, folder / "out", "--preset", "indoor")
    return sequence, folder / "out"


def scored(robot, sequence, folder):
    """The reference scorer's verdict on the queried objects and the saved path."""
    saved = robot.call(SaveMap, "save_map", path=str(folder / "map.db"))
    assert saved.success, saved.message
    with closing(sqlite3.connect(saved.path)) as database:
        path = database.execute("SELECT time, x, y, z, qx, qy, qz, qw FROM keyframes GROUP BY time").fetchall()
        joined = "detections d JOIN tracks t ON t.id = track LEFT JOIN objects o ON o.id = object"
        owners = database.execute(f"SELECT d.id, o.id FROM {joined} ORDER BY d.id").fetchall()
    np.savetxt(folder / "trajectory.tum", path, fmt="%.6f")
    objects = [(o.id, o.label, *o.position) for o in robot.objects()]
    tables = {"objects": [("id", "class", *"xyz"), *objects], "associations": [("detection", "object"), *owners]}
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    return benchmark.tool("score.py", sequence, folder)


@pytest.mark.parametrize("composed", [pytest.param(False, marks=pytest.mark.slow), True])
def test_a_config_from_bpda_run_gives_its_map(robot, offline, composed, tmp_path):
    sequence, result = offline
    robot.bring_up(composed, config=str(result / "config.yaml"))
    robot.connect()
    frames, slam = read_sequence(sequence).frames, Slam(load_settings(result / "config.yaml"))
    robot.play(frames)
    for frame in frames:
        slam.update(*frame[:3])
    slam._pipeline.solve(whole=True)
    assert robot.smoothed()["dropped"] == 0
    assert_same_map(robot.objects(), slam.objects, 0.03)
    assert_same_map(robot.objects(), load_objects(result), 0.25)
    if sequence == OFFICE:
        figures = scored(robot, sequence, tmp_path)
        print(json.dumps(figures))
        assert figures["ate"] <= 0.13
        assert figures["f1"] >= 0.97


@pytest.mark.skipif(not OFFICE.is_dir(), reason="needs ../shared, whose data may not be redistributed")
def test_the_preset_alone_meets_the_floors_though_the_back_end_is_killed(robot, tmp_path):
    frames = read_sequence(OFFICE).frames
    robot.bring_up()
    robot.connect()
    robot.play(frames[:500])
    robot.stop("backend", signal.SIGKILL)
    robot.play(frames[500:900])
    robot.start("backend", autostart=True)
    robot.play(frames[900:])
    keyframes = robot.smoothed()["keyframes"]
    assert robot.fresh_status("backend")["keyframes"] == keyframes >= len(frames)
    figures = scored(robot, OFFICE, tmp_path)
    print(json.dumps(figures))
    assert figures["ate"] <= 0.13
    assert figures["f1"] >= 0.97


@contextmanager
def second_host():
    """A network namespace joined to ours by a cable. Yields the words that run a command there."""
    with subprocess.Popen(["unshare", "--net", "sleep", "infinity"]) as host:
        there = ["nsenter", "--target", str(host.pid), "--net"]
        try:
            until(lambda: os.readlink(f"/proc/{host.pid}/ns/net") != os.readlink("/proc/self/ns/net"))  # noqa: PTH115
            subprocess.run(f"ip link add here type veth peer name there netns {host.pid}".split(), check=True)
            for before, end, address in (([], "here", "10.77.0.1/24"), (there, "there", "10.77.0.2/24")):
                for command in (f"address add {address} dev {end}", f"link set {end} up", "link set lo up"):
                    subprocess.run([*before, "ip", *command.split()], check=True)
            time.sleep(1.5)  # DDS uses only links that are up when it starts
            yield [*there, "unshare", "--mount", "sh", "-c", 'mount -t tmpfs shm /dev/shm && exec "$@"', "sh"]
        finally:
            subprocess.run(["ip", "link", "delete", "here"], check=False)
            host.kill()


def map_on_two_hosts(folder):
    scene = scenes.office(size=6, count=25)
    expected = scene.as_on_the_nodes(Settings())
    with second_host() as there, Robot(folder) as robot:
        robot.start("backend", before=there, autostart=True)
        robot.bring_up(backend=False)
        robot.connect()
        robot.play(scene.recording().frames)
        robot.smoothed()
        assert_same_map(robot.objects(), expected.objects, 0.03)


@pytest.mark.skipif("BPDA_OWN_NETWORK" not in os.environ, reason="needs the private network of test/ros/run")
@pytest.mark.slow
def test_the_back_end_runs_on_another_host(tmp_path):
    """In a process of its own, since Cyclone DDS keeps the link that a process first saw."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    assert subprocess.run([sys.executable, __file__, tmp_path], env=environment, check=False).returncode == 0


if __name__ == "__main__":
    assert "BPDA_OWN_NETWORK" in os.environ, "needs the private network of test/ros/run"
    map_on_two_hosts(sys.argv[1])
