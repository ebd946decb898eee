"""Plays a sequence as a robot would publish it, and no faster than mapping answers."""

import argparse
import os
import signal
import sys
import time
from pathlib import Path
from typing import Any

import rclpy
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray

from bpda.readers.sequence import read_sequence
from bpda.readers.victoria_park import NAME, read_victoria_park
from bpda_core.detection import Frame
from bpda_core.errors import InputError
from bpda_core.geometry import pose_from
from bpda_core.incoming import SECOND
from bpda_core.ros.component import LATCHED, NAMESPACE
from bpda_core.ros.conversions import to_detection, to_header, to_pose, to_transform
from bpda_mapping.live import cdr

ODOM, BASE, SENSOR = "odom", "base_link", "sensor"
AHEAD = 100  # frames that may be unanswered
PATIENCE = 60.0  # seconds without an answer, after which mapping is taken to have dropped those frames


class Answers:
    """Mapping answers each message of detections on `associations`, with its stamp."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._newest = 0
        node.create_subscription(Detection3DArray, "associations", self._note, 10, raw=True)

    def offered(self) -> bool:
        return bool(self._node.get_publishers_info_by_topic("associations"))

    def wait_for(self, stamp: int) -> None:
        deadline = time.monotonic() + PATIENCE
        while self._newest < stamp and time.monotonic() < deadline:
            rclpy.spin_once(self._node, timeout_sec=0.1)
        if self._newest < stamp:
            self._node.get_logger().warning(f"mapping has not answered for {PATIENCE:g} s; playing on")
            self._newest = sys.maxsize

    def _note(self, data: bytes) -> None:
        self._newest = max(self._newest, cdr.read_header(data)[0])


def play(node: Any, frames: list[Frame], rate: float) -> None:
    """Stamps start now, and keep the recording's spacing at any rate. Viewers follow them by /clock."""
    clock = node.create_publisher(Clock, "/clock", 10)
    odometry, tf = node.create_publisher(Odometry, "odom", 1000), node.create_publisher(TFMessage, "/tf", 1000)
    detections = node.create_publisher(Detection3DArray, "detections", 1000)
    mount = pose_from(
        [0, 0, 0], frames[0].odom_from_sensor[:3, :3]
    )  # the base starts level, for viewers that follow it
    mounted = TransformStamped(header=to_header(0, BASE), child_frame_id=SENSOR, transform=to_transform(mount))
    node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=[mounted]))
    answers = Answers(node)
    node.get_logger().info("waiting for mapping")
    while not (odometry.get_subscription_count() and detections.get_subscription_count() and answers.offered()):
        time.sleep(0.1)
    time.sleep(1.0)  # for the other side to find us too
    node.get_logger().info(f"playing {len(frames)} frames, {rate:g} a second")
    epoch = time.time_ns()
    stamps = [epoch + round((frame.time - frames[0].time) * SECOND) for frame in frames]
    due = time.monotonic()
    for index, (frame, stamp) in enumerate(zip(frames, stamps, strict=True)):
        if index >= AHEAD:
            answers.wait_for(stamps[index - AHEAD])
        time.sleep(max(due - time.monotonic(), 0))
        due = max(due + 1 / rate, time.monotonic())
        pose = frame.odom_from_sensor @ mount.T
        moved = Odometry(header=to_header(stamp, ODOM), child_frame_id=BASE)
        moved.pose.pose = to_pose(pose)
        clock.publish(Clock(clock=moved.header.stamp))
        odometry.publish(moved)
        link = TransformStamped(header=moved.header, child_frame_id=BASE, transform=to_transform(pose))
        tf.publish(TFMessage(transforms=[link]))
        header = to_header(stamp, SENSOR)
        detections.publish(
            Detection3DArray(header=header, detections=[to_detection(header, d) for d in frame.detections])
        )
    answers.wait_for(stamps[-1])
    node.get_logger().info("the recording is over; the map stays up")


def main() -> None:
    parser = argparse.ArgumentParser(prog="player", description=__doc__)
    parser.add_argument("input", help=f"a sequence folder, or {NAME}")
    parser.add_argument("--rate", type=float, default=100.0, help="frames a second (default: 100)")
    arguments = parser.parse_args(remove_ros_args(sys.argv)[1:])
    if not arguments.rate > 0:
        parser.error(f"--rate is {arguments.rate}, expected more than 0")
    try:
        recording = read_victoria_park() if arguments.input == NAME else read_sequence(Path(arguments.input))
    except InputError as error:
        parser.error(str(error))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    signal.signal(signal.SIGINT, lambda *_: os._exit(0))  # it holds nothing to save
    play(Node("player", namespace=NAMESPACE), recording.frames, arguments.rate)
    rclpy.shutdown()
