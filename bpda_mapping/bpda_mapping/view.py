"""The field of view. It is not given, but learnt: the detection rate of established objects, by range and by angle
from the sensor's forward axis.
"""

import math

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.compiled import kernel

RANGE_CELLS, ANGLE_CELLS = 12, 24


def empty_view() -> Array:
    """Hits and chances in each cell."""
    return np.zeros((RANGE_CELLS, ANGLE_CELLS, 2))


@kernel
def view_cell(view: Array, ahead: float, span: float, reach: float) -> Array:
    """The cell of a point `span` metres away, of which `ahead` are along the forward axis."""
    angle = math.acos(min(max(ahead / max(span, 1e-9), -1.0), 1.0))
    return view[int(RANGE_CELLS * span / (1.2 * reach)), min(int(ANGLE_CELLS * angle / math.pi), ANGLE_CELLS - 1)]


@kernel
def hit_rate(cell: Array) -> float:
    return cell[0] / (cell[1] + 5)
