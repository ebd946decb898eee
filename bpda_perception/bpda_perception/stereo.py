"""Depth by triangulation, inside the boxes only.

Each box is matched at a scale that makes it a few dozen pixels wide. A large box is a near object, whose disparity is
large too, so the share by which depth errs stays about the same while the cost of a box is bounded.
"""

from __future__ import annotations

import math

import cv2
import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_perception.camera import Camera
from bpda_perception.grid import grid_lines, pick
from bpda_perception.images import grey

WIDEST = 0.2  # the largest disparity, as a share of the image's width; 0.3 m away for a RealSense
SMALLEST = 1 / 3  # of the baseline: the least size of an object, so that a small box needs no wide search
EFFORT = 3.0  # columns times disparities at which a box and its rim are matched, per column of the image
ROWS = 24  # and at most so many rows
DISPARITY_SIGMA = 0.25  # pixels
SCALE_SIGMA = 0.01  # share of the depth, for the calibration's error
BLOCK, WINDOW = 3, (5, 5)  # pixels that are compared in matching, and in refining
SHADE = (13, 13)  # over which brightness is evened out; a smaller window would remove the signal too
MISFIT = 1.4  # pixels; a patch that differs by more than such a shift would make it is no match
FLAT = 0.5  # grey levels a pixel; a patch with less slope than this has nothing to match


class Rig:
    """A rectified pair of cameras, side by side."""

    def __init__(self, left: Camera, right: Camera) -> None:
        self.left, self.right = left.rectified(), right.rectified()
        ours, theirs = left.projection, right.projection
        self.strength = float(ours[0, 3] - theirs[0, 3])  # focal length times baseline
        self.offset = float(theirs[0, 2] - ours[0, 2])  # what a disparity lacks, if the principal points differ
        both = f"{left.source} and {right.source}"
        if left.size != right.size:
            raise InputError(
                "{} are of {}x{} and {}x{} pixels, expected one size".format(both, *left.size, *right.size)
            )
        if np.abs(ours - theirs)[[0, 1, 1], [0, 1, 2]].max() > 0.5:
            raise InputError(f"{both} differ in their projections' focal length or cy, so the pair is not rectified")
        if self.strength == 0:
            raise InputError(f"{right.source}: no baseline; the projection's fourth number must be -fx * baseline")
        baseline = self.strength / ours[0, 0]
        if baseline < 0:
            raise InputError(f"{both} give a baseline of {baseline:.3g} m; are left and right swapped?")
        if not 1e-3 < baseline < 10:
            raise InputError(f"{both} give a baseline of {baseline:.3g} m; expected -fx * baseline, in metres")
        self.matcher = cv2.StereoSGBM.create(
            blockSize=BLOCK, P1=8 * BLOCK**2, P2=32 * BLOCK**2, disp12MaxDiff=1, preFilterCap=31, uniquenessRatio=10
        )


class StereoPair:
    def __init__(self, rig: Rig, left: Array, right: Array) -> None:
        rig.left.check(left, "the left image")
        rig.right.check(right, "the right image")
        self._rig, self._left, self._right = rig, grey(left), grey(right)

    def sample(self, corners: Array) -> Array:
        xs, ys = grid_lines(corners)
        found = np.array(list(map(self._match, xs, ys)))
        matched = xs[:, None] - found  # the column in the right image
        found += self._rig.offset
        usable = (found > DISPARITY_SIGMA) & (matched >= 0) & (matched < self._left.shape[1])
        return self._rig.strength / np.where(usable, found, np.nan)

    def sigma(self, depth: Array) -> Array:
        return depth * np.hypot(DISPARITY_SIGMA * depth / self._rig.strength, SCALE_SIGMA)

    def _match(self, xs: Array, ys: Array) -> Array:
        """The disparity at each cell of one grid: semi-global matching, then refinement at twice its resolution."""
        height, width = self._left.shape
        x0, x1, y0, y1 = int(xs[0]), int(xs[-1]) + 1, int(ys[0]), int(ys[-1]) + 1
        start, end, top, bottom = max(x0, 0), min(x1, width), max(y0, 0), min(y1, height)
        widest = min(WIDEST * width, end + self._rig.offset, max(x1 - x0, y1 - y0) / SMALLEST)
        levels = 16 * max(round(math.sqrt(EFFORT * width * max(widest, 0) / (end - start)) / 16), 1)
        columns = max(math.floor((end - start) / max(widest / levels, 1)), BLOCK)
        step, rows = (end - start) / columns, min(bottom - top, ROWS)
        levels = min(levels, 16 * math.ceil(max(widest, 1) / step / 16))
        shift = math.ceil(self._rig.offset + step)  # so that infinity lies inside the search, not at its end
        # The matcher gives nothing for its first `levels` columns: they are there to be searched on the right.
        first, coarse = start - round(levels * step), (levels + columns, rows)
        fine = min(end - first, 2 * coarse[0]), min(bottom - top, 2 * rows)
        band = np.s_[top : bottom : max((bottom - top) // (2 * fine[1]), 1)]  # of a tall box, some rows will do
        left, right = (
            _strip(self._left[band], first, end, fine),
            _strip(self._right[band], first + shift, end + shift, fine),
        )
        self._rig.matcher.setNumDisparities(levels)
        raw = self._rig.matcher.compute(cv2.resize(left, coarse), cv2.resize(right, coarse))[:, levels:]
        size = round(columns * fine[0] / coarse[0]), fine[1]
        guess = cv2.resize(raw, size, interpolation=cv2.INTER_NEAREST) * np.float32(fine[0] / coarse[0] / 16)
        step = (end - first) / fine[0]
        found = _refine(left[:, -size[0] :], right, guess) * step - shift
        return pick(found, (xs - end) / step + size[0], (ys - top) * size[1] / (bottom - top))


def _refine(left: Array, right: Array, guess: Array) -> Array:
    """A step of Lucas and Kanade's method, since the matcher's disparities cling to whole pixels.

    `left` ends at the same column as the wider `right`. The result is NaN where `guess` is negative, and
    where the two are flat or do not fit, as on paint, glass and reflections.
    """
    height, width = left.shape
    xs = np.arange(right.shape[1] - width, right.shape[1], dtype=np.float32) - guess
    warped = cv2.remap(
        right,
        xs,
        np.arange(height, dtype=np.float32).repeat(width).reshape(xs.shape),
        cv2.INTER_LINEAR,
        borderMode=cv2.BORDER_REPLICATE,
    )
    slope = cv2.Sobel(left, cv2.CV_32F, 1, 0, scale=1 / 8)
    error = cv2.subtract(warped, left, dtype=cv2.CV_32F)
    error = cv2.GaussianBlur(error, (3, 3), 0) - cv2.blur(error, SHADE)  # the cameras differ in brightness
    unmatched = guess < 0
    slope[unmatched] = 0
    texture = cv2.blur(slope * slope, WINDOW) + 1e-6
    found = cv2.blur(slope * (error + slope * guess), WINDOW) / texture
    np.copyto(found, guess, where=cv2.absdiff(found, guess) >= 1)
    found[unmatched | (texture < FLAT**2 + cv2.blur(error * error, WINDOW) / MISFIT**2)] = np.nan
    return found


def _strip(rows: Array, start: int, end: int, size: tuple[int, int]) -> Array:
    """Columns `start` to `end`, resized. Beyond the image its edge goes on."""
    width = rows.shape[1]
    first, last = min(max(start, 0), width - 1), max(min(end, width), 1)
    strip = rows[:, first : max(last, first + 1)]
    if start < 0 or end > width:
        before = min(max(-start, 0), end - start - 1)
        strip = cv2.copyMakeBorder(strip, 0, 0, before, end - start - before - strip.shape[1], cv2.BORDER_REPLICATE)
    # A box filter and a linear resize do what INTER_AREA does, several times faster.
    steps = max(round(strip.shape[1] / size[0]), 1), max(round(strip.shape[0] / size[1]), 1)
    return cv2.resize(cv2.blur(strip, (steps[0] | 1, steps[1] | 1)) if max(steps) > 1 else strip, size)
