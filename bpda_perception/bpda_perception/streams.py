"""Messages of several streams, joined by their stamps. Only the newest full set is ever taken."""

from __future__ import annotations

from collections import defaultdict, deque
from typing import Any, Sequence

from bpda_core.incoming import LATEST

KEPT = 45  # messages of a stream: over a second at 30 Hz, for a detector elsewhere to answer
MARGIN = 1.5  # for a slower one, messages are kept for so many times what its last answer took...
MOST_BYTES = 400e6  # ...up to this much of each stream: 14 s of colour at 640x480 and 30 Hz


class Streams:
    def __init__(self) -> None:
        self._queues: dict[str, deque[tuple[int, Any]]] = defaultdict(deque)
        self._last: dict[str, int] = {}
        self._periods: dict[str, float] = {}
        self.skew = 0.0  # seconds between the stamps that came nearest to a set; zero once a set is found
        self.lateness = 0  # of the last answer, in nanoseconds

    def note_answer(self, stamp: int) -> None:
        """A detector elsewhere has answered for the image with this stamp."""
        behind = max(self._last.values(), default=stamp) - stamp
        self.lateness = behind if 0 < behind <= LATEST else 0

    def add(self, stream: str, stamp: int, message: Any, size: int = 0) -> None:
        """`stamp` is in nanoseconds, and `size` in bytes."""
        step = stamp - self._last.get(stream, stamp)
        if step < 0:  # as when a bag loops
            self._queues[stream].clear()
        elif step > 0:  # a frame that was lost must not lengthen it at once
            self._periods[stream] = min(step, 1.1 * self._periods.get(stream, step))
        self._last[stream] = stamp
        queue = self._queues[stream]
        queue.append((stamp, message))
        while len(queue) > KEPT and (stamp - queue[0][0] >= MARGIN * self.lateness or len(queue) * size > MOST_BYTES):
            queue.popleft()

    def take(self, streams: Sequence[str], slack: float) -> dict[str, Any] | None:
        """The newest message of the first stream that has one in every other within `slack` seconds, with those.

        Whatever is older is dropped.
        """
        queues, skews = [self._queues[stream] for stream in streams], []
        if not all(queues):
            return None
        # Beyond half a period, the right partner has yet to come or was lost.
        limits = [min(1e9 * slack, 0.55 * self._periods.get(stream, 1e18)) for stream in streams]
        for stamp, _ in reversed(queues[0]):
            nearest = [min(reversed(queue), key=lambda entry: abs(entry[0] - stamp)) for queue in queues]
            apart = [abs(entry[0] - stamp) for entry in nearest]
            if all(gap <= limit for gap, limit in zip(apart, limits)):
                for queue, (taken, _) in zip(queues, nearest):
                    while queue and queue[0][0] <= taken:
                        queue.popleft()
                self.skew = 0.0
                return {stream: entry[1] for stream, entry in zip(streams, nearest)}
            skews.append(max(apart))
            if any(stamp < queue[0][0] for queue in queues):  # older ones are farther off still
                break
        self.skew = min(skews) / 1e9
        return None
