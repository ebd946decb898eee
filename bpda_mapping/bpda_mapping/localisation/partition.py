"""Parts and joins fragments, in the record, the catalogue and the filter together. It does not decide when."""

import math
from typing import NamedTuple

from bpda_core.geometry import Array, inverse, transform
from bpda_core.messages import Break
from bpda_mapping.objects.catalogue import GONE, Catalogue
from bpda_mapping.objects.fragments import STORED
from bpda_mapping.objects.layer import Pairs, SegmentedLayer
from bpda_mapping.objects.ledger import Ledger

FEWEST = 3  # pairs that fix a join


class Join(NamedTuple):
    pairs: Pairs  # still to be merged
    shift: float  # metres by which the sensor moved against the other fragment
    segments: list[int]  # that were moved


class Partition:
    def __init__(self, catalogue: Catalogue, layer: SegmentedLayer, ledger: Ledger) -> None:
        self._catalogue, self._layer, self._ledger, self._fragments = catalogue, layer, ledger, ledger.fragments

    def members(self, fragment: int) -> Array:
        """Whether each object is in that fragment."""
        return self._fragments.of(self._catalogue.entries["first_frame"]) == fragment

    def up(self, fragment: int, sensor_up: Array) -> Array | None:
        """A fragment's up axis, if that is known."""
        fragments, ledger = self._fragments, self._ledger
        segments = [segment for segment in fragments.segments(fragment) if segment != STORED]
        for first, end in fragments.spans(segments, len(ledger.keyframes)):
            if first < end:
                return ledger.keyframes[first].estimate[:3, :3] @ sensor_up
        return ledger.prior_map.up(sensor_up) if ledger.prior_map and fragment == STORED else None

    def cut(self, gap: Break) -> None:
        """Make a fragment of the run from this break on."""
        self._ledger.mend(gap)
        self.detach([self._fragments.cut(gap.last)])

    def detach(self, segments: list[int]) -> None:
        """Make a fragment of these segments, with all that was seen in them, unless the first already heads one."""
        fragments, ledger = self._fragments, self._ledger
        fragment, source = segments[0], fragments.holding(segments[0])
        if source == fragment:
            return
        segments = [segment for segment in segments if fragments.holding(segment) == source]
        spans = fragments.spans(segments, len(ledger.keyframes))
        fragments.assign(segments, fragment)
        ledger.part(spans)
        self._catalogue.entries["visiting"][~self.members(fragments.current)] = 0
        self._layer.replay()

    def join(self, other: int, other_from_ours: Array, pairs: Array) -> Join | None:
        """Move the younger of two fragments onto the older. None if too few of the pairs (theirs, ours) still stand."""
        fragments, entries = self._fragments, self._catalogue.entries
        sides = fragments.of(entries["first_frame"][pairs]) == [other, fragments.current]
        pairs = pairs[(sides & (entries["state"][pairs] != GONE)).all(1)]
        if len(pairs) < FEWEST or other == fragments.current:
            return None
        here, ours_moves = self._layer.pose[:3, 3], other < fragments.current
        shift, segments = (
            math.dist(transform(other_from_ours, here), here),
            fragments.segments(max(other, fragments.current)),
        )
        motion = other_from_ours if ours_moves else inverse(other_from_ours)
        self._layer.join(other, motion, ours_moves, pairs)
        for first, end in fragments.spans(segments, len(self._ledger.keyframes)):
            self._ledger.move(first, end, motion)
        fragments.assign(segments, min(other, fragments.current))
        return Join(tuple((min(pair), max(pair)) for pair in pairs.tolist()), shift, segments)
