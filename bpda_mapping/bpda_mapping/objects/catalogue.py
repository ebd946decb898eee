"""What is known of each object, whichever layer estimates its position. Within mapping, its id is its row."""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.beliefs import KEPT
from bpda_core.detection import COVARIANCE, SCORE, SIZE, SIZE_SHARE
from bpda_core.geometry import Array
from bpda_core.settings import Settings
from bpda_mapping.numerics.algebra import apply_back, minus
from bpda_mapping.numerics.compiled import kernel, lean_kernel, part, routine
from bpda_mapping.objects.vocabulary import SHARE, Labels, Vocabulary, hear, rename, vote

TENTATIVE, CONFIRMED, MOVING, DORMANT, GONE = range(5)
COMPANIONS = 6  # how many close neighbours an object remembers having been seen with
DOUBLE_BOXES = 0.25  # share of its sightings in which an object may be boxed twice and still be one
SCORE_LIMITS = (0.1, 0.99)  # no detector is as sure as 0 or 1 would say

ENTRY = np.dtype(
    [
        ("position", float, 3),
        ("covariance", float, (3, 3)),  # relative to the sensor when last seen, in map axes
        ("count", float),  # the CRP's n
        ("hits", float),  # frames in which it took a detection
        ("odds", float),  # log odds that it is real, where a hypothesis gives them
        ("scores", float),  # the sum of their log odds
        ("expected", float),  # hits that a real object would have had
        ("absent", float),  # the part of `expected` since it was last seen or came into view
        ("size", float, 3),  # a sum, over `sized` detections
        ("sized", float),
        ("push", float, 3),  # recent whitened innovations, summed: large if it moves
        ("sighted", float, 3),  # its position in the sensor frame when last seen
        ("moved", float, 3),  # displacement by its own detections during its first visit
        ("held", float, 3),  # the line of sight at which the errors of its range were last linearised
        ("hops", np.int64),  # times it was lost and found again a step farther on
        ("passed", float),  # how far the sensor went meanwhile
        ("blur", float),  # standard deviation of its latest detection
        ("doubt", float),  # standard deviation of its position relative to the sensor, now
        ("last_time", float),
        ("last_journey", float),
        ("first_journey", float),
        ("first_frame", np.int64),
        ("last_frame", np.int64),
        ("track", np.int64),  # its latest
        ("visiting", np.int64),  # whether that track is still open
        ("visits", np.int64),
        ("loosened", np.int64),  # visits after which the filter has allowed for a new offset
        ("label", np.int64),  # the one that it goes by
        ("voted", np.int64, KEPT),  # the labels that it gets most
        ("votes", float, KEPT),  # association weight gathered under each
        ("state", np.int64),
        ("mobile", np.int64),  # whether its class is one that moves
        ("admitted", np.int64),  # what the back end was last told
        ("vantage", float, 3),  # from it to where the sensor lately stood when it saw it
        ("missed", float),  # hits that it should have had, and has not, in this pass by it
        ("passed_at", float),  # the journey at which it was last due to be seen
        ("strikes", np.int64),  # passes in a row that have missed it
        ("departed", np.int64),  # whether it is held to have been taken away
        ("companions", np.int64, COMPANIONS),
        ("together", float, COMPANIONS),  # frames shared with each
    ],
    align=True,
)


class Moment(NamedTuple):
    """Where the run stands."""

    frame: int
    time: float
    elapsed: float  # seconds since the previous frame
    journey: float  # metres travelled, turning included: a clock that stops when the view does
    detecting: bool  # whether this frame has detections
    detections: int  # before this frame
    objects: int  # rows of the catalogue in use


class Association(NamedTuple):
    """A layer's verdict on one frame."""

    ids: Array  # the candidates
    weights: Array  # detections by candidates, then the null hypothesis
    priors: Array  # log CRP count times semantic likelihood, detections by candidates
    chosen: Array  # each detection's object, old or just born
    strength: Array  # the weight of that choice


class Catalogue:
    def __init__(self, settings: Settings, vocabulary: Vocabulary | None = None) -> None:
        self.table, self.size, self.vocabulary = np.zeros(256, ENTRY), 0, vocabulary or Vocabulary(settings)

    @property
    def entries(self) -> Array:
        return self.table[: self.size]

    def reserve(self, births: int) -> None:
        while self.size + births > len(self.table):
            self.table = np.concatenate([self.table, np.zeros_like(self.table)], dtype=ENTRY)

    def new_id(self) -> int:
        """Of an entry that is not in the map yet."""
        self.reserve(1)
        self.table[self.size]["state"], self.size = GONE, self.size + 1
        return self.size - 1

    def give_back(self) -> None:
        """The latest `new_id`, which was not needed."""
        self.size -= 1
        self.table[self.size] = np.zeros((), ENTRY)

    def votes(self, ids: Array) -> Array:
        """Of these objects, with a column for each label."""
        return self.vocabulary.in_full(self.table["voted"][ids], self.table["votes"][ids])

    def pooled_beliefs(self, ids: Array, others: Array) -> tuple[Array, Array]:
        """As `Vocabulary.beliefs` gives them, if each of these objects had the votes of another too."""
        entries = self.table[np.append(ids, others)]
        for k in range(len(ids)):
            pool_votes(entries, k, len(ids) + k)
        return self.vocabulary.beliefs(entries["voted"][: len(ids)], entries["votes"][: len(ids)])

    def vote(self, ids: Array, shares: Array, weights: Array) -> None:
        """Give each of these objects a row of SHARE, times its weight."""
        _vote_all(self.table, ids, shares, weights)
        self.rename(np.unique(ids))

    def inherit(self, heirs: Array, ids: Array, share: float = 1.0) -> None:
        """Give each heir a share of the votes of another object."""
        self.vote(heirs, as_shares(self.table["voted"][ids], self.table["votes"][ids]), np.full(len(ids), share))

    def rename(self, ids: Array, afresh: bool = False) -> None:
        _rename_all(self.table, ids, self.vocabulary.labels, afresh)

    def tally(self, ids: Array, rows: Array, shares: Array, weights: Array, sign: int) -> None:
        """Add detections to the totals of these objects, or take them away."""
        table, sizes, scores = self.table, rows[:, SIZE:COVARIANCE], rows[:, SCORE].clip(*SCORE_LIMITS)
        totals = {"count": weights, "hits": 1.0, "expected": 1.0, "scores": np.log(scores / (1 - scores))}
        for name, values in (totals | {"size": sizes, "sized": sizes.any(1)}).items():
            np.add.at(table[name], ids, sign * values)
        self.vote(ids, shares, sign * weights)

    def absorb(self, keep: int, drop: int) -> None:
        """Add all that is known of `drop` to `keep`, positions aside."""
        ours, theirs = self.table[keep], self.table[drop]
        for name in ("count", "hits", "scores", "size", "sized", "visits", "loosened"):
            ours[name] += theirs[name]
        # While the twin took the detections, this one was charged with missing them.
        ours["expected"] = max(ours["expected"] - ours["absent"], ours["hits"] - theirs["hits"]) + theirs["hits"]
        ours["absent"] = 0.0
        if theirs["last_frame"] > ours["last_frame"]:
            for name in ("last_time", "last_journey", "last_frame", "track", "visiting", "covariance", "sighted"):
                ours[name] = theirs[name]
        for other, frames in zip(theirs["companions"].tolist(), theirs["together"].tolist(), strict=True):
            if frames > 0 and other != keep:
                accompany(self.table, keep, other, frames)
                accompany(self.table, other, keep, frames)
        self.inherit(np.array([keep]), np.array([drop]))
        ours["state"] = CONFIRMED if CONFIRMED in (ours["state"], theirs["state"]) else TENTATIVE
        theirs["state"] = GONE


def as_shares(labels: Array, weights: Array) -> Array:
    shares = np.empty(labels.shape, SHARE)
    shares["label"], shares["share"] = labels, weights
    return shares


@kernel
def record(
    found: Association, rows: Array, shares: Array, table: Array, labels: Labels, pose: Array, now: Moment
) -> Array:
    """Update counts, class votes and histories. Returns each detection's track."""
    tracks = np.empty(len(rows), np.int64)
    for k in range(len(rows)):
        entry, born = table[found.chosen[k]], table[found.chosen[k]]["count"] == 0
        for each in shares[k]:
            hear(labels, each["label"], each["share"])
        if born:
            entry["first_frame"], entry["first_journey"], entry["label"] = now.frame, now.journey, shares[k, 0]["label"]
            _count(table, labels, found.chosen[k], shares[k], 1.0)
        for j in range(len(found.ids)):
            if found.weights[k, j] > 0:
                _count(table, labels, found.ids[j], shares[k], found.weights[k, j])
        if not entry["visiting"]:
            entry["track"], entry["visiting"] = now.detections + k, 1
            entry["visits"] += 1
        tracks[k] = entry["track"]
        entry["mobile"] = labels.table[entry["label"]]["mobile"]
        sighted = apply_back(pose, minus(entry["position"], pose[:3, 3].copy()))
        for axis in range(3):
            entry["sighted"][axis] = sighted[axis]
            if entry["state"] != CONFIRMED or born:
                entry["vantage"][axis] = pose[axis, 3] - entry["position"][axis]
        entry["hits"] += 1
        entry["scores"] += score_odds(rows[k, SCORE])
        entry["last_frame"], entry["last_time"], entry["last_journey"] = now.frame, now.time, now.journey
        if rows[k, SIZE] + rows[k, SIZE + 1] + rows[k, SIZE + 2] > 0:
            entry["sized"] += 1
            for axis in range(3):
                entry["size"][axis] += rows[k, SIZE + axis]
    return tracks


@kernel
def score_odds(score: float) -> float:
    """A detector's score as log odds."""
    score = min(max(score, SCORE_LIMITS[0]), SCORE_LIMITS[1])
    return math.log(score / (1 - score))


@routine
def _count(table: Array, labels: Labels, index: int, shares: Array, weight: float) -> None:
    """The paper's votes are confusion · labels. Keeping the labels lets classes be added later."""
    for k in range(len(shares)):
        vote(table[index], shares[k]["label"], weight * shares[k]["share"])
    rename(table[index], labels, table[index]["count"] == 0)
    table[index]["count"] += weight


@lean_kernel
def _vote_all(table: Array, ids: Array, shares: Array, weights: Array) -> None:
    for k in range(len(ids)):
        for j in range(shares.shape[1]):
            vote(table[ids[k]], shares[k, j]["label"], weights[k] * shares[k, j]["share"])


@lean_kernel
def pool_votes(table: Array, keep: int, drop: int) -> None:
    """Give one object all the votes of another."""
    for k in range(KEPT):
        vote(table[keep], table[drop]["voted"][k], table[drop]["votes"][k])


@lean_kernel
def likeness(table: Array, one: int, other: int) -> float:
    """The cosine between the votes of two objects."""
    ours, theirs = table[one], table[other]
    shared = own = their_own = 0.0
    for k in range(KEPT):
        own += ours["votes"][k] ** 2
        their_own += theirs["votes"][k] ** 2
        for j in range(KEPT):
            shared += ours["votes"][k] * theirs["votes"][j] * (ours["voted"][k] == theirs["voted"][j])
    return shared / math.sqrt(own * their_own)


@lean_kernel
def _rename_all(table: Array, ids: Array, labels: Labels, afresh: bool) -> None:
    for k in range(len(ids)):
        rename(table[ids[k]], labels, afresh)


@part
def moves(table: Array, index: int) -> bool:
    return table[index]["state"] == MOVING or table[index]["mobile"] != 0


@kernel
def accompany(table: Array, index: int, other: int, frames: float) -> None:
    """Note that `index` was seen together with its close neighbour `other`."""
    entry, place = table[index], 0
    for i in range(COMPANIONS):
        if entry["companions"][i] == other and entry["together"][i] > 0:
            entry["together"][i] += frames
            return
        if entry["together"][i] < entry["together"][place]:
            place = i
    entry["companions"][place], entry["together"][place] = other, frames


@kernel
def distinct(table: Array, a: int, b: int) -> bool:
    """Whether two objects were seen together too often to be one that is sometimes boxed twice."""
    frames = 0.0
    for i in range(COMPANIONS):
        if table[a]["companions"][i] == b:
            frames = max(frames, table[a]["together"][i])
        if table[b]["companions"][i] == a:
            frames = max(frames, table[b]["together"][i])
    return frames > DOUBLE_BOXES * min(table[a]["hits"], table[b]["hits"])


@part
def offset_variance(table: Array, index: int, offset: float) -> float:
    """How far an object's apparent centre lies from its true one during a visit, per axis, squared."""
    size, sized = table[index]["size"], max(table[index]["sized"], 1.0)
    return offset**2 + (SIZE_SHARE * math.sqrt(size[0] ** 2 + size[1] ** 2 + size[2] ** 2) / sized) ** 2 / 3
