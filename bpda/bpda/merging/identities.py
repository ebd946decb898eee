"""Which objects of several maps are one. They are numbered through all the maps, in order."""

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.geometry import Array
from bpda_mapping.localisation.matching.pairing import ALIKE, GATE


class Identities:
    def __init__(self, sizes: list[int]) -> None:
        self.starts = np.cumsum([0, *sizes])
        self._leaders = np.arange(self.starts[-1])
        self._maps = np.repeat(1 << np.arange(len(sizes)), sizes)  # for a leader, a bit for each map that has it
        self._followers: dict[int, list[int]] = {}

    @property
    def members(self) -> Array:
        """For each object, the number of its joint object. Those are in the order of their first members."""
        return np.unique(self._leaders, return_inverse=True)[1]

    def unite(self, pairs: Array) -> int:
        """Two objects of one map always stay two. Returns how many pairs were taken."""
        taken = 0
        for pair in pairs:
            kept, merged = sorted(self._leaders[pair].tolist())
            if not self._maps[kept] & self._maps[merged]:
                moved = [merged, *self._followers.pop(merged, [])]
                self._followers.setdefault(kept, []).extend(moved)
                self._leaders[moved], taken = kept, taken + 1
                self._maps[kept] |= self._maps[merged]
        return taken

    def unite_coinciding(self, positions: Array, labels: Array, variances: Array) -> int:
        """Joint objects that now lie together, the nearest first. `labels` and `variances` are of every object."""
        leaders = np.unique(self._leaders)
        gaps, near = cKDTree(positions).query(positions, min(4, len(leaders)))
        pairs = np.column_stack([leaders.repeat(near.shape[1]), leaders[near].ravel()])
        chi2 = gaps.ravel() ** 2 / variances[pairs].sum(1)
        close = np.flatnonzero(chi2 < np.where(labels[pairs[:, 0]] == labels[pairs[:, 1]], GATE, ALIKE))
        return self.unite(pairs[close[np.argsort(chi2[close], kind="stable")]])
