"""An occupancy grid, as Nav2 has it: where a robot may stand, go and see."""

from __future__ import annotations

import copy
import math
from pathlib import Path

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bpda_core.detection import numbers
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.map_yaml import read_map_yaml

MAX_CELLS = 25_000_000
OCCUPIED = 65  # the value from which a cell blocks, in percent


class OccupancyGrid:
    """A plan of the floor in the map frame's x and y.

    Args:
        cells: rows along y and columns along x, as in nav_msgs/OccupancyGrid: 0 is free, 100 occupied, −1 unknown.
        resolution: the side of a cell, in metres.
        origin: `x y yaw` of the outer corner of the first cell.
    """

    def __init__(self, cells: ArrayLike, resolution: float, origin: ArrayLike = (0.0, 0.0, 0.0)) -> None:
        values = np.asarray(cells)
        if values.ndim != 2 or values.dtype.kind not in "iuf" or not 0 < values.size <= MAX_CELLS:
            raise InputError(f"the grid is {values.shape} of {values.dtype}, expected rows of 1 to {MAX_CELLS} numbers")
        self._resolution = float(numbers("resolution", resolution, ()))
        if not 1e-3 <= self._resolution <= 100:
            raise InputError(f"resolution is {self._resolution:g}, expected 0.001 to 100 metres")
        self._place(origin)
        self._blocked = np.pad(values >= OCCUPIED, 1)  # the rim stands for all that is outside
        self._free = np.pad((values >= 0) & (values < OCCUPIED), 1)
        self._regions: dict[float, Array] = {}  # for the last clearance; copies at other places share them

    @classmethod
    def load(cls, path: str | Path) -> OccupancyGrid:
        """Read a map saver's YAML file and its image, as Nav2's map server does."""
        saved = read_map_yaml(Path(path).expanduser(), MAX_CELLS)
        try:
            return cls(saved.cells, saved.resolution, saved.origin)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def at(self, origin: ArrayLike) -> OccupancyGrid:
        """The same cells with another origin."""
        moved = copy.copy(self)
        moved._place(origin)
        return moved

    def _place(self, origin: ArrayLike) -> None:
        *self._corner, yaw = numbers("origin", origin, (3,))
        self._axes = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])

    def _reachable(self, points: Array, starts: Array, clearance: float) -> Array:
        """Whether a robot of this radius can get to each point from the first of `starts` that is on the plan."""
        if clearance not in self._regions:
            room = scipy.ndimage.distance_transform_edt(~self._blocked) if self._blocked.any() else np.inf
            passable = self._free & ((room - 0.5) * self._resolution >= clearance)
            self._regions.clear()
            self._regions[clearance] = scipy.ndimage.label(passable)[0]
        regions, steps = self._regions[clearance], np.linspace(-clearance, clearance, 5)
        around = np.dstack(np.meshgrid(steps, steps)).reshape(-1, 2)  # a robot may stand nearer a wall than it plans to
        around = around[np.argsort(np.linalg.norm(around, axis=1), kind="stable")]
        known, found = regions[self._cells(starts[:, None] + around)].ravel(), regions[self._cells(points)]
        return found == known[known > 0][0] if known.any() else found > 0

    def _walls(self, starts: Array, end: Array) -> tuple[Array, Array]:
        """The occupied places on the lines from some points to another, and the line that each is on."""
        count = min(int(2 * np.linalg.norm(starts - end, axis=1).max(initial=0.0) / self._resolution) + 2, 2000)
        points = starts[:, None] + np.linspace(0, 1, count)[:, None] * (end - starts)[:, None]
        blocked = self._blocked[self._cells(points)]
        return points[blocked], np.nonzero(blocked)[0]

    def _cells(self, points: Array) -> tuple[Array, Array]:
        cells = np.floor((points - self._corner) @ self._axes / self._resolution) + 1
        cells = cells.clip(0, np.array(self._free.shape[::-1]) - 1).astype(int)
        return cells[..., 1], cells[..., 0]
