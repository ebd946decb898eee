"""Which bodies are objects of the map. It is worked out when someone asks, and changes nothing in the room."""

from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.geometry import Array, inverse, transform
from bpda_core.sizes import plausibility
from bpda_mapping.objects.catalogue import Catalogue
from bpda_mapping.shapes.cuboid import Cuboid
from bpda_mapping.surfaces.body import Body
from bpda_mapping.surfaces.outline import box_round, inside, longest_side
from bpda_mapping.surfaces.room import Room
from bpda_mapping.surfaces.views import agreed_surface

AGREED = 0.65  # share of the views that showed a point, that must have claimed it
PHANTOM = 2.2  # log odds against a body before its first hit
MISS = 0.25  # log odds that a miss in plain view costs; a hit with the usual score gains 1
WEAK = 1.0  # log odds that a hit loses for each factor e by which its score is under the usual one
FAINT = 0.4  # share of the usual score, below which a hit loses no more
TELLING = 12  # hits after which more say nothing new, since a detector repeats its mistakes
GONE = 2  # looks through its place
PART = 0.7  # share of its surface that lies in another's box, if it is a part of that
TWIN = 0.5  # the same both ways, if they are one thing under two names
COPY = 0.35  # the same either way, if they are one thing that drift has displaced
TOGETHER = 0.2  # share of its hits in which a copy may have been detected beside the other
GRID = np.indices((4, 4, 4)).reshape(3, -1).T / 4 - 0.375  # stands for the surface of an object that has only a box


class Item(NamedTuple):
    """A body or another object, as the map would show it."""

    row: int
    box: Cuboid
    points: Array
    label: int
    worth: float  # the sum of its hits' scores
    odds: float = np.inf  # that it is real, as a logarithm
    gone: bool = False
    body: Body | None = None
    votes: Array = np.zeros(0)  # for the labels of its entry, given its size


class Listing(NamedTuple):
    items: dict[int, Item]  # by the row that gives the id: that of the oldest among its copies
    wholes: dict[int, int]  # for each part and copy, that row


class _Shape(NamedTuple):
    changes: int  # of the body, at the time
    box: Cuboid  # in the frame of its first view
    points: Array
    label: int
    votes: Array


class Inventory:
    def __init__(self, room: Room, catalogue: Catalogue) -> None:
        self._room = room
        self._catalogue = catalogue
        self._shapes: dict[int, _Shape] = {}

    def forget(self) -> None:
        self._shapes = {}

    def listing(self, up: Array, others: list[Item], is_placed: Callable[[Array], Array]) -> Listing:
        """`is_placed` says which keyframes are in the frame of the map."""
        bodies = [body for body in self._room.bodies.values() if len(body.views) > 1]
        self._shapes = {body.row: self._shapes[body.row] for body in bodies if body.row in self._shapes}
        placed = is_placed(self._catalogue.table["last_frame"][[body.row for body in bodies]])
        bodies = list(compress(bodies, placed))
        table = self._catalogue.table
        usual = self._room.scores.usual()
        for body in bodies:
            table["odds"][body.row] = _log_odds(body, usual[body.source])
            table["departed"][body.row] = body.emptiness >= GONE
        items = [self._item(body, up) for body in bodies if table["odds"][body.row] > 0]
        mobile = self._catalogue.vocabulary.table["mobile"]
        return _without_parts([*others, *(item for item in items if not mobile[item.label])])

    def _item(self, body: Body, up: Array) -> Item:
        camera, shape = body.views["pose"][0], self._shapes.get(body.row)
        if shape is None or shape.changes != body.changes:
            shape = self._shapes[body.row] = self._shape(body, up)
        entry = self._catalogue.table[body.row]
        return Item(
            body.row,
            shape.box._replace(pose=camera @ shape.box.pose),
            transform(camera, shape.points),
            shape.label,
            float(entry["votes"].sum()),
            odds=float(entry["odds"]),
            gone=bool(entry["departed"]),
            body=body,
            votes=shape.votes,
        )

    def _shape(self, body: Body, up: Array) -> _Shape:
        entry, names = self._catalogue.table[body.row], self._catalogue.vocabulary.names
        points = agreed_surface(body.views, AGREED)
        length, labels = longest_side(points, up), entry["voted"].tolist()
        votes = entry["votes"] * [plausibility(names[label], length) for label in labels]
        label = int(entry["label"]) if votes.argmax() == entry["votes"].argmax() else labels[votes.argmax()]
        box, back = box_round(points, body.views, up, names[label]), inverse(body.views["pose"][0])
        return _Shape(body.changes, box._replace(pose=back @ box.pose), transform(back, points), label, votes)


def boxed_item(row: int, box: Cuboid, label: int, count: float, gone: bool) -> Item:
    """An object that is known only by its box."""
    return Item(row, box, transform(box.pose, GRID * box.size), label, count, gone=gone)


def _log_odds(body: Body, usual: float) -> float:
    scores = np.array([*body.hits.values()])
    gains = 1 + WEAK * np.log((scores / usual).clip(FAINT, 1.0))
    evidence = gains.sum() - MISS * sum(body.misses.values())
    return float(evidence * min(TELLING / len(scores), 1.0) - PHANTOM)


def _without_parts(items: list[Item]) -> Listing:
    """Each goes to the best known object that it is a part or a copy of. Two objects do not own one surface."""
    items = sorted(items, key=lambda item: (item.gone, -item.worth, item.row))
    centres = np.reshape([item.box.pose[:3, 3] for item in items], (-1, 3))
    radii = np.linalg.norm(np.reshape([item.box.size for item in items], (-1, 3)), axis=1) / 2
    pairs = [(k, j) for k, near in enumerate(cKDTree(centres).query_ball_point(centres, 2 * radii)) for j in near]
    wholes: dict[int, int] = {}
    oldest = [item.row for item in items]
    for lesser, greater in sorted({(max(pair), min(pair)) for pair in pairs if pair[0] != pair[1]}):
        ours, theirs = items[lesser], items[greater]
        if lesser in wholes or greater in wholes or not (ours.body or theirs.body):
            continue
        if np.linalg.norm(centres[lesser] - centres[greater]) < radii[lesser] + radii[greater] and _is_of(ours, theirs):
            wholes[lesser] = greater
            if ours.body is None or 2 * radii[lesser] > radii[greater]:
                oldest[greater] = min(oldest[greater], ours.row)
    kept = {k: item for k, item in enumerate(items) if k not in wholes}
    names = {items[k].row: oldest[whole] for k, whole in (wholes | {k: k for k in kept}).items()}
    return Listing({oldest[k]: item for k, item in kept.items()}, {row: to for row, to in names.items() if row != to})


def _is_of(lesser: Item, greater: Item) -> bool:
    within = inside(lesser.points, *greater.box).mean()
    holds = inside(greater.points, *lesser.box).mean()
    if lesser.label != greater.label:
        return bool(min(within, holds) > TWIN and not lesser.gone)
    if within > PART:
        return True
    ours, theirs = (item.body.hits.keys() if item.body else set() for item in (lesser, greater))
    return bool(max(within, holds) > COPY and len(ours & theirs) <= TOGETHER * min(len(ours), len(theirs)))
