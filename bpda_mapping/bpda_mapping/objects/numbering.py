"""Users' ids for the catalogue's rows and the ledger's merges.

An id is never used twice, and false detections use up many. A stored map's objects take only as many rows as they are.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bpda_core.geometry import Array
from bpda_core.messages import NO_OBJECT, Merge


class Numbering(NamedTuple):
    stored: Array = np.zeros(0, np.int64)  # the ids of the first rows, ascending
    first: int = 0  # the id of the row after those
    first_merge: int = 0

    def ids(self, rows: ArrayLike) -> Array:
        """NO_OBJECT stays as it is."""
        rows = np.asarray(rows, np.int64)
        ids, old = np.where(rows < 0, NO_OBJECT, rows + self.first - len(self.stored)), rows < len(self.stored)
        ids[old & (rows >= 0)] = self.stored[rows[old & (rows >= 0)]]
        return ids

    def rows(self, ids: ArrayLike) -> Array:
        """NO_OBJECT for an id that is from before this run, and not in its stored map."""
        ids = np.asarray(ids, np.int64)
        rows = np.where(ids < self.first, np.searchsorted(self.stored, ids), ids - self.first + len(self.stored))
        return np.where((ids >= self.first) | np.isin(ids, self.stored), rows, NO_OBJECT)

    def merge(self, merge: Merge) -> Merge:
        pairs = tuple((keep, drop) for keep, drop in self.ids(merge.pairs).reshape(-1, 2).tolist())
        return merge._replace(id=merge.id + self.first_merge, pairs=pairs)
