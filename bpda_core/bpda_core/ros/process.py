"""A node as a process of its own."""

from __future__ import annotations

import gc
import signal
import sys
from threading import Event
from typing import Any, Callable

import rclpy
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor


def spin(node: Any, executor: Any, stop: Event) -> None:
    """Run until `stop` is set or ROS is shut down."""
    executor.add_node(node)
    try:
        while node.context.ok() and not stop.is_set():
            executor.spin_once()
    except (KeyboardInterrupt, ExternalShutdownException):
        pass
    except RuntimeError:  # a signal ends the context under whatever call is running
        if node.context.ok():
            raise


def run(make: Callable[[], Any]) -> None:
    rclpy.init()
    node = make()
    gc.freeze()  # or a collection would stop a frame to walk all that is imported
    sys.setswitchinterval(0.001)  # a thread that builds a large message gives way soon
    try:
        spin(node, SingleThreadedExecutor(), Event())
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # under launch, Ctrl-C comes twice
        node.destroy_node()
        rclpy.try_shutdown()
