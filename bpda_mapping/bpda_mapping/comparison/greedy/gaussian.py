"""One Gaussian over the pose, the calibration and some points, and the filter's operations on it.

Errors are in map axes: the pose's rotation, its position, the calibration, then three for each point. Each update
also carries the covariance over to the new estimate, which makes this a right-invariant filter: it never comes to
believe that it knows its absolute heading. Unlike the usual form, moving costs only one pass over six rows.

A *local* Gaussian is a small part of a large one (Guivant and Nebot's compressed filter). Its first `hidden` columns
stand for the errors that it had when it was taken out. Updating them too records, exactly, all that is owed to the
rest: they become the cross covariance with those errors, `gained` their estimate, `lost` their fall in covariance.
"""

from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.numerics.algebra import apply, assign, exponential, minus, product, skew, whitener
from bpda_mapping.numerics.compiled import kernel

ROTATION, POSITION, CALIBRATION, POINTS = 0, 3, 6, 15
NOTHING = -1  # in place of a point's slot


class Gaussian(NamedTuple):
    covariance: Array  # rows by (hidden + rows); only the top left is in use
    mean: Array  # the rotation's three entries stay zero
    pose: Array
    ids: Array  # of the point in each slot
    used: Array  # one number: the slots in use
    gained: Array
    lost: Array


def empty(capacity: int, hidden: int = 0) -> Gaussian:
    rows, ids, used = POINTS + 3 * capacity, np.zeros(capacity, np.int64), np.zeros(1, np.int64)
    covariance, lost = np.zeros((rows, hidden + rows)), np.zeros((hidden, hidden))
    return Gaussian(covariance, np.zeros(rows), np.eye(4), ids, used, np.zeros(hidden), lost)


def ids_of(state: Gaussian) -> Array:
    return state.ids[: state.used[0]]


def points_of(state: Gaussian) -> Array:
    return state.mean[POINTS : POINTS + 3 * state.used[0]].reshape(-1, 3)


def slots_of(state: Gaussian, ids: Array) -> Array:
    return np.nonzero(ids_of(state) == ids[..., None])[-1].reshape(ids.shape)


def rows_of(slots: Array) -> Array:
    return (POINTS + 3 * slots[:, None] + np.arange(3)).ravel()


def extract(state: Gaussian, slots: Array, capacity: int, local: bool) -> Gaussian:
    """The marginal of the pose and some points. A `local` one keeps account of what it owes to `state`."""
    rows = np.concatenate([np.arange(POINTS), rows_of(slots)])
    size, hidden = len(rows), len(rows) * local
    part = empty(capacity, hidden)
    part.covariance[:size, hidden : hidden + size] = state.covariance[rows][:, len(state.gained) + rows]
    np.fill_diagonal(part.covariance[:hidden, :hidden], 1.0)
    part.mean[:size], part.pose[:] = state.mean[rows], state.pose
    part.ids[: len(slots)], part.used[0] = state.ids[slots], len(slots)
    return part


@kernel
def point(mean: Array, slot: int) -> Array:
    return mean[POINTS + 3 * slot : POINTS + 3 * slot + 3]


@kernel
def project(state: Gaussian, jacobian: Array, plus: int, less: int) -> Array:
    """H · P for a measurement of (jacobian · pose and calibration) + (point `plus`) − (point `less`)."""
    cov, width = state.covariance, len(state.gained) + POINTS + 3 * state.used[0]
    out = np.zeros((3, width))
    for a in range(3):
        for k in range(POINTS):
            if jacobian[a, k] != 0:
                _add(out[a], jacobian[a, k], cov[k], width)
        if plus >= 0:
            _add(out[a], 1.0, cov[POINTS + 3 * plus + a], width)
        if less >= 0:
            _add(out[a], -1.0, cov[POINTS + 3 * less + a], width)
    return out


@kernel
def measure(vector: Array, jacobian: Array, plus: int, less: int) -> Array:
    """H · vector, for the same H."""
    out = np.zeros(3)
    for a in range(3):
        for k in range(POINTS):
            out[a] += jacobian[a, k] * vector[k]
        if plus >= 0:
            out[a] += vector[POINTS + 3 * plus + a]
        if less >= 0:
            out[a] -= vector[POINTS + 3 * less + a]
    return out


@kernel
def spread(state: Gaussian, jacobian: Array, slot: int) -> Array:
    """H · P · Hᵀ for one point, touching only the entries that matter."""
    cov, hidden, row = state.covariance, len(state.gained), POINTS + 3 * slot
    out, left = np.empty((3, 3)), np.empty(POINTS + 3)
    for a in range(3):
        for m in range(POINTS):
            left[m] = cov[row + a, hidden + m]
        for b in range(3):
            left[POINTS + b] = cov[row + a, hidden + row + b]
        for k in range(POINTS):
            factor = jacobian[a, k]
            if factor != 0:
                for m in range(POINTS):
                    left[m] += factor * cov[k, hidden + m]
                for b in range(3):
                    left[POINTS + b] += factor * cov[k, hidden + row + b]
        for b in range(a + 1):
            total = left[POINTS + b]
            for m in range(POINTS):
                total += left[m] * jacobian[b, m]
            out[a, b] = out[b, a] = total
    return out


@kernel
def lever(arm: Array, from_pose: bool) -> Array:
    """The Jacobian that makes a difference `arm` of two positions blind to a turn of the whole map."""
    jacobian = np.zeros((3, POINTS))
    assign(jacobian, skew(arm))
    if from_pose:
        for axis in range(3):
            jacobian[axis, POSITION + axis] = -1.0
    return jacobian


@kernel
def relative_spreads(state: Gaussian) -> Array:
    """The covariance of every point relative to the sensor, in map axes."""
    out = np.empty((state.used[0], 3, 3))
    for slot in range(state.used[0]):
        assign(out[slot], spread(state, lever(minus(point(state.mean, slot), state.mean[POSITION:]), True), slot))
    return out


@kernel
def condition(
    state: Gaussian, step: Array, jacobian: Array, plus: int, less: int, residual: Array, noise: Array
) -> tuple[Array, Array]:
    """One Kalman update. The mean's change gathers in `step`, so that a frame has one linearisation point.

    Returns the innovation and its covariance.
    """
    hidden, rows = len(state.gained), POINTS + 3 * state.used[0]
    cross = project(state, jacobian, plus, less)
    innovation, total = minus(residual, measure(step, jacobian, plus, less)), noise.copy()
    for a in range(3):
        part = measure(cross[a, hidden:], jacobian, plus, less)
        for b in range(3):
            total[a, b] += part[b]
    white = whitener(total)
    gain, y = product(white, cross), apply(white, innovation)
    for i in range(hidden):
        state.gained[i] += gain[0, i] * y[0] + gain[1, i] * y[1] + gain[2, i] * y[2]
        _add_three(state.lost[i], gain[0, i], gain[1, i], gain[2, i], gain, i + 1)  # the lower triangle
    for i in range(rows):
        a, b, c = gain[0, hidden + i], gain[1, hidden + i], gain[2, hidden + i]
        step[i] += a * y[0] + b * y[1] + c * y[2]
        _add_three(state.covariance[i], -a, -b, -c, gain, hidden + rows)
    return innovation, total


@kernel
def retract(state: Gaussian, step: Array) -> None:
    """Move the mean by `step`, and carry the covariance over to it."""
    cov, mean, hidden, rows = state.covariance, state.mean, len(state.gained), POINTS + 3 * state.used[0]
    turn, jacobian = exponential(step)
    rotation = np.empty((3, 3))
    assign(rotation, state.pose)
    assign(state.pose, product(turn, rotation))
    arms = np.zeros((3, hidden + rows))  # Uᵀ: how an error of rotation acts on each displacement
    for row in range(POSITION, rows, 3):
        if CALIBRATION <= row < POINTS:
            for a in range(3):
                mean[row + a] += step[row + a]
            continue
        for a in range(3):
            moved = jacobian[a, 0] * step[row] + jacobian[a, 1] * step[row + 1] + jacobian[a, 2] * step[row + 2]
            mean[row + a] += moved
            arms[(a + 1) % 3, hidden + row + (a + 2) % 3] = -moved
            arms[(a + 2) % 3, hidden + row + (a + 1) % 3] = moved
    for a in range(3):
        state.pose[a, 3] = mean[POSITION + a]
    # P + U·V + (U·V)ᵀ, where V = P[rotation] + ½ P[rotation, rotation] · Uᵀ
    half = np.zeros((3, hidden + rows))
    for a in range(3):
        _add(half[a], 1.0, cov[a], hidden + rows)
        _add_three(half[a], cov[a, hidden] / 2, cov[a, hidden + 1] / 2, cov[a, hidden + 2] / 2, arms, hidden + rows)
    tail = arms[:, hidden:].copy()
    for i in range(rows):
        at = hidden + i
        _add_three(cov[i], arms[0, at], arms[1, at], arms[2, at], half, hidden + rows)
        _add_three(cov[i, hidden:], half[0, at], half[1, at], half[2, at], tail, rows)


@kernel
def propagate(state: Gaussian, jacobian: Array, noise: Array) -> None:
    """The covariance after a step that adds jacobian · (pose and calibration), and `noise`, to the pose's error."""
    cov, hidden, rows = state.covariance, len(state.gained), POINTS + 3 * state.used[0]
    added = np.zeros((CALIBRATION, hidden + rows))
    for a in range(CALIBRATION):
        for k in range(POINTS):
            if jacobian[a, k] != 0:
                _add(added[a], jacobian[a, k], cov[k], hidden + rows)
    for a in range(CALIBRATION):
        _add(cov[a], 1.0, added[a], hidden + rows)
        for i in range(rows):
            cov[i, hidden + a] += added[a, hidden + i]
        for b in range(CALIBRATION):
            cov[a, hidden + b] += noise[a, b]
            for k in range(POINTS):
                cov[a, hidden + b] += added[a, hidden + k] * jacobian[b, k]
    for a in range(POINTS):  # rounding must not make it asymmetric: the filter would amplify that
        for b in range(a):
            cov[a, hidden + b] = cov[b, hidden + a]


@kernel
def add_point(state: Gaussian, index: int, position: Array, jacobian: Array, noise: Array) -> int:
    """Add a point whose error is `noise` minus jacobian · (pose and calibration). Returns its slot."""
    cov, hidden, slot = state.covariance, len(state.gained), state.used[0]
    row, cross = POINTS + 3 * slot, project(state, jacobian, NOTHING, NOTHING)
    for a in range(3):
        state.mean[row + a] = position[a]
        for i in range(hidden + row):
            cov[row + a, i] = -cross[a, i]
        for i in range(row):
            cov[i, hidden + row + a] = -cross[a, hidden + i]
        own = measure(cross[a, hidden:], jacobian, NOTHING, NOTHING)
        for b in range(a + 1):
            cov[row + a, hidden + row + b] = cov[row + b, hidden + row + a] = own[b] + noise[a, b]
    state.ids[slot], state.used[0] = index, slot + 1
    return slot


@kernel
def remove_point(state: Gaussian, slot: int) -> None:
    """Marginalise a point. The last one takes its slot."""
    cov, hidden, last = state.covariance, len(state.gained), state.used[0] - 1
    row, end = POINTS + 3 * slot, POINTS + 3 * last
    for a in range(3):
        state.mean[row + a] = state.mean[end + a]
        for i in range(hidden + end + 3):
            cov[row + a, i] = cov[end + a, i]
    for i in range(end):
        for a in range(3):
            cov[i, hidden + row + a] = cov[i, hidden + end + a]
    state.ids[slot], state.used[0] = state.ids[last], last


@kernel
def loosen(state: Gaussian, slot: int, variance: float) -> None:
    for row in range(POINTS + 3 * slot, POINTS + 3 * slot + 3):
        state.covariance[row, len(state.gained) + row] += variance


@kernel
def _add(target: Array, factor: float, source: Array, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@kernel
def _add_three(target: Array, a: float, b: float, c: float, rows: Array, count: int) -> None:
    for i in range(count):
        target[i] += a * rows[0, i] + b * rows[1, i] + c * rows[2, i]
