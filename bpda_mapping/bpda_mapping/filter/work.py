"""Long computations that can be done a little at a time.

Each is a generator that yields what its last piece cost. The cost is worked out from the size of the piece and is not
measured, so where a computation pauses depends on the data alone. Its unit is about a second of a desktop's core.
"""

from collections.abc import Generator
from typing import TypeVar

Result = TypeVar("Result")
Work = Generator[float, None, Result]


def finished(work: Work[Result]) -> Result:
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value


def cost_of_update(joint: int, slots: int) -> float:
    """Of one step or sighting, in one hypothesis with so many joint slots, and so many in all."""
    return 4e-6 + 2e-7 * slots + 2e-9 * joint * slots
