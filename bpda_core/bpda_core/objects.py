"""What comes out: the objects, as a map that can be queried and as a Gaussian mixture."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any, Collection, Iterator, Mapping, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from bpda_core.detection import numbers
from bpda_core.errors import InputError
from bpda_core.geometry import Array

SIGMAS_95 = 2.795  # the radius, in standard deviations, of the ellipsoid that holds 95% in three dimensions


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
    size: Array | None  #: metres, if detections had sizes
    last_seen: float = 0.0  #: the time of its latest detection
    gone: bool = False  #: whether it has since been missed where it should have been seen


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

    def __post_init__(self) -> None:
        for name in ("last_seen", "absent", "vantages"):
            given = getattr(self, name)
            if not len(given):
                object.__setattr__(self, name, np.zeros((len(self), *given.shape[1:]), given.dtype))

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[MapObject]:
        return map(self._object, range(len(self)))

    @property
    def mixture(self) -> Mixture:
        return Mixture(self.ids, self.counts / self.counts.sum(), self.positions, self.covariances)

    def query(
        self,
        label: str | None = None,
        near: ArrayLike | None = None,
        within: float | None = None,
        limit: int | None = None,
        min_confidence: float = 0.0,
        ids: Collection[int] | None = None,
        include_gone: bool = False,
    ) -> list[MapObject]:
        """The objects that meet every given condition: nearest first with `near`, else by id.

        An id that was merged away stands for its survivor.
        """
        objects = self.including_gone() if include_gone else self
        rows = objects.rows(None if label is None else [label], ids, near, within, limit, min_confidence)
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
            distances = np.linalg.norm(self.positions[rows] - numbers("near", near, (3,)), axis=1)
            order = np.argsort(distances, kind="stable")
            rows = rows[order if within is None else order[distances[order] <= within]]
        return rows[:limit]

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
        )
