"""Gives each detection that has depth to a body, and counts the looks that missed one."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from bpda_core.detection import Frame
from bpda_core.geometry import Array, inverse, transform
from bpda_mapping.numerics.growing import grown
from bpda_mapping.objects.catalogue import Catalogue, Moment, likeness, pool_votes
from bpda_mapping.objects.fragments import Fragments
from bpda_mapping.objects.vocabulary import detects
from bpda_mapping.surfaces.body import Body
from bpda_mapping.surfaces.scores import Scores
from bpda_mapping.surfaces.views import TOLERANCE, overlap, sphere, views_of, within_reach
from bpda_mapping.surfaces.visibility import exposure

LOOK = 0.25  # seconds that count as one look, since a detector repeats itself from frame to frame
SAME_NAME, OTHER_NAME = 0.2, 0.6  # the overlap from which two bodies are one, if their labels agree and if they do not
CLOSE = 0.6  # share of that, from which a detection makes it worth comparing two bodies that it overlaps
EMPTY = 0.6  # share of a surface that must be seen through
DRIFT, MOST_DRIFT = 0.01, 0.15  # by which a place may be off: the share of the journey since it was seen, and metres
HOPELESS = 6.0  # misses for each hit, after which a body with few hits is forgotten
LONE = -2.0  # log odds that a body of one view is real
FEW = 3  # hits
REACH = 3.0  # times the range of its views, beyond which a body is not looked for

Poses = Callable[[Iterable[int]], Array]  # map_from_sensor at some keyframes


class Room:
    """A body is one row of the catalogue, which the estimator knows nothing of. Views are tied to their keyframes."""

    def __init__(self, catalogue: Catalogue, fragments: Fragments) -> None:
        self._catalogue = catalogue
        self._fragments = fragments
        self.bodies: dict[int, Body] = {}  # by row
        self.scores = Scores()
        self.successors: dict[int, int] = {}  # of the bodies that others have absorbed
        self.of_track: dict[int, int] = {}  # the row of the body that each track began in
        self._spheres = np.zeros((0, 4))  # by row; the radius is zero if it is no body
        self._ranges = np.zeros(0)  # by row: the farthest that it has been seen from
        self._look = 0
        self._look_began = -math.inf
        self._looked: set[int] = set()  # the sources that have had this look

    def row_of(self, track: int) -> int:
        """Of the body that has a track now; −1 if it had no depth."""
        return self.current(self.of_track.get(track, -1))

    def current(self, row: int) -> int:
        """The body that has absorbed one, or else the same."""
        while row in self.successors:
            row = self.successors[row]
        return row

    def take(self, frame: Frame, tracks: Array, shares: Array, pose: Array, source: int, now: Moment) -> None:
        """`tracks` and `shares` are those of the frame's detections."""
        assert frame.sight
        if not 0 <= now.time - self._look_began < LOOK:
            self._look, self._look_began, self._looked = self._look + 1, now.time, set()
        seen = {k: one._silhouette for k, one in enumerate(frame.detections) if one._has_surface and one._silhouette}
        known = {k: self.bodies.get(self.row_of(int(tracks[k]))) for k in seen}
        new = [k for k, body in known.items() if body is None or self._look not in body.hits]
        new.sort(key=lambda k: -frame.detections[k].score)
        for k in seen.keys() - new:
            self._catalogue.table["count"][self.row_of(int(tracks[k]))] += 1
        if source in self._looked and not new:
            return
        views = views_of([seen[k] for k in new], frame.sight, pose)
        near = self._near(views[0]["pose"])
        for place, k in enumerate(new):
            view = views[place : place + 1].copy()
            view["frame"], view["track"], view["score"] = now.frame, tracks[k], frame.detections[k].score
            near = self._enter(view, shares[k : k + 1], near, source, now)
        if source not in self._looked:
            self._looked.add(source)
            self._count_misses(near, views, source, now)

    def repose(self, poses: Poses) -> None:
        """Follow a change of the path. Bodies that it brings together become one."""
        bodies, moved = list(self.bodies.values()), []
        if not bodies:
            return
        frames, places = np.unique(np.concatenate([body.views["frame"] for body in bodies]), return_inverse=True)
        ends = np.cumsum([len(body.views) for body in bodies])
        for body, sensors in zip(bodies, np.split(poses(frames)[places], ends[:-1]), strict=True):
            cameras, centre = sensors @ body.views["mount"], np.array(body.sphere[:3])
            shifts = transform(cameras @ inverse(body.views["pose"]), centre) - centre
            body.views["pose"] = cameras
            self._spheres[body.row] = body.sphere = sphere(body.views)
            body.changes += bool(np.ptp(shifts, axis=0).max() > TOLERANCE / 4)
            if np.abs(shifts).max() > TOLERANCE:
                moved.append(body)
        for body in moved:
            if body.row in self.bodies:
                self._settle(body, self._touching(body, np.flatnonzero(self._spheres[:, 3])))

    def _near(self, map_from_camera: Array) -> Array:
        """The rows of the bodies that may be before a camera."""
        arms = self._spheres[:, :3] - map_from_camera[:3, 3]
        ahead = arms @ map_from_camera[:3, 2] + self._spheres[:, 3] > 0
        within = (arms**2).sum(1) < (REACH * self._ranges + self._spheres[:, 3]) ** 2
        return np.flatnonzero(ahead & within & (self._spheres[:, 3] > 0))

    def _touching(self, body: Body, rows: Array) -> list[Body]:
        """Those of these rows that may share its surface."""
        rows = within_reach(self._spheres, body.row, rows)
        if self._fragments.count > 2:
            fragments = self._fragments.of(self._catalogue.table["last_frame"][[body.row, *rows]])
            rows = rows[fragments[1:] == fragments[0]]
        return [self.bodies[row] for row in rows.tolist()]

    def _enter(self, view: Array, shares: Array, near: Array, source: int, now: Moment) -> Array:
        """A detection is a body of one view, until it turns out to be another. Returns `near`, with a new one."""
        catalogue, score = self._catalogue, float(view["score"][0])
        body = Body(catalogue.new_id(), view, source)
        body.hits[self._look] = score
        entry = catalogue.table[body.row]
        entry["first_frame"] = entry["last_frame"] = now.frame
        entry["last_time"], entry["last_journey"] = now.time, now.journey
        entry["count"] = 1
        entry["voted"][: shares.shape[1]], entry["votes"][: shares.shape[1]] = (
            shares["label"][0],
            score * shares["share"][0],
        )
        entry["label"] = shares["label"][0, 0]
        entry["odds"] = LONE
        self.scores.add(source, score)
        self._spheres = grown(self._spheres, body.row + 1)
        self._spheres[body.row] = body.sphere
        self._ranges = grown(self._ranges, body.row + 1)
        self._ranges[body.row] = view["depth"][0]
        self.bodies[body.row] = body

        kept = self._settle(body, self._touching(body, near))
        self.of_track.setdefault(int(view["track"][0]), kept.row)
        if kept is not body:
            del self.successors[body.row]
            catalogue.give_back()
            return near
        entry["sighted"] = transform(view["mount"][0], view["points"][0].mean(0))
        return np.append(near, body.row)

    def _settle(self, body: Body, others: list[Body]) -> Body:
        """Join it with the one that it overlaps best, and so on. Returns the body that stays."""
        while others:
            fits = [self._fit(body, other) for other in others]
            best = int(np.argmax(fits))
            if fits[best] < 1:
                break
            body = self._join(body, others[best])
            others = [other for k, other in enumerate(others) if k != best and fits[k] > CLOSE]
        return body

    def _fit(self, one: Body, other: Body) -> float:
        """Their overlap, as a share of what it takes to be one object."""
        shared = overlap(one.views, other.views)
        if shared < CLOSE * SAME_NAME:
            return 0.0
        alike = likeness(self._catalogue.table, one.row, other.row)
        together = len(one.hits.keys() & other.hits.keys()) / min(len(one.hits), len(other.hits))
        alike *= 1 - together  # two boxes in one image are seldom one thing, whatever they are called
        return shared / (OTHER_NAME + (SAME_NAME - OTHER_NAME) * alike)

    def _join(self, one: Body, other: Body) -> Body:
        keep, drop = sorted((one, other), key=lambda body: body.row)
        keep.absorb(drop)
        self._spheres[keep.row] = keep.sphere
        self._ranges[keep.row] = max(self._ranges[keep.row], self._ranges[drop.row])
        catalogue = self._catalogue
        ours, theirs = catalogue.table[keep.row], catalogue.table[drop.row]
        ours["count"] += theirs["count"]
        for name in ("last_frame", "last_time", "last_journey"):
            ours[name] = max(ours[name], theirs[name])
        pool_votes(catalogue.table, keep.row, drop.row)
        catalogue.rename(np.array([keep.row]))
        self.successors[drop.row] = keep.row
        self._forget(drop)
        return keep

    def _forget(self, body: Body) -> None:
        del self.bodies[body.row]
        self._spheres[body.row] = 0.0
        self._catalogue.table["count"][body.row] = 0

    def _count_misses(self, rows: Array, looks: Array, source: int, now: Moment) -> None:
        table, labels = self._catalogue.table, self._catalogue.vocabulary.labels
        rows = rows[self._fragments.of(table["last_frame"][rows]) == self._fragments.current]
        doubts = np.minimum(DRIFT * (now.journey - table["last_journey"][rows]), MOST_DRIFT)
        for row, doubt, label in zip(rows.tolist(), doubts.tolist(), table["label"][rows].tolist(), strict=True):
            body = self.bodies.get(row)
            if body is None or self._look in body.hits:
                continue
            plainly, through = exposure(body.views, looks, doubt)
            if through > EMPTY:
                body.emptiness += 1
            elif plainly and detects(labels, source, label):
                body.misses[self._look] = max(plainly, body.misses.get(self._look, 0.0))
                body.forget_old_looks()
            hopeless = body.emptiness or sum(body.misses.values()) > HOPELESS * len(body.hits)
            if hopeless and table["count"][row] < FEW:
                self._forget(body)
