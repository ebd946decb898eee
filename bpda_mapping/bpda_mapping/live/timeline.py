"""Odometry's stamps, turned into a time that only goes forward. All in nanoseconds."""

from collections import deque
from collections.abc import Callable
from typing import Generic, TypeVar

SECOND = 10**9
GAP = 30 * SECOND  # a stamp this far ahead may be a stray
WITNESSES = 3  # stamps in a row that show a jump of the clock
PAUSE, PERIODS = SECOND, 10  # a step that is longer than both this and so many usual ones is a pause
Item = TypeVar("Item")


class Timeline(Generic[Item]):
    """Time is a stamp plus an offset, which grows when the clock jumps back."""

    def __init__(self, dropped: Callable[[str], None]) -> None:
        self._dropped = dropped
        self.first = self.newest = 0
        self.offset = self._earlier_offset = 0
        self.suspects: list[tuple[int, Item]] = []  # out of line: strays, or the first after a jump
        self._pauses: deque[tuple[int, int]] = deque(maxlen=100)
        self._period = 0  # the usual step

    def add(self, stamp: int, item: Item) -> list[tuple[int, Item]]:
        """The items that are now known to be good, with their times."""
        step = stamp + self.offset - self.newest
        if stamp > 0 and 0 < step <= GAP and not self.suspects:
            self._advance(stamp + self.offset)
            return [(self.newest, item)]
        if stamp <= 0 or not step:
            self._dropped("its stamp is zero" if stamp <= 0 else "its stamp is repeated")
            return []
        in_line = not self.newest or 0 < step <= GAP
        if in_line or (self.suspects and stamp <= self.suspects[-1][0]):
            for stray, _ in self.suspects:
                self._dropped(f"its stamp is {(stray + self.offset - self.newest) / SECOND:+.3f} s from the last one")
            self.suspects = []
        self.suspects.append((stamp, item))
        if not in_line and len(self.suspects) < WITNESSES:
            return []
        good, self.suspects = self.suspects, []
        if good[0][0] + self.offset < self.newest:
            self._earlier_offset, self.offset = (
                self.offset,
                self.newest + min(good[1][0] - good[0][0], GAP) - good[0][0],
            )
        for time, _ in good:
            self._advance(time + self.offset)
        return [(stamp + self.offset, item) for stamp, item in good]

    def offset_of(self, stamp: int) -> int:
        """For another topic's stamp, which may be from just before a jump."""
        if self.offset == self._earlier_offset:
            return self.offset
        return min(self.offset, self._earlier_offset, key=lambda offset: abs(stamp + offset - self.newest))

    def pause_around(self, time: int) -> int:
        """For how long odometry was silent, if it was at this time. No pose can be made up for it."""
        return next((end - start for start, end in self._pauses if start < time < end), 0)

    def _advance(self, time: int) -> None:
        if self.newest:
            step = time - self.newest
            if self._period and step > max(PAUSE, PERIODS * self._period):
                self._pauses.append((self.newest, time))
            self._period = (9 * self._period + min(step, PERIODS * self._period)) // 10 or step
        self.first = self.first or time
        self.newest = time
