"""A detector's range is its weak side: now and then it is far off, and its small errors are easily mislearnt."""

import math

import numpy as np

from bpda_core.geometry import Array
from bpda_core.settings import OFF_AXIS, RANGE_OFFSET, RANGE_SCALE
from bpda_mapping.algebra import distance, dot, gaussian, minus, trace
from bpda_mapping.catalogue import moves
from bpda_mapping.compiled import kernel
from bpda_mapping.joint.gaussian import CALIBRATION

WRONG_RANGES, WRONG_BY = 0.02, 0.25  # the share of detections whose range is far off, and by what share of it
REAL_CHANGE = 0.04  # share of its length by which a line of sight must move
WELL_KNOWN = 10  # hits
IN_LINE = 18.0  # χ²


@kernel
def allow_wrong_ranges(
    terms: Array,
    arms: Array,
    given: Array,
    expected: Array,
    spreads: Array,
    priors: Array,
    since: float,
    ids: Array,
    table: Array,
) -> None:
    """Add the chance that a detection is of an object just seen in its very direction, at a range far off."""
    total = np.empty((3, 3))
    for j in range(len(expected)):
        if table[ids[j]]["last_journey"] < since or table[ids[j]]["hits"] < WELL_KNOWN or moves(table, ids[j]):
            continue
        ray, span2, width2 = expected[j], dot(expected[j], expected[j]), IN_LINE * trace(spreads[j])
        for k in range(len(arms)):
            if priors[k, j] > -np.inf and dot(arms[k], arms[k]) - dot(arms[k], ray) ** 2 / span2 < width2:
                for a in range(3):
                    for b in range(3):
                        total[a, b] = spreads[j, a, b] + given[k, a, b] + WRONG_BY**2 * ray[a] * ray[b]
                chi2, peak = gaussian(minus(arms[k], ray), total)
                if chi2 < IN_LINE:
                    terms[k, j] = max(terms[k, j], priors[k, j] + math.log(WRONG_RANGES) + peak - chi2 / 2)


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
