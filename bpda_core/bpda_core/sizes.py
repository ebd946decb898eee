"""How large things usually are."""

from __future__ import annotations

import math

# Lengths in metres, of things so large that a box may hold just a corner of one, or a smaller thing be taken for one.
LENGTHS = {
    **dict.fromkeys(("dining table", "table", "desk", "bench", "refrigerator", "bicycle"), 1.7),
    **dict.fromkeys(("couch", "sofa", "bed", "motorcycle"), 2.0),
    "car": 4.3,
    "van": 5.0,
    "boat": 5.0,
    "truck": 7.0,
    "bus": 11.0,
    "train": 20.0,
}
SMALL, SPREAD = 0.7, 0.35  # share of its usual length that a small one has; the deviation of the logarithm below that
TOY = 0.05  # what a class counts for, however small the thing is


def plausibility(label: str, length: float) -> float:
    """Of a class, for a thing of that length: 1 unless it is too small, as an armchair is for a couch."""
    least = SMALL * LENGTHS.get(label.lower(), 0.0)
    if length >= least:
        return 1.0
    return TOY + (1 - TOY) * math.exp(-0.5 * (math.log(length / least) / SPREAD) ** 2)
