"""Notices objects that have been taken away: they should be in view, and pass after pass are not.

A miss may also mean a wall in between. So it matters whether the object has been seen from there before, and how often
things that are still there get missed in this place.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_core.messages import Keyframe, Sensor
from bpda_mapping.algebra import apply, dot, minus
from bpda_mapping.catalogue import CONFIRMED, Catalogue, Moment
from bpda_mapping.compiled import kernel
from bpda_mapping.existence import ESTABLISHED, SURE, hit_rate, view_cell

# Hits forgone after which an object is missing, a pass that ends has missed it, and one need not end for that.
MISSING, PASS, LONG_PASS = 3.0, 4.0, 20.0
HIT = 2.0  # what one hit takes off again: it may have been a false detection, or a neighbour's
SEEN = -1e6  # where the count starts again once two more hits have shown the object to be there in this pass
PLAIN_VIEW = 0.5  # share of the best rate in the field of view, below which a miss says nothing
NEW_PASS, WATCH = 0.5, 30.0  # reaches of travel out of view that end a pass; seconds that make one while standing
SAME_SIGHT, SAME_SPOT = 0.9, 0.05  # cosine between two lines of sight; share of the reach between two viewpoints
VAGUE = 2.5 * SURE  # share of the reach beyond which it is too unsure whether an object is in view
VANTAGE_MEMORY = 0.9
PASSED = 0.1  # reaches of travel out of view after which a pass is judged
BLIND, BLIND_SECONDS = 1.0, 10.0  # reaches and seconds without any object, after which the detector may be at fault
OPEN, PRIOR_PASSES = 0.1, 10.0  # share of passes that miss, below which a place hides nothing; passes assumed good
RECALL = 1000  # keyframes that are looked back over, at most
_MISSING, _PASSED, _BACK = range(3)
_PEAK, _JOURNEY, _TIME = range(3)  # the best rate so far, and when a confirmed object was last seen


class Strike(NamedTuple):
    """A pass that missed an object."""

    frame: int
    familiar: bool  # along a line of sight on which it has been seen
    weight: float  # 1, or less if nothing else was seen either


class Pending(NamedTuple):
    """A strike that waits for its pass to end, and for a sign that the detector works."""

    strike: Strike  # its weight is zero until then
    journey: float  # when an object had last been seen
    time: float


@kernel
def watch(
    ids: Array,
    pose: Array,
    table: Array,
    view: Array,
    forward: Array,
    reach: float,
    frame: int,
    journey: float,
    time: float,
    memo: Array,
    events: Array,
) -> int:
    """Count one frame's misses. Writes rows of (object, event, whether the line of sight is familiar), so many."""
    axis, origin, count = apply(pose, forward), pose[:3, 3].copy(), 0
    for index in ids:
        if index < 0 or table[index]["state"] != CONFIRMED or count == len(events):
            continue
        entry, vantage = table[index], table[index]["vantage"]
        if entry["first_frame"] < 0 or entry["departed"]:  # it was real, whatever has become of it
            entry["expected"] = min(entry["expected"], entry["hits"])
        x, y, z = origin[0] - entry["position"][0], origin[1] - entry["position"][1], origin[2] - entry["position"][2]
        span, event = (x * x + y * y + z * z) ** 0.5, -1
        if entry["last_frame"] == frame:
            share = VANTAGE_MEMORY if x * vantage[0] + y * vantage[1] + z * vantage[2] > 0 else 0.0
            for a, value in enumerate((x, y, z)):
                vantage[a] = share * vantage[a] + (1 - share) * value
            fresh = journey > entry["passed_at"] + NEW_PASS * reach
            missed = (0.0 if fresh else min(entry["missed"], PASS + HIT)) - HIT
            entry["missed"] = SEEN if missed <= -2 * HIT else missed
            entry["passed_at"], memo[_JOURNEY], memo[_TIME] = journey, journey, time
            event = _BACK if entry["strikes"] and missed <= -2 * HIT else -1
        elif span < reach and entry["last_frame"] < frame and entry["hits"] > ESTABLISHED:
            rate = hit_rate(view_cell(view, -(x * axis[0] + y * axis[1] + z * axis[2]), span, reach))
            memo[_PEAK] = max(memo[_PEAK], rate)
            if rate > PLAIN_VIEW * memo[_PEAK] and entry["doubt"] <= VAGUE * reach:
                event = _miss(table, index, rate, origin, reach, journey, time)
        if event >= 0:
            ahead, length = x * vantage[0] + y * vantage[1] + z * vantage[2], dot(vantage, vantage) ** 0.5
            events[count, 0], events[count, 1], events[count, 2] = index, event, ahead > SAME_SIGHT * span * length
            count += 1
    return count


@kernel
def _miss(table: Array, index: int, rate: float, origin: Array, reach: float, journey: float, time: float) -> int:
    entry = table[index]
    if journey > entry["passed_at"] + NEW_PASS * reach:
        entry["missed"] = 0.0
    seen = entry["missed"] < SEEN / 2
    before, entry["passed_at"] = entry["missed"] - seen * SEEN, journey
    after = before + rate * min(entry["hits"] / max(entry["expected"], 2 * PASS), 1.0)
    entry["missed"] = after + seen * SEEN
    if entry["departed"]:
        return -1
    if before < MISSING <= after and entry["doubt"] <= SURE * reach:
        return _MISSING
    if not seen:
        return _PASSED if before < PASS <= after else -1
    # It has been seen in this very pass, so it is probably hidden, unless the sensor keeps looking from the same spot.
    away = minus(minus(origin, entry["position"]), entry["vantage"])
    watched = time - entry["last_time"] > WATCH * (1 + entry["strikes"]) and dot(away, away) < (SAME_SPOT * reach) ** 2
    return _PASSED if watched and after >= LONG_PASS else -1


class Change:
    def __init__(self, catalogue: Catalogue, view: Array, notes: Mapping[str, Any]) -> None:
        """`notes` are those of the stored map, if any."""
        self._catalogue, self._view = catalogue, view
        self._memo, self._events = np.zeros(3), np.zeros((64, 3), np.int64)
        self._strikes: dict[int, list[Strike]] = {}
        self._waiting: dict[int, Pending] = {}
        self._made, self._missed = notes.get("passes", (0, 0))  # by objects that were there, or probably were
        self._earlier = {int(index): float(weight) for index, weight in notes.get("strikes", {}).items()}
        for index in self._earlier.keys() & range(catalogue.size):
            catalogue.table["strikes"][index] = 1

    def review(self, ids: Array, pose: Array, sensor: Sensor, now: Moment) -> list[int]:
        """Take one frame. Returns the objects that have just gone missing."""
        memo, table, reach = self._memo, self._catalogue.table, sensor.reach
        count = watch(
            ids, pose, table, self._view, sensor.forward, reach, now.frame, now.journey, now.time, memo, self._events
        )
        if not (count or self._waiting):
            return []
        missing = []
        for index in [index for index in self._waiting if self._judge(index, now, reach)]:
            del self._waiting[index]
        for index, event, familiar in self._events[:count].tolist():
            if event == _BACK:
                self._acquit(index)
            elif event == _MISSING:
                missing += [index] * (bool(familiar) or self._open)
            elif index not in self._waiting:
                table["strikes"][index] += 1
                self._waiting[index] = Pending(Strike(now.frame, bool(familiar), 0.0), memo[_JOURNEY], memo[_TIME])
        return missing

    def look_back(
        self, ids: Array, keyframes: Sequence[Keyframe], journeys: Sequence[float], first: int, sensor: Sensor
    ) -> None:
        """Count afresh from keyframe `first`, now that more is known, for objects that have not been seen since."""
        table, memo = self._catalogue.table, self._memo.copy()
        struck = [
            *self._waiting,
            *(i for i, strikes in self._strikes.items() if strikes and strikes[-1].frame >= first),
        ]
        ids = np.setdiff1d(ids, np.array(struck, int))
        table["missed"][ids] = table["doubt"][ids] = 0.0
        for frame in range(max(first, len(keyframes) - RECALL), len(keyframes)):
            pose, when = keyframes[frame].estimate, (frame, journeys[frame], keyframes[frame].time)
            count = watch(ids, pose, table, self._view, sensor.forward, sensor.reach, *when, memo, self._events)
            for index, event, familiar in self._events[:count].tolist():
                if event == _PASSED and index not in self._waiting:
                    table["strikes"][index] += 1
                    weight = 1.0 if any(len(k.rows) for k in keyframes[max(frame - 10, 0) : frame + 10]) else 0.5
                    self._waiting[index] = Pending(Strike(frame, bool(familiar), weight), *when[1:])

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

    def notes(self) -> dict[str, Any]:
        """What a later run needs to go on counting."""
        table = self._catalogue.table
        suspects = {index: self._weight(index, self._open) for index in self._strikes.keys() | self._earlier.keys()}
        strikes = {str(i): weight for i, weight in suspects.items() if weight and not table["departed"][i]}
        return {"passes": self._passes(), "strikes": strikes}

    def _judge(self, index: int, now: Moment, reach: float) -> bool:
        """Whether the wait for a strike is over."""
        entry, (strike, journey, time) = self._catalogue.table[index], self._waiting[index]
        if not strike.weight:
            blind = now.journey - journey > BLIND * reach or now.time - time > BLIND_SECONDS
            strike = strike._replace(weight=0.5 if blind else float(self._memo[_TIME] > time))
            self._waiting[index] = Pending(strike, journey, time)
        missed = entry["missed"] - SEEN * (entry["missed"] < SEEN / 2)
        if strike.weight and (missed >= LONG_PASS or now.journey > entry["passed_at"] + PASSED * reach):
            self._strike(index, strike)
            return True
        return not entry["strikes"]

    @property
    def _open(self) -> bool:
        made, missed = self._passes()
        return missed < OPEN * (made + missed + PRIOR_PASSES)

    def _passes(self) -> list[int]:
        """Those that saw a known object again, and those that probably had something in the way."""
        entries = self._catalogue.entries
        own = entries["first_frame"][list(self._strikes)] >= 0
        hidden = sum(not s.familiar for ours, ss in zip(own, self._strikes.values(), strict=True) if ours for s in ss)
        returns = (entries["visits"][entries["state"] == CONFIRMED] - 1).sum()
        return [int(self._made + returns), int(self._missed + hidden)]

    def _strike(self, index: int, strike: Strike) -> None:
        if self._catalogue.table["strikes"][index]:  # or it has been seen meanwhile
            self._strikes.setdefault(index, []).append(strike)
            self._decide()

    def _acquit(self, index: int) -> None:
        refuted = len(self._strikes.pop(index, []))
        self._earlier.pop(index, None)
        self._catalogue.table["strikes"][index] = self._catalogue.table["departed"][index] = 0
        if refuted:
            self._missed += refuted
            self._decide()

    def _weight(self, index: int, open_place: bool) -> float:
        """At 1 the object is gone. Within one run that is less likely than between two."""
        stored = self._catalogue.table["first_frame"][index] < 0
        familiar, unfamiliar = (1.0, 1.0 if stored else 0.5) if open_place else (0.5, 0.0)
        found = sum(s.weight * (familiar if s.familiar else unfamiliar) for s in self._strikes.get(index, []))
        return found + self._earlier.get(index, 0.0)

    def _decide(self) -> None:
        open_place = self._open
        for index in self._strikes:
            self._catalogue.table["departed"][index] = self._weight(index, open_place) >= 1
