"""Where depth is sampled: on one grid over each box and a rim round it, so that all boxes are handled at once."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from bpda_core.geometry import Array
from bpda_core.silhouette import SIGHT, SURFACE

CELLS, INNER = SIGHT, 2 * SURFACE  # across the grid, and across the box
RIM = (CELLS - INNER) // 2
SHARES = (np.arange(CELLS) - RIM + 0.5) / INNER  # of the box's side, at the middle of each cell
BOX = np.s_[..., RIM:-RIM, RIM:-RIM]


class Depths(Protocol):
    """One frame's depth, from a stereo pair or a depth image."""

    def sample(self, corners: Array) -> Array:
        """z in metres, by box, row and column of the grid; NaN where it is unknown."""

    def sigma(self, depth: Array) -> Array:
        """The error of a surface at that depth, in metres."""


def grid_lines(corners: Array) -> tuple[Array, Array]:
    """For each box, the image's x at each column of its grid, and y at each row."""
    lines = corners[:, :2, None] + (corners[:, 2:] - corners[:, :2])[:, :, None] * SHARES
    return lines[:, 0], lines[:, 1]


def pick(image: Array, xs: Array, ys: Array) -> Array:
    """The nearest pixel at each row and column, as floats; NaN outside the image."""
    height, width = image.shape
    places = (ys.astype(int) * width)[..., :, None] + xs.astype(int)[..., None, :]
    values = image.take(places, mode="clip").astype(np.float32)
    values[((ys < 0) | (ys >= height))[..., :, None] | ((xs < 0) | (xs >= width))[..., None, :]] = np.nan
    return values
