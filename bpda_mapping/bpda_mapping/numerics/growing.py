"""Arrays that grow."""

import numpy as np

from bpda_core.geometry import Array


def grown(array: Array, rows: int) -> Array:
    """`array`, or a copy of it that is padded with zeros to at least so many rows."""
    if rows <= len(array):
        return array
    larger = np.zeros((max(rows, 2 * len(array)), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
