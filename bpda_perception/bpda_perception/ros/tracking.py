"""Whether Isaac ROS's visual odometry knows where it is. It sends no odometry while it does not."""

from __future__ import annotations

from collections import deque
from typing import Any

from bpda_core.incoming import nanoseconds

FAILED = 2  # VisualSlamStatus.vo_state
KEPT = 1000  # reports


class Tracking:
    def __init__(self) -> None:
        self._reports: deque[tuple[int, bool]] = deque(maxlen=KEPT)

    def listen(self, node: Any, topic: str) -> None:
        try:
            from isaac_ros_visual_slam_interfaces.msg import VisualSlamStatus
        except ImportError:
            node.health.warn(f"{topic} is not watched: isaac_ros_visual_slam_interfaces is not installed")
            return

        def arrived() -> None:
            while len(inlet):
                if status := inlet.pop():
                    self.hear(status)

        inlet = node.inlet(VisualSlamStatus, topic, arrived, 100)

    def hear(self, status: Any) -> None:
        self._reports.append((nanoseconds(status.header.stamp), status.vo_state == FAILED))

    def lost(self, stamp: int) -> bool:
        """By the last report at or before `stamp`."""
        return next((lost for time, lost in reversed(self._reports) if time <= stamp), False)
