"""The upright box that best explains an object's silhouettes.

Each side of a silhouette, each point of the surface and each support says how far the object reaches in one direction.
It *touches* the box, or falls *short* of it because something hid the rest, or is *stray* and belongs to something
else. For a given heading those reaches are linear in the places of the six faces, so expectation-maximisation finds the
faces, and a search finds the heading.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, inverse, pose_from, rotation_matrix, transform
from bpda_core.silhouette import Silhouette
from bpda_mapping.numerics.compiled import kernel, part
from bpda_mapping.shapes.vertical import level_axes

HEADINGS, ROUNDS = 12, 8  # that are tried within a quarter turn; of expectation-maximisation for each
STARTS = 0.4, 0.1  # how far evidence is heard from at first, as shares of the usual side
THINNEST = 0.02  # share of its usual side
_NONE = np.zeros((0, 3))
EVIDENCE = np.dtype(
    [
        ("point", float, 3),
        ("normal", float, 3),  # along which the object reaches that point; zero for a point that any face may have
        ("sigma", float),
        ("touches", float),  # the peak densities of the three cases
        ("short", float),
        ("stray", float),
        ("weight", float),
    ],
    align=True,
)


class Assumed(NamedTuple):
    side: float = 0.02  # error of a silhouette's side, as a share of its width or height
    pose: float = 0.005  # error of the poses, as a share of the range
    side_short: float = 0.05  # peak densities, against that of touching
    side_stray: float = 0.03
    point_short: float = 1.0
    point_stray: float = 0.08
    point: float = 0.35  # how much of an independent measurement one is
    support: float = 1.0
    support_stray: float = 0.2
    rounded: float = 1.5  # how many times farther a side may stop short of the box than pass it: corners are empty
    of_class: float = 0.07  # standard deviation of a side below the usual one of its class, as a share of that
    slim: float = 0.6  # share of its width in the images that a thing of unknown class is expected to be deep
    prior: float = 0.11  # standard deviation of each face, as a share of the side that is expected plus the usual one


ASSUMED = Assumed()


class Cuboid(NamedTuple):
    pose: Array  # of its centre and axes
    size: Array


def fit_cuboid(
    seen: Sequence[Silhouette],
    cameras: Array,
    centre: Array,
    up: Array,
    known: Sequence[Cuboid] = (),
    points: Array = _NONE,
    usual_size: Sequence[float] = (0.0, 0.0, 0.0),
) -> Cuboid:
    """`cameras` are their poses, `centre` is about the object's, and `points` are on its surface.

    Each of the `known` boxes counts as one more view, of all six faces. `usual_size` is that of its class, if known.
    """
    map_from_level = pose_from(centre, level_axes(up))
    back = inverse(map_from_level)
    known = [one._replace(pose=back @ one.pose) for one in known]
    box = _fitted(seen, back @ cameras, known, transform(back, points), np.array(usual_size))
    return box._replace(pose=map_from_level @ box.pose)


def _fitted(
    seen: Sequence[Silhouette], cameras: Array, known: Sequence[Cuboid], points: Array, of_class: Array
) -> Cuboid:
    """In a frame whose z is up, and whose origin is about the object's centre."""
    ranges, edges = np.linalg.norm(cameras[:, :3, 3], axis=1), np.array([one.edges for one in seen])
    spans = np.tile(edges[:, 2:] - edges[:, :2], 2) / (1 + ((edges[:, :2] + edges[:, 2:]) / 2) ** 2)[:, [0, 1, 0, 1]]
    spans *= ranges[:, None]
    usual = max(float(np.median(spans.mean(1))), 1e-3)
    upright = np.abs(cameras[:, 2, 1]) > np.abs(cameras[:, 2, 0])
    width = min(ASSUMED.slim * float(np.median(np.where(upright, spans[:, 0], spans[:, 1]))), usual)
    expected = of_class if of_class[0] else np.array([width, width, usual])
    parts = [_sides(seen, cameras, spans, ranges), _supports(seen, cameras, ranges), *map(_faces, known)]
    parts.append(_surface(points, math.hypot(ASSUMED.side * usual, ASSUMED.pose * np.median(ranges))))
    evidence = np.concatenate(parts, dtype=EVIDENCE)

    def fitted(heading: float, starts: Sequence[float] = STARTS) -> tuple[float, Array]:
        fits = (fit_faces(evidence, heading, usual, expected, start, of_class, ASSUMED) for start in starts)
        return max(fits, key=lambda fit: fit[0])

    step = math.pi / 2 / HEADINGS
    scores = {step * k: fitted(step * k, STARTS[:1])[0] for k in range(HEADINGS)}
    for finer in (step / 2, step / 4, step / 8):
        best = max(scores, key=scores.__getitem__)
        scores |= {heading: fitted(heading)[0] for heading in (best - finer, best + finer)}
    heading = max(scores, key=scores.__getitem__)
    faces, rotation = fitted(heading)[1], rotation_matrix(np.array([0, 0, heading]))
    centre, size = rotation @ (faces[:3] - faces[3:]) / 2, (faces[:3] + faces[3:]).clip(THINNEST * usual)
    if size[1] > size[0]:  # x is along the longer side
        rotation, size = rotation_matrix(np.array([0, 0, heading - math.pi / 2])), size[[1, 0, 2]]
    return Cuboid(pose_from(centre, rotation), size)


def _sides(seen: Sequence[Silhouette], cameras: Array, spans: Array, ranges: Array) -> Array:
    rows, cut = np.zeros((len(seen), 4), EVIDENCE), np.array([one.cut for one in seen])
    rows["point"] = cameras[:, None, :3, 3]
    rows["normal"] = np.array([one.normals for one in seen]) @ cameras[:, :3, :3].transpose(0, 2, 1)
    rows["sigma"] = np.hypot(ASSUMED.side * spans, ASSUMED.pose * ranges[:, None])
    rows["touches"], rows["short"] = ~cut, np.where(cut, 1.0, ASSUMED.side_short)
    rows["stray"], rows["weight"] = ASSUMED.side_stray, 1.0
    return rows.ravel()


def _surface(points: Array, sigma: float) -> Array:
    rows = np.zeros(len(points), EVIDENCE)
    rows["point"], rows["sigma"], rows["weight"] = points, sigma, ASSUMED.point
    rows["touches"], rows["short"], rows["stray"] = 1.0, ASSUMED.point_short, ASSUMED.point_stray
    return rows


def _supports(seen: Sequence[Silhouette], cameras: Array, ranges: Array) -> Array:
    """Each is met beneath the object's centre. If it is another plane than the object stands on, that is stray."""
    planes = (cameras[:, :3, :3] @ np.array([one.support for one in seen])[..., None])[..., 0]
    level = -planes[:, 2] > 0.9 * np.linalg.norm(planes, axis=1)
    rows = np.zeros(level.sum(), EVIDENCE)
    rows["point"][:, 2] = (1 + (planes * cameras[:, :3, 3]).sum(1))[level] / planes[level, 2]
    rows["normal"], rows["sigma"] = (0, 0, -1), np.hypot(ASSUMED.pose * ranges, [one.sigma for one in seen])[level]
    rows["touches"], rows["stray"], rows["weight"] = 1.0, ASSUMED.support_stray, ASSUMED.support
    return rows


def _faces(box: Cuboid) -> Array:
    rows = np.zeros(6, EVIDENCE)
    rows["normal"] = np.concatenate([box.pose[:3, :3].T, -box.pose[:3, :3].T])
    rows["point"] = box.pose[:3, 3] + rows["normal"] * np.tile(box.size, 2)[:, None] / 2
    rows["sigma"], rows["touches"], rows["weight"] = ASSUMED.side * box.size.max(), 1.0, 1.0
    rows["short"], rows["stray"] = ASSUMED.side_short, ASSUMED.side_stray
    return rows


@kernel
def fit_faces(
    evidence: Array, heading: float, usual: float, expected: Array, start: float, of_class: Array, assumed: Assumed
) -> tuple[float, Array]:
    """The log posterior, and how far the faces lie from the origin: along the box's x, y and z, then against them.

    The sides are as `expected` where no view shows them.
    """
    cos, sin, faces, score = math.cos(heading), math.sin(heading), np.full(6, usual / 3), 0.0
    slopes, system = np.zeros(6), np.zeros((6, 7))
    for turn in range(ROUNDS + 1):
        slack = start * usual * 0.6**turn * (turn < ROUNDS - 1)
        system[:], score = 0.0, 0.0
        for a in range(6):
            side = _side_along(expected, a % 3, faces)
            prior = assumed.prior * (side + usual)
            system[a, a], system[a, 6] = 1 / prior**2, side / 2 / prior**2
            score -= 0.5 * ((faces[a] - side / 2) / prior) ** 2
        if of_class[0]:
            score += _hold_to_class(of_class, assumed.of_class, faces, system)
        for row in evidence:
            reach = _reach(row, cos, sin, faces, slopes)
            gap = -reach
            variance = row["sigma"] ** 2 + slack**2
            for a in range(6):
                gap += slopes[a] * faces[a]
            if gap > 0:
                variance *= assumed.rounded**2
            near = math.exp(-0.5 * gap**2 / variance) * (row["touches"] + row["short"] * (gap <= 0))
            density = near + row["short"] * (gap > 0) + row["stray"]
            if turn == ROUNDS:
                score += row["weight"] * math.log(density)
                continue
            weight = row["weight"] * near / density / variance
            for a in range(6):
                if slopes[a] > 0:
                    system[a, 6] += weight * slopes[a] * reach
                    for b in range(6):
                        system[a, b] += weight * slopes[a] * slopes[b]
        if turn < ROUNDS:
            _solve(system, faces)
    return score, faces


@part
def _hold_to_class(size: Array, share: float, faces: Array, system: Array) -> float:
    """Add a prior against sides that are shorter, as a part of it may be all that showed. Returns its logarithm."""
    score = 0.0
    for a in range(3):
        side = _side_along(size, a, faces)
        weight = 1 / (share * side) ** 2 if faces[a] + faces[a + 3] < 1.01 * side else 0.0
        for b in (a, a + 3):
            system[b, a] += weight
            system[b, a + 3] += weight
            system[b, 6] += weight * side
        score -= 0.5 * weight * (faces[a] + faces[a + 3] - side) ** 2
    return score


@part
def _side_along(size: Array, axis: int, faces: Array) -> float:
    """Of a length, width and height, the one that goes with an axis of the box."""
    crosswise = faces[1] + faces[4] > faces[0] + faces[3]
    return size[1 - axis if crosswise and axis < 2 else axis]


@part
def _reach(row: Array, cos: float, sin: float, faces: Array, slopes: Array) -> float:
    """How far some evidence reaches. The box reaches `slopes` · `faces` the same way."""
    point, normal = _turned(row["point"], cos, sin), _turned(row["normal"], cos, sin)
    for a in range(3):
        slopes[a], slopes[3 + a] = max(normal[a], 0.0), max(-normal[a], 0.0)
    if normal[0] or normal[1] or normal[2]:
        return point[0] * normal[0] + point[1] * normal[1] + point[2] * normal[2]
    nearest, reach = 0, point[0]
    for a in range(1, 6):
        along = point[a] if a < 3 else -point[a - 3]
        if faces[a] - along < faces[nearest] - reach:
            nearest, reach = a, along
    slopes[nearest] = 1.0
    return reach


@part
def _turned(vector: Array, cos: float, sin: float) -> tuple[float, float, float]:
    return cos * vector[0] + sin * vector[1], cos * vector[1] - sin * vector[0], vector[2]


@part
def _solve(system: Array, out: Array) -> None:
    """By Gauss and Jordan. The last column is the right-hand side, and the rest is positive definite."""
    for pivot in range(len(out)):
        for a in range(len(out)):
            factor = system[a, pivot] / system[pivot, pivot] * (a != pivot)
            for b in range(pivot, len(out) + 1):
                system[a, b] -= factor * system[pivot, b]
    for a in range(len(out)):
        out[a] = system[a, len(out)] / system[a, a]
