"""Poses worth trying: those that lay a triangle of seen objects on a like one of the map, and more objects with it.

Lengths are the same in every frame, so no axis has to be known. This only proposes; re-identification decides.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, transform
from bpda_mapping.localisation.matching.constellation import NEIGHBOURS, Constellation
from bpda_mapping.numerics.algebra import apply, apply_back, argmin, cross, dot, exponential, minus, product, whitener
from bpda_mapping.numerics.compiled import kernel, part

TOLERANCE = 0.2  # share of the spacing within which an object may be another
SIDES = 0.6  # share of that tolerance by which the sides of like triangles may differ
CORNERS = 11  # nearest neighbours that an object forms triangles with
TRIANGLES = (3, 120)  # at least so many for each object, and in all
LOOK_UPS = 5_000_000  # in the map, after which no further triangle is tried
WITNESSES = 24  # objects round a triangle that rank its poses
KEPT = 4  # poses for each triangle
MISSED, HOPELESS = 0.4, 0.02  # the factor on a pose's odds for a witness with no partner; the odds that end its test
OTHER_CLASS = 0.2  # factor for a partner of another class
CROWD = 32  # objects looked at in one cell


class Grid(NamedTuple):
    """The map, hashed so that one cell lists all that is within the tolerance of any point in it."""

    points: Array
    labels: Array
    areas: Array  # m² that each object has to itself
    rarity: Array  # for each class, the odds that it gives to a pair
    spans: Array  # from each object to its nearest
    neighbours: Array
    starts: Array  # of each cell in `members`
    members: Array
    tolerance: float


class Seed(NamedTuple):
    known_from_seen: Array
    anchor: int  # the seen object round which it fits


def grid_of(known: Constellation) -> Grid:
    tolerance = max(TOLERANCE * known.spacing, min(4 * known.usual_variance**0.5, 2 * TOLERANCE * known.spacing))
    points, size = np.ascontiguousarray(known.positions, float), 1 << (16 * len(known)).bit_length()
    corners = np.floor(points / (2 * tolerance) - 0.5).astype(np.int64)[:, None] + np.indices((2, 2, 2)).reshape(3, 8).T
    cells = (_hash.py_func(*corners.reshape(-1, 3).T) & (size - 1)).ravel()  # type: ignore[attr-defined]
    starts = np.append(0, np.cumsum(np.bincount(cells, minlength=size))).astype(np.int32)
    areas = math.pi * known.spacings.clip(known.spacing / 2, 2 * known.spacing) ** 2 / NEIGHBOURS
    rarity = len(known) / np.bincount(known.labels, minlength=len(known.classes)).clip(0.1 * len(known))
    return Grid(points, known.labels, areas, rarity, *known.around, starts, np.argsort(cells) // 8, tolerance)


def seeds(grid: Grid, seen: Constellation, effort: int, expected: Array, slack: Array) -> Iterator[Seed]:
    """Different poses, the best first. They put the objects within `slack` of where they are `expected`."""
    points, triangles = np.ascontiguousarray(seen.positions, float), _triangles(seen, grid.tolerance, effort)
    witnesses = np.ascontiguousarray(seen.around[1][:, :WITNESSES])
    poses, odds = _search(grid, (points, seen.labels, witnesses), triangles, expected, slack, LOOK_UPS * effort)
    order = np.argsort(-odds, kind="stable")[: np.count_nonzero(odds)]
    poses, anchors = poses[order], triangles[order // KEPT, 0]
    corners = points[triangles[order // KEPT]]
    places = transform(poses[:, None], corners)
    while len(poses):
        yield Seed(poses[0], int(anchors[0]))
        apart = np.linalg.norm(transform(poses[0], corners) - places, axis=2).max(1) > grid.tolerance
        other = apart | (np.einsum("nij,ij->n", poses[:, :3, :3], poses[0, :3, :3]) < 2)  # or turned by over 60°
        poses, anchors, corners, places = poses[other], anchors[other], corners[other], places[other]


def _triangles(seen: Constellation, tolerance: float, effort: int) -> Array:
    """Rows of three objects, small but not thin. Any first part of the list has the newest, and some from all over."""
    count, (spans, rows) = len(seen), (part[:, 1 : CORNERS + 1] for part in seen.around)
    arms, (b, c) = seen.positions[rows] - seen.positions[:, None], np.triu_indices(rows.shape[1], 1)
    sides = np.array([spans[:, b], spans[:, c], np.linalg.norm(arms[:, b] - arms[:, c], axis=2)])
    shape = np.linalg.norm(np.cross(arms[:, b], arms[:, c]), axis=2) / sides.max(0).clip(tolerance) ** 1.75
    shape[sides.min(0) < tolerance] = 0.0
    mixed = np.column_stack([np.arange(count)[::-1], np.random.default_rng(0).permutation(count)]).ravel()
    anchors, found = mixed[np.sort(np.unique(mixed, return_index=True)[1])], []
    for _ in range(min(max(TRIANGLES[0], TRIANGLES[1] * effort // count), len(b))):
        best = shape.argmax(1)
        three = np.column_stack([np.arange(count), rows[np.arange(count), b[best]], rows[np.arange(count), c[best]]])
        found.append(three[anchors][shape.max(1)[anchors] > 0])
        for corner in (b[best, None], c[best, None]):  # either may be missing from the map, so try others next
            shape[(b == corner) | (c == corner)] *= 0.5
        shape[np.arange(count), best] = 0.0
    triangles = np.concatenate(found)
    return triangles[np.sort(np.unique(np.sort(triangles), axis=0, return_index=True)[1])]


@kernel
def _search(
    grid: Grid, seen: tuple[Array, Array, Array], triangles: Array, expected: Array, slack: Array, budget: int
) -> tuple[Array, Array]:
    """The best few poses for each triangle, and their odds."""
    points, labels, _ = seen
    poses, odds = np.zeros((KEPT * len(triangles), 4, 4)), np.zeros(KEPT * len(triangles))
    ours, theirs, pose, limit = np.empty((4, 3)), np.empty((4, 3)), np.eye(4), SIDES * grid.tolerance
    for t in range(len(triangles)):
        a, b, c = triangles[t, 0], triangles[t, 1], triangles[t, 2]
        ab, ac, bc = _gap(points, a, points, b), _gap(points, a, points, c), _gap(points, b, points, c)
        _axes(points, a, b, c, ours)
        worst = KEPT * t
        for i in range(len(grid.points) * (budget > 0)):
            if slack[a] < np.inf and _gap(grid.points, i, expected, a) > slack[a]:
                continue
            budget -= 3
            for first in range(1, grid.spans.shape[1]):
                if grid.spans[i, first] > ab + limit:
                    break
                j = grid.neighbours[i, first]
                wrong = (grid.labels[i] != labels[a]) + (grid.labels[j] != labels[b])
                if grid.spans[i, first] < ab - limit or wrong > 1 or _gap(grid.points, j, expected, b) > slack[b]:
                    continue
                budget -= 1
                for second in range(1, grid.spans.shape[1]):
                    if grid.spans[i, second] > ac + limit:
                        break
                    k = grid.neighbours[i, second]
                    if grid.spans[i, second] < ac - limit or wrong + (grid.labels[k] != labels[c]) > 1:
                        continue
                    if abs(_gap(grid.points, j, grid.points, k) - bc) > limit:
                        continue
                    _axes(grid.points, i, j, k, theirs)
                    _join(ours, theirs, pose)
                    support, asked = _support(grid, seen, pose, a, b, c)
                    budget -= asked + 2
                    if support > odds[worst]:
                        odds[worst] = support
                        for entry in range(16):
                            poses[worst, entry // 4, entry % 4] = pose[entry // 4, entry % 4]
                        worst = KEPT * t + argmin(odds[KEPT * t : KEPT * (t + 1)])
    for index in range(len(odds)):
        if odds[index] > 0:
            for _ in range(3):
                _polish(grid, seen, poses[index], triangles[index // KEPT, 0])
            odds[index] = _support(grid, seen, poses[index], triangles[index // KEPT, 0], -1, -1)[0]
    return poses, odds


@part
def _support(grid: Grid, seen: tuple[Array, Array, Array], pose: Array, a: int, b: int, c: int) -> tuple[float, int]:
    """Rough odds for a pose, from the objects round `a` but for its triangle, and how many of them were asked.

    The noise is not known yet, so the density of a gap falls as 1 / gap², which favours no scale.
    """
    points, labels, witnesses = seen
    odds, best, core = 1.0, 1.0, (grid.tolerance / 5) ** 2
    for rank in range(witnesses.shape[1]):
        row = witnesses[a, rank]
        if b < 0 or (row != a and row != b and row != c):
            partner, gap2 = _partner(grid, points, row, pose)
            fit = 0.0
            if partner >= 0:
                fit = grid.areas[partner] / (math.pi * math.log(26.0) * (gap2 + core))
                fit *= grid.rarity[labels[row]] if labels[row] == grid.labels[partner] else OTHER_CLASS
            odds *= MISSED + (1 - MISSED) * fit
            best = max(best, odds)  # the overlap may end here
            if odds < HOPELESS * best and b >= 0:
                break
    return best, rank


@part
def _polish(grid: Grid, seen: tuple[Array, Array, Array], pose: Array, anchor: int) -> None:
    """One Gauss-Newton step on the pairs round `anchor`, the near ones weighing most."""
    points, _, witnesses = seen
    rows, count, total = np.empty((witnesses.shape[1], 7)), 0, 0.0  # place, gap, weight
    for row in witnesses[anchor]:
        partner, gap2 = _partner(grid, points, row, pose)
        if partner >= 0:
            place = apply(pose, points[row])
            for i in range(3):
                rows[count, i] = place[i] + pose[i, 3]
                rows[count, 3 + i] = grid.points[partner, i] - rows[count, i]
            rows[count, 6] = 1 / (1 + 4 * gap2 / grid.tolerance**2)
            count, total = count + 1, total + rows[count, 6]
    mean, torque, inertia = np.zeros(6), np.zeros(3), np.zeros((3, 3))
    for n in range(count):
        for i in range(6):
            mean[i] += rows[n, i] * rows[n, 6] / total
    for n in range(count):
        arm = minus(rows[n], mean)
        moment = cross(arm, rows[n, 3:])
        for i in range(3):
            torque[i] += rows[n, 6] * moment[i]
            for j in range(3):
                inertia[i, j] += rows[n, 6] * ((dot(arm, arm) + 0.01 * grid.tolerance**2) * (i == j) - arm[i] * arm[j])
    root = whitener(inertia)
    turn = exponential(apply_back(root, apply(root, torque)))[0]
    moved, pivot = product(turn, pose[:3]), apply(turn, mean)
    for i in range(3):
        for j in range(4):
            pose[i, j] = moved[i, j] + (j == 3) * (mean[i] - pivot[i] + mean[3 + i])


@part
def _partner(grid: Grid, points: Array, row: int, pose: Array) -> tuple[int, float]:
    """The object of the map nearest to where a pose puts a seen one, or −1, and the squared gap."""
    x = pose[0, 0] * points[row, 0] + pose[0, 1] * points[row, 1] + pose[0, 2] * points[row, 2] + pose[0, 3]
    y = pose[1, 0] * points[row, 0] + pose[1, 1] * points[row, 1] + pose[1, 2] * points[row, 2] + pose[1, 3]
    z = pose[2, 0] * points[row, 0] + pose[2, 1] * points[row, 1] + pose[2, 2] * points[row, 2] + pose[2, 3]
    scale, best, least = 0.5 / grid.tolerance, -1, grid.tolerance**2
    cell = _hash(math.floor(x * scale), math.floor(y * scale), math.floor(z * scale)) & (len(grid.starts) - 2)
    for at in range(grid.starts[cell], min(grid.starts[cell + 1], grid.starts[cell] + CROWD)):
        m = grid.members[at]
        gap2 = (grid.points[m, 0] - x) ** 2 + (grid.points[m, 1] - y) ** 2 + (grid.points[m, 2] - z) ** 2
        if gap2 < least:
            best, least = m, gap2
    return best, least


@kernel
def _hash(x: int, y: int, z: int) -> int:
    return (x * 73856093 + y * 19349663 + z * 83492791) >> 3


@part
def _gap(ours: Array, a: int, theirs: Array, b: int) -> float:
    x, y, z = ours[a, 0] - theirs[b, 0], ours[a, 1] - theirs[b, 1], ours[a, 2] - theirs[b, 2]
    return math.sqrt(x * x + y * y + z * z)


@part
def _axes(points: Array, a: int, b: int, c: int, out: Array) -> None:
    """A triangle's own axes, and then its centre, as rows. Nothing is allocated: this runs a million times."""
    for i in range(3):
        out[0, i], out[1, i] = points[c, i] - points[b, i], points[a, i] - points[b, i]
        out[3, i] = (points[a, i] + points[b, i] + points[c, i]) / 3
    for axis in range(2):
        along = axis * (out[0, 0] * out[1, 0] + out[0, 1] * out[1, 1] + out[0, 2] * out[1, 2])
        for i in range(3):
            out[axis, i] -= along * out[0, i]
        scale = 1 / math.sqrt(out[axis, 0] ** 2 + out[axis, 1] ** 2 + out[axis, 2] ** 2 + 1e-300)
        for i in range(3):
            out[axis, i] *= scale
    for i in range(3):
        out[2, i] = out[0, (i + 1) % 3] * out[1, (i + 2) % 3] - out[0, (i + 2) % 3] * out[1, (i + 1) % 3]


@part
def _join(ours: Array, theirs: Array, pose: Array) -> None:
    """The pose that takes one triangle's axes to the other's."""
    for i in range(3):
        pose[i, 3] = theirs[3, i]
        for j in range(3):
            pose[i, j] = theirs[0, i] * ours[0, j] + theirs[1, i] * ours[1, j] + theirs[2, i] * ours[2, j]
            pose[i, 3] -= pose[i, j] * ours[3, j]
