"""Tells when the robot has stood still for so long that more detections of the same things add nothing."""

import numpy as np

from bpda_core.geometry import Array

PERIOD = 128  # frames
STILL = 0.01  # reaches, and radians, within which odometry may jitter


class Rest:
    def __init__(self) -> None:
        self._pose, self.resting = np.eye(4), False

    def follow(self, frame: int, odometry: Array, reach: float) -> bool:
        if self.resting or (frame and frame % PERIOD == 0):
            change = np.abs(odometry - self._pose)
            self.resting = bool(max(change[:3, :3].max(), change[:3, 3].max() / reach) < STILL)
            if not self.resting:
                self._pose = odometry
        return self.resting
