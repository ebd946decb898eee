"""Judges by the returns to old objects whether the objects know the way better than odometry does."""

import math

import numpy as np

from bpda_core.geometry import Array, transform
from bpda_mapping.filter.log import Log
from bpda_mapping.hindsight.fitting import variances
from bpda_mapping.model.parameters import Model
from bpda_mapping.objects.ledger import Ledger

EXACT = 5.0  # prior log odds that odometry is as good as exact; evidence for that counts up to as much again
ONE_RETURN = 2.0  # the most that one can change them, since it could be chance
EXPECTED = 0.15  # reaches within which an old object must have been foreseen; one farther off may be chance
DEGREES = 4.0  # of Student's t, for how far a centre moves from visit to visit
EARLIER = 20  # sightings whose mean is where odometry has an object


class Returns:
    """Each return is foreseen twice, by the filter and by odometry alone. The better guess gains its log odds."""

    def __init__(self) -> None:
        self._counted = 0
        self._lead = 0.0

    @property
    def enough(self) -> bool:
        return self._lead >= EXACT

    def count(self, chosen: Array, owners: Array, table: Array, log: Log, ledger: Ledger, model: Model) -> None:
        """Take the sightings of `chosen` that are new, as far as the ledger has their frames."""
        first = self._counted
        self._counted = max(len(chosen), first)
        for index in (first + chosen["shift"][first:].nonzero()[0]).tolist():
            earlier = np.flatnonzero(owners[:index] == owners[index])[-EARLIER:]
            sightings = log.sightings[[*earlier, index]]
            frames = log.steps["frame"][sightings["step"]].tolist()
            if self.enough or frames[-1] >= len(ledger.keyframes):
                self._counted = index
                return
            ours = float(chosen["shift"][index])
            if len(earlier) and table["odds"][owners[index]] > 0 and ours < EXPECTED * model.fov.reach:
                places = transform(ledger.reckoned(frames), sightings["position"])
                theirs = math.dist(places[:-1].mean(0), places[-1])
                scale = DEGREES * 2 * variances(sightings[-1:], model)[0] / 3
                gain = (DEGREES + 3) / 2 * math.log((scale + theirs**2) / (scale + ours**2))
                self._lead = max(self._lead + np.clip(gain, -ONE_RETURN, ONE_RETURN), -EXACT)
