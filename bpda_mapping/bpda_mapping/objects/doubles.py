"""One thing has one entry, whatever it is called.

A detector that suppresses doubles class by class gives one thing two boxes with two names. The estimator follows each,
as they are seen together. But two real things are never in the very same place.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.objects import ObjectMap
from bpda_mapping.objects.catalogue import Catalogue

COINCIDE = 0.5  # χ² between two places, under the error that they have from visit to visit
ALIKE = 2.0  # times as long as the other that one may be; a smaller thing may well lie within a larger


def without_doubles(objects: ObjectMap, catalogue: Catalogue, stored: int) -> ObjectMap:
    """Ids are rows, of which the first are `stored`. The one with more detections stays, with the votes of both."""
    if len(objects) < 2 or not np.ptp(objects.labels):
        return objects
    ours = np.flatnonzero((objects.ids >= stored) & ~objects.absent)
    theirs = cKDTree(objects.positions).query(objects.positions[ours], 2)[1]
    theirs = np.where(theirs[:, 0] == ours, theirs[:, 1], theirs[:, 0])
    gaps = objects.positions[ours] - objects.positions[theirs]
    spreads = objects.covariances[ours] + objects.covariances[theirs]
    chi2 = (gaps * np.linalg.solve(spreads, gaps[..., None])[..., 0]).sum(1)
    lengths, rank = objects.sizes.max(1), np.argsort(np.lexsort((-objects.ids, objects.counts, objects.ids < stored)))
    double = (chi2 < COINCIDE) & (objects.labels[ours] != objects.labels[theirs]) & ~objects.absent[theirs]
    double &= (lengths[ours] <= ALIKE * lengths[theirs]) & (lengths[theirs] <= ALIKE * lengths[ours])
    double &= rank[ours] < rank[theirs]
    double &= ~np.isin(theirs, ours[double])
    if not double.any():
        return objects
    drops, keeps = ours[double], theirs[double]
    believed, beliefs = objects.believed.copy(), objects.beliefs.copy()
    believed[keeps], beliefs[keeps] = catalogue.pooled_beliefs(objects.ids[keeps], objects.ids[drops])
    survivors = dict(zip(objects.ids[drops].tolist(), objects.ids[keeps].tolist(), strict=True))
    pooled = replace(objects, believed=believed, beliefs=beliefs, survivors=survivors)
    return pooled.only(np.setdiff1d(np.arange(len(objects)), drops))
