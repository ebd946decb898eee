"""Which bodies are objects of the map. It is worked out when someone asks, and changes nothing in the room."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, inverse, transform
from bpda_core.sizes import plausibility
from bpda_mapping.objects.catalogue import Catalogue
from bpda_mapping.shapes.cuboid import Cuboid
from bpda_mapping.surfaces.body import Body
from bpda_mapping.surfaces.outline import box_round, longest_side
from bpda_mapping.surfaces.ownership import Item, Listing, without_parts
from bpda_mapping.surfaces.room import Room
from bpda_mapping.surfaces.views import agreed_surface

AGREED = 0.8  # share of the views that showed a point, that must have claimed it
PHANTOM = 2.2  # log odds against a body before its first hit
MISS = 0.25  # log odds that a miss in plain view costs; a hit with the usual score gains 1
WEAK = 1.0  # log odds that a hit loses for each factor e by which its score is under the usual one
FAINT = 0.4  # share of the usual score, below which a hit loses no more
TELLING = 12  # hits after which more say nothing new, since a detector repeats its mistakes
GONE = 2  # looks through its place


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

    def listing(self, up: Array, others: list[Item], belongs: Callable[[Body], bool]) -> Listing:
        """`belongs` says whether a body may be in the map."""
        bodies = [body for body in self._room.bodies.values() if len(body.views) > 1]
        self._shapes = {body.row: self._shapes[body.row] for body in bodies if body.row in self._shapes}
        bodies = list(filter(belongs, bodies))
        table = self._catalogue.table
        usual = self._room.scores.usual()
        for body in bodies:
            table["odds"][body.row] = _log_odds(body, usual[body.source])
            table["departed"][body.row] = body.emptiness >= GONE
        items = [self._item(body, up) for body in bodies if table["odds"][body.row] > 0]
        mobile = self._catalogue.vocabulary.table["mobile"]
        return without_parts([*others, *(item for item in items if not mobile[item.label])])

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
            float(entry["votes"].sum() * np.linalg.norm(shape.box.size) ** 0.5),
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


def _log_odds(body: Body, usual: float) -> float:
    scores = np.array([*body.hits.values()])
    gains = 1 + WEAK * np.log((scores / usual).clip(FAINT, 1.0))
    evidence = gains.sum() - MISS * sum(body.misses.values())
    return float(evidence * min(TELLING / len(scores), 1.0) - PHANTOM)
