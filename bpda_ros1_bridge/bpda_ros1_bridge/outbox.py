"""Frames waiting for the socket. Each name has a bounded queue, so images neither push odometry out nor hold it up."""

from __future__ import annotations

import threading
from collections import defaultdict, deque

from bpda_ros1_bridge.frames import Frame

BULKY = 2**16  # bytes


class Outbox:
    def __init__(self) -> None:
        self._queues: dict[str, deque[tuple[bool, int, Frame]]] = defaultdict(deque)
        self._changed = threading.Condition()
        self._count, self._closed = 0, False

    def put(self, frame: Frame, depth: int) -> bool:
        """Never waits. False if the oldest frame of that name had to make room."""
        with self._changed:
            queue = self._queues[frame.name]
            room = len(queue) < depth
            if not room:
                queue.popleft()
            self._count += 1
            queue.append((len(frame.payload) > BULKY, self._count, frame))
            self._changed.notify()
        return room

    def take(self) -> Frame | None:
        """Wait for the next frame: in order of arrival, but the small before the bulky. None once closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or any(self._queues.values()))
            if self._closed:
                return None
            return min(filter(None, self._queues.values()), key=lambda queue: queue[0][:2]).popleft()[2]

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()
