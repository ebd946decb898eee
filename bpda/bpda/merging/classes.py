"""The classes of several maps, whose runs may have named one thing by different synonyms."""

from collections.abc import Sequence

import numpy as np

from bpda_core.beliefs import FEW, every_label, gathered, synonyms
from bpda_core.detection import MAX_CLASSES
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.objects import ObjectMap


class JointClasses:
    """The objects are numbered through all the maps, in order."""

    def __init__(self, maps: Sequence[ObjectMap]) -> None:
        self.names = tuple(dict.fromkeys(name for objects in maps for name in objects.classes))
        if len(self.names) > MAX_CLASSES:
            raise InputError(f"the maps have {len(self.names)} classes in all, expected at most {MAX_CLASSES}")
        places, parts, labels, first = {name: k for k, name in enumerate(self.names)}, [], [], 0
        for objects in maps:
            new, rows = np.array([places[name] for name in objects.classes], int), np.indices(objects.beliefs.shape)[0]
            parts.append((first + rows, new[objects.believed], objects.beliefs * objects.counts.clip(1e-9)[:, None]))
            labels.append(new[objects.labels])
            first += len(objects)
        self._rows, self._believed, self._votes = (
            np.concatenate([*map(np.ravel, each)]) for each in zip(*parts, strict=True)
        )
        self._labels, votes = np.concatenate(labels), gathered(self._rows, self._believed, self._votes, first)
        self._kinds = synonyms(*votes, self._labels, np.arange(len(self.names)))

    @property
    def synonyms(self) -> dict[str, str]:
        """For each label, the name of its class."""
        return {name: self.names[kind] for name, kind in zip(self.names, self._kinds.tolist(), strict=True)}

    @property
    def kinds(self) -> Array:
        """The class of each object."""
        return self._kinds[self._labels]

    def pooled(self, members: Array) -> tuple[Array, Array, Array]:
        """The `believed`, `beliefs` and `labels` of joint objects. Among synonyms, the first member's name stays."""
        count, rows = members.max() + 1, members[self._rows]
        believed, votes = gathered(rows, self._believed, self._votes, count)
        kinds = gathered(rows, self._kinds[self._believed], self._votes, count)[0][:, 0]
        first = self._labels[np.unique(members, return_index=True)[1]]
        labels = np.where(self._kinds[first] == kinds, first, kinds)
        if len(self.names) <= FEW:
            votes = np.zeros((count, len(self.names)))
            np.add.at(votes, (rows, self._believed), self._votes)
            believed = every_label(votes)
        return believed, votes / votes.sum(1, keepdims=True), labels
