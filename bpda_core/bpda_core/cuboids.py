"""Oriented boxes: their corners, the distance to them, and the mean of several."""

from __future__ import annotations

from itertools import permutations, product

import numpy as np

from bpda_core.geometry import Array, rotation_matrix

CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))  # of a cube with sides of 1
GRID = np.indices((4, 4, 4)).reshape(3, -1).T / 4 - 0.375  # points that fill it
EDGES = [(a, b) for a in range(8) for b in range(a) if (a ^ b) in (1, 2, 4)]  # by corner
_SIGNED = (np.eye(3)[:, order] * signs for order in permutations(range(3)) for signs in product((1, -1), repeat=3))
SYMMETRIES = np.array([turn for turn in _SIGNED if np.linalg.det(turn) > 0])  # the 24 ways to name a box's axes
AGREE = 0.3  # rad between two boxes that have the same heading


def corners(centres: Array, rotations: Array, sizes: Array) -> Array:
    """Eight for each box."""
    return centres[..., None, :] + (CORNERS * sizes[..., None, :]) @ np.swapaxes(rotations, -1, -2)


def distances(point: Array, centres: Array, rotations: Array, sizes: Array) -> Array:
    """From a point to each box; zero inside."""
    inside = np.abs(np.einsum("nij,ni->nj", rotations, point - centres))
    return np.linalg.norm((inside - sizes / 2).clip(0), axis=1)


def levelled(rotations: Array, up: Array) -> Array:
    """Each turned as little as puts one of its axes along the vertical."""
    cosines = up @ rotations
    rows, nearest = np.arange(len(rotations)), np.abs(cosines).argmax(1)
    across = np.cross(rotations[rows, :, nearest] * np.sign(cosines[rows, nearest, None]), up)
    sines = np.linalg.norm(across, axis=1, keepdims=True).clip(1e-12, 1)
    return rotation_matrix(across / sines * np.arcsin(sines)) @ rotations


def mean_box(rotations: Array, sizes: Array, weights: Array) -> tuple[Array, Array]:
    """The rotation and size that some boxes of one thing agree on, though their headings flip by quarter turns.

    The axes are named as most of the boxes name them.
    """
    turned = (rotations.reshape(-1, 3) @ np.hstack([*SYMMETRIES])).reshape(len(rotations), 3, -1, 3).swapaxes(1, 2)
    traces = np.tensordot(rotations, turned, ([1, 2], [2, 3]))  # 3 − angle², if that is small
    agreement = np.exp((traces.max(2) - 3) / (2 * AGREE**2))
    typical = int((agreement @ weights).argmax())
    names = traces[typical].argmax(1)
    total = np.einsum("n,nij->ij", weights * agreement[typical], turned[np.arange(len(names)), names])
    left, _, right = np.linalg.svd(total)
    # A heading may flip with the sizes or without them, so lengths are matched by rank, and axes only vote.
    ranks = np.argsort(np.argsort(np.einsum("n,ni,nij->j", weights, sizes, np.abs(SYMMETRIES[names]))))
    size = np.array([_median(lengths, weights) for lengths in np.sort(sizes, axis=1).T])[ranks]
    usual = SYMMETRIES[np.bincount(names, weights).argmax()]
    return left @ right @ usual.T, np.abs(usual) @ size


def _median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    return float(np.interp(weights.sum() / 2, weights[order].cumsum() - weights[order] / 2, values[order]))
