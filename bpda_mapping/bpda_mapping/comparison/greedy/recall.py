"""Watches the remembered points that the local Gaussian left behind, to tell when one of them is needed."""

from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_core.messages import Sensor
from bpda_mapping.comparison.greedy.association import doubt
from bpda_mapping.comparison.greedy.gaussian import Gaussian
from bpda_mapping.comparison.greedy.models import jitter
from bpda_mapping.comparison.greedy.pairs import GATE, pair_test
from bpda_mapping.numerics.algebra import apply, gaussian, minus, trace
from bpda_mapping.numerics.compiled import kernel
from bpda_mapping.objects.catalogue import MOVING, distinct, moves
from bpda_mapping.objects.field_of_view import SURE

NO_SEARCH, SEARCH_LOCAL, SEARCH_MEMORY = range(3)


class Behind(NamedTuple):
    """The objects left behind, as they were then."""

    ids: Array
    points: Array
    spreads: Array  # relative to the sensor
    traces: Array


def left_behind(ids: Array, points: Array, spreads: Array) -> Behind:
    return Behind(ids, points, spreads, np.trace(spreads, axis1=1, axis2=2))


NOBODY = left_behind(np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros((0, 3, 3)))


@kernel
def note_doubts(ids: Array, spreads: Array, table: Array) -> None:
    for slot in range(len(ids)):
        table[ids[slot]]["doubt"] = doubt(spreads[slot])


@kernel
def suspects(behind: Behind, place: Array, noise: Array, blur: float) -> Array:
    """The ids of the objects left behind that could be at `place`. `blur` is the variance gained since."""
    points, spreads, traces, total = behind.points, behind.spreads, behind.traces, np.empty((3, 3))
    ids, count, rest = np.empty(len(points), np.int64), 0, trace(noise) + blur
    for j in range(len(points)):
        apart = (points[j, 0] - place[0]) ** 2 + (points[j, 1] - place[1]) ** 2 + (points[j, 2] - place[2]) ** 2
        if apart < GATE * (traces[j] + rest):
            for a in range(3):
                for b in range(3):
                    total[a, b] = spreads[j, a, b] + noise[a, b] + blur * (a == b)
            if gaussian(minus(points[j], place), total)[0] < GATE:
                ids[count] = behind.ids[j]
                count += 1
    return ids[:count]


@kernel
def wanted(rows: Array, pose: Array, behind: Behind, blur: float, table: Array, sensor: Sensor, defer: bool) -> Array:
    """The objects left behind that a detection could be matched to, some perhaps twice."""
    ids, count = np.empty(len(behind.ids) * len(rows), np.int64), 0
    for k in range(len(rows)):
        place = apply(pose, rows[k])
        noise = jitter(place, sensor)
        limit = max(SURE * sensor.reach, 1.5 * doubt(noise)) if defer else np.inf
        for a in range(3):
            place[a] += pose[a, 3]
        for index in suspects(behind, place, noise, blur):
            if table[index]["doubt"] <= max(limit, 1.5 * table[index]["blur"]) and table[index]["state"] <= MOVING:
                ids[count] = index
                count += 1
    return ids[:count]


@kernel
def search_needed(local: Gaussian, behind: Behind, blur: float, table: Array, offset: float, frame: int) -> int:
    """Whether an object that has just become better known could be an older one, and where that one is."""
    need, scratch = NO_SEARCH, np.empty((3, 3))
    for slot in range(local.used[0]):
        index = local.ids[slot]
        entry, hits = table[index], int(table[index]["hits"])
        # At the 1st, 2nd, 4th, 8th hit and so on: the cost of asking fades as the answer stops changing.
        if entry["last_frame"] != frame or hits & (hits - 1) or entry["state"] >= MOVING or moves(table, index):
            continue
        for other in range(local.used[0]):
            if pair_test(local, table, slot, other, offset, scratch) < GATE:
                need = SEARCH_LOCAL
        for other in suspects(behind, entry["position"].copy(), entry["covariance"].copy(), blur):
            if table[other]["state"] < MOVING and not distinct(table, index, other):
                return SEARCH_MEMORY
    return need
