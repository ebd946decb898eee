"""Adds and removes the slots of a Gaussian, and moves them between its joint part and its riders."""

from typing import Any

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.belief.gaussian import (
    JOINT,
    LIFTED,
    NO_SLOT,
    OBJECTS,
    PARTS,
    PLACE,
    SLOTS,
    Gaussian,
    cleared,
    own_row,
    row_for,
    row_of,
    size_of,
    width_of,
)
from bpda_mapping.numerics.compiled import inline, lean_kernel, routine
from bpda_mapping.numerics.symmetric import add_row, at, set_row, swap_rows
from bpda_mapping.numerics.vectors import ZERO, read, write


@routine
def add_object(state: Gaussian, label: int) -> int:
    """Its row. It has no slots yet."""
    index = state.used[OBJECTS]
    state.used[OBJECTS] += 1
    state.objects[index] = state.objects[-1]
    entry = state.objects[index]
    entry["label"] = label
    for part in range(PARTS):
        entry["slots"][part] = NO_SLOT
    return index


@lean_kernel
def forget(state: Gaussian, index: int) -> None:
    """Remove an object. The last one takes its row."""
    remove_slots(state, state.objects[index])
    state.used[OBJECTS] -= 1
    state.objects[index] = state.objects[state.used[OBJECTS]]
    if index < state.used[OBJECTS]:
        for slot in state.objects[index]["slots"]:
            if slot != NO_SLOT:
                state.slots[slot]["owner"] = index


@inline
def remove_slots(state: Gaussian, entry: Any) -> None:
    for part in range(PARTS):
        if entry["slots"][part] != NO_SLOT:
            remove(state, entry["slots"][part])


@routine
def add(state: Gaussian, owner: int, part: int) -> int:
    """A joint slot that is zero, and certain."""
    slot = state.used[JOINT]
    last = state.used[SLOTS]
    state.slots[last]["part"] = part
    state.slots[last]["owner"] = owner
    _link(state, last)
    _swap_riders(state, slot, last)
    state.used[JOINT] += 1
    state.used[SLOTS] += 1
    write(state.mean, row_of(slot), ZERO)
    for row in range(row_of(slot), size_of(state)):
        for i in range(np.uint64(row)):
            state.covariance[i, np.uint64(row)] = 0.0
        for i in range(np.uint64(row), np.uint64(width_of(state))):
            state.covariance[np.uint64(row), i] = 0.0
    return slot


@lean_kernel
def remove(state: Gaussian, slot: int) -> None:
    """Marginalise a slot out."""
    if slot < state.used[JOINT]:
        _swap_joint(state, slot, state.used[JOINT] - 1)
        state.used[JOINT] -= 1
        slot = state.used[JOINT]
    state.used[SLOTS] -= 1
    _swap_riders(state, slot, state.used[SLOTS])
    gone = state.slots[state.used[SLOTS]]
    if gone["part"] < PARTS:
        state.objects[gone["owner"]]["slots"][gone["part"]] = NO_SLOT


@lean_kernel
def extend(state: Gaussian, slots: Array, mean: Array, rows: Array, slopes: Array, noise: Array) -> None:
    """New joint slots whose errors are `slopes` times those at `rows`, plus noise."""
    first = size_of(state)
    for k in range(len(slots)):
        add(state, slots[k]["owner"] + 0, slots[k]["part"] + 0)
    width = width_of(state)
    for k in range(len(mean)):
        shared = cleared(state.scratch, 1, width)[0]
        for j in range(len(rows)):
            add_row(state.covariance, width, rows[j], slopes[k, j], shared)
        for j in range(len(rows)):
            shared[first + k] += slopes[k, j] * shared[rows[j]]
        for j in range(k + 1):
            shared[first + j] += noise[k, j]
        set_row(state.covariance, width, first + k, 1.0, shared)
        state.mean[first + k] = mean[k]


@routine
def lift(state: Gaussian, entry: Any) -> None:
    """Make a rider the end of the joint part until it is lowered, so that the same algebra serves all objects."""
    state.used[LIFTED] = 1
    for part in range(PARTS):
        if entry["slots"][part] != NO_SLOT:
            _swap_riders(state, state.used[JOINT], entry["slots"][part])
            state.used[JOINT] += 1
    _exchange_own(state, entry, True)


@routine
def lower(state: Gaussian, entry: Any) -> None:
    """Put a landmark, or a rider that was lifted, among the riders."""
    joint = state.used[JOINT]
    for part in range(PARTS - 1, PLACE - 1, -1):
        if entry["slots"][part] != NO_SLOT:
            joint -= 1
            _swap_joint(state, entry["slots"][part], joint)
    _exchange_own(state, entry, False)
    state.used[JOINT] = joint
    state.used[LIFTED] = 0


@lean_kernel
def copy_into(target: Gaussian, source: Gaussian) -> None:
    ours, theirs = target.covariance, source.covariance
    size = size_of(source)
    width = np.uint64(width_of(source))
    for i in range(width):
        target.mean[i] = source.mean[i]
    for i in range(size):
        for k in range(np.uint64(i), width):
            ours[i, k] = theirs[i, k]
    for i in range(1, 3 * PARTS + 1):
        for k in range(np.uint64(size), width):
            ours[-i, k] = theirs[-i, k]
    for a in range(3):
        write(target.rotation[a], 0, read(source.rotation[a], 0))
    for index in range(source.used[OBJECTS]):
        target.objects[index] = source.objects[index]
    for slot in range(source.used[SLOTS]):
        target.slots[slot] = source.slots[slot]
    for k in range(len(source.used)):
        target.used[k] = source.used[k]


@inline
def _exchange_own(state: Gaussian, entry: Any, lifting: bool) -> None:
    """Copy the covariance among an object's slots from the riders' own rows to its joint rows, or back."""
    covariance = state.covariance
    for part in range(PARTS):
        for other in range(PARTS):
            if entry["slots"][part] == NO_SLOT or entry["slots"][other] == NO_SLOT:
                continue
            row, own = row_for(entry, part), own_row(state, part)
            for a in range(3):
                for column in range(row_for(entry, other), row_for(entry, other) + 3):
                    if lifting:
                        covariance[row + a, column] = covariance[own + a, column]
                    else:
                        covariance[own + a, column] = at(covariance, row + a, column)


@routine
def _swap_joint(state: Gaussian, earlier: int, later: int) -> None:
    if earlier != later:
        for a in range(3):
            swap_rows(state.covariance, width_of(state), row_of(earlier) + a, row_of(later) + a)
        _swap_owners(state, earlier, later)


@routine
def _swap_riders(state: Gaussian, one: int, other: int) -> None:
    if one != other:
        covariance = state.covariance
        for i in range(-3 * PARTS, size_of(state)):
            row = covariance[i]
            ours = read(row, row_of(one))
            write(row, row_of(one), read(row, row_of(other)))
            write(row, row_of(other), ours)
        _swap_owners(state, one, other)


@inline
def _swap_owners(state: Gaussian, one: int, other: int) -> None:
    """And the means."""
    mean, ours, theirs = state.mean, state.slots[one], state.slots[other]
    kept = read(mean, row_of(one))
    write(mean, row_of(one), read(mean, row_of(other)))
    write(mean, row_of(other), kept)
    ours["part"], theirs["part"] = theirs["part"], ours["part"]
    ours["owner"], theirs["owner"] = theirs["owner"], ours["owner"]
    _link(state, one)
    _link(state, other)


@inline
def _link(state: Gaussian, slot: int) -> None:
    """Tell a slot's object where it is."""
    held = state.slots[slot]
    if held["part"] < PARTS:
        state.objects[held["owner"]]["slots"][held["part"]] = slot
