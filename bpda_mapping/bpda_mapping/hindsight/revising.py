"""Decides when to look back, and shares that work out over the frames that follow."""

import numpy as np

from bpda_core.geometry import Array
from bpda_core.settings import Settings
from bpda_mapping.filter.estimator import Data, Estimator
from bpda_mapping.filter.work import Work, finished
from bpda_mapping.hindsight.review import Fit, Revised, fresh, revise
from bpda_mapping.model.parameters import Model, View
from bpda_mapping.objects.vocabulary import Labels

GROWTH, LONGEST = 2.0, 2000  # a revision is due when the sightings have grown by this factor, or by so many
HORIZON = 8000  # sightings from which a revision starts at a checkpoint, so that its cost is bounded
PACE = 0.3  # work for each second of the run. A Jetson's core takes about three times as long as a desktop's.
MOST = 0.05  # work in one frame, however seldom frames come


class Reviser:
    """A revision is taken over in the frame that finishes it. So the data alone decide when that is."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._job: Work[Revised | Fit] | None = None
        self._allowance = 0.0  # the work that may still be done; below zero after a piece that took more
        self._checkpoints: list[Estimator] = []  # the older first
        self._due = self.revised = 0  # counts of sightings
        self.calibration: tuple[Array, Array] | None = None  # an earlier run's, to start from

    def is_due(self, count: int) -> bool:
        return self._job is None and count > self._due

    def begin(self, live: Estimator, view: View, data: Data, refits: bool) -> None:
        """In place of a revision that is under way."""
        if live.count >= HORIZON + (self._checkpoints[-1].count if self._checkpoints else 0):
            self._checkpoints = [*self._checkpoints[-1:], live.copy()]
        self.revised, self._due = live.count, min(int(GROWTH * live.count), live.count + LONGEST)
        labels = Labels(*(part.copy() for part in data.classes.labels))  # the live ones go on counting
        data = data._replace(classes=data.classes._replace(labels=labels))
        self._job = revise(self._settings, live.copy(), view, data, self._checkpoint(live.count - HORIZON // 2), refits)
        self._allowance = 0.0

    def advance(self, elapsed: float) -> Revised | Fit | None:
        """Do the share of a frame that came so many seconds after the last. Returns a revision that it finishes."""
        if self._job is None:
            return None
        self._allowance += min(PACE * elapsed, MOST)
        try:
            while self._allowance > 0:
                self._allowance -= next(self._job)
        except StopIteration as end:
            self._job = None
            return end.value
        return None

    def finish(self) -> Revised | Fit | None:
        job, self._job = self._job, None
        return finished(job) if job else None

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
