"""A landmark layer with one joint Gaussian. It filters a small local part, and decides when more is needed."""

import math

import numpy as np

from bpda_core.detection import SCORE
from bpda_core.geometry import Array, transform
from bpda_core.messages import Corrections
from bpda_core.odometry import TURN_ARM
from bpda_core.settings import Settings
from bpda_mapping.comparison.greedy.association import Scene, age, associate, publish
from bpda_mapping.comparison.greedy.calibration import OPTIONAL, Prior, calibration_covariance
from bpda_mapping.comparison.greedy.fusion import unite
from bpda_mapping.comparison.greedy.gaussian import CALIBRATION, POINTS, ids_of, slots_of
from bpda_mapping.comparison.greedy.layer import Proposal
from bpda_mapping.comparison.greedy.memory import remove_points
from bpda_mapping.comparison.greedy.models import Trust, move
from bpda_mapping.comparison.greedy.noise import ODOMETRY, NoiseLearner
from bpda_mapping.comparison.greedy.pairing import likely_pairs
from bpda_mapping.comparison.greedy.recall import NO_SEARCH, SEARCH_LOCAL, SEARCH_MEMORY, search_needed, wanted
from bpda_mapping.comparison.greedy.restart import take_corrections, walked
from bpda_mapping.comparison.greedy.weights import rules_from
from bpda_mapping.comparison.greedy.workspace import Workspace
from bpda_mapping.model.calibration import significant
from bpda_mapping.objects.catalogue import CONFIRMED, Association, Catalogue, Moment
from bpda_mapping.objects.field_of_view import SURE
from bpda_mapping.objects.layer import REVISIT, Pairs

STALE = 6.0  # reaches of travel after which the objects left behind are looked at again
GRACE = 0.4  # reaches of travel for which slow work can wait for a quiet frame
SMALL = 64  # points below which work on the whole memory is quick
_NONE, _NO_COMPONENTS = np.zeros(0, np.int64), np.zeros((0, 3))


class JointLandmarks:
    def __init__(self, settings: Settings, catalogue: Catalogue, learner: NoiseLearner) -> None:
        self._settings, self._catalogue, self._learner = settings, catalogue, learner
        trust = Trust(*(getattr(settings.noise, name) for name in Trust._fields))
        self._scene = Scene(learner.sensor, trust, rules_from(settings), 0.0, np.zeros(6))
        self._space = Workspace(catalogue)
        self._journey, self._focused_at, self._tidy_at = 0.0, 0.0, 0.0  # on the clock of `Moment.journey`
        self._drift = 0.0  # variance of position that odometry has added since the last focus
        self._added = np.zeros(len(ODOMETRY))  # variances that it has added since the last match, before their factors
        self._unaged = [0.0, 0.0]  # metres and seconds since the objects were last aged
        self._busy, self._merged = False, False  # whether this frame has had slow work, and a merge
        self._postponed = NO_SEARCH
        self._prior = Prior(settings)
        self.evidence, self.nearby = 0.0, _NONE
        self.recalibrate(np.array(settings.calibration.vector))

    @property
    def pose(self) -> Array:
        return self._space.state.pose

    @property
    def calibration(self) -> Array:
        return self._space.state.mean[CALIBRATION:POINTS]

    def predict(self, turn: Array, shift: Array, now: Moment) -> None:
        if self._scene.sensor is not self._learner.sensor:
            self._follow_learner()
        sensor, trust = self._scene.sensor, self._scene.trust
        move(self._space.state, turn, shift, now.elapsed, sensor.up, trust, self._scene.rates)
        length, angle = math.hypot(*shift.tolist()), math.hypot(*turn.tolist())
        swing = trust.heading**2 * length + trust.turn**2 * angle
        self._drift += trust.translation**2 * (length + TURN_ARM * angle) + sensor.reach**2 * swing
        noise, self._journey = self._settings.noise, now.journey
        self._added[0] += noise.translation**2 * (length + TURN_ARM * angle)
        self._added[1] += noise.heading**2 * length
        self._added[2] += noise.turn**2 * angle
        self._unaged = [self._unaged[0] + length, self._unaged[1] + now.elapsed]

    def observe(self, rows: Array, shares: Array, now: Moment) -> Association:
        catalogue, scene, space = self._catalogue, self._scene, self._space
        self._busy = self._merged = False
        self._prepare(rows)
        age(space.state, catalogue.table, scene.sensor.reach, scene.trust.drift, scene.trust.offset, *self._unaged)
        *found, innovations, evidence = self._associate(rows, shares, now)
        self._learner.hear(innovations)
        self.evidence += evidence
        self._unaged = [0.0, 0.0]
        self.nearby = np.concatenate([ids_of(space.state), space.behind.ids])
        return Association(*found)

    def components(self, found: Association) -> Array:
        if self._settings.changes.coupled:
            return _NO_COMPONENTS
        table = self._catalogue.table
        k = np.flatnonzero(table["state"][found.chosen] == CONFIRMED)
        return np.column_stack([k, table["track"][found.chosen[k]], np.zeros(len(k))])

    def propose(self, found: Association, now: Moment) -> Proposal | None:
        scene, space, table = self._scene, self._space, self._catalogue.table
        if self._merged:  # one merge often settles others
            pairs = self._search(SEARCH_LOCAL)
        else:
            need = search_needed(space.state, space.behind, self._blur(), table, scene.trust.offset, now.frame)
            if self._busy and not self._postponed:
                self._postponed = need
                return None
            need, self._postponed = max(need, self._postponed), NO_SEARCH
            pairs = self._search(need) if need else []
        gaps = {pair: table["first_journey"][pair[1]] - table["last_journey"][pair[0]] for pair in pairs}
        if not scene.rules.defer:  # then only duplicates within a visit are merged
            gaps = {pair: gap for pair, gap in gaps.items() if gap < scene.sensor.reach}
        if gaps:
            return Proposal(tuple(gaps), bool(max(gaps.values()) > REVISIT * scene.sensor.reach))
        if not (self._busy or self._merged or space.whole):
            self._use_quiet_frame(len(found.chosen))
        return None

    def fuse(self, pairs: Pairs) -> None:
        table, ids = self._catalogue.table, np.array(pairs)
        self._space.fetch(ids)
        state, each = self._space.state, np.arange(len(ids))
        slots = slots_of(state, ids)
        self.evidence += unite(state, np.ascontiguousarray(slots), table, self._scene)
        # The point that was seen last carries this visit's offset, so it is the one to go on with.
        later = table["last_frame"][ids].argmax(1)
        state.ids[slots[each, later]] = ids[:, 0]
        remove_points(state, slots[each, 1 - later])
        publish(state, table)
        self._merged, self._tidy_at = True, min(self._tidy_at, self._journey)  # the pose may have jumped

    def proven_calibration(self) -> Array:
        given = np.array(self._settings.calibration.vector)
        return given + significant(self.calibration - given, calibration_covariance(self._space.state), OPTIONAL)

    def recalibrate(self, calibration: Array) -> None:
        self.calibration[:] = calibration

    def locate(self) -> Array:
        return self._space.locate()

    def correct(self, corrections: Corrections, moved: Array, restart: bool) -> bool:
        """The filter needs the back end only to undo a merge."""
        if restart:
            old, pose = self._space.state, moved @ self.pose
            standing, path = take_corrections(self._catalogue, corrections, pose), np.array([*corrections.poses, pose])
            anew = walked(old, self._catalogue, standing, corrections.keyframes, path, self._scene)
            self._space = Workspace(self._catalogue, *anew)
            self.nearby, self._postponed, self._tidy_at = _NONE, NO_SEARCH, -math.inf
        return restart

    def _associate(
        self, rows: Array, shares: Array, now: Moment
    ) -> tuple[Array, Array, Array, Array, Array, Array, float]:
        catalogue, vocabulary, state = self._catalogue, self._catalogue.vocabulary, self._space.state
        known = catalogue.table, catalogue.votes(ids_of(state)), vocabulary.confusion, vocabulary.frequency
        return associate(state, rows, vocabulary.scores(shares), *known, self._scene, self._added, now)

    def _follow_learner(self) -> None:
        noise, sensor = self._settings.noise, self._learner.sensor
        factors = zip(ODOMETRY, self._learner.factors.tolist(), strict=True)
        trust = self._scene.trust._replace(**{name: getattr(noise, name) * factor for name, factor in factors})
        self._scene = self._scene._replace(sensor=sensor, trust=trust, height_variance=self._learner.height_variance)
        self._prior.follow(self._space.state, trust, sensor.reach)

    def _blur(self) -> float:
        """Variance by which the objects left behind may have shifted against the sensor since."""
        bias = 0.01 * (self._journey - self._focused_at + self._scene.sensor.reach)
        return self._drift + bias**2 + 2 * self._scene.trust.offset**2

    def _wanted(self, rows: Array) -> Array:
        scene, table = self._scene, self._catalogue.table
        return wanted(rows, self.pose, self._space.behind, self._blur(), table, scene.sensor, scene.rules.defer)

    def _prepare(self, rows: Array) -> None:
        """Make sure that the local Gaussian holds every object that these detections could be, and room for more."""
        space, reach = self._space, self._scene.sensor.reach
        if self._journey > self._tidy_at + GRACE * reach:
            clearance, self._busy = space.tidy_all(reach)
            self._tidy_at = self._journey + clearance
        stale = self._journey > self._focused_at + (STALE + GRACE) * reach
        if space.whole or stale or space.state.used[0] + len(rows) > len(space.state.ids) or len(self._wanted(rows)):
            space.survey()
            self._focused_at, self._drift = self._journey, 0.0
            space.focus(self._wanted(rows), transform(self.pose, rows[:, :SCORE].mean(0)), 0.7 * reach, len(rows))
            self._busy, self._tidy_at = bool(space.memory.used[0] > SMALL), min(self._tidy_at, self._journey)

    def _search(self, need: int) -> list[tuple[int, int]]:
        space, positions = self._space, self._catalogue.table["position"]
        if need == SEARCH_MEMORY:
            space.gather()
        pairs = likely_pairs(space.state, self._catalogue, self._scene, self._merged)
        apart = max((math.dist(positions[old], positions[new]) for old, new in pairs), default=0.0)
        if apart > SURE * self._scene.sensor.reach and not space.whole:  # so far off, rivals may have been left behind
            return self._search(SEARCH_MEMORY)
        return pairs

    def _use_quiet_frame(self, detections: int) -> None:
        """Do one step of the slow work that will soon be needed."""
        space, reach = self._space, self._scene.sensor.reach
        crowded = space.state.used[0] + detections + 2 > len(space.state.ids)
        if crowded or self._journey > self._focused_at + STALE * reach:
            space.gather()
        elif self._journey >= self._tidy_at:
            self._tidy_at = self._journey + space.tidy(reach)
