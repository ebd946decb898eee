"""Small dense algebra for kernels. numba's own is slow to compile, and calls BLAS, which is slow at 3x3."""

import math

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.numerics.compiled import inline, kernel, part

LOG_2PI = math.log(2 * math.pi)


@inline
def argmax(values: Array) -> int:
    best = 0
    for k in range(len(values)):
        best = k if values[k] > values[best] else best
    return best


@inline
def argmin(values: Array) -> int:
    best = 0
    for k in range(len(values)):
        best = k if values[k] < values[best] else best
    return best


@part
def dot(a: Array, b: Array) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@part
def distance(a: Array, b: Array) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@part
def minus(a: Array, b: Array) -> Array:
    out = np.empty(3)
    for i in range(3):
        out[i] = a[i] - b[i]
    return out


@part
def cross(a: Array, b: Array) -> Array:
    out = np.empty(3)
    out[0], out[1], out[2] = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    return out


@part
def apply(matrix: Array, vector: Array) -> Array:
    """The top left 3x3 of `matrix`, times `vector`."""
    out = np.empty(3)
    for i in range(3):
        out[i] = matrix[i, 0] * vector[0] + matrix[i, 1] * vector[1] + matrix[i, 2] * vector[2]
    return out


@part
def apply_back(matrix: Array, vector: Array) -> Array:
    """The same with the transpose."""
    out = np.empty(3)
    for i in range(3):
        out[i] = matrix[0, i] * vector[0] + matrix[1, i] * vector[1] + matrix[2, i] * vector[2]
    return out


@part
def product(a: Array, b: Array) -> Array:
    out = np.zeros((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            for j in range(b.shape[1]):
                out[i, j] += a[i, k] * b[k, j]
    return out


@part
def sandwich(a: Array, middle: Array) -> Array:
    """a · middle · aᵀ."""
    left, out = product(a, middle), np.zeros((a.shape[0], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[0]):
            for k in range(a.shape[1]):
                out[i, j] += left[i, k] * a[j, k]
    return out


@part
def assign(target: Array, source: Array) -> None:
    """Copy a 3x3 matrix."""
    for i in range(3):
        for j in range(3):
            target[i, j] = source[i, j]


@part
def trace(matrix: Array) -> float:
    return matrix[0, 0] + matrix[1, 1] + matrix[2, 2]


@part
def skew(v: Array) -> Array:
    out = np.zeros((3, 3))
    out[0, 1], out[0, 2], out[1, 2] = -v[2], v[1], -v[0]
    out[1, 0], out[2, 0], out[2, 1] = v[2], -v[1], v[0]
    return out


@kernel
def exponential(v: Array) -> tuple[Array, Array]:
    """The rotation by the vector `v`, and its left Jacobian."""
    angle = max(math.sqrt(dot(v, v)), 1e-5)
    a, b = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    once = skew(v)
    twice, rotation, jacobian = product(once, once), np.empty((3, 3)), np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            rotation[i, j] = (i == j) + a * once[i, j] + b * twice[i, j]
            jacobian[i, j] = (i == j) + b * once[i, j] + (1 - a) / angle**2 * twice[i, j]
    return rotation, jacobian


@kernel
def logarithm(r: Array) -> Array:
    """The rotation vector of a rotation, through its quaternion, which is exact at half a turn too."""
    q = np.empty(3)
    i = 0 if r[0, 0] >= max(r[1, 1], r[2, 2]) else (1 if r[1, 1] >= r[2, 2] else 2)
    j, k = (i + 1) % 3, (i + 2) % 3
    if trace(r) > r[i, i]:
        q[0], q[1], q[2], w = r[2, 1] - r[1, 2], r[0, 2] - r[2, 0], r[1, 0] - r[0, 1], 1 + trace(r)
    else:
        q[i], q[j], q[k], w = 1 - trace(r) + 2 * r[i, i], r[j, i] + r[i, j], r[k, i] + r[i, k], r[k, j] - r[j, k]
    length = max(math.sqrt(dot(q, q)), 1e-300)
    scale = math.copysign(2 * math.atan2(length, abs(w)) / length, w)
    for axis in range(3):
        q[axis] *= scale
    return q


@part
def whitener(s: Array) -> Array:
    """The lower triangular W with W · s · Wᵀ = I. Rounding cannot make it fail: pivots have a floor."""
    a = math.sqrt(max(s[0, 0], 1e-14))
    b, c = s[1, 0] / a, s[2, 0] / a
    d = math.sqrt(max(s[1, 1] - b * b, 1e-14))
    e = (s[2, 1] - b * c) / d
    f = math.sqrt(max(s[2, 2] - c * c - e * e, 1e-14))
    w = np.zeros((3, 3))
    w[0, 0], w[1, 1], w[2, 2] = 1 / a, 1 / d, 1 / f
    w[1, 0], w[2, 1], w[2, 0] = -b / (a * d), -e / (d * f), (b * e - c * d) / (a * d * f)
    return w


@part
def gaussian(residual: Array, covariance: Array) -> tuple[float, float]:
    """The squared Mahalanobis distance, and the log of the density's peak."""
    w = whitener(covariance)
    white = apply(w, residual)
    return dot(white, white), math.log(w[0, 0] * w[1, 1] * w[2, 2]) - 1.5 * LOG_2PI
