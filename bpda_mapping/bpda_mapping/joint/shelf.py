"""A stored map's objects, which enter the Gaussian only when the sensor comes near. So a large map costs nothing.

Their errors are taken to be independent: the stored map is what defines the frame.
"""

import copy
import math

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.geometry import Array
from bpda_mapping.catalogue import GONE
from bpda_mapping.joint.gaussian import CALIBRATION, POINTS, POSITION, Gaussian, add_point
from bpda_mapping.joint.memory import with_room

NEEDED, TAKEN = 1.3, 1.6  # reaches: when one object is this near, all that are that near are taken
MOST = 80  # objects beyond that, which a pose that is unsure may add


class Shelf:
    def __init__(self, ids: Array, positions: Array, sigmas: Array) -> None:
        """`ids` ascend."""
        self._ids, self._positions, self._sigmas = ids, positions, sigmas
        self._tree, self._taken = cKDTree(positions), np.zeros(len(ids), bool)

    def refilled(self) -> "Shelf":
        shelf = copy.copy(self)
        shelf._taken = np.zeros(len(self._ids), bool)
        return shelf

    def due(self, state: Gaussian, reach: float) -> Array:
        """The objects to take now."""
        here, hidden = state.pose[:3, 3], len(state.gained)
        doubt = 3 * math.sqrt(max(np.trace(state.covariance[POSITION:CALIBRATION, hidden + POSITION :]), 0.0))
        rows = np.array(self._tree.query_ball_point(here, TAKEN * reach + doubt), int)
        spans = np.linalg.norm(self._positions[rows] - here, axis=1)
        wanted = np.argsort(spans)[: (spans < TAKEN * reach).sum() + MOST]
        wanted = wanted[~self._taken[rows[wanted]]]
        return self._ids[rows[wanted[: len(wanted) * (spans[wanted] < NEEDED * reach + doubt).any()]]]

    def take(self, memory: Gaussian, ids: Array, table: Array) -> Gaussian:
        """Add those of `ids` that are still here."""
        rows = np.flatnonzero(np.isin(self._ids, ids) & ~self._taken)
        self._taken[rows], memory = True, with_room(memory, len(rows))
        for row in rows[table["state"][self._ids[rows]] != GONE].tolist():
            noise = self._sigmas[row] ** 2 * np.eye(3)
            add_point(memory, int(self._ids[row]), self._positions[row].copy(), np.zeros((3, POINTS)), noise)
        return memory
