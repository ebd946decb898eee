"""Notices that the robot is not where odometry has it: known objects go missing, and strangers stand there instead."""

from collections import Counter
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bpda_core.geometry import Array
from bpda_mapping.localisation.misses import MISSING, SEEN
from bpda_mapping.objects.catalogue import CONFIRMED

# Log odds of being lost, for each known object that is missing or found, and each stranger. Strangers are usual on
# new ground, so no more of them count than objects are missing on mapped ground, or vanished at once.
FOR_MISSING, FOR_FOUND, FOR_STRANGER = 1.1, -1.7, 0.7
SUSPECT, GRAVE, LOST = 3.0, 6.0, 9.0  # the log odds at which to search, to believe it, and to give up the pose
STRANGERS = 3  # that must have turned up; else the sensor may just be covered
UNFAMILIAR = 6  # strangers in a row that are worth a search in a stored map, though nothing is missing
CHAIN = 2.0  # reaches of travel within which two missing objects have one cause
AT_ONCE = 4  # frames within which objects that were being followed vanish together
EAGER = 3  # reviews in a row after an object goes missing
WELL_SEEN = 4  # detections
ABRUPT = 2.0  # times every other change of the view, from which one is taken for a jump


class Suspicion(NamedTuple):
    frame: int  # the first keyframe that may be misplaced
    missing: int
    odds: float


class Kidnapping:
    def __init__(self) -> None:
        self._onsets: dict[int, int] = {}  # missing object: the keyframe from which it was
        self._idle = 0  # calls of `due` since the last news
        self._earliest = self._latest = 0.0  # the journeys at which the first and the last went missing

    def due(self) -> bool:
        """Whether a review is worth its cost. Those that find nothing grow rarer until another object goes missing."""
        self._idle += 1
        return len(self._onsets) > 1 and (self._idle < EAGER or not self._idle & (self._idle - 1))

    def note(self, index: int, onset: int, journey: float, reach: float) -> None:
        if journey > self._latest + CHAIN * reach:
            self._onsets = {}
        self._earliest, self._idle = self._earliest if self._onsets else journey, 0
        self._onsets.setdefault(index, onset)
        self._latest = journey

    def clear(self) -> None:
        self._onsets = {}

    def review(self, entries: Array, nearby: Array, since: int, journey: float, reach: float) -> Suspicion | None:
        """The keyframe after `since` from which being elsewhere best explains what was seen, if one does."""
        back = entries["missed"][list(self._onsets)] < SEEN + MISSING
        over = journey > self._latest + CHAIN * reach
        kept = zip(self._onsets.items(), back.tolist(), strict=True)
        self._onsets = {index: onset for (index, onset), is_back in kept if onset > since and not (is_back or over)}
        if len(self._onsets) < 2:
            return None
        ids, onsets = np.array(list(self._onsets.items())).T
        near = _well_seen(entries[np.setdiff1d(nearby[nearby >= 0], ids)])
        real = ~_copied(entries[ids], onsets, near)
        lately = (near["first_frame"] > since) & (near["first_journey"] > self._earliest - CHAIN * reach)
        suspicion = _weigh(entries[ids[real]], onsets[real], near, near["first_frame"][lately])
        self._idle *= suspicion is None
        return suspicion


def _weigh(lost: Array, onsets: Array, near: Array, births: Array) -> Suspicion | None:
    """Try each keyframe at which an object went missing or a stranger turned up."""
    frames = np.union1d(onsets, births)[::-1, None]
    explained = (onsets >= frames - AT_ONCE) & (lost["first_frame"] < frames)
    mapped = 2 * (lost["last_frame"] != onsets - 1).sum() > len(lost)  # most are known from another visit
    at_once = explained & (onsets <= frames + AT_ONCE)
    missing, replaced = explained.sum(1), (explained if mapped else at_once).sum(1)
    found, strangers = _found(near, frames).sum(1), (near["first_frame"] >= frames).sum(1)
    odds = FOR_MISSING * missing + FOR_FOUND * found + FOR_STRANGER * np.minimum(strangers, replaced)
    possible = (odds >= SUSPECT) & (strangers >= STRANGERS) & (mapped | at_once.any(1))
    if not possible.any():
        return None
    # Of those that explain the misses equally well, the one that explains the first strangers too, and no earlier.
    best = np.where(possible, odds + FOR_STRANGER * mapped * np.clip(strangers - missing, 0, STRANGERS), 0.0).argmax()
    return Suspicion(int(frames[best, 0]), int(missing[best]), float(odds[best]))


def unfamiliar_since(entries: Array, since: int) -> int | None:
    """The keyframe from which many new objects have been seen, and none of the stored map's.

    That is new ground, or the robot has been carried from a spot where nothing was due in view.
    """
    seen = _well_seen(entries)
    known = seen["last_frame"][(seen["first_frame"] < 0) & (seen["missed"] < SEEN / 2)].max(initial=since)
    births = seen["first_frame"][seen["first_frame"] > known]
    return int(births.min()) if len(births) >= UNFAMILIAR else None


def jump_in(views: list[list[int]]) -> int | None:
    """Of the objects detected in each frame: the frame at which the sensor was carried, if it stands out.

    There the detections of all objects stop or start at once. Usually they do so one by one, while the others go on.
    """
    frames, changes = np.arange(AT_ONCE, len(views) - AT_ONCE), []
    for frame in frames.tolist():
        before, after = (Counter(chain(*views[first : first + AT_ONCE])) for first in (frame - AT_ONCE, frame))
        going_on = 2 * (before & after).total()
        changes.append((before + after).total() - 2 * going_on)  # those that stop or start, less those that go on
    if not changes:
        return None
    best = int(frames[np.argmax(changes)])
    elsewhere = np.max(changes, where=abs(frames - best) > AT_ONCE, initial=AT_ONCE)
    return best if max(changes) > ABRUPT * elsewhere else None


def recognised(entries: Array, frame: int) -> int:
    """How many of the objects from before `frame` have been seen again since."""
    return int(_found(_well_seen(entries), frame).sum())


def _well_seen(entries: Array) -> Array:
    return entries[(entries["state"] == CONFIRMED) & (entries["hits"] >= WELL_SEEN)]


def _found(entries: Array, frames: Array | int) -> Array:
    again = (entries["first_frame"] < frames) & (entries["last_frame"] >= frames + AT_ONCE)
    return again & (entries["missed"] < SEEN / 2)


def _copied(missing: Array, onsets: Array, entries: Array) -> Array:
    """Whether a new object stands where each may be. The filter starts one when it is unsure, and decides later."""
    fresh = entries["first_frame"] >= onsets[:, None] - 2 * AT_ONCE
    near = cdist(missing["position"], entries["position"]) < 2 * np.hypot(missing["doubt"], missing["blur"])[:, None]
    copied: Array = (fresh & near & (missing["label"][:, None] == entries["label"])).any(1)
    return copied
