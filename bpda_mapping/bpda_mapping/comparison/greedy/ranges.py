"""A detector's range is its weak side, and its small errors are easily mislearnt."""

import math

from bpda_core.geometry import Array
from bpda_core.settings import OFF_AXIS, RANGE_OFFSET, RANGE_SCALE
from bpda_mapping.comparison.greedy.gaussian import CALIBRATION
from bpda_mapping.numerics.algebra import distance, dot
from bpda_mapping.numerics.compiled import kernel

REAL_CHANGE = 0.04  # share of its length by which a line of sight must move


@kernel
def hold(jacobian: Array, arm: Array, held: Array, forward: Array, moving: bool) -> None:
    """Linearise the errors of range where they last were, until the line of sight has really changed.

    Its estimate trembles with the innovations. A sensor that hardly moves would take that for proof of short ranges.
    A moving thing says nothing of them at all.
    """
    if not moving and distance(arm, held) ** 2 > REAL_CHANGE**2 * dot(arm, arm):
        for a in range(3):
            held[a] = arm[a]
    span = max(math.sqrt(dot(held, held)), 1e-6)
    for a in range(3):
        row = jacobian[a, CALIBRATION:]
        row[RANGE_OFFSET], row[RANGE_SCALE] = -held[a] / span, -held[a]
        row[OFF_AXIS] = -(1 - (dot(held, forward) / span) ** 2) * held[a]
