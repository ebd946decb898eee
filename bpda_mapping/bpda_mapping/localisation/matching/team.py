"""The maps of several robots as they grow, and what is known of how they lie to each other."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from bpda_core.geometry import Array, transform
from bpda_mapping.localisation.matching.constellation import Constellation
from bpda_mapping.localisation.matching.growth import FEWEST, fit
from bpda_mapping.localisation.matching.network import Network, arrange, overlap
from bpda_mapping.localisation.matching.site import Hint, Match, Site

GROWTH = 1.1  # factor on the objects of two linked maps at which more pairs are looked for
UNCONFIRMED = 1.5  # and at which a link that has not been found again is given up
STILL_FITS = 4.0  # how far apart old pairs may come to lie, as a factor on how far they did


class Team:
    """A robot that falls silent keeps its place. One that starts a new map loses it, until that is found in turn."""

    def __init__(self, size: int) -> None:
        nothing = Site(Constellation(np.zeros(0, int), np.zeros((0, 3)), (), np.zeros((0, 0))))
        self._sites = [nothing] * size
        self._searched: dict[tuple[int, int], tuple[int, Match]] = {}  # the objects of both maps then, and the result
        self._links: dict[tuple[int, int], Match] = {}

    def update(self, maps: Mapping[int, Constellation]) -> tuple[Network, dict[tuple[int, int], Match]]:
        """Take the maps that have changed."""
        for index, objects in maps.items():
            self._sites[index] = Site(objects)
        for ends in combinations(range(len(self._sites)), 2):
            if maps.keys() & set(ends):
                self._links.pop(ends, None)
                if match := self._link(ends):
                    self._links[ends] = match
        return arrange([site.known for site in self._sites], self._links), dict(self._links)

    def _link(self, ends: tuple[int, int]) -> Match | None:
        known, seen = (self._sites[end] for end in ends)
        size, (then, found) = len(known.known) + len(seen.known), self._searched.get(ends, (0, None))
        held = found and _refitted(known.known, seen.known, found)
        if held and size < GROWTH * then:
            return held
        hint = held and Hint(held.known_from_seen, seen.known.positions[_rows(seen.known, held.pairs[:, 1])].mean(0))
        if match := overlap(known, seen, hint):
            self._searched[ends] = size, match
        return match or (held if size < UNCONFIRMED * then else None)


def _refitted(known: Constellation, seen: Constellation, match: Match) -> Match | None:
    """The same pairs where they are now, if most are left and still fit. Ids of a new map mean other objects."""
    pairs = match.pairs[np.isin(match.pairs[:, 0], known.ids) & np.isin(match.pairs[:, 1], seen.ids)]
    if len(pairs) < max(FEWEST, len(match.pairs) / 2):
        return None
    rows = np.column_stack([_rows(known, pairs[:, 0]), _rows(seen, pairs[:, 1])])
    pose = fit(known, seen, rows, match.sigma)
    gaps = known.positions[rows[:, 0]] - transform(pose, seen.positions[rows[:, 1]])
    rms = float(np.sqrt((gaps**2).sum(1).mean()))
    fits = rms < STILL_FITS * max(match.rms, match.sigma)
    return match._replace(known_from_seen=pose, pairs=pairs, rms=rms) if fits else None


def _rows(objects: Constellation, ids: Array) -> Array:
    order = np.argsort(objects.ids)
    return order[np.searchsorted(objects.ids, ids, sorter=order)]
