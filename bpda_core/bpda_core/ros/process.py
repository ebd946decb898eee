"""Running a node: on a thread, and as a process of its own."""

from __future__ import annotations

import gc
import os
import signal
import sys
from contextlib import suppress
from threading import Thread
from typing import Any, Callable

import rclpy
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

PATIENCE = 4.0  # seconds to finish after a signal; launch allows five
TICK, FREEZE, THAW = 0.5, 10, 3_600  # seconds, and ticks
MANY = 10_000  # new objects, which take a few milliseconds to walk


class Running:
    """A node with a thread and an executor of its own."""

    def __init__(self, node: Any) -> None:
        self.node, self._executor, self._stopping = node, SingleThreadedExecutor(), False
        self._executor.add_node(node)
        self.thread = Thread(target=self._spin, name=node.get_name(), daemon=True)
        self.thread.start()

    def stop(self) -> None:
        """The node is destroyed once its present callback returns."""
        self._stopping = True
        self._executor.create_task(lambda: None)

    def _spin(self) -> None:
        while not self._stopping:
            with suppress(InvalidHandle):  # Humble's executor may still hold what a callback has just destroyed
                self._executor.spin_once()
        self._executor.remove_node(self.node)
        self.node.destroy_node()


class _Collector:
    """Collects garbage at times of our own, since a collection holds up a frame while it walks what is alive.

    So it waits while a large answer is being made, and what has lasted, such as numba and the run, is set aside.
    Only cycles among those objects then need a thaw to be freed.
    """

    def __init__(self) -> None:
        gc.disable()
        self._ticks, self._waited = 0, FREEZE

    def tick(self) -> None:
        if gc.get_count()[0] > MANY and self._waited < FREEZE:
            self._waited += 1
            return
        if self._ticks % THAW == 0:
            gc.unfreeze()
        if self._ticks % FREEZE == 0:
            gc.collect()
            gc.freeze()
        else:
            gc.collect(0)
        self._ticks, self._waited = self._ticks + 1, 0


def run(make: Callable[[], Any]) -> None:
    """rclpy's own handlers would end the context in the middle of a callback. Here the node ends first."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda caught, _: signals.append(caught))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    running = Running(make())
    sys.setswitchinterval(0.0002)  # a thread that builds a large message gives way soon
    collector = _Collector()
    while not signals and running.thread.is_alive():
        collector.tick()
        running.thread.join(TICK)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # under launch, Ctrl-C comes twice
    running.stop()
    running.thread.join(PATIENCE)
    if running.thread.is_alive():  # still compiling or solving, which nothing can interrupt
        os._exit(0)
    rclpy.shutdown()
    if not signals:
        raise SystemExit(1)
