"""The landmark layer with hypotheses. It feeds the estimator, and keeps the catalogue and the ledger in step."""

import numpy as np

from bpda_core.detection import MAX_DETECTIONS
from bpda_core.geometry import Array, inverse, transform
from bpda_core.messages import FITTED, Merge
from bpda_core.settings import JITTER, Settings
from bpda_mapping.association import facts
from bpda_mapping.association.identities import Identities
from bpda_mapping.association.publishing import judge, publish, reckon
from bpda_mapping.association.returns import Returns
from bpda_mapping.association.synonyms import Synonyms
from bpda_mapping.belief.gaussian import CALIBRATION, HEAD, objects_of
from bpda_mapping.filter.estimator import Data, Estimator, Facts, Start
from bpda_mapping.filter.log import Log
from bpda_mapping.hindsight.fitting import LATEST, MOVING, log_densities
from bpda_mapping.hindsight.review import Fit, Revised, fresh
from bpda_mapping.hindsight.revising import Reviser
from bpda_mapping.model.calibration import assumed, significant
from bpda_mapping.model.parameters import Classes, Model, Rates, View, is_poor, noise_from, noise_settings, prior_from
from bpda_mapping.model.records import CARRIED, FREE, STEP
from bpda_mapping.model.sensor import SensorLearner, plane_of
from bpda_mapping.model.tempering import temper
from bpda_mapping.numerics.growing import grown
from bpda_mapping.objects.catalogue import CONFIRMED, GONE, Association, Catalogue, Moment
from bpda_mapping.objects.field_of_view import SURE
from bpda_mapping.objects.fragments import FIRST
from bpda_mapping.objects.ledger import Ledger
from bpda_mapping.objects.prior_map import PriorMap

SETTLED = 6  # sightings after which a return counts
UNCLOSED = 3.0  # reaches of travel after a retraction, before a loop may close again
RIGID = 1e-6  # the noise of what odometry is known to keep
ASKEW = 0.02  # reaches and radians by which hindsight must move a pose for the back end to be told
_NONE = np.zeros(0, np.int64)


class HypothesisLandmarks:
    def __init__(
        self,
        settings: Settings,
        catalogue: Catalogue,
        learner: SensorLearner,
        ledger: Ledger,
    ) -> None:
        self._settings, self._catalogue, self._learner, self._ledger = settings, catalogue, learner, ledger
        self._facts = Facts({0: Start(np.eye(4), 0.0, 0.0, FIRST)}, {}, [])
        self._by_merge: dict[int, dict[int, int]] = {}  # the facts that each standing merge gives
        self._unclosed: list[tuple[float, float]] = []  # and the stretches that retractions give
        self._log, self._reviser = Log(), Reviser(settings)
        self._classes = Classes(catalogue.vocabulary.labels, np.zeros(0), np.zeros(0))
        self._synonyms = Synonyms(catalogue)
        view = self._view()
        model = Model(noise_from(settings, view.reach), view, prior_from(settings), Rates(), settings.noise.learnt)
        self.estimator: Estimator = fresh(settings, model, self._data())
        self._identities, self._owners = Identities(catalogue.new_id), np.zeros(64, np.int64)  # of the sightings
        self._closures: dict[int, Merge] = {}  # that the estimator has made, by the sighting that returned
        self._scanned, self.returns = 0, Returns()  # sightings looked over for closures
        self.pose, self.nearby, self.tracks, self.noise = np.eye(4), _NONE, _NONE, np.zeros(0)
        self.sensor = learner.sensor  # with the axes that the calibration refers to
        self._blind = False
        self.revisions = 0  # how often the past has been explained again
        self._inherited = 0  # sightings on the move that an earlier run's model is from; a fit to fewer would be worse

    @property
    def calibration(self) -> Array:
        return self.estimator.best.mean[CALIBRATION:HEAD]

    @property
    def stale(self) -> bool:
        return self._log.stale

    def proven_calibration(self) -> Array:
        given, (mean, covariance) = assumed(self._settings), self.estimator.calibration()
        return given + significant(mean - given, covariance)

    def predict(self, turn: Array, shift: Array, now: Moment) -> None:
        self._log.move(turn, shift, now.time)

    def shelve(self, stored: PriorMap) -> None:
        submaps, origin = facts.stored_submaps(stored, self._catalogue)
        self._facts = self._facts._replace(stored=submaps, origin=origin)
        self.estimator = fresh(self._settings, self.estimator.model, self._data())

    def inherit(self, earlier: "HypothesisLandmarks") -> None:
        """Before the first frame: take over what another has learnt."""
        self._classes, self.estimator.model = earlier._classes, earlier.estimator.model
        self._log.inherit(earlier._log)
        self._reviser.calibration = earlier.estimator.calibration()
        self._inherited = min(max(earlier._inherited, earlier._log.on_the_move), LATEST)

    def join(self, other: int, motion: Array, ours_moves: bool, pairs: Array) -> None:
        """The rest is done by the `replay` that follows the merge.

        Before the first of the pairs, the younger fragment's place is only a guess. What it saw there stays its own.
        """
        self.pose = motion @ self.pose if ours_moves else self.pose
        born, fragments = self._catalogue.table["first_frame"], self._ledger.fragments
        founders = np.flatnonzero(self.estimator.chosen["label"] == np.arange(self.estimator.count))
        frames = born[self._owners[founders]]
        own = (fragments.of(frames) == max(other, fragments.current)) & (frames < born[pairs.max(1)].min())
        own &= self._catalogue.table["state"][self._owners[founders]] == CONFIRMED
        self._by_merge[len(self._ledger.merges)] = {index: index for index in founders[own].tolist()}

    def bridge(self, metres: float, radians: float) -> None:
        """The last step was only a guess, with these standard deviations."""
        self._log.guess(metres, radians)
        self.pose = self._reckoned()

    def doubt(self, metres: float, radians: float) -> None:
        """Odometry states these standard deviations for this frame's step, beyond its usual noise."""
        self._log.doubt(metres, radians)

    def observe(self, rows: Array, shares: Array, now: Moment) -> Association:
        """Take a frame, with or without detections."""
        log = self._log
        if len(rows) and self._reviser.is_due(log.count + 1):
            self._look_back()
        self._take_revision(self._reviser.advance(now.elapsed) if log.count else self._reviser.finish())
        known, steps = log.count, log.step_count
        if len(rows) and self._settings.changes.soft_class:
            self._synonyms.follow()
        said, labels, source = shares["label"][: len(rows), 0], self._catalogue.vocabulary.labels, self._learner.source
        labels.table["sources"][said] |= 1 << source.number
        found = log.see(rows, said, labels.table["kind"][said], source, now, self.estimator.model)
        if log.step_count > steps:
            self._follow(self.estimator.run(self._data()), known)
        self.pose, self.tracks = self._reckoned(), log.sightings["detection"][found]
        chosen = self._owners[found]
        if len(found):
            self._blind = bool((self.estimator.chosen["cause"][found] == CARRIED).all())
        strength = self.estimator.chosen["weight"][found].astype(float)
        temper(strength, self.estimator.model.prior)
        strength[born := self._catalogue.table["count"][chosen] == 0] = 1.0
        return Association(chosen, np.diag(strength * ~born), np.zeros(0), chosen, strength)

    def warm_up_search(self) -> None:
        """Compile it, on one blank step."""
        self.estimator.copy().run(self._data()._replace(steps=np.zeros(1, STEP)))

    def warm_up_fit(self) -> None:
        estimator, sightings = self.estimator, self._data().sightings
        log_densities(estimator.best, np.zeros(1, STEP), sightings, estimator.chosen, np.zeros(0), estimator.model)

    def revise(self) -> None:
        """Look back now, unless little is new."""
        if self._log.count > 1.05 * self._reviser.revised:
            self._look_back()
        self._take_revision(self._reviser.finish())
        self.find_closures(0)

    def locate(self) -> Array:
        labels, positions = self.estimator.positions()
        self._catalogue.table["position"][self._identities.of(labels.tolist())] = positions
        return self._catalogue.entries["position"]

    def unsure(self) -> Array:
        """The ids of the objects that may be in view, but whose place against the sensor is too unsure to match."""
        return np.array(self._identities.of(self.estimator.unsure().tolist()), int)

    def covariance_to(self, index: int) -> Array:
        """Of an object's position against the sensor's."""
        return self.estimator.covariance_to(self._identities.label(index))

    @property
    def is_blind(self) -> bool:
        """Whether all the latest detections move with the sensor, as those of a frozen image do."""
        return self._blind

    def ids_of(self, labels: list[int]) -> list[int]:
        """Of some of the estimator's objects; −1 for one that only other hypotheses have."""
        return self._identities.of(labels)

    def weights(self, tracks: Array) -> list[float | None]:
        """For the track of each detection, the probability that its explanation had in the pass that now stands.

        None for a detection that was left out, or began a visit.
        """
        log, chosen = self._log, self.estimator.chosen
        sightings, order = log.sightings[: log.count], np.argsort(chosen["label"], kind="stable")
        weights = dict(zip(sightings["detection"].tolist(), chosen["weight"].tolist(), strict=True))
        begins = np.diff(chosen["label"][order], prepend=FREE) != 0
        begins |= np.diff(log.steps["journey"][sightings["step"][order]], prepend=0.0) > self._learner.sensor.reach
        firsts = set(sightings["detection"][order[begins]].tolist())
        return [None if index in firsts else weights.get(track) for index, track in enumerate(tracks.tolist())]

    def fuse(self, merge: Merge) -> None:
        """Take a merge as a fact. It holds from the next `replay`, and the ledger has yet to make it."""
        same, stored = self._by_merge.setdefault(merge.id, {}), self._ledger.prior_map
        for keep, drop in merge.pairs:
            ours, theirs = self._sightings_of(keep), self._sightings_of(drop)
            same |= facts.same_object(keep, ours, theirs, stored is not None and keep < stored.size)

    def part(self, merge: Merge) -> None:
        """Take it as a fact that a closure of the estimator's own was wrong.

        The next object would close the same loop. So none does until the next closure that stands, or for a while yet.
        """
        log, reach = self._log, self._learner.sensor.reach
        journeys = log.steps["journey"][log.sightings["step"][: log.count]]
        for index in [index for index, closure in self._closures.items() if closure is merge]:
            del self._closures[index]
            later = [journeys[other] for other in self._closures if journeys[other] > journeys[index] + reach]
            until = min(later, default=self._ledger.journeys[-1] + UNCLOSED * reach)
            self._unclosed.append((float(journeys[index] - reach), float(until)))

    def replay(self) -> None:
        """Run again under the ledger's segments and merges."""
        log, before = self._log, self._facts
        self._by_merge = {index: same for index, same in self._by_merge.items() if index not in self._ledger.retracted}
        same = {sighting: other for given in self._by_merge.values() for sighting, other in given.items()}
        starts = facts.starts(self._ledger, log, self.pose, self._learner.sensor.reach)
        self._facts = before._replace(starts=starts, same=same, unclosed=tuple(self._unclosed))
        moved = [
            at
            for at, start in self._facts.starts.items()
            if at not in before.starts or start[1:] != before.starts[at][1:]
        ]
        journeys = log.steps["journey"][: log.step_count]
        moved += [int(np.searchsorted(journeys, begin)) for begin, _ in self._unclosed[len(before.unclosed) :]]
        firsts = [log.steps[at]["first"] if at < log.step_count else log.count for at in moved]
        first = min([log.count, *firsts, *(same.keys() ^ before.same.keys())])
        self._adopt(self._reviser.replay(self.estimator.model, self._data(), first))

    def find_closures(self, wait: int = SETTLED) -> None:
        """Note the returns to old objects that have stood for `wait` sightings. One from far off is a closure."""
        chosen, ledger, log = self.estimator.chosen, self._ledger, self._log
        first, end = self._scanned, max(len(chosen) - wait, self._scanned)
        self._scanned, table = end, self._catalogue.table
        if end > first and not is_poor(self.estimator.model):
            self.returns.count(self.estimator, end, self._owners, table, log, ledger)
        for index in (first + chosen["shift"][first:end].nonzero()[0]).tolist() if end > first else ():
            keep, shift = int(self._owners[index]), float(chosen["shift"][index])
            known = index in self._closures or index in self._facts.same
            if shift > SURE * self._learner.sensor.reach and table["odds"][keep] > 0 and not known:
                frame = int(log.steps["frame"][log.sightings["step"][index]])
                self._closures[index] = Merge(len(ledger.merges), frame, ((keep, keep),), True, shift)
                ledger.merge(self._closures[index])

    def _data(self) -> Data:
        vocabulary, log, classes = self._catalogue.vocabulary, self._log, self._classes
        if len(named := vocabulary.table["mobile"][len(classes.moving) :] != 0):
            self._classes = classes = classes._replace(
                moving=np.append(classes.moving, np.where(named, 1.0, MOVING)),
                usual=np.append(classes.usual, np.full(len(named), -np.inf)),
            )
        classes = classes._replace(labels=vocabulary.labels)
        return Data(log.steps[: log.step_count], log.sightings[: log.count], self._facts, classes)

    def _reckoned(self) -> Array:
        """The sensor's pose now."""
        if start := self._facts.starts.get(self._log.step_count):
            return start.pose @ self._log.pending
        return reckon(self.estimator.best, self.estimator.origin, self._log.pending)

    def _look_back(self) -> None:
        refits = self._log.on_the_move >= self._inherited
        if refits or self._log.count:
            view = self._view() if refits else self.estimator.model.fov
            self._reviser.begin(self.estimator, view, self._data(), refits)

    def _view(self) -> View:
        sightings = self._log.sightings[["position", "step"]][self._data().telling()[1]]
        steps, stored = self._log.steps[: self._log.step_count], self._ledger.prior_map
        view = self._learner.view(sightings["position"], steps["source"][sightings["step"]])
        normal = plane_of(steps["turn"], steps["shift"])
        if normal is None or (stored and not stored.own):  # another run's map need not be flat
            return view
        return view._replace(up=tuple((np.copysign(1, normal @ view.up) * normal).tolist()), planar=True)

    def _sightings_of(self, index: int) -> Array:
        return np.flatnonzero(self._owners[: self._log.count] == index)

    def _take_revision(self, revised: Revised | Fit | None) -> None:
        if revised:
            self._classes = revised.classes
            if isinstance(revised, Fit):
                self.estimator.model = revised.model
                self._note_model()
            else:
                revised.estimator.run(self._data())
                self._adopt(revised.estimator)

    def _note_model(self) -> None:
        model, self.revisions = self.estimator.model, self.revisions + 1
        noise = noise_settings(model.noise, model.fov.reach)
        noise["climb"] = noise["translation"]
        if model.fov.planar:
            noise["climb"] = noise["tilt"] = RIGID
        self.noise = np.array([*(noise[name] for name in FITTED), *model.gains[: len(model.fov.cones)]])
        self._learner.sensor = self._learner.sensor._replace(jitter=np.array([noise[name] for name in JITTER]))
        self.sensor = self._learner.sensor._replace(up=np.array(model.fov.up), forward=np.array(model.fov.forward))
        self._judge_all()

    def _adopt(self, estimator: Estimator) -> None:
        """Go on with another pass over the same sightings."""
        log, ledger, model = self._log, self._ledger, estimator.model
        self.estimator = estimator
        self.pose = self._reckoned()
        ledger.repose(log.steps["frame"][: log.step_count], estimator.path(), ASKEW, model.fov.reach)

        self._identities.forget()
        self._owners[: log.count] = ledger.owners(log.sightings["detection"][: log.count])
        self._scanned, self.returns = 0, Returns()
        self._follow(0, log.count)
        self._note_model()

    def _judge_all(self) -> None:
        """Bring the whole catalogue up to date, and not only the objects that are near."""
        ledger, catalogue, entries = self._ledger, self._catalogue, self.estimator.entries()
        ids, table = np.array(self._identities.of(entries["label"].tolist()), int), catalogue.table
        table["position"][ids], catalogue.entries["state"] = self.estimator.positions()[1], GONE
        judge(entries, ids, catalogue.vocabulary.labels, self._settings.changes.confirm, table)
        ledger.admit(np.arange(catalogue.size))
        seen = ids[(table["last_frame"][ids] >= 0) & (table["last_frame"][ids] < len(ledger.keyframes))]
        poses = np.array([ledger.keyframes[frame].estimate for frame in table["last_frame"][seen].tolist()])
        table["sighted"][seen] = transform(inverse(poses.reshape(-1, 4, 4)), table["position"][seen])

    def _follow(self, first: int, known: int) -> None:
        """The explanations from sighting `first` on are new. The ledger has the sightings before `known`."""
        estimator, ledger, log, catalogue = self.estimator, self._ledger, self._log, self._catalogue
        self._owners = grown(self._owners, log.count)
        self._owners[known : log.count] = -1
        before, tracks = self._owners[first : log.count], log.sightings["detection"][first:known]
        oldest = log.sightings["detection"][max(first - MAX_DETECTIONS, 0) : first].max(initial=-1) + 1
        owners = self._identities.assign(estimator.chosen["label"][first:], before, lambda i: ledger.is_new(i, oldest))
        if len(changed := np.flatnonzero((owners != before)[: known - first])):
            ledger.reassign(tracks[changed], owners[changed])
        self._owners[first : log.count] = owners
        for index in [index for index in self._closures if index >= first]:
            keep = self._closures[index].pairs[0][0]
            if ledger.survivors().get(keep, keep) != self._owners[index]:
                ledger.withdraw(self._closures.pop(index))

        best, table = estimator.best, catalogue.table
        entries, former = objects_of(best), self.nearby
        self.nearby = np.array(self._identities.of(entries["label"].tolist()), np.int64)
        publish(best, estimator.origin, self.nearby, first, table)
        judge(entries, self.nearby, catalogue.vocabulary.labels, self._settings.changes.confirm, table)
        if left := set(former.tolist()).difference(self.nearby.tolist()):
            dropped = np.array(
                [i for i in sorted(left) if self._identities.label(i) not in estimator.atlas.labels], int
            )
            table["state"][dropped] = GONE
            ledger.admit(dropped)
        ledger.admit(self.nearby)
