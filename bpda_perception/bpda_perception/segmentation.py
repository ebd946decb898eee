"""Which of the depths in a box are the object's.

A box is tight, so its object stops at its sides, while the background and whatever stands in front go on beyond them.
The object is therefore the layer of depth that is common in the middle of the box and rare in the rim round it. Of
several, it is the one that reaches the top of the box, and down to what the box stands on.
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
LOW, TOPPED = (
    0.1,
    0.2,
)  # what a layer counts for if it stops short of the box's top; the share there that shows it does not
AFLOAT = 0.25  # what a layer counts for if it is too near for the box to stand on its support
SHARP = 1.5  # the power of a layer's score that its chance goes with
FARTHEST = 0.6  # share of the depth beyond which it does not matter how far off another layer is
LEAST_CONTRAST = 0.6  # a layer's share of the box over that of the rim; below this it is background round a hole
LEAST_CELLS = 0.05  # share of the box that must be the object's

_TOP = np.s_[..., RIM : RIM + INNER // 6, RIM:-RIM]
# The part of the grid that each cell is in: the box, the rim above, below, left and right of it, or a corner.
_PARTS = np.full((CELLS, CELLS), 5)
_PARTS[BOX], _PARTS[:RIM, RIM:-RIM], _PARTS[-RIM:, RIM:-RIM] = 0, 1, 2
_PARTS[RIM:-RIM, :RIM], _PARTS[RIM:-RIM, -RIM:] = 3, 4
_AREAS = np.bincount(_PARTS.ravel())[:, None, None]
_BELL = np.exp(-0.5 * ((SHARES - 0.5) / 0.4) ** 2)
_MIDDLE = np.outer(_BELL, _BELL) * (_PARTS == 0) / _BELL[RIM:-RIM].sum() ** 2


def segment(
    depths: Array, angles: Array, least: Array, feet: Array, sigma: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Whether each cell is on its box's object; and how far off, in metres, the layers lie that may be it instead.

    `angles` is each box's mean side over its depth, and `least` the depth below which its object is unlikely. `feet` is
    the depth at which its bottom meets its support, and tiny if it has none. `sigma` gives the sensor's error.
    """
    known = np.isfinite(depths)
    if not known.any():
        return known, np.zeros(len(depths))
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
    scores = ((middle - beyond).clip(0) + FLUSH * middle) * np.where(ladder < least[:, None], TOY, 1)
    top = np.bincount(slots[_TOP][known[_TOP]], None, half.size).reshape(1, *half.shape) / known[0][_TOP].size
    top = _layers(top, half)[0] - above
    scores *= LOW + (1 - LOW) * (top / TOPPED).clip(0, 1)
    floating = (1 - ladder / feet[:, None]).clip(0) / (LAYER * angles[:, None] + sigma(ladder) / ladder)
    scores *= AFLOAT + (1 - AFLOAT) * np.exp(-0.5 * floating**2)
    best = scores.argmax(1)
    stands_out = (inside > LEAST_CONTRAST * rim)[rows, best]

    # Beyond its layer the object may go on, as a car's side does, but not across a gap, nor where the rim has more.
    inside, rim = _layers(np.array([shares[0], shares[1:5].mean(0)]), np.maximum(half // 3, 1))
    away = np.arange(len(ladder)) - best[:, None]
    core = np.abs(away) <= half[rows, best, None]
    ends = ~core & ((inside <= rim + 1e-9) | (np.abs(away) * STEP > DEPTH * angles[:, None]))
    nearest = np.where(ends & (away < 0), away, -len(ladder)).max(1) + best
    farthest = np.where(ends & (away > 0), away, len(ladder)).min(1) + best
    found = known & (_PARTS == 0) & (bins > nearest[:, None, None]) & (bins < farthest[:, None, None])
    found &= (stands_out & (found.sum((1, 2)) >= LEAST_CELLS * INNER**2))[:, None, None]
    chances = (scores.clip(0) / scores[rows, best, None].clip(1e-12)) ** SHARP
    gaps = (ladder - ladder[best, None]).clip(-FARTHEST * ladder[best, None], FARTHEST * ladder[best, None])
    gaps *= np.abs(away) > 2 * half[rows, best, None]
    return found, np.sqrt((chances * gaps**2).sum(1) / chances.sum(1).clip(1e-12))


def _layers(sums: Array, half: Array) -> Array:
    """Histograms by kind, box and bin, summed round each bin with weights that fall to zero at twice `half` bins."""
    kinds, boxes, bins = sums.shape
    margin = 2 * half.max() + 2
    padded = np.zeros((kinds, boxes, bins + 2 * margin))
    padded[..., margin:-margin] = sums
    twice = padded.cumsum(2).cumsum(2).reshape(kinds, -1)  # whose second difference is a triangular window
    here, width = np.arange(bins) + margin - 1 + padded.shape[2] * np.arange(boxes)[:, None], 2 * half + 1
    return (twice.take(here + width, 1) - 2 * twice.take(here, 1) + twice.take(here - width, 1)) / width
