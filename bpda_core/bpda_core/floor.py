"""The map as a robot on the floor meets it: upright boxes that it can neither drive nor see through."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.occupancy import OccupancyGrid

CLEARANCE = 0.3  # metres from a robot's centre to the nearest obstacle, by default
UNSIZED = 0.25  # of the distance to its nearest neighbour, and at most so many metres: half an object without a size
OVERHEAD = 2.0  # metres above the sensor, from which a box is in nobody's way
RINGS = np.array([1.0, 0.8, 1.25, 1.5])  # the distances that are tried, as shares of the one that is asked for
BEARINGS = np.exp(2j * np.pi * np.arange(48) / 48)
KNOWN = 3  # of the nearest places where the sensor has stood, from which a way may lead
DETOUR, CELLS = 2.5, 64  # metres beyond the rings within which it is looked for; cells along the side of that square
MARGIN = 0.2  # metres of room beyond the clearance that are worth having, since the boxes are estimates
# Costs, in radians of going round the object: of twice the distance, of half of it hidden, and of no room to spare.
FARTHER, HIDDEN, TIGHT = 2.5, 1.5, 1.0


class Boxes(NamedTuple):
    """In axes that have z up. A place on the floor is a complex number."""

    places: Array
    heights: Array  # of the centres
    headings: Array  # of length 1
    halves: Array  # of the sides

    def only(self, rows: Array | int) -> Boxes:
        return Boxes(*(values[rows] for values in self))

    def local(self, places: Array, heights: Array | float) -> Array:
        """Points in the axes of each box, along a new axis before the last."""
        flat = (places[..., None] - self.places) / self.headings
        return np.stack(np.broadcast_arrays(flat.real, flat.imag, np.asarray(heights)[..., None] - self.heights), -1)

    def gaps(self, places: Array) -> Array:
        """By how much each footprint would have to grow to reach each place."""
        flat = (places[..., None] - self.places) / self.headings
        return np.maximum(np.abs(flat.real) - self.halves[..., 0], np.abs(flat.imag) - self.halves[..., 1])


class Views(NamedTuple):
    """The places from which to look at something."""

    places: Array
    height: float
    target: complex
    costs: Array  # apart from the side that it is seen from
    turns: Array  # rad round the object, from where it was seen


class Floor:
    def __init__(self, up: Array, centres: Array, rotations: Array, sizes: Array, vantages: Array) -> None:
        """`vantages` lead from each object to a place where the sensor has stood and seen it, or are zero."""
        level = np.cross(np.eye(3)[1 if abs(up[1]) < 0.9 else 2], up)
        level /= np.linalg.norm(level)
        self._axes = np.column_stack([level, np.cross(up, level), up])
        (places, heights), edges = self.flat(centres), self._axes.T @ rotations
        flattest = edges[np.arange(len(edges)), :, np.abs(edges[:, 2]).argmin(1)]
        headings = np.exp(1j * np.arctan2(flattest[:, 1], flattest[:, 0]))
        turned = (edges[:, 0] + 1j * edges[:, 1]) / headings[:, None]
        halves = (np.abs(np.stack([turned.real, turned.imag, edges[:, 2]], 1)) @ sizes[..., None])[..., 0] / 2
        unsized = ~sizes.any(1)
        if unsized.any():
            nearest = cKDTree(centres).query(centres[unsized], [2])[0]
            halves[unsized] = UNSIZED * np.minimum(nearest, 1.0)
        self.boxes, self._tree = Boxes(places, heights, headings, halves), cKDTree(_plane(places))
        self._widest = float(np.linalg.norm(halves[:, :2], axis=1).max(initial=0.0))
        self._stood = self.flat((centres + vantages)[vantages.any(1)])[0]
        self._stood_tree = cKDTree(_plane(self._stood))

    def flat(self, points: Array) -> tuple[Array, Array]:
        """The places and heights of points in the map frame."""
        level = points @ self._axes
        return level[..., 0] + 1j * level[..., 1], level[..., 2]

    def pose(self, views: Views, index: int) -> Array:
        """`x y z qx qy qz qw` in the map frame, with x towards the object and z up."""
        place = views.places[index]
        heading = Rotation.from_rotvec([0, 0, np.angle(views.target - place)]).as_matrix()
        return np.append(
            self._axes @ [place.real, place.imag, views.height], Rotation.from_matrix(self._axes @ heading).as_quat()
        )

    def views(
        self,
        row: int | None,
        centre: Array,
        vantage: Array,
        metres: float,
        clearance: float,
        grid: OccupancyGrid | None,
        start: Array | None,
    ) -> Views:
        """The free and reachable places about `metres` off an object's box, or off a point if there is no `row`."""
        if grid is not None and self._axes[2, 2] < 0.99:
            raise InputError("an occupancy grid needs a map frame whose z is up")
        (place, seen_from), (height, eye) = self.flat(np.array([centre, centre + vantage]))
        target = Boxes(place, height, np.ones((), complex), np.zeros(3)) if row is None else self.boxes.only(row)
        places = _rings(target, metres * RINGS)
        nearest = self._stood_tree.query(_plane(place), KNOWN)[1]
        known = np.append([seen_from] * bool(vantage.any()), self._stood[nearest[nearest < len(self._stood)]])
        radius = 1.5 * (np.abs(places - place).max() + DETOUR) + self._widest + clearance
        rows = np.array(self._tree.query_ball_point(_plane(place), radius), int)
        rows = rows[(self.boxes.heights - self.boxes.halves[:, 2])[rows] < eye + OVERHEAD]
        boxes, own = self.boxes.only(rows), rows == row
        needed = np.where(own, min(clearance, 0.5 * metres), clearance)
        room = boxes.gaps(places) - needed
        free = (room > 0).all(-1)

        ends = height + target.halves[2] * np.array([0.0, 0.8])
        others = boxes.only(~own)
        eyes, aims = others.local(places, eye)[..., None, :, :], others.local(np.array(place), ends)
        hidden, nearly = (  # a box that holds the aim does not hide it: a cup may stand in a shelf's
            (_crosses(eyes, aims, halves) & (np.abs(aims) > halves).any(-1)).any(-1).mean(-1)
            for halves in (others.halves, others.halves + np.array([MARGIN, MARGIN, 0]) / 2)
        )
        if grid is None:
            usable = free & _reachable(places, known, boxes, needed)
        else:
            starts = np.append([] if start is None else self.flat(start)[0], known)
            usable = free & grid._reachable(_plane(places), _plane(starts), clearance)
            walls, lines = grid._walls(_plane(places[usable]), _plane(place))
            beyond = (boxes.gaps(walls @ [1, 1j]) > MARGIN).all(1) & (np.abs(walls @ [1, 1j] - place) > MARGIN)
            usable.flat[np.flatnonzero(usable)[lines[beyond]]] = False  # what is not beyond is the objects themselves
        usable &= hidden < 1
        tight = 1 - room[..., ~own].min(-1, initial=MARGIN) / MARGIN
        costs = FARTHER * np.abs(np.log2(RINGS))[:, None] + HIDDEN * (hidden + nearly) + TIGHT * tight
        turns = np.abs(np.angle((places - place) * np.conj(seen_from - place)))
        return Views(places[usable], float(eye), complex(place), costs[usable], turns[usable])


def checked_lengths(metres: float, clearance: float) -> None:
    if not 0 < metres <= 1000:
        raise InputError(f"the distance to approach to is {metres:g}, expected metres above 0 and up to 1000")
    if not 0 <= clearance <= 100:
        raise InputError(f"clearance is {clearance:g}, expected 0 to 100 metres")


def _plane(places: Array) -> Array:
    return np.stack([np.real(places), np.imag(places)], -1)


def _rings(box: Boxes, distances: Array) -> Array:
    """Places at each of these distances from a footprint, all round it."""
    (a, b, _), far = box.halves, (math.hypot(*box.halves[:2]) + distances[:, None]) * BEARINGS
    nearest = far.real.clip(-a, a) + 1j * far.imag.clip(-b, b)
    return box.places + box.headings * (nearest + distances[:, None] * (far - nearest) / np.abs(far - nearest))


def _crosses(starts: Array, ends: Array, halves: Array) -> Array:
    """Whether lines meet boxes, in whose axes their ends are given."""
    enters, leaves = np.zeros(()), np.ones(())
    for axis in range(starts.shape[-1]):
        step = ends[..., axis] - starts[..., axis] + 1e-12
        middle, span = -starts[..., axis] / step, np.abs(halves[..., axis] / step)
        enters, leaves = np.maximum(enters, middle - span), np.minimum(leaves, middle + span)
    return enters < leaves


def _reachable(places: Array, known: Array, boxes: Boxes, clearance: Array) -> Array:
    """Whether there is a way between the boxes to each place, from a `known` one. It is sought on a small raster."""
    middle = places.mean()
    half = np.abs(places - middle).max() + DETOUR
    ticks, cell = np.linspace(-half, half, CELLS, retstep=True)
    cells = middle + ticks[:, None] + 1j * ticks
    free = np.ones(cells.shape, bool)
    for row in np.flatnonzero(boxes.gaps(np.array(middle)) < 1.5 * half + clearance).tolist():
        free &= boxes.only(row).gaps(cells)[..., 0] > clearance[row]
    free[[0, -1]] = free[:, [0, -1]] = True  # what lies beyond is not known to be closed
    regions = scipy.ndimage.label(free, np.ones((3, 3)))[0]
    regions = np.where(free, regions, regions[tuple(scipy.ndimage.distance_transform_edt(~free, None, False, True))])

    def region(at: Array) -> Array:
        return regions[tuple(((_plane(at - middle) + half) / cell).round().clip(0, CELLS - 1).astype(int).T)].T

    return np.isin(region(places), region(known)) | (not len(known))
