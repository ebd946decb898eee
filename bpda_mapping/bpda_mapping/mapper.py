"""The front end: one frame in, one keyframe out."""

import math
from collections.abc import Iterable
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from bpda_core.detection import Frame, pack
from bpda_core.errors import InputError
from bpda_core.geometry import Array, inverse, rotation_vector, transform
from bpda_core.mapfile import StoredMap
from bpda_core.messages import NO_OBJECT, Corrections, Keyframe, Merge
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings
from bpda_mapping.catalogue import CONFIRMED, MOVING, Association, Catalogue, Moment, record
from bpda_mapping.change import Change
from bpda_mapping.crp import rules_from
from bpda_mapping.duplicates import duplicates
from bpda_mapping.existence import SURE, note_hop, review
from bpda_mapping.inheritance import Inheritance, Notes
from bpda_mapping.joint.landmarks import JointLandmarks
from bpda_mapping.layer import REVISIT, Proposal
from bpda_mapping.ledger import Ledger
from bpda_mapping.methods import check_resumable, layer_for, resumable
from bpda_mapping.mobility import Mobility
from bpda_mapping.probation import SAME_PLACE, MapTest, WeightTest
from bpda_mapping.rest import Rest, thinned
from bpda_mapping.segments.continuity import Step
from bpda_mapping.segments.islands import Islands
from bpda_mapping.segments.locator import Event, Locator
from bpda_mapping.sensor import SensorLearner, widened
from bpda_mapping.snapshot import as_stored, snapshot
from bpda_mapping.stepping import step
from bpda_mapping.view import empty_view

RETURNS = 3  # objects met again without a closure before they may move the path; one could be chance
PROOF_PERIOD = 32  # frames between tests of which systematic errors are real
POOR_ODOMETRY = 0.05  # rad of heading error within a visit: more than a detector's bias explains
_ROWS, _IDS, _WEIGHTS, _COMPONENTS = pack([])[0], np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 3))


class Mapper:
    """Works in the frame of the first pose, so that neither the world's axes nor its origin can matter.

    Given a `stored` map it moves to that map's frame once it has localised, and then may `extend` the map.
    """

    def __init__(self, settings: Settings, stored: StoredMap | None = None, extend: bool = True) -> None:
        if stored:
            check_resumable(settings)
        self._settings, self._rules = settings, rules_from(settings)
        self.catalogue, self.learner = Catalogue(settings), SensorLearner(settings)
        self.layer = layer_for(settings, self.catalogue, self.learner)
        self.seconds = {"association": 0.0, "reidentification": 0.0}  # spent so far
        inheritance = Inheritance(stored, extend, self.catalogue, settings.noise.offset) if stored else None
        joint = self.layer if isinstance(self.layer, JointLandmarks) and resumable(settings) else None
        self.ledger = Ledger(self.catalogue, joint.islands if joint else Islands(), inheritance)
        self.mobility = Mobility(self.catalogue, self.learner.adapts and settings.changes.confirm)
        self.origin = np.eye(4)  # odom_from_sensor at the first frame
        self.awaits_correction = False  # the layer cannot undo a merge by itself
        self._now = Moment(-1, 0.0, 0.0, 0.0, False, 0, 0)
        self._odometry, self._view = np.eye(4), empty_view()
        self._change, self._rest = (
            Change(self.catalogue, self._view, inheritance.notes if inheritance else Notes()),
            Rest(),
        )
        self._locator = (
            Locator(settings, self.catalogue, self.learner, joint, self.ledger, self._change) if joint else None
        )
        self.latest = _ROWS, _IDS  # all the detections of the last frame, and their tracks
        self._smoothed = np.zeros((0, 4, 4))  # the back end's path
        self._trial: MapTest | WeightTest | None = None
        self._trial_began = 0.0
        self._returns = 0  # to objects seen long before
        self._proven, self._proven_at = np.zeros(0), 0  # the calibration, and `_bent_at` when it was taken
        self._bent_at = 0  # the count of revisions at the last one that moved the path
        self._map_from_layer, self._shifts = np.eye(4), np.zeros((0, 3))  # corrections that the layer did not take

    def update(self, frame: Frame) -> Keyframe:
        """Fold one frame into the map."""
        return self.conclude(*self.begin(frame))

    def begin(self, frame: Frame) -> tuple[Array, list[dict[str, float]], Array]:
        """All that comes before association. Gives the detections' rows, labels and shares of each class."""
        rows, labels = pack(frame.detections) if frame.detections else (_ROWS, [])
        shares = self.catalogue.shares(labels)
        if labels:
            if width := self._settings.calibration.width:
                rows[:, :3] = widened(rows[:, :3], width, self.learner.sensor.up, self.learner.sensor.forward)
            self.learner.see(rows)
        self._advance(frame)
        return rows, labels, shares

    def conclude(self, rows: Array, labels: list[dict[str, float]], shares: Array) -> Keyframe:
        catalogue, layer, now = self.catalogue, self.layer, self._now
        tracks, weights, components, found = _IDS, _WEIGHTS, _COMPONENTS, None
        placed = self._locator is None or self._locator.admits(rows, now)
        if not placed:
            self.latest = rows, np.full(len(rows), NO_OBJECT)
            self.ledger.note(self.latest[1], self.latest[1], np.zeros(len(rows)))
            rows, labels = _ROWS, []
        if labels:
            catalogue.reserve(len(rows))
            began = perf_counter()
            found = layer.observe(rows, shares, now)
            self.seconds["association"] += perf_counter() - began
            if self.dead_reckoning:
                self._count_returns(found.chosen)
            tracks = record(
                found,
                rows,
                shares,
                catalogue.table,
                catalogue.labels,
                catalogue.confusion,
                catalogue.frequency,
                catalogue.mobile,
                layer.pose,
                now,
            )
            catalogue.size = max(catalogue.size, max(found.chosen.tolist()) + 1)
            self.ledger.note(tracks, found.chosen, found.strength)
            weights, components = found.strength, layer.components(found)
        if placed:
            self.latest = rows, tracks
            self._review(self.mobility.review(found.chosen) if found else [])
        failed = self._judge(found) if found else None
        if found and not failed:
            began = perf_counter()
            self._reidentify(found)
            self.seconds["reidentification"] += perf_counter() - began
        revision, estimate = self.ledger.hand_over(), layer.pose.copy()
        keyframe = Keyframe(
            now.time, self._odometry, estimate, rows, tracks, weights, components, self.learner.sensor,
            self._calibration(), self.dead_reckoning, revision
        )  # fmt: skip
        if self._locator and self._rest.follow(now.frame, self._odometry, self.learner.sensor.reach):
            keyframe, labels = thinned(keyframe, labels, self.ledger)
        self.ledger.close(keyframe, labels, now.journey)
        if failed:
            self.retract(failed.id)
        elif self._locator and placed:
            self._relocate(self._locator, found.chosen if found else _IDS, shares)
        return keyframe

    def hint(self, map_from_sensor: Array, metres: float = 2.0, radians: float = 0.5) -> None:
        """Say about where the sensor is at the latest frame, or at the first to come. Objects still decide."""
        check_resumable(self._settings)
        if not (0 < metres < math.inf and 0 < radians < math.inf):
            raise InputError(f"a hint's standard deviations are {metres} m and {radians} rad, expected above zero")
        if self._locator:
            run_from_map = np.eye(4) if self.ledger.inheritance else inverse(self.map_from_run)
            self._locator.hint(run_from_map @ map_from_sensor, metres, radians)

    def merge(self, pairs: Iterable[tuple[int, int]]) -> Merge:
        """Merge objects on an operator's word. The closure is tested like any other."""
        pairs = tuple((int(keep), int(drop)) for keep, drop in pairs)
        ids = [index for pair in pairs for index in pair]
        if not ids or len(set(ids)) < len(ids):
            raise InputError(f"pairs are {list(pairs)}, expected at least one, with no object named twice")
        for index in ids:
            if not 0 <= index < self.catalogue.size or self.catalogue.table["state"][index] >= MOVING:
                raise InputError(f"there is no object {index} in the map")
        if (self.ledger.islands.of(self.catalogue.table["first_frame"][ids]) != self.ledger.islands.current).any():
            raise InputError("some of these objects are in a part of the map in which the sensor is not localised")
        if self.ledger.inheritance:  # a stored object holds the map in place, so it is the one to stay
            pairs = tuple(
                (drop, keep) if drop < self.ledger.inheritance.size <= keep else (keep, drop) for keep, drop in pairs
            )
        return self._merge(Proposal(pairs, closure=True))

    def retract(self, merge_id: int) -> None:
        """Undo a merge. One that is still on probation takes with it all that was built on it."""
        ledger = self.ledger
        if not 0 <= merge_id < len(ledger.merges) or merge_id in ledger.retracted:
            raise InputError(f"there is no standing merge {merge_id}")
        merge = ledger.merges[merge_id]
        on_trial = self._trial is not None and self._trial.merge is merge
        if on_trial:
            self._trial = None
        if self._locator and self._locator.refuse(merge):
            self._trial = None
        elif not self._settings.changes.undo:
            ledger.withdraw(merge)
        else:
            for undone in reversed(ledger.merges[merge_id:] if on_trial else [merge]):
                if undone.id not in ledger.retracted:
                    ledger.withdraw(undone)
                    ledger.split(undone)
            if on_trial:
                ledger.disown([(merge.keyframe + 1, len(ledger.keyframes))])
        self.layer.recalibrate(ledger.keyframes[max(merge.keyframe - 1, 0)].calibration)
        self.awaits_correction, self._bent_at = True, ledger.revisions

    def correct(self, corrections: Corrections) -> None:
        """Take the back end's estimate, which may be some frames old, unless a closure or retraction overtook it."""
        if corrections.revisions < self._bent_at:
            return
        # A transpose in place of the inverse would triple the rounding error of the rotation at every frame.
        moved = corrections.poses[-1] @ np.linalg.inv(self.ledger.keyframes[corrections.keyframes[-1]].estimate)
        if self.layer.correct(corrections, moved, self.awaits_correction):
            self._map_from_layer, self._shifts = np.eye(4), np.zeros((0, 3))
            newest = self.ledger.keyframes[corrections.keyframes[-1] :]
            self.ledger.keyframes[-len(newest) :] = [k._replace(estimate=moved @ k.estimate) for k in newest]
        else:
            standing = self.catalogue.table["state"][corrections.objects] < MOVING
            self._merge_copies(corrections.objects[standing], corrections.positions[standing])
            positions = self.layer.locate()
            self._map_from_layer, self._shifts = moved, transform(moved, positions) - positions
            self._shifts[corrections.objects] = corrections.positions - positions[corrections.objects]
        self.awaits_correction = False
        if corrections.keyframes[0] == 0:
            self._smoothed = corrections.poses

    @property
    def dead_reckoning(self) -> bool:
        """Whether the path is still odometry's own.

        Centroids are biased by viewpoint, and within one pass that looks just like an error of odometry. So objects
        move the path only once the robot has come back to them, or when odometry is too poor to keep.
        """
        noise, sensor = self._settings.noise, self.learner.sensor
        if self._returns >= RETURNS or not self._settings.changes.coupled:
            return False
        return sensor.distrust * max(noise.heading * sensor.reach**0.5, noise.turn) < POOR_ODOMETRY

    @property
    def localised(self) -> bool:
        """Whether the sensor's pose in the map is known now."""
        return self._locator is None or self._locator.localised

    @property
    def resumed(self) -> bool:
        """Whether the results are in the frame of the stored map, and extend it."""
        return self.ledger.islands.resumed

    @property
    def events(self) -> list[Event]:
        return self._locator.events if self._locator else []

    @property
    def next_id(self) -> int:
        return self.catalogue.size

    @property
    def map_from_run(self) -> Array:
        if not self.ledger.moves:
            return self.origin
        return np.eye(4) if self.resumed else self.origin @ inverse(self.ledger.keyframes[0].estimate)

    @property
    def pose(self) -> Array:
        """map_from_sensor."""
        if not self.dead_reckoning:
            return self.map_from_run @ self._map_from_layer @ self.layer.pose
        return self.origin @ (self.ledger.reckoned([self._now.frame])[0] if self.ledger.breaks else self._odometry)

    def poses(self, indices: Iterable[int]) -> Array:
        """map_from_sensor at some keyframes: the back end's, and mapping's own where that has yet to follow."""
        keyframes, rows = self.ledger.keyframes, np.fromiter(indices, int)
        poses, known = np.empty((len(rows), 4, 4)), rows < len(self._smoothed)
        poses[known] = self.map_from_run @ self._smoothed[rows[known]]
        if rest := rows[~known].tolist():
            own = self.ledger.reckoned(rest) if self.dead_reckoning else np.array([keyframes[i].estimate for i in rest])
            poses[~known] = (self.origin if self.dead_reckoning else self.map_from_run @ self._map_from_layer) @ own
        return poses

    def segment_numbers(self) -> Array:
        """For each keyframe, how many times odometry has broken up to it."""
        starts = sorted(frame for gap in self.ledger.breaks.values() for frame in {gap.first, gap.last})
        return np.searchsorted(starts, np.arange(len(self.ledger.keyframes)), "right")

    def objects(self) -> ObjectMap:
        """The confirmed objects, in the map frame."""
        table, stored = self.catalogue.table, self.ledger.inheritance if self.resumed else None
        if stored and not stored.extend:
            return stored.objects.present()
        ids = np.flatnonzero(self.ledger.mapped())
        if self.dead_reckoning:
            positions = transform(self.ledger.reckoned(table["last_frame"][ids].tolist()), table["sighted"][ids])
        else:
            own, known = self.layer.locate(), len(self._shifts)
            positions = np.concatenate([own[:known] + self._shifts, transform(self._map_from_layer, own[known:])])[ids]
        offset = self._settings.noise.offset if self._settings.changes.pose_uncertainty else 0.0
        objects = snapshot(self.catalogue, ids, positions, self.map_from_run, offset, self.learner.sensor)
        if stored:
            objects = as_stored(objects, table["last_frame"][ids] < 0, stored.objects)
        return replace(objects, survivors=self.ledger.survivors()).present()

    def notes(self) -> dict[str, Any]:
        """What a run that resumes this one's map will want to know."""
        frames, up = np.flatnonzero(self.ledger.placed()), self.learner.sensor.up
        frames = frames[:: len(frames) // 64 + 1]
        vertical, notes = (self.poses(frames)[:, :3, :3] @ up).sum(0), self._change.notes()
        if vertical.any():
            notes |= {"up": (vertical / np.linalg.norm(vertical)).tolist(), "sensor_up": up.tolist()}
        return notes

    def _advance(self, frame: Frame) -> None:
        last, locator, turns = self._now, self._locator, self.learner.turns
        if last.frame < 0:
            self.origin, last = frame.odom_from_sensor.copy(), last._replace(time=frame.time)
        self._odometry, turn, shift, angle, length = step(self.origin, self._odometry, frame.odom_from_sensor, turns)
        elapsed, gap = frame.time - last.time, None
        if locator:
            taken = Step(turn, shift, angle, length, elapsed)
            gap = locator.check(taken, last.frame + 1, frame.time, self._odometry, self.origin)
        if gap:
            turns -= np.outer(turn, turn) / max(angle, 1e-12)
            turn, shift = rotation_vector(gap.motion), gap.motion[:3, 3].copy()
            angle, length = math.hypot(*turn), math.hypot(*shift)
        journey = last.journey + length + 0.5 * self.learner.sensor.reach * angle
        self._now = Moment(
            last.frame + 1, frame.time, elapsed, journey, bool(frame.detections), self.ledger.detections,
            self.catalogue.size
        )  # fmt: skip
        self.layer.predict(turn, shift, self._now)
        if gap and locator:
            reach, self._trial = self.learner.sensor.reach, None
            self._returns += RETURNS * (not gap.cut and gap.metres + reach * gap.radians > 2 * SURE * reach)
            locator.cross(gap, self._odometry)
            self._now = self._now._replace(objects=self.catalogue.size)

    def _relocate(self, locator: Locator, chosen: Array, shares: Array) -> None:
        """Count what should be in view and is not, and follow that up."""
        ledger, retracted = self.ledger, len(self.ledger.retracted)
        missing = self._change.review(
            self.layer.nearby, chosen, shares, self.layer.pose, self.learner.sensor, self._now
        )
        join = locator.review(missing, self._now)
        if len(ledger.retracted) > retracted:
            self._trial, self.awaits_correction, self._bent_at = None, True, ledger.revisions
        if join:
            merge = self._merge(Proposal(join.pairs, closure=True), join.shift)
            self._trial, self._smoothed = None, self._smoothed[:0]
            self._merge_copies(np.flatnonzero(self.catalogue.entries["state"] == CONFIRMED))
            locator.joined(merge, join)

    def _calibration(self) -> Array:
        """What the back end is to correct for. Fitting errors that are not there would bend the path."""
        if not self.learner.adapts:
            return self.layer.calibration.copy()
        if self._now.frame % PROOF_PERIOD == 0 or self._proven_at != self._bent_at:
            given = np.array(self._settings.calibration.vector)
            self._proven, self._proven_at = self.layer.proven_calibration(given), self._bent_at
        return self._proven

    def _count_returns(self, chosen: Array) -> None:
        last, long_ago = self.catalogue.table["last_journey"], self._now.journey - REVISIT * self.learner.sensor.reach
        self._returns += sum(index < self._now.objects and last[index] < long_ago for index in chosen.tolist())

    def _review(self, others: list[int]) -> None:
        catalogue, layer, sensor = self.catalogue, self.layer, self.learner.sensor
        table = catalogue.table
        ids = np.union1d(layer.nearby, others) if others else layer.nearby
        changed = review(ids, layer.pose, table, self._view, sensor, self._rules, self._now)
        for index in changed.tolist():
            self.ledger.revision.admitted[index] = bool(table["admitted"][index])

    def _reidentify(self, found: Association) -> None:
        table, reach, shift = self.catalogue.table, self.learner.sensor.reach, 0.0
        while proposal := self.layer.propose(found, self._now):
            # If most things in view have hopped, it was the sensor.
            watch = self._rules.confirm and not proposal.closure and 2 * len(proposal.pairs) < len(found.chosen)
            fast = [keep for keep, drop in proposal.pairs if watch and note_hop(table, keep, drop, reach)]
            shift = max(shift, self._merge(proposal).shift * proposal.closure)
            table["state"][fast] = MOVING
        if shift > SURE * reach and self._rules.defer:  # the closure may have brought copies together far behind
            self._merge_copies(np.flatnonzero(self.catalogue.entries["state"] == CONFIRMED))

    def _merge_copies(self, ids: Array, positions: Array | None = None) -> None:
        offset, reach, table = self._settings.noise.offset, self.learner.sensor.reach, self.catalogue.table
        ours = self.ledger.islands.of(table["first_frame"][ids]) == self.ledger.islands.current
        positions = self.layer.locate()[ids] if positions is None else positions
        if pairs := duplicates(ids[ours], positions[ours], table, offset, reach):
            self._merge(Proposal(pairs, closure=False))

    def _merge(self, proposal: Proposal, shift: float | None = None) -> Merge:
        table = self.catalogue.table
        if shift is None:
            positions = self.layer.locate() if proposal.closure else table["position"]
            shift = max(math.dist(positions[keep], positions[drop]) for keep, drop in proposal.pairs)
        merge = Merge(len(self.ledger.merges), self._now.frame, *proposal[:2], shift, proposal.constraint)
        self._returns += RETURNS * merge.closure
        evidence = self.layer.evidence
        self.layer.fuse(merge.pairs)
        if merge.closure and self._trial is None:
            self._trial_began, reach = self._now.journey, self.learner.sensor.reach
            if not self._settings.changes.undo:
                self._trial = WeightTest(merge) if merge.constraint else None
            elif shift > SAME_PLACE * reach:
                self._trial = MapTest(merge, table, self.layer.evidence - evidence, reach, self.mobility.restless())
        self.ledger.merge(merge)
        for keep, drop in merge.pairs:
            if table["state"][keep] == CONFIRMED and table["hits"][drop] > 1:
                self._change.merged(keep, self._now.journey)
        if merge.closure:  # the layer has moved by itself, so older corrections do not fit it
            self._map_from_layer, self._shifts, self._bent_at = np.eye(4), np.zeros((0, 3)), self.ledger.revisions
        return merge

    def _judge(self, found: Association) -> Merge | None:
        """The closure on probation, if this frame condemns it."""
        if self._trial is None:
            return None
        reaches = (self._now.journey - self._trial_began) / self.learner.sensor.reach
        verdict = self._trial.verdict(found, self.catalogue.table, self.layer.nearby, reaches)
        if verdict:
            self._trial = None
        return self._trial.merge if self._trial and verdict is False else None
