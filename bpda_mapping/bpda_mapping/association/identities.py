"""Keeps objects' ids steady while the explanation of the sightings changes."""

from collections.abc import Callable

import numpy as np

from bpda_core.geometry import Array


def stored_label(index: Array) -> Array:
    """The label of a stored map's object, from its id; and the id from the label."""
    return -1 - index


class Identities:
    """Which id each label has."""

    def __init__(self, new_id: Callable[[], int]) -> None:
        self._new_id = new_id
        self._ids: dict[int, int] = {}
        self._labels: dict[int, int] = {}

    def of(self, labels: list[int]) -> list[int]:
        """−1 for a label that has none."""
        return [-1 - label if label < 0 else self._ids.get(label, -1) for label in labels]

    def label(self, index: int) -> int:
        """The label that has this id; if none has, that of a stored object with it."""
        return self._labels.get(index, -1 - index)

    def forget(self) -> None:
        self._ids, self._labels = {}, {}

    def assign(self, labels: Array, owners: Array, is_free: Callable[[int], bool]) -> Array:
        """The ids for some sightings, which had these `owners` until now, or −1.

        A label that has no id takes that of most of its sightings, if that `is_free` and no other has a better claim.
        """
        unknown = np.array(self.of(labels.tolist()), int) < 0
        if unknown.any():
            claims = np.column_stack([labels, owners])[unknown & (owners >= 0)]
            if len(claims):
                taken = set(self.of(labels.tolist()))
                pairs, votes = np.unique(claims, axis=0, return_counts=True)
                for label, owner in pairs[np.lexsort((pairs[:, 1], -votes))].tolist():
                    if label not in self._ids and owner not in taken and is_free(owner):
                        taken.add(self._give(label, owner))
            for label in labels[unknown].tolist():
                if label not in self._ids:
                    self._give(label, self._new_id())
        return np.array(self.of(labels.tolist()), int)

    def _give(self, label: int, index: int) -> int:
        self._ids.pop(self._labels.get(index, -1), None)
        self._ids[label], self._labels[index] = index, label
        return index
