"""A set of objects in a frame of its own."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.geometry import Array
from bpda_core.objects import ObjectMap

NEIGHBOURS = 3  # that the local density of objects is taken from
RECENT = 16  # objects that are decided together
AROUND = 32  # neighbours that each object knows
CLOSEST = 1e-3  # metres: the least spacing, for lists that repeat one place
_BY_OBJECT = ("ids", "positions", "labels", "variances", "believed", "beliefs")


@dataclass(frozen=True, eq=False)
class Constellation:
    ids: Array
    positions: Array
    classes: tuple[str, ...]  # two sets are compared by these names
    labels: Array  # the class of each object
    variances: Array | None = None  # of each position, m² per axis
    up: Array | None = None  # unit vector. Without it, planar objects also fit face down.
    believed: Array | None = None  # the classes that each may be of; by default only its own
    beliefs: Array | None = None  # their weights, in any scale

    @classmethod
    def of(cls, objects: ObjectMap, up: Array | None = None) -> "Constellation":
        variances, beliefs = np.trace(objects.covariances, axis1=1, axis2=2) / 3, (objects.believed, objects.beliefs)
        return cls(objects.ids, objects.positions, objects.classes, objects.labels, variances, up, *beliefs)

    def __len__(self) -> int:
        return len(self.ids)

    def only(self, rows: Array) -> "Constellation":
        fields = {name: getattr(self, name) for name in _BY_OBJECT}
        return replace(self, **{name: values[rows] for name, values in fields.items() if values is not None})

    def votes(self, rows: Array) -> tuple[Array, Array]:
        """The classes that these objects may be of, and their weights."""
        if self.believed is None or self.beliefs is None:
            return self.labels[rows, None], np.ones((len(rows), 1))
        return self.believed[rows], self.beliefs[rows]

    def in_terms_of(self, classes: tuple[str, ...], synonyms: Mapping[str, str] | None = None) -> "Constellation":
        """Those of the objects that are of these classes, once `synonyms` have renamed their own."""
        column, (believed, beliefs) = {name: k for k, name in enumerate(classes)}, self.votes(np.arange(len(self)))
        new = np.array([column.get((synonyms or {}).get(name, name), -1) for name in self.classes], int)
        renamed = replace(self, classes=classes, labels=new[self.labels])
        renamed = replace(renamed, believed=new[believed].clip(0), beliefs=beliefs * (new[believed] >= 0))
        return renamed.only(np.flatnonzero(renamed.labels >= 0))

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
        """The rows, in compact groups that are each decided at once."""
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
