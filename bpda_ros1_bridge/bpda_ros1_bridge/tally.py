"""What a half has passed on and what it has lost, and a log that says so without flooding."""

from __future__ import annotations

import threading
import time
from collections import Counter
from typing import Callable

QUIET_SECONDS = 10.0  # between two warnings about one subject


class Tally:
    def __init__(self, info: Callable[[str], object], warn: Callable[[str], object]) -> None:
        self.info = info
        self._warn = warn
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._warned: dict[str, tuple[float, str]] = {}

    def count(self, what: str) -> int:
        with self._lock:
            self._counts[what] += 1
            return self._counts[what]

    def counts(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counts)

    def lose(self, name: str, why: str) -> None:
        self.warn(name, f"{name}: {why} ({self.count(f'{name} dropped')} dropped so far)")

    def warn(self, subject: str, text: str) -> None:
        now = time.monotonic()
        with self._lock:
            if subject in self._warned and now - self._warned[subject][0] < QUIET_SECONDS:
                return
            self._warned[subject] = now, text
        self._warn(text)

    def forget(self, *subjects: str) -> None:
        with self._lock:
            for subject in subjects:
                self._warned.pop(subject, None)

    def warnings(self) -> list[str]:
        """Those of the last few seconds."""
        with self._lock:
            return [text for when, text in self._warned.values() if time.monotonic() - when < QUIET_SECONDS]
