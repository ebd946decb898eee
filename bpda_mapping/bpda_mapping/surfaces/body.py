"""A *body* is an object that is known by its views."""

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.surfaces.views import VIEW, sphere

KEPT, MOST = 10, 14  # views: after thinning, and before
ALIKE = 0.3  # rad between two views that show about the same
CUT = 0.15  # share of a view's worth that is lost with each side that is cut
LOOKS = 60  # the latest that count for and against it


class Body:
    def __init__(self, row: int, views: Array, source: int = 0) -> None:
        self.row = row  # in the catalogue, which has its labels
        self.views = views
        self.source = source  # that first detected it
        self.sphere = sphere(views)
        self.changes = 0  # of its views, or of their poses against each other
        self.hits: dict[int, float] = {}  # by look: the detector's score
        self.misses: dict[int, float] = {}  # by look: how plainly it showed
        self.emptiness = 0.0  # looks through its place since it was last detected

    def absorb(self, other: "Body") -> None:
        """Of two views from one frame, the better stays."""
        if max(other.hits) >= max(self.hits):
            self.emptiness = other.emptiness
        for look, score in other.hits.items():
            self.hits[look] = max(score, self.hits.get(look, 0.0))
        for look, plainly in other.misses.items():
            self.misses[look] = max(plainly, self.misses.get(look, 0.0))
        self.misses = {look: plainly for look, plainly in self.misses.items() if look not in self.hits}
        self.forget_old_looks()

        frames = np.append(self.views["frame"], other.views["frame"])
        order = np.lexsort((-np.append(self.views["score"], other.views["score"]), frames))
        rows = order[np.diff(frames[order], prepend=-1) != 0]
        views = np.concatenate([self.views.view(f"V{VIEW.itemsize}"), other.views.view(f"V{VIEW.itemsize}")])
        self.views = views[rows].view(VIEW)  # NumPy copies records field by field, and plain bytes at once
        if len(self.views) > MOST:
            self.views = self.views[_varied(self.views, np.array(self.sphere[:3]))]
        self.sphere = sphere(self.views)
        self.changes += 1

    def forget_old_looks(self) -> None:
        if len(self.hits) + len(self.misses) > 2 * LOOKS:
            oldest = sorted([*self.hits, *self.misses])[-LOOKS]
            self.misses = {look: plainly for look, plainly in self.misses.items() if look >= oldest}
            oldest = min(oldest, max(self.hits))
            self.hits = {look: score for look, score in self.hits.items() if look >= oldest}


def _varied(views: Array, centre: Array) -> Array:
    """The rows of those that are whole and sure, from as many sides as there are. The latest is among them."""
    arms = views["pose"][:, :3, 3] - centre
    arms /= np.linalg.norm(arms, axis=1, keepdims=True).clip(1e-6)
    alike = np.exp((arms @ arms.T - 1) / ALIKE**2)
    worth = (1 - CUT * views["cut"].sum(1)) * views["score"] + 1e-9
    worth[-1] = np.inf
    crowding = np.ones(len(views))
    for _ in range(KEPT):
        best = (worth / crowding).argmax()
        worth[best] = 0.0
        crowding += alike[best]
    return np.flatnonzero(worth == 0)
