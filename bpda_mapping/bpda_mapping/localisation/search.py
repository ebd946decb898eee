"""Asks the matcher where the objects that were seen lately lie among those of another fragment."""

from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.localisation.matching.constellation import Constellation
from bpda_mapping.localisation.matching.site import Hint, Match, Site
from bpda_mapping.objects.catalogue import CONFIRMED, Catalogue
from bpda_mapping.objects.snapshot import doubts

FEWEST, LATEST = 4, 60  # objects that are asked about
PATIENCE, LONGEST_WAIT = 16, 8  # each so many tries that fail, the next waits for one more new object; up to this many
# A try takes tens of milliseconds, so a robot that is localised, and only suspects otherwise, gets few.
BURST, RATION = 8, 400  # tries in a row; frames for each one after those
# Where nearly all objects are of one class, a robot in the wrong place goes on finding them and hardly notices. It will
# soon have seen more, so a match with a log Bayes factor below WARY waits until it has grown by FURTHER pairs.
ALIKE, WARY, FURTHER = 0.8, 20.0, 4
DRIFT, SWING = 0.05, 0.002  # metres and radians by which a hint worsens with each metre travelled


class Guess(NamedTuple):
    """Where the sensor's fragment may lie in another."""

    fragment: int
    hint: Hint
    journey: float

    def at(self, journey: float) -> Hint:
        known_from_seen, centre, metres, radians = self.hint
        travel = journey - self.journey
        return Hint(known_from_seen, centre, metres + DRIFT * travel, radians + SWING * travel)


class Search:
    def __init__(self, catalogue: Catalogue, offset: float) -> None:
        self._catalogue, self._offset = catalogue, offset
        self.sites: dict[int, Site | None] = {}  # by fragment; None for one that is too small
        self._asked: set[int] = set()
        self.tries = 0
        self._unconfirmed: set[tuple[int, ...]] = set()
        self._credit, self._frame = float(BURST), 0  # tries that a localised robot may make now, as of that frame

    def restart(self) -> None:
        self._asked, self.tries = set(), 0

    def succeeded(self) -> None:
        self._credit = BURST

    def mappable(self, ids: Array) -> Array:
        table = self._catalogue.table
        return ids[(table["state"][ids] == CONFIRMED) & (table["departed"][ids] == 0)]

    def due(self, ids: Array, frame: int, localised: bool) -> Array | None:
        """The latest of these objects, oldest first, if enough of them are new since the last try."""
        self._credit, self._frame = min(self._credit + (frame - self._frame) / RATION, BURST), frame
        if localised and self._credit < 1:
            return None
        ids = self.mappable(ids)
        ids = ids[np.argsort(self._catalogue.table["last_frame"][ids], kind="stable")[-LATEST:]]
        wait = min(1 + (self.tries if localised else self.tries // PATIENCE), LONGEST_WAIT)
        if len(ids) < FEWEST or len(set(ids.tolist()) - self._asked) < wait:
            return None
        self._asked, self.tries = set(ids.tolist()), self.tries + 1
        self._credit -= localised
        return ids

    def index(self, fragment: int, ids: Array, positions: Array, up: Array | None) -> None:
        ids = self.mappable(ids)
        self.sites[fragment] = Site(self.constellation(ids, positions, up)) if len(ids) >= FEWEST else None

    def locate(self, fragment: int, seen: Constellation, hint: Hint | None) -> Match | None:
        site = self.sites[fragment]
        match = site.locate(seen, hint) if site else None
        if match and match.evidence < WARY and np.bincount(seen.labels).max() > ALIKE * len(seen):
            pairs, first = {*map(tuple, match.pairs.tolist())}, self._unconfirmed
            if 2 * len(pairs & first) <= len(first):
                self._unconfirmed = pairs
                return None
            return match if len(pairs - first) >= FURTHER else None
        return match

    def extended(self, fragment: int, match: Match, ids: Array, positions: Array, up: Array | None) -> Match:
        """A match over all these objects, and not just the latest. Else the older ones would be mapped twice."""
        site, ids = self.sites[fragment], self.mappable(ids)
        ids = ids[np.argsort(self._catalogue.table["first_frame"][ids], kind="stable")]
        return site.extend(match, self.constellation(ids, positions, up)) if site and len(ids) > LATEST else match

    def constellation(self, ids: Array, positions: Array, up: Array | None) -> Constellation:
        catalogue = self._catalogue
        offsets = doubts(catalogue.table, ids, self._offset)
        variances = np.einsum("nii->n", catalogue.table["covariance"][ids]) / 3 + offsets
        table, vocabulary = catalogue.table, catalogue.vocabulary
        believed, beliefs = vocabulary.beliefs(table["voted"][ids], table["votes"][ids])
        kinds, names = vocabulary.table["kind"], tuple(vocabulary.names)
        return Constellation(
            ids, positions[ids], names, kinds[table["label"][ids]], variances, up, kinds[believed], beliefs
        )
