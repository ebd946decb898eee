"""Stone Soup's own associators, given each object's expected detection as a track. They come with the extra `bench`.

Stone Soup knows no classes, so it gets one class at a time. It is slow, so it gets only the pairs that have a rival.
"""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from bpda_core.settings import Baseline
from bpda_mapping.comparison.baselines.problem import Problem, Verdict, contests, soft

DETECTED = 0.9  # the chance that an object in its gate is detected
_NOW = datetime(2000, 1, 1)  # nothing moves, so any time will do


def gnn(problem: Problem, _: Baseline) -> list[Verdict]:
    from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
    from stonesoup.hypothesiser.distance import DistanceHypothesiser
    from stonesoup.measures import Mahalanobis

    allowed = problem.same_class & np.isfinite(problem.chi2)
    weights = allowed.astype(float)
    for tracks, detections in _contests(problem, allowed, weights):
        hypothesiser = DistanceHypothesiser(*_filter(), Mahalanobis(), problem.gate**0.5)
        for track, hypothesis in GNNWith2DAssignment(hypothesiser).associate(tracks, detections, _NOW).items():
            if hypothesis:
                weights[detections[hypothesis.measurement], tracks[track]] = 1.0
    return [soft(weights)]


def jpda(problem: Problem, _: Baseline) -> list[Verdict]:
    from scipy.stats import chi2
    from stonesoup.dataassociator.probability import JPDAwithEHM2
    from stonesoup.hypothesiser.probability import PDAHypothesiser

    allowed = problem.same_class & np.isfinite(problem.chi2)
    inside = chi2.cdf(problem.gate, 3)
    # Both terms without their class: within one class it is the same for every pair.
    clutter = problem.null - np.where(allowed, problem.semantic, -np.inf).max(1, initial=-100.0)
    odds = np.where(allowed, np.exp(problem.likelihood - problem.null[:, None]), 0.0) * DETECTED
    weights = odds / (odds + 1 - DETECTED * inside)
    for tracks, detections in _contests(problem, allowed, weights):
        density = float(np.exp(clutter[list(detections.values())]).mean())
        associator = JPDAwithEHM2(PDAHypothesiser(*_filter(), density, DETECTED, inside))
        for track, hypotheses in associator.associate(tracks, detections, _NOW).items():
            for hypothesis in filter(None, hypotheses):
                weights[detections[hypothesis.measurement], tracks[track]] = float(hypothesis.probability)
    return [soft(weights)]


def _filter() -> tuple[Any, Any]:
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, RandomWalk
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.updater.kalman import KalmanUpdater

    return KalmanPredictor(CombinedLinearGaussianTransitionModel([RandomWalk(0.0)] * 3)), KalmanUpdater(None)


def _contests(problem: Problem, allowed: Any, weights: Any) -> Iterator[tuple[dict[Any, int], dict[Any, int]]]:
    """Tracks and detections with their columns and rows. Their `weights` are cleared."""
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.types.detection import Detection
    from stonesoup.types.state import GaussianState
    from stonesoup.types.track import Track

    for rows, columns in contests(allowed):
        weights[rows] = 0.0
        tracks, detections = {}, {}
        for j in columns.tolist():
            block = problem.covariance[3 * j : 3 * j + 3, 3 * j : 3 * j + 3]
            tracks[Track([GaussianState(problem.arms[0] - problem.residuals[0, j], block, _NOW)])] = j
        for k in rows.tolist():
            model = LinearGaussian(3, (0, 1, 2), problem.noise[k, problem.chi2[k].argmin()])
            detections[Detection(problem.arms[k], _NOW, model)] = k
        yield tracks, detections
