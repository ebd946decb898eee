"""Runs the hypotheses over the log of sightings. The live pass is one of these, and so is each pass in hindsight."""

import copy
import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, pose_from
from bpda_mapping.belief.gaussian import (
    CALIBRATION,
    HEAD,
    JOINT,
    OBJECTS,
    POSITION,
    SLOTS,
    Gaussian,
    covariance_of_arm,
    empty,
    find,
    layout,
    objects_of,
    places_of,
    variance_of_arm,
)
from bpda_mapping.belief.slots import copy_into, forget
from bpda_mapping.belief.submaps import GROUP, Atlas, Submap
from bpda_mapping.filter.hypotheses import CHOICE, Beam, History, advance, room_needed, room_of
from bpda_mapping.filter.work import Work, cost_of_update, finished
from bpda_mapping.model.parameters import Classes, Model
from bpda_mapping.model.records import FREE, NO_CLOSURE, STANDS
from bpda_mapping.numerics.compiled import kernel, lean_kernel
from bpda_mapping.numerics.growing import grown
from bpda_mapping.numerics.symmetric import gathered
from bpda_mapping.numerics.vectors import length, read
from bpda_mapping.objects.fragments import STORED

ROOM, MOST = 40, 120  # objects in the Gaussian: from which far ones leave it; beyond which none is recalled
NEAR, FAR = 1.25, 1.5  # reaches within which a submap is recalled, and beyond which an object may leave
REVIEW = 0.25  # reaches of travel between two looks at which are which
UNSURE = 0.5  # reaches of doubt about an object, from which the search alone is unlikely to find it again
PIECE = 0.05  # the most work for one call of the compiled search, unless a single step takes more
ON_THE_MOVE = 100  # sightings
_UNGUIDED = np.zeros(0, CHOICE)
_NOTHING_GIVEN = np.zeros(0, np.int64)


class Start(NamedTuple):
    """Where a segment begins, since odometry does not say."""

    pose: Array
    metres: float  # standard deviations
    radians: float
    fragment: int


class Facts(NamedTuple):
    """What is known besides odometry and detections."""

    starts: dict[int, Start]  # by step; there is one for the first
    same: dict[int, int]  # a sighting is of the same object as this earlier one, or of this stored one; or is new
    stored: Sequence[Submap]
    origin: Array = np.zeros(3)  # from which the stored map's positions are given
    unclosed: tuple[tuple[float, float], ...] = ()  # stretches of the journey in which no loop closes


class Data(NamedTuple):
    steps: Array
    sightings: Array
    facts: Facts
    classes: Classes

    def telling(self) -> tuple[Array, Array]:
        """What the model is fitted to: whether each step is, and which sightings. It is what was seen on the move, if
        there is enough of that.
        """
        stood = self.steps["stood"]
        arrivals = np.diff(stood, prepend=math.inf) <= 0
        stays = stood[np.roll(arrivals, -1)][arrivals.cumsum() - 1]  # how long each stop lasts in the end
        steps = arrivals | (stays <= STANDS)
        steps |= np.count_nonzero(steps[self.sightings["step"]]) < ON_THE_MOVE
        return steps, np.flatnonzero(steps[self.sightings["step"]])


class Estimator:
    def __init__(
        self, model: Model, calibration: Array, covariance: Array, stored: Sequence[Submap], origin: Array, width: int
    ) -> None:
        """`calibration` and its `covariance` are the prior. At most `width` hypotheses are kept."""
        self.model, self.atlas, self.beam = model, Atlas(stored), _empty_beam(width, 16, 16)
        first = empty(0, 0)
        first.mean[CALIBRATION:HEAD] = calibration
        first.covariance[CALIBRATION:HEAD, CALIBRATION:HEAD] = covariance
        copy_into(_member(self.beam, 0), first)
        self.beam.scores[0] = 0.0
        self.history = History(
            np.zeros((64, width), CHOICE), np.zeros(64, CHOICE), np.zeros(64, np.int64), np.zeros((64, 3, 4)),
            np.zeros((64, 2)),
        )  # fmt: skip
        self.steps = self.count = 0  # taken so far: steps, and sightings
        self._leader, self.best = 0, _member(self.beam, 0)
        self._fragment, self._reviewed = 0, np.full(3, math.inf)  # where the sensor was at the last review
        # Each fragment has an origin of its own, since coordinates such as UTM's would swamp the covariance.
        self._origins = {STORED: origin}
        self._segments: list[tuple[int, Array]] = []  # the first step and the origin of each
        self.origin = np.zeros(3)  # the sensor's

    @property
    def chosen(self) -> Array:
        """How the best hypothesis explains each sighting."""
        return self.history.chosen[: self.count]

    @property
    def score(self) -> float:
        return float(self.beam.scores.max())

    def copy(self) -> "Estimator":
        other = copy.copy(self)
        other.beam, other.atlas = _copied(self.beam, *room_needed(self.beam, 0, self.model)), self.atlas.copy()
        other.history = History(*(part.copy() for part in self.history))
        other._origins, other._segments = dict(self._origins), list(self._segments)
        other.best = _member(other.beam, self._leader)
        return other

    def entries(self) -> Array:
        """Of all the best hypothesis' objects."""
        return np.concatenate([objects_of(self.best), self.atlas.entries()])

    def positions(self) -> tuple[Array, Array]:
        """Their labels, and where they are."""
        labels, positions = self.atlas.positions(self.best, self._origins)
        near = places_of(self.best) + self.origin
        return np.append(objects_of(self.best)["label"], labels), np.vstack([near, positions])

    def unsure(self) -> Array:
        """The labels of the objects that may be in view, though they could be anywhere in it."""
        reach, objects = self.model.fov.reach, objects_of(self.best)
        labels, spans, doubts = self.atlas.distances(self.best, self._fragment)
        near = objects["label"][_doubts(self.best) > UNSURE * reach]
        return np.append(near, labels[(doubts > UNSURE * reach) & (spans < reach + 3 * doubts)])

    def covariance_to(self, label: int) -> Array:
        """Of an object's place against the sensor's, in the best hypothesis."""
        index = find(self.best, label)
        if index < 0:
            return self.atlas.covariance_to(self.best, label)
        return np.array(covariance_of_arm(self.best, self.best.objects[index]))

    def calibration(self) -> tuple[Array, Array]:
        """Its mean and covariance, in the best hypothesis."""
        rows = np.arange(CALIBRATION, HEAD)
        return self.best.mean[rows], gathered(self.best.covariance, rows[:, None], rows)

    def path(self) -> Array:
        """The pose at each step, as it was known then."""
        poses = pose_from(self.history.poses[: self.steps, :, 3], self.history.poses[: self.steps, :, :3])
        for (first, origin), (end, _) in pairwise([*self._segments, (self.steps, self.origin)]):
            poses[first:end, :3, 3] += origin
        return poses

    def hypotheses(self) -> list[tuple[float, Gaussian]]:
        """Each with its score, the best first."""
        others = [h for h in np.flatnonzero(self.beam.scores > -math.inf).tolist() if h != self._leader]
        return [(float(self.beam.scores[h]), _member(self.beam, h)) for h in (self._leader, *others)]

    def poses(self) -> list[tuple[float, Array]]:
        """The same with only the sensor's pose."""
        return [
            (score, pose_from(state.mean[POSITION:CALIBRATION], state.rotation)) for score, state in self.hypotheses()
        ]

    def run(self, data: Data) -> int:
        """Take the steps that are new. Returns the first sighting whose explanation is new."""
        return finished(self.running(data))

    def running(self, data: Data, guide: Array = _UNGUIDED) -> Work[int]:
        """The same in pieces. With a `guide`, it explains the sightings as another pass has."""
        steps, changed = data.steps, self.count
        if len(self.history.chosen) < len(data.sightings) or len(self.history.poses) < len(steps):
            self.history = History(*map(grown, self.history, [len(data.sightings)] * 3 + [len(steps)] * 2))
        while self.steps < len(steps):
            if start := data.facts.starts.get(self.steps):
                self._restart(start)
            end = self._batch_end(data)
            given = self._given(data, end)
            self._review(given[given > NO_CLOSURE].tolist() if len(given) else [])
            arguments = self.history, steps, data.sightings, given, guide, self.steps, end, data.classes, self.model
            progress = advance(self.beam, *arguments)
            if progress.steps == self.steps:
                self._make_room(*room_needed(self.beam, int(steps[self.steps]["end"] - self.count), self.model))
                progress = advance(self.beam, *arguments)
            count = int(steps[progress.steps - 1]["end"])
            updates = progress.steps - self.steps + count - self.count
            self.steps, self.count = progress.steps, count
            self._leader = progress.leader
            self.best = _member(self.beam, self._leader)
            changed = min(changed, progress.changed)
            yield updates * self._cost_of_update(progress.alive)
        return changed

    def _given(self, data: Data, end: int) -> Array:
        """What the facts say of each sighting from now up to that step, if they can say anything."""
        facts = data.facts
        if not (facts.same or facts.unclosed):
            return _NOTHING_GIVEN
        indices = range(self.count, data.steps[end - 1]["end"])
        given = np.array([facts.same.get(index, FREE) for index in indices], np.int64)
        earlier = (given >= 0) & (given < self.count)
        given[earlier] = self.chosen["label"][given[earlier]]
        journeys = data.steps["journey"][data.sightings["step"][indices]]
        for begin, until in facts.unclosed:
            given[(given == FREE) & (begin <= journeys) & (journeys < until)] = NO_CLOSURE
        return given

    def _batch_end(self, data: Data) -> int:
        """The compiled search runs until the submaps need a review, or there is a fact to apply."""
        if self.steps + 1 == len(data.steps):
            return self.steps + 1
        end = _batch(
            data.steps,
            self.steps,
            REVIEW * self.model.fov.reach,
            int(PIECE / self._cost_of_update(len(self.beam.scores))),
        )
        marks = [*data.facts.starts]
        if data.facts.same:
            facts = [k for k in range(self.count, data.steps[end - 1]["end"]) if k in data.facts.same]
            marks += data.sightings["step"][facts].tolist()
        return min([end, *(mark for mark in marks if mark > self.steps)])

    def _cost_of_update(self, hypotheses: int) -> float:
        return hypotheses * cost_of_update(*self.best.used[JOINT : SLOTS + 1].tolist())

    def _states(self) -> list[Gaussian]:
        return [state for _, state in self.hypotheses()]

    def _review(self, labels: list[int]) -> None:
        """Fold what is far, and recall what may be near or has one of these labels."""
        best, reach = self.best, self.model.fov.reach
        here = best.mean[POSITION:CALIBRATION]
        if not labels and math.dist(here.tolist(), self._reviewed.tolist()) < REVIEW * reach / 2:
            return
        self._reviewed = here.copy()
        if best.used[SLOTS] > ROOM:
            self._fold(FAR * reach, GROUP // 2)
        due, near = self.atlas.near(best, self._fragment, NEAR * reach, labels)
        if due:
            sizes = np.cumsum([len(self.atlas.submaps[number].entries) for number in due]).tolist()
            held = objects_of(self.best)
            taken = min(max(bisect_left(sizes, MOST - len(held)), near, 1), len(due))
            count = sizes[taken - 1]
            stride = math.ceil((len(held) + count) / MOST) if (held["rides"] == 0).sum() + count > MOST else 1
            self._make_room(*(most + count for most in room_needed(self.beam, 0, self.model)))
            self.atlas.recall(self._states(), due[:taken], stride)

    def _fold(self, beyond: float, fewest: int) -> None:
        """Make submaps of the objects that are surely `beyond` so many metres, if there are enough."""
        reach = self.model.fov.reach
        while True:
            spans = _least_distances(self.best)
            far = np.flatnonzero(spans > beyond)
            if len(far) < fewest:
                return
            objects, places = objects_of(self.best), places_of(self.best)
            apart = np.linalg.norm(places[far] - places[spans.argmax()], axis=1)
            group = far[np.argsort(apart, kind="stable")[: (apart < FAR * reach).sum()]]
            group = group[np.cumsum(objects["rides"][group] == 0) <= GROUP]
            self._settle(objects[group])
            self._make_room(*room_needed(self.beam, 1, self.model))
            self.atlas.fold(self._states(), objects["label"][group], self._fragment, reach)

    def _settle(self, entries: Array) -> None:
        """Give up the hypotheses that lack one of these landmarks. A doubt so old is settled now."""
        labels = entries["label"][entries["rides"] == 0]
        objects = self.beam.objects
        held = np.arange(objects.shape[1]) < self.beam.used[:, OBJECTS, None]
        held &= (objects["rides"] == 0) & (objects["label"][..., None] == labels).any(2)
        self.beam.scores[held.sum(1) < len(labels)] = -math.inf

    def _restart(self, start: Start) -> None:
        """Put all objects away, and the sensor where a new segment begins."""
        self.beam.scores[np.arange(len(self.beam.scores)) != self._leader] = -math.inf
        self._fold(-math.inf, 1)
        best = self.best
        while best.used[OBJECTS]:
            forget(best, 0)
        self.origin = self._origins.setdefault(start.fragment, start.pose[:3, 3].copy())
        self._segments.append((self.steps, self.origin))
        best.rotation[:], best.mean[POSITION:CALIBRATION] = start.pose[:3, :3], start.pose[:3, 3] - self.origin
        up = best.rotation @ self.model.fov.up
        levers = np.vstack([np.eye(3), np.cross(start.pose[:3, 3] - self.origin, np.eye(3)).T])
        spread = levers @ (start.radians**2 * (np.outer(up, up) + 0.04 * np.eye(3))) @ levers.T
        spread += np.diag([0.0] * 3 + [start.metres**2] * 3)
        best.covariance[:CALIBRATION], best.covariance[:, :CALIBRATION] = 0.0, 0.0
        best.covariance[:CALIBRATION, :CALIBRATION] = spread * (not self.model.prior.exact)
        self._fragment, self._reviewed = start.fragment, np.full(3, math.inf)

    def _make_room(self, joint: int, slots: int) -> None:
        joint_room, room = room_of(self.beam)
        if joint > joint_room or slots > room:
            self.beam = _copied(self.beam, max(joint + joint // 2, joint_room), max(slots + slots // 2, room))
            self.best = _member(self.beam, self._leader)


@lean_kernel
def _batch(steps: Array, first: int, metres: float, updates: int) -> int:
    """Where it ends, if it is to have at most so much travel, and so many steps and sightings."""
    end = len(steps)
    for at in range(first, end):
        metres -= length(read(steps[at]["shift"], 0))
        if metres < 0 or at - first + steps[at]["end"] - steps[first]["first"] > updates:
            return max(at, first + 1)
    return end


@kernel
def _doubts(state: Gaussian) -> Array:
    """The standard deviation of each object's place against the sensor's."""
    doubts = np.empty(state.used[OBJECTS])
    for index in range(len(doubts)):
        doubts[index] = math.sqrt(abs(variance_of_arm(state, state.objects[index])))
    return doubts


def _least_distances(state: Gaussian) -> Array:
    """How far from the sensor each object surely is; −inf unless it may go into a submap."""
    objects = objects_of(state)
    spans = np.linalg.norm(places_of(state) - state.mean[POSITION:CALIBRATION], axis=1) - 3 * _doubts(state)
    return np.where((objects["sightings"] > 1) & (objects["moving"] == 0), spans, -math.inf)


def _member(beam: Beam, h: int) -> Gaussian:
    means, rotations, covariances, objects, slots, used, scratch, *_ = beam
    return Gaussian(means[h], rotations[h], covariances[h], objects[h], slots[h], used[h], scratch[h])


def _copied(old: Beam, joint: int, slots: int) -> Beam:
    """Places in the beam that are free stay untouched, and so take no memory."""
    beam = _empty_beam(len(old.scores), joint, slots)
    beam.scores[:] = old.scores
    beam.differed[:] = old.differed
    for h in np.flatnonzero(old.scores > -math.inf).tolist():
        copy_into(_member(beam, h), _member(old, h))
    return beam


def _empty_beam(width: int, joint: int, room: int) -> Beam:
    """It is not cleared: a hypothesis is always copied into it."""
    means, rotations, covariances, objects, slots, used, scratch = (
        np.empty((width, *shape), dtype) for shape, dtype in layout(joint, room)
    )
    objects[:, -1] = used[:] = 0
    scores, differed = np.full(width, -math.inf), np.full((width, width), -(2**62))
    return Beam(means, rotations, covariances, objects, slots, used, scratch, scores, differed)
