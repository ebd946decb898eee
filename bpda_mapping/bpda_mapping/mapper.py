"""The front end: one frame in, one keyframe out."""

import math
from collections.abc import Iterable
from time import perf_counter

import numpy as np

from bpda_core.detection import Frame, pack
from bpda_core.errors import InputError
from bpda_core.geometry import Array, transform
from bpda_core.messages import Corrections, Keyframe, Merge
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings
from bpda_mapping.catalogue import CONFIRMED, MOVING, Association, Catalogue, Moment, offset_variance, record
from bpda_mapping.compiled import kernel
from bpda_mapping.crp import rules_from
from bpda_mapping.duplicates import duplicates
from bpda_mapping.existence import SURE, empty_view, log_odds, note_hop, review
from bpda_mapping.layer import REVISIT, Proposal
from bpda_mapping.ledger import Ledger
from bpda_mapping.methods import layer_for
from bpda_mapping.mobility import Mobility
from bpda_mapping.probation import SAME_PLACE, MapTest, WeightTest
from bpda_mapping.sensor import SensorLearner
from bpda_mapping.stepping import step

RETURNS = 3  # objects met again without a closure before they may move the path; one could be chance
PROOF_PERIOD = 32  # frames between tests of which systematic errors are real
POOR_ODOMETRY = 0.05  # rad of heading error within a visit: more than a detector's bias explains
_ROWS, _IDS, _WEIGHTS, _COMPONENTS = pack([])[0], np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 3))


@kernel
def _doubts(table: Array, ids: Array, offset: float, usual_score: float) -> tuple[Array, Array]:
    """Each object's variance from visit to visit, and the chance that it is real."""
    variances, confidences = np.empty(len(ids)), np.empty(len(ids))
    for row in range(len(ids)):
        variances[row] = offset_variance(table, ids[row], offset)
        confidences[row] = 1 / (1 + math.exp(-log_odds(table, ids[row], usual_score)))
    return variances, confidences


class Mapper:
    """Works in the frame of the first pose, so that neither the world's axes nor its origin can matter."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._rules = settings, rules_from(settings)
        self.catalogue, self.learner = Catalogue(settings), SensorLearner(settings)
        self.layer = layer_for(settings, self.catalogue, self.learner)
        self.seconds = {"association": 0.0, "reidentification": 0.0}  # spent so far
        self.ledger = Ledger(self.catalogue)
        self.mobility = Mobility(self.catalogue, self.learner.adapts and settings.changes.confirm)
        self.origin = np.eye(4)  # odom_from_sensor at the first frame
        self.awaits_correction = False  # the layer cannot undo a merge by itself
        self._now = Moment(-1, 0.0, 0.0, 0.0, False, 0, 0)
        self._odometry, self._view = np.eye(4), empty_view()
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
            self.learner.see(rows)
        self._advance(frame)
        return rows, labels, shares

    def conclude(self, rows: Array, labels: list[dict[str, float]], shares: Array) -> Keyframe:
        catalogue, layer, now = self.catalogue, self.layer, self._now
        tracks, weights, components, found = _IDS, _WEIGHTS, _COMPONENTS, None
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
            self.ledger.note(tracks, found.chosen, labels)
            weights, components = found.strength, layer.components(found)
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
        self.ledger.close(keyframe, now.journey)
        if failed:
            self.retract(failed.id)
        return keyframe

    def merge(self, pairs: Iterable[tuple[int, int]]) -> Merge:
        """Merge objects on an operator's word. The closure is tested like any other."""
        pairs = tuple((int(keep), int(drop)) for keep, drop in pairs)
        ids = [index for pair in pairs for index in pair]
        if not ids or len(set(ids)) < len(ids):
            raise InputError(f"pairs are {list(pairs)}, expected at least one, with no object named twice")
        for index in ids:
            if not 0 <= index < self.catalogue.size or self.catalogue.table["state"][index] >= MOVING:
                raise InputError(f"there is no object {index} in the map")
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
        if not self._settings.changes.undo:
            ledger.withdraw(merge)
        else:
            for undone in reversed(ledger.merges[merge_id:] if on_trial else [merge]):
                if undone.id not in ledger.retracted:
                    ledger.withdraw(undone)
                    ledger.split(undone)
            if on_trial:
                ledger.disown(merge.keyframe + 1)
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
    def pose(self) -> Array:
        """map_from_sensor."""
        return self.origin @ (self._odometry if self.dead_reckoning else self._map_from_layer @ self.layer.pose)

    def objects(self) -> ObjectMap:
        """The confirmed objects, in the map frame."""
        table = self.catalogue.table
        ids = np.flatnonzero(self.catalogue.entries["state"] == CONFIRMED)
        if self.dead_reckoning and len(ids):
            seen_from = np.array([self.ledger.keyframes[frame].odometry for frame in table["last_frame"][ids].tolist()])
            positions = transform(seen_from, table["sighted"][ids])
        else:
            own, known = self.layer.locate(), len(self._shifts)
            positions = np.concatenate([own[:known] + self._shifts, transform(self._map_from_layer, own[known:])])[ids]
        rotation = self.origin[:3, :3]
        offset = self._settings.noise.offset if self._settings.changes.pose_uncertainty else 0.0
        offsets, confidences = _doubts(table, ids, offset, self.learner.sensor.usual_score)
        return ObjectMap(
            ids=ids,
            classes=tuple(self.catalogue.classes),
            beliefs=self.catalogue.beliefs(ids),
            positions=positions @ rotation.T + self.origin[:3, 3],
            covariances=rotation @ (table["covariance"][ids] + offsets[:, None, None] * np.eye(3)) @ rotation.T,
            confidences=confidences,
            counts=table["count"][ids],
            sizes=table["size"][ids] / np.maximum(table["sized"][ids], 1)[:, None],
        )

    def _advance(self, frame: Frame) -> None:
        last = self._now
        if last.frame < 0:
            self.origin, last = frame.odom_from_sensor.copy(), last._replace(time=frame.time)
        self._odometry, turn, shift, angle, length = step(
            self.origin, self._odometry, frame.odom_from_sensor, self.learner.turns
        )
        journey = last.journey + length + 0.5 * self.learner.sensor.reach * angle
        self._now = Moment(
            last.frame + 1,
            frame.time,
            frame.time - last.time,
            journey,
            bool(frame.detections),
            self.ledger.detections,
            self.catalogue.size,
        )
        self.layer.predict(turn, shift, self._now)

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
            ids = np.flatnonzero(self.catalogue.entries["state"] == CONFIRMED)
            self._merge_copies(ids, self.layer.locate()[ids])

    def _merge_copies(self, ids: Array, positions: Array) -> None:
        offset, reach = self._settings.noise.offset, self.learner.sensor.reach
        if pairs := duplicates(ids, positions, self.catalogue.table, offset, reach):
            self._merge(Proposal(pairs, closure=False))

    def _merge(self, proposal: Proposal) -> Merge:
        table = self.catalogue.table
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
