"""Lets a thread that makes a large answer work between the frames, since both need the interpreter."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event
from time import monotonic

PATIENCE = 0.2  # seconds that it waits for its turn, at most


class Turns:
    def __init__(self) -> None:
        self._idle, self._framed, self._framed_at = Event(), Event(), -math.inf
        self._idle.set()

    @contextmanager
    def taken(self) -> Iterator[None]:
        """By the thread that maps."""
        self._idle.clear()
        try:
            yield
        finally:
            self._idle.set()

    def note_frame(self) -> None:
        self._framed_at = monotonic()
        self._framed.set()

    def give_way(self) -> None:
        """Before a short spell of work."""
        self._idle.wait(PATIENCE)

    def await_gap(self) -> None:
        """Before a long one. While frames are coming, it waits for the end of the next."""
        self._framed.clear()
        self._framed.wait(max(self._framed_at + PATIENCE - monotonic(), 0.0))
        self.give_way()
