"""The tree of tf. It answers as tf2 does, which takes only message objects: to make those costs more than to map."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array, inverse
from bpda_core.incoming import SECOND, matrix_of

TF_CACHE = 30 * SECOND
MOST_FRAMES = 10_000


class Unknown(InputError):
    """A transform that is not there, or not yet."""


class PoseHistory:
    """Keeps at least the latest `span` nanoseconds."""

    def __init__(self, span: int) -> None:
        self.times, self._values, self._span = array("q"), array("d"), span

    def add(self, time: int, pose: Sequence[float]) -> None:
        times, values = self.times, self._values
        if times and time - times[0] > 2 * self._span:
            old = bisect_left(times, time - self._span)
            del times[:old], values[: 7 * old]
        if not times or time > times[-1]:
            times.append(time)
            values.extend(pose)
        elif times[at := bisect_left(times, time)] != time:
            times.insert(at, time)
            values[7 * at : 7 * at] = array("d", pose)

    def at(self, time: int) -> Array | None:
        times, after = self.times, bisect_left(self.times, time)
        if after < len(times) and times[after] == time:
            return matrix_of(self._values[7 * after : 7 * after + 7])
        if not 0 < after < len(times):
            return None
        both = self._values[7 * after - 7 : 7 * after + 7]
        return matrix_of(_between(both[:7], both[7:], (time - times[after - 1]) / (times[after] - times[after - 1])))


class Tree:
    def __init__(self) -> None:
        self._parents: dict[str, str] = {}
        self._fixed: dict[str, Array] = {}  # by child
        self.moving: dict[str, PoseHistory] = {}

    def fix(self, parent: str, child: str, pose: Sequence[float]) -> None:
        self._attach(parent, child)
        self._fixed[child] = matrix_of(pose)

    def add(self, parent: str, child: str, time: int, pose: Sequence[float]) -> None:
        if child not in self.moving or self._parents[child] != parent:
            self._attach(parent, child)
            self.moving[child] = PoseHistory(TF_CACHE)
        self.moving[child].add(time, pose)

    def ancestors(self, frame: str) -> list[str]:
        """From the frame itself to its root."""
        chain = [frame]
        while (parent := self._parents.get(chain[-1])) and parent not in chain:
            chain.append(parent)
        return chain

    def look_up(self, target: str, source: str, time: int) -> Array:
        """target_from_source. The time 0 is the latest for which every link on the way is known."""
        ours, theirs = self.ancestors(target), self.ancestors(source)
        common = next((frame for frame in theirs if frame in ours), None)
        try:
            if common is None:
                lacking = [name for name in (target, source) if name not in {*self._parents, *self._parents.values()}]
                raise Unknown(f"nothing on tf names {lacking[0]!r}" if lacking else "they are in two separate trees")
            ours, theirs = ours[: ours.index(common)], theirs[: theirs.index(common)]
            time = time or min((self.moving[k].times[-1] for k in (*ours, *theirs) if k in self.moving), default=0)
            found = self._product(theirs, time)
            return inverse(self._product(ours, time)) @ found if ours else found
        except Unknown as cause:
            raise Unknown(f"no tf between {target!r} and {source!r}: {cause}") from None

    def _attach(self, parent: str, child: str) -> None:
        if child not in self._parents and len(self._parents) >= MOST_FRAMES:
            raise InputError(f"there are over {MOST_FRAMES} frames, which is the limit")
        self._parents[child] = parent
        self._fixed.pop(child, None)
        self.moving.pop(child, None)

    def _product(self, children: list[str], time: int) -> Array:
        found = np.eye(4)
        for child in children:
            pose = self._fixed[child] if child in self._fixed else self.moving[child].at(time)
            if pose is None:
                times, link = self.moving[child].times, f"{self._parents[child]!r}→{child!r}"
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
