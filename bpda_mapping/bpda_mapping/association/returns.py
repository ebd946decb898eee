"""Judges by the returns to old objects whether the objects know the way better than odometry does."""

import math

import numpy as np

from bpda_core.geometry import Array, transform
from bpda_mapping.filter.log import Log
from bpda_mapping.objects.field_of_view import SURE
from bpda_mapping.objects.ledger import Ledger

RETURNS = 3  # objects met again before they may move the path; one could be chance
EXPECTED = 0.15  # reaches within which an old object must have been foreseen; one farther off may be chance


class Returns:
    """A return counts for the objects, unless odometry alone would have foreseen it clearly better: then against."""

    def __init__(self) -> None:
        self._counted = self._lead = 0

    @property
    def enough(self) -> bool:
        return self._lead >= RETURNS

    def count(self, chosen: Array, owners: Array, table: Array, log: Log, ledger: Ledger, reach: float) -> None:
        """Take the sightings of `chosen` that are new, as far as the ledger has their frames."""
        first, self._counted = self._counted, max(len(chosen), self._counted)
        for index in (first + chosen["shift"][first:].nonzero()[0]).tolist():
            shift, earlier = float(chosen["shift"][index]), np.flatnonzero(owners[:index] == owners[index])
            sightings = log.sightings[[*earlier[-1:], index]]
            frames = log.steps["frame"][sightings["step"]].tolist()
            if self.enough or frames[-1] >= len(ledger.keyframes):
                self._counted = index
                return
            if table["odds"][owners[index]] > 0 and shift < EXPECTED * reach:
                places = transform(ledger.reckoned(frames), sightings["position"])
                self._lead += 1 if len(places) < 2 or shift < math.dist(*places) + SURE * reach else -1
