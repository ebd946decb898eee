"""What was left out of a bag, and why."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from bpda_core.errors import InputError

KINDS = 20  # of loss that are told apart


class Losses:
    def __init__(self) -> None:
        self._counts, self._reasons = Counter[tuple[str, str]](), dict[tuple[str, str], str]()

    def add(self, what: str, why: object, count: int = 1) -> None:
        """Reasons that differ only in their numbers are one."""
        key = what, re.sub(r"-?[\d.]+", "", str(why))
        if key not in self._counts and len(self._counts) >= KINDS:
            key, why = ("other things", ""), "for yet other reasons"
        if count:
            self._counts[key] += count
            self._reasons.setdefault(key, str(why))

    @contextmanager
    def counting(self, what: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(what, error)

    @property
    def warnings(self) -> list[str]:
        """The largest first."""
        return [f"left out {count} of the {key[0]}: {self._reasons[key]}" for key, count in self._counts.most_common()]
