"""What a frame's depth says of an object that was not detected in it."""

import math
from typing import Any

import numpy as np

from bpda_core.geometry import Array
from bpda_core.silhouette import SIGHT
from bpda_mapping.numerics.compiled import kernel, lean_kernel, routine
from bpda_mapping.numerics.vectors import Vector, apply, apply_back, block, minus, plus, read
from bpda_mapping.surfaces.views import TOLERANCE, depths_round, in_map, projected, tolerance

SAMPLE = 16  # points of each view
GLIMPSE, PLAIN = 0.3, 0.8  # shares of a view's surface that must show for a miss to begin to count, and to count fully
FARTHER = 1.5  # times a view's range, beyond which a detector soon fails
RESOLVED = 2.5  # cells across; the depth image may pass by anything smaller
SOLID, RAYS = 0.25, 16  # metres of its shortest side, and cells, from which a box is known to be empty if it seems so
FOOT = 0.2  # share of a box's height that the floor may be in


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


@kernel
def are_vacant(poses: Array, sizes: Array, looks: Array) -> Array:
    """Whether a frame has looked right through the whole of each of some upright boxes. `looks` holds the frame."""
    vacant = np.zeros(len(poses), np.bool_)
    for k in range(len(poses)):
        vacant[k] = min(read(sizes[k], 0)) > SOLID and _rays_through(poses[k], read(sizes[k], 0), looks[0]) >= RAYS
    return vacant


@routine
def _rays_through(pose: Array, size: Vector, look: Any) -> int:
    """How many pass through the box. None, if it is not all in the image, or any ends before its far side."""
    axes, centre, camera, field = block(pose, 0, 0), (pose[0, 3], pose[1, 3], pose[2, 3]), look["pose"], look["field"]
    low = -size[0] / 2, -size[1] / 2, size[2] * (FOOT - 0.5)
    high = size[0] / 2, size[1] / 2, size[2] / 2 + TOLERANCE
    for x in (low[0], high[0]):
        for y in (low[1], high[1]):
            for z in (low[2], high[2]):
                if not projected(look, plus(centre, 1.0, apply(axes, (x, y, z))))[2]:
                    return 0
    eye, count = apply_back(axes, minus((camera[0, 3], camera[1, 3], camera[2, 3]), centre)), 0
    for row in range(SIGHT):
        for column in range(SIGHT):
            across = field[0] + (field[2] - field[0]) * (column + 0.5) / SIGHT
            down = field[1] + (field[3] - field[1]) * (row + 0.5) / SIGHT
            ray = apply_back(axes, apply(block(camera, 0, 0), (across, down, 1.0)))
            enters, leaves = 0.0, math.inf
            for a in range(3):
                one, other = (low[a] - eye[a]) / ray[a], (high[a] - eye[a]) / ray[a]
                enters, leaves = max(enters, min(one, other)), min(leaves, max(one, other))
            if enters < leaves:
                if look["depths"][row, column] < leaves:
                    return 0
                count += 1
    return count
