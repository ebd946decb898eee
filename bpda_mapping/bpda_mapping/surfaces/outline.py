"""The upright box round a body's surface."""

import math

import numpy as np

from bpda_core.geometry import Array, pose_from, rotation_matrix
from bpda_mapping.numerics.compiled import kernel, part
from bpda_mapping.shapes.cuboid import Cuboid

HEADINGS = 24  # that are tried within a quarter turn
STRAY = 0.015  # share of the points that may lie beyond each face
BINS = 128
THINNEST = 0.03  # metres
LEVEL = 0.9  # least cosine between a support's normal and the vertical
SUPPORTED = 0.2  # share of the views that must show a support beneath it
SUNK = 0.1  # metres by which a support may lie above the lowest points
LEGS = 1.0  # times its longest side: how far below its surface it may stand, since legs are thin or hidden


def box_round(points: Array, views: Array, level: Array) -> Cuboid:
    """`level` is a rotation whose last column is the vertical."""
    origin = points[0]
    heading, low, high = _tightest((points - origin) @ level)
    rotation = level @ rotation_matrix(np.array([0, 0, heading]))
    heights = _support_heights(views, origin + rotation @ (low + high) / 2, level[:, 2]) + (low[2] + high[2]) / 2
    heights = heights[heights < low[2] + SUNK]
    if len(heights) > SUPPORTED * len(views) and low[2] - (floor := np.median(heights)) < LEGS * (high - low).max():
        low[2] = min(floor, high[2])
    centre, size = origin + rotation @ (low + high) / 2, np.maximum(high - low, THINNEST)
    if size[1] > size[0]:  # x is along the longer side
        rotation, size = level @ rotation_matrix(np.array([0, 0, heading - math.pi / 2])), size[[1, 0, 2]]
    return Cuboid(pose_from(centre, rotation), size)


def _support_heights(views: Array, centre: Array, up: Array) -> Array:
    """Of the level planes that the views show, where they pass beneath a point, and from that point."""
    planes = (views["pose"][:, :3, :3] @ views["support"][..., None])[..., 0]
    level = -planes @ up > LEVEL * np.linalg.norm(planes, axis=1)
    arms = views["pose"][level, :3, 3] - centre
    return (1 + (planes[level] * arms).sum(1)) / (planes[level] @ up)


@kernel
def _tightest(points: Array) -> tuple[float, Array, Array]:
    """The heading with the least footprint, and the two corners in its axes."""
    low, high, counts = np.empty(3), np.empty(3), np.empty(BINS, np.int64)
    low[2], high[2] = _extent(points, 0.0, 0.0, 1.0, counts)
    best, least = 0.0, math.inf
    for k in range(HEADINGS):
        heading = math.pi / 2 * (k + 0.5) / HEADINGS
        back, front = _extent(points, math.cos(heading), math.sin(heading), 0.0, counts)
        right, left = _extent(points, -math.sin(heading), math.cos(heading), 0.0, counts)
        footprint = (front - back + THINNEST) * (left - right + THINNEST)
        if footprint < least:
            best, least = heading, footprint
            low[0], low[1], high[0], high[1] = back, right, front, left
    return best, low, high


@part
def _extent(points: Array, x: float, y: float, z: float, counts: Array) -> tuple[float, float]:
    """Along a direction, without the strays."""
    least, greatest = math.inf, -math.inf
    for k in range(len(points)):
        along = x * points[k, 0] + y * points[k, 1] + z * points[k, 2]
        least, greatest = min(least, along), max(greatest, along)
    width = (greatest - least + 1e-6) / BINS
    counts[:] = 0
    for k in range(len(points)):
        counts[int((x * points[k, 0] + y * points[k, 1] + z * points[k, 2] - least) / width)] += 1
    first, last, below, above = 0, BINS - 1, counts[0], counts[-1]
    while below <= STRAY * len(points):
        first += 1
        below += counts[first]
    while above <= STRAY * len(points):
        last -= 1
        above += counts[last]
    return least + first * width, least + (last + 1) * width


@kernel
def inside(points: Array, pose: Array, size: Array) -> Array:
    """Whether each point is in a box."""
    found = np.ones(len(points), np.bool_)
    for k in range(len(points)):
        for axis in range(3):
            along = 0.0
            for a in range(3):
                along += pose[a, axis] * (points[k, a] - pose[a, 3])
            found[k] &= abs(along) < size[axis] / 2 + THINNEST
    return found
