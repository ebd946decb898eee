"""The Gaussian of everything remembered, and how a local part is paid back into it."""

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.comparison.greedy.gaussian import (
    POINTS,
    Gaussian,
    add_point,
    empty,
    ids_of,
    lever,
    points_of,
    remove_point,
    retract,
    rows_of,
    slots_of,
)
from bpda_mapping.numerics.compiled import kernel


def with_room(memory: Gaussian, points: int) -> Gaussian:
    """`memory`, or a larger copy if it cannot take `points` more."""
    used, rows = memory.used[0], POINTS + 3 * memory.used[0]
    if used + points <= len(memory.ids):
        return memory
    larger = empty(used + points + 32)
    larger.covariance[:rows, :rows], larger.mean[:rows] = memory.covariance[:rows, :rows], memory.mean[:rows]
    larger.pose[:], larger.ids[:used], larger.used[0] = memory.pose, ids_of(memory), used
    return larger


def with_sighting(memory: Gaussian, index: int, table: Array) -> Gaussian:
    """Add an object as if it were seen from the present pose."""
    memory, position = with_room(memory, 1), table["position"][index].copy()
    add_point(memory, index, position, lever(position - memory.pose[:3, 3], True), table["covariance"][index].copy())
    return memory


def remove_points(state: Gaussian, slots: Array) -> None:
    for slot in sorted(slots.tolist(), reverse=True):
        remove_point(state, slot)


def absorb(memory: Gaussian, taken_ids: Array, local: Gaussian, scratch: Array) -> Gaussian:
    """The memory as if it had itself seen all that `local` has since the points `taken_ids` were extracted.

    `scratch` is as large as the memory's covariance; fresh pages would cost as much as the arithmetic.
    """
    taken = slots_of(memory, taken_ids)
    source = np.concatenate([np.arange(POINTS), rows_of(taken)])
    # How the points that stayed behind depended on those that left, in the order that removing the latter leaves.
    order = np.arange(memory.used[0])
    for removed, slot in enumerate(sorted(taken.tolist(), reverse=True)):
        order[slot] = order[-1 - removed]
    link = memory.covariance[source].take(rows_of(order[: len(order) - len(taken)]), axis=1)
    remove_points(memory, taken)
    memory = with_room(memory, local.used[0])

    hidden, size, kept, end = len(source), POINTS + 3 * local.used[0], memory.used[0], POINTS + link.shape[1]
    seen = np.flatnonzero(local.lost.diagonal())  # only what was observed has told the others anything
    lost, told = local.lost[seen][:, seen], link[seen]
    lost, fall = lost + np.tril(lost, -1).T, scratch[: (end - POINTS) ** 2].reshape(end - POINTS, end - POINTS)
    np.matmul(told.T, lost @ told, out=fall)
    _assemble(memory.covariance, fall, local.covariance[:size, :hidden] @ link, local.covariance, hidden)
    memory.mean[:POINTS], memory.mean[end : end + size - POINTS] = local.mean[:POINTS], local.mean[POINTS:size]
    memory.pose[:], memory.used[0] = local.pose, kept + local.used[0]
    memory.ids[kept : memory.used[0]] = ids_of(local)
    step = np.zeros(end + size - POINTS)
    step[POINTS:end] = local.gained @ link
    retract(memory, step)
    return memory


def absorbed_points(memory: Gaussian, taken_ids: Array, local: Gaussian) -> tuple[Array, Array]:
    """The ids and points that `absorb` would give, without its work on the covariance."""
    source = np.concatenate([np.arange(POINTS), rows_of(slots_of(memory, taken_ids))])
    steps = (local.gained @ memory.covariance[source, POINTS : POINTS + 3 * memory.used[0]]).reshape(-1, 3)
    behind = ~np.isin(ids_of(memory), taken_ids)
    points = (points_of(memory) + steps)[behind]
    return np.concatenate([ids_of(memory)[behind], ids_of(local)]), np.concatenate([points, points_of(local)])


@kernel
def _assemble(cov: Array, lost: Array, across: Array, local: Array, hidden: int) -> None:
    """Rows end up as: pose and calibration, the points that stayed behind, the local points."""
    behind, size = len(lost), len(across)
    for i in range(behind):
        row, less = cov[POINTS + i, POINTS:], lost[i]
        for j in range(behind):
            row[j] -= less[j]
    for i in range(size):
        at = i if i < POINTS else i + behind
        for j in range(behind):
            cov[at, POINTS + j] = cov[POINTS + j, at] = across[i, j]
        for j in range(size):
            cov[at, j if j < POINTS else j + behind] = (local[i, hidden + j] + local[j, hidden + i]) / 2
