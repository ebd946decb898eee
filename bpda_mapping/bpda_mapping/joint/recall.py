"""Watches the remembered points that the local Gaussian left behind, to tell when one of them is needed."""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.algebra import apply, assign, distance, gaussian, minus, trace
from bpda_mapping.catalogue import CONFIRMED, MOVING, distinct
from bpda_mapping.compiled import kernel
from bpda_mapping.existence import SURE
from bpda_mapping.joint.association import Scene, doubt
from bpda_mapping.joint.gaussian import Gaussian
from bpda_mapping.joint.models import jitter
from bpda_mapping.joint.reidentification import GATE, pair_test

NO_SEARCH, SEARCH_LOCAL, SEARCH_MEMORY = range(3)


class Behind(NamedTuple):
    """The objects left behind, as they were then."""

    ids: Array
    points: Array
    spreads: Array  # relative to the sensor


@kernel
def note_doubts(ids: Array, spreads: Array, table: Array) -> None:
    for slot in range(len(ids)):
        if ids[slot] >= 0:
            table[ids[slot]]["doubt"] = doubt(spreads[slot])


@kernel
def _within(behind: Behind, j: int, place: Array, noise: Array, blur: float, scratch: Array) -> bool:
    if distance(behind.points[j], place) ** 2 > GATE * (trace(behind.spreads[j]) + trace(noise) + blur):
        return False
    assign(scratch, behind.spreads[j])
    for a in range(3):
        scratch[a, a] += blur
        for b in range(3):
            scratch[a, b] += noise[a, b]
    return gaussian(minus(behind.points[j], place), scratch)[0] < GATE


@kernel
def wanted(rows: Array, pose: Array, behind: Behind, blur: float, table: Array, scene: Scene) -> Array:
    """The objects left behind that a detection could be matched to. `blur` is the variance gained since."""
    ids, count, scratch = np.empty(len(behind.ids), np.int64), 0, np.empty((3, 3))
    hit = np.zeros(len(behind.ids))
    for k in range(len(rows)):
        place = apply(pose, rows[k])
        noise = jitter(place, scene.sensor)
        limit = max(SURE * scene.sensor.reach, 1.5 * doubt(noise)) if scene.rules.defer else np.inf
        for a in range(3):
            place[a] += pose[a, 3]
        for j in range(len(behind.ids)):
            if not hit[j] and _within(behind, j, place, noise, blur, scratch):
                entry = table[behind.ids[j]]
                if entry["doubt"] <= limit and entry["state"] <= MOVING:
                    hit[j], ids[count] = 1, behind.ids[j]
                    count += 1
    return ids[:count]


@kernel
def search_needed(
    local: Gaussian, behind: Behind, blur: float, table: Array, mobile: Array, scene: Scene, frame: int
) -> int:
    """Whether an object that has just become better known could be an older one, and where that one is."""
    need, scratch = NO_SEARCH, np.empty((3, 3))
    for slot in range(local.used[0]):
        index = local.ids[slot]
        entry, hits = table[index], int(table[index]["hits"])
        # At the 1st, 2nd, 4th, 8th hit and so on: the cost of asking fades as the answer stops changing.
        if entry["last_frame"] != frame or hits & (hits - 1) or entry["state"] >= MOVING or mobile[entry["label"]]:
            continue
        for other in range(local.used[0]):
            if pair_test(local, table, mobile, slot, other, scene.trust.offset, scratch) < GATE:
                need = SEARCH_LOCAL
        for j in range(len(behind.ids)):
            if _within(behind, j, entry["position"], entry["covariance"], blur, scratch):
                if table[behind.ids[j]]["state"] < MOVING and not distinct(table, index, behind.ids[j]):
                    return SEARCH_MEMORY
    return need
