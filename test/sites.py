"""Seeded sites as plain objects, and what a robot would have mapped on a walk through one."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from bpda_core.geometry import inverse, pose_from, rotation_matrix, transform
from bpda_mapping.localisation.matching.constellation import Constellation


class Place(NamedTuple):
    points: np.ndarray
    labels: np.ndarray
    noise: float  # of a mapped position, metres per axis
    reach: float
    lanes: np.ndarray  # the y of each straight way along x


class Walk(NamedTuple):
    seen: Constellation  # in the order of discovery, with the site's rows as ids
    known_from_seen: np.ndarray  # at the start
    places: np.ndarray  # where each truly is
    travel: np.ndarray  # metres at which each was discovered


def constellation(points, labels=None, noise=None, ids=None):
    classes, column = np.unique(["object"] * len(points) if labels is None else labels, return_inverse=True)
    variances = None if noise is None else np.full(len(points), noise**2)
    ids = np.arange(len(points)) if ids is None else ids
    return Constellation(ids, np.array(points, float), tuple(classes.tolist()), column, variances)


def anywhere(rng):
    return pose_from(rng.uniform(-300, 300, 3), Rotation.from_quat(rng.normal(size=4)).as_matrix())


def office(rng, size=30):
    """Desks of one model, each with the same things in much the same places, and odds and ends."""
    desk = np.array([[0, 0, 0.7], [0.1, 0.6, 1.0], [-0.5, -0.7, 0.45], [0.6, -0.7, 0.45]])
    spots = _apart(rng.uniform(0, size, (size**2 // 14, 2)), 2.2)
    poses = pose_from(np.pad(spots, ((0, 0), (0, 1))), rotation_matrix(rng.uniform(0, 7, (len(spots), 1)) * [0, 0, 1]))
    desks = transform(poses[:, None], desk + rng.normal(0, [0.1, 0.1, 0.01], (len(spots), 4, 3))).reshape(-1, 3)
    others = rng.uniform(0, [size, size, 1.2], (len(spots), 3))
    labels = np.array(["table", "monitor", "chair", "chair"] * len(spots) + ["plant"] * len(spots))
    kept = rng.random(len(labels)) < 0.85
    return Place(np.vstack([desks, others])[kept], labels[kept], 0.05, 5.0, np.arange(5.0, size - 4, 5))


def car_park(rng, aisles=4, length=90, askew=(0.1, 0.2), full=0.8):
    """Bays of 2.7 m and lamps, the same in every car park. Only which bays are taken, and how neatly, differs."""
    lanes = 18.0 * np.arange(aisles)
    bays = np.array([(x, y + side, 0.7) for y in lanes for side in (-5.5, 5.5) for x in np.arange(0, length, 2.7)])
    cars = (bays + rng.normal(0, [*askew, 0.05], bays.shape))[rng.random(len(bays)) < full]
    lamps = np.array([(x, y + 9, 2.5) for y in lanes for x in np.arange(12, length, 27)])
    return Place(np.vstack([cars, lamps]), np.array(["car"] * len(cars) + ["lamp"] * len(lamps)), 0.07, 12.0, lanes)


def forest(rng, size=100):
    """One class, and exactly planar."""
    points = np.pad(_apart(rng.uniform(0, size, (size**2 // 25, 2)), 1.5), ((0, 0), (0, 1)))
    return Place(points, np.array(["tree"] * len(points)), 0.15, 12.0, np.arange(10.0, size - 9, 10))


def mapped(rng, place):
    """The whole site as an earlier run left it."""
    return constellation(place.points + _errors(rng, place, len(place.points)), place.labels, place.noise)


def walk(rng, place, count, changed=0.1):
    """The first `count` objects along a lane, in a frame of their own that drifts.

    A tenth are missed, a twentieth mislabelled, and the share `changed` have been moved since they were mapped.
    """
    lane = rng.choice(place.lanes)
    rows = np.flatnonzero(
        (np.abs(place.points[:, 1] - lane) < 0.8 * place.reach) & (rng.random(len(place.points)) < 0.9)
    )
    rows = rows[np.argsort(place.points[rows, 0])]
    rows = rows[rng.integers(max(len(rows) - count, 0) + 1) :][:count]
    points, labels = place.points[rows] + _errors(rng, place, len(rows)), place.labels[rows].copy()
    moved, wrong = rng.random(len(rows)) < changed, rng.random(len(rows)) < 0.05
    points[moved, :2] += rng.normal(0, 0.25 * place.reach, (moved.sum(), 2))
    labels[wrong] = rng.choice(place.labels, wrong.sum())
    travel = place.points[rows, 0] - place.points[rows[0], 0]
    places = points.copy()
    bend = rng.normal(0, 4e-4)  # radians a metre
    points[:, :2] += bend * np.column_stack([-travel * (points[:, 1] - lane), travel**2 / 2])
    pose = anywhere(rng)
    return Walk(constellation(transform(inverse(pose), points), labels, place.noise, rows), pose, places, travel)


def error(match, found):
    """Metres by which a match misplaces the objects of a walk, at the median."""
    gaps = transform(match.known_from_seen, found.seen.positions) - found.places
    return float(np.median(np.linalg.norm(gaps, axis=1)))


def first_match(site, found, step=1):
    """Ask as a robot does, again whenever the walk has grown. The first answer, and the walk until then."""
    for count in range(len(found.seen) % step + step, len(found.seen) + 1, step):
        part = found.seen.only(np.arange(count))
        if match := site.locate(part):
            return match, found._replace(seen=part, places=found.places[:count], travel=found.travel[:count])
    return None, found


def stretch(rng, points, count):
    """The rows of the `count` points round a random one."""
    return np.argsort(cdist(points[[rng.integers(len(points))]], points)[0])[:count]


def _apart(points, least):
    return np.delete(points, [later for _, later in cKDTree(points).query_pairs(least)], axis=0)


def _errors(rng, place, count):
    return rng.normal(0, place.noise, (count, 3)) * [1, 1, np.ptp(place.points[:, 2]) > 0]
