"""Whether two images are what their calibration says: one scene at one instant, rectified, the left one first."""

from __future__ import annotations

import cv2
import numpy as np

from bpda_core.geometry import Array
from bpda_perception.images import grey
from bpda_perception.stereo import WIDEST, Rig

WIDTH = 640  # pixels, at most, at which they are compared
CORNERS, LEAST_CORNERS = 100, 20
HALF, ROWS = 6, 20  # pixels: half a patch, and how far up and down it is sought
SAME = 0.85  # correlation of two views of a patch
LEAST_FOUND = 0.15  # share of the corners
MOST_SLIP = 1.5  # rows


def pair_fault(rig: Rig, left: Array, right: Array) -> str | None:
    """What is wrong with the pair; empty if nothing is, and None if it shows too little to tell."""
    scale = min(WIDTH / left.shape[1], 1.0)
    left, right = (cv2.resize(grey(i), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) for i in (left, right))
    (height, width), reach = left.shape, round(WIDEST * left.shape[1] + abs(rig.offset) * scale)
    usable = np.zeros_like(left)
    usable[HALF : height - HALF, HALF : width - HALF] = 1
    corners = cv2.goodFeaturesToTrack(left, CORNERS, 0.02, width / 40, mask=usable)
    tried, moves = 0, []
    for x, y in [] if corners is None else corners.reshape(-1, 2).astype(int).tolist():
        patch = left[y - HALF : y + HALF + 1, x - HALF : x + HALF + 1]
        if patch.std() < 6:  # the sensor's noise
            continue
        tried += 1
        top, start = max(y - HALF - ROWS, 0), max(x - HALF - reach, 0)
        area = right[top : y + HALF + ROWS + 1, start : x + HALF + reach + 1]
        fits = cv2.matchTemplate(area, patch, cv2.TM_CCOEFF_NORMED)
        _, best, _, (column, row) = cv2.minMaxLoc(fits)
        fits[max(row - 3, 0) : row + 4, max(column - 3, 0) : column + 4] = -1
        if best > SAME:  # in a repeating pattern the best fit may be another copy
            moves.append((x - HALF - start - column, y - HALF - top - row, best - fits.max() > 0.05))
    if tried < LEAST_CORNERS:
        return None
    if len(moves) < LEAST_FOUND * tried:
        return f"only {len(moves)} of {tried} corners are in both images; are they one rectified pair, of one instant?"
    sure = np.array([move[:2] for move in moves if move[2]]).reshape(-1, 2)
    if len(sure) < LEAST_CORNERS / 2:
        return None
    slip, disparities = np.median(np.abs(sure[:, 1])), sure[:, 0] + rig.offset * scale
    if slip > MOST_SLIP:
        return f"the images' rows differ by {slip / scale:.0f} pixels, so they are not rectified, or not of one instant"
    if np.array_equal(left, right):
        return "the left and the right image are the same"
    if (disparities < -1).mean() > 0.5:
        return "disparities are negative; are the left and the right image swapped?"
    return ""
