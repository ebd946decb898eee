"""Parts and joins islands, in the record, the catalogue and the filter together. It does not decide when."""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, inverse, transform
from bpda_core.messages import Break
from bpda_mapping.catalogue import GONE, Catalogue
from bpda_mapping.layer import Pairs, SegmentedLayer
from bpda_mapping.ledger import Ledger
from bpda_mapping.segments.islands import STORED

FEWEST = 3  # pairs that fix a join


class Join(NamedTuple):
    pairs: Pairs  # still to be merged
    shift: float  # metres by which the sensor moved against the other island
    segments: list[int]  # that were moved


class Partition:
    def __init__(self, catalogue: Catalogue, layer: SegmentedLayer, ledger: Ledger) -> None:
        self._catalogue, self._layer, self._ledger, self._islands = catalogue, layer, ledger, ledger.islands

    def members(self, island: int) -> Array:
        """Whether each object is in that island."""
        return self._islands.of(self._catalogue.entries["first_frame"]) == island

    def up(self, island: int, sensor_up: Array) -> Array | None:
        """An island's up axis, if that is known."""
        islands, ledger = self._islands, self._ledger
        segments = [segment for segment in islands.segments(island) if segment != STORED]
        for first, end in islands.spans(segments, len(ledger.keyframes)):
            if first < end:
                return ledger.keyframes[first].estimate[:3, :3] @ sensor_up
        return ledger.inheritance.up(sensor_up) if ledger.inheritance and island == STORED else None

    def cut(self, gap: Break) -> None:
        """Make an island of the run from this break on."""
        self._ledger.mend(gap)
        self.detach([self._islands.cut(gap.last)])

    def detach(self, segments: list[int]) -> None:
        """Make an island of these segments, with all that was seen in them, unless the first already heads one."""
        islands, ledger = self._islands, self._ledger
        island, source, sensor_was = segments[0], islands.holding(segments[0]), islands.current
        if source == island:
            return
        segments = [segment for segment in segments if islands.holding(segment) == source]
        spans = islands.spans(segments, len(ledger.keyframes))
        islands.assign(segments, island)
        ledger.part(spans)
        self._catalogue.entries["visiting"][~self.members(islands.current)] = 0
        frames = np.concatenate([np.arange(*span) for span in spans])
        poses = [ledger.keyframes[frame].estimate for frame in frames.tolist()]
        poses += [self._layer.pose] * (islands.current == island)
        self._layer.detach(sensor_was, source, island, np.flatnonzero(self.members(island)), frames, np.array(poses))

    def join(self, other: int, other_from_ours: Array, pairs: Array) -> Join | None:
        """Move the younger of two islands onto the older. None if too few of the pairs (theirs, ours) still stand."""
        islands, entries = self._islands, self._catalogue.entries
        sides = islands.of(entries["first_frame"][pairs]) == [other, islands.current]
        pairs = pairs[(sides & (entries["state"][pairs] != GONE)).all(1)]
        if len(pairs) < FEWEST or other == islands.current:
            return None
        here, ours_moves = self._layer.pose[:3, 3], other < islands.current
        shift, segments = (
            math.dist(transform(other_from_ours, here), here),
            islands.segments(max(other, islands.current)),
        )
        motion = other_from_ours if ours_moves else inverse(other_from_ours)
        self._layer.join(other, motion, ours_moves, pairs)
        for first, end in islands.spans(segments, len(self._ledger.keyframes)):
            self._ledger.move(first, end, motion)
        islands.assign(segments, min(other, islands.current))
        return Join(tuple((min(pair), max(pair)) for pair in pairs.tolist()), shift, segments)
