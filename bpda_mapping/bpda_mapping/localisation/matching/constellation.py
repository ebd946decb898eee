"""A set of objects in a frame of its own."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.geometry import Array
from bpda_core.objects import ObjectMap
from bpda_mapping.greedy.chance import NEIGHBOURS
from bpda_mapping.greedy.shortlist import RECENT

AROUND = 32  # neighbours that each object knows
CLOSEST = 1e-3  # metres: the least spacing, for lists that repeat one place


@dataclass(frozen=True, eq=False)
class Constellation:
    ids: Array
    positions: Array
    classes: tuple[str, ...]  # two sets are compared by these names
    beliefs: Array  # objects by classes, in any scale
    variances: Array | None = None  # of each position, m² per axis
    up: Array | None = None  # unit vector. Without it, planar objects also fit face down.

    @classmethod
    def of(cls, objects: ObjectMap, up: Array | None = None) -> "Constellation":
        variances = np.trace(objects.covariances, axis1=1, axis2=2) / 3
        return cls(objects.ids, objects.positions, objects.classes, objects.beliefs, variances, up)

    def __len__(self) -> int:
        return len(self.ids)

    def only(self, rows: Array) -> "Constellation":
        variances = None if self.variances is None else self.variances[rows]
        return Constellation(self.ids[rows], self.positions[rows], self.classes, self.beliefs[rows], variances, self.up)

    def in_terms_of(self, classes: tuple[str, ...]) -> "Constellation":
        """Those of the objects that are of these classes."""
        column = {name: index for index, name in enumerate(classes)}
        shared = [index for index, name in enumerate(self.classes) if name in column]
        beliefs = np.zeros((len(self), len(classes)))
        beliefs[:, [column[self.classes[index]] for index in shared]] = self.beliefs[:, shared]
        renamed = Constellation(self.ids, self.positions, classes, beliefs, self.variances, self.up)
        return renamed.only(np.flatnonzero(np.isin(self.labels, shared)))

    @cached_property
    def labels(self) -> Array:
        return self.beliefs.argmax(1)

    @cached_property
    def tree(self) -> cKDTree:
        return cKDTree(self.positions)

    @cached_property
    def around(self) -> tuple[Array, Array]:
        """For each object the distances to its nearest, itself first, and their rows."""
        return self.tree.query(self.positions, min(AROUND + 1, len(self)))

    @cached_property
    def spacings(self) -> Array:
        """The radius round each object that its density is taken from."""
        return self.around[0][:, NEIGHBOURS].clip(CLOSEST)

    @cached_property
    def spacing(self) -> float:
        """The yardstick of every distance, so that a table top and a forest need no settings."""
        return float(np.median(self.spacings))

    @cached_property
    def groups(self) -> list[Array]:
        """The rows, in compact groups that re-identification can decide at once."""
        return _groups(self.positions, np.arange(len(self)))

    @cached_property
    def usual_variance(self) -> float:
        return 0.0 if self.variances is None else float(np.median(self.variances))

    def excess_variances(self, rows: Array) -> Array:
        """By how much each of these is known worse than is usual."""
        return np.zeros(len(rows)) if self.variances is None else (self.variances[rows] - self.usual_variance).clip(0)


def _groups(positions: Array, rows: Array) -> list[Array]:
    if len(rows) <= RECENT:
        return [rows]
    arms = positions[rows] - positions[rows].mean(0)
    order = rows[np.argsort(arms @ np.linalg.eigh(arms.T @ arms)[1][:, -1])]
    count = math.ceil(len(rows) / RECENT)
    cut = len(rows) * (count // 2) // count
    return _groups(positions, order[:cut]) + _groups(positions, order[cut:])
