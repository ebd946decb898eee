"""Which segments are known relative to each other.

A *segment* is a stretch of keyframes between two cuts. A *fragment* is a set of segments that objects have joined,
named by the first of them. An object belongs to the fragment of the keyframe that first saw it. A stored map counts as
a segment that ends before keyframe 0.
"""

import numpy as np
from numpy.typing import ArrayLike

from bpda_core.geometry import Array

STORED, FIRST = 0, 1  # the segments of the stored map, and of the run's first keyframe
BEFORE = -1  # the keyframe of all that is stored


class Fragments:
    def __init__(self) -> None:
        self._firsts, self._fragments = [BEFORE, 0], [STORED, FIRST]  # of each segment
        self.joins: dict[int, list[int]] = {}  # by the merge that made each standing one: the segments that it moved

    @property
    def current(self) -> int:
        return self._fragments[-1]

    @property
    def count(self) -> int:
        """Of the segments."""
        return len(self._firsts)

    @property
    def since(self) -> int:
        """The first keyframe of the latest segment."""
        return self._firsts[-1]

    @property
    def resumed(self) -> bool:
        """Whether some of the run is joined to the stored map."""
        return STORED in self._fragments[FIRST:]

    @property
    def shown(self) -> int:
        """The fragment that gives the results their frame."""
        return STORED if self.resumed else FIRST

    @property
    def others(self) -> list[int]:
        """The fragments that the sensor is not in, the oldest first."""
        return sorted(set(self._fragments) - {self.current})

    def of(self, frames: ArrayLike) -> Array:
        return np.array(self._fragments)[np.searchsorted(self._firsts, frames, "right") - 1]

    def first_frame(self, segment: int) -> int:
        return self._firsts[segment]

    def holding(self, segment: int) -> int:
        return self._fragments[segment]

    def segments(self, fragment: int) -> list[int]:
        return [segment for segment, held in enumerate(self._fragments) if held == fragment]

    def spans(self, segments: list[int], count: int) -> list[tuple[int, int]]:
        """The first keyframe and the end of each segment, in a run of `count` keyframes."""
        ends = [*self._firsts[1:], count]
        return [(self._firsts[segment], ends[segment]) for segment in segments]

    def cut(self, first: int) -> int:
        """Start a segment, as yet in the same fragment, unless the latest starts there. Returns it."""
        if first > self.since:
            self._firsts.append(first)
            self._fragments.append(self.current)
        return len(self._firsts) - 1

    def assign(self, segments: list[int], fragment: int) -> None:
        for segment in segments:
            self._fragments[segment] = fragment
