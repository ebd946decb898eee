"""The default landmark layer: a small local Gaussian for every frame, and a bounded memory behind it."""

import math

import numpy as np

from bpda_core.detection import SCORE
from bpda_core.geometry import Array, transform
from bpda_core.messages import Corrections
from bpda_core.odometry import TURN_ARM
from bpda_core.settings import Settings
from bpda_mapping.catalogue import CONFIRMED, GONE, Association, Catalogue, Moment
from bpda_mapping.crp import rules_from
from bpda_mapping.existence import SURE
from bpda_mapping.joint.association import Scene, age, associate, publish
from bpda_mapping.joint.calibration import prior_sigmas, significant
from bpda_mapping.joint.fusion import unite
from bpda_mapping.joint.gaussian import (
    CALIBRATION,
    POINTS,
    empty,
    extract,
    ids_of,
    points_of,
    relative_spreads,
)
from bpda_mapping.joint.memory import absorb, remove_points
from bpda_mapping.joint.models import Trust, move
from bpda_mapping.joint.pairing import Strangers, likely_pairs, pairs_if_lost
from bpda_mapping.joint.patches import CAPACITY, Patches
from bpda_mapping.joint.recall import (
    NOBODY,
    SEARCH_LOCAL,
    SEARCH_MEMORY,
    left_behind,
    note_doubts,
    search_needed,
    wanted,
)
from bpda_mapping.joint.restart import restarted
from bpda_mapping.joint.shortlist import RECENT
from bpda_mapping.layer import REVISIT, Pairs, Proposal
from bpda_mapping.sensor import SensorLearner

NEIGHBOURS = 10  # objects taken into the local Gaussian beyond those needed at once
SPARE = 16  # slots left for births
GRACE = 0.15  # reaches of travel for which tidying the memory can wait for a quiet frame
STALE = 6.0  # reaches of travel after which the objects left behind are looked at again
_NONE, _NO_COMPONENTS = np.zeros(0, np.int64), np.zeros((0, 3))


class JointLandmarks:
    def __init__(self, settings: Settings, catalogue: Catalogue, learner: SensorLearner) -> None:
        self._settings, self._catalogue, self._learner = settings, catalogue, learner
        trust = Trust(*(getattr(settings.noise, name) for name in Trust._fields))
        self._scene = Scene(learner.sensor, trust, rules_from(settings), 0.0, np.zeros(6))
        self._memory, self._patches = empty(SPARE), Patches()
        self._memory.mean[CALIBRATION:POINTS] = settings.calibration.vector
        self._state = self._memory  # the Gaussian that is up to date: the memory itself, or a local part of it
        self._scratch = np.zeros(0)
        self._taken = _NONE  # the memory's slots that the local part began with
        self._behind = NOBODY
        self._left_at, self._tidy_at, self._journey, self._drift = 0.0, 0.0, 0.0, 0.0
        self._swing = 0.0  # variance of heading since the last match
        self._unaged = [0.0, 0.0]  # metres and seconds since the objects were last aged
        self._started, self._searching = False, False
        self._strangers = Strangers(catalogue)
        self.evidence, self.nearby = 0.0, _NONE

    @property
    def pose(self) -> Array:
        return self._state.pose

    @property
    def calibration(self) -> Array:
        return self._state.mean[CALIBRATION:POINTS]

    def predict(self, turn: Array, shift: Array, now: Moment) -> None:
        scene = self._scene
        if scene.sensor is not self._learner.sensor:
            noise, distrust = self._settings.noise, self._learner.sensor.distrust
            scene = self._scene = scene._replace(
                trust=scene.trust._replace(heading=noise.heading * distrust, turn=noise.turn * distrust),
                sensor=self._learner.sensor,
                height_variance=self._learner.height_variance,
            )
        if not self._started and scene.sensor.up.any():
            self._start()
        move(self._state, turn, shift, now.elapsed, scene.sensor.up, scene.trust, scene.rates)
        length, angle, trust, reach = (
            math.hypot(*shift.tolist()),
            math.hypot(*turn.tolist()),
            scene.trust,
            scene.sensor.reach,
        )
        self._drift += trust.translation**2 * (length + TURN_ARM * angle)
        swing = trust.heading**2 * length + trust.turn**2 * angle
        self._drift, self._swing = self._drift + reach**2 * swing, self._swing + swing
        self._unaged[0] += length
        self._unaged[1] += now.elapsed
        self._journey = now.journey

    def observe(self, rows: Array, shares: Array, now: Moment) -> Association:
        catalogue, scene, state = self._catalogue, self._scene, self._state
        needed = wanted(rows, state.pose, self._behind, self._blur(), catalogue.table, scene.sensor, scene.rules.defer)
        tidy = state is self._memory or now.journey > self._tidy_at + GRACE * scene.sensor.reach
        if tidy or len(needed) or state.used[0] + len(rows) > len(state.ids):
            self._gather()
            if tidy or self._memory.used[0] > CAPACITY + 2 * SPARE:
                self._tidy()
            self._refocus(rows)
        age(self._state, catalogue.table, scene.sensor.reach, scene.trust.drift, scene.trust.offset, *self._unaged)
        ids, weights, priors, chosen, strength, innovations, evidence = associate(
            self._state, rows, shares, catalogue.table, catalogue.labels, catalogue.confusion, catalogue.frequency,
            scene, self._swing, now
        )  # fmt: skip
        self._learner.hear(innovations)
        self._swing *= not evidence
        self.evidence += evidence
        self._unaged, self._searching = [0.0, 0.0], False
        self.nearby = np.concatenate([ids_of(self._state), self._behind.ids])
        return Association(ids, weights, priors, chosen, strength)

    def components(self, found: Association) -> Array:
        if self._settings.changes.coupled:
            return _NO_COMPONENTS
        table = self._catalogue.table
        k = np.flatnonzero(table["state"][found.chosen] == CONFIRMED)
        return np.column_stack([k, table["track"][found.chosen[k]], np.zeros(len(k))])

    def propose(self, found: Association, now: Moment) -> Proposal | None:
        scene, table = self._scene, self._catalogue.table
        need = SEARCH_LOCAL  # after a merge the search runs again, since one often settles others
        if not self._searching:
            need = search_needed(self._state, self._behind, self._blur(), table, scene.trust.offset, now.frame)
        if need == SEARCH_MEMORY:
            self._gather()
        pairs = likely_pairs(self._state, self._catalogue, scene, self._searching) if need else []
        far = any(math.dist(*table["position"][list(pair)]) > SURE * scene.sensor.reach for pair in pairs)
        if far and self._state is not self._memory:  # so far off, rivals may have been left behind
            self._gather()
            pairs = likely_pairs(self._state, self._catalogue, scene)
        if (
            not pairs
            and scene.rules.defer
            and self._strangers.suspicious(self._state, self._behind, self._blur(), scene)
        ):
            self._gather()
            pairs = pairs_if_lost(self._state, self._catalogue, scene)
        gaps = [table["first_journey"][new] - table["last_journey"][old] for old, new in pairs]
        if not scene.rules.defer:  # without deferral, only duplicates within a visit are merged
            pairs, gaps = [pair for pair, gap in zip(pairs, gaps, strict=True) if gap < scene.sensor.reach], [0.0]
        self._searching = bool(pairs)
        crowded = self._state.used[0] + len(found.chosen) + 2 > len(self._state.ids)
        if not pairs and (crowded or now.journey > self._tidy_at):
            self._gather()  # now, so that no one frame bears both this and the tidying that follows
        return Proposal(tuple(pairs), bool(max(gaps) > REVISIT * scene.sensor.reach)) if pairs else None

    def fuse(self, pairs: Pairs) -> None:
        table, wanted_ids = self._catalogue.table, np.array(pairs)
        if not set(wanted_ids.flat) <= set(ids_of(self._state)):
            self._gather()
            for index in wanted_ids.flat:
                self._state = self._memory = self._patches.expose(self._memory, index)
        state = self._state
        slots = (ids_of(state) == wanted_ids[..., None]).argmax(-1)
        self.evidence += unite(state, slots, table, self._scene)
        # The point that was seen last carries this visit's offset, so it is the one to go on with.
        later = table["last_frame"][wanted_ids].argmax(1)
        state.ids[slots[np.arange(len(slots)), later]] = wanted_ids[:, 0]
        remove_points(state, slots[np.arange(len(slots)), 1 - later])
        publish(state, table)
        self._tidy_at = 0.0  # the pose may have jumped

    def proven_calibration(self) -> Array:
        rows = self._state.covariance[CALIBRATION:POINTS, len(self._state.gained) :]
        return significant(self.calibration, rows[:, CALIBRATION:POINTS])

    def recalibrate(self, calibration: Array) -> None:
        self.calibration[:] = calibration

    def locate(self) -> Array:
        positions, state = self._catalogue.entries["position"], self._state
        memory = self._memory
        if state is not memory:  # on a copy: asking must not change what comes next
            memory = absorb(
                extract(memory, np.arange(memory.used[0]), len(memory.ids), False), self._taken, state, self._scratch
            )
        positions = positions.copy()
        known = ids_of(memory) >= 0
        positions[ids_of(memory)[known]] = points_of(memory)[known]
        self._patches.locate(memory, positions)
        return positions

    def correct(self, corrections: Corrections, moved: Array, restart: bool) -> bool:
        """The filter needs the back end only to undo a merge: then it starts afresh from the back end's map."""
        if restart:
            self._gather()
            self._memory, self._patches = restarted(self._memory, self._catalogue, corrections, moved, self._scene)
            self._state, self.nearby = self._memory, _NONE
            self._start()
        return restart

    def _start(self) -> None:
        """Give the calibration its prior, which needs a first idea of the reach."""
        rows = np.arange(CALIBRATION, POINTS)
        self._memory.covariance[rows, rows] = prior_sigmas(self._settings, self._scene.sensor.reach) ** 2
        self._started = True

    def _blur(self) -> float:
        """Variance by which the objects left behind may have shifted against the sensor since."""
        scene = self._scene
        bias = 0.01 * (self._journey - self._left_at + scene.sensor.reach)
        return self._drift + bias**2 + 2 * scene.trust.offset**2

    def _gather(self) -> None:
        """Bring the memory up to date, and work on it."""
        if self._state is not self._memory:
            self._state = self._memory = absorb(self._memory, self._taken, self._state, self._scratch)
            self._behind = NOBODY
            publish(self._memory, self._catalogue.table)

    def _refocus(self, rows: Array) -> None:
        """Choose a new local Gaussian round these detections."""
        memory, table, scene, reach = self._memory, self._catalogue.table, self._scene, self._scene.sensor.reach
        ids, points, spreads = ids_of(memory), points_of(memory), relative_spreads(memory)
        note_doubts(ids, spreads, table)
        publish(memory, table)
        self._left_at, self._drift, real = self._journey, 0.0, ids >= 0
        everything = left_behind(ids[real], points[real], spreads[real])
        needed = np.isin(
            ids, wanted(rows, memory.pose, everything, self._blur(), table, scene.sensor, scene.rules.defer)
        )
        focus = transform(memory.pose, rows[:, :SCORE].mean(0))
        rank = np.where(needed, 0.0, np.where(real, np.linalg.norm(points - focus, axis=1), np.inf))
        in_view = int((rank < 0.7 * reach).sum())
        self._taken = np.argsort(rank, kind="stable")[: min(in_view + NEIGHBOURS, int(real.sum()))]
        real[self._taken] = False
        self._behind = left_behind(ids[real], points[real], spreads[real])
        if len(self._scratch) < memory.covariance.size:
            self._scratch = np.empty(memory.covariance.size)
        self._state = extract(memory, self._taken, len(self._taken) + len(rows) + SPARE, True)

    def _tidy(self) -> None:
        """Drop what is gone and all but the latest unconfirmed objects; fold what is far, and unfold what is near."""
        table, ids, reach = self._catalogue.table, ids_of(self._memory), self._scene.sensor.reach
        real = ids[ids >= 0]
        idle = real[(table["state"][real] != CONFIRMED) & (table["visiting"][real] == 0)]
        table["state"][np.sort(idle)[:-RECENT]] = GONE
        remove_points(self._memory, np.flatnonzero((ids >= 0) & (table["state"][np.maximum(ids, 0)] == GONE)))
        self._memory, clearance = self._patches.unfold(self._patches.fold(self._memory, reach), reach)
        self._tidy_at = self._journey + min(clearance, STALE * reach)
