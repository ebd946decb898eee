"""Finds now and then which labels the detector gives to the same things, and makes one class of them."""

from concurrent.futures import Executor, Future

import numpy as np

from bpda_core.beliefs import synonyms
from bpda_core.geometry import Array
from bpda_core.words.model import likeness
from bpda_mapping.landmarks.catalogue import CONFIRMED, MOVING, Catalogue
from bpda_mapping.landmarks.vocabulary import DETECTIONS, RENAMINGS

SOONEST = 10  # detections between two looks, and as many more as there are objects
GROWTH, LATEST = 1.5, 50  # a look is due when the detections have grown by this factor, or after so many such waits


class Synonyms:
    """A look is taken early when an object has changed its name. It runs on the `executor`, or else at once."""

    def __init__(self, catalogue: Catalogue, executor: Executor | None) -> None:
        self._catalogue, self._executor = catalogue, executor
        self._job: Future[Array] | None = None
        self._soonest = self._due = 0.0  # counts of detections

    def follow(self) -> None:
        catalogue, vocabulary = self._catalogue, self._catalogue.vocabulary
        totals, given = vocabulary.labels.totals, len(vocabulary.labels.given)
        if self._job is None:
            if totals[DETECTIONS] < (self._soonest if totals[RENAMINGS] else self._due) or len(vocabulary.names) < 2:
                return
            entries = catalogue.entries
            ids = np.flatnonzero((entries["state"] == CONFIRMED) | (entries["state"] == MOVING))
            labels, wait, seen = entries["voted"][ids], SOONEST + len(ids), totals[DETECTIONS]
            self._soonest, self._due = seen + wait, seen + np.clip((GROWTH - 1) * seen, wait, LATEST * wait)
            votes = entries["votes"][ids] * (labels >= given)  # the settings have said how the others are confused
            arguments = labels, votes, entries["label"][ids], vocabulary.table["kind"].copy()
            if self._executor is None:
                self._take(synonyms(*arguments, likeness(vocabulary.names)))
                return
            self._job = self._executor.submit(synonyms, *arguments, likeness(vocabulary.names))
        if self._job.done():
            job, self._job = self._job, None
            self._take(job.result())

    def _take(self, kinds: Array) -> None:
        vocabulary = self._catalogue.vocabulary
        changed = np.flatnonzero(kinds != vocabulary.table["kind"][: len(kinds)])
        if len(changed):
            affected = np.concatenate([changed, kinds[changed], vocabulary.table["kind"][changed]])
            vocabulary.regroup(kinds)
            self._catalogue.rename(np.flatnonzero(np.isin(self._catalogue.entries["label"], affected)), afresh=True)
        vocabulary.labels.totals[RENAMINGS] = 0
