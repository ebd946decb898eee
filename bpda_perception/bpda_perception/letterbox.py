"""How an image sits in a network's input."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from bpda_core.geometry import Array

Fit = Literal["centre", "corner", "stretch"]  # padded all round; padded right and below; not padded


class Letterbox(NamedTuple):
    """The part of the input that the image covers, and the image's own size."""

    left: int
    top: int
    width: int
    height: int
    image: tuple[int, int]

    def undo(self, corners: Array) -> Array:
        """Boxes in the network's pixels, as boxes in the image's."""
        return (corners - [self.left, self.top] * 2) * np.tile(np.divide(self.image, (self.width, self.height)), 2)


def letterbox(image: tuple[int, int], network: tuple[int, int], fit: Fit) -> Letterbox:
    """Sizes are width, then height."""
    if fit == "stretch":
        return Letterbox(0, 0, *network, image)
    scale = min(network[0] / image[0], network[1] / image[1])
    width, height = (max(round(side * scale), 1) for side in image)
    left, top = ((network[0] - width) // 2, (network[1] - height) // 2) if fit == "centre" else (0, 0)
    return Letterbox(left, top, width, height, image)
