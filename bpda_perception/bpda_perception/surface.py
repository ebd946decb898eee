"""From the cells of depth in each box to a few points of its object's surface."""

from __future__ import annotations

from typing import Callable

import numpy as np

from bpda_core.geometry import Array
from bpda_core.silhouette import POINTS
from bpda_perception.boxes import areas, intersections
from bpda_perception.grid import BOX, CELLS, INNER, RIM, grid_lines
from bpda_perception.segmentation import segment
from bpda_perception.support import on_supports

TILE = 3  # cells along the side of a tile, whose mean may become a point
STRAY = 0.1  # share of the tiles that lie farthest from the rest, and are left out


def grid_rays(edges: Array) -> Array:
    """x/z, y/z and 1 at each cell of each box's grid."""
    rays = np.ones((len(edges), CELLS, CELLS, 3), np.float32)
    xs, ys = grid_lines(edges)
    rays[..., 0], rays[..., 1] = xs[:, None], ys[..., None]
    return rays


def own_cells(edges: Array, depths: Array, least: Array, sigma: Callable[[Array], Array]) -> tuple[Array, ...]:
    """Whether each cell is on its box's object, the doubt about each depth, and the plane that each object stands on.

    `least` is the depth below which an object is unlikely, and `sigma` gives the sensor's error.
    """
    angles = np.sqrt(areas(edges))
    beneath, supports = on_supports(grid_rays(edges), depths, sigma(depths))
    above, bottoms = np.where(beneath, np.nan, depths), (edges[:, 0] + edges[:, 2]) / 2
    nearness = supports[:, 0] * bottoms + supports[:, 1] * edges[:, 3] + supports[:, 2]
    feet = np.where(nearness > 0, 1 / nearness.clip(1e-9), 1e-9)
    on, doubts = segment(above, angles, least, feet, sigma)

    def again(rows: Array, cells: Array) -> None:
        if rows.any():
            found, doubt = segment(cells[rows], angles[rows], least[rows], feet[rows], sigma)
            better = np.flatnonzero(rows)[found.any((1, 2))]
            on[better], doubts[better] = found[found.any((1, 2))], doubt[found.any((1, 2))]

    again(~on.any((1, 2)), depths)  # a flat thing, such as a book on a desk
    taken = _taken(edges, on)
    again((taken & on).any((1, 2)), np.where(taken, np.nan, above))
    return on, doubts, supports


def _taken(edges: Array, on: Array) -> Array:
    """The cells that are on the object of a smaller box, such as a chair before a table."""
    taken, sizes, (xs, ys) = np.zeros_like(on), areas(edges), grid_lines(edges)
    larger, smaller = np.nonzero((intersections(edges, edges) > 0) & (sizes[:, None] > sizes))
    shares = (np.stack([xs, ys], 1)[larger] - edges[smaller, :2, None]) / (edges[:, 2:] - edges[:, :2])[
        smaller, :, None
    ]
    cells = (shares * INNER + RIM).clip(0, CELLS - 1).astype(int)
    for ours, theirs, (columns, rows) in zip(larger.tolist(), smaller.tolist(), cells):
        taken[ours] |= on[theirs][rows][:, columns]
    return taken


def spread_points(edges: Array, cells: Array) -> Array:
    """For each box, `POINTS` points that lie far apart on its surface. `cells` are depths, and zero off the object."""
    count, rows = len(edges), np.arange(len(edges))
    tiling = np.kron(np.eye(INNER // TILE, dtype=np.float32), np.ones(TILE, np.float32))
    points = np.concatenate([(grid_rays(edges) * cells[..., None]).transpose(0, 3, 1, 2), cells[:, None] > 0], axis=1)
    sums = (tiling @ points[BOX] @ tiling.T).reshape(count, 4, -1).transpose(0, 2, 1)
    tiles, filled = sums[..., :3] / sums[..., 3:].clip(1), sums[..., 3] >= sums[..., 3].max(1, keepdims=True).clip(1, 3)
    middles = sums[..., :3].sum(1, keepdims=True) / sums[..., 3:].sum(1, keepdims=True).clip(1)
    gaps = np.where(filled, np.abs(tiles - middles)[..., 2], np.inf)
    filled &= gaps <= np.sort(gaps)[rows, ((1 - STRAY) * (filled.sum(1) - 1)).astype(int), None]
    apart, chosen = np.where(filled, ((tiles - middles) ** 2).sum(2), -1.0), []
    for _ in range(POINTS):
        chosen.append(tiles[rows, apart.argmax(1)])
        apart = np.minimum(apart, ((tiles - chosen[-1][:, None]) ** 2).sum(2))
    return np.stack(chosen, axis=1).astype(float)
