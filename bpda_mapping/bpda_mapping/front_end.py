"""What the front ends of all methods share: frames in, keyframes out, and the map as users see it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bpda_core.detection import COVARIANCE, SCORE, SIZE, Detection, Frame, pack
from bpda_core.errors import InputError
from bpda_core.geometry import Array, inverse, transform
from bpda_core.mapfile import StoredMap
from bpda_core.messages import NO_OBJECT, Corrections, Keyframe, Merge, Sensor
from bpda_core.objects import ObjectMap
from bpda_core.settings import LATENCY, RANGE_OFFSET, Settings
from bpda_mapping.by_hand import checked_merger, standing_merge
from bpda_mapping.localisation.change import Change
from bpda_mapping.localisation.continuity import Step
from bpda_mapping.localisation.localiser import Event
from bpda_mapping.model.sensor import SensorLearner, widened
from bpda_mapping.model.stepping import step
from bpda_mapping.objects.catalogue import Association, Catalogue, Moment, record
from bpda_mapping.objects.field_of_view import SAME_VIEW
from bpda_mapping.objects.fragments import Fragments
from bpda_mapping.objects.layer import Layer, Pairs
from bpda_mapping.objects.ledger import Ledger
from bpda_mapping.objects.prior_map import Notes, PriorMap
from bpda_mapping.objects.snapshot import as_stored, snapshot
from bpda_mapping.objects.views import View
from bpda_mapping.objects.vocabulary import SHARE
from bpda_mapping.shapes.boxes import Boxes
from bpda_mapping.shapes.supports import supports_seen
from bpda_mapping.shapes.vertical import SAMPLES, vertical
from bpda_mapping.shapes.viewpoints import viewpoints
from bpda_mapping.surfaces.layer import SurfaceLayer

PROOF_PERIOD = 128  # frames between tests of which systematic errors are real
NO_ROWS, NO_IDS, NO_COMPONENTS, NO_NOISE = pack([])[0], np.zeros(0, np.int64), np.zeros((0, 3)), np.zeros(0)
_NO_SHARES = np.zeros((0, 1), SHARE)


class FrontEnd(ABC):
    """Works in the frame of the first pose, so that neither the world's axes nor its origin can matter.

    Given a `stored` map it moves to that map's frame once it has localised, and then may `extend` the map.
    """

    layer: Layer
    catalogue: Catalogue

    def __init__(
        self,
        settings: Settings,
        learner: SensorLearner,
        stored: StoredMap | None = None,
        extend: bool = True,
        earlier: "FrontEnd | None" = None,
    ) -> None:
        """What an `earlier` front end has learnt of the labels is taken over."""
        self.settings, self.learner = settings, learner
        self.catalogue = Catalogue(settings, earlier.catalogue.vocabulary if earlier else None)
        prior_map = PriorMap(stored, extend, self.catalogue, settings.noise.offset) if stored else None
        self.ledger = Ledger(self.catalogue, Fragments(), prior_map)
        self.seconds = {"association": 0.0, "reidentification": 0.0}  # spent so far
        self.events: list[Event] = []
        self.origin = np.eye(4)  # odom_from_sensor at the first frame
        self.latest = NO_ROWS, NO_IDS  # all the detections of the last frame, and their tracks
        self.awaits_correction = False  # the layer cannot undo a merge by itself
        self._now = Moment(-1, 0.0, 0.0, 0.0, False, 0, 0)
        self._odometry = np.eye(4)
        self._change = Change(self.catalogue, learner, prior_map.notes if prior_map else Notes())
        self._smoothed = np.zeros((0, 4, 4))  # the back end's path
        self._proven, self._proven_at = np.zeros(0), 0  # the calibration, and `_bent_at` when it was taken
        self._bent_at = 0  # the count of revisions at the last one that moved the path
        self._map_from_layer, self._shifts = np.eye(4), np.zeros((0, 3))  # the back end's corrections
        self._mends = {0: np.eye(4)}  # the corrections while the pose follows odometry, each from a keyframe on
        self._corrections = 0  # how often those have been made, or dropped
        self._shifts_reckoned = False  # whether the shifts were made then
        self._boxes = Boxes(self.ledger.views)
        self.surfaces = SurfaceLayer(self.catalogue, self.ledger)  # only our own method gives it frames
        self._detections: Sequence[Detection] = ()  # of the latest frame

    @abstractmethod
    def update(self, frame: Frame) -> Keyframe:
        """Fold one frame into the map."""

    @abstractmethod
    def retract(self, merge_id: int) -> None:
        """Undo a merge."""

    @property
    @abstractmethod
    def dead_reckoning(self) -> bool:
        """Whether the path is still odometry's own.

        Centroids are biased by viewpoint, and within one pass that looks just like an error of odometry. So objects
        move the path only once the robot has come back to them, or when odometry is too poor to keep.
        """

    @property
    def follows_odometry(self) -> bool:
        """Whether the live pose takes odometry's steps, and not the layer's. The back end may still correct it."""
        return self.dead_reckoning

    @abstractmethod
    def _close(self, pairs: Pairs) -> Merge:
        """Make an operator's merge."""

    @abstractmethod
    def _take(self, corrections: Corrections, moved: Array) -> None:
        """Use the back end's estimate, which moves the pose by `moved`."""

    @abstractmethod
    def _confidences(self, ids: Array) -> Array:
        """The chance that each of these objects is real."""

    def revise(self) -> None:
        """Look back over all that has been seen, if the method does. Boxes are then fitted afresh."""
        self._boxes.forget()
        self.surfaces.revise()

    def hint(self, map_from_sensor: Array, metres: float = 2.0, radians: float = 0.5) -> None:
        """Say about where the sensor is at the latest frame, or at the first to come. Objects still decide."""
        raise InputError(f"the method {self.settings.method} cannot localise in a map; only bpda can")

    @property
    def localised(self) -> bool:
        """Whether the sensor's pose in the map is known now."""
        return True

    @property
    def distrust(self) -> str:
        """Why the map is not to be trusted, if what has been learnt shows that."""
        return ""

    def begin(self, frame: Frame) -> tuple[Array, list[dict[str, float]], Array]:
        """All that comes before association. Gives the detections' rows, their scores by name, and as SHARE."""
        rows, labels = pack(frame.detections) if frame.detections else (NO_ROWS, [])
        shares = self.catalogue.vocabulary.shares(labels) if labels else _NO_SHARES
        if labels or frame.sight:
            self.learner.turn_to(frame.source)
        if labels:
            if (width := self.settings.calibration.width) and not self.learner.source.number:
                rows[:, :3] = widened(rows[:, :3], width, self.learner.sensor.up, self.learner.sensor.forward)
            if not self._stale:
                self.learner.see(rows)
        self._advance(frame)
        self._detections = frame.detections
        return rows, labels, shares

    def merge(self, pairs: Iterable[tuple[int, int]]) -> int:
        """Merge objects on an operator's word. The closure is tested like any other. Returns its id."""
        merger = checked_merger(pairs, self.next_id, self.catalogue, self.ledger, self.surfaces)
        merge = self._close(merger.landmarks)
        if merger.bodies:
            self.surfaces.same[merge.id] = merger.bodies
        return merge.id + self.ledger.numbering.first_merge

    def take_back(self, closure: int) -> None:
        """Undo a merge on an operator's word."""
        self.retract(standing_merge(closure, self.ledger))

    def correct(self, corrections: Corrections) -> None:
        """Take the back end's estimate, which may be some frames old, unless a closure or retraction overtook it."""
        if corrections.revisions < self._bent_at:
            return
        # A transpose in place of the inverse would triple the rounding error of the rotation at every frame.
        moved = corrections.poses[-1] @ np.linalg.inv(self.ledger.keyframes[corrections.keyframes[-1]].estimate)
        if corrections.keyframes[0] == 0:
            self._smoothed = corrections.poses
        if not self.dead_reckoning:
            (reckoned,) = self.ledger.reckoned([int(corrections.keyframes[-1])])
            self._mends = {0: corrections.poses[-1] @ np.linalg.inv(reckoned)}
        self._take(corrections, moved)
        self._corrections += 1
        self.awaits_correction = False

    @property
    def resumed(self) -> bool:
        """Whether the results are in the frame of the stored map, and extend it."""
        return self.ledger.fragments.resumed

    @property
    def has_moved(self) -> bool:
        return self._now.journey > SAME_VIEW * self.learner.sensor.reach

    @property
    def next_id(self) -> int:
        return int(self.ledger.numbering.ids([self.catalogue.size])[0])

    @property
    def map_from_run(self) -> Array:
        if not self.ledger.moves:
            return self.origin
        return np.eye(4) if self.resumed else self.origin @ inverse(self.ledger.keyframes[0].estimate)

    @property
    def pose(self) -> Array:
        """map_from_sensor."""
        if not self.follows_odometry:
            return self.map_from_run @ self._map_from_layer @ self.layer.pose
        reckoned = self.ledger.reckoned([self._now.frame])[0] if self.ledger.breaks else self._odometry
        return self.origin @ (reckoned if self.dead_reckoning else next(reversed(self._mends.values())) @ reckoned)

    @property
    def covariance(self) -> Array:
        """Of `pose`: 6x6 in the map's axes, with the position first. Infinite if it is not known."""
        return np.diag(np.full(6, np.inf))

    def _mended(self, frames: list[int]) -> Array:
        """Odometry's poses at some keyframes, with the corrections that were in force."""
        reckoned = self.ledger.reckoned(frames)
        if self.dead_reckoning:
            return reckoned
        return np.array([*self._mends.values()])[np.searchsorted([*self._mends], frames, "right") - 1] @ reckoned

    def poses(self, indices: Iterable[int]) -> Array:
        """map_from_sensor at some keyframes: the back end's, and mapping's own where that has yet to follow."""
        keyframes, rows = self.ledger.keyframes, np.fromiter(indices, int)
        poses, known = np.empty((len(rows), 4, 4)), rows < len(self._smoothed)
        poses[known] = self.map_from_run @ self._smoothed[rows[known]]
        if rest := rows[~known].tolist():
            if self.follows_odometry:
                poses[~known] = self.origin @ self._mended(rest)
            else:
                poses[~known] = self.map_from_run @ self._map_from_layer @ [keyframes[i].estimate for i in rest]
        return poses

    def segment_numbers(self) -> Array:
        """For each keyframe, how many times odometry has broken up to it."""
        starts = sorted(frame for gap in self.ledger.breaks.values() for frame in {gap.first, gap.last})
        return np.searchsorted(starts, np.arange(len(self.ledger.keyframes)), "right")

    def objects(self) -> ObjectMap:
        """The confirmed objects, in the map frame."""
        table, stored = self.catalogue.table, self.ledger.prior_map if self.resumed else None
        if stored and not stored.extend:
            return stored.given.present()
        ids, own = np.flatnonzero(self.ledger.mapped()), self._positions()
        known = len(self._shifts) * (self._shifts_reckoned == self.follows_odometry)
        later = own[known:] if self.follows_odometry else transform(self._map_from_layer, own[known:])
        positions = np.concatenate([own[:known] + self._shifts[:known], later])[ids]
        objects = snapshot(
            self.catalogue, ids, positions, self._confidences(ids), self.map_from_run, self.offset, self.learner.sensor
        )
        up = self.up() if self.ledger.keyframes else np.array(objects.up)
        superseded = self.surfaces.are_superseded(ids)
        if stored or self.ledger.views.of:
            objects = self._boxes.shaped(objects, ~superseded, self.viewpoints, up, stored.objects if stored else None)
        if stored:
            unseen = table["last_frame"][ids] < 0 if self.has_moved else ids < stored.size  # one view adds nothing
            objects = as_stored(objects, unseen | (superseded & (ids < stored.size)), stored.objects)
        self._follow_path()
        objects = self._distinct(objects, superseded, up)
        numbering = self.ledger.numbering
        merged = {drop: self.surfaces.named(keep) for drop, keep in self.ledger.survivors().items()}
        survivors = dict(numbering.ids([*(merged | dict(objects.survivors)).items()]).tolist())
        if stored:
            survivors |= {drop: survivors.get(keep, keep) for drop, keep in stored.given.survivors.items()}
        return replace(objects, ids=numbering.ids(objects.ids), survivors=survivors, up=tuple(up.tolist())).present()

    def _distinct(self, objects: ObjectMap, superseded: Array, up: Array) -> ObjectMap:
        """With one entry for each thing, if the method sees to that. `survivors` has the rows that were left out."""
        return objects

    def ids(self, tracks: Array) -> Array:
        """Of the objects, confirmed or not, that these tracks belong to."""
        return self.ledger.numbering.ids(self.surfaces.owners(tracks))

    def associations(self, kept: bool = False) -> Array:
        """For every detection, or each that the keyframes have `kept`: its id in the latest `objects`, or NO_OBJECT."""
        owners = self.surfaces.owners(self.ledger.tracks(kept))
        return self.ledger.numbering.ids(np.where(self.surfaces.are_mapped(owners), owners, NO_OBJECT))

    def merges(self, indices: Iterable[int] | None = None) -> list[tuple[Merge, bool]]:
        """Some merges, or all, with the ids of the latest `objects`; and whether each is retracted."""
        ledger, listed = self.ledger, []
        for merge in ledger.merges if indices is None else [ledger.merges[index] for index in indices]:
            named = tuple((self.surfaces.named(keep), self.surfaces.named(drop)) for keep, drop in merge.pairs)
            pairs = self.surfaces.same.get(merge.id, named)
            listed.append((ledger.numbering.merge(merge._replace(pairs=pairs)), merge.id in ledger.retracted))
        return listed

    def lasting(self, objects: ObjectMap) -> ObjectMap:
        """The part of the map, which is `objects`, that a file is to keep."""
        return objects

    def viewpoints(self, indices: Iterable[int]) -> Array:
        """The poses from which the detections of some keyframes were really made, by the proven calibration."""
        frames = list(indices)
        return viewpoints(self.poses(frames), frames, self._proven, self.ledger, self.learner.sources == 1)

    def _follow_path(self) -> None:
        """Have the surfaces go where their keyframes have gone."""
        ledger = self.ledger
        steering = self.dead_reckoning, self.follows_odometry, len(self._mends), self._corrections
        calibration = self._proven[LATENCY:].round(2).tolist()
        self.surfaces.follow((*steering, ledger.moves, ledger.reposed, self.resumed, calibration), self.viewpoints)

    def up(self) -> Array:
        """The vertical, in the map frame."""
        rotations = self.poses(self.ledger.sample(SAMPLES))[:, :3, :3]
        supports = supports_seen(self.ledger, self.poses)
        return vertical(rotations, self.learner.sensor.up, np.trace(self.learner.turns), supports)

    def weights(self) -> list[float | None]:
        """The probability of each detection's association. None for one that was left out, or began its track."""
        tracks, weights = self.ledger.tracks().tolist(), self.ledger.weights
        return [None if track in (index, NO_OBJECT) else weights[index] for index, track in enumerate(tracks)]

    @property
    def offset(self) -> float:
        """How far an object's centre differs from visit to visit, as far as the layer allows for that."""
        return self.settings.noise.offset * self.settings.changes.pose_uncertainty

    def findings(self) -> tuple[Sensor, Array, bool, Array]:
        """What a keyframe would now say of the sensor, the calibration, dead reckoning and the noise."""
        return self._sensor(), self._calibration(), self.dead_reckoning, self._noise()

    @property
    def _stale(self) -> bool:
        """Whether the sensor has stood for so long that its view teaches nothing."""
        return False

    def _sensor(self) -> Sensor:
        return self.learner.sensor

    def _noise(self) -> Array:
        return NO_NOISE

    def notes(self) -> dict[str, Any]:
        """What a run that resumes this one's map will want to know."""
        up = self.learner.sensor.up
        axis = (self.poses(self.ledger.sample(SAMPLES))[:, :3, :3] @ up).sum(0)
        notes = self._change.notes(self.ledger.numbering)
        return notes | {"up": (axis / np.linalg.norm(axis)).tolist(), "sensor_up": up.tolist()} if axis.any() else notes

    def _positions(self) -> Array:
        """Of all entries, before the back end's corrections."""
        positions = self.layer.locate().copy()
        if self.follows_odometry:
            entries, ids = self.catalogue.entries, np.flatnonzero(self.ledger.mapped())
            frames = entries["last_frame"][ids].tolist()
            poses = self.ledger.reckoned(frames) if self.dead_reckoning else inverse(self.origin) @ self.poses(frames)
            positions[ids] = transform(poses, entries["sighted"][ids])
        return positions

    def _unbend(self) -> None:
        """The layer has moved by itself, so older corrections do not fit it."""
        self._map_from_layer, self._shifts, self._bent_at = np.eye(4), np.zeros((0, 3)), self.ledger.revisions
        self._corrections += 1

    def _advance(self, frame: Frame) -> None:
        if self._now.frame < 0:
            self.origin, self._now = frame.odom_from_sensor.copy(), self._now._replace(time=frame.time)
        self._odometry, turn, shift, angle, length = step(
            self.origin, self._odometry, frame.odom_from_sensor, self.learner.turns
        )
        self._move(Step(turn, shift, angle, length, frame.time - self._now.time), frame)

    def _move(self, taken: Step, frame: Frame) -> None:
        journey = self._now.journey + taken.length + 0.5 * self.learner.sensor.reach * taken.angle
        self._now = Moment(
            self._now.frame + 1, frame.time, taken.elapsed, journey, bool(frame.detections), self.ledger.detections,
            self.catalogue.size
        )  # fmt: skip
        self.layer.predict(taken.turn, taken.shift, self._now)

    def _record(self, found: Association, rows: Array, shares: Array) -> Array:
        """Enter a frame's detections in the catalogue. Returns the detection with which the visit of each began."""
        catalogue = self.catalogue
        return record(found, rows, shares, catalogue.table, catalogue.vocabulary.labels, self.layer.pose, self._now)

    def _keyframe(self, rows: Array, tracks: Array, weights: Array, components: Array) -> Keyframe:
        self._note_views(rows, tracks)
        return Keyframe(
            self._now.time, self._odometry, self.layer.pose.copy(), rows, tracks, weights, components,
            self._sensor(), self._calibration(), self.dead_reckoning, self.ledger.hand_over(), self._noise(),
            self.learner.source.number
        )  # fmt: skip

    def _note_views(self, rows: Array, tracks: Array) -> None:
        for k in range(len(rows)):
            detection = self._detections[k]
            if detection._silhouette or any(rows[k, SIZE:COVARIANCE].tolist()):
                arm = (self.layer.pose[:3, :3] @ rows[k, :SCORE]).tolist()
                (owner,) = self.ledger.owners(tracks[k : k + 1])
                self.ledger.views.add(owner, View(self._now.frame, int(tracks[k]), detection, arm))

    def _calibration(self) -> Array:
        """What the back end is to correct for. Fitting errors that are not there would bend the path."""
        if not self.learner.adapts:
            return self.layer.calibration.copy()
        if self._now.frame % PROOF_PERIOD == 0 or self._proven_at != self._bent_at:
            self._proven, self._proven_at = self.layer.proven_calibration(), self._bent_at
        if not self.follows_odometry:
            return self._proven
        # Within a pass, a detector's bias looks like one of odometry, and no loop has shown which it is.
        return np.append(self.settings.calibration.state[:RANGE_OFFSET], self._proven[RANGE_OFFSET:])
