"""From the catalogue to the map that users see."""

from dataclasses import replace

import numpy as np

from bpda_core.geometry import Array, transform
from bpda_core.messages import Sensor
from bpda_core.objects import ObjectMap
from bpda_mapping.numerics.compiled import kernel
from bpda_mapping.objects.catalogue import Catalogue, offset_variance

UNSEEN_ERROR = 0.007  # share of the reach: an error common to all ranges or bearings shows in no number of sightings


@kernel
def doubts(table: Array, ids: Array, offset: float) -> Array:
    """Each object's variance from visit to visit."""
    variances = np.empty(len(ids))
    for row in range(len(ids)):
        variances[row] = offset_variance(table, ids[row], offset)
    return variances


def snapshot(
    catalogue: Catalogue,
    ids: Array,
    positions: Array,
    confidences: Array,
    map_from_run: Array,
    offset: float,
    sensor: Sensor,
) -> ObjectMap:
    """These objects, gone ones included. `offset` is zero for a layer that knows only the detections' own noise."""
    table, rotation = catalogue.table, map_from_run[:3, :3]
    offsets = doubts(table, ids, offset) + bool(offset) * (UNSEEN_ERROR * sensor.reach) ** 2
    covariances = (table["covariance"][ids].reshape(-1, 9) @ np.kron(rotation, rotation).T).reshape(-1, 3, 3)
    covariances += offsets[:, None, None] * np.eye(3)
    believed, beliefs = catalogue.vocabulary.beliefs(table["voted"][ids], table["votes"][ids])
    return ObjectMap(
        ids=ids,
        classes=tuple(catalogue.vocabulary.names),
        beliefs=beliefs,
        believed=believed,
        labels=table["label"][ids],
        positions=transform(map_from_run, positions),
        covariances=(covariances + covariances.transpose(0, 2, 1)) / 2,
        confidences=confidences,
        counts=table["count"][ids],
        sizes=table["size"][ids] / np.maximum(table["sized"][ids], 1)[:, None],
        last_seen=table["last_time"][ids],
        absent=table["departed"][ids] != 0,
        vantages=table["vantage"][ids] @ rotation.T,
    )


def as_stored(objects: ObjectMap, unseen: Array, stored: ObjectMap) -> ObjectMap:
    """`objects`, with the rows that this run has not seen exactly as they were stored."""
    rows, fields = objects.ids[unseen], {}
    for name in ("positions", "covariances", "confidences"):
        fields[name] = getattr(objects, name).copy()
        fields[name][unseen] = getattr(stored, name)[rows]
    return replace(objects, **fields)
