"""One hypothesis: a right-invariant Gaussian over the pose, the calibration and a number of slots.

A slot is three numbers. An object has one for its place, one for the lasting error of its detections while it is in
sight, and one for its velocity if it moves. Two more hold each anchor of the submaps. The error of a place p is the ξ
in p = exp(θ) p̂ + ξ, where θ is the error of the sensor's rotation. So no detection depends on θ, and the filter stays
consistent however wrong the heading has been.

The pose, the calibration, the anchors and the *landmarks* are the *joint* part, whose slots come first. Every other
object is a *rider*. It follows the joint part and never corrects it, as in Schmidt's filter. So the covariance between
two riders is never needed, and the matrix has rows only for the joint part. Its last nine rows hold the covariance of
each rider's columns with that rider's own three slots.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from bpda_core.geometry import Array
from bpda_mapping.numerics.compiled import inline, lean_kernel
from bpda_mapping.numerics.symmetric import between, padded
from bpda_mapping.numerics.vectors import (
    IDENTITY,
    Matrix,
    Vector,
    apply,
    block,
    cross,
    dot,
    minus,
    plus,
    read,
    summed,
    trace,
    transposed,
)

POSITION, CALIBRATION, HEAD = 3, 6, 20  # where parts of the state begin; θ is first, and the slots follow the head
PLACE, ERROR, VELOCITY, ANCHOR_TURN, ANCHOR_SHIFT = range(5)  # what a slot holds
PARTS = 3  # of those, the ones that an object may have
NO_SLOT = -1
OBJECTS, JOINT, SLOTS, LIFTED = range(4)  # in `Gaussian.used`
SCRATCH = 24

SLOT = np.dtype([("part", np.int32), ("owner", np.int32)])  # the owner is a row of the objects, or an anchor's number
OBJECT = np.dtype(
    [
        ("slots", np.int64, PARTS),
        ("rides", np.int64),  # whether it is a rider
        ("label", np.int64),  # the sighting that founded it; below zero for one of a stored map
        ("last", np.int64),  # its latest sighting
        ("time", float),  # of that
        ("said", np.int64),  # the class name that it gets most
        ("moving", np.int64),
        ("carried", np.int64),  # whether it moves with the sensor
        ("extent", float),  # its longest side; zero if that is not known
        ("restless", float),  # the chance that it is first seen to move at its next sighting
        ("evidence", float),  # log odds that it exists
        ("sightings", float),
        ("source", np.int64),  # of its latest sighting
        ("detecting", np.int64),
        ("journey", float),
        ("ray", float, 3),  # the line of sight then, in the map's axes
        ("sighted", float, 3),  # and the detection itself
        ("variance", float),  # that came with it
        ("way", float, 3),  # how far its own sightings have drawn it in this visit
        ("start", float, 4),  # where it was before it moved, and the variance of that
        ("lead", float),  # by how many votes its class name leads
        ("visits", float),  # the CRP's count
        ("credit", float),  # what one more sighting in this visit adds to the score, besides its fit
        ("exposure", float),  # views that had it unseen
        ("absent", float),  # those since its last sighting
        ("far", float),  # a range at which it has been seen, and so is expected
        ("accompanied", float, 2),  # sightings with another of its class: anywhere, and about in line
        ("twinned", float, 2),  # steps that saw it or an older object in the same place: only one of them, and both
    ],
    align=True,
)


class Gaussian(NamedTuple):
    mean: Array
    rotation: Array  # of the sensor
    covariance: Array
    objects: Array  # the very last always stays blank
    slots: Array
    used: Array  # how many objects, joint slots and slots in all; and whether a rider is lifted into the joint part
    scratch: Array  # SCRATCH rows as long as those of the covariance


def layout(joint: int, slots: int) -> list[tuple[tuple[int, ...], DTypeLike]]:
    """The shape and type of each field, with room for so many joint slots, and so many slots in all."""
    width = HEAD + 3 * slots
    return [
        ((width,), float),
        ((3, 3), float),
        ((HEAD + 3 * (joint + PARTS), padded(width)), float),
        ((slots + 1,), OBJECT),
        ((slots,), SLOT),
        ((LIFTED + 1,), np.int64),
        ((SCRATCH, padded(width)), float),
    ]


def empty(joint: int, slots: int) -> Gaussian:
    state = Gaussian(*(np.zeros(shape, dtype) for shape, dtype in layout(joint, slots)))
    state.rotation[:] = np.eye(3)
    return state


def objects_of(state: Gaussian) -> Array:
    return state.objects[: state.used[OBJECTS]]


def places_of(state: Gaussian) -> Array:
    """Of its objects."""
    return state.mean[HEAD:].reshape(-1, 3)[objects_of(state)["slots"][:, PLACE]]


@inline
def cleared(part: Array, rows: int, columns: int) -> Array:
    """Part of the scratch, with zeros in its first rows and columns."""
    for row in range(rows):
        for i in range(columns):
            part[row, i] = 0.0
    return part


@inline
def row_of(slot: int) -> int:
    return HEAD + 3 * slot


@inline
def row_for(entry: Any, part: int) -> int:
    return row_of(entry["slots"][part])


@inline
def own_row(state: Gaussian, part: int) -> int:
    """Where the riders' columns have their covariance with this part of their own."""
    return len(state.covariance) - 3 * (PARTS - part)


@inline
def size_of(state: Gaussian) -> int:
    """Rows of the joint part."""
    return row_of(state.used[JOINT])


@inline
def width_of(state: Gaussian) -> int:
    """Columns that those rows have. While one rider is lifted, the others are left alone."""
    return row_of(state.used[JOINT if state.used[LIFTED] else SLOTS])


@inline
def rotation_of(state: Gaussian) -> Matrix:
    return block(state.rotation, 0, 0)


@inline
def arm_to(state: Gaussian, entry: Any) -> Vector:
    """From the sensor to an object, in the map's axes."""
    return minus(read(state.mean, row_for(entry, PLACE)), read(state.mean, POSITION))


@inline
def own_block(state: Gaussian, entry: Any, part: int, other: int) -> Matrix:
    """The covariance between two parts of an object."""
    if entry["slots"][part] < state.used[JOINT]:
        return between(state.covariance, row_for(entry, part), row_for(entry, other))
    return block(state.covariance, own_row(state, part), row_for(entry, other))


@inline
def variance_of_arm(state: Gaussian, entry: Any) -> float:
    """Summed over the axes."""
    covariance = state.covariance
    column = row_for(entry, PLACE)
    row = column if column < size_of(state) else own_row(state, PLACE)
    own = trace(block(covariance, row, column)) + trace(block(covariance, POSITION, POSITION))
    return own - 2 * trace(block(covariance, POSITION, column))


@inline
def covariance_of_arm(state: Gaussian, entry: Any) -> Matrix:
    shared = block(state.covariance, POSITION, row_for(entry, PLACE))
    own = summed(own_block(state, entry, PLACE, PLACE), 1.0, between(state.covariance, POSITION, POSITION))
    return summed(own, -1.0, summed(shared, 1.0, transposed(shared)))


@inline
def variance_of_position(mean: Array, covariance: Array) -> float:
    """Of the sensor in the map's frame, summed over the axes."""
    total = trace(block(covariance, POSITION, POSITION))
    for axis in IDENTITY:
        lever = cross(read(mean, POSITION), axis)
        swing = apply(between(covariance, 0, 0), lever)
        total += dot(lever, plus(swing, 2.0, apply(block(covariance, 0, POSITION), axis)))
    return total


@inline
def find(state: Gaussian, label: int) -> int:
    """The row of the object with this label, or −1."""
    objects = state.objects
    for index in range(state.used[OBJECTS]):
        if objects[index]["label"] == label:
            return index
    return -1


@lean_kernel
def anchor_row(state: Gaussian, anchor: int, part: int) -> int:
    slots = state.slots
    for slot in range(state.used[JOINT]):
        if slots[slot]["part"] == part and slots[slot]["owner"] == anchor:
            return row_of(slot)
    return HEAD
