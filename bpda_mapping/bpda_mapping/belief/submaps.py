"""Keeps the Gaussian small. Objects that are far away leave it in groups, and come back when they may be in view.

A *submap* holds such a group with its own covariance, relative to an *anchor*: a rigid motion that stays in the
Gaussian, so that a later closure still moves the group. All hypotheses share the submaps. Those of a stored map have
no anchor, since that map defines the frame.
"""

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, rotation_matrix, skew
from bpda_mapping.belief.anchors import (
    NO_ANCHOR,
    TURN,
    anchor_rows,
    anchored_slopes,
    carried,
    covariance_of_riders,
    covariance_to,
    enter,
    forget_all,
    indices_of,
    located,
    release,
    rigid_slopes,
    rows_of,
)
from bpda_mapping.belief.gaussian import (
    ANCHOR_SHIFT,
    ANCHOR_TURN,
    JOINT,
    OBJECT,
    SLOT,
    Gaussian,
    empty,
)
from bpda_mapping.belief.slots import copy_into, extend, forget
from bpda_mapping.numerics.symmetric import gathered

GROUP = 12  # objects in a submap, at most
ANCHORS = 12  # in the Gaussian, at most; beyond that two that move alike become one
_RIGID = np.zeros((6, 6))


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
    homes: Array  # the number of its submap
    fragments: Array
    labels: Array


class Atlas:
    def __init__(self, submaps: Iterable[Submap] = ()) -> None:
        self.submaps: dict[int, Submap] = {}  # by number
        self.labels: set[int] = set()  # of the objects in them
        self._made = 0  # submaps
        self._anchors = 0
        self._index = _Index(np.zeros((0, 3)), *np.zeros((4, 0), np.int64))
        self._add(list(submaps))

    def copy(self) -> "Atlas":
        other = copy.copy(self)
        other.submaps = dict(self.submaps)
        other.labels = set(self.labels)
        return other

    def entries(self) -> Array:
        return np.frombuffer(b"".join(submap.entries.tobytes() for submap in self.submaps.values()), OBJECT)

    def positions(self, state: Gaussian, origins: dict[int, Array]) -> tuple[Array, Array]:
        """The labels of the objects in submaps, and where this hypothesis has them. Each fragment has an origin."""
        index = self._index
        positions = located(state, index.anchors, index.positions)[0]
        for fragment, origin in origins.items():
            positions[index.fragments == fragment] += origin
        return index.labels, positions

    def near(self, state: Gaussian, fragment: int, radius: float, labels: Sequence[int]) -> tuple[list[int], int]:
        """The submaps that may have an object within `radius` of the sensor, nearest first, and how many likely do.

        Those with one of these `labels` count as nearest.
        """
        if not self.submaps:
            return [], 0
        positions, anchors, homes, fragments, held = self._index
        _, spans, doubts = located(state, anchors, positions)
        if not self.labels.isdisjoint(labels):
            spans[np.isin(held, labels)] = -1.0
        due = np.flatnonzero((spans < radius + 3 * doubts) & (fragments == fragment))
        if not len(due):
            return [], 0
        due = due[np.argsort(spans[due], kind="stable")]
        return list(dict.fromkeys(homes[due].tolist())), len(set(homes[due[spans[due] < radius]].tolist()))

    def distances(self, state: Gaussian, fragment: int) -> tuple[Array, Array, Array]:
        """The labels of a fragment's objects, their distances from the sensor, and the standard deviations of those."""
        positions, anchors, _, fragments, labels = self._index
        _, spans, doubts = located(state, anchors, positions)
        ours = fragments == fragment
        return labels[ours], spans[ours], doubts[ours]

    def covariance_to(self, state: Gaussian, label: int) -> Array:
        """Of the sensor's position against the submap that has this object."""
        (anchor,) = self._index.anchors[self._index.labels == label].tolist()
        return covariance_to(state, anchor)

    def recall(self, states: Sequence[Gaussian], numbers: Sequence[int], stride: int) -> None:
        """Put these submaps back into every hypothesis, which must have room. One landmark in `stride` stays one."""
        submaps = self._take(numbers)
        for submap in submaps:
            entries = submap.entries.copy()
            entries["rides"] |= entries["label"] % stride != 0
            for state in states:
                placed = carried(state, submap.anchor, submap.positions)
                rows, slopes = anchored_slopes(state, submap.anchor, placed)
                enter(state, entries, placed.ravel(), rows, slopes, submap.covariance)
        for anchor in {submap.anchor for submap in submaps} - {NO_ANCHOR}:
            if anchor not in self._index.anchors:
                release(states, anchor)

    def fold(self, states: Sequence[Gaussian], labels: Array, fragment: int, reach: float) -> None:
        """Tie these objects to a new anchor. The first hypothesis is the best, and all must have its landmarks."""
        best, anchor = states[0], self._anchors
        entries = best.objects[indices_of(best, labels)]
        landmarks, riders = entries[entries["rides"] == 0], entries[entries["rides"] != 0]
        rows = rows_of(best, landmarks["label"])
        positions = best.mean[rows].reshape(-1, 3)
        centre = positions.mean(0)
        rigid = rigid_slopes(positions - centre)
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
            rows = rows_of(state, landmarks["label"])
            extend(state, pair, fit @ (state.mean[rows] - positions.ravel()), np.append(TURN, rows), slopes, _RIGID)
        for first in range(0, len(riders), GROUP):
            group = riders[first : first + GROUP]
            places = best.mean[rows_of(best, group["label"])].reshape(-1, 3)
            own = covariance_of_riders(best, group["label"], *anchored_slopes(best, anchor, places))
            made.append(Submap(anchor, fragment, group, places, own))
        for state in states:
            forget_all(state, labels)
        self._anchors += 1
        self._add(made)
        if np.count_nonzero(best.slots["part"][: best.used[JOINT]] == ANCHOR_TURN) > ANCHORS:
            self._unite_anchors(states)

    def _unite_anchors(self, states: Sequence[Gaussian]) -> None:
        """Hang the submaps of one anchor on another. Their covariances take in how the two may differ."""
        best = states[0]
        positions, anchors, homes, fragments, _ = self._index
        kinds, first = np.unique(anchors, return_index=True)
        fragments = fragments[first[kinds != NO_ANCHOR]]
        kinds = kinds[kinds != NO_ANCHOR].tolist()
        rows = anchor_rows(best, kinds)
        blocks = gathered(best.covariance, rows[:, None, :, None], rows[None, :, None, :])
        own = blocks[np.arange(len(kinds)), np.arange(len(kinds))]
        apart = own[:, None] + own[None] - blocks - blocks.transpose(1, 0, 2, 3)
        rigids = [rigid_slopes(positions[anchors == anchor]) for anchor in kinds]
        costs = np.einsum("iab,ijab->ij", np.array([rigid.T @ rigid for rigid in rigids]), apart)
        costs[np.eye(len(kinds), dtype=bool) | (fragments[:, None] != fragments)] = np.inf
        i, j = np.unravel_index(costs.argmin(), costs.shape)
        if np.isinf(costs[i, j]):
            return
        turn, shift = best.mean[rows[j]].reshape(2, 3)

        def moved(submap: Submap) -> Submap:
            placed = carried(best, submap.anchor, submap.positions)
            covariance = submap.covariance + rigid_slopes(placed) @ apart[i, j] @ rigid_slopes(placed).T
            return submap._replace(
                anchor=kinds[j],
                positions=np.ascontiguousarray((placed - shift) @ rotation_matrix(turn)),
                covariance=covariance,
            )

        self._add([*map(moved, self._take(np.unique(homes[anchors == kinds[i]]).tolist()))])
        release(states, kinds[i])

    def _add(self, submaps: list[Submap]) -> None:
        if not submaps:
            return
        numbers = range(self._made, self._made + len(submaps))
        self.submaps.update(zip(numbers, submaps, strict=True))
        self._made += len(submaps)
        sizes = [len(submap.entries) for submap in submaps]
        new = _Index(
            np.concatenate([submap.positions for submap in submaps]),
            np.repeat([submap.anchor for submap in submaps], sizes),
            np.repeat(numbers, sizes),
            np.repeat([submap.fragment for submap in submaps], sizes),
            np.concatenate([submap.entries["label"] for submap in submaps]),
        )
        self.labels.update(new.labels.tolist())
        self._index = _Index(*map(np.concatenate, zip(self._index, new, strict=True)))

    def _take(self, numbers: Sequence[int]) -> list[Submap]:
        taken = np.isin(self._index.homes, numbers)
        self.labels.difference_update(self._index.labels[taken].tolist())
        self._index = _Index(*(column[~taken] for column in self._index))
        return [self.submaps.pop(number) for number in numbers]


def warm_up() -> None:
    """Compile what folding and recalling call."""
    state, atlas = empty(8, 8), Atlas()
    labels = np.zeros(1, np.int64)
    entries = np.zeros(1, OBJECT)
    entries["rides"] = 1
    enter(state, entries, np.zeros(3), TURN, np.eye(3), np.eye(3))
    copy_into(empty(8, 8), state)
    atlas.fold([state], labels, 0, 1.0)
    atlas.recall([state], atlas.near(state, 0, 1.0, [])[0], 1)
    forget(state, 0)
