"""The upright box that best explains an object's silhouettes.

Each side of a silhouette and each support says how far the object reaches in one direction.
It *touches* the box, or falls *short* of it because something hid the rest, or is *stray* and belongs to something
else. For a given heading those reaches are linear in the places of the six faces, so expectation-maximisation finds the
faces, and a search finds the heading.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, pose_from, rotation_matrix
from bpda_core.silhouette import Silhouette
from bpda_mapping.numerics.compiled import kernel, part

HEADINGS, ROUNDS = 12, 8  # that are tried within a quarter turn; of expectation-maximisation for each
STARTS = 0.4, 0.1  # how far evidence is heard from at first, as shares of the usual side
THINNEST = 0.02  # share of its usual side
EVIDENCE = np.dtype(
    [
        ("point", float, 3),
        ("normal", float, 3),  # along which the object reaches that point
        ("sigma", float),
        ("touches", float),  # the peak densities of the three cases
        ("short", float),
        ("stray", float),
    ],
    align=True,
)


class Assumed(NamedTuple):
    side: float = 0.02  # error of a silhouette's side, as a share of its width or height
    pose: float = 0.005  # error of the poses, as a share of the range
    side_short: float = 0.05  # peak densities, against that of touching
    side_stray: float = 0.03
    support_stray: float = 0.2
    rounded: float = 1.5  # how many times farther a side may stop short of the box than pass it: corners are empty
    prior: float = 0.3  # standard deviation of each face about a cube's, as a share of the usual side


ASSUMED = Assumed()


class Cuboid(NamedTuple):
    pose: Array  # of its centre and axes
    size: Array


def fit_cuboid(seen: Sequence[Silhouette], cameras: Array, known: Sequence[Cuboid] = ()) -> Cuboid:
    """`cameras` are their poses, in a frame whose z is up and whose origin is about the object's centre.

    Each of the `known` boxes counts as one more view, of all six faces.
    """
    ranges, edges = np.linalg.norm(cameras[:, :3, 3], axis=1), np.array([one.edges for one in seen])
    spans = np.tile(edges[:, 2:] - edges[:, :2], 2) / (1 + ((edges[:, :2] + edges[:, 2:]) / 2) ** 2)[:, [0, 1, 0, 1]]
    spans *= ranges[:, None]
    usual = max(float(np.median(spans.mean(1))), 1e-3)
    parts = [_sides(seen, cameras, spans, ranges), _supports(seen, cameras, ranges), *map(_faces, known)]
    evidence = np.concatenate(parts, dtype=EVIDENCE)

    def fitted(heading: float) -> tuple[float, Array]:
        fits = (fit_faces(evidence, heading, usual, start, ASSUMED.prior, ASSUMED.rounded) for start in STARTS)
        return max(fits, key=lambda fit: fit[0])

    step = math.pi / 2 / HEADINGS
    scores = {step * k: fitted(step * k)[0] for k in range(HEADINGS)}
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
    rows["stray"] = ASSUMED.side_stray
    return rows.ravel()


def _supports(seen: Sequence[Silhouette], cameras: Array, ranges: Array) -> Array:
    """Each is met beneath the object's centre. If it is another plane than the object stands on, that is stray."""
    planes = (cameras[:, :3, :3] @ np.array([one.support for one in seen])[..., None])[..., 0]
    level = -planes[:, 2] > 0.9 * np.linalg.norm(planes, axis=1)
    rows = np.zeros(level.sum(), EVIDENCE)
    rows["point"][:, 2] = (1 + (planes * cameras[:, :3, 3]).sum(1))[level] / planes[level, 2]
    rows["normal"], rows["sigma"] = (0, 0, -1), np.hypot(ASSUMED.pose * ranges, [one.sigma for one in seen])[level]
    rows["touches"], rows["stray"] = 1.0, ASSUMED.support_stray
    return rows


def _faces(box: Cuboid) -> Array:
    rows = np.zeros(6, EVIDENCE)
    rows["normal"] = np.concatenate([box.pose[:3, :3].T, -box.pose[:3, :3].T])
    rows["point"] = box.pose[:3, 3] + rows["normal"] * np.tile(box.size, 2)[:, None] / 2
    rows["sigma"], rows["touches"] = ASSUMED.side * box.size.max(), 1.0
    rows["short"], rows["stray"] = ASSUMED.side_short, ASSUMED.side_stray
    return rows


@kernel
def fit_faces(
    evidence: Array, heading: float, usual: float, start: float, share: float, rounded: float
) -> tuple[float, Array]:
    """The log posterior, and how far the faces lie from the origin: along the box's x, y and z, then against them."""
    cos, sin, faces, score = math.cos(heading), math.sin(heading), np.full(6, usual / 3), 0.0
    slopes, system, prior = np.zeros(6), np.zeros((6, 7)), share * usual
    for turn in range(ROUNDS + 1):
        slack = start * usual * 0.6**turn * (turn < ROUNDS - 1)
        system[:], score = 0.0, 0.0
        for a in range(6):
            system[a, a], system[a, 6] = 1 / prior**2, usual / 2 / prior**2
            score -= 0.5 * ((faces[a] - usual / 2) / prior) ** 2
        for row in evidence:
            reach = _reach(row, cos, sin, slopes)
            gap = -reach
            variance = row["sigma"] ** 2 + slack**2
            for a in range(6):
                gap += slopes[a] * faces[a]
            if gap > 0:
                variance *= rounded**2
            near = math.exp(-0.5 * gap**2 / variance) * (row["touches"] + row["short"] * (gap <= 0))
            density = near + row["short"] * (gap > 0) + row["stray"]
            if turn == ROUNDS:
                score += math.log(density)
                continue
            weight = near / density / variance
            for a in range(6):
                if slopes[a] > 0:
                    system[a, 6] += weight * slopes[a] * reach
                    for b in range(6):
                        system[a, b] += weight * slopes[a] * slopes[b]
        if turn < ROUNDS:
            _solve(system, faces)
    return score, faces


@part
def _reach(row: Array, cos: float, sin: float, slopes: Array) -> float:
    """How far some evidence reaches. The box reaches `slopes` · its faces the same way."""
    point, normal = _turned(row["point"], cos, sin), _turned(row["normal"], cos, sin)
    for a in range(3):
        slopes[a], slopes[3 + a] = max(normal[a], 0.0), max(-normal[a], 0.0)
    return point[0] * normal[0] + point[1] * normal[1] + point[2] * normal[2]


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
