"""Notices objects that have been taken away: they should be in view, and pass after pass are not.

A miss may also mean a wall in between. So it matters whether the object has been seen from there before, and how often
things that are still there get missed in this place.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bpda_core.detection import MAX_SENSORS
from bpda_core.geometry import Array
from bpda_core.messages import Keyframe
from bpda_mapping.localisation.misses import (
    CAME_BACK,
    JOURNEY,
    LONG_PASS,
    MISSED_FROM_VANTAGE,
    PEAKS,
    SEEN,
    TIME,
    WENT_MISSING,
    watch,
)
from bpda_mapping.model.sensor import SensorLearner
from bpda_mapping.objects.catalogue import CONFIRMED, Catalogue, Moment
from bpda_mapping.objects.numbering import Numbering
from bpda_mapping.objects.prior_map import Notes
from bpda_mapping.objects.vocabulary import SHARE

PASSED = 0.1  # reaches of travel out of view after which a pass is judged
BLIND, BLIND_SECONDS = 1.0, 10.0  # reaches and seconds without any object, after which the detector may be at fault
OPEN, PRIOR_PASSES = 0.1, 10.0  # share of passes that miss, below which a place hides nothing; passes assumed good
UNWITNESSED = 0.5  # the weight of a pass in such a stretch
RECALL = 1000  # keyframes that are looked back over, at most

When = tuple[int, float, float]  # frame, journey and time


class Strike(NamedTuple):
    """A pass that missed an object."""

    frame: int
    familiar: bool  # whether it went by the spot from which the object was seen
    weight: float  # 1, or less if nothing else was seen either


class Pending(NamedTuple):
    """A strike that waits for its pass to end, and for a sign that the detector works."""

    frame: int
    weight: float  # zero until then
    journey: float  # when an object had last been seen
    time: float


class Change:
    def __init__(self, catalogue: Catalogue, learner: SensorLearner, notes: Notes) -> None:
        """`notes` are those of the stored map, if any."""
        self._catalogue, self._learner = catalogue, learner
        self._memo, self._events = np.zeros(PEAKS + MAX_SENSORS), np.zeros((256, 2), np.int64)
        self._strikes: dict[int, list[Strike]] = {}
        self._waiting: dict[int, Pending] = {}
        self._from_vantage: dict[int, float] = {}  # the journey at which each was last missed from there
        self._made, self._missed = notes.passes  # by objects that were there, or probably were
        self._consolidated = np.array(sorted(notes.visits), int)  # stored objects that are this run's own all the same
        self._earlier, self._was_open = dict(notes.strikes), self._open
        for index in self._earlier:
            catalogue.table["strikes"][index] = 1

    def review(self, ids: Array, vacant: Array, chosen: Array, shares: Array, pose: Array, now: Moment) -> list[int]:
        """Take one frame, whose detections went to `chosen`. Returns the objects that have just gone missing.

        `vacant` is whether depth shows the place of each of the `ids` to be empty.
        """
        reach, source = self._learner.sensor.reach, self._learner.source.number
        count = self._watch(ids, vacant, chosen, shares, pose, source, (now.frame, now.journey, now.time), self._memo)
        if not (count or self._waiting):
            return []
        for index in [index for index in self._waiting if self._judge(index, now, reach)]:
            del self._waiting[index]
        return self._follow(count, now.journey, Pending(now.frame, 0.0, self._memo[JOURNEY], self._memo[TIME]))

    def look_back(self, ids: Array, keyframes: Sequence[Keyframe], journeys: Sequence[float], first: int) -> None:
        """Count afresh from keyframe `first`, now that more is known, for objects that have not been seen since."""
        table, memo, nothing = (
            self._catalogue.table,
            self._memo.copy(),
            (np.zeros(0, np.int64), np.zeros((0, 1), SHARE)),
        )
        struck = [index for index, strikes in self._strikes.items() if strikes and strikes[-1].frame >= first]
        ids = np.setdiff1d(ids, np.array([*struck, *self._waiting], int))
        table["missed"][ids] = table["doubt"][ids] = 0.0
        for frame in range(max(first, len(keyframes) - RECALL), len(keyframes)):
            pose, when = keyframes[frame].estimate, (frame, journeys[frame], keyframes[frame].time)
            if count := self._watch(ids, np.zeros(len(ids), bool), *nothing, pose, keyframes[frame].source, when, memo):
                alive = any(len(keyframe.rows) for keyframe in keyframes[max(frame - 10, 0) : frame + 10])
                self._follow(count, journeys[frame], Pending(frame, 1.0 if alive else UNWITNESSED, *when[1:]))

    def forget(self, first: int) -> None:
        """The sensor has been elsewhere since keyframe `first`, so what it missed says nothing."""
        self._waiting, self._catalogue.entries["missed"] = {}, 0.0
        for index, strikes in self._strikes.items():
            self._strikes[index] = [strike for strike in strikes if strike.frame < first]
        self._decide()

    def merged(self, keep: int, journey: float) -> None:
        """An object has turned out to have a copy, so it is there, whatever was missed."""
        self._catalogue.table["passed_at"][keep] = journey
        self._catalogue.table["missed"][keep] = SEEN
        if self._catalogue.table["strikes"][keep]:
            self._strikes.pop(keep, None)
            self._acquit(keep)

    def missed_from_vantage(self) -> list[int]:
        """The objects that were missed from where they had been seen, and have not shown since."""
        return [index for index, strikes in self._strikes.items() if any(strike.familiar for strike in strikes)]

    def notes(self, numbering: Numbering) -> dict[str, Any]:
        """What a later run needs to go on counting."""
        table = self._catalogue.table
        suspects = {index: self._weight(index, self._open) for index in self._strikes.keys() | self._earlier.keys()}
        rows = [index for index, weight in suspects.items() if weight and not table["departed"][index]]
        strikes = {str(index): suspects[row] for index, row in zip(numbering.ids(rows).tolist(), rows, strict=True)}
        return {"passes": self._passes(), "strikes": strikes}

    def _watch(
        self, ids: Array, vacant: Array, chosen: Array, shares: Array, pose: Array, source: int, when: When, memo: Array
    ) -> int:
        known = self._catalogue.vocabulary.labels, pose, self._catalogue.table, self._learner.field(source)
        return watch(ids, vacant, chosen, shares, *known, *when, memo, self._events)

    def _follow(self, count: int, journey: float, pending: Pending) -> list[int]:
        """Act on the events of one frame. Returns the objects that went missing."""
        missing = []
        for index, event in self._events[:count].tolist():
            if event == CAME_BACK:
                self._acquit(index)
            elif event == WENT_MISSING:
                missing.append(index)
            elif event == MISSED_FROM_VANTAGE:
                self._from_vantage[index] = journey
            elif index not in self._waiting:
                self._catalogue.table["strikes"][index] += 1
                self._waiting[index] = pending
        return missing

    def _judge(self, index: int, now: Moment, reach: float) -> bool:
        """Whether the wait for a strike is over."""
        entry, pending = self._catalogue.table[index], self._waiting[index]
        if SEEN / 2 < entry["missed"] < 0:  # later hits of the same pass outweigh the misses
            entry["strikes"] = max(entry["strikes"] - 1, 0)
            return True
        if not pending.weight:
            blind = now.journey - pending.journey > BLIND * reach or now.time - pending.time > BLIND_SECONDS
            pending = pending._replace(weight=UNWITNESSED if blind else float(self._memo[TIME] > pending.time))
            self._waiting[index] = pending
        familiar = self._from_vantage.get(index, -math.inf) > pending.journey - BLIND * reach
        long = entry["missed"] - SEEN * (entry["missed"] < SEEN / 2) >= LONG_PASS and (familiar or self._was_open)
        if pending.weight and (long or now.journey > entry["passed_at"] + PASSED * reach):
            self._strike(index, Strike(pending.frame, familiar, pending.weight))
            return True
        return not entry["strikes"]

    @property
    def _open(self) -> bool:
        made, missed = self._passes()
        return missed < OPEN * (made + missed + PRIOR_PASSES)

    def _passes(self) -> list[int]:
        """Those that saw a known object again, and those that probably had something in the way."""
        entries = self._catalogue.entries
        own = entries["first_frame"] >= 0
        own[self._consolidated] = True
        hidden = sum(
            not strike.familiar for index, strikes in self._strikes.items() if own[index] for strike in strikes
        )
        returns = (entries["visits"][(entries["state"] == CONFIRMED) & own] - 1).sum()
        return [int(self._made + returns), int(self._missed + hidden)]

    def _strike(self, index: int, strike: Strike) -> None:
        if self._catalogue.table["strikes"][index]:  # or it has been seen meanwhile
            self._strikes.setdefault(index, []).append(strike)
            self._decide(index)

    def _acquit(self, index: int) -> None:
        refuted = len(self._strikes.pop(index, []))
        self._earlier.pop(index, None)
        self._catalogue.table["strikes"][index] = self._catalogue.table["departed"][index] = 0
        if refuted:
            self._missed += refuted
            self._decide()

    def _weight(self, index: int, open_place: bool) -> float:
        """At 1 the object is gone. Within one run that is less likely than between two."""
        stored = self._catalogue.table["first_frame"][index] < 0 and index not in self._consolidated
        familiar = 1.0 if open_place or stored else 0.5
        unfamiliar = open_place * (1.0 if stored else 0.5)
        found = sum(s.weight * (familiar if s.familiar else unfamiliar) for s in self._strikes.get(index, []))
        return found + self._earlier.get(index, 0.0)

    def _decide(self, only: int | None = None) -> None:
        """For all objects, or `only` for one as long as the place counts as no more or less open."""
        open_place, was_open = self._open, self._was_open
        self._was_open = open_place
        for index in [only] if only is not None and open_place == was_open else self._strikes:
            self._catalogue.table["departed"][index] = self._weight(index, open_place) >= 1
