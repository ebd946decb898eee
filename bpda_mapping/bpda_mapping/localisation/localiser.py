"""Keeps the run placed in its map: bridges a short break of odometry, cuts at a long one, and joins by objects."""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, inverse, rotation_vector, transform
from bpda_core.messages import Break, Merge
from bpda_core.settings import Settings
from bpda_mapping.localisation.change import RECALL
from bpda_mapping.localisation.continuity import Continuity, Step
from bpda_mapping.localisation.facts import Bridge, Cut, Facts, Join, Unjoin
from bpda_mapping.localisation.kidnapping import GRAVE, LOST, Kidnapping, jump_in, recognised, unfamiliar_since
from bpda_mapping.localisation.matching.site import Hint, Match
from bpda_mapping.localisation.search import FEWEST, PATIENCE, Guess, Search
from bpda_mapping.localisation.stall import View
from bpda_mapping.model.sensor import SensorLearner
from bpda_mapping.objects.catalogue import GONE, Catalogue, Moment
from bpda_mapping.objects.field_of_view import SURE
from bpda_mapping.objects.fragments import FIRST, STORED
from bpda_mapping.objects.layer import Layer
from bpda_mapping.objects.ledger import Ledger

PERIOD = 4  # frames between two looks at whether a search is due
NOTICE, FOLLOWED = 5, 40  # frames that it usually takes to miss an object, and at most if it was in sight until then
RECOGNISED = 3  # known objects, seen again, that clear a suspicion or bear out a join
ASTRAY = 2 * SURE  # share of the reach by which a match must shift its objects to prove a suspicion right
FRAGMENTS = 4  # that are searched, beyond the oldest
SOON = 3.0  # reaches of travel after a bridge within which trouble is put down to it
STOREY = 2.0  # metres, at least
FIXING = 3  # pairs that fix a join
CORRECTED = 0.2  # reaches and radians within which odometry that has corrected itself is right
_EARLIER = -1  # in place of a fragment: the part of the sensor's own from before a suspicion


class Event(NamedTuple):
    time: float
    text: str
    trouble: bool


class Localiser:
    """It only reads the map. What it concludes, it gives as facts."""

    def __init__(
        self, settings: Settings, catalogue: Catalogue, learner: SensorLearner, layer: Layer, ledger: Ledger
    ) -> None:
        self._catalogue = catalogue
        self._learner = learner
        self._layer = layer
        self._ledger = ledger
        self._fragments = ledger.fragments
        self._continuity = Continuity()
        self._kidnapping = Kidnapping()
        self._search = Search(catalogue, settings.noise.offset)
        self._view: View | None = None
        self._suspect: int | None = None  # the keyframe from which the pose may be wrong
        self._grave = False  # whether that is more likely than not
        self._vague: int | None = None  # the same keyframe, if it is only where the strangers began
        self._doubted: Break | None = None  # the latest break that was not a cut
        self._guess: Guess | None = None
        self._refused: set[int] = set()  # the older objects seen under the joins that an operator has retracted
        self._now = Moment(-1, 0.0, 0.0, 0.0, False, 0, 0)
        self.is_contradicted = False  # whether objects have shown the pose wrong, and none has placed it since
        self.events: list[Event] = []

    @property
    def home(self) -> int:
        """The fragment whose frame is the map's, or is meant to become it."""
        return STORED if self._ledger.prior_map else FIRST

    @property
    def localised(self) -> bool:
        return self._fragments.current == self.home and not self._continuity.stalled

    @property
    def settled(self) -> bool:
        return self.localised and self._suspect is None

    def check(self, step: Step, frame: int, time: float, odometry: Array, origin: Array) -> Break | None:
        """What is to replace this step, if anything. `odometry` is relative to its first pose, `origin`."""
        if self._continuity.usual(step):
            return None
        reach = self._learner.sensor.reach * bool(self._ledger.detections)
        from_origin = min(math.hypot(*odometry[:3, 3]), math.hypot(*transform(origin, odometry[:3, 3])))
        verdict = self._continuity.check(step, frame, reach, from_origin)
        if verdict is None:
            return None
        (cause, gap, taken), self._now = verdict, self._now._replace(time=time)
        if gap.first - 1 not in self._ledger.breaks:  # interpolation spreads a jump over some frames
            self._tell(cause, True)
        if taken and gap.cut and self._too_small_to_find():
            gap = gap._replace(cut=False, metres=reach or 1.0, radians=1.0)
        if not (taken and gap.cut):
            self._doubt(frame, not taken)
            self._doubted = gap
        return gap if taken else None

    def cross(self, gap: Break, odometry: Array) -> Facts:
        """Follow a break, once the layer has taken its guess as a step."""
        if gap.cut:
            yield from self._cut(gap)
        else:
            yield Bridge(gap)
            if self._fragments.current == FIRST:  # a jump may be odometry's own correction, so its pose is worth trying
                pose, reach = self._layer.pose, self._learner.sensor.reach
                hint = Hint(odometry @ inverse(pose), pose[:3, 3].copy(), CORRECTED * reach, CORRECTED)
                self._guess = Guess(_EARLIER, hint, self._now.journey)

    def admits(self, rows: Array, now: Moment) -> bool:
        """Whether these detections can be placed. They cannot while odometry stands and the sensor does not."""
        continuity = self._continuity
        if continuity.frozen is None:
            return True
        if self._view is None or self._view.frame != continuity.frozen:
            self._view = View(self._catalogue.entries, self._layer.pose, continuity.frozen, self._learner.sensor.reach)
        moved, self._now = (
            self._view.moved(rows, continuity.skipped) if len(rows) else None,
            now,
        )
        if moved is False:
            continuity.at_rest()
        elif moved and not continuity.stalled:
            continuity.stalled = True
            self._tell("odometry stands still but the view moves, so detections are left out", True)
        return not continuity.stalled

    def hint(self, run_from_sensor: Array, metres: float, radians: float) -> Facts:
        pose, count = self._layer.pose, len(self._ledger.keyframes)
        error = inverse(pose) @ run_from_sensor
        if self._fragments.current == self.home:
            agrees = math.hypot(*error[:3, 3]) < 2 * metres and math.hypot(*rotation_vector(error)) < 2 * radians
            if agrees or not count or self._too_small_to_find():
                return
            self._tell("lost: a hint puts the sensor elsewhere", True)
            yield from self._cut(self._lost_at(count))
        hint = Hint(run_from_sensor @ inverse(pose), pose[:3, 3].copy(), metres, radians)
        self._guess = Guess(self.home, hint, self._now.journey)
        self._search.restart()

    def review(self, missing: list[int], now: Moment) -> Facts:
        """After a frame has been recorded. `missing` are the objects that should have been seen just now."""
        self._now, table = now, self._catalogue.table
        for index in missing:
            last = int(table["last_frame"][index])
            followed = last >= max(self._fragments.since, now.frame - FOLLOWED)
            self._kidnapping.note(
                index, last + 1 if followed else now.frame - NOTICE, now.journey, self._learner.sensor.reach
            )
        if now.frame % PERIOD:
            return
        if self._kidnapping.due() or self._suspect is not None:
            yield from self._reconsider()
        if self._suspect is None and self._in_given_map and not now.frame % (4 * PERIOD):
            nearby = self._layer.nearby
            if frame := unfamiliar_since(table[nearby[nearby >= 0]], self._fragments.since):
                self._doubt(frame, False)
                self._vague = frame
        if self._suspect is not None or len(self._fragments.others) > (self._ledger.prior_map is None):
            yield from self._look()

    def refuse(self, merge: Merge) -> Facts:
        """Part the fragments that this merge joined. Only other objects can then join them."""
        entries = self._catalogue.entries
        first = self._fragments.first_frame(self._fragments.joins[merge.id][0])
        met_again = (entries["first_frame"] < first) & (entries["last_frame"] >= first)
        self._refused |= {keep for keep, _ in merge.pairs} | set(np.flatnonzero(met_again).tolist())
        yield from self._unjoin(merge)

    @property
    def _in_given_map(self) -> bool:
        """In a run's own map, a wrong pose is more likely its own error, which hindsight mends."""
        stored = self._ledger.prior_map
        return self._fragments.current == STORED and not (stored and stored.own)

    def _reconsider(self) -> Facts:
        """Raise, clear or act on the suspicion that the robot has been carried."""
        entries, now, nearby = self._catalogue.entries, self._now, self._layer.nearby
        suspicion = self._kidnapping.review(
            entries, nearby, self._fragments.since, now.journey, self._learner.sensor.reach
        )
        if suspicion and suspicion.odds > LOST and self._in_given_map:
            self._tell(f"lost: {suspicion.missing} objects are not where the map has them", True)
            yield from self._lose(suspicion.frame)
        elif suspicion:
            self._doubt(self._onset(suspicion.frame), suspicion.odds > GRAVE)
        elif self._suspect is not None:
            needed = RECOGNISED - (self._suspect in self._ledger.breaks)  # a bridge is likely to be right
            if recognised(entries[nearby[nearby >= 0]], self._suspect) >= needed:
                self._suspect = None

    def _onset(self, frame: int) -> int:
        """Trouble that shows soon after a bridge is put down to that."""
        gap, journeys = self._doubted, self._ledger.journeys
        if gap is None or not self._fragments.since < gap.last < frame < len(journeys):
            return frame
        return gap.last if journeys[frame] - journeys[gap.last] < SOON * self._learner.sensor.reach else frame

    def _doubt(self, frame: int, grave: bool) -> None:
        self._grave = grave or (self._grave and frame == self._suspect)
        if frame != self._suspect and frame > self._fragments.since:
            self._suspect = frame
            self._search.sites.pop(_EARLIER, None)
            self._search.restart()

    def _lose(self, lost: int) -> Facts:
        """Cut the run at a keyframe. If nothing was recognised between the last join and then, that was wrong too."""
        since = self._fragments.since
        self.is_contradicted = True
        yield from self._cut(self._lost_at(max(self._dated(lost), 1)))
        joins, entries = self._fragments.joins, self._catalogue.entries
        if joins and (merge := self._ledger.merges[max(joins)]).keyframe >= since:
            known = (entries["first_frame"] < since) & (entries["last_frame"] > merge.keyframe) & (entries["hits"] > 1)
            known[[keep for keep, _ in merge.pairs]] = False
            if known.sum() < RECOGNISED or merge.id in self._ledger.retracted:
                yield from self._unjoin(merge)

    def _dated(self, lost: int) -> int:
        """Objects may only go missing long after the jump, so the view dates it better, unless odometry does."""
        ledger = self._ledger
        if lost in ledger.breaks or (self._doubted and self._doubted.last == lost):
            return lost
        first = max(self._fragments.since, lost - RECALL)
        jump = jump_in([ledger.detected(frame) for frame in range(first, min(lost + RECALL, len(ledger.keyframes)))])
        return lost if jump is None else first + jump

    def _look(self) -> Facts:
        fragments, search, entries, suspect = self._fragments, self._search, self._catalogue.entries, self._suspect
        born, ids = entries["first_frame"], np.flatnonzero(entries["last_frame"] >= 0)
        ids = ids[fragments.of(born[ids]) == fragments.current]
        others = fragments.others if self._ledger.prior_map else fragments.others[1:]
        targets = [i for i in dict.fromkeys(others[:1] + others[-FRAGMENTS:]) if search.sites.get(i, True)]
        if suspect is not None:
            ids, targets = ids[born[ids] >= suspect], [_EARLIER, *targets]
        if not targets or (due := search.due(ids, self._now.frame, self.localised)) is None:
            return
        positions, sensor_up = self._layer.locate(), self._learner.sensor.up
        up = self._layer.pose[:3, :3] @ sensor_up
        trusted = search.tries < PATIENCE or search.tries % 2  # the sensor may have been mounted the other way up
        seen = search.constellation(due, positions, up if trusted and up.any() else None)
        for target in targets:
            if target not in search.sites:
                fragment = fragments.current if target == _EARLIER else target
                held = self._ledger.members(fragment) & (born < suspect if target == _EARLIER else True)
                search.index(target, np.flatnonzero(held), positions, self._ledger.up(fragment, sensor_up))
            hint = self._guess.at(self._now.journey) if self._guess and self._guess.fragment == target else None
            if match := search.locate(target, seen, hint):
                yield from self._join(target, search.extended(target, match, ids, positions, seen.up), positions)
                return

    def _join(self, other: int, match: Match, positions: Array) -> Facts:
        motion, pairs, suspect = match.known_from_seen, match.pairs, self._suspect
        if 2 * sum(min(pair) in self._refused for pair in pairs.tolist()) >= len(pairs):
            return
        if other == _EARLIER and suspect is not None:
            gaps = transform(motion, positions[pairs[:, 1]]) - positions[pairs[:, 1]]
            astray = np.linalg.norm(gaps, axis=1).mean() >= ASTRAY * self._learner.sensor.reach
            if not astray or (self._changes_storey(gaps.mean(0)) and suspect not in self._ledger.breaks):
                self._suspect = None
                return
            self._tell("the objects show that the sensor was not where odometry had it", True)
            other = self._fragments.current
            if suspect == self._vague:
                suspect = max(suspect, int(self._catalogue.table["first_frame"][pairs[:, 1]].min()))
            yield from self._lose(suspect)
        elif suspect is not None and self._grave:  # the match says nothing of what came before
            yield from self._lose(suspect)
        entries = self._catalogue.entries
        sides = self._fragments.of(entries["first_frame"][pairs]) == [other, self._fragments.current]
        pairs = pairs[(sides & (entries["state"][pairs] != GONE)).all(1)]
        if len(pairs) >= FIXING and other != self._fragments.current:
            yield Join(other, motion, pairs)
            self._tell(f"{'localised' if other == self.home else 'joined'} by {len(pairs)} objects", False)
            self.is_contradicted = False
            self._search.succeeded()
            self._settle()

    def _changes_storey(self, shift: Array) -> bool:
        """Storeys are often furnished alike, and a robot that is carried stays on its own."""
        return bool(abs(shift @ self._layer.pose[:3, :3] @ self._learner.sensor.up) > STOREY)

    def _lost_at(self, frame: int) -> Break:
        """A cut that keeps odometry's step, or the guess at it, for want of a better one."""
        keyframes, reach = self._ledger.keyframes, self._learner.sensor.reach
        gap = self._doubted if self._doubted and self._doubted.last == frame else self._ledger.breaks.get(frame)
        if gap:
            return gap._replace(metres=reach, radians=math.pi, cut=True)
        step = inverse(keyframes[frame - 1].odometry) @ keyframes[min(frame, len(keyframes) - 1)].odometry
        return Break(frame, frame, step, reach, math.pi, True)

    def _cut(self, gap: Break) -> Facts:
        former, here = self._fragments.current, self._layer.pose[:3, 3].copy()
        yield Cut(gap)
        if self._fragments.current != former:
            self._settle()
            self._guess = Guess(former, Hint(np.eye(4), here, gap.metres, gap.radians), self._now.journey)

    def _unjoin(self, merge: Merge) -> Facts:
        self._tell("a join is undone", True)
        yield Unjoin(merge.id)
        self._settle()

    def _settle(self) -> None:
        """The fragments have changed."""
        self._suspect, self._guess, self._search.sites = None, None, {}
        self._kidnapping.clear()
        self._search.restart()

    def _too_small_to_find(self) -> bool:
        """Whether a cut would leave behind a map that nothing could ever be matched to."""
        if not self._fragments.current == self.home == FIRST:
            return False
        return len(self._search.mappable(np.flatnonzero(self._ledger.members(FIRST)))) < FEWEST

    def _tell(self, text: str, trouble: bool) -> None:
        self.events.append(Event(self._now.time, text, trouble))
