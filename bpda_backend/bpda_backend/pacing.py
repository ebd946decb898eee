"""When the back end's node solves next."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic, thread_time

from bpda_core.messages import Revision

PERIOD, REST = 1.0, 4  # between two solves, unless the path has moved: seconds, and times the cost of the last one


class Pace:
    """The cost is processor time. A solve that had to wait for a busy processor is no reason to wait again."""

    def __init__(self) -> None:
        self.due = self._cost = self.took = 0.0

    def hear(self, revision: Revision) -> None:
        if revision.retracted:  # mapping needs the graph to undo a merge
            self.due = 0.0
        elif any(merge.closure for merge in revision.merges):
            self.due = min(self.due, monotonic() + self._cost)

    @contextmanager
    def solving(self) -> Iterator[None]:
        began, spent = monotonic(), thread_time()
        yield
        self.took, self._cost = monotonic() - began, thread_time() - spent
        self.due = monotonic() + max(PERIOD, REST * self._cost)
