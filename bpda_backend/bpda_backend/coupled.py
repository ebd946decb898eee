"""The default graph: few poses, a point for each visit to an object, and a loose tie between its visits.

A merge is nothing but those ties, so the graph is built from the journal whenever it is solved, and a retracted
merge leaves no trace. The objects of a stored map are priors, and segments are held together by ties alone.
"""

import math
from collections import Counter
from typing import Any

import gtsam
import numpy as np
from gtsam.symbol_shorthand import L, V, X

from bpda_backend.condensing import (
    Observations,
    Run,
    admitted_detections,
    by_visit,
    completed,
    offset_covariances,
    stretches,
)
from bpda_backend.familiar import familiar
from bpda_backend.journal import Journal
from bpda_core.detection import SCORE
from bpda_core.geometry import Array, interpolate, inverse, transform
from bpda_core.messages import FITTED, Corrections
from bpda_core.odometry import POOR_ODOMETRY
from bpda_core.settings import MOUNT, RANGE_OFFSET, Settings

HUBER = 2.5  # standard deviations beyond which an observation's pull stops growing
SLIP = 4.0  # the same for odometry
JUMP = 1.0  # reaches by which a closure has moved mapping's pose, from which heavy tails would take that for a slip
BENDS, NEARLY = 8, 0.9  # undamped steps, at most; the share of the error that the last of them leaves
MOVED = 3.0  # standard deviations from its stored place beyond which an object's pull on the path fades
ADRIFT = np.repeat([0.3, 100.0], 3)  # rad and m: a prior that only holds a segment which nothing else does
STIFF = {"translation": 1e-4, "climb": 1e-4, "heading": 1e-6, "tilt": 1e-6, "turn": 1e-6}  # odometry taken as it is
BEST = 0.1  # the least share of its rotation's noise that odometry keeps
# Priors on scale error: odometry's, that of a detector that measures range, and that of one that guesses it.
ODOMETRY_SCALE, MEASURED_SCALE, GUESSED_SCALE = 0.015, 0.003, 0.05


class CoupledGraph:
    def __init__(self, settings: Settings, journal: Journal) -> None:
        self._settings, self._journal = settings, journal

    def solve(self, whole: bool) -> Corrections:
        journal, noise, seen = self._journal, self._settings.noise, admitted_detections(self._journal)
        learnt = dict(zip(FITTED, journal.keyframes[-1].noise.tolist(), strict=False))
        noise = noise.model_copy(update={"lasting_range": None, "lasting_lateral": None, "climb": None} | learnt)
        fitted = bool(learnt)
        given = np.array(self._settings.calibration.state)
        scale = 1.0
        calibration, sensor = completed(journal.calibration, self._settings), journal.keyframes[-1].sensor
        if confirmed := bool(journal.moves) or not journal.keyframes[-1].dead_reckoning:
            noise = noise.model_copy(
                update={name: getattr(noise, name) * sensor.distrust for name in ("heading", "turn")}
            )
            stretched = stretches(seen.rows[:, :SCORE], seen.sources, calibration, sensor)
            disagreement = stretched.sum() / max(len(seen.rows), 1)
            scale = odometry_scale(disagreement, max(ODOMETRY_SCALE, noise.turn))
        else:  # within one pass, a detector's bias cannot be told from odometry's
            held = slice(MOUNT if fitted else RANGE_OFFSET)
            calibration[held] = given[held]
            noise = noise.model_copy(update=STIFF)
        spare = np.zeros(len(journal.keyframes), bool)
        poor = max(noise.heading * math.sqrt(sensor.reach), noise.turn) >= POOR_ODOMETRY
        by_loops = confirmed and fitted and not journal.anchors
        good = by_loops and not poor and not journal.breaks  # odometry
        if by_loops:
            run = Run(journal, calibration, scale, noise, spare)
            if good:
                told = [keep for merge in journal.merges.values() for keep, _ in merge.merged]
                seen = seen.only(run.borne_out(seen, told))
            # Only a loop can show that odometry is better than the settings say, or than biased detections suggest.
            share = min(max(run.drift(seen), BEST), 1.0)
            noise = noise.model_copy(update={name: share * getattr(noise, name) for name in ("heading", "turn")})
        if confirmed:
            spare = familiar(journal, by_visit(seen, journal, math.inf) if fitted else seen)
        run, seen = Run(journal, calibration, scale, noise, spare), seen.only(~spare[seen.frames])
        seen = by_visit(seen, journal, noise.memory) if fitted else seen  # else a track is a whole visit
        if good:
            run.keep_new_ground(seen)
        nodes = run.thin(np.unique(seen.frames))
        observations = run.condense(seen, nodes)
        start = run.poses[nodes]
        if confirmed:
            start = np.array([journal.keyframes[node].estimate for node in nodes])
            if not journal.anchors:
                start[:, :3, 3] += (scale - 1) * (start[:, :3, 3] - start[0, :3, 3])
        poses = np.array([k.estimate for k in journal.keyframes]) if confirmed else run.poses
        offsets = offset_covariances(seen, poses[seen.frames], noise, journal.keyframes[-1].sensor.reach)
        owners = dict(zip(seen.tracks.tolist(), seen.owners.tolist(), strict=True))
        graph, values, keys = _build(run, nodes, start, observations, journal, owners, offsets)
        if confirmed and _largest_jump(run, nodes, start) > JUMP * sensor.reach:
            values = _spread(_build(run, nodes, start, observations, journal, owners, offsets, False)[0], values)
        result = optimise(graph, _spread(graph, values) if confirmed else values)
        poses = np.array([result.atPose3(X(i)).matrix() for i in range(len(nodes))])
        positions = np.array([result.atPoint3(key) for key in keys.values()]).reshape(-1, 3)
        if not (np.isfinite(poses).all() and np.isfinite(positions).all()):
            raise RuntimeError("the solution is not finite")
        path = _fill_in(run, nodes, poses)
        return Corrections(np.arange(len(path)), path, np.array(list(keys), int), positions, journal.revisions)


def odometry_scale(disagreement: float, doubt: float = ODOMETRY_SCALE) -> float:
    """The factor for odometry's distances, given that ranges are short of them by the share `disagreement`.

    Data cannot say which is at fault. A disagreement within the `doubt` of odometry's scale is most likely its own.
    """
    variances = doubt**2 + np.array([MEASURED_SCALE, GUESSED_SCALE]) ** 2
    log_weights = -(disagreement**2) / (2 * variances) - np.log(variances) / 2
    share = np.average(doubt**2 / variances, weights=np.exp(log_weights - log_weights.max()))
    return float((1 + (1 - share) * disagreement) / (1 + disagreement))


def optimise(graph: Any, values: Any) -> Any:
    parameters = gtsam.LevenbergMarquardtParams()
    parameters.setlambdaInitial(1e-9)
    parameters.setlambdaUpperBound(1e9)
    parameters.setRelativeErrorTol(1e-3)
    parameters.setMaxIterations(50)
    return gtsam.LevenbergMarquardtOptimizer(graph, values, parameters).optimize()


def _largest_jump(run: Run, nodes: Array, start: Array) -> float:
    """Metres by which mapping's own pose left odometry's from one pose of the graph to the next."""
    ours, theirs = (inverse(poses[:-1]) @ poses[1:] for poses in (start, run.poses[nodes]))
    jumps = np.linalg.norm((ours - theirs)[:, :3, 3], axis=1)
    return float(np.delete(jumps, np.subtract(_cuts(run, nodes), 1).astype(int)).max(initial=0.0))


def _spread(graph: Any, values: Any) -> Any:
    """Bend a long path by undamped steps. The first may raise the error, so a damped solver stalls before it."""
    parameters = gtsam.GaussNewtonParams()
    parameters.setLinearSolverType("MULTIFRONTAL_QR")
    solver = gtsam.GaussNewtonOptimizer(graph, values, parameters)
    first = solver.error()
    for _ in range(BENDS):
        before = solver.error()
        solver.iterate()
        if NEARLY * before < solver.error() < before:
            break
    return solver.values() if solver.error() < first else values


def _cuts(run: Run, nodes: Array) -> list[int]:
    """The poses of the graph that odometry does not lead to."""
    return np.searchsorted(nodes, [gap.last for gap in run.breaks if gap.cut]).tolist()


def _build(
    run: Run,
    nodes: Array,
    start: Array,
    observations: Observations,
    journal: Journal,
    owners: dict[int, int],
    offsets: dict[int, Array],
    robust: bool = True,
) -> tuple[Any, Any, dict[int, int]]:
    """The graph, its starting values, and each object's key."""
    graph, values, models = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.noiseModel
    cuts = _cuts(run, nodes)
    fitted = robust and bool(len(journal.keyframes[-1].noise))
    anchored = any(owners[track] in journal.anchors for track in offsets)
    for i in [0, *cuts]:
        hold = models.Diagonal.Sigmas(ADRIFT) if i or anchored else models.Isotropic.Sigma(6, 1e-5)
        graph.add(gtsam.PriorFactorPose3(X(i), gtsam.Pose3(start[i]), hold))
    for i, pose in enumerate(start):
        values.insert(X(i), gtsam.Pose3(pose))
    for i, (motion, covariance) in enumerate(zip(*run.between(nodes), strict=True)):
        if i + 1 not in cuts:
            noise = _gaussian(covariance, SLIP if fitted else None)
            graph.add(gtsam.BetweenFactorPose3(X(i), X(i + 1), gtsam.Pose3(motion), noise))

    ranges = np.linalg.norm(observations.points, axis=1)
    bearings = observations.across / np.maximum(ranges, 1e-9)
    sigmas = np.column_stack([bearings, bearings, observations.along])
    # Mapping explains some detections by a slip or a wrong range. Under its heavy tails they must not pull here either.
    tails = (models.mEstimator.Cauchy if fitted else models.mEstimator.Huber).Create(HUBER)
    places = {}
    for node, track, point, place, span, sigma in zip(
        observations.nodes.tolist(),
        observations.tracks.tolist(),
        observations.points,
        transform(start[observations.nodes], observations.points),
        ranges.tolist(),
        sigmas,
        strict=True,
    ):
        if span > 1e-3:  # an object at the sensor itself has no bearing
            noise = models.Diagonal.Sigmas(sigma, False)
            noise = models.Robust.Create(tails, noise) if robust else noise
            graph.add(gtsam.BearingRangeFactor3D(X(node), V(track), gtsam.Unit3(point), span, noise))
            places[track] = place

    visits, keys = Counter(owners[track] for track in places), {}
    for track, place in places.items():
        owner = owners[track]
        anchor = journal.anchors.get(owner)
        tied = visits[owner] > 1 or anchor is not None
        values.insert(V(track), place)
        if owner not in keys:
            keys[owner] = L(owner) if tied else V(track)
            if tied:
                values.insert(L(owner), place)
            if anchor is not None:
                noise = models.Robust.Create(
                    models.mEstimator.Cauchy.Create(MOVED), models.Isotropic.Sigma(3, anchor[3])
                )
                graph.add(gtsam.PriorFactorPoint3(L(owner), np.array(anchor[:3]), noise))
        if tied:
            tie = _gaussian(offsets[track], HUBER if fitted else None)
            graph.add(gtsam.BetweenFactorPoint3(L(owner), V(track), np.zeros(3), tie))
    return graph, values, keys


def _gaussian(covariance: Array, huber: float | None) -> Any:
    """Noise that was fitted under heavy tails needs them here too."""
    plain, robust = gtsam.noiseModel.Gaussian.Covariance(covariance), gtsam.noiseModel.Robust
    return robust.Create(gtsam.noiseModel.mEstimator.Huber.Create(huber), plain) if huber else plain


def _fill_in(run: Run, nodes: Array, poses: Array) -> Array:
    """Every keyframe's pose: odometry from the graph's poses on either side, blended by how far each is trusted."""
    if len(nodes) == 1:
        return poses
    after = np.searchsorted(nodes, np.arange(len(run.poses))).clip(1)
    corrections, doubt = poses @ inverse(run.poses[nodes]), run.doubt[nodes]
    share = (run.doubt - doubt[after - 1]) / np.maximum(doubt[after] - doubt[after - 1], 1e-300)
    return interpolate(corrections[after - 1] @ run.poses, corrections[after] @ run.poses, share)
