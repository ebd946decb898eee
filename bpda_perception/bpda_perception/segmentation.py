"""Which of the depths in a box are the object's.

A box is tight, so its object stops at its sides, while the background and whatever stands in front go on beyond them.
The object is therefore the layer of depth that is common in the middle of the box and rare in the rim round it.
"""

from __future__ import annotations

from typing import Callable

import numpy as np

from bpda_core.geometry import Array
from bpda_perception.grid import BOX, CELLS, INNER, RIM, SHARES

STEP = 0.02  # of a bin, in log depth
LAYER = 0.25  # half the thickness of a layer, as a share of the box's mean side
DEPTH = 0.8  # how far the object's surface may reach from its layer, likewise
FLUSH = 0.1  # what a layer counts for though the rim has as much of it, as with a picture on a wall
TOY = 0.05  # what a layer counts for if its object would be too small for its class: a tree before a car, or a toy
LEAST_CONTRAST = 0.6  # a layer's share of the box over that of the rim; below this it is background round a hole
LEAST_CELLS = 0.05  # share of the box that must be the object's

# The part of the grid that each cell is in: the box, the rim above, below, left and right of it, or a corner.
_PARTS = np.full((CELLS, CELLS), 5)
_PARTS[BOX], _PARTS[:RIM, RIM:-RIM], _PARTS[-RIM:, RIM:-RIM] = 0, 1, 2
_PARTS[RIM:-RIM, :RIM], _PARTS[RIM:-RIM, -RIM:] = 3, 4
_AREAS = np.bincount(_PARTS.ravel())[:, None, None]
_BELL = np.exp(-0.5 * ((SHARES - 0.5) / 0.4) ** 2)
_MIDDLE = np.outer(_BELL, _BELL) * (_PARTS == 0) / _BELL[RIM:-RIM].sum() ** 2


def segment(depths: Array, angles: Array, least: Array, sigma: Callable[[Array], Array]) -> Array:
    """Whether each cell is on its box's object.

    `angles` is each box's mean side over its depth, `least` the depth below which its object is unlikely, and
    `sigma` gives the sensor's error.
    """
    known = np.isfinite(depths)
    if not known.any():
        return known
    levels = np.floor(np.log(np.fmax(depths, np.nanmin(depths))) / STEP).astype(int)
    bins, rows = levels - levels.min(), np.arange(len(depths))
    ladder = np.exp(STEP * np.arange(levels.min() + 0.5, levels.max() + 1))
    half = np.ceil(np.hypot(LAYER * angles[:, None], sigma(ladder) / ladder) / STEP).astype(int)

    slots = bins + len(ladder) * rows[:, None, None]
    weights = known * _MIDDLE
    shares = np.bincount((slots + half.size * _PARTS)[known], None, 6 * half.size).reshape(6, *half.shape) / _AREAS
    shares[5] = np.bincount(slots.ravel(), weights.ravel(), half.size).reshape(half.shape)  # in place of the corners
    inside, above, below, left, right, middle = _layers(shares, half)
    rim = (above + below + left + right) / 4
    beyond = np.maximum(rim, np.maximum(np.minimum(above, below), np.minimum(left, right)))  # a post crosses the box
    best = (((middle - beyond).clip(0) + FLUSH * middle) * np.where(ladder < least[:, None], TOY, 1)).argmax(1)
    stands_out = (inside > LEAST_CONTRAST * rim)[rows, best]

    # Beyond its layer the object may go on, as a car's side does, but not across a gap, nor where the rim has more.
    inside, rim = _layers(np.array([shares[0], shares[1:5].mean(0)]), np.maximum(half // 3, 1))
    away = np.arange(len(ladder)) - best[:, None]
    core = np.abs(away) <= half[rows, best, None]
    ends = ~core & ((inside <= rim + 1e-9) | (np.abs(away) * STEP > DEPTH * angles[:, None]))
    nearest = np.where(ends & (away < 0), away, -len(ladder)).max(1) + best
    farthest = np.where(ends & (away > 0), away, len(ladder)).min(1) + best
    found = known & (_PARTS == 0) & (bins > nearest[:, None, None]) & (bins < farthest[:, None, None])
    return found & (stands_out & (found.sum((1, 2)) >= LEAST_CELLS * INNER**2))[:, None, None]


def _layers(sums: Array, half: Array) -> Array:
    """Histograms by kind, box and bin, summed round each bin with weights that fall to zero at twice `half` bins."""
    kinds, boxes, bins = sums.shape
    margin = 2 * half.max() + 2
    padded = np.zeros((kinds, boxes, bins + 2 * margin))
    padded[..., margin:-margin] = sums
    twice = padded.cumsum(2).cumsum(2).reshape(kinds, -1)  # whose second difference is a triangular window
    here, width = np.arange(bins) + margin - 1 + padded.shape[2] * np.arange(boxes)[:, None], 2 * half + 1
    return (twice.take(here + width, 1) - 2 * twice.take(here, 1) + twice.take(here - width, 1)) / width
