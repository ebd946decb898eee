"""Keeps the Gaussian small. Objects that are far away leave it in groups, and come back when they may be in view.

A *submap* holds such a group with its own covariance, relative to an *anchor*: a rigid motion that stays in the
Gaussian, so that a later closure still moves the group. All hypotheses share the submaps. Those of a stored map have
no anchor, since that map defines the frame.
"""

import copy
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, rotation_matrix, skew
from bpda_mapping.belief.gaussian import (
    ANCHOR_SHIFT,
    ANCHOR_TURN,
    HEAD,
    JOINT,
    NO_SLOT,
    OBJECT,
    PARTS,
    PLACE,
    POSITION,
    SLOT,
    Gaussian,
    anchor_row,
    empty,
    find,
)
from bpda_mapping.belief.slots import add_object, copy_into, extend, forget, lower, remove
from bpda_mapping.numerics.compiled import inline, kernel, lean_kernel
from bpda_mapping.numerics.symmetric import between, gathered
from bpda_mapping.numerics.vectors import (
    IDENTITY,
    ZERO,
    Matrix,
    apply,
    apply_back,
    cross,
    diagonal,
    dot,
    length,
    minus,
    plus,
    read,
    rotated,
    summed,
    trace,
    unit,
    write,
)

GROUP = 12  # objects in a submap, at most
ANCHORS = 12  # in the Gaussian, at most; beyond that two that move alike become one
BOWED = 0.2  # share of a doubt to the side that counts for the distance too, since an error of heading follows an arc
NO_ANCHOR = -1
_LEVERS = np.concatenate([-skew(np.eye(3)), np.zeros((3, 3, 3))], axis=2).reshape(3, 18)
_SHIFTS, _TURN, _RIGID = np.eye(3, 6, 3).ravel(), np.arange(3), np.zeros((6, 6))


class Submap(NamedTuple):
    anchor: int
    fragment: int  # the part of the map that it is in; only those of the sensor's own can be recalled
    entries: Array  # of OBJECT
    positions: Array  # before the anchor's motion
    covariance: Array


class _Index(NamedTuple):
    """With a row for every object in a submap."""

    positions: Array
    anchors: Array
    homes: Array  # its submap
    labels: Array


class Atlas:
    def __init__(self, submaps: Iterable[Submap] = ()) -> None:
        self.submaps, self._anchors = list(submaps), 0
        self.labels = {label for submap in self.submaps for label in submap.entries["label"].tolist()}
        self._index: _Index | None = None

    def copy(self) -> "Atlas":
        other = copy.copy(self)
        other.labels = set(self.labels)
        return other

    def entries(self) -> Array:
        return np.frombuffer(b"".join(submap.entries.tobytes() for submap in self.submaps), OBJECT)

    def positions(self, state: Gaussian, origins: dict[int, Array]) -> tuple[Array, Array]:
        """The labels of the objects in submaps, and where this hypothesis has them. Each fragment has an origin."""
        index = self._indexed()
        shifts = np.array([origins[submap.fragment] for submap in self.submaps]).reshape(-1, 3)
        return index.labels, _located(state, index.anchors, index.positions)[0] + shifts[index.homes]

    def near(self, state: Gaussian, fragment: int, radius: float, labels: Sequence[int]) -> tuple[list[int], int]:
        """The submaps that may have an object within `radius` of the sensor, nearest first, and how many likely do.

        Those with one of these `labels` count as nearest.
        """
        if not self.submaps:
            return [], 0
        positions, anchors, homes, held = self._indexed()
        _, spans, doubts = _located(state, anchors, positions)
        if not self.labels.isdisjoint(labels):
            spans[np.isin(held, labels)] = -1.0
        due = np.flatnonzero(spans < radius + 3 * doubts)
        found = dict.fromkeys(homes[due[np.argsort(spans[due], kind="stable")]].tolist())
        ours = [index for index in found if self.submaps[index].fragment == fragment]
        return ours, len(set(homes[spans < radius].tolist()).intersection(ours))

    def distances(self, state: Gaussian, fragment: int) -> tuple[Array, Array, Array]:
        """The labels of a fragment's objects, their distances from the sensor, and the standard deviations of those."""
        positions, anchors, homes, labels = self._indexed()
        _, spans, doubts = _located(state, anchors, positions)
        ours = np.array([submap.fragment == fragment for submap in self.submaps], bool)[homes]
        return labels[ours], spans[ours], doubts[ours]

    def covariance_to(self, state: Gaussian, label: int) -> Array:
        """Of the sensor's position against the submap that has this object."""
        index = self._indexed()
        (anchor,) = index.anchors[index.labels == label].tolist()
        rows = anchor_row(state, anchor, ANCHOR_TURN), anchor_row(state, anchor, ANCHOR_SHIFT)
        return np.array(_doubt(state, rows, 1.0 * (anchor != NO_ANCHOR)))

    def recall(self, states: Sequence[Gaussian], indices: Sequence[int], stride: int) -> None:
        """Put these submaps back into every hypothesis, which must have room. One landmark in `stride` stays one."""
        for submap in (self.submaps[index] for index in indices):
            entries = submap.entries.copy()
            entries["rides"] |= entries["label"] % stride != 0
            for state in states:
                placed = _carried(state, submap.anchor, submap.positions)
                rows, slopes = _slopes(state, submap.anchor, placed)
                _enter(state, entries, placed.ravel(), rows, slopes, submap.covariance)
            self.labels.difference_update(entries["label"].tolist())
        left = {self.submaps[index].anchor for index in indices}
        self._keep([submap for index, submap in enumerate(self.submaps) if index not in indices])
        for anchor in left - {submap.anchor for submap in self.submaps} - {NO_ANCHOR}:
            _release(states, anchor)

    def fold(self, states: Sequence[Gaussian], labels: Array, fragment: int, reach: float) -> None:
        """Tie these objects to a new anchor. The first hypothesis is the best, and all must have its landmarks."""
        best, anchor = states[0], self._anchors
        entries = best.objects[_indices(best, labels)]
        landmarks, riders = entries[entries["rides"] == 0], entries[entries["rides"] != 0]
        rows = _rows(best, landmarks["label"])
        positions = best.mean[rows].reshape(-1, 3)
        centre = positions.mean(0)
        rigid = _rigid(positions - centre)
        fit = np.linalg.solve(rigid.T @ rigid + np.diag([(0.1 * reach) ** 2] * 3 + [0] * 3), rigid.T)
        rest = np.eye(len(rows)) - rigid @ fit
        made = []
        if len(landmarks):
            own = rest @ gathered(best.covariance, rows[:, None], rows) @ rest.T
            made.append(Submap(anchor, fragment, landmarks, positions, own))
        fit[3:] += skew(centre) @ fit[:3]  # about the origin
        pair = np.array([(ANCHOR_TURN, anchor), (ANCHOR_SHIFT, anchor)], SLOT)
        slopes = np.hstack([np.eye(6, 3), fit])
        for state in states:
            rows = _rows(state, landmarks["label"])
            extend(state, pair, fit @ (state.mean[rows] - positions.ravel()), np.append(_TURN, rows), slopes, _RIGID)
        for first in range(0, len(riders), GROUP):
            group = riders[first : first + GROUP]
            places = best.mean[_rows(best, group["label"])].reshape(-1, 3)
            own = _covariance_of_riders(best, group["label"], *_slopes(best, anchor, places))
            made.append(Submap(anchor, fragment, group, places, own))
        for state in states:
            _forget_all(state, labels)
        self._anchors += 1
        self.labels.update(labels.tolist())
        self._keep([*self.submaps, *made])
        if np.count_nonzero(best.slots["part"][: best.used[JOINT]] == ANCHOR_TURN) > ANCHORS:
            self._unite_anchors(states)

    def _unite_anchors(self, states: Sequence[Gaussian]) -> None:
        """Hang the submaps of one anchor on another. Their covariances take in how the two may differ."""
        best, (positions, anchors, homes, _) = states[0], self._indexed()
        kinds, first = np.unique(anchors, return_index=True)
        fragments = np.array([self.submaps[home].fragment for home in homes[first].tolist()])[kinds != NO_ANCHOR]
        kinds = kinds[kinds != NO_ANCHOR].tolist()
        rows = _anchor_rows(best, kinds)
        blocks = gathered(best.covariance, rows[:, None, :, None], rows[None, :, None, :])
        own = blocks[np.arange(len(kinds)), np.arange(len(kinds))]
        apart = own[:, None] + own[None] - blocks - blocks.transpose(1, 0, 2, 3)
        rigids = [_rigid(positions[anchors == anchor]) for anchor in kinds]
        costs = np.einsum("iab,ijab->ij", np.array([rigid.T @ rigid for rigid in rigids]), apart)
        costs[np.eye(len(kinds), dtype=bool) | (fragments[:, None] != fragments)] = np.inf
        i, j = np.unravel_index(costs.argmin(), costs.shape)
        if np.isinf(costs[i, j]):
            return
        turn, shift = best.mean[rows[j]].reshape(2, 3)

        def moved(submap: Submap) -> Submap:
            placed = _carried(best, submap.anchor, submap.positions)
            covariance = submap.covariance + _rigid(placed) @ apart[i, j] @ _rigid(placed).T
            return submap._replace(
                anchor=kinds[j],
                positions=np.ascontiguousarray((placed - shift) @ rotation_matrix(turn)),
                covariance=covariance,
            )

        self._keep([moved(submap) if submap.anchor == kinds[i] else submap for submap in self.submaps])
        _release(states, kinds[i])

    def _keep(self, submaps: list[Submap]) -> None:
        self.submaps, self._index = submaps, None

    def _indexed(self) -> _Index:
        if self._index is None:
            submaps = self.submaps
            homes = np.repeat(np.arange(len(submaps)), [len(submap.entries) for submap in submaps])
            self._index = _Index(
                np.concatenate([np.zeros((0, 3)), *(submap.positions for submap in submaps)]),
                np.array([submap.anchor for submap in submaps], int)[homes],
                homes,
                np.concatenate([np.zeros(0, np.int64), *(submap.entries["label"] for submap in submaps)]),
            )
        return self._index


def warm_up() -> None:
    """Compile what folding and recalling call."""
    state, atlas = empty(8, 8), Atlas()
    labels = np.zeros(1, np.int64)
    entries = np.zeros(1, OBJECT)
    entries["rides"] = 1
    _enter(state, entries, np.zeros(3), _TURN, np.eye(3), np.eye(3))
    copy_into(empty(8, 8), state)
    atlas.fold([state], labels, 0, 1.0)
    atlas.recall([state], atlas.near(state, 0, 1.0, [])[0], 1)
    forget(state, 0)


@kernel
def _indices(state: Gaussian, labels: Array) -> Array:
    indices = np.empty(len(labels), np.int64)
    for k in range(len(labels)):
        indices[k] = find(state, labels[k])
    return indices


def _rows(state: Gaussian, labels: Array) -> Array:
    """Of these objects' places. Without any, the sensor's position stands in."""
    if not len(labels):
        return POSITION + _TURN
    slots = state.objects["slots"][_indices(state, labels.copy()), PLACE]
    return (HEAD + 3 * slots[:, None] + _TURN).ravel()


@kernel
def _enter(state: Gaussian, entries: Array, mean: Array, rows: Array, slopes: Array, noise: Array) -> None:
    slots = np.empty(len(entries), SLOT)
    for k in range(len(entries)):
        index = add_object(state, 0)
        state.objects[index] = entries[k]
        for part in range(PARTS):
            state.objects[index]["slots"][part] = NO_SLOT
        slots[k]["part"] = PLACE
        slots[k]["owner"] = index
    extend(state, slots, mean, rows, slopes, noise)
    for slot in slots:
        if state.objects[slot["owner"]]["rides"]:
            lower(state, state.objects[slot["owner"]])


def _covariance_of_riders(state: Gaussian, labels: Array, rows: Array, slopes: Array) -> Array:
    """Of what is left of their places' errors without `slopes` times those at `rows`. Each is taken by itself."""
    columns = _rows(state, labels)
    shared = slopes @ state.covariance[rows[:, None], columns]
    own = np.tile(state.covariance[-3 * PARTS :][:3, columns], (len(labels), 1))
    whole = own - shared - shared.T + slopes @ gathered(state.covariance, rows[:, None], rows) @ slopes.T
    return whole * np.kron(np.eye(len(labels)), np.ones((3, 3)))


@lean_kernel
def _forget_all(state: Gaussian, labels: Array) -> None:
    for label in labels:
        if find(state, label) >= 0:
            forget(state, find(state, label))


def _anchor_rows(state: Gaussian, anchors: Iterable[int]) -> Array:
    """Six for each."""
    firsts = [anchor_row(state, anchor, part) for anchor in anchors for part in (ANCHOR_TURN, ANCHOR_SHIFT)]
    return (np.array(firsts)[:, None] + _TURN).reshape(-1, 6)


def _rigid(points: Array) -> Array:
    """How these points move with a small turn about the origin, and a shift."""
    return (points @ _LEVERS + _SHIFTS).reshape(-1, 6)


def _carried(state: Gaussian, anchor: int, points: Array) -> Array:
    return _located(state, np.full(len(points), anchor), points)[0]


@kernel
def _located(state: Gaussian, anchors: Array, points: Array) -> tuple[Array, Array, Array]:
    """Where anchors carry these points, how far from the sensor that is, and how unsure that distance is."""
    placed, spans, doubts = np.empty(points.shape), np.empty(len(points)), np.empty(len(points))
    here, turn, shift, doubt = read(state.mean, POSITION), ZERO, ZERO, diagonal(0.0)
    for k in range(len(points)):
        if not k or anchors[k] != anchors[k - 1]:
            rows = anchor_row(state, anchors[k], ANCHOR_TURN), anchor_row(state, anchors[k], ANCHOR_SHIFT)
            anchored = anchors[k] != NO_ANCHOR
            turn, shift = (read(state.mean, rows[0]), read(state.mean, rows[1])) if anchored else (ZERO, ZERO)
            doubt = _doubt(state, rows, 1.0 * anchored)
        point = plus(rotated(turn, read(points[k], 0)), 1.0, shift)
        write(placed[k], 0, point)
        arm = minus(point, here)
        variance = dot(unit(arm), apply(doubt, unit(arm))) + BOWED**2 * trace(doubt)
        spans[k], doubts[k] = length(arm), math.sqrt(max(variance, 0.0))
    return placed, spans, doubts


@inline
def _doubt(state: Gaussian, rows: tuple[int, int], weight: float) -> Matrix:
    """The covariance of the sensor's position against the anchor at these rows, or against the map's frame."""
    here, total, firsts = read(state.mean, POSITION), diagonal(0.0), (0, POSITION, rows[0], rows[1])
    levers, signs = (
        (cross(here, IDENTITY[0]), cross(here, IDENTITY[1]), cross(here, IDENTITY[2])),
        (-1.0, -1.0, weight, weight),
    )
    for i in range(4):
        for j in range(4):
            left, right = IDENTITY if i % 2 else levers, IDENTITY if j % 2 else levers
            shared = between(state.covariance, firsts[i], firsts[j])
            product = (
                apply(right, apply_back(shared, left[0])),
                apply(right, apply_back(shared, left[1])),
                apply(right, apply_back(shared, left[2])),
            )
            total = summed(total, signs[i] * signs[j], product)
    return total


def _slopes(state: Gaussian, anchor: int, points: Array) -> tuple[Array, Array]:
    """On which rows of the state the errors of points that an anchor carries depend, and how."""
    rigid = _rigid(points)
    if anchor == NO_ANCHOR:
        return _TURN, -rigid[:, :3]
    return np.append(_TURN, _anchor_rows(state, [anchor])), np.hstack([-rigid[:, :3], rigid])


def _release(states: Sequence[Gaussian], anchor: int) -> None:
    for state in states:
        for part in (ANCHOR_TURN, ANCHOR_SHIFT):
            remove(state, (anchor_row(state, anchor, part) - HEAD) // 3)
