"""Learns how far to trust odometry and detections, from the evidence of a whole recording.

Consecutive frames alone mislead: only revisits show what odometry is worth. So the front end is run at several levels
of trust, association included, and the level under which the detections are most likely wins.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bpda.misfit import Misfit, retimed
from bpda.slam import Slam
from bpda_core.detection import Frame
from bpda_core.messages import NO_OBJECT
from bpda_core.settings import CALIBRATION_SCALARS, JITTER, RANGE_OFFSET, TURN_SCALE, Settings
from bpda_mapping.front_end import RETURNS
from bpda_mapping.layer import REVISIT
from bpda_mapping.mapper import Mapper
from bpda_mapping.sensor import ODOMETRY

LEVELS = (1.0, 3.0, 1 / 3, 10.0)  # factors on the starting noise of odometry's rotation
ROUNDS = (  # the factor by which each value is tried up and down
    (2.5, ("heading", "turn", "translation", "drift", "offset", "tilt")),
    (1.6, ("heading", "translation", "tilt", "turn")),
)
RANGE = 50.0  # no value goes farther than this factor from where it began
WORTH = 3.0  # log evidence that a change must gain
# Where association is hard, any change shifts the evidence by luck. So a gain must also exceed this many standard
# errors, taken from its spread over the parts of the run; more if it trusts more, since that can cost a closure.
PARTS, TO_DOUBT, TO_TRUST = 24, 1.0, 2.0
RETRACTING = 2.0  # standard errors charged for retracting more closures: the evidence counts them, though wrong
KEPT = 0.8  # share of the returns that more doubt must still recognise, however well it fits from frame to frame
HOPELESS = 0.03  # share of the best pass's final evidence by which a pass may trail it before it is given up
FEWEST_PASSES, MOST_PASSES, BUDGET = 10, 36, 400_000  # a long recording gets fewer; the budget is in frames
LEARNT_DOUBT = 0.3  # how much of the calibration's prior uncertainty remains once it has been learnt
UNSETTLED, SETTLED, FEWEST = 0.65, 0.85, 100  # shares of a class's detections that end in the map; detections


class Trial(NamedTuple):
    settings: Settings
    progress: list[float]  # the evidence after each frame
    revisited: bool
    retracted: int
    recognised: int  # detections of objects that were first seen long before
    found: Settings  # `settings` with the jitter, calibration and mounting that the pass ended with
    moving: list[str]  # classes that would not keep still

    @property
    def evidence(self) -> float:
        return self.progress[-1]


def learn(
    frames: Sequence[Frame],
    settings: Settings,
    on_pass: Callable[[int], None] = lambda _: None,
    fresh: Callable[[Settings], Slam] = Slam,
) -> Settings:
    """`settings` with the noise, calibration and mounting that explain `frames` best, marked as learnt.

    `fresh` gives the Slam for each pass.
    """
    search, start, doubt = _Search(frames, settings, on_pass, fresh), settings.noise, settings.calibration.doubt
    best = search.run(settings)
    if best.moving != sorted(start.moving_classes):
        # Under too much trust in odometry, still things seem to move. So a second pass must agree.
        moving = set(best.moving).intersection(search.run(_doubting(settings, LEVELS[1])).moving)
        settings = settings.replace(noise={"moving_classes": sorted({*start.moving_classes, *moving})})
        best = search.run(settings) if moving else best
    axes = best.found.sensor.model_dump(include={"up", "forward"})
    if None not in axes.values() and not (settings.calibration.width or settings.calibration.stamp_offset):
        for correction in Misfit(frames).corrections(np.array(axes["up"]), np.array(axes["forward"])):
            best = search.challenge(best, settings.replace(calibration=correction, sensor=axes))
        settings = best.settings
    for level in LEVELS[1:]:
        best = search.challenge(best, _doubting(settings, level), level < 1)
    settings = best.found.replace(noise={"moving_classes": sorted({*settings.noise.moving_classes, *best.moving})})
    moved = set(ROUNDS[0][1])  # a value that a large step does not improve is tried again only upwards
    for number, (factor, names) in enumerate(ROUNDS):
        # Jitter and calibration adapt within a pass, and are then held, so that the winner is exactly the final run.
        adapted = search.run(settings.replace(noise={"learnt": False}, calibration={"doubt": doubt})).found
        adapted = adapted.replace(noise={"learnt": True}, calibration={"doubt": min(doubt, LEARNT_DOUBT)})
        best = search.challenge(best, adapted) if number else search.run(adapted)
        for name in names:
            holder, best = best, search.climb(best, name, factor, both_ways=name in moved)
            moved -= {name} if best is holder else set()
        settings = best.found
    return best.settings


def _doubting(settings: Settings, level: float) -> Settings:
    return settings.replace(
        noise={name: min(getattr(settings.noise, name) * level, 1.0) for name in ("heading", "turn")}
    )


def passes_for(frames: Sequence[Frame]) -> int:
    """About how many passes `learn` makes at most."""
    return min(max(BUDGET // len(frames), FEWEST_PASSES), MOST_PASSES)


class _Search:
    def __init__(
        self,
        frames: Sequence[Frame],
        start: Settings,
        on_pass: Callable[[int], None],
        fresh: Callable[[Settings], Slam],
    ) -> None:
        self._fresh = fresh
        self._frames, self._start, self._on_pass, self._passes = frames, start, on_pass, 0

    def climb(self, best: Trial, name: str, factor: float, both_ways: bool = True) -> Trial:
        """Change one value by `factor`, up or else down, for as long as the evidence grows."""
        if name == "offset" and not best.revisited:
            return best
        for step in (factor, 1 / factor)[: 1 + both_ways]:
            first = best
            while self._passes < passes_for(self._frames):
                value = getattr(best.settings.noise, name) * step
                start = getattr(self._start.noise, name)
                if not (start / RANGE < value < start * RANGE and 1e-5 < value < 3):
                    break
                holder, best = best, self.challenge(best, best.settings.replace(noise={name: value}), step < 1)
                if best is holder:
                    break
            if best is not first:
                break
        return best

    def challenge(self, best: Trial, settings: Settings, trusts_more: bool = False) -> Trial:
        trial = self.run(settings, best.progress)
        if len(trial.progress) < len(best.progress):
            return best
        if not trusts_more and trial.recognised < KEPT * best.recognised:
            return best
        # A closure more comes as one lump of evidence, which the standard error would take for luck.
        if not trusts_more and trial.recognised > best.recognised / KEPT and trial.retracted <= best.retracted:
            return trial if trial.evidence > best.evidence + WORTH else best
        ends = np.linspace(0, len(best.progress) - 1, PARTS + 1).astype(int)
        error = PARTS**0.5 * np.diff(np.subtract(trial.progress, best.progress)[ends]).std()
        needed = (TO_TRUST if trusts_more else TO_DOUBT) + RETRACTING * np.sign(trial.retracted - best.retracted)
        return trial if trial.evidence > best.evidence + WORTH + needed * error else best

    def run(self, settings: Settings, rival: Sequence[float] = ()) -> Trial:
        self._on_pass(self._passes)
        slam, progress = self._fresh(settings), []
        mapper, stretch = (
            _mapper_of(slam),
            math.log1p(settings.calibration.width),
        )  # the evidence is of the raw detections
        for index, frame in enumerate(retimed(self._frames, settings.calibration.stamp_offset)):
            slam._map(frame)
            slam._correct()
            progress.append(mapper.layer.evidence + stretch * mapper.ledger.detections)
            if rival and progress[-1] < rival[index] - HOPELESS * abs(rival[-1]) - 100:
                break
        self._passes += 1
        names, revisited = list(mapper.catalogue.classes), not mapper.dead_reckoning
        moving = {names[index] for index in np.flatnonzero(mapper.catalogue.mobile)}
        if revisited:
            suspects = {names[index] for index in mapper.mobility.suspects()}
            moving |= suspects.intersection(_moving_classes(self._frames, slam.associations))
        retracted = sum(closure.retracted for closure in slam.closures)
        return Trial(settings, progress, revisited, retracted, _recognised(slam), _with_findings(slam), sorted(moving))


def _mapper_of(slam: Slam) -> Mapper:
    assert isinstance(slam._mapper, Mapper)
    return slam._mapper


def _recognised(slam: Slam) -> int:
    mapper = slam._mapper
    owners, reach = mapper.ledger.associations(kept=True), mapper.learner.sensor.reach
    journeys = np.repeat(mapper.ledger.journeys, [len(keyframe.tracks) for keyframe in mapper.ledger.keyframes])
    return int(
        ((owners != NO_OBJECT) & (journeys > mapper.catalogue.table["first_journey"][owners] + REVISIT * reach)).sum()
    )


def _with_findings(slam: Slam) -> Settings:
    mapper, settings = _mapper_of(slam), slam.settings
    proven = mapper.layer.proven_calibration(np.zeros(len(settings.calibration.vector)))
    sensor, bias = mapper.learner.sensor, proven.clip(-0.9, 0.9).tolist()
    if mapper._returns < RETURNS:  # a bias of odometry is believed only when revisits confirm it
        bias[:RANGE_OFFSET] = settings.calibration.vector[:RANGE_OFFSET]
    calibration: dict[str, Any] = dict(zip(CALIBRATION_SCALARS, bias[TURN_SCALE:], strict=True))
    calibration["curvature"] = bias[:TURN_SCALE]
    axes = {name: axis.tolist() for name in ("up", "forward") if (axis := getattr(sensor, name)).any()}
    noise = dict(zip(JITTER, sensor.jitter.tolist(), strict=True))
    factors = zip(ODOMETRY, mapper.learner.usual_factors.tolist(), strict=True)
    noise |= {name: min(getattr(settings.noise, name) * factor, 3.0) for name, factor in factors}
    return settings.replace(noise=noise, calibration=calibration, sensor={**axes, "reach": sensor.reach})


def _moving_classes(frames: Sequence[Frame], associations: list[int | None]) -> list[str]:
    """Classes whose detections often end in no object, in a run where most detections do."""
    labels = [detection.label for frame in frames for detection in frame.detections]
    mapped = Counter(label for label, index in zip(labels, associations, strict=False) if index is not None)
    shares = {label: (mapped[label] / count, count) for label, count in Counter(labels).items()}
    if sum(count for share, count in shares.values() if share > SETTLED) < len(labels) / 2:
        return []
    return [label for label, (share, count) in shares.items() if share < UNSETTLED and count >= FEWEST]
