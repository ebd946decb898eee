"""Finds a depth image that is not aligned with its colour image, and the zoom and shift that align it.

Where depth jumps, the picture has an edge. The right registration puts the jumps of a few frames on those edges.
"""

from __future__ import annotations

from typing import Sequence

import cv2
import numpy as np

from bpda_core.geometry import Array
from bpda_perception.depth import Registration, in_metres
from bpda_perception.images import grey

FRAMES = 8  # worth looking at
WIDTH = 320  # pixels, at which all is done
JUMP = 0.06  # share of the depth
POINTS, LEAST_POINTS = 4000, 400
ZOOMS = np.exp(np.arange(-0.36, 0.56, 0.02))  # a D435's colour camera has 1.55 times the focal length of its depth
SHIFTS = np.arange(-20, 21, 2)
SLACK = 2  # pixels of misalignment that do no harm
CLEARLY = 1.5  # times as good as no correction
STANDS_OUT = 6.0  # deviations above the run of wrong registrations


def find_registration(frames: Sequence[tuple[Array, Array]], units: float) -> tuple[Registration, str] | None:
    """For pairs of picture and depth: the registration and a warning, or None if nothing shows that one is needed."""
    (height, width), depth_size = frames[0][0].shape[:2], frames[0][1].shape[::-1]
    size = WIDTH, max(round(WIDTH * height / width), 2)
    edges = np.concatenate([_edges(picture, size) for picture, _ in frames])  # a plane for each frame and direction
    jumps = np.argwhere(np.concatenate([_jumps(depth, units, size) for _, depth in frames]))
    if len(jumps) < LEAST_POINTS:
        return None
    jumps = jumps[:: -(-len(jumps) // POINTS)]
    edges = np.pad(edges, ((0, 0), (2 * SHIFTS[-1] + 4,) * 2, (2 * SHIFTS[-1] + 4,) * 2))
    zoom, shift, scores = _search(edges, jumps, size, ZOOMS, SHIFTS, SHIFTS)
    near = np.arange(-SLACK, SLACK + 1)
    zoom, shift, finer = _search(edges, jumps, size, zoom * (1 + near / 200), shift[0] + near, shift[1] + near)
    untouched = _search(edges, jumps, size, 1 + near / 200, near, near)[2].max()
    if finer.max() < CLEARLY * untouched or finer.max() <= scores.mean() + STANDS_OUT * scores.std():
        return None
    middle, ratio = np.array([width, height]) / 2, np.divide(depth_size, (width, height))
    shift = shift * width / WIDTH
    warning = (
        f"the depth is not aligned with the colour image; by their edges it needs a zoom of {zoom:.3f} and a shift "
        f"of ({shift[0]:.0f}, {shift[1]:.0f}) pixels, which were applied. The calibration must be the colour camera's"
    )
    return Registration(ratio / zoom, ratio * (middle - (middle + shift) / zoom)), warning


def _search(
    edges: Array, jumps: Array, size: tuple[int, int], zooms: Array, xs: Array, ys: Array
) -> tuple[float, Array, Array]:
    """The zoom and shift at which the jumps have the strongest mean edge, and that mean for all of them."""
    _, rows, columns = edges.shape
    middle, margin = np.array(size[::-1]) / 2, (columns - size[0]) // 2
    offsets, scores = (ys[:, None] * columns + xs).ravel(), []
    for zoom in zooms:
        places = np.floor((jumps[:, 1:] + 0.5 - middle) * zoom + middle).astype(int)
        inside = ((places >= 0) & (places < 2 * middle)).all(1)
        starts = (jumps[inside, 0] * rows + places[inside, 0] + margin) * columns + places[inside, 1] + margin
        scores.append(edges.take(starts[:, None] + offsets).sum(0) / np.sqrt(max(len(starts), 1)))
    best = np.unravel_index(np.argmax(scores), (len(zooms), len(ys), len(xs)))
    return float(zooms[best[0]]), np.array([xs[best[2]], ys[best[1]]]), np.array(scores)


def _edges(picture: Array, size: tuple[int, int]) -> Array:
    """How far the slope in x, and in y, exceeds that of the neighbourhood, so that clutter attracts nothing."""
    small = cv2.resize(grey(picture), size, interpolation=cv2.INTER_AREA)
    slopes = [np.sqrt(np.abs(cv2.Sobel(small, cv2.CV_32F, *order))) for order in ((1, 0), (0, 1))]
    return np.array([cv2.blur(slope, (3, 3)) - cv2.blur(slope, (15, 15)) for slope in slopes])


def _jumps(depth: Array, units: float, size: tuple[int, int]) -> Array:
    rows, columns = (((np.arange(n) + 0.5) * full / n).astype(int) for n, full in zip(size[::-1], depth.shape))
    metres = np.nan_to_num(in_metres(depth[rows[:, None], columns].astype(np.float32), depth.dtype, units))
    metres = np.where(metres > 0, metres, cv2.dilate(metres, np.ones((7, 7))))  # a sensor's shadow is on the far side
    logs = np.log(np.where(metres > 0, metres, np.nan))
    return np.array([np.abs(np.gradient(logs, axis=axis)) > JUMP / 2 for axis in (1, 0)])
