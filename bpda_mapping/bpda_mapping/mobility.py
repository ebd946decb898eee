"""Finds classes whose members pass for landmarks and then move, dragging the pose along.

Fast things do no harm: each is found out at once. So passing traffic does not count against parked cars.
"""

import math
from collections import Counter, defaultdict

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.catalogue import CONFIRMED, MOVING, Catalogue

DECEIVING = 6  # detections after which a thing has passed for a landmark
FEWEST, MOBILE = 2, 0.2  # how many such movers bar a class, and as what share of its objects
COMMON, GOES_ON = 1 / 3, 2.0  # share of all detections; times the shift that showed a thing to move
CONTRAST = 4.0  # times their share in the other classes; if everything seems to move, it is the sensor
# The members of a barred class do not steer the pose, so their motion shows clearly. The class is let back if, of
# this many detections or more, less than this share were of moving things.
HEARING, SETTLED = 150, 0.25
RESTLESS = 0.1  # share of movers from which the absence of one of the class proves nothing


class Mobility:
    def __init__(self, catalogue: Catalogue, may_bar: bool) -> None:
        self._catalogue, self._may_bar = catalogue, may_bar
        self._setting_off: dict[int, Array | None] = {}  # where a deceiver was found to move, until it is counted
        self._deceivers: Counter[int] = Counter()  # by class
        self._barred: dict[int, float] = {}  # class: its detections until then
        self._moving: dict[int, int] = defaultdict(int)  # class: detections of moving things since then

    def review(self, chosen: Array) -> list[int]:
        """Note this frame's moving things. Returns the objects of any class that is now barred, or let back."""
        catalogue, table, changed = self._catalogue, self._catalogue.table, []
        for index in chosen[table["state"][chosen] == MOVING].tolist():
            label = int(table["label"][index])
            self._moving[label] += 1
            here, deceived = table["position"][index].copy(), table["hits"][index] > DECEIVING
            start = self._setting_off.setdefault(index, here if deceived and not catalogue.mobile[label] else None)
            # A large thing's centre shifts as more of it comes into view. So a common class needs a mover that goes on.
            common = catalogue.frequency[label] > COMMON * catalogue.frequency.sum()
            if start is not None and math.dist(start, here) >= common * GOES_ON * math.hypot(*table["moved"][index]):
                self._deceivers[label], self._setting_off[index] = self._deceivers[label] + 1, None
                if self._may_bar and self._is_mobile(label):
                    self._barred[label], self._moving[label] = catalogue.frequency[label], 0
                    changed += self._mark(label, True)
        for label, before in list(self._barred.items()):
            heard = catalogue.frequency[label] - before
            if heard >= HEARING and self._moving[label] < SETTLED * heard:
                del self._barred[label], self._deceivers[label]
                changed += self._mark(label, False)
        return changed

    def restless(self) -> list[int]:
        """The classes in which more than the odd object has moved."""
        still = self._still()
        return [label for label, count in self._deceivers.items() if count > RESTLESS * still[label]]

    def suspects(self) -> list[int]:
        """The restless classes in which it was not just one."""
        return [label for label in self.restless() if self._deceivers[label] >= FEWEST]

    def _still(self) -> Array:
        entries = self._catalogue.entries
        settled = (entries["state"] == CONFIRMED) & (entries["hits"] > DECEIVING)
        return np.bincount(entries["label"][settled], minlength=len(self._catalogue.classes))

    def _is_mobile(self, label: int) -> bool:
        still, frequency, movers = self._still(), self._catalogue.frequency, self._deceivers[label]
        others = [other for other in range(len(still)) if other != label and not self._catalogue.mobile[other]]
        share, also = movers / (movers + still[label]), sum(self._deceivers[other] for other in others)
        if movers < FEWEST or share < MOBILE or frequency[others].sum() < frequency[label]:
            return False
        return bool(share * (also + still[others].sum()) > CONTRAST * also)

    def _mark(self, label: int, mobile: bool) -> list[int]:
        members = np.flatnonzero(self._catalogue.entries["label"] == label)
        self._catalogue.mobile[label] = self._catalogue.table["mobile"][members] = mobile
        return list(members.tolist())
