"""Puts the bodies in the map, in place of what the estimator has made of the same detections.

The estimator sees only centres. Those serve to correct the pose, but a seat and its chair have two.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from scipy.special import expit

from bpda_core.detection import Frame
from bpda_core.geometry import Array, pose_from
from bpda_core.messages import NO_OBJECT
from bpda_core.objects import ObjectMap
from bpda_mapping.objects.catalogue import MOVING, Catalogue, Moment
from bpda_mapping.objects.doubles import without_doubles
from bpda_mapping.objects.fragments import STORED
from bpda_mapping.objects.layer import Pairs
from bpda_mapping.objects.ledger import Ledger
from bpda_mapping.shapes.cuboid import Cuboid
from bpda_mapping.surfaces.body import Body
from bpda_mapping.surfaces.cloud import cloud
from bpda_mapping.surfaces.inventory import Inventory
from bpda_mapping.surfaces.ownership import Item, boxed_item
from bpda_mapping.surfaces.room import Poses, Room
from bpda_mapping.surfaces.views import views_of
from bpda_mapping.surfaces.visibility import are_hidden, are_vacant

BLUR, BLUR_SHARE = 0.03, 0.12  # the standard deviation of a box's centre: metres, and the share of its longest side
POINT = 0.1  # metres: the size that stands in for none


class SurfaceLayer:
    """All ids here are rows of the catalogue."""

    def __init__(self, catalogue: Catalogue, ledger: Ledger) -> None:
        self._catalogue = catalogue
        self._ledger = ledger
        self._room = Room(catalogue, ledger.fragments)
        self._inventory = Inventory(self._room, catalogue)
        self._path: object = None  # stands for the path that the views are on
        self.same: dict[int, Pairs] = {}  # what an operator has merged, by the id of that merge
        self._wholes: dict[int, int] = {}  # at the last listing: the object that stands for each row that is not one
        self._listed = np.zeros(0, int)  # and the rows that were objects
        self._ever_listed: set[int] = set()

    def follow(self, path: object, poses: Poses) -> None:
        """`path` differs whenever the `poses` of earlier keyframes do."""
        if path != self._path:
            self._path = path
            self._room.repose(poses)

    def take(self, frame: Frame, tracks: Array, shares: Array, pose: Array, source: int, now: Moment) -> None:
        self._room.take(frame, tracks, shares, pose, source, now)

    def revise(self) -> None:
        self._inventory.forget()

    def cloud(self, most: int) -> Array:
        """Points of the room round the objects of the last listing."""
        listed = set(self._listed.tolist())
        return cloud((body for row, body in self._room.bodies.items() if self.named(row) in listed), most)

    def unhidden(self, rows: Array, frame: Frame, pose: Array) -> Array:
        """Those of the estimator's objects that nothing stood before. `pose` is in the estimator's frame."""
        if frame.sight is None:
            return rows
        entries = self._catalogue.table[["position", "size", "sized"]][rows]
        sizes = entries["size"] / entries["sized"].clip(1)[:, None]
        return rows[~are_hidden(entries["position"].copy(), sizes, views_of([], frame.sight, pose))]

    def vacant(self, rows: Array, frame: Frame, pose: Array) -> Array:
        """Whether each of the estimator's objects is a stored one whose box the frame shows to be empty."""
        stored, vacant = self._ledger.prior_map, np.zeros(len(rows), bool)
        if frame.sight and stored and self._ledger.fragments.current == STORED:
            known = np.flatnonzero((rows >= 0) & (rows < stored.size))
            if len(known := known[stored.objects.oriented[rows[known]]]):
                boxes = stored.objects.only(rows[known])
                looks = views_of([], frame.sight, pose)
                vacant[known] = are_vacant(pose_from(boxes.positions, boxes.rotations), boxes.sizes, looks)
        return vacant

    def owners(self, tracks: Array) -> Array:
        """Of some tracks: the object that each belongs to, confirmed or not."""
        owners = np.array(self._ledger.owners(tracks), int)
        if not (self._room.of_track or self._wholes):
            return owners
        distinct, firsts, places = np.unique(tracks, return_index=True, return_inverse=True)
        bodies = np.array([self._room.row_of(track) for track in distinct.tolist()], int)
        # A body that is not listed yet may well be a stored object, which the estimator has recognised.
        is_stored = (owners[firsts] >= 0) & (owners[firsts] < len(self._ledger.numbering.stored))
        is_stored &= ~np.isin(bodies, self._listed)
        is_stored &= np.array([body not in self._wholes for body in bodies.tolist()], bool)
        rows = np.where((bodies < 0) | is_stored, owners[firsts], bodies)
        return np.array([self._wholes.get(row, row) for row in rows.tolist()], int)[places]

    def are_mapped(self, rows: Array) -> Array:
        if self._room.of_track:
            return np.isin(rows, self._listed)
        return np.append(self._ledger.mapped(), False)[rows]

    def are_superseded(self, rows: Array) -> Array:
        """Whether bodies have most of the detections of each of the estimator's objects."""
        views, tracks = self._ledger.views.of, self._room.of_track
        if not tracks:
            return np.zeros(len(rows), bool)
        found = (views.get(row, [])[:: len(views.get(row, [])) // 5 + 1] for row in rows.tolist())
        return np.array([2 * sum(view.track in tracks for view in some) > len(some) for some in found], bool)

    def landmark_of(self, row: int) -> int:
        """The estimator's object that has most of a body's views; or the row itself if that is no body of the map."""
        if row not in self._room.bodies or row not in self._listed:
            return row
        owners = Counter(self._ledger.owners(self._room.bodies[row].views["track"]))
        standing = (owner for owner, _ in owners.most_common() if self._catalogue.table["state"][owner] < MOVING)
        return next(standing, NO_OBJECT)

    def named(self, row: int) -> int:
        """The object of the map that stands for one of the estimator's."""
        return self._wholes.get(row, row)

    def entered(self, objects: ObjectMap, superseded: Array, solid: Array, up: Array) -> ObjectMap:
        """The map, from the estimator's. Its `survivors` are the rows that others now stand for."""
        ledger, room = self._ledger, self._room
        stored = len(ledger.numbering.stored)
        superseded = superseded & (objects.ids >= stored)
        others = without_doubles(objects.only(~superseded), solid[~superseded], self._catalogue, stored)
        self._wholes = dict(others.survivors)
        if not room.of_track:
            return others
        items, wholes = self._inventory.listing(up, self._beside_bodies(others), self._belongs)
        for keep, drop in (pair for merge in self.same.keys() - ledger.retracted for pair in self.same[merge]):
            keep, drop = (wholes.get(room.current(row), room.current(row)) for row in (keep, drop))
            if keep != drop and drop in items:
                del items[drop]
                wholes = {row: keep if whole == drop else whole for row, whole in wholes.items()} | {drop: keep}
        replaced = [*wholes, *(row for row, item in items.items() if item.row != row or item.body)]
        kept = others.only(~np.isin(others.ids, replaced))
        kept = replace(kept, absent=kept.absent | np.isin(kept.ids, [row for row, item in items.items() if item.gone]))
        moved = {row: item for row, item in items.items() if item.body is None and item.row != row}
        renamed = replace(
            others.only(np.searchsorted(others.ids, [item.row for item in moved.values()])), ids=np.array([*moved], int)
        )
        whole = _joined([kept, renamed, self._as_map({row: item for row, item in items.items() if item.body}, objects)])

        self._listed = whole.ids
        absorbed = {row: wholes.get(room.current(row), room.current(row)) for row in room.successors}
        landmarks = {row: room.row_of(ledger.views.of[row][-1].track) for row in objects.ids[superseded].tolist()}
        self._wholes |= wholes | absorbed | {row: wholes.get(body, body) for row, body in landmarks.items()}
        listed = set(whole.ids.tolist())
        self._ever_listed |= listed
        # A stored object gets a new body in every run. Only an id that users have had is worth keeping for good.
        known = {row: to for row, to in self._wholes.items() if to >= stored or row in self._ever_listed}
        return replace(whole, survivors={row: to for row, to in known.items() if to in listed})

    def _belongs(self, body: Body) -> bool:
        """Whether it is in the frame of the map, and the estimator has not seen it move."""
        ledger, table = self._ledger, self._catalogue.table
        if ledger.prior_map and not ledger.placed([table["last_frame"][body.row]])[0]:
            return False
        moving = table["state"][ledger.owners(body.views["track"])] == MOVING
        return bool(moving.mean() <= 0.5)

    def _beside_bodies(self, objects: ObjectMap) -> list[Item]:
        """Those that a body may be a part or a copy of: of a stored map, or from a sensor without depth."""
        spheres = np.reshape([body.sphere for body in self._room.bodies.values()], (-1, 4))
        gaps = cKDTree(spheres[:, :3]).query(objects.positions)[0] - spheres[:, 3].max(initial=0.0)
        near = objects.only(gaps < np.linalg.norm(objects.sizes, axis=1) / 2)
        boxes = map(Cuboid, pose_from(near.positions, near.rotations), np.where(near.sizes > 0, near.sizes, POINT))
        return list(map(boxed_item, near.ids.tolist(), boxes, near.labels.tolist(), near.absent))

    def _as_map(self, items: dict[int, Item], like: ObjectMap) -> ObjectMap:
        if not items:
            return like.only(np.zeros(0, int))
        table, listed = self._catalogue.table, list(items.values())
        rows = [item.row for item in listed]
        poses, sizes = np.array([item.box.pose for item in listed]), np.array([item.box.size for item in listed])
        believed, beliefs = self._catalogue.vocabulary.beliefs(
            table["voted"][rows], np.array([item.votes for item in listed])
        )
        cameras = np.array([item.body.views["pose"][-1, :3, 3] for item in listed if item.body])
        return replace(
            like,
            ids=np.array([*items]),
            beliefs=beliefs,
            believed=believed,
            labels=np.array([item.label for item in listed]),
            positions=poses[:, :3, 3],
            covariances=(BLUR**2 + (BLUR_SHARE * sizes.max(1)) ** 2)[:, None, None] * np.eye(3),
            confidences=expit([item.odds for item in listed]),
            counts=np.maximum(table["count"][rows], table["count"][[*items]]),
            sizes=sizes,
            orientations=Rotation.from_matrix(poses[:, :3, :3]).as_quat(),
            last_seen=table["last_time"][rows],
            absent=np.array([item.gone for item in listed]),
            vantages=cameras - poses[:, :3, 3],
        )


def _joined(maps: list[ObjectMap]) -> ObjectMap:
    """In the order of their ids."""
    names = [name for name, value in vars(maps[0]).items() if isinstance(value, np.ndarray)]
    filled = [one for one in maps if len(one)] or maps[:1]
    columns: dict[str, Any] = {name: np.concatenate([getattr(one, name) for one in filled]) for name in names}
    whole = replace(maps[0], **columns)
    return whole.only(np.argsort(whole.ids))
