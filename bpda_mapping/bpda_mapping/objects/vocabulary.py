"""The labels that the detector has given, and the classes that they name. A frame's work does not grow with them."""

from typing import Any, NamedTuple

import numpy as np

from bpda_core.beliefs import FEW, KEPT, every_label, spread
from bpda_core.detection import MAX_CLASSES
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.settings import Settings
from bpda_mapping.numerics.compiled import inline, lean_kernel, routine
from bpda_mapping.numerics.growing import grown

UNSEEN_PAIR = 1e-4  # a confusion that was never seen offline is unlikely, not impossible
CLEARLY = 4.0  # standard deviations by which a synonym must lead in an object's votes, to become its name
NOTICED = 9.0  # votes from which a change of name is a sign of synonyms
MOST_GIVEN = 2048  # classes of a confusion matrix
DETECTIONS, CLASSES, ERROR, RENAMINGS = range(4)  # in `Labels.totals`

SHARE = np.dtype([("label", np.int64), ("share", float)])
LABEL = np.dtype(
    [
        ("kind", np.int64),  # the label that names its class: itself, or a synonym
        ("detections", float),
        ("of_class", float),  # those with its synonyms', if it names the class
        ("mobile", np.int64),  # whether its class is one that moves
        ("sources", np.int64),  # a bit for each that has given it
    ]
)


class Labels(NamedTuple):
    """What kernels need of the vocabulary."""

    table: Array  # of LABEL
    given: Array  # the confusion that the settings give, among the first labels; a row of zeros where they give none
    totals: Array


class Vocabulary:
    def __init__(self, settings: Settings) -> None:
        rows, self._moving = settings.association.confusion, set(settings.noise.moving_classes)
        given = list(dict.fromkeys([*rows, *(label for row in rows.values() for label in row)]))
        if len(given) > MOST_GIVEN:
            raise InputError(f"association.confusion has {len(given)} classes, expected at most {MOST_GIVEN}")
        self.names: list[str] = []
        self._indices: dict[str, int] = {}
        self._confusion = np.zeros((0, 0))
        matrix = np.zeros((len(given), len(given)))
        for index, row in enumerate(rows.values()):
            matrix[index] = np.array([row.get(label, 0) for label in given]) / sum(row.values())
        self.labels = Labels(np.zeros(16, LABEL), matrix, np.array([0, 0, settings.association.label_error, 0]))
        self.learn(given)

    @property
    def table(self) -> Array:
        return self.labels.table[: len(self.names)]

    @property
    def moving(self) -> list[str]:
        return [self.names[index] for index in np.flatnonzero(self.table["mobile"]).tolist()]

    @property
    def frequency(self) -> Array:
        """Detections under each label."""
        return self.table["detections"].copy()

    @property
    def confusion(self) -> Array:
        """p(label | class) in full, a row for each class, as if there were no synonyms."""
        count, given, error = len(self.names), self.labels.given, self.labels.totals[ERROR]
        if count > MOST_GIVEN:
            raise InputError(f"{count} classes; only the method bpda takes more than {MOST_GIVEN}")
        if len(self._confusion) != count:
            matrix = np.full((count, count), error / max(count - 1, 1))
            np.fill_diagonal(matrix, 1 - error)
            rows = np.flatnonzero(given.any(1))
            matrix[rows] = np.pad(given[rows], ((0, 0), (0, count - len(given)))) + UNSEEN_PAIR
            self._confusion = matrix / matrix.sum(1, keepdims=True)
        return self._confusion

    def learn(self, names: list[str]) -> list[int]:
        """The index of each of these labels."""
        new = [name for name in dict.fromkeys(names) if name not in self._indices]
        if len(self.names) + len(new) > MAX_CLASSES:
            raise InputError(f"{len(self.names) + len(new)} classes, expected at most {MAX_CLASSES}")
        for index, name in enumerate(new, len(self.names)):
            if index == len(self.labels.table):
                self.labels = self.labels._replace(table=grown(self.labels.table, index + 1))
            self.labels.table[index], self._indices[name] = (index, 0.0, 0.0, name in self._moving, 0), index
            self.labels.totals[CLASSES] += 1
            self.names.append(name)
        return [self._indices[name] for name in names]

    def shares(self, scores: list[dict[str, float]]) -> Array:
        """A row of SHARE for each detection, its best label first. Labels are learnt as they appear."""
        indices, width = self._indices, min(max(map(len, scores), default=1), KEPT)
        ranked = [
            [*each.items()] if len(each) == 1 else sorted(each.items(), key=lambda item: -item[1])[:KEPT]
            for each in scores
        ]
        if new := [name for row in ranked for name, _ in row if name not in indices]:
            self.learn(new)
        rows = [[(indices[name], share) for name, share in row] + [(0, 0.0)] * (width - len(row)) for row in ranked]
        return np.array(rows, SHARE).reshape(len(rows), width)

    def regroup(self, kinds: Array) -> None:
        """Take new synonyms. The table is a new one, since hindsight may be reading the last."""
        table = self.labels.table.copy()
        table["kind"][: len(kinds)] = kinds
        used = table[: len(self.names)]
        used["of_class"] = np.bincount(used["kind"], used["detections"], len(used))
        self.labels = self.labels._replace(table=table)
        self.labels.totals[CLASSES] = np.count_nonzero(used["kind"] == np.arange(len(used)))

    def in_full(self, labels: Array, weights: Array) -> Array:
        """With a column for each label."""
        return spread(labels, weights, len(self.names))

    def scores(self, shares: Array) -> Array:
        """The same for rows of SHARE."""
        return self.in_full(shares["label"], shares["share"])

    def beliefs(self, labels: Array, votes: Array) -> tuple[Array, Array]:
        """The paper's class votes, normalised, from the votes for labels."""
        if len(self.names) <= FEW:
            votes = self.in_full(labels, votes) @ self.confusion.T
            labels = every_label(votes)
        return labels, votes / votes.sum(1, keepdims=True)


@inline
def alike(labels: Labels, one: int, other: int) -> bool:
    return labels.table[one]["kind"] == labels.table[other]["kind"]


@inline
def frequency(labels: Labels, said: int) -> float:
    """The share of the detections that are of this label's class."""
    own = labels.table[labels.table[said]["kind"]]["of_class"]
    return (own + 1) / (labels.totals[DETECTIONS] + labels.totals[CLASSES])


@routine
def confusion(labels: Labels, true: int, said: int) -> float:
    """The chance that an object of the class of the label `true` gets a label of the class of `said`."""
    classes, error, given = labels.totals[CLASSES], labels.totals[ERROR], labels.given
    for label in range(len(given) * (true < len(given))):
        if given[true, label] > 0:
            return ((given[true, said] if said < len(given) else 0.0) + UNSEEN_PAIR) / (1 + UNSEEN_PAIR * classes)
    if classes == 1:
        return 1.0
    return 1 - error if alike(labels, true, said) else error / (classes - 1)


@lean_kernel
def hear(labels: Labels, label: int, share: float) -> None:
    labels.table[label]["detections"] += share
    labels.table[labels.table[label]["kind"]]["of_class"] += share
    labels.totals[DETECTIONS] += share


@routine
def vote(entry: Any, label: int, weight: float) -> None:
    """Add to an object's votes, or take from them. A label that it has no room for ousts the one with the fewest."""
    voted, votes, least = entry["voted"], entry["votes"], 0
    for k in range(KEPT):
        if voted[k] == label and votes[k] > 0:
            votes[k] = max(votes[k] + weight, 1e-12)
            return
        least = k if votes[k] < votes[least] else least
    if weight > 0:
        voted[least], votes[least] = label, weight


@routine
def rename(entry: Any, labels: Labels, afresh: bool) -> None:
    """Name an object after its likeliest class. Among synonyms it keeps its name, unless named `afresh`."""
    voted, votes, best, most = entry["voted"], entry["votes"], entry["label"], 0.0
    for k in range(-1, KEPT + len(labels.given)):
        if k < 0 or k >= KEPT or votes[k] > 0:
            true, total = entry["label"] if k < 0 else voted[k] if k < KEPT else k - KEPT, 0.0
            for j in range(KEPT):
                total += votes[j] * confusion(labels, true, voted[j]) if votes[j] > 0 else 0.0
            best, most = (true, total) if total > most * (1 + 1e-9) else (best, most)
    name = entry["label"] if alike(labels, best, entry["label"]) and not afresh else labels.table[best]["kind"]
    own, rival, theirs = 0.0, name, 0.0
    for k in range(KEPT):
        own += votes[k] * (voted[k] == name)
        if votes[k] > theirs and alike(labels, voted[k], name):
            rival, theirs = voted[k], votes[k]
    name = rival if (theirs - own) ** 2 > CLEARLY**2 * (theirs + own) else name
    labels.totals[RENAMINGS] += name != entry["label"] and entry["count"] > NOTICED
    entry["label"] = name


@inline
def detects(labels: Labels, source: int, label: int) -> bool:
    """Whether a source knows a label. Any may know one that none has given yet."""
    sources = labels.table[label]["sources"]
    return bool(sources == 0 or (sources >> source) & 1)
