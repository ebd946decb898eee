"""`bpda doctor` as a process, beside a real mapping node and a robot whose faults are then mended."""

import json
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

pytest.importorskip("rclpy")

import rclpy
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray

PATIENCE = 300.0  # mapping may have to compile


class Robot:
    def __init__(self, stack):
        context = rclpy.Context()
        rclpy.init(context=context, args=[])
        stack.callback(context.shutdown)
        self.node, self.lag = rclpy.create_node("robot", context=context), 3600
        stack.callback(self.node.destroy_node)
        self._odometry = self.node.create_publisher(Odometry, "/wheels", qos_profile_sensor_data)
        self._detections = self.node.create_publisher(Detection3DArray, "/boxes", 10)
        self.deaf = self.node.create_subscription(Odometry, "/wheels", lambda _: None, 10)
        done = threading.Event()
        thread = threading.Thread(target=self._run, args=(done,))
        thread.start()
        stack.callback(thread.join)
        stack.callback(done.set)

    def _run(self, done):
        while not done.wait(0.05):
            odometry, detections = Odometry(child_frame_id="/base"), Detection3DArray()
            odometry.header.frame_id, odometry.header.stamp = "world", self.node.get_clock().now().to_msg()
            detections.header.frame_id, detections.header.stamp = "lens", self.node.get_clock().now().to_msg()
            detections.header.stamp.sec -= self.lag
            self._odometry.publish(odometry)
            self._detections.publish(detections)

    def mend(self):
        self.lag = 0
        self.node.destroy_subscription(self.deaf)
        mount = TransformStamped(child_frame_id="lens")
        mount.header.frame_id = "base"
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.node.create_publisher(TFMessage, "/tf_static", latched).publish(TFMessage(transforms=[mount]))


def doctor(*options):
    command = [sys.executable, "-m", "bpda", "doctor", "--json", "--namespace", "sick", *options]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.stdout, done.stderr
    return done.returncode, [(each["level"], each["subject"], each["found"]) for each in json.loads(done.stdout)]


def eventually(expected, *options):
    """A loaded machine may need a second look."""
    deadline = time.monotonic() + PATIENCE
    while True:
        status, findings = doctor(*options)
        if all(any(each[:2] == want[:2] and want[2] in each[2] for each in findings) for want in expected):
            return status, findings
        assert time.monotonic() < deadline, findings


def test_it_finds_a_robots_faults_and_then_follows_mappings_own_topics():
    with ExitStack() as stack:
        robot = Robot(stack)
        faults = [
            ("warning", "nodes", "/sick/mapping is not running"),
            ("fault", "QoS", "/robot cannot hear /robot on /wheels: best effort publisher and reliable subscription"),
            ("fault", "clocks", "s behind odometry"),
            ("fault", "tf", "nothing leads from 'base' to the detections' 'lens'"),
        ]
        assert eventually(faults, "--odom", "/wheels", "--detections", "/boxes", "--seconds", "1")[0] == 1

        robot.mend()
        options = ["-r", "__ns:=/sick", "-r", "odom:=/wheels", "-r", "detections:=/boxes"]
        options += ["-p", "autostart:=true", "-p", "use_sim_time:=true"]
        start = "from bpda_mapping.ros.node import main; main()"
        stack.callback(
            stack.enter_context(subprocess.Popen([sys.executable, "-c", start, "--ros-args", *options])).kill
        )
        deadline = time.monotonic() + PATIENCE
        while not robot.node.count_subscribers("/boxes") and time.monotonic() < deadline:
            time.sleep(0.1)
        well = [
            ("ok", "odometry", "/wheels at "),
            ("ok", "detections", "Hz, in frame 'lens'"),
            ("ok", "QoS", ""),
            ("ok", "tf", "world > base > lens"),
            ("warning", "clocks", "use_sim_time is on in mapping"),
        ]
        _, findings = eventually(well, "--seconds", "2")
        assert [each for each in findings if each[0] == "fault" and each[1] in ("nodes", "clocks", "packages")] == []
