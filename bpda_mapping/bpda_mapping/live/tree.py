"""The tree of tf. It answers as tf2 does, which takes only message objects: to make those costs more than to map."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array, inverse
from bpda_core.incoming import SECOND, matrix_of

TF_CACHE = 90 * SECOND  # longer than the latest detections that are used
MOST_FRAMES = 10_000


class Unknown(InputError):
    """A transform that is not there, or not yet."""


class PoseHistory:
    """A frame's poses, each in the parent that it had then. Keeps at least the latest `span` nanoseconds."""

    def __init__(self, span: int) -> None:
        self._span = span
        self.times = array("q")
        self._values = array("d")
        self._parents: list[str] = []

    def add(self, time: int, pose: Sequence[float], parent: str = "") -> None:
        times, values = self.times, self._values
        if times and time - times[0] > 2 * self._span:
            old = bisect_left(times, time - self._span)
            del times[:old], values[: 7 * old], self._parents[:old]
        if not times or time > times[-1]:
            times.append(time)
            values.extend(pose)
            self._parents.append(parent)
        elif times[at := bisect_left(times, time)] != time:
            times.insert(at, time)
            values[7 * at : 7 * at] = array("d", pose)
            self._parents.insert(at, parent)

    def parent(self, time: int) -> str:
        """At the time 0, the latest."""
        return self._parents[max(bisect_right(self.times, time) - 1, 0) if time else -1]

    def at(self, time: int) -> Array | None:
        times, after = self.times, bisect_left(self.times, time)
        if after < len(times) and times[after] == time:
            return matrix_of(self._values[7 * after : 7 * after + 7])
        if not 0 < after < len(times):
            return None
        both = self._values[7 * after - 7 : 7 * after + 7]
        if self._parents[after - 1] != self._parents[after]:
            return matrix_of(both[:7])
        return matrix_of(_between(both[:7], both[7:], (time - times[after - 1]) / (times[after] - times[after - 1])))


class Tree:
    def __init__(self) -> None:
        self._fixed: dict[str, tuple[str, Array]] = {}  # by child: its parent and its pose
        self.moving: dict[str, PoseHistory] = {}

    def fix(self, parent: str, child: str, pose: Sequence[float]) -> None:
        self._make_room(child)
        self._fixed[child] = parent, matrix_of(pose)

    def add(self, parent: str, child: str, time: int, pose: Sequence[float]) -> None:
        if child not in self.moving:
            self._make_room(child)
            self.moving[child] = PoseHistory(TF_CACHE)
        self.moving[child].add(time, pose, parent)

    def ancestors(self, frame: str, time: int = 0) -> list[str]:
        """From the frame itself to its root. At the time 0, by each frame's latest parent."""
        chain = [frame]
        while (parent := self._parent(chain[-1], time)) and parent not in chain:
            chain.append(parent)
        return chain

    def look_up(self, target: str, source: str, time: int) -> Array:
        """target_from_source. The time 0 is the latest for which every link on the way is known."""
        try:
            if not time:
                above_target, above_source = self._route(target, source, 0)
                moving = self.moving.keys() & {*above_target, *above_source}
                time = min((self.moving[child].times[-1] for child in moving), default=0)
            above_target, above_source = self._route(target, source, time)
            found = self._product(above_source, time)
            return inverse(self._product(above_target, time)) @ found if above_target else found
        except Unknown as cause:
            raise Unknown(f"no tf between {target!r} and {source!r}: {cause}") from None

    def _parent(self, child: str, time: int) -> str:
        if child in self._fixed:
            return self._fixed[child][0]
        return self.moving[child].parent(time) if child in self.moving else ""

    def _route(self, target: str, source: str, time: int) -> tuple[list[str], list[str]]:
        """The frames from each of the two up to the first that they share, without that one."""
        above_target = self.ancestors(target, time)
        above_source = self.ancestors(source, time)
        common = next((frame for frame in above_source if frame in above_target), None)
        if common is None:
            children = [*self._fixed, *self.moving]
            named = {*children, *(self._parent(child, time) for child in children)}
            lacking = [name for name in (target, source) if name not in named]
            raise Unknown(f"nothing on tf names {lacking[0]!r}" if lacking else "they are in two separate trees")
        return above_target[: above_target.index(common)], above_source[: above_source.index(common)]

    def _make_room(self, child: str) -> None:
        """A frame that turns from fixed to moving, or back, starts afresh."""
        self._fixed.pop(child, None)
        self.moving.pop(child, None)
        if len(self._fixed) + len(self.moving) >= MOST_FRAMES:
            raise InputError(f"there are over {MOST_FRAMES} frames, which is the limit")

    def _product(self, children: list[str], time: int) -> Array:
        found = np.eye(4)
        for child in children:
            pose = self._fixed[child][1] if child in self._fixed else self.moving[child].at(time)
            if pose is None:
                times, link = self.moving[child].times, f"{self._parent(child, time)!r}→{child!r}"
                side, gap = (
                    ("after the newest", time - times[-1])
                    if time > times[-1]
                    else ("before the oldest", times[0] - time)
                )
                raise Unknown(f"the stamp is {gap / SECOND:.3g} s {side} of {link}")
            found = pose @ found
        return found


def _between(start: Sequence[float], end: Sequence[float], share: float) -> list[float]:
    """Along a straight line, and the shortest turn."""
    cosine = sum(a * b for a, b in zip(start[3:], end[3:], strict=True))
    angle = max(math.acos(min(abs(cosine) / math.hypot(*start[3:]) / math.hypot(*end[3:]), 1.0)), 1e-9)
    first, second = math.sin((1 - share) * angle), math.copysign(math.sin(share * angle), cosine)
    return [
        *(a + share * (b - a) for a, b in zip(start[:3], end[:3], strict=True)),
        *(first * a + second * b for a, b in zip(start[3:], end[3:], strict=True)),
    ]
