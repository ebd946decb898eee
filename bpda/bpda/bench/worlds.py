"""The routes and objects of the paper's five scenarios. A route is rows of x, y and heading."""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import cKDTree

from bpda_core.geometry import Array


class World(NamedTuple):
    route: Array
    points: Array
    labels: Array


def figure_eight(rng: Generator) -> World:
    angle = np.linspace(0, 4 * np.pi, 400)
    route = _driven(np.column_stack([4 * np.sin(angle), 3 * np.sin(2 * angle)]), 0.25)
    points = _spaced(rng.uniform([-4, -3], [4, 3], (2000, 2)), 0.5)[:30]
    return _furnished(rng, route, points, ("chair", "table", "monitor", "plant", "shelf", "bin"))


def outdoor_loop(rng: Generator) -> World:
    lap = np.array([(0, 0), (80, 0), (80, 80), (0, 80)], float)
    route = _driven(np.vstack([lap, lap, lap[:2]]), 1.0)
    beside = route[((np.arange(9) + rng.uniform(0.25, 0.75, 9)) * 320 / 9).astype(int)]
    across = rng.choice([-1, 1], 9) * rng.uniform(3, 8, 9)
    points = beside[:, :2] + across[:, None] * np.column_stack([-np.sin(beside[:, 2]), np.cos(beside[:, 2])])
    labels = rng.permutation(["tree", "sign", "bench"] * 3)
    return World(route, np.column_stack([points, rng.uniform(-0.5, 1.5, 9)]), labels)


_STREET = (("lamp", 2.5), ("car", -0.3), ("car", -0.3), ("tree", 1.5), ("bench", -0.5), ("sign", 1.0), ("bin", -0.5))


def complex_urban(rng: Generator) -> World:
    """Nine blocks. Every stretch of street has the same furniture in the same order, a tenth of it missing."""
    block = np.array([190, 155]) / 3
    tour = [(0, 0), (3, 0), (3, 3), (0, 3), (0, 0), (1, 0), (1, 2), (3, 2), (3, 1), (0, 1), (0, 0), (2, 0), (2, 1)]
    points, labels = [], []
    for start in np.ndindex(4, 4):
        for along, across in (np.eye(2), np.eye(2)[::-1]):
            for place, (label, height) in enumerate(_STREET if start @ along < 3 else ()):
                share, side = 0.17 + 0.11 * place, 3.5 if label == "car" else -6.0
                points.append([*((start + share * along) * block + side * across), height])
                labels.append(label)
    kept = rng.random(len(points)) > 0.1
    placed = points + rng.normal(0, [0.3, 0.3, 0.1], (len(points), 3))
    return World(_driven(tour * block, 2.0), placed[kept], np.array(labels)[kept])


def victoria_park(rng: Generator) -> World:
    route, trees = _surveyed_park()
    return _furnished(rng, route[::6], trees, ("fig", "gum", "palm", "plane", "pine"))


def city10000(rng: Generator) -> World:
    """Its first 1,500 poses, which span the whole town, with objects beside the route."""
    route = np.loadtxt((files("gtsam") / "Data" / "ISAM2_GT_city10000.txt").read_text().splitlines()[:1500:2])
    points = route[rng.integers(len(route), size=4000), :2] + rng.uniform(-6, 6, (4000, 2))
    points = _spaced(points[cKDTree(route[:, :2]).query(points)[0] > 1.5], 3.0)[:120]
    return _furnished(rng, route, points, ("tree", "lamp", "sign", "bench", "car", "bin"))


def _driven(corners: Array, step: float) -> Array:
    """A route through corners, which are rounded."""
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    line = np.column_stack([np.interp(np.arange(0, along[-1], step), along, axis) for axis in corners.T])
    line = gaussian_filter1d(line, 1.0, axis=0, mode="nearest")
    return np.column_stack([line, np.arctan2(*np.gradient(line, axis=0).T[::-1])])


def _spaced(points: Array, spacing: float) -> Array:
    """Those that are no nearer than `spacing` to an earlier one that was kept."""
    free = np.ones(len(points), bool)
    for index, point in enumerate(points):
        if free[index]:
            free[index + 1 :] &= np.linalg.norm(points[index + 1 :] - point, axis=1) > spacing
    return points[free]


def _furnished(rng: Generator, route: Array, points: Array, classes: tuple[str, ...]) -> World:
    heights = rng.uniform(-0.5, 1.0, len(points))
    return World(route, np.column_stack([points, heights]), rng.permutation(np.resize(classes, len(points))))


@cache
def _surveyed_park() -> tuple[Array, Array]:
    """The real drive and its 151 trees, as least squares gives them from the data set's own ids."""
    import gtsam

    solver, graph, values = gtsam.ISAM2(), gtsam.NonlinearFactorGraph(), gtsam.Values()
    step_noise = gtsam.noiseModel.Diagonal.Sigmas(np.array([0.02, 0.02, 0.004]))
    sight_noise = gtsam.noiseModel.Diagonal.Sigmas(np.array([0.03, 0.6]))
    pose, poses, trees = gtsam.Pose2(), [0], list[int]()
    graph.add(gtsam.PriorFactorPose2(0, pose, step_noise))
    values.insert(0, pose)
    for line in (files("gtsam") / "Data" / "victoria_park.txt").read_text().splitlines():
        kind, *cells = line.split()
        (here, other), (x, y, angle) = map(int, cells[:2]), map(float, cells[2:5])
        if kind == "LANDMARK":
            graph.add(gtsam.BearingRangeFactor2D(here, other, gtsam.Rot2.atan2(y, x), np.hypot(x, y), sight_noise))
            if other not in trees:
                trees.append(other)
                values.insert(other, pose.transformFrom(np.array([x, y])))
            continue
        if len(poses) % 50 == 0:  # solved at once, from odometry, it ends in a local minimum
            solver.update(graph, values)
            graph, values, pose = gtsam.NonlinearFactorGraph(), gtsam.Values(), solver.calculateEstimatePose2(here)
        graph.add(gtsam.BetweenFactorPose2(here, other, gtsam.Pose2(x, y, angle), step_noise))
        pose = pose.compose(gtsam.Pose2(x, y, angle))
        values.insert(other, pose)
        poses.append(other)
    solver.update(graph, values)
    best = gtsam.LevenbergMarquardtOptimizer(solver.getFactorsUnsafe(), solver.calculateEstimate()).optimize()
    return gtsam.utilities.extractPose2(best), np.array([best.atPoint2(tree) for tree in trees])
