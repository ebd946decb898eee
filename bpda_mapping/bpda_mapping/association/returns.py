"""Judges by the returns to old objects whether the objects know the way better than odometry does."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, inverse, pose_from, rotation_matrix, transform
from bpda_core.settings import MOUNT
from bpda_mapping.belief.gaussian import CALIBRATION, HEAD
from bpda_mapping.filter.estimator import Estimator
from bpda_mapping.filter.log import Log
from bpda_mapping.hindsight.fitting import variances
from bpda_mapping.objects.ledger import Ledger

EXACT = 5.0  # prior log odds that odometry is as good as exact; evidence for that counts up to as much again
ONE_RETURN = 2.0  # the most that one can change them, since it could be chance
EXPECTED = 0.15  # reaches within which an old object must have been foreseen; one farther off may be chance
DEGREES = 4.0  # of Student's t, for how far a centre moves from visit to visit
LATEST = 40  # returns that are weighed, after the past has been explained again
FEWEST, MISFIT = 3, 3.0  # returns that a mend is fitted to, and the standard deviations by which they must be off
SWING = 0.05  # rad: the prior on its turn, which objects that stand close together do not show

Poses = Callable[[list[int]], Array]  # of some keyframes


class Return(NamedTuple):
    """An object that was met again: the sightings of its first visit, and then the one that met it."""

    frames: list[int]
    positions: Array  # in the sensor frame
    journey: float
    variance: float  # between two sightings of it, per axis


class Returns:
    """Each return is foreseen twice, by the filter and by odometry alone. The better guess gains its log odds."""

    def __init__(self) -> None:
        self._counted = 0  # sightings
        self._returns = 0
        self._lead = 0.0
        self._latest: deque[Return] = deque(maxlen=LATEST)  # that the filter foresaw
        self._misses: list[float] = []  # of the filter's guesses, squared. A stated covariance may be far too wide.
        self._news = False  # whether there is one that no mend has looked at

    @property
    def enough(self) -> bool:
        """Whether odometry has been shown to drift."""
        return self._lead >= EXACT

    def favour_odometry(self, objects: int) -> bool:
        """Whether most of so many objects were seen in one pass only."""
        return self._returns < objects / 2

    def mend(self, poses: Poses, ledger: Ledger, up: Array, planar: bool, since: float) -> Array | None:
        """What brings odometry's present poses to where the objects met `since` a journey were published, if new
        returns show that to be needed. `poses` gives the published ones.
        """
        recent = [met for met in self._latest if met.journey > since] if self._news else []
        self._news = False
        if len(recent) < FEWEST:
            return None
        frames, seen = [met.frames[-1] for met in recent], np.array([met.positions[-1] for met in recent])
        aims = np.array([transform(poses(met.frames[:-1]), met.positions[:-1]).mean(0) for met in recent])
        variance = float(np.mean([met.variance for met in recent]))
        here = poses([len(ledger.keyframes) - 1])[0] @ inverse(ledger.reckoned([len(ledger.keyframes) - 1])[0])
        places = transform(here @ ledger.reckoned(frames), seen)
        if planar:
            aims += np.outer((places - aims) @ up, up)
        if math.dist(aims.mean(0), places.mean(0)) < MISFIT * math.sqrt(variance / len(recent)):
            return None
        arms = places - places.mean(0)
        angle = np.cross(arms, aims - aims.mean(0)).sum(0) @ up / ((arms**2).sum() + variance / SWING**2)
        turn = rotation_matrix(angle * up)
        return pose_from(aims.mean(0) - turn @ places.mean(0), turn) @ here

    def count(self, estimator: Estimator, end: int, owners: Array, table: Array, log: Log, ledger: Ledger) -> None:
        """Take the new sightings up to `end`, as far as the ledger has their frames."""
        first = self._counted
        self._counted = max(end, first)
        returns = (first + estimator.chosen["shift"][first:end].nonzero()[0]).tolist()
        self._returns += max(len(returns) - LATEST, 0)
        for index in returns[-LATEST:]:
            if log.steps["frame"][log.sightings["step"][index]] >= len(ledger.keyframes):
                self._counted = index
                return
            self._returns += 1
            earlier = np.flatnonzero(owners[:index] == owners[index])
            if len(earlier) and table["odds"][owners[index]] > 0:
                self._weigh(estimator, index, earlier, log, ledger)

    def _weigh(self, estimator: Estimator, index: int, earlier: Array, log: Log, ledger: Ledger) -> None:
        reach = estimator.model.fov.reach
        journeys = log.steps["journey"][log.sightings["step"][earlier]]
        left = journeys[np.diff(journeys, append=np.inf) > reach][0]  # where the first visit ended
        sightings = log.sightings[[*earlier[(left - reach < journeys) & (journeys <= left)][-LATEST:], index]]
        steps = log.steps[sightings["step"]]
        positions, mount = sightings["position"], estimator.best.mean[CALIBRATION + MOUNT : HEAD]
        if mount.any():
            positions = np.where(steps["source"][:, None] == 0, positions @ rotation_matrix(mount).T, positions)
        if estimator.chosen["shift"][index] >= EXPECTED * reach:
            return
        variance = 2 * variances(sightings[-1:], estimator.model)[0] / 3
        self._latest.append(Return(steps["frame"].tolist(), positions, steps["journey"][-1], variance))
        self._news = True
        if not self.enough:
            theirs = _gap(ledger.reckoned(steps["frame"].tolist()), positions)
            ours = float(estimator.chosen["shift"][index])
            if sightings["covariance"][-1].any():  # the filter then weighs the views, which is no merit of its poses
                ours = _gap(_foreseen(estimator, sightings["step"], log), positions)
            self._misses.append(ours**2)
            spread = DEGREES * min(variance, float(np.mean([3 * variance, *self._misses])) / 3)
            gain = (DEGREES + 3) / 2 * math.log((spread + theirs**2) / (spread + ours**2))
            gain = ONE_RETURN if estimator.model.prior.exact else gain  # such a filter only repeats odometry
            self._lead = max(self._lead + float(np.clip(gain, -ONE_RETURN, ONE_RETURN)), -EXACT)


def _foreseen(estimator: Estimator, steps: Array, log: Log) -> Array:
    """The filter's poses at some steps, in its own origin. The last is as it was before that step's sightings."""
    known = estimator.history.poses[[*steps[:-1], steps[-1] - 1]]
    poses = pose_from(known[:, :, 3], known[:, :, :3])
    step = log.steps[steps[-1]]
    poses[-1] = poses[-1] @ pose_from(step["shift"], rotation_matrix(step["turn"]))
    return poses


def _gap(poses: Array, positions: Array) -> float:
    """Between an object's last sighting and the middle of the others."""
    places = transform(poses, positions)
    return math.dist(places[:-1].mean(0), places[-1])
