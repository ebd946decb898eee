"""One graph over several finished maps, tied by the objects that they share.

Each map is at its own optimum, so its factors are rebuilt from that solution, with the noise that it learnt: the
motion between its poses, and where each pose had each object. Alone they would leave it as it is. Together they bend
each map most where it knows least. An object without detections hangs on its map's frame as a whole.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import gtsam
import numpy as np
from gtsam.symbol_shorthand import L, X

from bpda_backend.condensing import SPACING
from bpda_backend.coupled import HUBER, optimise
from bpda_core.detection import SCORE, pack
from bpda_core.geometry import Array, interpolate, inverse, pose_from, rotation_vector, transform
from bpda_core.mapfile import StoredMap
from bpda_core.messages import NO_OBJECT
from bpda_core.odometry import step_covariances

FIXED, LOOSE = 1e-5, 1.0  # metres and radians: of the first pose, and of one after a break in odometry


class Part(NamedTuple):
    stored: StoredMap
    common_from_map: Array  # to start from
    members: Array  # for each of its objects, gone ones too, the number of the joint object
    sigma: float  # metres, for objects that have no covariance


class Joined(NamedTuple):
    positions: Array  # of the joint objects
    paths: list[Array]  # for each part, the pose of every frame


class _Sightings(NamedTuple):
    nodes: Array  # places in the part's list of poses
    rows: Array  # of its objects
    sigmas: Array


def join(parts: Sequence[Part]) -> Joined:
    """The first part's frame is kept. Raises RuntimeError if the solver fails."""
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    layouts: list[tuple[int, Array, Array]] = []
    for part in parts:
        first = sum(len(poses) for _, poses, _ in layouts)
        layouts.append((first, *_add(graph, values, part, first)))
    graph.add(gtsam.PriorFactorPose3(X(0), values.atPose3(X(0)), gtsam.noiseModel.Isotropic.Sigma(6, FIXED)))
    result = optimise(graph, values)
    positions = np.array([result.atPoint3(L(i)) for i in range(1 + max(part.members.max() for part in parts))])
    if not np.isfinite(positions).all():
        raise RuntimeError("the solution is not finite")
    paths = []
    for part, (first, poses, nodes) in zip(parts, layouts, strict=True):
        shifts = np.array([result.atPose3(X(first + i)).matrix() for i in range(len(poses))]) @ inverse(poses)
        paths.append(
            _fill_in(part.stored.poses, nodes, shifts[1:]) if len(nodes) > 1 else shifts[0] @ part.stored.poses
        )
    return Joined(positions, paths)


def _add(graph: Any, values: Any, part: Part, first: int) -> tuple[Array, Array]:
    """One part's factors. Returns its poses, of which the first stands for its frame, and the others' frames."""
    stored, objects, models = part.stored, part.stored.objects.including_gone(), gtsam.noiseModel
    nodes, sightings = _thin(stored, part.sigma)
    # Well away from the objects, since one at a pose itself has no bearing.
    root = pose_from(objects.positions.max(0) + np.ptp(objects.positions, axis=0).max() + 1, np.eye(3))
    poses = np.concatenate([root[None], stored.poses[nodes]])
    for i, pose in enumerate(part.common_from_map @ poses):
        values.insert(X(first + i), gtsam.Pose3(pose))
    for i, (before, covariance) in enumerate(_odometry(stored, nodes), 1):
        motion = gtsam.Pose3(inverse(poses[before]) @ poses[i])
        graph.add(
            gtsam.BetweenFactorPose3(X(first + before), X(first + i), motion, models.Gaussian.Covariance(covariance))
        )
    for member, place in zip(part.members.tolist(), transform(part.common_from_map, objects.positions), strict=True):
        if not values.exists(L(member)):
            values.insert(L(member), place)
    huber = models.mEstimator.Huber.Create(HUBER)
    points = transform(inverse(poses)[sightings.nodes], objects.positions[sightings.rows])
    for node, row, sigma, point in zip(*(column.tolist() for column in sightings), points, strict=True):
        span = max(float(np.linalg.norm(point)), 1e-6)
        noise = models.Robust.Create(
            huber, models.Diagonal.Sigmas(np.array([sigma / span, sigma / span, sigma]), False)
        )
        graph.add(gtsam.BearingRangeFactor3D(X(first + node), L(part.members[row]), gtsam.Unit3(point), span, noise))
    return poses, nodes


def _thin(stored: StoredMap, sigma: float) -> tuple[Array, _Sightings]:
    """The frames that become poses, and one sighting for each visit to an object from each."""
    objects, owners, noise = stored.objects.including_gone(), np.asarray(stored.associations), stored.settings.noise
    nodes, seen = np.zeros(0, int), _Sightings(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    if (used := owners != NO_OBJECT).any():
        assert stored.segments is not None
        ranges = np.linalg.norm(pack([d for frame in stored.frames for d in frame.detections])[0][used, :SCORE], axis=1)
        steps, reach = inverse(stored.poses[:-1]) @ stored.poses[1:], max(np.quantile(ranges, 0.98), 0.01)
        journey = np.linalg.norm(steps[:, :3, 3], axis=1) / reach + np.linalg.norm(rotation_vector(steps), axis=1) / 2
        journey = np.append(0.0, journey.cumsum())
        ticks = np.diff(journey // SPACING) != 0
        breaks = np.flatnonzero(np.diff(stored.segments))
        nodes = np.unique([0, *(np.flatnonzero(ticks) + 1), *breaks, *(breaks + 1), len(steps)])
        frames = np.repeat(np.arange(len(stored.frames)), [len(frame.detections) for frame in stored.frames])[used]
        visits = _visits(owners[used], journey[frames])
        keys = np.column_stack([np.searchsorted(nodes, frames, "right"), owners[used], visits])
        keys, group, counts = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        jitter = noise.lateral**2 + (noise.range_growth * np.bincount(group.ravel(), ranges) / counts) ** 2
        # A visit's offset is common to its sightings, so each is given that many times as much.
        _, visit, shares = np.unique(keys[:, 2], return_inverse=True, return_counts=True)
        sigmas = np.sqrt(jitter / counts + noise.drift**2 + noise.offset**2 * shares[visit])
        rows = np.searchsorted(objects.ids, keys[:, 1])
        apart = np.linalg.norm(objects.positions[rows] - stored.poses[nodes[keys[:, 0] - 1], :3, 3], axis=1) > 1e-3
        seen = _Sightings(keys[apart, 0], rows[apart], sigmas[apart])
    rest = np.setdiff1d(np.arange(len(objects)), seen.rows)
    own = np.sqrt(np.trace(objects.covariances[rest], axis1=1, axis2=2) / 3)
    unseen = (np.zeros(len(rest), int), rest, np.maximum(own, sigma))
    return nodes, _Sightings(*map(np.concatenate, zip(seen, unseen, strict=True)))


def _visits(owners: Array, journeys: Array) -> Array:
    """A number for the visit of each detection. A visit ends when its object goes unseen for a reach of travel."""
    order, visits = np.argsort(owners, kind="stable"), np.empty(len(owners), int)
    begins = (np.diff(owners[order], prepend=-1) != 0) | (np.diff(journeys[order], prepend=0.0) > 1)
    visits[order] = begins.cumsum()
    return visits


def _odometry(stored: StoredMap, nodes: Array) -> Iterator[tuple[int, Array]]:
    """For each pose after the frame's own: the one that it follows from, and the covariance of that motion."""
    if not len(nodes):
        return
    yield 0, FIXED**2 * np.eye(6)
    if len(nodes) > 1:
        assert stored.segments is not None
        steps, breaks = inverse(stored.poses[:-1]) @ stored.poses[1:], np.diff(stored.segments) != 0
        turns, elapsed = rotation_vector(steps)[~breaks], np.diff([frame.time for frame in stored.frames]).clip(0)
        up = np.linalg.eigh(turns.T @ turns)[1][:, -1]
        sums = np.add.reduceat(step_covariances(steps, elapsed, stored.settings.noise, up), nodes[:-1])
        sums[breaks[nodes[:-1]]] = LOOSE**2 * np.eye(6)
        yield from enumerate(sums + FIXED**2 * np.eye(6), 1)


def _fill_in(poses: Array, nodes: Array, shifts: Array) -> Array:
    """Every frame's pose, from the shifts of the poses on either side."""
    frames = np.arange(len(poses))
    after = np.searchsorted(nodes, frames).clip(1)
    share = (frames - nodes[after - 1]) / (nodes[after] - nodes[after - 1])
    return interpolate(shifts[after - 1] @ poses, shifts[after] @ poses, share)
