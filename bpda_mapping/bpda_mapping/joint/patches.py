"""Keeps the memory bounded by folding far groups of points into patches, and unfolding them on the way back.

A patch stays in the Gaussian as three marker points that move as its members' rigid frame does. What the members do
beyond that is set aside with the patch. Patches fold into larger patches, so they also index the map in space.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bpda_core.geometry import Array, align, skew, transform
from bpda_mapping.joint.gaussian import POINTS, Gaussian, ids_of, points_of, relative_spreads, rows_of
from bpda_mapping.joint.memory import remove_points, with_room

CAPACITY = 128  # points; the cost of the memory is quadratic in this
GROUP = 24  # points folded at once
OPEN_WITHIN, CLOSED_BEYOND = 1.3, 2.2  # reaches from a patch's edge; the gap keeps it from opening and closing by turns
MOST_OPENED = 8  # patches at a time, however unsure the pose is


class Patch(NamedTuple):
    ids: Array  # of its members; negative ones are markers of smaller patches
    points: Array
    residual: Array  # the members' covariance about their rigid frame
    markers: Array  # where they stood when it was folded
    radius: float


def _rigid(points: Array, centre: Array, radius: float) -> Array:
    """How points move with a small turn about `centre`, in units of `radius`, and a shift."""
    return np.concatenate([-skew(points - centre) / radius, np.tile(np.eye(3), (len(points), 1, 1))], 2).reshape(-1, 6)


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
        self._made = 0

    def fold(self, memory: Gaussian, reach: float) -> Gaussian:
        """Fold the groups that look smallest from the sensor, until the memory fits or none is far enough."""
        while memory.used[0] > CAPACITY:
            ids, points = ids_of(memory), points_of(memory)
            extent = np.array([self._patches[~i // 3].radius if i < 0 else 0.0 for i in ids.tolist()])
            apart = cdist(points, points) + extent
            radii = np.partition(apart, GROUP, axis=1)[:, GROUP]
            away = np.linalg.norm(points - memory.pose[:3, 3], axis=1)
            seed = int((radii / (away + 1e-9)).argmin())
            if away[seed] - radii[seed] < CLOSED_BEYOND * reach:
                break
            near = apart[seed] <= radii[seed]
            near |= np.isin(~ids // 3, ~ids[near & (ids < 0)] // 3)  # a patch's markers go together
            memory = self._fold(memory, np.flatnonzero(near), extent[near])
        return memory

    def unfold(self, memory: Gaussian, reach: float) -> tuple[Gaussian, float]:
        """Open the patches that may be in view. Also returns how far the sensor can go before another may be."""
        for _ in range(MOST_OPENED):
            if not self._patches:
                return memory, np.inf
            ids = ids_of(memory)
            slots = np.argsort(ids)[: (ids < 0).sum()][::-1].reshape(-1, 3)
            numbers, arms = ~ids[slots[:, 0]] // 3, points_of(memory)[slots].mean(1) - memory.pose[:3, 3]
            away = np.maximum(np.linalg.norm(arms, axis=1), 1e-9)
            # Three standard deviations of the way there: an error of heading alone brings nothing closer.
            doubt = np.sqrt(np.abs(np.einsum("ni,nmij,nj->nm", arms, relative_spreads(memory)[slots], arms))).min(1)
            clearance = away - 3 * doubt / away - [self._patches[n].radius for n in numbers] - OPEN_WITHIN * reach
            first = int(clearance.argmin())
            if clearance[first] > 0:
                return memory, float(clearance[first]) + 0.2 * reach
            memory = self._unfold(memory, int(numbers[first]), slots[first])
        return memory, 0.2 * reach

    def expose(self, memory: Gaussian, index: int) -> Gaussian:
        """Open whatever hides an object."""
        holder = next((n for n, patch in self._patches.items() if index in patch.ids), None)
        if holder is None:
            return memory
        memory = self.expose(memory, ~(3 * holder))
        slots = [int(np.flatnonzero(ids_of(memory) == ~(3 * holder + i))[0]) for i in range(3)]
        return self._unfold(memory, holder, np.array(slots))

    def locate(self, memory: Gaussian, positions: Array) -> None:
        """Write where the folded objects are now."""
        markers = {i: p for i, p in zip(ids_of(memory).tolist(), points_of(memory), strict=True) if i < 0}
        for number in sorted(self._patches, reverse=True):  # a patch is younger than those inside it
            patch = self._patches[number]
            now = np.array([markers[~(3 * number + i)] for i in range(3)])
            moved, inner = transform(align(patch.markers, now), patch.points), patch.ids < 0
            positions[patch.ids[~inner]] = moved[~inner]
            markers.update(zip(patch.ids[inner].tolist(), moved[inner], strict=True))

    def _fold(self, memory: Gaussian, slots: Array, extent: Array) -> Gaussian:
        points, rows = points_of(memory)[slots], rows_of(slots)
        centre = points.mean(0)
        radius = float((np.linalg.norm(points - centre, axis=1) + extent).max()) + 1e-3
        u, v = np.linalg.svd(points - centre, full_matrices=False)[2][:2] * radius / 2
        markers = centre + np.array([u, -u / 2 + v * 0.75**0.5, -u / 2 - v * 0.75**0.5])
        rigid = _rigid(points, centre, radius)
        # Members on a line say nothing of the roll about it.
        fit = np.linalg.pinv(rigid, rcond=1e-3)
        rest = np.eye(len(rows)) - rigid @ fit
        residual = rest @ memory.covariance[np.ix_(rows, rows)] @ rest.T
        number, self._made = self._made, self._made + 1
        self._patches[number] = Patch(memory.ids[slots], points, residual, markers, radius)
        linear = _rigid(markers, centre, radius) @ fit
        return _replace(memory, slots, ~(3 * number + np.arange(3)), markers, linear, np.zeros((9, 9)))

    def _unfold(self, memory: Gaussian, number: int, slots: Array) -> Gaussian:
        patch, markers = self._patches.pop(number), points_of(memory)[slots]
        moved, centre = align(patch.markers, markers), markers.mean(0)
        points, turn = transform(moved, patch.points), np.kron(np.eye(len(patch.ids)), moved[:3, :3])
        linear = _rigid(points, centre, patch.radius) @ np.linalg.pinv(_rigid(markers, centre, patch.radius))
        return _replace(memory, slots, patch.ids, points, linear, turn @ patch.residual @ turn.T)
