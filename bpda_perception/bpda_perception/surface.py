"""From the cells of depth in each box to its object's surface."""

from __future__ import annotations

from typing import Callable

import numpy as np

from bpda_core.geometry import Array
from bpda_core.silhouette import SURFACE, Sight
from bpda_perception.boxes import areas, intersections
from bpda_perception.camera import Camera
from bpda_perception.depth import DepthImage
from bpda_perception.grid import BOX, CELLS, INNER, RIM, Depths, grid_lines
from bpda_perception.segmentation import segment
from bpda_perception.support import on_supports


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


def coarse(cells: Array) -> Array:
    """The surfaces that mapping gets. `cells` are depths, and zero off the object; each tile gives its greatest."""
    tile = INNER // SURFACE
    return cells[BOX].reshape(len(cells), SURFACE, tile, SURFACE, tile).max((2, 4)).astype(np.float16)


def sight_of(camera: Camera, depths: Depths) -> Sight:
    """A grid over the whole image, whose cells are even in x/z and y/z."""
    size = np.array(camera.size, float)
    (edges,) = camera.edges(np.append(np.zeros(2), size)[None])
    if len(camera.distortion) and isinstance(depths, DepthImage):  # a stereo pair is rectified
        across, down = edges[:2, None] + (edges[2:] - edges[:2])[:, None] * (np.arange(CELLS) + 0.5) / CELLS
        rays = np.dstack([*np.meshgrid(across, down), np.ones((CELLS, CELLS))])
        cells = depths.at(camera.pixels(rays.reshape(-1, 3))).reshape(CELLS, CELLS)
    else:  # the grid of a box and its rim
        (cells,) = depths.sample(np.append(size * RIM, size * (CELLS - RIM))[None] / CELLS)
    return Sight(edges, np.nan_to_num(cells).astype(np.float16))
