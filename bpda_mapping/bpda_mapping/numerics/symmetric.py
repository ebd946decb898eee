"""The first rows of symmetric matrices, from the diagonal on. What lies below the diagonal is meaningless.

Each function works on the first `size` rows and `width` columns. The array has more columns than that: see `padded`.
"""

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.numerics.compiled import inline, routine
from bpda_mapping.numerics.vectors import Matrix, Vector


def padded(width: int) -> int:
    """Columns for a `width`: a multiple of 8 for the vector unit, and an odd one so that a column fits the cache."""
    return (width | 15) + 9


def gathered(matrix: Array, rows: Array, columns: Array) -> Array:
    """As `matrix[rows, columns]`."""
    return matrix[np.minimum(rows, columns), np.maximum(rows, columns)]


@inline
def at(matrix: Array, row: int, column: int) -> float:
    return matrix[np.uint64(min(row, column)), np.uint64(max(row, column))]  # unsigned, to spare the test for wrapping


@inline
def three(matrix: Array, row: int, column: int) -> Vector:
    return at(matrix, row, column), at(matrix, row, column + 1), at(matrix, row, column + 2)


@inline
def between(matrix: Array, row: int, column: int) -> Matrix:
    """A 3x3 block."""
    return three(matrix, row, column), three(matrix, row + 1, column), three(matrix, row + 2, column)


@inline
def add_row(matrix: Array, width: int, row: int, weight: float, total: Array) -> None:
    """total += weight · matrix[row]."""
    own = np.uint64(row)
    for i in range(own):
        total[i] += weight * matrix[i, own]
    for i in range(own, np.uint64(width)):
        total[i] += weight * matrix[own, i]


@inline
def set_row(matrix: Array, width: int, row: int, weight: float, values: Array) -> None:
    """matrix[row] = weight · values, and the column likewise."""
    own = np.uint64(row)
    for i in range(own):
        matrix[i, own] = weight * values[i]
    for i in range(own, np.uint64(width)):
        matrix[own, i] = weight * values[i]


@inline
def scale_row(matrix: Array, width: int, row: int, weight: float) -> None:
    """And the column, so the diagonal twice."""
    own = np.uint64(row)
    for i in range(own + np.uint64(1)):
        matrix[i, own] *= weight
    for i in range(own, np.uint64(width)):
        matrix[own, i] *= weight


@inline
def swap_rows(matrix: Array, width: int, earlier: int, later: int) -> None:
    """And their columns."""
    p, q = np.uint64(earlier), np.uint64(later)
    matrix[p, p], matrix[q, q] = matrix[q, q], matrix[p, p]
    for i in range(p):
        matrix[i, p], matrix[i, q] = matrix[i, q], matrix[i, p]
    for i in range(p + np.uint64(1), q):
        matrix[p, i], matrix[i, q] = matrix[i, q], matrix[p, i]
    for i in range(q + np.uint64(1), np.uint64(width)):
        matrix[p, i], matrix[q, i] = matrix[q, i], matrix[p, i]


@routine
def add_products(matrix: Array, size: int, width: int, weight: float, left: Array, right: Array) -> None:
    """matrix += weight · leftᵀ right, for three rows of each. Much of the filter's time is spent here."""
    first, second, third = right[0], right[1], right[2]
    for i in range(size):
        a, b, c = weight * left[0, i], weight * left[1, i], weight * left[2, i]
        row = matrix[i]
        if a or b or c:
            for k in range(np.uint64(i & ~7), np.uint64(((width - 1) | 7) + 1)):
                row[k] = row[k] + a * first[k] + b * second[k] + c * third[k]


@routine
def add_both_products(matrix: Array, size: int, width: int, left: Array, right: Array) -> None:
    """matrix += leftᵀ right + rightᵀ left, likewise, in one pass over the memory."""
    l0, l1, l2 = left[0], left[1], left[2]
    r0, r1, r2 = right[0], right[1], right[2]
    for i in range(size):
        a, b, c = l0[i], l1[i], l2[i]
        d, e, f = r0[i], r1[i], r2[i]
        row = matrix[i]
        if a or b or c or d or e or f:
            for k in range(np.uint64(i & ~7), np.uint64(((width - 1) | 7) + 1)):
                row[k] = row[k] + a * r0[k] + b * r1[k] + c * r2[k] + d * l0[k] + e * l1[k] + f * l2[k]
