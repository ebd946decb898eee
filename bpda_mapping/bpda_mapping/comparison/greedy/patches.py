"""Keeps the memory bounded by folding far groups of points into patches, and unfolding them on the way back.

A patch stays in the Gaussian as three marker points that move as its members' rigid frame does. What the members do
beyond that is set aside with the patch. Patches fold into larger patches, so they also index the map in space.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bpda_core.geometry import Array, align, skew, transform
from bpda_mapping.comparison.greedy.gaussian import (
    POINTS,
    Gaussian,
    ids_of,
    points_of,
    relative_spreads,
    rows_of,
    slots_of,
)
from bpda_mapping.comparison.greedy.memory import remove_points, with_room

CAPACITY = 120  # points; the cost of the memory is quadratic in this
GROUP = 16  # points folded at once
OPEN_WITHIN, CLOSED_BEYOND = 1.4, 1.7  # reaches from a patch's edge; the gap keeps it from opening and closing by turns
LOOSE = 30.0  # metres apart that a metre of doubt between two points counts as: a patch forgets how it bends
FULL = 3  # times the capacity, beyond which a pose that is very unsure opens no more patches
_NUMBERS = itertools.count()  # shared, since two memories may become one


class Patch(NamedTuple):
    ids: Array  # of its members; negative ones are markers of smaller patches
    points: Array
    residual: Array  # the members' covariance about their rigid frame
    markers: Array  # where they stood when it was folded
    radius: float


def rigid_motion(points: Array, centre: Array, radius: float) -> Array:
    """How points move with a small turn about `centre`, in units of `radius`, and a shift."""
    return np.concatenate([-skew(points - centre) / radius, np.tile(np.eye(3), (len(points), 1, 1))], 2).reshape(-1, 6)


def _play(memory: Gaussian, slots: Array) -> Array:
    """The standard deviation of each point relative to each other."""
    end = POINTS + 3 * memory.used[0]
    x, y, z = (memory.covariance[POINTS + axis : end : 3, POINTS + axis : end : 3] for axis in range(3))
    shared = (x + y + z)[slots][:, slots]
    own = shared.diagonal()
    return np.sqrt(np.maximum(own + own[:, None] - 2 * shared, 0.0))


def _replace(memory: Gaussian, slots: Array, ids: Array, points: Array, linear: Array, noise: Array) -> Gaussian:
    """Swap some points for others whose errors are `linear` in theirs, plus `noise`."""
    memory = with_room(memory, len(ids))
    cov, rows, used = memory.covariance, rows_of(slots), memory.used[0]
    start, end = POINTS + 3 * used, POINTS + 3 * (used + len(ids))
    cov[start:end, :start] = across = linear @ cov[rows, :start]
    own = across[:, rows] @ linear.T + noise
    cov[:start, start:end], cov[start:end, start:end] = across.T, (own + own.T) / 2
    memory.mean[start:end], memory.ids[used : used + len(ids)], memory.used[0] = points.ravel(), ids, used + len(ids)
    remove_points(memory, slots)
    return memory


class Patches:
    """Patch `n` has the markers −3n−1, −3n−2 and −3n−3."""

    def __init__(self) -> None:
        self._patches: dict[int, Patch] = {}

    def fold(self, memory: Gaussian, here: Array, reach: float, spared: Array) -> Gaussian | None:
        """If the memory is over full, fold the group that looks smallest from `here`. None if there is none to fold."""
        if memory.used[0] <= CAPACITY:
            return None
        # Patches fold into larger ones only when they are many: a large one is soon opened again.
        markers = ids_of(memory) < 0
        slots = np.flatnonzero((markers == (markers.sum() > CAPACITY // 2)) & ~np.isin(ids_of(memory), spared))
        if len(slots) <= GROUP:
            return None
        ids, points = memory.ids[slots], points_of(memory)[slots]
        extent = np.array([self._patches[~i // 3].radius if i < 0 else 0.0 for i in ids.tolist()])
        apart, away = cdist(points, points) + extent, np.linalg.norm(points - here, axis=1)
        apart += LOOSE * _play(memory, slots)
        radii = np.partition(apart, GROUP, axis=1)[:, GROUP]
        seed = int((radii / (away + 1e-9)).argmin())
        near = apart[seed] <= radii[seed]
        if ids[seed] < 0:  # a patch's markers go together
            near = np.isin(~ids // 3, ~ids[near] // 3)
        radius = self._radius(points[near], extent[near])
        if self._clearances(memory, slots[near][None], np.array([radius]), here)[0] < CLOSED_BEYOND * reach:
            return None
        return self._fold(memory, slots[near], radius)

    def unfold(self, memory: Gaussian, here: Array, reach: float) -> tuple[Gaussian, float]:
        """Open the nearest patch if it may be in view. Else returns how far the sensor can go before one may be."""
        if not self._patches:
            return memory, np.inf
        ids = ids_of(memory)
        slots = np.argsort(ids)[: (ids < 0).sum()][::-1].reshape(-1, 3)
        numbers = (~ids[slots[:, 0]] // 3).tolist()
        clearances = self._clearances(memory, slots, np.array([self._patches[n].radius for n in numbers]), here)
        first, clearance = int(clearances.argmin()), float(clearances.min()) - OPEN_WITHIN * reach
        inside = math.dist(points_of(memory)[slots[first]].mean(0), here) < self._patches[numbers[first]].radius + reach
        if clearance > 0 or (memory.used[0] > FULL * CAPACITY and not inside):
            return memory, max(clearance, 0.0) + 0.1 * reach
        return self._unfold(memory, numbers[first], slots[first]), 0.0

    @staticmethod
    def _clearances(memory: Gaussian, groups: Array, radii: Array, here: Array) -> Array:
        """The distance to each group's edge, less three standard deviations of it."""
        arms = points_of(memory)[groups].mean(1) - here
        away = np.maximum(np.linalg.norm(arms, axis=1), 1e-9)
        variances = np.einsum("ni,nmij,nj->nm", arms, relative_spreads(memory)[groups], arms).min(1)
        return away - radii - 3 * np.sqrt(np.abs(variances)) / away

    @staticmethod
    def _radius(points: Array, extent: Array) -> float:
        return float((np.linalg.norm(points - points.mean(0), axis=1) + extent).max()) + 1e-3

    def expose(self, memory: Gaussian, index: int) -> Gaussian:
        """Open whatever hides an object."""
        holder = next((n for n, patch in self._patches.items() if index in patch.ids), None)
        if holder is None:
            return memory
        memory = self.expose(memory, ~(3 * holder))
        return self._unfold(memory, holder, slots_of(memory, ~(3 * holder + np.arange(3))))

    def locate(self, ids: Array, points: Array, positions: Array) -> None:
        """Write the objects among these points into `positions`, with all that the markers among them hide."""
        while True:  # one level of patches at a time
            positions[ids[ids >= 0]] = points[ids >= 0]
            markers = np.argsort(ids)[: (ids < 0).sum()][::-1].reshape(-1, 3)
            if not len(markers):
                return
            patches = [self._patches[number] for number in (~ids[markers[:, 0]] // 3).tolist()]
            moves = align(np.array([patch.markers for patch in patches]), points[markers])
            moves = np.repeat(moves, [len(patch.ids) for patch in patches], axis=0)
            ids = np.concatenate([patch.ids for patch in patches])
            points = transform(moves, np.concatenate([patch.points for patch in patches]))

    def _fold(self, memory: Gaussian, slots: Array, radius: float) -> Gaussian:
        points, rows = points_of(memory)[slots], rows_of(slots)
        centre = points.mean(0)
        u, v = np.linalg.svd(points - centre, full_matrices=False)[2][:2] * radius / 2
        markers = centre + np.array([u, -u / 2 + v * 0.75**0.5, -u / 2 - v * 0.75**0.5])
        rigid = rigid_motion(points, centre, radius)
        # Members on a line say nothing of the roll about it.
        fit = np.linalg.pinv(rigid, rcond=1e-3)
        rest = np.eye(len(rows)) - rigid @ fit
        residual = rest @ memory.covariance[np.ix_(rows, rows)] @ rest.T
        number = next(_NUMBERS)
        self._patches[number] = Patch(memory.ids[slots], points, residual, markers, radius)
        linear = rigid_motion(markers, centre, radius) @ fit
        return _replace(memory, slots, ~(3 * number + np.arange(3)), markers, linear, np.zeros((9, 9)))

    def _unfold(self, memory: Gaussian, number: int, slots: Array) -> Gaussian:
        patch, markers = self._patches.pop(number), points_of(memory)[slots]
        moved, centre = align(patch.markers, markers), markers.mean(0)
        points, turn = transform(moved, patch.points), np.kron(np.eye(len(patch.ids)), moved[:3, :3])
        linear = rigid_motion(points, centre, patch.radius) @ np.linalg.pinv(
            rigid_motion(markers, centre, patch.radius)
        )
        return _replace(memory, slots, patch.ids, points, linear, turn @ patch.residual @ turn.T)
