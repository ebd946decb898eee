"""Asks the matcher for loops that are too long for the filter to close by itself."""

from typing import Protocol

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.localisation.facts import Close, Facts
from bpda_mapping.localisation.search import FEWEST, LATEST, Search
from bpda_mapping.objects.catalogue import Catalogue, Moment
from bpda_mapping.objects.field_of_view import SURE
from bpda_mapping.objects.layer import Layer
from bpda_mapping.objects.ledger import Ledger

NEW = 16  # objects between two looks
RULED_OUT = 16.0  # χ² of a closure's shift under odometry's drift


class UnsureLayer(Layer, Protocol):
    def unsure(self) -> Array:
        """The ids of the objects that may be in view, but whose place against the sensor is too unsure to match."""

    def covariance_to(self, index: int) -> Array:
        """Of an object's position against the sensor's."""


class Loops:
    def __init__(self, catalogue: Catalogue, ledger: Ledger, layer: UnsureLayer, offset: float) -> None:
        self._catalogue = catalogue
        self._ledger = ledger
        self._layer = layer
        self._search = Search(catalogue, offset)
        self._looked = 0  # the count of objects at the last look
        self._asked = 0  # the same of those that are mapped
        self.refused: set[int] = set()  # the older objects of the closures that an operator has retracted

    def look(self, now: Moment, reach: float, sensor_up: Array) -> Facts:
        if now.objects < self._looked + NEW:
            return
        self._looked = now.objects
        search, entries = self._search, self._catalogue.entries
        mapped = search.mappable(np.arange(len(entries)))
        if len(mapped) < self._asked + NEW:
            return
        self._asked = len(mapped)
        old = np.setdiff1d(np.intersect1d(mapped, self._layer.unsure()), [*self.refused]).astype(int)
        if len(old) < FEWEST:
            return
        mapped = mapped[self._ledger.members(self._ledger.fragments.current)[mapped]]
        new = mapped[entries["first_frame"][mapped] > entries["last_frame"][old].max()]
        positions, up = self._layer.locate(), self._layer.pose[:3, :3] @ sensor_up
        search.index(0, old, positions, up)
        match = search.locate(0, search.constellation(new[-LATEST:], positions, up), None)
        if match is None:
            return
        keep, drop = match.pairs[match.pairs[:, 1].argmax()].tolist()
        shift = positions[keep] - positions[drop]
        drift = self._layer.covariance_to(keep) + (SURE * reach) ** 2 * np.eye(3)
        if shift @ np.linalg.solve(drift, shift) < RULED_OUT:
            pairs = search.extended(0, match, new, positions, up).pairs
            yield Close(tuple(map(tuple, pairs.tolist())), float(np.linalg.norm(shift)))
