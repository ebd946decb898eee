"""Tests of a loop closure against the frames that follow it. A verdict is True, False, or None while it is open."""

import numpy as np

from bpda_core.geometry import Array
from bpda_core.messages import Merge
from bpda_mapping.catalogue import CONFIRMED, Association

COLLAPSED = 0.1  # total weight on the reused identities below which the paper's closure has failed
MISSED = 5.0  # expected detections without one, after which an old object counts as missing
MARGIN = 4  # objects by which one side must lead
LONGEST = 6.0  # reaches of travel after which a closure that nothing contradicts stands


class WeightTest:
    """The paper's: the weights of the reused identities must not collapse on the next keyframe."""

    def __init__(self, merge: Merge) -> None:
        self.merge = merge

    def verdict(self, found: Association, table: Array, nearby: Array, reaches: float) -> bool | None:
        reused = np.isin(found.ids, [keep for keep, _ in self.merge.pairs])
        return bool(found.weights[:, :-1][:, reused].sum() >= COLLAPSED)


class MapTest:
    """After a right closure the old objects ahead turn up. After a wrong one they do not, and strangers do.

    Both signs are needed: old objects may be hidden, and new ones may stand where the robot never looked.
    """

    def __init__(self, merge: Merge, table: Array) -> None:
        self.merge = merge
        self._before = min(int(table["first_frame"][drop]) for _, drop in merge.pairs)
        self._matched = {keep for keep, _ in merge.pairs}
        self._found: set[int] = set()
        self._missed: set[int] = set()

    def verdict(self, found: Association, table: Array, nearby: Array, reaches: float) -> bool | None:
        ids = nearby[nearby >= 0]
        born = table["first_frame"][ids]
        old = ids[born < self._before]
        self._found |= set(old[table["last_frame"][old] > self.merge.keyframe].tolist()) - self._matched
        self._missed |= set(old[table["absent"][old] > MISSED].tolist()) - self._matched
        strangers = int((table["state"][ids[born > self.merge.keyframe]] == CONFIRMED).sum())
        against = min(len(self._missed - self._found), strangers)
        if against >= len(self._found) + MARGIN:
            return False
        return True if len(self._found) >= against + MARGIN or reaches > LONGEST else None
