"""The back end stays inside the user's network confinement, and mapping says when it has no back end."""

import os
import re

import pytest
from bpda_interfaces.srv import GetKeyframes

from robot import until


@pytest.mark.skipif("BPDA_OWN_NETWORK" not in os.environ, reason="needs the private network of test/ros/run")
def test_a_back_end_that_is_confined_to_localhost_sends_nothing_out(robot):
    """It runs in a network of its own, with one cable that leads nowhere, and counts what it sends there."""
    script = """
        ip link add out type veth peer name end
        for link in out end; do echo 1 > /proc/sys/net/ipv6/conf/$link/disable_ipv6 || true; done
        ip address add 10.78.0.1/24 dev out
        for link in lo end out; do ip link set $link up; done
        ip route add default dev out
        "$@" &
        trap 'kill -INT $!; wait $!; grep -w out /proc/net/dev; exit' INT
        wait
    """
    before = ["unshare", "--net", "env", "ROS_LOCALHOST_ONLY=1", "sh", "-ec", script, "sh"]
    robot.start("backend", before=before, autostart=True)
    robot.logged("mapping does not answer")
    robot.stop("backend")
    (counters,) = re.findall(r" out:([ \d]+)$", robot.log, re.MULTILINE)  # an RMW may leave a line unfinished
    assert int(counters.split()[9]) == 0  # packets sent


@pytest.mark.slow
def test_mapping_says_so_when_its_answers_do_not_reach_the_back_end(robot):
    robot.start("mapping", autostart=True)

    def warned():
        robot.call(GetKeyframes, "get_keyframes")  # as a back end asks that has never had an answer
        return "the back end does not answer" in robot.fresh_status()["message"]

    assert until(warned, lambda: robot.log)
