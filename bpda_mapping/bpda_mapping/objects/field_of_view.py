"""A source's field of view. It is not given, but learnt: the detection rate of established objects, by range and by
angle from its forward axis.
"""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.numerics.algebra import apply, distance, dot
from bpda_mapping.numerics.compiled import kernel, part
from bpda_mapping.objects.catalogue import CONFIRMED, MOVING, Moment
from bpda_mapping.objects.vocabulary import Labels, detects

RANGE_CELLS, ANGLE_CELLS = 12, 24
MISSES_A_PASS = 12.0  # an object may be hidden for a whole pass, however long that takes
ESTABLISHED = 3  # hits after which an object teaches the field of view
SURE = 0.06  # share of the reach within which an object's relative position counts as known
SAME_VIEW, LEAST_RATE = 0.02, 0.2  # after less travel than this share of the reach, a real object is seen this often


class Field(NamedTuple):
    source: int
    origin: Array  # in the sensor frame
    forward: Array
    reach: float
    cells: Array  # hits and chances in each
    up: Array
    band: float  # m along that, beyond which it sees nothing


def empty_cells(sources: int) -> Array:
    return np.zeros((sources, RANGE_CELLS, ANGLE_CELLS, 2))


@part
def placed(field: Field, pose: Array) -> tuple[Array, Array]:
    """Its origin and its forward axis in the map."""
    origin = apply(pose, field.origin)
    for axis in range(3):
        origin[axis] += pose[axis, 3]
    return origin, apply(pose, field.forward)


@part
def view_cell(view: Array, ahead: float, span: float, reach: float) -> Array:
    """The cell of a point `span` metres away, of which `ahead` are along the forward axis."""
    angle = math.acos(min(max(ahead / max(span, 1e-9), -1.0), 1.0))
    return view[int(RANGE_CELLS * span / (1.2 * reach)), min(int(ANGLE_CELLS * angle / math.pi), ANGLE_CELLS - 1)]


@part
def hit_rate(cell: Array) -> float:
    return cell[0] / (cell[1] + 5)


@kernel
def survey(ids: Array, pose: Array, table: Array, labels: Labels, field: Field, now: Moment) -> None:
    """End visits, and learn the field of view."""
    origin, forward = placed(field, pose)
    for index in ids:
        if now.journey - table[index]["last_journey"] > field.reach:
            table[index]["visiting"] = 0
        if table[index]["state"] < MOVING and detects(labels, field.source, table[index]["label"]):
            expect(table, index, origin, forward, field.cells, field.reach, now)


@part
def expect(table: Array, index: int, origin: Array, forward: Array, view: Array, reach: float, now: Moment) -> None:
    """Count the hit that a real object would have had in this frame, and learn from those that are established."""
    entry = table[index]
    seen, span = entry["last_frame"] == now.frame, distance(entry["position"], origin)
    if span >= 1.2 * reach or (entry["doubt"] > SURE * reach and not entry["visiting"]):
        entry["expected"] += seen
        entry["absent"] = 0.0
        return
    cell = view_cell(view, dot(entry["position"], forward) - dot(origin, forward), span, reach)
    rate = hit_rate(cell)
    proven = entry["state"] == CONFIRMED and entry["hits"] > ESTABLISHED
    if not proven and now.journey - entry["last_journey"] < SAME_VIEW * reach:
        rate = max(rate, now.detecting * LEAST_RATE)  # it was seen from here, whatever the cell has learnt
    if seen:
        entry["expected"] += rate
        entry["absent"] = 0.0
    elif entry["absent"] < MISSES_A_PASS or not proven:
        entry["expected"] += rate
        entry["absent"] += rate
    if proven and entry["absent"] < MISSES_A_PASS:
        cell[0] += seen
        cell[1] += 1
