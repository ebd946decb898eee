"""Vectors and 3x3 matrices as tuples, which compiled code keeps in registers. A matrix is a tuple of rows."""

import math
from typing import Any

from bpda_core.geometry import Array
from bpda_mapping.numerics.compiled import inline

Vector = tuple[float, float, float]
Matrix = tuple[Vector, Vector, Vector]
ZERO = (0.0, 0.0, 0.0)
IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@inline
def read(values: Array, first: int) -> Vector:
    return values[first], values[first + 1], values[first + 2]


@inline
def write(values: Array, first: int, v: Vector) -> None:
    values[first], values[first + 1], values[first + 2] = v


@inline
def block(values: Array, row: int, column: int) -> Matrix:
    return (
        (values[row, column], values[row, column + 1], values[row, column + 2]),
        (values[row + 1, column], values[row + 1, column + 1], values[row + 1, column + 2]),
        (values[row + 2, column], values[row + 2, column + 1], values[row + 2, column + 2]),
    )


@inline
def add_block(values: Array, row: int, column: int, weight: float, m: Matrix) -> None:
    for a in range(3):
        for b in range(3):
            values[row + a, column + b] += weight * m[a][b]


@inline
def dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inline
def plus(u: Vector, weight: float, v: Vector) -> Vector:
    return u[0] + weight * v[0], u[1] + weight * v[1], u[2] + weight * v[2]


@inline
def minus(u: Vector, v: Vector) -> Vector:
    return u[0] - v[0], u[1] - v[1], u[2] - v[2]


@inline
def times(weight: float, v: Vector) -> Vector:
    return weight * v[0], weight * v[1], weight * v[2]


@inline
def length(v: Vector) -> float:
    """Never quite zero, so that it can divide."""
    return math.sqrt(dot(v, v)) + 1e-12


@inline
def unit(v: Vector) -> Vector:
    return times(1 / length(v), v)


@inline
def apply(m: Any, v: Vector) -> Vector:
    return dot(m[0], v), dot(m[1], v), dot(m[2], v)


@inline
def apply_back(m: Matrix, v: Vector) -> Vector:
    return plus(plus(times(v[0], m[0]), v[1], m[1]), v[2], m[2])


@inline
def rotated(turn: Vector, v: Vector) -> Vector:
    """Rodrigues' formula for the rotation vector `turn`."""
    angle, across = length(turn), cross(turn, v)
    return plus(plus(v, math.sin(angle) / angle, across), 2 * (math.sin(angle / 2) / angle) ** 2, cross(turn, across))


@inline
def diagonal(value: float) -> Matrix:
    return (value, 0.0, 0.0), (0.0, value, 0.0), (0.0, 0.0, value)


@inline
def summed(m: Matrix, weight: float, other: Matrix) -> Matrix:
    return plus(m[0], weight, other[0]), plus(m[1], weight, other[1]), plus(m[2], weight, other[2])


@inline
def stretched(m: Matrix, weight: float, v: Vector) -> Matrix:
    """m + weight · v vᵀ."""
    return plus(m[0], weight * v[0], v), plus(m[1], weight * v[1], v), plus(m[2], weight * v[2], v)


@inline
def sandwich(outer: Matrix, m: Matrix) -> Matrix:
    """outer · m · outerᵀ, for a symmetric m."""
    return apply(outer, apply(m, outer[0])), apply(outer, apply(m, outer[1])), apply(outer, apply(m, outer[2]))


@inline
def transposed(m: Matrix) -> Matrix:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inline
def trace(m: Matrix) -> float:
    return m[0][0] + m[1][1] + m[2][2]


@inline
def cholesky(m: Matrix) -> Matrix:
    a = math.sqrt(m[0][0])
    b, c = m[1][0] / a, m[2][0] / a
    d = math.sqrt(m[1][1] - b * b)
    e = (m[2][1] - c * b) / d
    return (a, 0.0, 0.0), (b, d, 0.0), (c, e, math.sqrt(m[2][2] - c * c - e * e))


@inline
def whitened(root: Matrix, v: Vector) -> Vector:
    """root⁻¹ v, for a Cholesky factor."""
    a = v[0] / root[0][0]
    b = (v[1] - root[1][0] * a) / root[1][1]
    return a, b, (v[2] - root[2][0] * a - root[2][1] * b) / root[2][2]
