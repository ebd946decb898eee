"""Mends orientations whose qw lost its sign, as it does when a writer keeps only qx, qy and qz.

Past a half turn such a file turns the wrong way, and then leaps to where it should be.
"""

import numpy as np

from bpda_core.geometry import Array, from_tum, to_tum

LEAP = 0.5  # rad in one step
SMOOTH = 3.0  # times the steps round it, within which a step is an ordinary one


def unmirrored(poses: Array) -> tuple[Array, int]:
    """Poses in order of time, and how many were mended: those between a half turn and a leap that only qw makes."""
    if len(poses) < 10:
        return poses, 0
    rows = to_tum(poses)
    turns, mirror = rows[:, 3:], np.array([1, 1, 1, -1])
    steps, crossed = (
        2 * np.arccos(np.abs((turns[1:] * other).sum(1)).clip(max=1)) for other in (turns[:-1], turns[:-1] * mirror)
    )
    wrong, halves = np.zeros(len(rows), bool), np.abs(turns[:, 3])
    usual = SMOOTH * np.quantile(np.minimum(steps, crossed), 0.9)
    lowest = np.flatnonzero((halves[1:-1] <= np.minimum(halves[:-2], halves[2:])) & (halves[1:-1] < usual / 2)) + 1
    for leap in np.flatnonzero((steps > max(LEAP, SMOOTH * usual)) & (crossed < usual)):
        # On the way to the half turn, qw stays below what it is at the leap.
        ways = [(min(half, leap + 1), max(half, leap + 1)) for half in lowest]
        if ways := [(a, b) for a, b in ways if a < b and halves[a:b].max() <= halves[leap : leap + 2].max() + usual]:
            wrong[slice(*min(ways, key=lambda way: way[1] - way[0]))] = True
    turns[wrong] *= mirror
    return np.where(wrong[:, None, None], from_tum(rows), poses), int(wrong.sum())
