"""2D boxes, whoever found them."""

from __future__ import annotations

from typing import Mapping, NamedTuple, Sequence

import numpy as np

from bpda_core.geometry import Array

SAME_OBJECT = 0.7  # overlap (IoU) above which two boxes are on one object, whatever their classes


class Box(NamedTuple):
    corners: tuple[float, float, float, float]  # left, top, right, bottom; the image spans 0 to its width
    scores: Mapping[str, float]  # by class

    @property
    def label(self) -> str:
        return max(self.scores, key=self.scores.__getitem__)

    @property
    def score(self) -> float:
        return max(self.scores.values())


def areas(corners: Array) -> Array:
    return (corners[..., 2] - corners[..., 0]).clip(0) * (corners[..., 3] - corners[..., 1]).clip(0)


def intersections(first: Array, second: Array) -> Array:
    """The area that each box of `first` shares with each of `second`."""
    low, high = np.maximum(first[:, None, :2], second[:, :2]), np.minimum(first[:, None, 2:], second[:, 2:])
    return areas(np.concatenate([low, high], axis=2))


def overlaps(first: Array, second: Array) -> Array:
    """Intersection over union."""
    shared = intersections(first, second)
    return shared / np.maximum(areas(first)[:, None] + areas(second) - shared, 1e-9)


def merge_doubles(boxes: Sequence[Box], corners: Array) -> list[Box | None]:
    """Give the scores of a second box on one object to the stronger box. The weaker becomes None."""
    merged: list[Box | None] = list(boxes)
    pairs = np.argwhere(np.triu(overlaps(corners, corners), 1) > SAME_OBJECT).tolist()
    for pair in sorted(pairs, key=lambda pair: -max(boxes[index].score for index in pair)):
        strong, weak = sorted(pair, key=lambda index: -boxes[index].score)
        kept, dropped = merged[strong], merged[weak]
        if kept and dropped:
            names = {**kept.scores, **dropped.scores}
            scores = {name: max(kept.scores.get(name, 0.0), dropped.scores.get(name, 0.0)) for name in names}
            merged[strong], merged[weak] = Box(kept.corners, scores), None
    return merged
