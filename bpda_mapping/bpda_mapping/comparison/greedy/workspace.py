"""Which part of the map the filter has at hand: a local Gaussian, the memory behind it, and the patches behind that.

Each change between them takes a millisecond or two, so they are offered as separate steps, for separate frames.
"""

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.comparison.greedy.association import publish
from bpda_mapping.comparison.greedy.gaussian import Gaussian, empty, extract, ids_of, points_of, relative_spreads
from bpda_mapping.comparison.greedy.memory import absorb, absorbed_points, remove_points, with_sighting
from bpda_mapping.comparison.greedy.patches import CLOSED_BEYOND, OPEN_WITHIN, Patches
from bpda_mapping.comparison.greedy.recall import NOBODY, left_behind, note_doubts
from bpda_mapping.comparison.greedy.shortlist import RECENT
from bpda_mapping.objects.catalogue import CONFIRMED, GONE, Catalogue

NEIGHBOURS = 10  # objects taken into the local Gaussian beyond those needed at once
SPARE = 20  # slots left for births
_NONE = np.zeros(0, np.int64)


class Workspace:
    def __init__(self, catalogue: Catalogue, memory: Gaussian | None = None, patches: Patches | None = None) -> None:
        self._catalogue, self._patches = catalogue, patches or Patches()
        self.memory = memory or empty(SPARE)
        self.state = self.memory  # the Gaussian that is up to date: the memory itself, or a local part of it
        self.behind = NOBODY  # the memory's objects that `state` lacks
        self._taken = _NONE  # the ids that the local part began with
        self._scratch = np.zeros(0)

    @property
    def whole(self) -> bool:
        return self.state is self.memory

    def gather(self) -> None:
        """Bring the memory up to date, and work on it."""
        if not self.whole:
            self.state = self.memory = self._absorbed(self.memory)
            self.behind, self._taken = NOBODY, _NONE
            publish(self.memory, self._catalogue.table)

    def survey(self) -> None:
        """Gather, drop what is gone and all but the latest unconfirmed objects, and list the rest in `behind`."""
        self.gather()
        table, ids = self._catalogue.table, ids_of(self.memory)
        real = ids[ids >= 0]
        idle = real[(table["state"][real] != CONFIRMED) & (table["visiting"][real] == 0)]
        table["state"][np.sort(idle)[:-RECENT]] = GONE
        remove_points(self.memory, np.flatnonzero((ids >= 0) & (table["state"][np.maximum(ids, 0)] == GONE)))
        self._list_behind()

    def focus(self, needed: Array, centre: Array, radius: float, births: int) -> None:
        """After a survey, take out a local Gaussian: the objects `needed`, those in a ball, and a few more."""
        ids, points, spreads, _ = self.behind
        rank = np.where(np.isin(ids, needed), 0.0, np.linalg.norm(points - centre, axis=1))
        taken, rest = np.split(np.argsort(rank, kind="stable"), [(rank < radius).sum() + NEIGHBOURS])
        self._taken, self.behind = ids[taken], left_behind(ids[rest], points[rest], spreads[rest])
        slots = np.flatnonzero(ids_of(self.memory) >= 0)[taken]
        self.state = extract(self.memory, slots, len(slots) + births + SPARE, True)

    def tidy(self, reach: float, may_open: bool = True, may_fold: bool = True) -> float:
        """Unfold or fold one patch. Returns 0 if it did, else how far the sensor can go before there is more to do.

        This touches only points that the local Gaussian left behind, and linearly, so what that owes stays right.
        """
        here, whole = self.state.pose[:3, 3].copy(), self.whole
        self.memory, clearance = self._patches.unfold(self.memory, here, reach) if may_open else (self.memory, np.inf)
        if clearance and may_fold and (folded := self._patches.fold(self.memory, here, reach, self._taken)):
            self.memory, clearance = folded, 0.0
        if whole:
            self.state = self.memory
        elif not clearance:
            self._list_behind()
        return clearance

    def tidy_all(self, reach: float) -> tuple[float, bool]:
        """Do all that `tidy` has to do. Returns how far the sensor can then go, and whether there was anything.

        Opening and folding do not take turns: a patch that is just folded can look near enough to open, for ever.
        """
        steps = 0
        while not (clearance := self.tidy(reach, may_fold=False)):
            steps += 1
        while not self.tidy(reach, may_open=False):
            steps, clearance = steps + 1, min(clearance, (CLOSED_BEYOND - OPEN_WITHIN) * reach)
        return clearance, steps > 0

    def fetch(self, ids: Array) -> None:
        """Make sure that `state` holds these objects."""
        if not set(ids.flat) <= set(ids_of(self.state)):
            self.gather()
            for index in ids.flat:
                self.state = self.memory = self._patches.expose(self.memory, index)
            for index in np.setdiff1d(ids, ids_of(self.memory)).tolist():  # split off, and the restart is yet to come
                self.state = self.memory = with_sighting(self.memory, index, self._catalogue.table)

    def locate(self) -> Array:
        """Every object's position. Asking changes nothing that comes next."""
        positions, known = self._catalogue.entries["position"].copy(), (ids_of(self.memory), points_of(self.memory))
        self._patches.locate(
            *(known if self.whole else absorbed_points(self.memory, self._taken, self.state)), positions
        )
        return positions

    def _absorbed(self, memory: Gaussian) -> Gaussian:
        if len(self._scratch) < memory.covariance.size:
            self._scratch = np.empty(memory.covariance.size)
        return absorb(memory, self._taken, self.state, self._scratch)

    def _list_behind(self) -> None:
        ids, table = ids_of(self.memory), self._catalogue.table
        left = (ids >= 0) & ~np.isin(ids, self._taken)
        self.behind = left_behind(ids[left], points_of(self.memory)[left], relative_spreads(self.memory)[left])
        note_doubts(self.behind.ids, self.behind.spreads, table)
        table["position"][self.behind.ids] = self.behind.points
