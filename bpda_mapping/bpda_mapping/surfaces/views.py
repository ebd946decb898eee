"""A *view* is one detection with its depth. What it says of a point in space decides all else in this package."""

import math
from typing import Any

import numpy as np

from bpda_core.geometry import Array
from bpda_core.silhouette import SIGHT, SURFACE, Sight, Silhouette
from bpda_mapping.numerics.compiled import inline, kernel, lean_kernel, routine
from bpda_mapping.numerics.vectors import Vector, length, minus, read

POINTS = 64  # that stand for the surface of one view
NEAREST = 0.1  # metres; a camera sees nothing nearer
TOLERANCE, TOLERANCE_GROWTH = 0.06, 0.015  # within which two depths are of one surface: metres, and more for each metre
UNSEEN, SHOWN, CLAIMED = range(3)  # a point was hidden or out of sight; it showed; it showed on the detected object
TESTS, FEWEST = 400, 8  # of a point in a view, that one comparison aims at; points of each view, at least
UNSHOWN = 0.06  # share of the tests that count against a match, so that a glimpse through a wall proves nothing
SLIGHT = 0.04  # share of a surface that is not worth the reverse test
GOLDEN = (math.sqrt(5) - 1) / 2  # steps of this share spread any number of samples evenly

VIEW = np.dtype(
    [
        ("pose", float, (4, 4)),  # map_from_camera
        ("mount", float, (4, 4)),  # sensor_from_camera
        ("frame", np.int64),
        ("track", np.int64),
        ("score", float),
        ("cut", np.uint8, 4),  # whether the border or something nearer ends each side of the box
        ("sigma", float),
        ("support", float, 3),
        ("edges", float, 4),  # of the box
        ("field", float, 4),  # of the image
        ("depth", float),  # the mean of its points
        ("points", np.float32, (POINTS, 3)),  # in the camera's frame
        ("surface", np.float32, (SURFACE, SURFACE)),
        ("depths", np.float32, (SIGHT, SIGHT)),
    ],
    align=True,
)


def views_of(silhouettes: list[Silhouette], sight: Sight, map_from_sensor: Array) -> Array:
    """Without silhouettes, one view that claims nothing."""
    views = np.zeros(max(len(silhouettes), 1), VIEW)
    views["mount"] = sight.sensor_from_camera
    views["pose"] = map_from_sensor @ sight.sensor_from_camera
    views["field"] = sight.edges
    views["depths"] = sight.depths
    if silhouettes:
        views["edges"] = [one.edges for one in silhouettes]
        views["cut"] = [one.cut for one in silhouettes]
        views["sigma"] = [one.sigma for one in silhouettes]
        views["support"] = [one.support for one in silhouettes]
        views["surface"] = [one.surface for one in silhouettes]
        _sample(views)
    return views


@kernel
def _sample(views: Array) -> None:
    """The outer cells are put on the sides of the box, since the object touches those."""
    for view in views:
        cells = view["surface"].ravel()
        on = np.flatnonzero(cells)
        left, top, right, bottom = view["edges"]
        for k in range(POINTS):
            cell = on[int((k + 0.5) * GOLDEN % 1 * len(on))]
            view["points"][k, 0] = cells[cell] * (left + (right - left) * (cell % SURFACE) / (SURFACE - 1))
            view["points"][k, 1] = cells[cell] * (top + (bottom - top) * (cell // SURFACE) / (SURFACE - 1))
            view["points"][k, 2] = cells[cell]
            view["depth"] += cells[cell] / POINTS
        for side in range(4):
            view["cut"][side] |= _is_covered(view, side)


@routine
def _is_covered(view: Any, side: int) -> bool:
    """Whether something nearer stands along most of one side of the box, so that the object may go on behind it."""
    edges, field, across = view["edges"], view["field"], side % 2
    beyond = edges[side] + (field[side] - field[(side + 2) % 4]) / SIGHT
    touching, covered = 0, 0
    for k in range(SURFACE):
        depth = 0.0
        for inwards in range(SURFACE // 2):
            line = inwards if side < 2 else SURFACE - 1 - inwards
            depth = depth or (view["surface"][line, k] if across else view["surface"][k, line])
        if depth:
            along = edges[1 - across] + (edges[3 - across] - edges[1 - across]) * (k + 0.5) / SURFACE
            greatest = depths_round(view, along if across else beyond, beyond if across else along, 0.0)[1]
            touching += 1
            covered += 0 < greatest < 0.9 * depth - tolerance(depth)
    return 2 * covered > touching


@inline
def in_map(view: Any, k: int) -> Vector:
    """One of a view's points."""
    pose, point = view["pose"], view["points"][k]
    return (
        pose[0, 0] * point[0] + pose[0, 1] * point[1] + pose[0, 2] * point[2] + pose[0, 3],
        pose[1, 0] * point[0] + pose[1, 1] * point[1] + pose[1, 2] * point[2] + pose[1, 3],
        pose[2, 0] * point[0] + pose[2, 1] * point[1] + pose[2, 2] * point[2] + pose[2, 3],
    )


@inline
def projected(view: Any, point: Vector) -> Vector:
    """A point of the map as x/z, y/z and z. The last is zero if it is not in the image."""
    pose, field = view["pose"], view["field"]
    a, b, c = point[0] - pose[0, 3], point[1] - pose[1, 3], point[2] - pose[2, 3]
    z = pose[0, 2] * a + pose[1, 2] * b + pose[2, 2] * c
    x = (pose[0, 0] * a + pose[1, 0] * b + pose[2, 0] * c) / z
    y = (pose[0, 1] * a + pose[1, 1] * b + pose[2, 1] * c) / z
    return x, y, z if z > NEAREST and field[0] < x < field[2] and field[1] < y < field[3] else 0.0


@inline
def depths_round(view: Any, x: float, y: float, spread: float) -> tuple[float, float]:
    """The least and the greatest depth in the cells round a ray, and so much x/z more. Zeros if none is known."""
    field = view["field"]
    across, down = SIGHT / (field[2] - field[0]), SIGHT / (field[3] - field[1])
    column, row = (x - field[0]) * across - 0.5, (y - field[1]) * down - 0.5
    least, greatest = math.inf, 0.0
    for i in range(max(int(row - spread * down), 0), min(int(row + spread * down + 2), SIGHT)):
        for j in range(max(int(column - spread * across), 0), min(int(column + spread * across + 2), SIGHT)):
            if view["depths"][i, j] > 0:
                least = min(least, view["depths"][i, j])
                greatest = max(greatest, view["depths"][i, j])
    return min(least, greatest), greatest


@inline
def tolerance(depth: float) -> float:
    return TOLERANCE + TOLERANCE_GROWTH * depth


@routine
def verdict(view: Any, point: Vector) -> int:
    """What a view says of a point of the map."""
    x, y, z = projected(view, point)
    if not z:
        return UNSEEN
    if _is_on_surface(view, x, y, z):
        return CLAIMED
    least, greatest = depths_round(view, x, y, 0.0)
    return SHOWN if greatest > 0 and least - tolerance(z) <= z <= greatest + tolerance(z) else UNSEEN


@inline
def _is_on_surface(view: Any, x: float, y: float, z: float) -> bool:
    edges, margin = view["edges"], TOLERANCE / 2 / z
    if not (edges[0] - margin < x < edges[2] + margin and edges[1] - margin < y < edges[3] + margin):
        return False
    column = min(max(int(SURFACE * (x - edges[0]) / (edges[2] - edges[0])), 0), SURFACE - 1)
    row = min(max(int(SURFACE * (y - edges[1]) / (edges[3] - edges[1])), 0), SURFACE - 1)
    for i in range(max(row - 1, 0), min(row + 2, SURFACE)):
        for j in range(max(column - 1, 0), min(column + 2, SURFACE)):
            if abs(view["surface"][i, j] - z) < tolerance(z):
                return True
    return False


@lean_kernel
def overlap(ours: Array, theirs: Array) -> float:
    """Of two objects, by their views: 1 if each has claimed all of the other's surface that showed."""
    share = _claimed_share(ours, theirs)
    return math.sqrt(share * _claimed_share(theirs, ours)) if share > SLIGHT else 0.0


@routine
def _claimed_share(ours: Array, theirs: Array) -> float:
    """Of our points, where they showed in their views: the share that was on their object."""
    pairs = len(ours) * len(theirs)
    points = min(max(TESTS // pairs, FEWEST), POINTS)
    claimed, shown = 0, 0
    for k in range(points):
        for view in ours:
            point = in_map(view, k)
            for other in theirs:
                said = verdict(other, point)
                claimed += said == CLAIMED
                shown += said != UNSEEN
        if k == points // 4 and not claimed:
            return 0.0
    return claimed / (shown + points * (0.25 + UNSHOWN * pairs))


@kernel
def agreed_surface(views: Array, share: float) -> Array:
    """The points that at least this share of the views that showed them, and two, have claimed; or else all."""
    points, kept = np.empty((len(views) * POINTS, 3)), 0
    for least in (2, 0):
        for view in views:
            for k in range(POINTS):
                point = in_map(view, k)
                claimed, shown = 0, 0
                for other in views:
                    said = verdict(other, point)
                    claimed += said == CLAIMED
                    shown += said != UNSEEN
                if not least or claimed >= max(share * shown, least):
                    points[kept, 0], points[kept, 1], points[kept, 2] = point
                    kept += 1
        if kept >= POINTS // 4:
            break
        kept = 0
    return points[:kept]


@lean_kernel
def sphere(views: Array) -> tuple[float, float, float, float]:
    """The middle of their points, and the radius that holds nearly all."""
    x, y, z, square = 0.0, 0.0, 0.0, 0.0
    origin, count = in_map(views[0], 0), len(views) * POINTS
    for view in views:
        for k in range(POINTS):
            a, b, c = in_map(view, k)
            a, b, c = a - origin[0], b - origin[1], c - origin[2]
            x, y, z = x + a / count, y + b / count, z + c / count
            square += (a * a + b * b + c * c) / count
    return origin[0] + x, origin[1] + y, origin[2] + z, 2 * math.sqrt(max(square - x * x - y * y - z * z, 1e-6))


@kernel
def within_reach(spheres: Array, row: int, others: Array) -> Array:
    """Those of the other bodies whose spheres reach well into this one's."""
    found, count = np.empty(len(others), np.int64), 0
    for other in others:
        gap = length(minus(read(spheres[other], 0), read(spheres[row], 0)))
        if other != row and spheres[other, 3] and gap - math.hypot(spheres[other, 3], spheres[row, 3]) < TOLERANCE:
            found[count] = other
            count += 1
    return found[:count]
