"""A robot in closed loop: it patrols a hall, and then either patrols again or goes where its map is in doubt."""

import itertools
import math
from collections import Counter

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from bpda import Detection, Slam
from bpda_core.geometry import from_tum, inverse, pose_from, rotation_matrix, transform

WIDTH, DEPTH, CELL = 30.0, 24.0, 0.25  # metres
ROUTE = [(3, 3), (27, 3), (27, 9), (3, 9), (3, 15), (27, 15), (27, 21), (3, 21), (3, 3)]
STEP, TURN, PERIOD = 0.15, 0.15, 0.2  # metres and radians from frame to frame; seconds
ARM = 0.5  # metres of travel that a radian of turning on the spot counts as
REACH, HALF_ANGLE, RADIUS = 6.0, 0.75, 0.25  # of the camera; of an object
CLASSES = ["chair", "table", "monitor", "plant"]
GHOST, LEG, PAUSE = -1, 6, 3  # the owner of a false detection; cells of a way; frames of a look


class Hall:
    """Sixty objects that hide each other. The detector misses in spells, more so far off, and sees things in spells."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.track = np.vstack([np.linspace(a, b, 100) for a, b in itertools.pairwise(ROUTE)])
        points = np.zeros((0, 2))
        while len(points) < 60:
            point = rng.uniform(0.5, [WIDTH - 0.5, DEPTH - 0.5])
            if cdist([point], self.track).min() > 1 and cdist([point], points).min(initial=9) > 0.8:
                points = np.vstack([points, point])
        self.points, self.labels = np.column_stack([points, rng.uniform(-0.6, 0, 60)]), rng.choice(CLASSES, 60)
        self.there, self._moods, self._ghosts = np.ones(60, bool), rng.normal(size=60), []
        cells = np.dstack(np.meshgrid(np.arange(0, WIDTH, CELL), np.arange(0, DEPTH, CELL))).reshape(-1, 2)
        self._cells = cKDTree(cells[cdist(cells, points).min(1) > RADIUS + 0.25])
        pairs = self._cells.query_pairs(2.3 * CELL, output_type="ndarray")
        lengths = np.linalg.norm(np.subtract(*self._cells.data[pairs.T]), axis=1)
        self._ways = coo_array((lengths, pairs.T.astype(np.int32)), (self._cells.n,) * 2).tocsr()

    def way(self, start, goal):
        """The shortest, round the objects."""
        first, at = self._cells.query([start, goal])[1]
        before, cells = dijkstra(self._ways, False, first, True)[1], []
        while at >= 0:
            cells, at = [at, *cells], before[at]
        return self._cells.data[cells[1:]]

    def detect(self, pose):
        """The detections, and the object that each is of."""
        rng, local = self.rng, transform(inverse(pose), self.points)
        ranges, bearings = np.hypot(*local.T[:2]), np.arctan2(local[:, 1], local[:, 0])
        behind = (np.abs(bearings[:, None] - bearings) < RADIUS / ranges) & (ranges[:, None] > ranges) & self.there
        self._moods = 0.9 * self._moods + math.sqrt(1 - 0.9**2) * rng.normal(size=60)
        seen = self.there & (ranges < REACH) & (np.abs(bearings) < HALF_ANGLE) & ~behind.any(1)
        seen &= self._moods > -2.0 + 2.5 * ranges / REACH
        self._ghosts = [(place, label) for place, label in self._ghosts if rng.random() < 0.7]
        if rng.random() < 0.02:
            span, bearing = rng.uniform(1.5, REACH), rng.uniform(-HALF_ANGLE, HALF_ANGLE)
            place = np.array([span * math.cos(bearing), span * math.sin(bearing), rng.uniform(-0.6, 0)])
            self._ghosts.append((transform(pose, place), rng.choice(CLASSES)))
        things = [(point, label, 1.0) for point, label in zip(local[seen], self.labels[seen], strict=True)]
        things += [(transform(inverse(pose), place), label, 0.85) for place, label in self._ghosts]
        owners = [*np.flatnonzero(seen).tolist(), *[GHOST] * len(self._ghosts)]
        return [
            Detection(
                point + rng.normal(0, 0.02 + 0.01 * np.linalg.norm(point), 3),
                str(rng.choice(CLASSES) if rng.random() < 0.1 else label),
                rng.uniform(0.5, best),
            )
            for point, label, best in things
        ], owners


class Patrol:
    def __init__(self, seed):
        self.hall, self.slam = Hall(seed), Slam()
        self.place, self.heading, self.frames, self.travel = np.array(ROUTE[0], float), 0.0, 0, 0.0
        self._odometry, self._owners, self.history = self.pose, [], []

    @property
    def pose(self):
        return pose_from([*self.place, 0], rotation_matrix(np.array([0, 0, self.heading])))

    def lap(self):
        for corner in ROUTE[1:]:
            self.drive([corner])

    def drive(self, points):
        for point in points:
            gap = point - self.place
            if np.linalg.norm(gap) > 1e-6:
                self.face(math.atan2(gap[1], gap[0]), 0.5)
            while (left := np.linalg.norm(gap := point - self.place)) > 1e-6:
                turn = math.remainder(math.atan2(gap[1], gap[0]) - self.heading, math.tau)
                self._move(gap * min(STEP / left, 1), np.clip(turn, -TURN, TURN))

    def face(self, heading, slack=0.02):
        while abs(turn := math.remainder(heading - self.heading, math.tau)) > slack:
            self._move(np.zeros(2), np.clip(turn, -TURN, TURN))

    def follow(self, until):
        """Go where the map suggests. If it has no doubt, patrol."""
        corners = itertools.cycle(ROUTE[1:])
        while self.travel < until:
            if doubts := self.slam.doubts(1):
                self.visit(from_tum(doubts[0].pose))
            else:
                self.drive(self.hall.way(self.place, next(corners)))

    def visit(self, goal):
        """Drive towards a pose in the map, as a navigation stack would. If it is far, only a part of the way."""
        goal = self.pose @ inverse(self.slam.pose) @ goal
        way = self.hall.way(self.place, goal[:2, 3])
        self.drive(way[:LEG])
        if len(way) <= LEG:
            self.face(math.atan2(goal[1, 0], goal[0, 0]))
            for _ in range(PAUSE):
                self._move(np.zeros(2), 0.0)
                self.travel += STEP  # standing takes the time in which it could have driven

    def errors(self):
        """Objects that the map lacks, and its entries that are of nothing, of something gone, or copies.

        An entry is of the object that gave it most of its detections, so drift does not count.
        """
        votes = Counter(zip(self.slam.associations, self._owners, strict=True)).most_common()
        of = {index: owner for (index, owner), _ in reversed(votes)}
        lacking, false = set(np.flatnonzero(self.hall.there).tolist()), set()
        for index in self.slam.objects.ids.tolist():
            lacking.remove(of[index]) if of[index] in lacking else false.add(index)
        return {*(("lacks", owner) for owner in lacking), *(("false", index) for index in false)}

    def _move(self, shift, turn):
        before, rng, metres = self.pose, self.hall.rng, float(np.linalg.norm(shift))
        self.place, self.heading = self.place + shift, self.heading + turn
        noise = rng.normal(size=3) * [0.01, 0.01, 0.002] * math.sqrt(metres + abs(turn))
        slip = pose_from([*noise[:2], 0], rotation_matrix(noise * [0, 0, 1]))
        self._odometry = self._odometry @ inverse(before) @ self.pose @ slip
        self.frames, self.travel = self.frames + 1, self.travel + max(metres, ARM * abs(turn))
        detections, owners = self.hall.detect(self.pose)
        self.slam.update(PERIOD * self.frames, self._odometry, detections)
        self._owners += owners
        if self.history and self.frames % 10 == 0:
            self.history.append((self.travel, self.errors()))


def trial(seed, follows, distances):
    """After one lap and so many metres more: how many of that lap's errors are left, and how many there are in all."""
    robot = Patrol(seed)
    robot.lap()
    start, errors = robot.travel, robot.errors()
    robot.history.append((start, errors))
    while robot.travel < start + distances[-1]:
        robot.follow(start + distances[-1]) if follows else robot.lap()
    travel, *counts = np.transpose([(at - start, len(left & errors), len(left)) for at, left in robot.history])
    return np.array([np.interp(distances, travel, each) for each in counts])
