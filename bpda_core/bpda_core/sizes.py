"""How large things usually are. A class that is not here may have any size."""

from __future__ import annotations

import math

_USUAL = {  # length, width and height in metres
    ("chair", "office chair"): (0.55, 0.55, 0.9),
    ("couch", "sofa"): (2.0, 0.9, 0.85),
    ("bed",): (2.0, 1.5, 0.7),
    ("dining table", "table", "desk"): (1.5, 0.8, 0.75),
    ("bench",): (1.6, 0.5, 0.6),
    ("bookshelf", "bookcase"): (0.9, 0.35, 1.8),
    ("door",): (0.9, 0.15, 2.05),
    ("refrigerator", "fridge"): (0.75, 0.7, 1.75),
    ("oven", "dishwasher", "washing machine"): (0.6, 0.6, 0.85),
    ("microwave", "printer"): (0.5, 0.4, 0.3),
    ("toilet",): (0.7, 0.4, 0.75),
    ("sink",): (0.6, 0.45, 0.2),
    ("trash can",): (0.35, 0.35, 0.5),
    ("tv", "monitor"): (0.65, 0.15, 0.45),
    ("laptop",): (0.34, 0.25, 0.22),
    ("keyboard",): (0.44, 0.15, 0.04),
    ("bicycle",): (1.7, 0.55, 1.05),
    ("motorcycle",): (2.0, 0.8, 1.2),
    ("car",): (4.3, 1.8, 1.5),
    ("van",): (5.0, 2.0, 2.1),
    ("boat",): (5.0, 2.0, 1.5),
    ("truck",): (7.0, 2.4, 3.0),
    ("bus",): (11.0, 2.5, 3.2),
    ("train",): (20.0, 3.0, 4.0),
}
SIZES = {name: size for names, size in _USUAL.items() for name in names}
# Of things so large that a box may hold just a corner of one.
LENGTHS = {name: max(size) for name, size in SIZES.items() if max(size) >= 1.5}
USUAL, SPREAD = 0.3, 0.3  # of the logarithm of a length: how far any may be off, and the deviation beyond that
TOY = 0.05  # what a class counts for, however wrong the size is


def plausibility(label: str, length: float) -> float:
    """Of a class, for a thing whose longest side is that: 1 unless it is far off, as an armchair is for a couch."""
    if label.lower() not in SIZES:
        return 1.0
    off = max(abs(math.log(length / max(SIZES[label.lower()]))) - USUAL, 0.0)
    return TOY + (1 - TOY) * math.exp(-0.5 * (off / SPREAD) ** 2)
