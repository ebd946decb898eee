"""The published pose is a decision. The hypotheses may change their minds freely, but a robot steers by this."""

import math

import numpy as np

from bpda_core.geometry import Array, inverse
from bpda_mapping.filter.estimator import Estimator

METRES, RADIANS = 0.7, 0.12  # a correction from which a robot would swerve
SIGHTINGS, OBJECTS = 6, 2  # that must bear such a one out
LEAD = 3.0  # and the lead that it needs over any hypothesis that has the sensor elsewhere
LONGEST = 30  # sightings after which it is followed all the same


class Steering:
    """Follows the estimate, but leaves out a large correction until it is unlikely to be given up."""

    def __init__(self) -> None:
        self._withheld: Array | None = None  # what takes the estimate to the published pose
        self._estimate_from_odometry: Array | None = None  # at the previous frame
        self._since = 0  # sightings at the latest large correction

    def published(self, estimate: Array) -> Array:
        return estimate if self._withheld is None else self._withheld @ estimate

    def restart(self) -> None:
        """Follow the estimate at once."""
        self._withheld = self._estimate_from_odometry = None

    def follow(self, estimate: Array, odometry: Array, estimator: Estimator) -> None:
        before = self._estimate_from_odometry
        self._estimate_from_odometry = estimate @ inverse(odometry)
        if before is not None and _is_large(before @ odometry, estimate):
            self._withheld = self.published(before @ odometry) @ inverse(estimate)
            self._since = estimator.count
        if self._withheld is None:
            return
        if not _is_large(self.published(estimate), estimate) or self._is_borne_out(estimator):
            self._withheld = None

    def _is_borne_out(self, estimator: Estimator) -> bool:
        labels = estimator.chosen["label"][self._since :].tolist()
        if len(labels) < SIGHTINGS or len(set(labels)) < OBJECTS:
            return len(labels) >= LONGEST
        (score, best), *rivals = estimator.poses()
        return len(labels) >= LONGEST or all(score - theirs >= LEAD for theirs, pose in rivals if _is_large(best, pose))


def _is_large(one: Array, other: Array) -> bool:
    cosine = (np.vdot(one[:3, :3], other[:3, :3]) - 1) / 2
    return bool(cosine < math.cos(RADIANS) or math.dist(one[:3, 3].tolist(), other[:3, 3].tolist()) > METRES)
