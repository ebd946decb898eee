"""The class and score columns of a table."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

from bpda.readers.row import Row, scaled
from bpda_core.classes import name_of
from bpda_core.detection import MAX_CLASSES
from bpda_core.errors import InputError

LOGITS = 20.0  # scores that all lie below this may be log odds, and not percent


class Labels:
    """What a score or a spelling means shows only in the whole column, so both are settled at the end."""

    def __init__(self, names: Sequence[str] = ()) -> None:
        """`names` are for classes that are numbers."""
        self._names, self._classes, self._scores = names, list[str](), list[float]()
        self._counts: Counter[str] = Counter()
        self._above_one: Row | None = None
        self._share = False  # whether a score is certainly not in percent
        self.warnings: list[str] = []

    def add(self, row: Row, name: str | None = None) -> None:
        """`name` stands in for a class column."""
        if not (name := name or row.name("class")):
            raise row.fault("class is empty, expected a name")
        try:
            name = name_of(name, self._names)
        except InputError as error:
            raise row.fault(error) from None
        self._classes.append(name)
        self._counts[name] += 1
        if len(self._counts) > MAX_CLASSES:
            raise row.fault(f"more than {MAX_CLASSES} classes; is the class column right?")
        self._scores.append(self._score(row) if "score" in row.cells else 1.0)

    def settled(self) -> tuple[list[str], list[float]]:
        spellings = defaultdict(list)
        for name, _ in self._counts.most_common():
            spellings[" ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())].append(name)
        usual = {name: group[0] for group in spellings.values() for name in group}
        if others := [f"{name!r} as {spelt!r}" for name, spelt in usual.items() if name != spelt]:
            self.warnings.append(f"classes that differ only in how they are typed were joined: {', '.join(others[:5])}")
        return [usual[name] for name in self._classes], self._settled_scores()

    def _score(self, row: Row) -> float:
        cell = row.cells["score"]
        percent = cell.endswith("%") or row.sheet.units.get("score") == "%"
        row.cells["score"] = cell.removesuffix("%").rstrip()
        score = scaled(row.number("score", "0 to 1"), 2 * percent)
        if not 0 <= score <= (1 if percent else 100):
            raise row.fault(f"score is {cell}, expected 0 to 1, or percent")
        self._above_one = self._above_one or (row if score > 1 else None)
        self._share |= percent or 0 < score < 1
        return score

    def _settled_scores(self) -> list[float]:
        row, scores = self._above_one, self._scores
        if row is None:
            return scores
        if self._share or max(scores) < LOGITS or 2 * sum(score > 1 for score in scores) <= len(scores):
            advice = "if all are percent, head the column `score [%]`"
            raise row.fault(f"score is {row.cells['score']}, expected 0 to 1; {advice}")
        self.warnings.append(f"{row.sheet.path.name}: scores go up to {max(scores):g}, and were read as percent")
        return [scaled(score, 2) for score in scores]
