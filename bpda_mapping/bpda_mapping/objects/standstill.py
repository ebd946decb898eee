"""Tells when the robot has stood still for so long that more detections of the same things add nothing."""

from itertools import compress
from typing import Any

import numpy as np

from bpda_core.geometry import Array
from bpda_core.messages import Keyframe
from bpda_mapping.objects.ledger import Ledger

PERIOD = 128  # frames
STILL = 0.01  # reaches, and radians, within which odometry may jitter
ENOUGH = 64  # frames for which a visit's detections are kept while standing


def is_still(pose: Array, before: Array, reach: float) -> bool:
    return all(max(x, y, z, shift / reach) < STILL for x, y, z, shift in np.abs(pose - before).tolist())


class Standstill:
    def __init__(self) -> None:
        self._pose, self.resting = np.eye(4), False

    def follow(self, frame: int, odometry: Array, reach: float) -> bool:
        if self.resting or (frame and frame % PERIOD == 0):
            self.resting = is_still(odometry, self._pose, reach)
            if not self.resting:
                self._pose = odometry
        return self.resting


def thinned(
    keyframe: Keyframe, labels: list[dict[str, float]], visits: Array, ledger: Ledger
) -> tuple[Keyframe, list[dict[str, float]]]:
    """Leave out what has been seen from here all along, and share with the last keyframe what has not changed.

    `visits` has the detection with which the visit of each began.
    """
    keep, last = visits >= ledger.detections_before(len(ledger.keyframes) - ENOUGH), ledger.keyframes[-1]
    fields: dict[str, Any] = {name: getattr(keyframe, name)[keep] for name in ("rows", "tracks", "weights")}
    if not (keep.any() or len(last.rows) or any(keyframe.revision)):
        fields = {name: getattr(last, name) for name in (*fields, "estimate", "calibration")}
    if np.array_equal(keyframe.odometry, last.odometry):
        fields["odometry"] = last.odometry
    return keyframe._replace(**fields), list(compress(labels, keep))
