"""Every figure of an outcome that its truth allows. docs/evaluation.md defines them."""

from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import islice
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.special import entr

from bpda.bench.truth import NO_OBJECT, Objects, Outcome, Path3D, Truth
from bpda_core.errors import InputError
from bpda_core.geometry import Array, align, interpolate, inverse, rotation_vector, transform
from bpda_core.objects import SIGMAS_95

Figures = dict[str, Any]
SAME_TIME = 1e-3  # seconds
GAP = 5.0  # usual periods of a path across which it is not interpolated
SHORT_VISIT = 3  # detections below which a visit's identity is not judged
BINS = np.array([0, 0.5, 0.8, 0.9, 0.98, 1.001])  # of association weights


def evaluate(outcome: Outcome, truth: Truth) -> Figures:
    figures: Figures = {}
    poses, true_from_map = None, np.eye(4)
    if outcome.path and truth.path:
        poses = paired(outcome.path, truth.path)
        figures["ate"], true_from_map = ate(*poses)
        figures["rpe"], figures["rpe_degrees"] = rpe(*poses)
    if outcome.live and truth.path:
        figures["live_ate"] = ate(*paired(outcome.live, truth.path))[0]
    if outcome.objects and len(outcome.objects.ids):
        if outcome.objects.covariances is not None:
            figures["uncertainty"] = np.trace(outcome.objects.covariances, axis1=1, axis2=2).mean()
        if outcome.objects.beliefs is not None:
            figures["entropy"] = entr(outcome.objects.beliefs).sum(1).mean()
    if outcome.objects and truth.objects:
        if truth.align_maps and not poses:
            true_from_map = _aligned(outcome.objects, truth.objects, truth.radius)
        figures |= _map(outcome.objects, truth.objects, true_from_map, truth.radius, poses)
    if outcome.owners is not None and truth.owners is not None:
        if len(outcome.owners) != len(truth.owners):
            raise InputError(f"the result has {len(outcome.owners)} detections, and the truth {len(truth.owners)}")
        figures["pair_f1"] = pair_f1(outcome.owners.tolist(), truth.owners.tolist())
        if outcome.weights is not None and outcome.seen_at is not None:
            figures |= _closures(outcome.owners, truth.owners, outcome.weights, outcome.seen_at)
            figures |= _calibration(outcome.owners, truth.owners, outcome.weights)
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in figures.items()}


def paired(path: Path3D, truth: Path3D) -> tuple[Array, Array]:
    """The poses of both at the times of the sparser one."""
    periods = [np.median(np.diff(one.times)) if len(one.times) > 1 else np.inf for one in (path, truth)]
    sparse, dense = (path, truth) if periods[0] > periods[1] else (truth, path)
    after = np.searchsorted(dense.times, sparse.times - SAME_TIME).clip(max=len(dense.times) - 1)
    before = np.where(np.abs(dense.times[after] - sparse.times) <= SAME_TIME, after, after - 1)
    span = dense.times[after] - dense.times[before]
    known = (before >= 0) & (sparse.times <= dense.times[-1] + SAME_TIME) & (span <= GAP * min(periods))
    if known.sum() < 3:
        spans = [f"{one.times[0]:.3f} to {one.times[-1]:.3f} s" for one in (path, truth)]
        raise InputError(f"the result's times, {spans[0]}, share fewer than 3 poses with the truth's, {spans[1]}")
    share = np.where(span > 0, (sparse.times - dense.times[before]) / np.maximum(span, 1e-12), 0.0)[known]
    between = interpolate(dense.poses[before[known]], dense.poses[after[known]], share)
    return (path.poses[known], between) if sparse is path else (between, truth.poses[known])


def ate(poses: Array, true: Array) -> tuple[float, Array]:
    """The RMS error of position after one rigid alignment, and that alignment."""
    fit = align(poses[:, :3, 3], true[:, :3, 3])
    return _rms(transform(fit, poses[:, :3, 3]) - true[:, :3, 3]), fit


def rpe(poses: Array, true: Array) -> tuple[float, float]:
    """The RMS error of the motion from each pose to the next, in metres and in degrees."""
    errors = inverse(inverse(true[:-1]) @ true[1:]) @ inverse(poses[:-1]) @ poses[1:]
    return _rms(errors[:, :3, 3]), _rms(np.degrees(rotation_vector(errors)))


def pair_f1(found: Iterable[int | None], truth: Iterable[int | None]) -> float:
    """F1 over pairs of detections: a pair is right if it is in one object here exactly when it is in truth."""

    def pairs(labels: Iterable[Hashable]) -> int:
        return sum(n * (n - 1) // 2 for n in Counter(labels).values())

    both, nothing = list(zip(found, truth, strict=True)), {None, NO_OBJECT}
    each = [pairs(pair[side] for pair in both if pair[side] not in nothing) for side in (0, 1)]
    return 2 * pairs(pair for pair in both if nothing.isdisjoint(pair)) / max(sum(each), 1)


def _rms(errors: Array) -> float:
    return float(np.sqrt((errors**2).sum(1).mean()))


def _map(
    found: Objects, real: Objects, true_from_map: Array, radius: float, poses: tuple[Array, Array] | None
) -> Figures:
    """Classes that the truth does not list are left out."""
    listed = np.flatnonzero(np.isin(found.labels, real.labels))
    places, labels = transform(true_from_map, found.positions[listed]), found.labels[listed]
    ours, theirs = _matched(places, labels, real, radius)
    figures = _counts(len(ours), len(places), len(real.ids))
    figures["classes"] = {
        name: _counts(*(int((some == name).sum()) for some in (labels[ours], labels, real.labels)))
        for name in np.unique(real.labels).tolist()
    }
    if len(places):
        gaps, nearest = cKDTree(places).query(real.positions)
        figures["chamfer"] = gaps.mean() + cKDTree(real.positions).query(places)[0].mean()
        figures["semantic_accuracy"] = (labels[nearest] == real.labels).mean()
    if poses and found.covariances is not None and len(ours):
        near = cKDTree(poses[1][:, :3, 3]).query(real.positions[theirs])[1]
        errors = found.positions[listed[ours]] - transform(
            poses[0][near] @ inverse(poses[1][near]), real.positions[theirs]
        )
        chi2 = np.einsum("na,nab,nb->n", errors, np.linalg.pinv(found.covariances[listed[ours]]), errors)
        figures |= {"inside_95": (chi2 <= SIGMAS_95**2).mean(), "median_chi2": np.median(chi2)}
    return figures


def _matched(places: Array, labels: Array, real: Objects, radius: float) -> tuple[Array, Array]:
    """The most pairs of one class within `radius`, one to one, and among those the closest."""
    close = cKDTree(places).sparse_distance_matrix(cKDTree(real.positions), radius, output_type="ndarray")
    close = close[labels[close["i"]] == real.labels[close["j"]]]
    (ours, rows), (theirs, columns) = (np.unique(close[side], return_inverse=True) for side in "ij")
    gains = np.zeros((len(ours), len(theirs)))
    gains[rows, columns] = (len(close) + 1) * (radius + 1) - close["v"]
    rows, columns = linear_sum_assignment(gains, maximize=True)
    return ours[rows[gains[rows, columns] > 0]], theirs[columns[gains[rows, columns] > 0]]


def _counts(hits: int, found: int, real: int) -> Figures:
    shares = {"precision": hits / max(found, 1), "recall": hits / max(real, 1), "f1": 2 * hits / max(found + real, 1)}
    return {"objects": found, "true_objects": real, **shares}


def _aligned(found: Objects, real: Objects, radius: float) -> Array:
    """true_from_map, from the objects alone. If nothing fits, they stay where they are.

    They are known to be of one site, so the pose that pairs the most is taken, however regular that site is.
    """
    from bpda_mapping.localisation.matching.constellation import Constellation
    from bpda_mapping.localisation.matching.seeds import grid_of, seeds
    from bpda_mapping.localisation.matching.site import Site

    def constellation(objects: Objects) -> Constellation:
        classes, which = np.unique(objects.labels, return_inverse=True)
        variances = np.full(len(which), (radius / 4) ** 2)
        return Constellation(objects.ids, objects.positions, tuple(classes), which, variances)

    known, seen = constellation(real), constellation(found)
    if match := Site(known).locate(seen):
        return match.known_from_seen
    poses, seen = [np.eye(4)], seen.in_terms_of(known.classes)
    if min(len(known), len(seen)) > 4:
        tried = seeds(grid_of(known), seen, 1, seen.positions, np.full(len(seen), np.inf))
        poses += [seed.known_from_seen for seed in islice(tried, 100)]
    return max(poses, key=lambda pose: len(_matched(transform(pose, found.positions), found.labels, real, radius)[0]))


def _usual(ids: Array) -> int:
    return int(Counter(ids.tolist()).most_common(1)[0][0])


def _closures(owners: Array, true: Array, weights: Array, seen_at: Array) -> Figures:
    """A closure joins two successive visits to an object. It is false if they saw different things."""
    order = np.lexsort((seen_at, owners))
    order = order[owners[order] != NO_OBJECT]
    starts = np.flatnonzero(np.isnan(weights[order]) | (np.diff(owners[order], prepend=NO_OBJECT) != 0))
    visits = [visit for visit in np.split(order, starts) if len(visit) >= SHORT_VISIT]
    objects, real = np.array([(owners[visit[0]], _usual(true[visit])) for visit in visits]).reshape(-1, 2).T
    joined = np.diff(objects) == 0
    return {"closures": joined.sum(), "false_closures": (joined & (np.diff(real) != 0)).sum()}


def _calibration(owners: Array, true: Array, weights: Array) -> Figures:
    """An association is right if the detection is of the thing that most of its object's detections are of."""
    stated = np.flatnonzero(~np.isnan(weights) & (owners != NO_OBJECT))
    if not len(stated):
        return {}
    usual = {owner: _usual(true[owners == owner]) for owner in np.unique(owners[stated]).tolist()}
    right = true[stated] == [usual[owner] for owner in owners[stated].tolist()]
    bins = np.digitize(weights[stated], BINS[1:-1])
    counts, claimed, found = (np.bincount(bins, values, len(BINS) - 1) for values in (None, weights[stated], right))
    return {
        "calibration_error": np.abs(claimed - found).sum() / len(stated),
        "brier": ((weights[stated] - right) ** 2).mean(),
        "reliability": np.column_stack([counts, claimed.round(3), found]).tolist(),
    }
