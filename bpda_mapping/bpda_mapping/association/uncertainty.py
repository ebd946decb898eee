"""How far the published pose may be off.

The error against the first pose only grows, and says little to a robot that steers among the things near it. So this is
the error that the pose has gathered in the last half minute, against the map as it was seen then.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, inverse, skew
from bpda_mapping.belief.gaussian import CALIBRATION, HEAD, PLACE, objects_of
from bpda_mapping.filter.estimator import Estimator
from bpda_mapping.numerics.algebra import logarithm
from bpda_mapping.numerics.symmetric import gathered

WINDOW, PERIOD = 30.0, 2.0  # seconds; and between the marks that are kept of them
LANDMARKS = 6  # the latest, which stand for the map
TAILS = 1.8  # times the filter's standard deviation: its errors have heavy tails, and it does not know its mistakes
LEAST = np.repeat([0.005, 0.001], 3)  # metres and radians


class _Mark(NamedTuple):
    time: float
    estimate: Array  # the filter's pose
    published: Array
    whole: Array  # the covariance of the filter's pose, as it keeps that
    local: Array  # the same given the latest landmarks


class Uncertainty:
    def __init__(self) -> None:
        self._marks: deque[_Mark] = deque()
        self._latest: tuple[tuple[int, int], Array, Array] | None = None  # which step of which pass; whole; local

    def forget(self) -> None:
        """The frame has changed."""
        self._marks.clear()

    def is_due(self, time: float) -> bool:
        return not self._marks or time >= self._marks[-1].time + PERIOD

    def mark(self, time: float, estimate: Array, published: Array, estimator: Estimator) -> None:
        self._marks.append(_Mark(time, estimate.copy(), published, *self._covariances(estimator)))
        while len(self._marks) > 1 and self._marks[1].time <= time - WINDOW:
            self._marks.popleft()

    def covariance(self, estimate: Array, published: Array, estimator: Estimator) -> Array:
        """6x6 in the map's axes, with the position first. `estimate` is the filter's pose."""
        whole, local = self._covariances(estimator)
        then = self._marks[0] if self._marks else _Mark(0.0, estimate, published, whole, local)
        turn = published[:3, :3] @ estimate[:3, :3].T
        slopes = np.zeros((6, 6))
        slopes[:3, :3] = -turn @ skew(estimate[:3, 3] - estimator.origin)
        slopes[:3, 3:] = slopes[3:, :3] = turn
        # A closure takes as much from the covariance as it may move the pose.
        variances, axes = np.linalg.eigh(slopes @ (whole - then.whole) @ slopes.T)
        gathered_since = axes * np.abs(variances) @ axes.T + slopes @ (local + then.local) @ slopes.T
        followed = then.published @ inverse(then.estimate) @ estimate
        withheld = np.append(followed[:3, 3] - published[:3, 3], logarithm(followed[:3, :3] @ published[:3, :3].T))
        return TAILS**2 * gathered_since + np.outer(withheld, withheld) + np.diag(LEAST**2)

    def _covariances(self, estimator: Estimator) -> tuple[Array, Array]:
        key = id(estimator), estimator.steps
        if self._latest is None or self._latest[0] != key:
            objects = objects_of(estimator.best)
            steers = np.flatnonzero((objects["rides"] == 0) & (objects["evidence"] > 0) & (objects["moving"] == 0))
            slots = objects["slots"][steers[np.argsort(objects["last"][steers])[-LANDMARKS:]], PLACE]
            rows = np.append(np.arange(CALIBRATION), HEAD + 3 * slots[:, None] + np.arange(3))
            joint = gathered(estimator.best.covariance, rows[:, None], rows) + 1e-12 * np.eye(len(rows))
            whole, shared, theirs = joint[:6, :6], joint[:6, 6:], joint[6:, 6:]
            self._latest = key, whole, whole - shared @ np.linalg.solve(theirs, shared.T)
        return self._latest[1:]
