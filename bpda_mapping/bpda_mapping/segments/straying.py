"""Notices that the robot is not where odometry has it: known objects go missing, and strangers stand there instead."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bpda_core.geometry import Array
from bpda_mapping.catalogue import CONFIRMED
from bpda_mapping.change import MISSING, SEEN

# A known object is missed about as rarely in the right place as it is found by chance in a wrong one.
SUSPECT, LOST = 2, 5  # objects missing, less those found
STRANGERS = 3  # new objects that must have turned up as well; else the sensor may just be covered
CHAIN = 2.0  # reaches of travel within which two missing objects have one cause
AT_ONCE = 4  # frames within which objects that were being followed vanish together
FOUND, RECALLED = 1.5, 16  # new objects that one known object outweighs; how many of either are looked back over
WELL_SEEN = 4  # detections


class Suspicion(NamedTuple):
    frame: int  # the first keyframe that may be misplaced
    missing: int
    found: int
    strangers: int

    @property
    def fair(self) -> bool:
        return self.missing - self.found >= SUSPECT and self.strangers >= STRANGERS

    @property
    def strong(self) -> bool:
        return self.fair and self.missing - self.found >= LOST and self.strangers >= self.found


class Straying:
    def __init__(self) -> None:
        self._onsets: dict[int, int] = {}  # missing object: the keyframe from which it was
        self._latest = 0.0  # the journey at which the last went missing

    def __bool__(self) -> bool:
        return bool(self._onsets)

    def note(self, index: int, onset: int, journey: float) -> None:
        self._onsets.setdefault(index, onset)
        self._latest = journey

    def clear(self) -> None:
        self._onsets = {}

    def review(self, entries: Array, nearby: Array, since: int, journey: float, reach: float) -> Suspicion | None:
        """The keyframe after `since` from which being elsewhere best explains what was seen."""

        def back(index: int, onset: int) -> bool:
            return bool(entries["last_frame"][index] >= onset + AT_ONCE and entries["missed"][index] < SEEN + MISSING)

        if journey > self._latest + CHAIN * reach:
            self._onsets = {}
        self._onsets = {i: onset for i, onset in self._onsets.items() if onset > since and not back(i, onset)}
        if len(self._onsets) < SUSPECT:
            return None
        near = entries[nearby[nearby >= 0]]
        onsets = np.array(list(self._onsets.values()))
        onsets = np.sort(onsets[~_copied(entries[list(self._onsets)], onsets, near)])
        if len(onsets) < SUSPECT:
            return None
        best = max(
            (
                weigh(near, int(onsets[onsets <= onset + AT_ONCE][-1]), len(onsets) - place)
                for place, onset in enumerate(onsets)
            ),
            key=lambda suspicion: suspicion.missing - suspicion.found,
        )
        if best.fair and 2 * (entries["first_frame"][list(self._onsets)] < 0).sum() > len(onsets):
            best = best._replace(frame=_backdated(near, best.frame, since))
        return best if best.fair else None


def _copied(missing: Array, onsets: Array, entries: Array) -> Array:
    """Whether a new object stands where each may be. The filter starts one when it is unsure, and decides later."""
    fresh = (entries["state"] == CONFIRMED) & (entries["first_frame"] >= onsets[:, None] - 2 * AT_ONCE)
    near = cdist(missing["position"], entries["position"]) < 2 * np.hypot(missing["doubt"], missing["blur"])[:, None]
    copied: Array = (fresh & near & (missing["label"][:, None] == entries["label"])).any(1)
    return copied


def _backdated(entries: Array, frame: int, since: int) -> int:
    """In a stored map new objects are rare, so a run of them just before the first miss has the same cause."""
    seen = entries[(entries["state"] == CONFIRMED) & (entries["hits"] >= WELL_SEEN)]
    found = seen["last_frame"][(seen["first_frame"] < 0) & (seen["missed"] < SEEN / 2)]
    events = [(born, 1.0) for born in seen["first_frame"].tolist()] + [(last, -FOUND) for last in found.tolist()]
    total = most = 0.0
    for when, weight in sorted((event for event in events if since < event[0] < frame), reverse=True)[:RECALLED]:
        total += weight
        if total > most:
            most, frame = total, when
    return frame


def weigh(entries: Array, frame: int, missing: int = 0) -> Suspicion:
    """How many of the older objects have been seen again since `frame`, and how many new ones."""
    seen = entries[(entries["state"] == CONFIRMED) & (entries["hits"] >= WELL_SEEN)]
    older = seen["first_frame"] < frame
    found = older & (seen["last_frame"] >= frame + AT_ONCE) & (seen["missed"] < SEEN / 2)
    return Suspicion(frame, missing, int(found.sum()), int((~older).sum()))
