"""Seeded simulated runs with their truth, for the tests and the benchmark."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from bpda import Detection, Slam
from bpda.readers.recording import join
from bpda_core.geometry import align, inverse, pose_from, rotation_matrix, to_tum, transform
from bpda_core.odometry import chain

BODY_FROM_OPTICAL = pose_from([0, 0, 0], [[0, 0, 1], [-1, 0, 0], [0, -1, 0]])


class Scene(NamedTuple):
    preset: str
    radius: float  # within which a found object counts as a true one
    times: np.ndarray
    odometry: np.ndarray
    sightings: list  # (frame, position, label, score)
    path: np.ndarray
    points: np.ndarray
    labels: np.ndarray

    def recording(self):
        seen_at = self.times[[s[0] for s in self.sightings]]
        return join("scene", self.times, self.odometry, seen_at, [Detection(*s[1:]) for s in self.sightings], "scene")

    def play(self, settings, start=0, stop=None, slam=None):
        slam = slam or Slam(settings)
        for frame in self.recording().frames[start:stop]:
            slam.update(*frame[:3])
        return slam

    def as_on_the_nodes(self, settings):
        """Mapped and solved, but without the last revision that `smooth` makes."""
        slam = self.play(settings)
        slam._pipeline.solve(whole=True)
        return slam

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        np.savetxt(folder / "odometry.tum", np.column_stack([self.times, to_tum(self.odometry)]), fmt="%.9f")
        rows = [f"{self.times[f]:.3f},{x:.4f},{y:.4f},{z:.4f},{c},{s:.2f}" for f, (x, y, z), c, s in self.sightings]
        (folder / "detections.csv").write_text("\n".join(["time,x,y,z,class,score", *rows, ""]), "utf-8")
        return folder

    def score(self, poses, objects):
        """ATE and F1, after one rigid alignment."""
        fit = align(poses[:, :3, 3], self.path[:, :3, 3])
        ate = np.sqrt(((transform(fit, poses[:, :3, 3]) - self.path[:, :3, 3]) ** 2).sum(1).mean())
        found = list(objects)
        places = transform(fit, np.reshape([o.position for o in found], (-1, 3)))
        allowed = (cdist(places, self.points) < self.radius) & (
            np.array([o.label for o in found], str)[:, None] == self.labels
        )
        hits = allowed[linear_sum_assignment(allowed, maximize=True)].sum()
        return float(ate), 2 * hits / (len(found) + len(self.points))


def route(corners, step):
    """Optical poses along a polyline with rounded corners."""
    corners = np.array(corners, float)
    along = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))])
    line = np.column_stack([np.interp(np.arange(0, along[-1], step), along, axis) for axis in corners.T])
    line = gaussian_filter1d(line, 4, axis=0, mode="nearest")[8:-8]
    heading = np.arctan2(*np.gradient(line, axis=0).T[::-1])
    return pose_from(np.pad(line, ((0, 0), (0, 1))), rotation_matrix(np.outer(heading, [0, 0, 1]))) @ BODY_FROM_OPTICAL


def observe(rng, preset, path, points, labels, heading=0.0025, wrong=0.1):
    """Odometry that drifts and is 1% long; a camera that misses, invents, mislabels and sees surfaces."""
    reach, radius, shift, lateral, pull = {
        "indoor": (6, 0.5, 0.006, 0.06, 0.07),
        "outdoor": (14, 1.2, 0.02, 0.15, 0.2),
    }[preset]
    steps = inverse(path[:-1]) @ path[1:]
    moving = np.linalg.norm(steps[:, :3, 3], axis=1, keepdims=True) > 1e-9
    steps[:, :3, 3] = 1.01 * steps[:, :3, 3] + moving * rng.normal(0, shift, (len(steps), 3))
    steps[:, :3, :3] = steps[:, :3, :3] @ rotation_matrix(
        moving * rng.normal(0, heading, (len(steps), 3)) * [0.2, 1, 0.2]
    )
    sightings, classes = [], sorted(set(labels))
    for frame, near in enumerate(cKDTree(points).query_ball_point(path[:, :3, 3], reach, return_sorted=True)):
        for index, point in zip(near, transform(inverse(path[frame]), points[near]), strict=True):
            span = np.linalg.norm(point)
            if point[2] > 0.72 * span and rng.random() < 0.85:
                ray, noise = point / span, rng.normal(0, lateral, 3)
                radial = rng.normal(-pull, lateral * (1 + 1.5 * (span / reach) ** 2)) - noise @ ray
                label = rng.choice(classes) if rng.random() < wrong else labels[index]
                sightings.append((frame, point + noise + radial * ray, str(label), rng.uniform(0.5, 1)))
        if rng.random() < (0.08 if near else 0.01):
            ghost = rng.uniform(0.2, 0.8) * reach * np.array([rng.uniform(-0.7, 0.7), rng.uniform(-0.1, 0.1), 1])
            sightings.append((frame, ghost, str(rng.choice(classes)), rng.uniform(0.4, 0.8)))
    local = (transform(inverse(path[::3, None]), points[None])) if len(points) < 1000 else None
    if local is not None:  # the truth holds only what was in view for a while
        spans = np.linalg.norm(local, axis=2)
        seen = ((spans < reach) & (local[..., 2] > 0.72 * spans)).sum(0) >= 2
        points, labels = points[seen], np.array(labels)[seen]
    times = 100 + 0.1 * np.arange(len(path))
    return Scene(preset, radius, times, path[0] @ chain(steps), sightings, path, points, np.array(labels))


def beside(rng, path, count, near, far, spacing):
    """Points at `near` to `far` from a path, no two closer than `spacing`."""
    track, points = cKDTree(path[:, :2, 3]), np.zeros((0, 2))
    while len(points) < count:
        point = path[rng.integers(len(path)), :2, 3] + rng.uniform(-far, far, 2)
        if near < track.query(point)[0] < far and (np.linalg.norm(points - point, axis=1) > spacing).all():
            points = np.vstack([points, point])
    return np.column_stack([points, rng.uniform(-0.7, 0.3, count)])


def office(seed=0, laps=1.6, size=10, count=45, **noise):
    rng = np.random.default_rng(seed)
    lap = [(0, 0), (size, 0), (size, 1.4 * size), (0, 1.4 * size)]
    path = route([*lap * int(laps + 1), lap[0]], 0.1)
    path = path[: int(len(path) * laps / int(laps + 1))]
    labels = rng.choice(["chair", "table", "monitor", "plant"], count, p=[0.5, 0.25, 0.15, 0.1])
    return observe(rng, "indoor", path, beside(rng, path, count, 0.8, 2.5, 0.6), labels, **noise)


def car_park(seed=0, aisles=4, length=90, **noise):
    """Up and down aisles that look alike, then round the outside and along the first again."""
    rng, corners = np.random.default_rng(seed), []
    for aisle in range(aisles):
        corners += [(18 * aisle, -8), (18 * aisle, length + 8)][:: (-1) ** aisle]
    corners += [(0, corners[-1][1]), (0, length - corners[-1][1])]
    bays = [(18 * a + side, y, -0.6) for a in range(aisles) for side in (-5.5, 5.5) for y in np.arange(4, length, 2.7)]
    points = np.array(bays)[rng.random(len(bays)) < 0.8]
    points += rng.normal(0, [0.25, 0.15, 0.05], points.shape)
    return observe(rng, "outdoor", route(corners, 0.5), points, ["car"] * len(points), **noise)


def sparse_loop(seed=0, **noise):
    rng = np.random.default_rng(seed)
    path = route([(0, 0), (80, 0), (80, 80), (0, 80)] * 3 + [(0, 0), (30, 0)], 0.5)
    labels = ["tree", "bench", "sign"] * 3
    return observe(rng, "outdoor", path, beside(rng, path, 9, 3, 4.5, 22), labels, **noise)._replace(radius=2.0)


def avenue(path, seed=0):
    """Trees and lamps every few metres on both sides of any path."""
    rng = np.random.default_rng(seed)
    spots = path[::7]
    sides = (-1.0) ** np.arange(len(spots)) * rng.uniform(3, 7, len(spots))
    points = transform(spots, np.column_stack([sides, rng.uniform(-0.5, 0.5, (len(spots), 2)) * [1, 3]]))
    points = np.delete(points, [later for _, later in cKDTree(points).query_pairs(2.0)], axis=0)
    return points, rng.choice(["tree", "lamp"], len(points)), rng


def road(keyframes, seed=0):
    """A route that only goes on."""
    x = np.arange(0, 0.5 * keyframes + 100, 40)
    path = route(np.column_stack([x, 30 * np.sin(x / 90)]), 0.5)[:keyframes]
    points, labels, rng = avenue(path, seed)
    return observe(rng, "outdoor", path, points, labels)


def ring(side, seed=0, **noise):
    """One large loop, and a little of a second lap."""
    lap = [(0, 0), (side, 0), (side, side), (0, side), (0, 0)]
    points, labels, rng = avenue(route(lap, 0.5), seed)
    return observe(rng, "outdoor", route([*lap, (0.6 * side, 0)], 0.5), points, labels, **noise)


def room(keyframes, seed=0, still=False):
    """Circling one room, or standing in it."""
    rng = np.random.default_rng(seed)
    path = route([(0, 0), (4, 0), (4, 4), (0, 4)] * (keyframes // 150 + 2), 0.1)[:keyframes]
    points = beside(rng, path[:170], 20, 0.8, 2.5, 0.6)
    return observe(
        rng, "indoor", np.tile(path[0], (keyframes, 1, 1)) if still else path, points, ["chair", "table"] * 10
    )
