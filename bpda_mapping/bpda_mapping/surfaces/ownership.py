"""Two objects do not own one surface. Each part and each copy goes to the best known object that has it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.cuboids import GRID
from bpda_core.geometry import Array, transform
from bpda_mapping.shapes.cuboid import Cuboid
from bpda_mapping.surfaces.body import Body
from bpda_mapping.surfaces.outline import inside

PART = 0.7  # share of its surface that lies in another's box, if it is a part of that
TWIN = 0.5  # the same both ways, if they are one thing under two names
COPY = 0.25  # the same either way, if they are one thing that drift or a nudge has displaced
TOGETHER = 0.2  # share of its hits in which a copy may have been detected beside the other
MOVED, SURE = 0.45, 3.0  # a body takes a stored box's place if a smaller share lies in that, and from these log odds


class Item(NamedTuple):
    """A body or another object, as the map would show it."""

    row: int
    box: Cuboid
    points: Array
    label: int
    worth: float  # grows with its hits' scores, and with its size, so that a whole comes before its part
    odds: float = np.inf  # that it is real, as a logarithm
    gone: bool = False
    body: Body | None = None
    votes: Array = np.zeros(0)  # for the labels of its entry, given its size


class Listing(NamedTuple):
    items: dict[int, Item]  # by the row that gives the id: that of the oldest among its copies
    wholes: dict[int, int]  # for each part and copy, that row


def boxed_item(row: int, box: Cuboid, label: int, gone: bool) -> Item:
    """An object of a stored map, or from a sensor without depth. It comes before any body."""
    return Item(row, box, transform(box.pose, GRID * box.size), label, np.inf, gone=gone)


def without_parts(items: list[Item]) -> Listing:
    items = sorted(items, key=lambda item: (item.gone, -item.worth, item.row))
    shown = dict(enumerate(items))
    oldest = [item.row for item in items]
    wholes: dict[int, int] = {}
    seen_again: set[int] = set()
    for lesser, greater in _overlapping(items):
        ours, theirs = items[lesser], items[greater]
        if lesser in wholes or greater in wholes or not (ours.body or theirs.body):
            continue
        within = float(inside(ours.points, *theirs.box).mean())
        if not _are_one(ours, theirs, within):
            continue
        wholes[lesser] = greater
        del shown[lesser]
        if ours.body is None or 2 * _radius(ours) > _radius(theirs):  # a copy, and no part
            oldest[greater] = min(oldest[greater], ours.row)
            if shown[greater].body is None and within < MOVED and ours.odds > SURE and not ours.gone:
                shown[greater] = ours
            if shown[greater].body is None and greater not in seen_again:  # a body that is still there comes first
                shown[greater] = theirs._replace(gone=theirs.gone or ours.gone)
            seen_again.add(greater)
    names = {item.row: oldest[wholes.get(k, k)] for k, item in enumerate(items)}
    return Listing({oldest[k]: item for k, item in shown.items()}, {row: to for row, to in names.items() if row != to})


def _overlapping(items: list[Item]) -> list[tuple[int, int]]:
    """The pairs whose boxes may, with the later one first, and in order."""
    centres = np.reshape([item.box.pose[:3, 3] for item in items], (-1, 3))
    radii = np.array([*map(_radius, items)])
    found = cKDTree(centres).query_ball_point(centres, 2 * radii)
    pairs = {(max(k, j), min(k, j)) for k, near in enumerate(found) for j in near if j != k}
    return sorted((k, j) for k, j in pairs if math.dist(centres[k], centres[j]) < radii[k] + radii[j])


def _radius(item: Item) -> float:
    return math.hypot(*item.box.size) / 2


def _are_one(lesser: Item, greater: Item, within: float) -> bool:
    """`within` is the share of the lesser's surface that lies in the greater's box."""
    holds = float(inside(greater.points, *lesser.box).mean())
    if lesser.label != greater.label:
        return min(within, holds) > TWIN and not lesser.gone
    ours, theirs = (item.body.hits.keys() if item.body else set() for item in (lesser, greater))
    in_turn = len(ours & theirs) <= TOGETHER * min(len(ours), len(theirs))
    return max(within, holds) > (COPY if in_turn else PART)
