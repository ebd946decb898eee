"""An *anchor* is a rigid motion in the Gaussian, which carries objects that have left it. This is their algebra."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from bpda_core.geometry import Array, skew
from bpda_mapping.belief.gaussian import (
    ANCHOR_SHIFT,
    ANCHOR_TURN,
    HEAD,
    NO_SLOT,
    PARTS,
    PLACE,
    POSITION,
    SLOT,
    Gaussian,
    anchor_row,
    find,
)
from bpda_mapping.belief.slots import add_object, extend, forget, lower, remove
from bpda_mapping.numerics.compiled import inline, kernel, lean_kernel
from bpda_mapping.numerics.symmetric import between, gathered
from bpda_mapping.numerics.vectors import (
    IDENTITY,
    ZERO,
    Matrix,
    apply,
    apply_back,
    cross,
    diagonal,
    dot,
    length,
    minus,
    plus,
    read,
    rotated,
    summed,
    trace,
    unit,
    write,
)

BOWED = 0.2  # share of a doubt to the side that counts for the distance too, since an error of heading follows an arc
NO_ANCHOR = -1
TURN = np.arange(3)  # the rows of the sensor's rotation
_LEVERS = np.concatenate([-skew(np.eye(3)), np.zeros((3, 3, 3))], axis=2).reshape(3, 18)
_SHIFTS = np.eye(3, 6, 3).ravel()


@kernel
def indices_of(state: Gaussian, labels: Array) -> Array:
    indices = np.empty(len(labels), np.int64)
    for k in range(len(labels)):
        indices[k] = find(state, labels[k])
    return indices


def rows_of(state: Gaussian, labels: Array) -> Array:
    """Of these objects' places. Without any, the sensor's position stands in."""
    if not len(labels):
        return POSITION + TURN
    slots = state.objects["slots"][indices_of(state, labels.copy()), PLACE]
    return (HEAD + 3 * slots[:, None] + TURN).ravel()


@kernel
def enter(state: Gaussian, entries: Array, mean: Array, rows: Array, slopes: Array, noise: Array) -> None:
    slots = np.empty(len(entries), SLOT)
    for k in range(len(entries)):
        index = add_object(state, 0)
        state.objects[index] = entries[k]
        for part in range(PARTS):
            state.objects[index]["slots"][part] = NO_SLOT
        slots[k]["part"] = PLACE
        slots[k]["owner"] = index
    extend(state, slots, mean, rows, slopes, noise)
    for slot in slots:
        if state.objects[slot["owner"]]["rides"]:
            lower(state, state.objects[slot["owner"]])


def covariance_of_riders(state: Gaussian, labels: Array, rows: Array, slopes: Array) -> Array:
    """Of what is left of their places' errors without `slopes` times those at `rows`. Each is taken by itself."""
    columns = rows_of(state, labels)
    shared = slopes @ state.covariance[rows[:, None], columns]
    own = np.tile(state.covariance[-3 * PARTS :][:3, columns], (len(labels), 1))
    whole = own - shared - shared.T + slopes @ gathered(state.covariance, rows[:, None], rows) @ slopes.T
    return whole * np.kron(np.eye(len(labels)), np.ones((3, 3)))


@lean_kernel
def forget_all(state: Gaussian, labels: Array) -> None:
    for label in labels:
        if find(state, label) >= 0:
            forget(state, find(state, label))


def anchor_rows(state: Gaussian, anchors: Iterable[int]) -> Array:
    """Six for each."""
    firsts = [anchor_row(state, anchor, part) for anchor in anchors for part in (ANCHOR_TURN, ANCHOR_SHIFT)]
    return (np.array(firsts)[:, None] + TURN).reshape(-1, 6)


def rigid_slopes(points: Array) -> Array:
    """How these points move with a small turn about the origin, and a shift."""
    return (points @ _LEVERS + _SHIFTS).reshape(-1, 6)


def carried(state: Gaussian, anchor: int, points: Array) -> Array:
    return located(state, np.full(len(points), anchor), points)[0]


@kernel
def located(state: Gaussian, anchors: Array, points: Array) -> tuple[Array, Array, Array]:
    """Where anchors carry these points, how far from the sensor that is, and how unsure that distance is."""
    placed, spans, doubts = np.empty(points.shape), np.empty(len(points)), np.empty(len(points))
    here = read(state.mean, POSITION)
    turn, shift = ZERO, ZERO
    doubt = diagonal(0.0)
    for k in range(len(points)):
        if not k or anchors[k] != anchors[k - 1]:
            rows = anchor_row(state, anchors[k], ANCHOR_TURN), anchor_row(state, anchors[k], ANCHOR_SHIFT)
            anchored = anchors[k] != NO_ANCHOR
            turn, shift = (read(state.mean, rows[0]), read(state.mean, rows[1])) if anchored else (ZERO, ZERO)
            doubt = _doubt(state, rows, 1.0 * anchored)
        point = plus(rotated(turn, read(points[k], 0)), 1.0, shift)
        write(placed[k], 0, point)
        arm = minus(point, here)
        variance = dot(unit(arm), apply(doubt, unit(arm))) + BOWED**2 * trace(doubt)
        spans[k], doubts[k] = length(arm), math.sqrt(max(variance, 0.0))
    return placed, spans, doubts


def covariance_to(state: Gaussian, anchor: int) -> Array:
    """Of the sensor's position against an anchor."""
    rows = anchor_row(state, anchor, ANCHOR_TURN), anchor_row(state, anchor, ANCHOR_SHIFT)
    return np.array(_doubt(state, rows, 1.0 * (anchor != NO_ANCHOR)))


@inline
def _doubt(state: Gaussian, rows: tuple[int, int], weight: float) -> Matrix:
    """The covariance of the sensor's position against the anchor at these rows, or against the map's frame."""
    here = read(state.mean, POSITION)
    total = diagonal(0.0)
    firsts = 0, POSITION, rows[0], rows[1]
    levers, signs = (
        (cross(here, IDENTITY[0]), cross(here, IDENTITY[1]), cross(here, IDENTITY[2])),
        (-1.0, -1.0, weight, weight),
    )
    for i in range(4):
        for j in range(4):
            left, right = IDENTITY if i % 2 else levers, IDENTITY if j % 2 else levers
            shared = between(state.covariance, firsts[i], firsts[j])
            product = (
                apply(right, apply_back(shared, left[0])),
                apply(right, apply_back(shared, left[1])),
                apply(right, apply_back(shared, left[2])),
            )
            total = summed(total, signs[i] * signs[j], product)
    return total


def anchored_slopes(state: Gaussian, anchor: int, points: Array) -> tuple[Array, Array]:
    """On which rows of the state the errors of points that an anchor carries depend, and how."""
    rigid = rigid_slopes(points)
    if anchor == NO_ANCHOR:
        return TURN, -rigid[:, :3]
    return np.append(TURN, anchor_rows(state, [anchor])), np.hstack([-rigid[:, :3], rigid])


def release(states: Sequence[Gaussian], anchor: int) -> None:
    for state in states:
        for part in (ANCHOR_TURN, ANCHOR_SHIFT):
            remove(state, (anchor_row(state, anchor, part) - HEAD) // 3)
