"""The front end: one frame in, one keyframe out."""

import math
from time import perf_counter

import numpy as np
from scipy.special import expit

from bpda_core.covariance import Variance
from bpda_core.detection import Frame
from bpda_core.errors import InputError
from bpda_core.geometry import Array, inverse, rotation_vector, transform
from bpda_core.mapfile import StoredMap
from bpda_core.messages import FITTED, NO_OBJECT, Corrections, Keyframe, Merge, Sensor
from bpda_core.objects import ObjectMap
from bpda_core.settings import Settings
from bpda_mapping.association.layer import HypothesisLandmarks
from bpda_mapping.association.steering import Steering
from bpda_mapping.association.uncertainty import Uncertainty
from bpda_mapping.front_end import NO_COMPONENTS, NO_IDS, NO_ROWS, FrontEnd
from bpda_mapping.hindsight.symptoms import implausible
from bpda_mapping.localisation.continuity import WIDEST, WIDEST_TURN, Step
from bpda_mapping.localisation.localiser import Localiser
from bpda_mapping.localisation.loops import Loops
from bpda_mapping.localisation.partition import LOOK_BACK, Partition
from bpda_mapping.localisation.settling import without_doubtful_changes
from bpda_mapping.localisation.verdict import contradicted, unplaced
from bpda_mapping.localisation.verification import SAME_PLACE, MapTest
from bpda_mapping.model.parameters import is_poor
from bpda_mapping.model.sensor import SensorLearner
from bpda_mapping.objects.field_of_view import SURE, survey
from bpda_mapping.objects.fragments import STORED
from bpda_mapping.objects.layer import REVISIT, Pairs
from bpda_mapping.objects.standstill import Standstill, thinned

LEARNT = 600  # detections after which the field of view is known


class Mapper(FrontEnd):
    layer: HypothesisLandmarks

    def __init__(
        self,
        settings: Settings,
        stored: StoredMap | None = None,
        extend: bool = True,
        earlier: "Mapper | None" = None,
    ) -> None:
        super().__init__(settings, earlier.learner if earlier else SensorLearner(settings), stored, extend, earlier)
        catalogue, learner, ledger = self.catalogue, self.learner, self.ledger
        self.layer = HypothesisLandmarks(settings, catalogue, learner, ledger)
        self._localiser = Localiser(settings, catalogue, learner, self.layer, ledger)
        self._partition = Partition(catalogue, self.layer, ledger, self._change, self._join)
        self._loops = Loops(catalogue, ledger, self.layer, settings.noise.offset)
        if ledger.prior_map:
            self.layer.shelve(ledger.prior_map)
        self._learning = True  # the field of view, without which the first misses go uncounted
        self.events, self._standstill = self._localiser.events, Standstill()
        self._trial: tuple[MapTest, float] | None = None  # of an operator's closure, and the journey when it began
        self._told = False  # whether an operator, a join or a break has shown that odometry is not to be kept
        self._steering = Steering()
        self._uncertainty = Uncertainty()
        self._revisions = 0, 0  # of the layer and of the ledger, as last seen
        self._variance: Variance = earlier._variance if earlier else Variance()  # the latest that odometry has stated
        self._doubt, self._doubted = (0.0, 0.0), np.zeros(2)  # metres and radians of that: in the last step, and in all

    def update(self, frame: Frame) -> Keyframe:
        rows, labels, shares = self.begin(frame)
        layer, ledger, sensor, now = self.layer, self.ledger, self.learner.sensor, self._now
        self.latest = rows, np.full(len(rows), NO_OBJECT)
        if not (placed := self._localiser.admits(rows, now)):
            ledger.note(self.latest[1], self.latest[1], np.zeros(len(rows)))
            rows, labels = NO_ROWS, []

        began = perf_counter()
        found = layer.observe(rows, shares, now)
        self.seconds["association"] += perf_counter() - began
        visits = self._record(found, rows, shares) if labels else NO_IDS
        ledger.note(layer.tracks, found.chosen, found.strength)
        field = self.learner.field(self.learner.source.number)
        survey(layer.nearby, layer.pose, self.catalogue.table, self.catalogue.vocabulary.labels, field, now)
        self._follow_revisions()

        keyframe = self._keyframe(rows, layer.tracks, found.strength, NO_COMPONENTS)
        if any(self._doubt):
            keyframe = keyframe._replace(doubt=self._doubt)
        if self._standstill.follow(now.frame, self._odometry, sensor.reach):
            keyframe, labels = thinned(keyframe, labels, visits, ledger)
        ledger.close(keyframe, labels, now.journey)
        if placed:
            self.latest = rows, layer.tracks
            due = NO_IDS if layer.is_blind else self.surfaces.unhidden(layer.nearby, frame, layer.pose)
            vacant = self.surfaces.vacant(due, frame, layer.pose)
            self._relocate(self._change.review(due, vacant, found.chosen, shares, layer.pose, now))
            self._follow_revisions()
            if len(found.chosen):
                self._test_closure()
        self._mend_odometry()
        self._steer()
        if frame.sight and placed and not layer.is_blind and (not ledger.prior_map or ledger.prior_map.extend):
            self._follow_path()
            (viewpoint,) = self.viewpoints([now.frame])
            self.surfaces.take(frame, self.latest[1], shares, viewpoint, self.learner.source.number, self._now)
        if self._uncertainty.is_due(now.time):
            self._uncertainty.mark(now.time, layer.pose, self.pose, layer.estimator)
        return keyframe

    def revise(self) -> None:
        super().revise()
        self.layer.revise()
        self._follow_revisions()
        self._steering.restart()

    def start_at(self, map_from_sensor: Array) -> None:
        """After the first frame: it lies there in the stored map."""
        self._partition.start_at(map_from_sensor)
        self._learning = False
        self._told = True
        self._follow_revisions()
        self._obey()

    def retract(self, merge_id: int) -> None:
        merge = self.ledger.merges[merge_id]
        if self._trial and self._trial[0].merge is merge:
            self._trial = None
        if merge_id in self.ledger.fragments.joins:
            self._partition.apply(self._localiser.refuse(merge))
        else:
            self._loops.refused |= {keep for keep, _ in merge.pairs}
            self.ledger.withdraw(merge)
            self.layer.part(merge)
            self.ledger.split(merge)
            self.layer.replay()
        self._follow_revisions()
        self._obey()

    def hint(self, map_from_sensor: Array, metres: float = 2.0, radians: float = 0.5) -> None:
        if not (0 < metres < math.inf and 0 < radians < math.inf):
            raise InputError(f"a hint's standard deviations are {metres} m and {radians} rad, expected above zero")
        run_from_map = np.eye(4) if self.ledger.prior_map else inverse(self.map_from_run)
        self._partition.apply(self._localiser.hint(run_from_map @ map_from_sensor, metres, radians))

    @property
    def localised(self) -> bool:
        return self._localiser.localised

    @property
    def settled(self) -> bool:
        """Whether it is localised, and neither that nor an operator's closure is in doubt."""
        return self._localiser.settled and self._trial is None

    @property
    def dead_reckoning(self) -> bool:
        model = self.layer.estimator.model
        if self._told:
            return False
        return not (self.settings.changes.coupled and model.witnessed and (is_poor(model) or self.layer.returns.enough))

    @property
    def follows_odometry(self) -> bool:
        if self.dead_reckoning or self._told:
            return not self._told
        return self.layer.returns.favour_odometry(self.ledger.admitted) and not is_poor(self.layer.estimator.model)

    @property
    def pose(self) -> Array:
        return self._steering.published(super().pose)

    @property
    def covariance(self) -> Array:
        if not self.localised:
            return np.diag(np.full(6, math.inf))
        return self._uncertainty.covariance(self.layer.pose, self.pose, self.layer.estimator)

    def correct(self, corrections: Corrections) -> None:
        super().correct(corrections)
        self._steer()

    @property
    def distrust(self) -> str:
        learnt = implausible(self.layer.estimator) if self.learner.adapts else ""
        return learnt or unplaced(self.ledger, self.catalogue) or contradicted(self._change, self.catalogue)

    def lasting(self, objects: ObjectMap) -> ObjectMap:
        if not (self.resumed and self.ledger.prior_map) or self.ledger.prior_map.own:
            return objects
        return without_doubtful_changes(objects, self.ledger, self.catalogue, self._localiser.is_contradicted)

    def weights(self) -> list[float | None]:
        return self.layer.weights(self.ledger.tracks())

    @property
    def offset(self) -> float:
        """Half of the error that lasts, since the hypotheses' own covariance has allowed for most of it."""
        return (float(self.layer.noise[FITTED.index("offset")]) if len(self.layer.noise) else super().offset) / 2

    def _move(self, taken: Step, frame: Frame) -> None:
        """Where odometry breaks, a guess takes the place of its step."""
        self._take_variance(frame.variance)
        gap = self._localiser.check(taken, self._now.frame + 1, frame.time, self._odometry, self.origin)
        if gap is None:
            super()._move(taken, frame)
            return
        self.learner.turns -= np.outer(taken.turn, taken.turn) / max(taken.angle, 1e-12)
        turn, shift, reach = rotation_vector(gap.motion), gap.motion[:3, 3].copy(), self.learner.sensor.reach
        super()._move(Step(turn, shift, math.hypot(*turn), math.hypot(*shift), taken.elapsed), frame)
        blind = not gap.cut and _is_blind(gap.metres, gap.radians, reach)
        self._told, self._trial = self._told or blind, None
        self._partition.apply(self._localiser.cross(gap, self._odometry))
        self._now = self._now._replace(objects=self.catalogue.size)
        self._obey()

    def _take_variance(self, variance: Variance) -> None:
        """What odometry has stated since the last frame is a doubt of this step, as large as a bridge's at most."""
        before, self._variance, self._doubt = self._variance, max(variance, self._variance), (0.0, 0.0)
        if self._variance == before or not self.ledger.keyframes:
            return
        reach = self.learner.sensor.reach
        metres, radians = np.sqrt(np.subtract(variance, before).clip(0)).tolist()
        self._doubt = min(metres, WIDEST * reach), min(radians, WIDEST_TURN)
        self.layer.doubt(*self._doubt)
        self._doubted = np.hypot(self._doubted, self._doubt)
        self._told |= self.settings.changes.coupled and _is_blind(self._doubted[0], self._doubted[1], reach)

    def _take(self, corrections: Corrections, moved: Array) -> None:
        """Show the map as the back end has it. The hypotheses go on with their own, whenever its answer comes."""
        self._map_from_layer = moved
        self._shifts_reckoned = self.follows_odometry
        positions = self._positions()
        self._shifts = np.zeros_like(positions) if self.follows_odometry else transform(moved, positions) - positions
        kept = self.ledger.mapped()[corrections.objects]
        self._shifts[corrections.objects[kept]] = (corrections.positions - positions[corrections.objects])[kept]

    def _distinct(self, objects: ObjectMap, superseded: Array, up: Array) -> ObjectMap:
        return self.surfaces.entered(objects, superseded, self._boxes.are_given(objects.ids), up)

    def _confidences(self, ids: Array) -> Array:
        return expit(self.catalogue.table["odds"][ids])

    @property
    def _stale(self) -> bool:
        return self.layer.stale

    def _sensor(self) -> Sensor:
        return self.layer.sensor

    def _noise(self) -> Array:
        return self.layer.noise

    def _follow_revisions(self) -> None:
        """Note new closures. After one, or after hindsight, the back end's last answer is out of date."""
        self.layer.find_closures()
        if self._revisions != (self.layer.revisions, self.ledger.revisions):
            self._revisions, self._proven_at = (self.layer.revisions, self.ledger.revisions), -1
            self._unbend()

    def _mend_odometry(self) -> None:
        """While the pose takes odometry's steps, a return puts it right against the map as that was published."""
        if self.follows_odometry and not self.dead_reckoning:
            up = self.origin[:3, :3] @ self._odometry[:3, :3] @ self.layer.sensor.up
            since = self._now.journey - REVISIT * self.learner.sensor.reach
            planar = self.layer.estimator.model.fov.planar
            if (mend := self.layer.returns.mend(self.poses, self.ledger, up, planar, since)) is not None:
                self._mends[self._now.frame] = inverse(self.origin) @ mend

    def _steer(self) -> None:
        """Decide how much of the latest estimate to publish."""
        if not self.localised:
            self._obey()
        self._steering.follow(super().pose, self._odometry, self.layer.estimator)

    def _obey(self) -> None:
        """What an operator, the matcher or a break has established is published at once."""
        self._steering.restart()
        self._uncertainty.forget()

    def _relocate(self, missing: list[int]) -> None:
        """`missing` are the objects that should have been seen just now."""
        if self._learning and self.ledger.detections > LEARNT and self.ledger.fragments.current == STORED:
            self._learning = False
            self._partition.look_back(2 * LOOK_BACK)
        self._partition.apply(self._localiser.review(missing, self._now))
        if self.settings.changes.undo:
            self._partition.apply(self._loops.look(self._now, self.learner.sensor.reach, self.learner.sensor.up))

    def _join(self, pairs: Pairs, shift: float) -> Merge:
        self._trial = None
        self._smoothed = self._smoothed[:0]
        return self._merge(pairs, shift)

    def _test_closure(self) -> None:
        """An operator's, while it is on trial."""
        if self._trial:
            test, began = self._trial
            reaches = (self._now.journey - began) / self.learner.sensor.reach
            verdict = test.verdict(None, self.catalogue.table, self.layer.nearby, reaches)
            self._trial = self._trial if verdict is None else None
            if verdict is False:
                self.retract(test.merge.id)

    def _close(self, pairs: Pairs) -> Merge:
        positions, reach, score = self.layer.locate(), self.learner.sensor.reach, self.layer.estimator.score
        merge = self._merge(pairs, max(math.dist(positions[keep], positions[drop]) for keep, drop in pairs))
        if self.settings.changes.undo and self._trial is None and merge.shift > SAME_PLACE * reach:
            test = MapTest(merge, self.catalogue.table, self.layer.estimator.score - score, reach)
            self._trial = test, self._now.journey
        return merge

    def _merge(self, pairs: Pairs, shift: float) -> Merge:
        merge, self._told = Merge(len(self.ledger.merges), self._now.frame, pairs, True, shift), True
        self.layer.fuse(merge)
        self.ledger.merge(merge)
        self.layer.replay()
        self._follow_revisions()
        self._obey()
        for keep, _ in pairs:
            self._change.merged(keep, self._now.journey)
        return merge


def _is_blind(metres: float, radians: float, reach: float) -> bool:
    """Whether odometry is in so much doubt that objects must place what follows."""
    return bool(metres + reach * radians > 2 * SURE * reach)
