"""The upright box round a body."""

import numpy as np

from bpda_core.geometry import Array
from bpda_core.silhouette import Silhouette
from bpda_core.sizes import SIZES
from bpda_mapping.numerics.compiled import kernel
from bpda_mapping.shapes.cuboid import Cuboid, fit_cuboid

POINTS = 8  # of its surface, for each view
LEVEL = 0.9  # least cosine between a support's normal and the vertical
SUPPORTED = 0.2  # share of the views that must show a support beneath it
TALL = 1.4  # times the usual height of its class, up to which its legs may be hidden or left out of its boxes
STRAY = 0.02  # share of its points that may lie beyond each end
MARGIN = 0.03  # metres by which a point in a box may be outside it


def longest_side(points: Array, up: Array) -> float:
    """About that of the box round some points, without a fit."""
    arms = points - points.mean(0)
    heights = arms @ up
    level = arms - np.outer(heights, up)
    lengths = level @ np.linalg.eigh(level.T @ level)[1][:, -1]
    return float(np.ptp(np.quantile([heights, lengths], [STRAY, 1 - STRAY], axis=1), axis=0).max() + MARGIN)


def box_round(points: Array, views: Array, up: Array, label: str) -> Cuboid:
    """It reaches down to the floor or the desk that it stands on."""
    seen = [Silhouette(view["edges"], view["cut"] > 0, sigma=view["sigma"], support=view["support"]) for view in views]
    usual = SIZES.get(label.lower(), (0.0, 0.0, 0.0))
    some = points[np.linspace(0, len(points) - 1, POINTS * len(views)).astype(int)]
    pose, size = fit_cuboid(seen, views["pose"], points.mean(0), up, points=some, usual_size=usual)
    gaps = _depths_of_supports(views, pose[:3, 3], up) - size[2] / 2
    gaps = gaps[gaps > -size[2] / 2]
    if len(gaps) > SUPPORTED * len(views) and 0 < (gap := np.median(gaps)) < TALL * usual[2] - size[2]:
        pose[:3, 3] -= gap / 2 * up
        size[2] += gap
    return Cuboid(pose, size)


def _depths_of_supports(views: Array, point: Array, up: Array) -> Array:
    """How far beneath a point the level planes pass that the views show."""
    planes = (views["pose"][:, :3, :3] @ views["support"][..., None])[..., 0]
    level = -planes @ up > LEVEL * np.linalg.norm(planes, axis=1)
    arms = views["pose"][level, :3, 3] - point
    return -(1 + (planes[level] * arms).sum(1)) / (planes[level] @ up)


@kernel
def inside(points: Array, pose: Array, size: Array) -> Array:
    """Whether each point is in a box."""
    found = np.ones(len(points), np.bool_)
    for k in range(len(points)):
        for axis in range(3):
            along = 0.0
            for a in range(3):
                along += pose[a, axis] * (points[k, a] - pose[a, 3])
            found[k] &= abs(along) < size[axis] / 2 + MARGIN
    return found
