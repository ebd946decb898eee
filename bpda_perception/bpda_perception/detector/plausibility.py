"""A model that is read in the wrong way seldom fails. It gives boxes that no object could have, or none."""

from __future__ import annotations

import numpy as np

from bpda_core.geometry import Array
from bpda_perception.boxes import areas
from bpda_perception.detector.layouts import Size

LEAST_SIDE = 2.0  # network pixels; a box in shares of the input, if taken for pixels, is smaller
LEAST_INSIDE = 0.5  # share of a box that lies in the network's input
LEAST_PLAUSIBLE = 0.1  # share of all boxes; a few misread ones look right by chance
ENOUGH_BOXES, ENOUGH_IMAGES = 5, 100  # to judge by


class Plausibility:
    def __init__(self) -> None:
        self._images = self._boxes = self._plausible = 0

    def add(self, corners: Array, size: Size) -> None:
        """Count one image's boxes, which are in the pixels of an input of that size."""
        large = (corners[:, 2:] - corners[:, :2] >= LEAST_SIDE).all(1)
        inside = areas(corners.clip(0, size * 2)) >= LEAST_INSIDE * areas(corners)
        self._images += 1
        self._boxes += len(corners)
        self._plausible += int(np.count_nonzero(large & inside))

    @property
    def doubt(self) -> str:
        """What is suspect so far, or nothing."""
        if self._boxes >= ENOUGH_BOXES and self._plausible < LEAST_PLAUSIBLE * self._boxes:
            return "its boxes are implausible: tiny, inside out or outside the image"
        if self._images >= ENOUGH_IMAGES and not self._boxes:
            return f"it has found nothing in over {ENOUGH_IMAGES - 1} images"
        return ""
