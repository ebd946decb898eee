"""Threads for slow work that must not hold up a frame.

A node's thread lets go of the interpreter dozens of times in a frame, in NumPy and rclpy. Beside a busy thread it waits
a whole switch interval each time to get it back. So these threads work in much shorter spells.
"""

from __future__ import annotations

import threading
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter, sleep
from typing import Any, Iterable, Iterator, List, TypeVar

SPELL, PAUSE = 1e-4, 1e-4  # seconds
Item = TypeVar("Item")
_this = threading.local()


def background() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, initializer=setattr, initargs=(_this, "paced", True))


def in_background() -> bool:
    return hasattr(_this, "paced")


def paced(items: Iterable[Item]) -> Iterator[Item]:
    """The items, with pauses between them if this is such a thread."""
    due = 0.0 if in_background() else float("inf")
    for item in items:
        if perf_counter() > due:
            sleep(PAUSE)
            due = perf_counter() + SPELL
        yield item


class PacedList(List[Any]):
    """For a library to loop over."""

    def __iter__(self) -> Iterator[Any]:
        return paced(super().__iter__())
