"""What a frame's depth says of an object that was not detected in it."""

import math

import numpy as np

from bpda_core.geometry import Array
from bpda_core.silhouette import SIGHT
from bpda_mapping.numerics.compiled import kernel, lean_kernel
from bpda_mapping.surfaces.views import depths_round, in_map, projected, tolerance

SAMPLE = 16  # points of each view
GLIMPSE, PLAIN = 0.3, 0.8  # shares of a view's surface that must show for a miss to begin to count, and to count fully
FARTHER = 1.5  # times a view's range, beyond which a detector soon fails
RESOLVED = 2.5  # cells across; the depth image may pass by anything smaller


@lean_kernel
def exposure(views: Array, looks: Array, doubt: float) -> tuple[float, float]:
    """How plainly an object showed in a frame, 0 to 1; and the share of its surface that was seen through.

    It shows plainly if it does as in one of its `views`. `looks` holds the frame. Its place may be `doubt` metres off.
    """
    look, plainest, tested, through = looks[0], 0.0, 0, 0
    cell = (look["field"][2] - look["field"][0]) / SIGHT
    for view in views:
        shown, ranges = 0, 0.0
        width = view["depth"] * min(view["edges"][2] - view["edges"][0], view["edges"][3] - view["edges"][1])
        for k in range(SAMPLE):
            x, y, z = projected(look, in_map(view, k))
            if not z:
                continue
            least, greatest = depths_round(look, x, y, 0.0)
            if greatest > 0 and z <= greatest + tolerance(z):
                shown += 1
                ranges += view["points"][k, 2] / z
                if width > RESOLVED * cell * z:
                    tested += 1
                    beyond = z + tolerance(z) + doubt
                    through += least > beyond and depths_round(look, x, y, doubt / z)[0] > beyond
        if shown:
            whole = min(max((shown / SAMPLE - GLIMPSE) / (PLAIN - GLIMPSE), 0.0), 1.0)
            plainest = max(plainest, whole * min(FARTHER * ranges / shown, 1.0) ** 3)
    return plainest, through / max(tested, GLIMPSE * SAMPLE * len(views))


@kernel
def are_hidden(centres: Array, sizes: Array, looks: Array) -> Array:
    """Whether something stood before each of some objects. `looks` holds the frame."""
    hidden = np.zeros(len(centres), np.bool_)
    for k in range(len(centres)):
        x, y, z = projected(looks[0], (centres[k, 0], centres[k, 1], centres[k, 2]))
        if z:
            radius = math.sqrt(sizes[k, 0] ** 2 + sizes[k, 1] ** 2 + sizes[k, 2] ** 2) / 2
            hidden[k] = 0 < depths_round(looks[0], x, y, 0.0)[1] < z - radius - tolerance(z)
    return hidden
