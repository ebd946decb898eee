"""What comes out: the objects, as a map that can be queried and as a Gaussian mixture."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, Collection, Iterator, Mapping, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from bpda_core import cuboids
from bpda_core.detection import numbers
from bpda_core.errors import InputError
from bpda_core.geometry import Array

SIGMAS_95 = 2.795  # the radius, in standard deviations, of the ellipsoid that holds 95% in three dimensions
UNTURNED = np.array([0.0, 0.0, 0.0, 1.0])


def ellipsoids(covariances: Array) -> tuple[Array, Array]:
    """The diameters and the quaternion of each 95% ellipsoid."""
    variances, axes = np.linalg.eigh(covariances)
    axes[..., 2] *= np.linalg.det(axes)[..., None]
    turns = Rotation.from_matrix(axes).as_quat() if axes.size else np.zeros((0, 4))
    return 2 * SIGMAS_95 * np.sqrt(variances.clip(1e-12)), turns


@dataclass(frozen=True, eq=False)
class MapObject:
    """One real object, in the map frame."""

    id: int
    label: str  #: the most likely class
    position: Array  #: metres
    covariance: Array  #: 3x3, of the position relative to the poses it was seen from
    belief: dict[str, float]  #: the probability of each class
    confidence: float  #: that the object is real, 0 to 1
    count: float  #: association weight gathered: about the number of its detections
    size: Array | None  #: metres along the axes of its box, if detections had sizes or came from images
    last_seen: float = 0.0  #: the time of its latest detection
    gone: bool = False  #: whether it has since been missed where it should have been seen
    orientation: Array = field(
        default_factory=UNTURNED.copy
    )  #: `qx qy qz qw`, which turns the box's axes into the map's


class Mixture(NamedTuple):
    """The map as a Gaussian mixture, weighted by the objects' counts."""

    ids: Array
    weights: Array
    means: Array
    covariances: Array


@dataclass(frozen=True, eq=False)
class ObjectMap:
    """A snapshot of the confirmed objects. Iterate over it, or call `query`; its fields are internal."""

    ids: Array
    classes: tuple[str, ...]
    beliefs: Array
    positions: Array
    covariances: Array
    confidences: Array
    counts: Array
    sizes: Array
    last_seen: Array = field(default_factory=lambda: np.zeros(0))  # if not given, zeros
    absent: Array = field(default_factory=lambda: np.zeros(0, bool))  # whether gone; if not given, none is
    survivors: Mapping[int, int] = field(default_factory=dict)  # an id that was merged away: the one that stands for it
    vantages: Array = field(default_factory=lambda: np.zeros((0, 3)))  # towards where it was seen from; or zeros
    whole: ObjectMap | None = None  # the same with its gone objects, if `present` has left some out
    orientations: Array = field(default_factory=lambda: np.zeros((0, 4)))  # quaternions; if not given, none is turned

    def __post_init__(self) -> None:
        for name in ("last_seen", "absent", "vantages"):
            given = getattr(self, name)
            if not len(given):
                object.__setattr__(self, name, np.zeros((len(self), *given.shape[1:]), given.dtype))
        if not len(self.orientations):
            object.__setattr__(self, "orientations", np.tile(UNTURNED, (len(self), 1)))

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[MapObject]:
        return map(self._object, range(len(self)))

    @property
    def mixture(self) -> Mixture:
        return Mixture(self.ids, self.counts / self.counts.sum(), self.positions, self.covariances)

    @property
    def oriented(self) -> Array:
        """Internal: whether each has a box of its own, and not only a size from a map of format 1."""
        return self.orientations[:, :3].any(1) & self.sizes.any(1)

    @property
    def rotations(self) -> Array:
        """Internal: the orientations as matrices."""
        return Rotation.from_quat(self.orientations).as_matrix() if len(self) else np.zeros((0, 3, 3))

    def query(
        self,
        label: str | None = None,
        near: ArrayLike | None = None,
        within: float | None = None,
        limit: int | None = None,
        min_confidence: float = 0.0,
        ids: Collection[int] | None = None,
        include_gone: bool = False,
        to_box: bool = False,
    ) -> list[MapObject]:
        """The objects that meet every given condition: nearest first with `near`, else by id.

        An id that was merged away stands for its survivor. With `to_box`, distance is to the nearest point of the box.
        """
        objects = self.including_gone() if include_gone else self
        rows = objects.rows(None if label is None else [label], ids, near, within, limit, min_confidence, to_box)
        return [objects._object(row) for row in rows]

    def present(self) -> ObjectMap:
        """Internal: without the rows that are `absent`. This is the form that is passed around."""
        if not self.absent.any():
            return self
        kept: dict[str, Any] = {name: v[~self.absent] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, whole=self, **kept)

    def including_gone(self) -> ObjectMap:
        """Internal: the reverse of `present`."""
        return self if self.whole is None else self.whole

    def rows(
        self,
        labels: Collection[str] | None,
        ids: Collection[int] | None,
        near: ArrayLike | None,
        within: float | None,
        limit: int | None,
        min_confidence: float,
        to_box: bool = False,
    ) -> Array:
        """Internal: the places in the fields of what a query finds."""
        if within is not None and near is None:
            raise InputError("within needs near: the point to measure from")
        for name, value in (("within", within), ("limit", limit)):
            if value is not None and (math.isnan(value) or value < 0):
                raise InputError(f"{name} is {value}, expected zero or more")
        keep = self.confidences >= min_confidence
        if labels is not None and len(self):
            keep &= np.array([name in labels for name in self.classes])[self.beliefs.argmax(1)]
        if ids is not None:
            keep &= np.isin(self.ids, [self.survivors.get(index, index) for index in ids])
        rows = np.flatnonzero(keep)
        if near is not None:
            distances = self.distances(numbers("near", near, (3,)), to_box)[rows]
            order = np.argsort(distances, kind="stable")
            rows = rows[order if within is None else order[distances[order] <= within]]
        return rows[:limit]

    def distances(self, near: Array, to_box: bool) -> Array:
        """Internal: from a point to each centre, or to each box."""
        if to_box:
            return cuboids.distances(near, self.positions, self.rotations, self.sizes)
        return np.linalg.norm(self.positions - near, axis=1)

    def _object(self, row: int) -> MapObject:
        return MapObject(
            id=int(self.ids[row]),
            label=self.classes[self.beliefs[row].argmax()],
            position=self.positions[row].copy(),
            covariance=self.covariances[row].copy(),
            belief=dict(zip(self.classes, self.beliefs[row].tolist())),
            confidence=float(self.confidences[row]),
            count=float(self.counts[row]),
            size=self.sizes[row].copy() if self.sizes[row].any() else None,
            last_seen=float(self.last_seen[row]),
            gone=bool(self.absent[row]),
            orientation=self.orientations[row].copy(),
        )
