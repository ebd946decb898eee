"""The one update. A measurement gives it a whitened innovation, and the covariance of that with the state."""

import math
from typing import Any

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.belief.gaussian import (
    ANCHOR_SHIFT,
    ANCHOR_TURN,
    CALIBRATION,
    HEAD,
    JOINT,
    NO_SLOT,
    PARTS,
    POSITION,
    SLOTS,
    Gaussian,
    anchor_row,
    own_row,
    row_for,
    row_of,
    size_of,
    width_of,
)
from bpda_mapping.numerics.compiled import inline, routine
from bpda_mapping.numerics.symmetric import add_products
from bpda_mapping.numerics.vectors import Vector, cross, dot, length, plus, read, rotated, times, write


@routine
def condition(state: Gaussian, gains: Array, innovation: Vector) -> None:
    """Correct the whole state. The first three rows of `gains` are the innovation's covariance with it."""
    add_products(state.covariance, size_of(state), width_of(state), -1.0, gains, gains)
    add_to_riders(state, -1.0, gains, gains)
    mean, slots, step = state.mean, state.slots, state.scratch[3]
    for i in range(width_of(state)):
        step[i] = dot(_column(gains, i), innovation)
    turn = read(step, 0)
    turn_sensor(state, turn)
    write(mean, POSITION, _carried(turn, read(step, POSITION), read(mean, POSITION)))
    for i in range(CALIBRATION, HEAD):
        mean[i] += step[i]
    for slot in range(state.used[SLOTS]):
        row = row_of(slot)
        if slots[slot]["part"] == ANCHOR_TURN:
            write(mean, row, plus(read(mean, row), 1.0, read(step, row)))
        elif slots[slot]["part"] == ANCHOR_SHIFT:
            own = read(step, anchor_row(state, slots[slot]["owner"], ANCHOR_TURN))
            write(mean, row, _carried(own, read(step, row), read(mean, row)))
        else:
            write(mean, row, _carried(turn, read(step, row), read(mean, row)))


@routine
def condition_rider(state: Gaussian, entry: Any, gains: Array, innovation: Vector, weight: float) -> None:
    """Correct only the rider that is lifted, by a measurement that is its own with the probability `weight`."""
    first = size_of(state)
    for slot in entry["slots"]:
        first -= 3 * (slot != NO_SLOT)
    for k in range(first, size_of(state)):
        state.mean[k] += weight * dot(_column(gains, k), innovation)
    for i in range(size_of(state)):
        gain, row = times(weight, _column(gains, i)), state.covariance[i]
        for k in range(np.uint64(first), np.uint64(size_of(state))):
            row[k] -= dot(gain, _column(gains, k))


@routine
def add_to_riders(state: Gaussian, weight: float, left: Array, right: Array) -> None:
    """Add weight · leftᵀ right to the covariance that each rider has with itself, for three rows of each."""
    covariance = state.covariance
    for slot in range(state.used[JOINT], state.used[SLOTS]):
        entry, column = state.objects[state.slots[slot]["owner"]], row_of(slot)
        theirs = _column(right, column), _column(right, column + 1), _column(right, column + 2)
        for part in range(PARTS):
            if entry["slots"][part] != NO_SLOT:
                for a in range(3):
                    ours = times(weight, _column(left, row_for(entry, part) + a))
                    row = covariance[np.uint64(own_row(state, part) + a)]
                    for b in range(3):
                        row[np.uint64(column + b)] += dot(ours, theirs[b])


@inline
def turn_sensor(state: Gaussian, turn: Vector) -> None:
    """By a rotation vector in the map's axes."""
    r = state.rotation
    for a in range(3):
        r[0, a], r[1, a], r[2, a] = rotated(turn, _column(r, a))


@inline
def _column(rows: Array, i: int) -> Vector:
    k = np.uint64(i)
    return rows[0, k], rows[1, k], rows[2, k]


@inline
def _carried(turn: Vector, shift: Vector, point: Vector) -> Vector:
    """The exponential map of SE(3), applied to a point."""
    angle = length(turn)
    if angle < 1e-2:
        sine = 1 - angle**2 / 6
        versine = 0.5 - angle**2 / 24
        rest = 1 / 6
    else:
        sine = math.sin(angle) / angle
        versine = (1 - math.cos(angle)) / angle**2
        rest = (1 - sine) / angle**2
    once = plus(plus(plus(point, 1.0, shift), sine, cross(turn, point)), versine, cross(turn, shift))
    twice = plus(times(versine, point), rest, shift)
    return plus(once, 1.0, cross(turn, cross(turn, twice)))
