"""From the visible surface of an object to its centre, its size, and the doubt about both."""

from __future__ import annotations

from typing import NamedTuple, Sequence

import numpy as np

from bpda_core.geometry import Array
from bpda_core.sizes import LENGTHS

# A convex, symmetric body has its centre half its mean thickness behind its mean visible surface. That thickness is
# its footprint over its apparent width. These are footprints in squares of the height, for shapes far from round.
FOOTPRINTS = {"car": 3.2, "van": 2.3, "truck": 2.2, "bus": 2.9, "tv": 0.2, "clock": 0.2, "stop sign": 0.05}
ROUND = np.pi / 4  # a cylinder's mean thickness, as a share of its width
MOST_THICKNESS = 3.0  # times the narrower side of the box
LEAST_LENGTH = 0.25  # share of its usual length that the longer side of a whole thing's box has, from any side
UNSEEN = 0.5  # of a box's side, beyond a border that cuts it: detectors find things from about a third of them
SHOWN = 0.5  # deviations of a surface's depth that already lie behind its front, as a chair's seat does

SHAPE_SIGMA = 0.05  # of the longest side: how the centre of what is seen differs from the object's, whichever way
ALONG_SIGMA = 0.15  # the same, once more along the line of sight
THICKNESS_SIGMA = 0.25  # of the thickness, which is a guess
CUT_SIGMA = 0.3  # of the length of a cut object, in every direction, and once more towards the border
PIXEL_SIGMA = 1.5
BORDER = 0.01  # share of the image's side within which a box touches the border


class Surfaces(NamedTuple):
    """What is seen of each object."""

    edges: Array  # x/z of its left and right side and y/z of its top and bottom, in the order of a box's corners
    cut: Array  # whether the image's border cuts each of those
    depth: Array  # mean z
    spread: Array  # deviation of z
    sigma: Array  # the sensor's error in z


class Centroids(NamedTuple):
    """A row for each box, in the optical frame."""

    positions: Array
    sizes: Array
    covariances: Array


def cut_sides(corners: Array, size: tuple[int, int]) -> Array:
    shares = corners / np.tile(size, 2)
    return np.hstack([shares[:, :2] < BORDER, shares[:, 2:] > 1 - BORDER])


def least_depths(edges: Array, cut: Array, labels: Sequence[str]) -> Array:
    """The depth below which each box would be too small for its class; zero where that is not known."""
    lengths = LEAST_LENGTH * np.array([LENGTHS.get(label.lower(), 0) for label in labels])
    return ~cut.any(1) * lengths / (edges[:, 2:] - edges[:, :2]).max(1)


def centroids(seen: Surfaces, labels: Sequence[str], focal: float) -> Centroids:
    spans, cut = seen.edges[:, 2:] - seen.edges[:, :2], seen.cut.any(1)
    edges = seen.edges + UNSEEN * seen.cut * np.hstack([-spans, spans])
    rays = np.column_stack([(edges[:, :2] + edges[:, 2:]) / 2, np.ones(len(edges))])
    stretch = np.linalg.norm(rays, axis=1)
    # Away from the axis a box is wider than its object is across the line of sight.
    sides = (edges[:, 2:] - edges[:, :2]) * seen.depth[:, None] / np.hypot(1, rays[:, :2])
    footprint = np.array([FOOTPRINTS.get(label.lower(), np.nan) for label in labels]) * sides[:, 1] ** 2
    thickness = np.where(np.isnan(footprint), ROUND * sides.min(1), footprint / sides[:, 0])
    thickness = np.minimum(thickness, np.where(cut, ROUND, MOST_THICKNESS) * sides.min(1))
    positions = rays * (seen.depth + (thickness / 2 - SHOWN * seen.spread).clip(0) / stretch)[:, None]
    sizes = np.column_stack([sides, np.maximum(thickness, np.sqrt(12) * seen.spread)])

    longest, units = sizes.max(1), rays / stretch[:, None]
    unseen = cut * (CUT_SIGMA * np.maximum(longest, [LENGTHS.get(label.lower(), 0) for label in labels])) ** 2
    everywhere = (SHAPE_SIGMA * longest) ** 2 + (PIXEL_SIGMA * seen.depth / focal) ** 2 + unseen
    along = (seen.sigma * stretch) ** 2 + (THICKNESS_SIGMA * thickness) ** 2 + (ALONG_SIGMA * longest) ** 2
    covariances = everywhere[:, None, None] * np.eye(3) + along[:, None, None] * units[:, :, None] * units[:, None, :]
    covariances[:, [0, 1], [0, 1]] += (seen.cut[:, :2] | seen.cut[:, 2:]) * unseen[:, None]
    return Centroids(positions, sizes, covariances)
