"""A node as a process of its own."""

from __future__ import annotations

import gc
from typing import Any, Callable

import rclpy
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor


def spin(node: Any, executor: Any) -> None:
    """Run until the executor or ROS is shut down."""
    executor.add_node(node)
    try:
        executor.spin()
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except RuntimeError:  # a signal ends the context under whatever call is running
        if node.context.ok():
            raise


def run(make: Callable[[], Any]) -> None:
    rclpy.init()
    node = make()
    gc.freeze()  # or a collection would stop a frame to walk all that is imported
    try:
        spin(node, SingleThreadedExecutor())
    finally:
        node.destroy_node()
        rclpy.try_shutdown()
