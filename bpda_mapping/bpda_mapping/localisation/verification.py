"""Tests of a loop closure against the frames that follow it. A verdict is True, False, or None while it is open."""

from collections import Counter

from scipy.spatial.distance import cdist

from bpda_core.geometry import Array
from bpda_core.messages import Merge
from bpda_mapping.objects.catalogue import CONFIRMED, Association

MISSED = 5.0  # expected detections without one, after which an old object counts as missing
SAME_PLACE = 0.1  # share of the reach within which two objects may be copies, and a closure too small to test
WELL_SEEN = 5  # detections
# Log odds: of an old object found, of one missing with a stranger to match, and at which the test is decided.
FOUND, CONTRADICTION, VERDICT = 0.3, 2.5, 3.0
CHANGED = 1.5  # in place of CONTRADICTION for a stored map, where things have had time to be moved
LEAST_CREDIT, MOST_CREDIT = -1.0, 4.0  # bounds on what the closure's own fit counts for
LONGEST = 6.0  # reaches of travel after which a closure that nothing contradicts stands


class MapTest:
    """After a right closure the old objects ahead turn up. After a wrong one they do not, and strangers do.

    Both signs are needed, in the same class: old objects may be hidden, and new ones may stand where the robot never
    looked. An object found counts for little, since in a place that repeats most are found after a wrong closure too.
    """

    def __init__(self, merge: Merge, table: Array, evidence: float, reach: float) -> None:
        self.merge, self._start = merge, min(max(evidence, LEAST_CREDIT), MOST_CREDIT)
        self._near = SAME_PLACE * reach
        self._before = min(int(table["first_frame"][drop]) for _, drop in merge.pairs)
        self._matched = {keep for keep, _ in merge.pairs}
        self._contradiction = CHANGED if table["first_frame"][list(self._matched)].min() < 0 else CONTRADICTION
        self._found: set[int] = set()
        self._missed: set[int] = set()

    def verdict(self, found: Association | None, table: Array, nearby: Array, reaches: float) -> bool | None:
        ids = nearby[nearby >= 0]
        born = table["first_frame"][ids]
        old = ids[born < self._before]
        self._found |= set(old[table["last_frame"][old] > self.merge.keyframe].tolist()) - self._matched
        self._missed |= set(old[(table["absent"][old] > MISSED) & _reliable(table[old])].tolist()) - self._matched
        against = 0
        if missing := list(self._missed - self._found):
            seen = ids[(table["last_frame"][ids] > self.merge.keyframe) & (table["state"][ids] == CONFIRMED)]
            fresh = table["first_frame"][seen] > self.merge.keyframe
            # An object with one of its class in its very place is not missing, nor that one strange: they are copies.
            strangers = _unexplained(table[seen[fresh]], table[old], self._near)
            against = (_unexplained(table[missing], table[seen], self._near) & strangers).total()
        odds = self._start + FOUND * len(self._found) - self._contradiction * against
        if odds < -VERDICT:
            return False
        return True if odds > MOST_CREDIT + VERDICT or reaches > LONGEST else None


def _reliable(entries: Array) -> Array:
    """Which objects are worth missing."""
    reliable: Array = (entries["hits"] >= WELL_SEEN) & (entries["state"] == CONFIRMED) & (entries["departed"] == 0)
    return reliable


def _unexplained(entries: Array, others: Array, near: float) -> Counter[int]:
    """By class, how many entries have none of `others` of that class within `near` metres."""
    copies = (cdist(entries["position"], others["position"]) < near) & (entries["label"][:, None] == others["label"])
    return Counter(entries["label"][~copies.any(1)].tolist())
