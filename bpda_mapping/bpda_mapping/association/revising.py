"""Decides when to look back, and keeps the live estimator while that goes on."""

from concurrent.futures import Executor, Future, wait
from time import monotonic

import numpy as np

from bpda_core.geometry import Array
from bpda_core.settings import Settings
from bpda_mapping.association.estimator import Data, Estimator
from bpda_mapping.association.hindsight import Fit, Revised, fresh, revise
from bpda_mapping.landmarks.vocabulary import Labels
from bpda_mapping.model.parameters import Model, View

GROWTH, LONGEST = 2.0, 2000  # a revision is due when the sightings have grown by this factor, or by so many
HORIZON = 8000  # sightings from which a revision starts at a checkpoint, so that its cost is bounded
LAG = (1.0, 0.005)  # seconds of the run until a revision is taken over, and more for each sighting that it covers


class Reviser:
    """A revision runs on the `executor`, or else at once. The data alone decide when it is taken over.

    So the map does not depend on how long it took. Only a recording that is played faster than life waits for it. If
    the machine needs longer than the lag, the revision is taken over when it is done.
    """

    def __init__(self, settings: Settings, executor: Executor | None) -> None:
        self._settings, self._executor = settings, executor
        self._ripe = self._deadline = 0.0  # when the job is to be taken over: in the run's time, and on the wall clock
        self._job: Future[Revised | Fit] | None = None
        self._checkpoints: list[Estimator] = []  # the older first
        self._due = self.revised = 0  # counts of sightings
        self.calibration: tuple[Array, Array] | None = None  # an earlier run's, to start from

    def is_due(self, count: int) -> bool:
        return self._job is None and count > self._due

    def begin(self, live: Estimator, view: View, data: Data, time: float, refits: bool, at_once: bool = False) -> None:
        if live.count >= HORIZON + (self._checkpoints[-1].count if self._checkpoints else 0):
            self._checkpoints = [*self._checkpoints[-1:], live.copy()]
        self.revised, self._due = live.count, min(int(GROWTH * live.count), live.count + LONGEST)
        labels = Labels(*(part.copy() for part in data.classes.labels))  # the live ones go on counting
        data = data._replace(classes=data.classes._replace(labels=labels))
        arguments = self._settings, live.copy(), view, data, self._checkpoint(live.count - HORIZON // 2), refits
        lag = 0.0 if at_once else LAG[0] + LAG[1] * min(live.count, HORIZON)
        self._ripe, self._deadline = time + lag, monotonic() + lag
        if self._executor and not at_once:
            self._job = self._executor.submit(revise, *arguments)
        else:
            self._job = Future()
            self._job.set_result(revise(*arguments))

    def take(self, time: float) -> Revised | Fit | None:
        if self._job is None or time < self._ripe or wait([self._job], max(self._deadline - monotonic(), 0)).not_done:
            return None
        job, self._job = self._job, None
        return job.result()

    def replay(self, model: Model, data: Data, first: int) -> Estimator:
        """Run again, since the facts have changed from sighting `first` on. That outdates a revision under way."""
        if self._job:
            self._job, self._due = None, 0
        self._checkpoints = [checkpoint for checkpoint in self._checkpoints if checkpoint.count < first]
        estimator = fresh(self._settings, model, data, self._checkpoint(first), calibration=self.calibration)
        estimator.run(data)
        return estimator

    def _checkpoint(self, before: int) -> Estimator | None:
        counts = [checkpoint.count for checkpoint in self._checkpoints]
        return self._checkpoints[at - 1] if (at := int(np.searchsorted(counts, before))) else None
