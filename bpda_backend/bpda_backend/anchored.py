"""The paper's decoupled graph: odometry and anchors fix the path, and detections move only the objects."""

from collections import defaultdict
from typing import Any

import gtsam
import numpy as np
from gtsam.symbol_shorthand import L, X

from bpda_backend.incremental import Incremental
from bpda_backend.journal import Journal
from bpda_core.detection import COVARIANCE, SCORE
from bpda_core.geometry import Array, transform
from bpda_core.messages import Corrections, Merge
from bpda_core.odometry import calibrated_steps, step_covariances
from bpda_core.settings import Settings

MOVED = 0.25  # of σ_g: a pose that moves a detection this far has its factors issued again
RELINEARISATIONS = 4  # after a closure or its retraction
Sighting = tuple[int, int]  # keyframe, detection


def landmark_factor(key: int, pose: Array, row: Array, sigma: float) -> Any:
    """A detection's factor with its pose Jacobian set to zero, which is a prior at the back-projected point."""
    rotation = pose[:3, :3]
    noise = rotation @ row[COVARIANCE:].reshape(3, 3) @ rotation.T + sigma**2 * np.eye(3)
    return gtsam.PriorFactorPoint3(key, transform(pose, row[:SCORE]), gtsam.noiseModel.Gaussian.Covariance(noise))


class AnchoredGraph:
    def __init__(self, settings: Settings, journal: Journal) -> None:
        self._settings, self._journal, self._solver = settings, journal, Incremental()
        self._poses: list[Array] = []  # at which each keyframe's factors were issued
        self._closures: dict[int, Merge] = {}
        self._revisions = 0
        self._components: dict[Sighting, list[tuple[int, float]]] = {}  # (track, log prior)
        self._chosen: dict[Sighting, tuple[int, int]] = {}  # the dominant (track, object)
        self._issued: dict[int, set[Sighting]] = defaultdict(set)  # by object
        self._rivalled: dict[int, set[Sighting]] = defaultdict(set)  # by object: mixtures in which it is a candidate
        self._positions: dict[int, Array] = {}
        self._decided_at: dict[int, Array] = {}  # where an object stood when its mixtures were last decided
        self._touched: set[int] = set()

    def solve(self, whole: bool) -> Corrections:
        """Take in what is new. Unless `whole` or the path has moved, return only what changed."""
        for index in range(len(self._poses), len(self._journal.keyframes)):
            self._extend(index)
        bent = self._revisions != self._journal.revisions and self._revise()
        self._solver.update(RELINEARISATIONS * bent)
        first = 0 if whole or bent else len(self._poses) - 1
        poses = np.array(
            [self._solver.isam.calculateEstimatePose3(X(i)).matrix() for i in range(first, len(self._poses))]
        )
        if whole or bent:
            self._follow(poses)
        changed = self._read()
        for index in changed:
            if np.linalg.norm(self._positions[index] - self._decided_at.get(index, np.inf)) > MOVED * self._sigma:
                self._decided_at[index] = self._positions[index]
                for sighting in sorted(self._rivalled[index]):
                    self._issue(sighting, again=False)
        ids = sorted({*changed, *self._read(), *(self._positions if whole else ())} & self._positions.keys())
        positions = np.array([self._positions[index] for index in ids]).reshape(-1, 3)
        return Corrections(np.arange(first, len(self._poses)), poses, np.array(ids, int), positions, self._revisions)

    @property
    def _sigma(self) -> float:
        return self._settings.paper.sigma

    def _extend(self, index: int) -> None:
        keyframe, solver = self._journal.keyframes[index], self._solver
        pose = gtsam.Pose3(keyframe.estimate)
        solver.guess(X(index), pose)
        anchor = gtsam.noiseModel.Isotropic.Sigma(6, self._settings.paper.anchor)
        solver.put(("anchor", index), gtsam.PriorFactorPose3(X(index), pose, anchor))
        if index:
            before, up = self._journal.keyframes[index - 1], keyframe.sensor.up
            step = calibrated_steps(np.array([before.odometry, keyframe.odometry]), keyframe.calibration, up)
            covariance = step_covariances(step, np.array([keyframe.time - before.time]), self._settings.noise, up)[0]
            noise = gtsam.noiseModel.Gaussian.Covariance(covariance + 1e-12 * np.eye(6))
            solver.put(("step", index), gtsam.BetweenFactorPose3(X(index - 1), X(index), gtsam.Pose3(step[0]), noise))
        self._poses.append(keyframe.estimate)
        fresh = defaultdict(list)
        for detection, track, log_prior in keyframe.components.tolist():
            fresh[index, int(detection)].append((int(track), log_prior))
        self._components.update(fresh)
        for sighting in fresh:
            self._issue(sighting, again=True)

    def _issue(self, sighting: Sighting, again: bool) -> None:
        """Give a detection the factor of its mixture's dominant component. `again` does so even if that is the same."""
        pose, row = self._poses[sighting[0]], self._journal.keyframes[sighting[0]].rows[sighting[1]]
        place, owners, components = transform(pose, row[:SCORE]), self._journal.owners, self._components[sighting]

        def log_density(component: tuple[int, float]) -> float:
            error = self._positions.get(owners[component[0]], place) - place
            return component[1] - error @ error / (2 * self._sigma**2)

        track = max(components, key=log_density)[0]
        owner, before = owners[track], self._chosen.get(sighting)
        if len(components) > 1:
            for rival, _ in components:
                self._rivalled[owners[rival]].add(sighting)
        if before and before[1] == owner and not again:
            return
        if before:
            self._issued[before[1]].discard(sighting)
            self._touched.add(before[1])
        self._chosen[sighting] = track, owner
        self._issued[owner].add(sighting)
        self._touched.add(owner)
        self._solver.guess(L(owner), place)
        self._solver.put(sighting, landmark_factor(L(owner), pose, row, self._sigma))

    def _revise(self) -> bool:
        """Follow merges and retractions. Returns whether a closure factor came or went."""
        journal, solver, self._revisions = self._journal, self._solver, self._journal.revisions
        for sighting in [s for s, (track, owner) in self._chosen.items() if journal.owners[track] != owner]:
            self._issue(sighting, again=False)
        standing = {i: merge for i, merge in journal.merges.items() if merge.constraint}
        changed = sorted(standing.keys() ^ self._closures.keys())
        for merge_id in changed:
            merge = standing.get(merge_id) or self._closures[merge_id]
            assert merge.constraint
            earlier, relative, residual = merge.constraint
            for index in range(earlier + 1, len(self._poses)):  # tight anchors would hold the path where it is
                solver.drop(("anchor", index))
            if merge_id in standing:
                sigma = max(residual, self._sigma / 2)
                arm = journal.keyframes[merge.keyframe].sensor.reach / 2
                noise = gtsam.noiseModel.Diagonal.Sigmas(np.repeat([sigma / arm, sigma], 3))
                factor = gtsam.BetweenFactorPose3(X(earlier), X(merge.keyframe), gtsam.Pose3(relative), noise)
                solver.put(("closure", merge_id), factor)
            else:
                solver.drop(("closure", merge_id))
        self._closures = standing
        return bool(changed)

    def _follow(self, poses: Array) -> None:
        """Issue again the factors of the poses that have moved."""
        change = np.linalg.norm(poses - np.array(self._poses), axis=1)
        reach = self._journal.keyframes[-1].sensor.reach
        for index in np.flatnonzero(change[:, 3] + reach * change[:, :3].max(1) > MOVED * self._sigma).tolist():
            self._poses[index] = poses[index]
            self._solver.guess(X(index), gtsam.Pose3(poses[index]))
            for detection in range(len(self._journal.keyframes[index].rows)):
                if (index, detection) in self._components:
                    self._issue((index, detection), again=True)

    def _read(self) -> list[int]:
        """Solve for the objects whose factors changed, and name those that remain."""
        touched, self._touched = sorted(self._touched), set()
        if self._solver.pending:
            self._solver.update()
        for index in touched:
            if self._issued[index]:
                self._positions[index] = self._solver.isam.calculateEstimatePoint3(L(index))
            else:
                self._positions.pop(index, None)
        return [index for index in touched if index in self._positions]
