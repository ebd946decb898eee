"""The demo's player."""

import signal
import time

import pytest
from nav_msgs.msg import Odometry

import scenes
from bpda_bringup.ros.player import AHEAD

SCENE = scenes.office(size=5, count=22, laps=2)


@pytest.mark.slow
def test_it_waits_for_a_mapping_node_that_has_fallen_behind(robot, tmp_path):
    robot.bring_up(backend=False)
    robot.start("player", "bpda_bringup", words=[SCENE.write(tmp_path / "in"), "--rate", "1000"])
    played = robot.listen(Odometry, "odom")
    robot.logged("playing")
    robot.processes["mapping"].send_signal(signal.SIGSTOP)
    before = len(played)
    time.sleep(1.5)
    meanwhile = len(played) - before
    robot.processes["mapping"].send_signal(signal.SIGCONT)
    assert robot.processes.pop("player").wait(120) == 0
    assert meanwhile <= 2 * AHEAD < len(SCENE.times) - before
    status = robot.fresh_status()
    assert (status["dropped"], status["detections"]) == (0, len(SCENE.sightings))
