"""The tf frames of a stereo pair, from which Isaac ROS's Visual SLAM takes the baseline."""

import asyncio
from contextlib import ExitStack
from functools import partial

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo

POLL = 0.05  # seconds


async def hear_frames(topics: list[str], namespace: str) -> list[str]:
    """The `frame_id` on each of these CameraInfo topics. Launch goes on meanwhile, and may be starting the camera."""
    heard: dict[int, CameraInfo] = {}
    with ExitStack() as undo:
        context = rclpy.Context()
        rclpy.init(args=[], context=context)
        undo.callback(context.shutdown)
        node = rclpy.create_node("stereo_frames", namespace=namespace, context=context)
        undo.callback(node.destroy_node)
        executor = SingleThreadedExecutor(context=context)
        undo.callback(executor.shutdown)
        executor.add_node(node)
        for index, topic in enumerate(topics):
            node.create_subscription(CameraInfo, topic, partial(heard.__setitem__, index), qos_profile_sensor_data)
        while len(heard) < len(topics):
            executor.spin_once(timeout_sec=0)
            await asyncio.sleep(POLL)
    return [heard[index].header.frame_id for index in range(len(topics))]


def mended(left: str, right: str) -> list[str]:
    """A RealSense gives both calibrations the left frame, though tf has both. Empty if there is nothing to mend."""
    camera, found, rest = left.rpartition("infra1")
    return [left, f"{camera}infra2{rest}"] if found and left == right else []
