"""What a node says about itself: throttled warnings in the log, and /diagnostics."""

from __future__ import annotations

import re
import traceback
from collections import Counter
from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

REPEAT = 10.0  # seconds between two warnings of a kind, and for which a drop keeps diagnostics at WARN
REMIND = 60.0  # seconds between two warnings of a problem that lasts
LONGEST = 500  # characters of a warning, which may quote a message
LATENESS = "detections late by, s"  # a figure of mapping's that the doctor reads


class Grave(str):
    """A problem that makes the node's results unfit for use. It is an error in diagnostics."""


class Health:
    def __init__(self, node: Any) -> None:
        self._node, self._outlet = node, node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.failure = ""  # of the last transition
        self.clear()

    def clear(self) -> None:
        self._dropped: Counter[str] = Counter()
        self._recent: dict[str, tuple[float, str]] = {}
        self._said: dict[str, float] = {}  # until when each kind of warning is held back

    def drop(self, what: str, why: str, count: int = 1) -> None:
        """Count input that was not used. `what` is one of a few fixed words, such as the topic."""
        self._dropped[what] += count
        self._recent[what] = monotonic(), f"dropped {what}: {why}"
        self.warn(f"dropped {what} ({self._dropped[what]} so far): {why}")

    def fault(self, error: Exception) -> str:
        """Report an error of our own, and return its summary."""
        text = f"internal error, please report it: {error!r}"
        self._dropped["by internal errors"] += 1
        self._recent["fault"] = monotonic(), text
        if self._is_due(text, REPEAT):
            self._node.get_logger().error(f"{text}\n{traceback.format_exc()}")
        return text

    def warn(self, text: str, quiet: float = REPEAT) -> None:
        if self._is_due(text, quiet):
            self._node.get_logger().warning(_printable(text))

    def report(self, state: str, problems: list[str], figures: dict[str, object]) -> None:
        for problem in problems:
            self.warn(problem, REMIND)
        now = monotonic()
        self._said = {kind: time for kind, time in self._said.items() if now < time}
        notes = [*problems, *(text for time, text in self._recent.values() if now - time < REPEAT)]
        level = DiagnosticStatus.WARN if notes else DiagnosticStatus.OK
        if any(isinstance(problem, Grave) for problem in problems):
            level = DiagnosticStatus.ERROR
        if self.failure:
            level, notes = DiagnosticStatus.ERROR, [self.failure]
        figures = {"state": state, **figures, "dropped": sum(self._dropped.values())}
        figures.update({f"dropped {what}": count for what, count in self._dropped.items()})
        name = self._node.get_fully_qualified_name()
        status = DiagnosticStatus(level=level, name=name, hardware_id=self._node.get_namespace())
        status.message = "; ".join(map(_printable, notes)) or state
        status.values = [KeyValue(key=key, value=str(value)) for key, value in figures.items()]
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._outlet.publish(message)

    def _is_due(self, text: str, quiet: float) -> bool:
        kind = re.sub(r"""'.*?'|".*?"|[-+\d.]+""", "", text)[:60]  # warnings that differ only in names and numbers
        due = monotonic() >= self._said.get(kind, 0.0)
        if due:
            self._said[kind] = monotonic() + quiet
        return due


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:LONGEST])
