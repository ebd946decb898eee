"""Applies the localiser's facts to the record, the catalogue and the filter together. It does not decide when."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from bpda_core.geometry import Array, inverse, transform
from bpda_core.messages import Merge
from bpda_mapping.localisation.change import Change
from bpda_mapping.localisation.facts import Bridge, Close, Cut, Facts, Join, Unjoin
from bpda_mapping.objects.catalogue import Catalogue
from bpda_mapping.objects.fragments import FIRST, STORED
from bpda_mapping.objects.layer import Pairs, SegmentedLayer
from bpda_mapping.objects.ledger import Ledger

LOOK_BACK = 3.0  # reaches of travel before a join in which missing objects are counted after all


class Partition:
    def __init__(
        self,
        catalogue: Catalogue,
        layer: SegmentedLayer,
        ledger: Ledger,
        change: Change,
        merge: Callable[[Pairs, float], Merge],
    ) -> None:
        """`merge` makes one object of each of some pairs, which lay so many metres apart."""
        self._catalogue = catalogue
        self._layer = layer
        self._ledger = ledger
        self._fragments = ledger.fragments
        self._change = change
        self._merge = merge

    def apply(self, facts: Facts) -> None:
        for fact in facts:
            match fact:
                case Bridge(gap):
                    self._ledger.mend(gap)
                    self._layer.bridge(gap.metres, gap.radians)
                case Cut(gap):
                    self._ledger.mend(gap)
                    if self._detach([self._fragments.cut(gap.last)]):
                        self._change.forget(gap.first)
                case Join():
                    self._join(*fact)
                case Close(pairs, shift):
                    self._merge(pairs, shift)
                case Unjoin(merge):
                    segments = self._fragments.joins.pop(merge)
                    self._detach(segments)
                    self._change.forget(self._fragments.first_frame(segments[0]))

    def start_at(self, map_from_sensor: Array) -> None:
        """After the first frame: it lies there in the stored map."""
        self._layer.pose[:] = map_from_sensor
        self._ledger.move(0, 1, map_from_sensor)
        self._fragments.assign([FIRST], STORED)
        self._layer.replay()

    def look_back(self, reaches: float) -> None:
        """Count again what the latest part of this segment should have seen, and has not."""
        ledger, entries, since = self._ledger, self._catalogue.entries, self._fragments.since
        reach = ledger.keyframes[-1].sensor.reach
        near = np.linalg.norm(entries["position"] - self._layer.pose[:3, 3], axis=1) < (reaches + 1) * reach
        unseen = np.flatnonzero(near & ledger.members(self._fragments.current) & (entries["last_frame"] < since))
        first = max(bisect_left(ledger.journeys, ledger.journeys[-1] - reaches * reach), since)
        self._change.look_back(unseen, ledger.keyframes, ledger.journeys, first)

    def _detach(self, segments: list[int]) -> bool:
        """Make a fragment of these segments, with all that was seen in them, unless the first already heads one."""
        fragments, ledger = self._fragments, self._ledger
        source = fragments.holding(segments[0])
        if source == segments[0]:
            return False
        segments = [segment for segment in segments if fragments.holding(segment) == source]
        fragments.assign(segments, segments[0])
        ledger.part(fragments.spans(segments, len(ledger.keyframes)))
        self._catalogue.entries["visiting"][~ledger.members(fragments.current)] = 0
        self._layer.replay()
        return True

    def _join(self, other: int, other_from_ours: Array, pairs: Array) -> None:
        """Move the younger of the two fragments onto the older."""
        fragments, here = self._fragments, self._layer.pose[:3, 3]
        shift = math.dist(transform(other_from_ours, here), here)
        older, younger = sorted((other, fragments.current))
        segments = fragments.segments(younger)
        motion = other_from_ours if other == older else inverse(other_from_ours)
        self._layer.join(other, motion, other == older, pairs)
        for first, end in fragments.spans(segments, len(self._ledger.keyframes)):
            self._ledger.move(first, end, motion)
        fragments.assign(segments, older)
        merge = self._merge(tuple((min(pair), max(pair)) for pair in pairs.tolist()), shift)
        fragments.joins[merge.id] = segments
        self.look_back(LOOK_BACK)
