"""A stored map takes only the changes that are settled.

A site that merely begins like the stored one shows the same signs as a changed one: objects are missing, and others
stand there. They are changes only if the map's objects then turn up again.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.objects import ObjectMap
from bpda_mapping.localisation.misses import MISSING
from bpda_mapping.objects.catalogue import Catalogue
from bpda_mapping.objects.ledger import Ledger

WITNESSES = 3  # stored objects that settle what came before they turned up; as many that are missing raise a doubt


def without_doubtful_changes(objects: ObjectMap, ledger: Ledger, catalogue: Catalogue, lost: bool) -> ObjectMap:
    """`lost` is whether missing objects have already shown that the robot is elsewhere."""
    assert ledger.prior_map
    stored = catalogue.entries[: ledger.prior_map.size]
    found = stored[(stored["last_frame"] >= 0) & (stored["hits"] > ledger.prior_map.hits + WITNESSES)]
    settled = ledger.frame_of(int(np.sort(found["track"])[-WITNESSES:][0])) if len(found) else 0
    due = (stored["passed_at"] > ledger.journeys[settled]) & (stored["last_frame"] < settled)
    if not lost and np.count_nonzero(due & (stored["missed"] >= MISSING)) < WITNESSES:
        return objects
    every = objects.including_gone()
    rows = ledger.numbering.rows(every.ids)
    is_stored = rows < len(stored)
    unseen = cKDTree(every.positions[is_stored][stored["last_frame"][rows[is_stored]] < settled])
    near = unseen.query(every.positions)[0] < ledger.keyframes[-1].sensor.reach  # new ground is in no doubt
    absent = every.absent.copy()
    absent[is_stored] = np.where(due, ledger.prior_map.objects.absent, stored["departed"] != 0)[rows[is_stored]]
    return replace(every, absent=absent).only(~(near & (catalogue.table["first_frame"][rows] >= settled))).present()
