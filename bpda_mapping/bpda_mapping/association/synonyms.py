"""Finds now and then which labels the detector gives to the same things, and makes one class of them."""

import numpy as np

from bpda_core.beliefs import synonyms
from bpda_core.geometry import Array
from bpda_mapping.objects.catalogue import CONFIRMED, MOVING, Catalogue
from bpda_mapping.objects.vocabulary import DETECTIONS, RENAMINGS

SOONEST = 10  # detections between two looks, and as many more as there are objects
GROWTH, LATEST = 1.5, 50  # a look is due when the detections have grown by this factor, or after so many such waits


class Synonyms:
    """A look is taken early when an object has changed its name."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._soonest = self._due = 0.0  # counts of detections

    def follow(self) -> None:
        vocabulary = self._catalogue.vocabulary
        totals = vocabulary.labels.totals
        seen = totals[DETECTIONS]
        if seen < (self._soonest if totals[RENAMINGS] else self._due) or len(vocabulary.names) < 2:
            return
        entries = self._catalogue.entries
        ids = np.flatnonzero((entries["state"] == CONFIRMED) | (entries["state"] == MOVING))
        wait = SOONEST + len(ids)
        self._soonest = seen + wait
        self._due = seen + np.clip((GROWTH - 1) * seen, wait, LATEST * wait)
        labels = entries["voted"][ids]
        in_settings = labels < len(vocabulary.labels.given)  # they say how these are confused
        votes = np.where(in_settings, 0.0, entries["votes"][ids])
        self._take(synonyms(labels, votes, entries["label"][ids], vocabulary.table["kind"]))

    def _take(self, kinds: Array) -> None:
        vocabulary = self._catalogue.vocabulary
        changed = np.flatnonzero(kinds != vocabulary.table["kind"][: len(kinds)])
        if len(changed):
            affected = np.concatenate([changed, kinds[changed], vocabulary.table["kind"][changed]])
            vocabulary.regroup(kinds)
            self._catalogue.rename(np.flatnonzero(np.isin(self._catalogue.entries["label"], affected)), afresh=True)
        vocabulary.labels.totals[RENAMINGS] = 0
