"""What comes out: the objects, as a map that can be queried and as a Gaussian mixture."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Collection, Iterator, Mapping, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from bpda_core import cuboids
from bpda_core.beliefs import every_label
from bpda_core.detection import numbers
from bpda_core.errors import InputError
from bpda_core.floor import CLEARANCE, Floor, checked_lengths
from bpda_core.geometry import Array
from bpda_core.occupancy import OccupancyGrid
from bpda_core.words.meaning import checked_text, lexicon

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
    label: str  #: the most likely class; of several synonyms, always the same one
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
    believed: Array = field(default_factory=lambda: np.zeros((0, 0), int))  # the classes of `beliefs`; by default all
    labels: Array = field(default_factory=lambda: np.zeros(0, int))  # the class that each goes by; by default the best
    up: tuple[float, ...] = (0.0, 0.0, 1.0)  # the vertical

    def __post_init__(self) -> None:
        for name in ("last_seen", "absent", "vantages"):
            given = getattr(self, name)
            if not len(given):
                object.__setattr__(self, name, np.zeros((len(self), *given.shape[1:]), given.dtype))
        if not len(self.orientations):
            object.__setattr__(self, "orientations", np.tile(UNTURNED, (len(self), 1)))
        if not len(self.believed):
            object.__setattr__(self, "believed", every_label(self.beliefs))
        if len(self.labels) != len(self):
            object.__setattr__(self, "labels", self.believed[np.arange(len(self)), self.beliefs.argmax(1)])

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[MapObject]:
        return iter(self.listed(np.arange(len(self))))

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
        text: str | None = None,
    ) -> list[MapObject]:
        """The objects that meet every given condition: nearest first with `near`, else by id.

        An id that was merged away stands for its survivor. With `to_box`, distance is to the nearest point of the box.
        `text` asks by meaning, and puts the class that fits best first. Its first use downloads a sentence model.
        """
        objects = self.including_gone() if include_gone else self
        labels, matches = None if label is None else [label], None if text is None else objects.matches(text)
        return objects.listed(objects.rows(labels, ids, near, within, limit, min_confidence, to_box, matches))

    def approach(
        self,
        id: int,
        metres: float,
        clearance: float = CLEARANCE,
        grid: OccupancyGrid | None = None,
        start: ArrayLike | None = None,
    ) -> Array | None:
        """A pose that faces an object from about so many metres off its box, or None if there is no free place.

        It is `x y z qx qy qz qw` in the map frame, with x forward and z up, at the height that the sensor had.

        Args:
            clearance: the robot's radius, which is kept clear of other objects.
            grid: a plan of the floor. The pose is then on a free cell, with no wall between it and the object.
            start: where the robot is, if a way on that plan must lead from there.
        """
        metres, clearance = float(numbers("metres", metres, ())), float(numbers("clearance", clearance, ()))
        checked_lengths(metres, clearance)
        every, here = self.including_gone(), None if start is None else numbers("start", start, (3,))
        row = every.check_id(id)
        centre, vantage = every.positions[row], every.vantages[row]
        views = self.floor.views(self.row_of(id), centre, vantage, metres, clearance, grid, here)
        return self.floor.pose(views, int((views.costs + views.turns).argmin())) if len(views.places) else None

    @cached_property
    def floor(self) -> Floor:
        """Internal."""
        return Floor(np.array(self.up), self.positions, self.rotations, self.sizes, self.vantages)

    def row_of(self, index: int) -> int | None:
        """Internal: the place of an id in the fields."""
        return next(iter(np.flatnonzero(self.ids == self.survivors.get(index, index)).tolist()), None)

    def check_id(self, index: int) -> int:
        """Internal: the same, for an id that must be there."""
        row = self.row_of(index) if isinstance(index, (int, np.integer)) else None
        if row is None:
            raise InputError(f"there is no object {repr(index)[:40]} in the map")
        return row

    def lacks(self, label: str) -> str:
        """Internal: a hint for someone who asks for a class that no object can have; else nothing."""
        if label not in self.classes:
            return f"the map has no class {label[:80]!r}; it has {', '.join(self.classes[:20]) or 'none yet'}"
        index = self.classes.index(label)
        if (self.labels == index).any():
            return ""
        often = ((self.believed == index) & (2 * self.beliefs >= self.beliefs.max(1, keepdims=True))).any(1)
        names = ", ".join(self.classes[k] for k in np.unique(self.labels[often])[:5])
        return f"the objects that the detector also calls {label!r} go by {names}" * bool(names)

    def matches(self, text: str) -> Array:
        """Internal: how well each object fits a text, 0 to 1. A class counts if half as likely as the best."""
        text, shares = checked_text(text), self.beliefs / self.beliefs.max(1, keepdims=True, initial=1e-300)
        shares = np.where(self.believed == self.labels[:, None], 1.0, shares * (shares >= 0.5))
        used, fits = np.flatnonzero(np.bincount(self.believed[shares > 0])), np.zeros(len(self.classes))
        fits[used] = lexicon().fits(text, [self.classes[index] for index in used.tolist()])
        return (fits[self.believed] * shares).max(1, initial=0.0)

    def present(self) -> ObjectMap:
        """Internal: without the rows that are `absent`. This is the form that is passed around."""
        if not self.absent.any():
            return self
        return replace(self.only(~self.absent), whole=self)

    def only(self, rows: Array) -> ObjectMap:
        """Internal: some of the rows."""
        kept: dict[str, Any] = {name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **kept)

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
        matches: Array | None = None,
    ) -> Array:
        """Internal: the places in the fields of what a query finds."""
        if within is not None and near is None:
            raise InputError("within needs near: the point to measure from")
        for name, value in (("within", within), ("limit", limit)):
            if value is not None and (math.isnan(value) or value < 0):
                raise InputError(f"{name} is {value}, expected zero or more")
        keep = self.confidences >= min_confidence
        if labels is not None and len(self):
            keep &= np.array([name in labels for name in self.classes])[self.labels]
        if ids is not None:
            keep &= np.isin(self.ids, [self.survivors.get(index, index) for index in ids])
        rows = np.flatnonzero(keep if matches is None else keep & (matches > 0))
        if near is not None:
            distances = self.distances(numbers("near", near, (3,)), to_box)[rows]
            order = np.argsort(distances, kind="stable")
            rows = rows[order if within is None else order[distances[order] <= within]]
        if matches is not None:
            sureness = self.beliefs[rows].max(1, initial=0.0) * self.confidences[rows] * (near is None)
            rows = rows[np.lexsort((-sureness, -matches[rows]))]
        return rows[:limit]

    def distances(self, near: Array, to_box: bool) -> Array:
        """Internal: from a point to each centre, or to each box."""
        if to_box:
            return cuboids.distances(near, self.positions, self.rotations, self.sizes)
        return np.linalg.norm(self.positions - near, axis=1)

    def listed(self, rows: Array) -> list[MapObject]:
        """Internal. Where there are very many classes, a belief has only those with votes."""
        names, sizes = np.array(self.classes, object), self.sizes[rows]
        beliefs = map(zip, names[self.believed[rows]].tolist(), self.beliefs[rows].tolist())
        every = self.beliefs.shape[1] == len(names)
        columns = (
            self.ids[rows].tolist(),
            names[self.labels[rows]].tolist(),
            self.positions[rows],
            self.covariances[rows],
            [dict(pairs if every else (pair for pair in pairs if pair[1])) for pairs in beliefs],
            *(values[rows].astype(float).tolist() for values in (self.confidences, self.counts)),
            [size if given else None for size, given in zip(sizes, sizes.any(1).tolist())],
            self.last_seen[rows].astype(float).tolist(),
            self.absent[rows].tolist(),
            self.orientations[rows],
        )
        return [*map(MapObject, *columns)]
