"""One hypothesis: a right-invariant Gaussian over the pose, the calibration and a number of slots.

A slot is three numbers. An object has one for its position, one for the lasting error of its detections while it is in
sight, and one for its velocity if it moves. Two more hold each anchor of the submaps. The error of a position p is
the ξ in p = exp(θ) p̂ + ξ, where θ is the error of the sensor's rotation. So no detection depends on θ, and the
filter stays consistent however wrong the heading has been.
"""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.numerics.compiled import inline, routine
from bpda_mapping.numerics.symmetric import add_products, add_row, at, between, padded, set_row
from bpda_mapping.numerics.vectors import (
    IDENTITY,
    ZERO,
    Matrix,
    Vector,
    apply,
    block,
    cross,
    dot,
    length,
    minus,
    plus,
    read,
    rotated,
    trace,
    write,
)

POSITION, CALIBRATION, HEAD = 3, 6, 17  # where parts of the state begin; θ is first, and the slots follow the head
SCRATCH = 24
OBJECT, ERROR, VELOCITY, ANCHOR_TURN, ANCHOR_SHIFT = range(5)

SLOT = np.dtype(
    [
        ("part", np.int64),
        ("label", np.int64),  # the sighting that founded the object; below zero for one of a stored map
        ("last", np.int64),  # its latest sighting
        ("time", float),  # of that
        ("source", np.int64),
        ("detecting", np.int64),
        ("journey", float),
        ("ray", float, 3),  # the line of sight then, in the map's axes
        ("sighted", float, 3),  # and the detection itself
        ("variance", float),  # that came with it
        ("extent", float),  # its longest side; zero if that is not known
        ("said", np.int64),  # the label that it gets most
        ("lead", float),  # by how many votes
        ("sightings", float),
        ("visits", float),  # the CRP's count
        ("credit", float),  # what one more sighting in this visit adds to the score, besides its fit
        ("exposure", float),  # views that had it unseen
        ("far", float),  # a range at which it has been seen, and so is expected
        ("restless", float),  # the chance that it is first seen to move at its next sighting
        ("moving", np.int64),
        ("evidence", float),  # log odds that it exists
        ("accompanied", float, 2),  # sightings with another of its class: anywhere, and about in line
        ("twinned", float, 2),  # steps that saw it or an older object in the same place: only one of them, and both
        ("absent", float),  # the exposure since its last sighting
    ],
    align=True,
)


class Gaussian(NamedTuple):
    mean: Array
    rotation: Array  # of the sensor
    covariance: Array  # its upper triangle
    slots: Array
    used: Array  # one number: how many slots. The very last always stays blank.
    scratch: Array  # SCRATCH rows as long as those of the covariance


def empty(slots: int) -> Gaussian:
    size = HEAD + 3 * (slots + 1)
    parts = np.zeros(size), np.eye(3), np.zeros((size, padded(size))), np.zeros(slots + 1, SLOT), np.zeros(1, np.int64)
    return Gaussian(*parts, np.zeros((SCRATCH, padded(size))))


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
def size_of(state: Gaussian) -> int:
    return row_of(state.used[0])


@inline
def rotation_of(state: Gaussian) -> Matrix:
    return block(state.rotation, 0, 0)


@inline
def arm_to(state: Gaussian, slot: int) -> Vector:
    """From the sensor to an object, in the map's axes."""
    return minus(read(state.mean, row_of(slot)), read(state.mean, POSITION))


@inline
def variance_of_arm(state: Gaussian, slot: int) -> float:
    """Summed over the axes."""
    covariance, row = state.covariance, row_of(slot)
    own, shared = trace(block(covariance, row, row)), trace(block(covariance, POSITION, row))
    return own - 2 * shared + trace(block(covariance, POSITION, POSITION))


@inline
def variance_of_position(mean: Array, covariance: Array) -> float:
    """Of the sensor in the map's frame, summed over the axes."""
    total = trace(block(covariance, POSITION, POSITION))
    for axis in IDENTITY:
        lever = cross(read(mean, POSITION), axis)
        total += dot(
            lever, plus(apply(between(covariance, 0, 0), lever), 2.0, apply(block(covariance, 0, POSITION), axis))
        )
    return total


@inline
def find(state: Gaussian, label: int, part: int) -> int:
    slots = state.slots
    for slot in range(state.used[0]):
        if slots[slot]["label"] == label and slots[slot]["part"] == part:
            return slot
    return -1


@routine
def add(state: Gaussian, label: int, part: int) -> int:
    """A slot that is zero, and certain."""
    slot, first, covariance = state.used[0], size_of(state), state.covariance
    write(state.mean, first, ZERO)
    for i in range(first + 3):
        write(covariance[i], first, ZERO)
    state.slots[slot] = state.slots[-1]
    state.slots[slot]["label"], state.slots[slot]["part"] = label, part
    state.used[0] += 1
    return slot


@routine
def extend(state: Gaussian, entries: Array, mean: Array, rows: Array, slopes: Array, noise: Array) -> None:
    """New slots whose errors are `slopes` times those at `rows`, plus noise."""
    first = size_of(state)
    for k in range(len(entries)):
        state.slots[add(state, 0, OBJECT)] = entries[k]
    for k in range(len(mean)):
        shared, end = cleared(state.scratch, 1, size_of(state))[0], first + k + 1
        for j in range(len(rows)):
            add_row(state.covariance, end, rows[j], slopes[k, j], shared)
        for j in range(len(rows)):
            shared[end - 1] += slopes[k, j] * shared[rows[j]]
        for j in range(k + 1):
            shared[first + j] += noise[k, j]
        set_row(state.covariance, end, end - 1, 1.0, shared)
        state.mean[end - 1] = mean[k]


@routine
def remove(state: Gaussian, slot: int) -> None:
    """Marginalise a slot out. The last one takes its place."""
    state.used[0] -= 1
    here, last, covariance = row_of(slot), size_of(state), state.covariance
    write(state.mean, here, read(state.mean, last))
    for i in range(last):
        for a in range(3):
            source = last + i - here if here <= i < here + 3 else i
            covariance[min(i, here + a), max(i, here + a)] = at(covariance, source, last + a)
    state.slots[slot] = state.slots[state.used[0]]


@routine
def forget(state: Gaussian, label: int) -> None:
    """Remove all the slots of an object."""
    for slot in range(state.used[0] - 1, -1, -1):
        if state.slots[slot]["label"] == label and state.slots[slot]["part"] <= VELOCITY:
            remove(state, slot)


@routine
def copy_into(target: Gaussian, source: Gaussian) -> None:
    size, ours, theirs = size_of(source), target.covariance, source.covariance
    for i in range(size):
        target.mean[i] = source.mean[i]
        for k in range(np.uint64(i), np.uint64(size)):
            ours[i, k] = theirs[i, k]
    for a in range(3):
        write(target.rotation[a], 0, read(source.rotation[a], 0))
    for slot in range(source.used[0]):
        target.slots[slot] = source.slots[slot]
    target.used[0] = source.used[0]


@inline
def turn_sensor(state: Gaussian, turn: Vector) -> None:
    """By a rotation vector in the map's axes."""
    r = state.rotation
    for a in range(3):
        r[0, a], r[1, a], r[2, a] = rotated(turn, (r[0, a], r[1, a], r[2, a]))


@routine
def condition(state: Gaussian, gains: Array, innovation: Vector) -> None:
    """The Kalman update. The first three rows of `gains` are the whitened innovation's covariance with the state."""
    size, mean, slots = size_of(state), state.mean, state.slots
    add_products(state.covariance, size, -1.0, gains, gains)
    step = state.scratch[3]
    for i in range(size):
        step[i] = gains[0, i] * innovation[0] + gains[1, i] * innovation[1] + gains[2, i] * innovation[2]
    turn = read(step, 0)
    turn_sensor(state, turn)
    write(mean, POSITION, _carried(turn, read(step, POSITION), read(mean, POSITION)))
    for i in range(CALIBRATION, HEAD):
        mean[i] += step[i]
    for slot in range(state.used[0]):
        row = row_of(slot)
        if slots[slot]["part"] == ANCHOR_TURN:
            write(mean, row, plus(read(mean, row), 1.0, read(step, row)))
        elif slots[slot]["part"] == ANCHOR_SHIFT:
            own = read(step, row_of(find(state, slots[slot]["label"], ANCHOR_TURN)))
            write(mean, row, _carried(own, read(step, row), read(mean, row)))
        else:
            write(mean, row, _carried(turn, read(step, row), read(mean, row)))


@inline
def _carried(turn: Vector, shift: Vector, point: Vector) -> Vector:
    """The exponential map of SE(3), applied to a point."""
    angle = length(turn)
    if angle < 1e-2:
        sine, versine, rest = 1 - angle**2 / 6, 0.5 - angle**2 / 24, 1 / 6
    else:
        sine, versine = math.sin(angle) / angle, (1 - math.cos(angle)) / angle**2
        rest = (1 - sine) / angle**2
    once = plus(plus(plus(point, 1.0, shift), sine, cross(turn, point)), versine, cross(turn, shift))
    twice = plus((versine * point[0], versine * point[1], versine * point[2]), rest, shift)
    return plus(once, 1.0, cross(turn, cross(turn, twice)))
