"""The paper's loop closure: a place descriptor, a Wasserstein check, and the alignment of the matched objects."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, align, inverse, transform
from bpda_core.messages import LoopConstraint
from bpda_mapping.comparison.greedy.layer import Proposal
from bpda_mapping.objects.catalogue import CONFIRMED, GONE, Moment

FEWEST_OBJECTS = 3  # that fix a rigid transform
LOOP = 4.0  # reaches of travel between two visits, and between two closures


class Place(NamedTuple):
    """Objects in range of a keyframe, sorted by class and then by distance."""

    keyframe: int
    journey: float
    ids: Array
    points: Array  # in the sensor frame
    radii: Array


class Places:
    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._history: dict[bytes, list[Place]] = defaultdict(list)  # by class histogram
        self._latest: set[int] = set()
        self._closed_at = -np.inf

    def recognise(self, nearby: Array, table: Array, pose: Array, reach: float, now: Moment) -> Proposal | None:
        ids = nearby[(table["state"][nearby] == CONFIRMED) & (table["visiting"][nearby] > 0)]
        points = transform(inverse(pose), table["position"][ids])
        radii = np.linalg.norm(points, axis=1)
        order = np.lexsort((radii, table["label"][ids]))
        order = order[radii[order] <= reach]
        if len(order) < FEWEST_OBJECTS:
            return None
        here, classes = (
            Place(now.frame, now.journey, ids[order], points[order], radii[order]),
            table["label"][ids[order]],
        )
        history = self._history[classes.tobytes()]
        earlier = [place for place in history if now.journey - place.journey > LOOP * reach]
        if set(here.ids.tolist()) != self._latest:  # one descriptor for each set of objects is enough
            self._latest = set(here.ids.tolist())
            history.append(here)
        if not earlier or now.journey - self._closed_at < LOOP * reach:
            return None
        distances = wasserstein(np.array([place.radii for place in earlier]), here.radii, classes)
        if distances.min() >= self._threshold:
            return None
        proposal = self._close(earlier[int(distances.argmin())], here, table)
        if proposal:
            self._closed_at = now.journey
        return proposal

    def _close(self, there: Place, here: Place, table: Array) -> Proposal | None:
        pairs = tuple((old, new) for old, new in zip(there.ids.tolist(), here.ids.tolist(), strict=True) if old != new)
        involved = np.ravel(pairs).astype(int)
        if not pairs or len(set(involved)) < len(involved) or (table["state"][involved] == GONE).any():
            return None
        earlier_from_sensor = align(here.points, there.points)
        residual = float(np.sqrt(((transform(earlier_from_sensor, here.points) - there.points) ** 2).sum(1).mean()))
        # Equal radii do not make equal places, and a mirror image aligns only upside down.
        if residual > 2 * self._threshold or np.trace(earlier_from_sensor[:3, :3]) < -0.9:
            return None
        return Proposal(pairs, True, LoopConstraint(there.keyframe, earlier_from_sensor, residual))


def wasserstein(theirs: Array, ours: Array, classes: Array) -> Array:
    """For each row of `theirs`, the largest over classes of the 1-Wasserstein distance between the sorted radii."""
    gaps = np.abs(theirs - ours)
    return np.max([gaps[:, classes == c].mean(1) for c in np.unique(classes)], axis=0)
