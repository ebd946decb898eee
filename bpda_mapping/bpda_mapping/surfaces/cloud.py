"""The room round the objects as a light point cloud, so that a person can tell whether the map is right."""

from collections.abc import Iterable

import numpy as np

from bpda_core.geometry import Array
from bpda_core.silhouette import SIGHT
from bpda_mapping.surfaces.body import Body

FINEST = 0.04  # metres between two points
BEYOND = 3.0  # times the range of a view's object, up to which its frame's depths are drawn
FOR_EACH_FRAME = 50  # points of the result


def cloud(bodies: Iterable[Body], most: int) -> Array:
    """At most so many points, evenly spread, from the depths that the bodies' views keep of their frames."""
    by_frame = {int(view["frame"]): view for body in bodies for view in body.views}
    if not by_frame:
        return np.zeros((0, 3))
    frames = sorted(by_frame)[:: len(by_frame) * FOR_EACH_FRAME // most + 1]
    points = np.concatenate([_points(by_frame[frame]) for frame in frames])
    spacing = FINEST
    while True:
        cells = ((points - points[:1]) // spacing).astype(np.int64) @ [1 << 42, 1 << 21, 1]
        points = points[np.unique(cells, return_index=True)[1]]
        if len(points) <= most:
            return points
        spacing *= 1.25


def _points(view: Array) -> Array:
    rows, columns = np.nonzero((view["depths"] > 0) & (view["depths"] < BEYOND * view["depth"]))
    corner, extent = view["field"][:2], view["field"][2:] - view["field"][:2]
    rays = corner + extent * (np.column_stack([columns, rows]) + 0.5) / SIGHT
    points = np.column_stack([rays, np.ones(len(rays))]) * view["depths"][rows, columns, None]
    return points @ view["pose"][:3, :3].T + view["pose"][:3, 3]
