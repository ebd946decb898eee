"""The floor or the desk that an object stands on, which shows in its box and is no part of it.

A plane is a vector p with 1/z = p · (x/z, y/z, 1). It points from the camera to the plane, so down.
"""

from __future__ import annotations

import numpy as np

from bpda_core.geometry import Array
from bpda_perception.grid import CELLS, RIM

ON_PLANE = 2.5  # standard deviations of the sensor's error
LEVEL = 0.5  # least cosine between a support's normal and the camera's y axis, which points down
LEAST_SHARE = 0.35  # of a side of the rim, that a plane must fill to go on beyond the box there
CANDIDATES = 8  # planes that are tried on every box
_BELOW, _LEFT, _RIGHT = _SIDES = np.zeros((3, CELLS, CELLS), np.float32)
_BELOW[-RIM:], _LEFT[RIM:-RIM, :RIM], _RIGHT[RIM:-RIM, -RIM:] = 1, 1, 1


def on_supports(rays: Array, depths: Array, sigmas: Array) -> tuple[Array, Array]:
    """Whether each cell is under its box's support, or on a level plane that crosses the box; and each support."""
    count, known = len(depths), np.isfinite(depths).reshape(len(depths), -1)
    rays, sides = rays.reshape(count, -1, 3), _SIDES.reshape(3, -1)
    nearness = np.where(known, 1 / depths.reshape(count, -1), 0).astype(np.float32)
    sharpness = np.where(known, (depths**2 / sigmas).reshape(count, -1) / ON_PLANE, 0).astype(np.float32)
    planes = _grown(rays, nearness, sharpness, sides[0])[:CANDIDATES]
    if not len(planes):
        return np.zeros(depths.shape, bool), np.zeros((count, 3))
    heights = (nearness[..., None] - rays @ planes.T.astype(np.float32)) * sharpness[..., None]
    on = (np.abs(heights) < 1) & known[..., None]
    below, left, right = ((sides @ on) / (known @ sides.T).clip(RIM * RIM)[..., None]).transpose(1, 0, 2)
    beside = np.where(known @ sides[0] > RIM * RIM, 0, 1)[:, None] * np.maximum(left, right)  # of a box cut below
    shares, rows = below + beside, np.arange(count)
    best = (shares + (left + right) / 4).argmax(1)
    supported = shares[rows, best, None] > LEAST_SHARE
    under = (heights[rows, :, best] < 1) & supported
    crossing = (on & (np.minimum(left, right) > LEAST_SHARE / 4)[:, None]).any(2)
    return ((under | crossing) & known).reshape(depths.shape), planes[best] * supported


def _grown(rays: Array, nearness: Array, sharpness: Array, seed: Array) -> Array:
    """The level planes that grow from the rims below the boxes, the largest first."""
    weights = seed * sharpness**2
    for turn in range(6):
        weighted = (rays * weights[..., None]).transpose(0, 2, 1)
        normal = (weighted @ rays).astype(float)
        planes = np.linalg.solve(normal + 1e-3 * np.eye(3), weighted @ nearness[..., None])
        misfits = ((rays @ planes.astype(np.float32))[..., 0] - nearness) * sharpness
        weights = sharpness**2 * (seed / (1 + misfits**2) ** 2 if turn < 2 else np.abs(misfits) < 0.8)
    planes, on = planes[..., 0], weights > 0
    level = (planes[:, 1] > LEVEL * np.linalg.norm(planes, axis=1)) & (on @ seed > LEAST_SHARE * seed.sum())
    return planes[level][np.argsort(-on.sum(1)[level], kind="stable")]
