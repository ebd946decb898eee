"""Frames waiting for the socket. Each name has a bounded queue, so images neither push odometry out nor hold it up."""

from __future__ import annotations

import threading
from collections import Counter, defaultdict, deque

from bpda_ros1_bridge.frames import MAX_PAYLOAD, Frame

BULKY = 2**16  # bytes


class Outbox:
    def __init__(self) -> None:
        self._queues: dict[str, deque[tuple[bool, int, Frame]]] = defaultdict(deque)
        self._bytes: Counter[str] = Counter()
        self._changed = threading.Condition()
        self._count, self._closed = 0, False

    def put(self, frame: Frame, depth: int) -> int:
        """Never waits. Returns how many of that name's oldest frames had to make room."""
        with self._changed:
            queue, dropped = self._queues[frame.name], 0
            self._bytes[frame.name] += len(frame.payload)
            while queue and (len(queue) >= depth or self._bytes[frame.name] > MAX_PAYLOAD):
                self._pop(queue)
                dropped += 1
            self._count += 1
            queue.append((len(frame.payload) > BULKY, self._count, frame))
            self._changed.notify()
        return dropped

    def take(self) -> Frame | None:
        """Wait for the next frame: in order of arrival, but the small before the bulky. None once closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or any(self._queues.values()))
            if self._closed:
                return None
            return self._pop(min(filter(None, self._queues.values()), key=lambda queue: queue[0][:2]))

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()

    def _pop(self, queue: deque[tuple[bool, int, Frame]]) -> Frame:
        frame = queue.popleft()[2]
        self._bytes[frame.name] -= len(frame.payload)
        return frame
