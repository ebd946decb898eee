"""The paper's Algorithm 1, which decides each detection once. The baselines use it too, with another layer."""

import math
from collections.abc import Callable
from time import perf_counter

import numpy as np
from scipy.special import expit

from bpda_core.detection import Frame
from bpda_core.geometry import Array, transform
from bpda_core.messages import Corrections, Keyframe, Merge
from bpda_core.odometry import POOR_ODOMETRY
from bpda_core.settings import Settings
from bpda_mapping.comparison.greedy.duplicates import duplicates
from bpda_mapping.comparison.greedy.existence import note_hop, odds_of, review
from bpda_mapping.comparison.greedy.layer import GreedyLayer, Proposal
from bpda_mapping.comparison.greedy.noise import NoiseLearner
from bpda_mapping.comparison.greedy.weights import rules_from
from bpda_mapping.front_end import NO_COMPONENTS, NO_IDS, FrontEnd
from bpda_mapping.localisation.verification import SAME_PLACE, MapTest
from bpda_mapping.objects.catalogue import CONFIRMED, MOVING, Association, Catalogue
from bpda_mapping.objects.field_of_view import SURE
from bpda_mapping.objects.layer import REVISIT, Pairs

COLLAPSED = 0.1  # total weight on the reused identities below which the paper's closure has failed
LayerType = Callable[[Settings, Catalogue, NoiseLearner], GreedyLayer]
RETURNS = 3  # objects met again before they may move the path; one could be chance


class WeightTest:
    """The paper's: the weights of the reused identities must not collapse on the next keyframe."""

    def __init__(self, merge: Merge) -> None:
        self.merge = merge

    def verdict(self, found: Association, table: Array, nearby: Array, reaches: float) -> bool | None:
        reused = np.isin(found.ids, [keep for keep, _ in self.merge.pairs])
        return bool(found.weights[:, :-1][:, reused].sum() >= COLLAPSED)


class GreedyMapper(FrontEnd):
    """Keeps one hypothesis, and mends mistakes by merging and retracting."""

    layer: GreedyLayer

    def __init__(self, settings: Settings, layer: LayerType) -> None:
        learner = NoiseLearner(settings)
        super().__init__(settings, learner)
        self._rules, self.layer = rules_from(settings), layer(settings, self.catalogue, learner)
        self._trial: MapTest | WeightTest | None = None
        self._trial_began = 0.0
        self._returns = 0  # to objects seen long before

    def update(self, frame: Frame) -> Keyframe:
        """Fold one frame into the map."""
        return self.conclude(*self.begin(frame))

    def conclude(self, rows: Array, labels: list[dict[str, float]], shares: Array) -> Keyframe:
        catalogue, layer, now = self.catalogue, self.layer, self._now
        tracks, weights, components, found = NO_IDS, np.zeros(0), NO_COMPONENTS, None
        if labels:
            catalogue.reserve(len(rows))
            began = perf_counter()
            found = layer.observe(rows, shares, now)
            self.seconds["association"] += perf_counter() - began
            if self.dead_reckoning:
                self._count_returns(found.chosen)
            tracks = self._record(found, rows, shares)
            catalogue.size = max(catalogue.size, max(found.chosen.tolist()) + 1)
            self.ledger.note(tracks, found.chosen, found.strength)
            weights, components = found.strength, layer.components(found)
        self.latest = rows, tracks
        self._review()
        failed = self._judge(found) if found else None
        if found and not failed:
            began = perf_counter()
            self._reidentify(found)
            self.seconds["reidentification"] += perf_counter() - began
        keyframe = self._keyframe(rows, tracks, weights, components)
        self.ledger.close(keyframe, labels, now.journey)
        if failed:
            self.retract(failed.id)
        return keyframe

    def retract(self, merge_id: int) -> None:
        """Undo a merge. One that is still on probation takes with it all that was built on it."""
        ledger, merge = self.ledger, self.ledger.merges[merge_id]
        on_trial = self._trial is not None and self._trial.merge is merge
        if on_trial:
            self._trial = None
        if not self.settings.changes.undo:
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

    @property
    def dead_reckoning(self) -> bool:
        noise, sensor = self.settings.noise, self.learner.sensor
        if self._returns >= RETURNS or not self.settings.changes.coupled:
            return False
        return sensor.distrust * max(noise.heading * sensor.reach**0.5, noise.turn) < POOR_ODOMETRY

    def _take(self, corrections: Corrections, moved: Array) -> None:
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

    def _close(self, pairs: Pairs) -> Merge:
        return self._merge(Proposal(pairs, closure=True))

    def _confidences(self, ids: Array) -> Array:
        return expit(odds_of(self.catalogue.table, ids, self.learner.sensor.usual_score))

    def _count_returns(self, chosen: Array) -> None:
        last, long_ago = self.catalogue.table["last_journey"], self._now.journey - REVISIT * self.learner.sensor.reach
        self._returns += sum(index < self._now.objects and last[index] < long_ago for index in chosen.tolist())

    def _review(self) -> None:
        layer, table = self.layer, self.catalogue.table
        changed = review(
            layer.nearby, layer.pose, table, self.learner.field(0).cells, self.learner.sensor, self._rules, self._now
        )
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
        offset, reach, table = self.settings.noise.offset, self.learner.sensor.reach, self.catalogue.table
        positions = self.layer.locate()[ids] if positions is None else positions
        if pairs := duplicates(ids, positions, table, offset, reach):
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
            if not self.settings.changes.undo:
                self._trial = WeightTest(merge) if merge.constraint else None
            elif shift > SAME_PLACE * reach:
                self._trial = MapTest(merge, table, self.layer.evidence - evidence, reach)
        self.ledger.merge(merge)
        if merge.closure:  # the layer has moved by itself, so older corrections do not fit it
            self._unbend()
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
