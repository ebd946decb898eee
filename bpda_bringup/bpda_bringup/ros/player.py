"""Plays a sequence as a robot would publish it, once mapping listens."""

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

ODOM, BASE, SENSOR = "odom", "base_link", "sensor"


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
    node.get_logger().info("waiting for mapping")
    while not (odometry.get_subscription_count() and detections.get_subscription_count()):
        time.sleep(0.1)
    time.sleep(1.0)  # for the other side to find us too
    node.get_logger().info(f"playing {len(frames)} frames, {rate:g} a second")
    began, epoch = time.monotonic(), time.time_ns()
    for index, frame in enumerate(frames):
        time.sleep(max(began + index / rate - time.monotonic(), 0))
        stamp = epoch + round((frame.time - frames[0].time) * SECOND)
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
    time.sleep(2.0)  # for what is still to be resent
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
