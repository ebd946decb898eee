"""Picks the detections that the model is given.

A detector's error changes slowly, so most detections repeat the one before. Such a one *follows* the sighting that it
repeats, and shares its fate. A *sighting* is a detection that is new, surprising or in doubt, or due after `PERIOD`.
"""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from bpda_core.detection import COVARIANCE, MAX_SENSORS, SCORE, SIZE, SIZE_SHARE
from bpda_core.geometry import Array
from bpda_core.odometry import NEAR_FIELD, RATE_MEMORY, TURN_ARM
from bpda_mapping.model.existence import IN_LINE
from bpda_mapping.model.parameters import Model
from bpda_mapping.model.records import FOLLOWED, PERIOD, SIGHTING, STALE, STANDS, STEP
from bpda_mapping.model.sensor import Viewpoint
from bpda_mapping.numerics.algebra import argmin, logarithm
from bpda_mapping.numerics.compiled import inline, kernel, part
from bpda_mapping.numerics.growing import grown
from bpda_mapping.numerics.vectors import apply, apply_back, block, dot, length, minus, plus, read, rotated, unit, write
from bpda_mapping.objects.catalogue import Moment, score_odds
from bpda_mapping.objects.standstill import is_still

REPEATS, CLEARLY = 11.0, 4.0  # χ² within which a detection repeats another, and by which it must beat any rival
CONFIRMING = 2  # followers after which the next detection of a new thing is a sighting, so that it is mapped soon
BEFORE_BLIND = 2.0  # seconds before the last sighting in which a slip may have begun

TRACKLET = np.dtype(
    [
        ("place", float, 3),  # of its latest detection, by odometry
        ("then", float, 3),  # seconds, metres and radians of the run at that
        ("kind", np.int64),
        ("source", np.int64),
        ("sighting", np.int64),
        ("detections", np.int64),
        ("since", np.int64),  # detections since that sighting
        ("frames", np.int64),  # of its source since that sighting
        ("scores", float),  # the sum of their log odds
    ],
    align=True,
)


class Log:
    """Every step and sighting so far. A row changes only in how long it was followed, so hindsight needs no copy."""

    def __init__(self) -> None:
        self.steps, self.sightings = np.zeros(256, STEP), np.zeros(256, SIGHTING)
        self.step_count = self.count = 0
        self._detecting, self._due = [0] * MAX_SENSORS, [-math.inf] * MAX_SENSORS  # of each source: frames, and a time
        self.on_the_move = 0  # sightings
        self.pending = np.eye(4)  # the motion since the last step
        self._pose, self._tracklets, self._live = np.eye(4), np.zeros(64, TRACKLET), 0
        self._times: list[float] = []
        self._totals: list[Array] = []  # at those times: the sums of turns and shifts, and of their lengths
        self._total, self._doubt = np.zeros(8), np.zeros(2)
        self._stepped = self._sighted = -math.inf  # times
        self._guessed = False  # whether any motion since the last step is only a guess
        self._place, self._arrived = np.zeros((4, 4)), 0.0  # where the sensor stands, and since when

    @property
    def stale(self) -> bool:
        return self._stepped - self._arrived > STALE

    def inherit(self, earlier: "Log") -> None:
        """Before the first frame: a stop goes on."""
        self._place, self._arrived = self._pose.copy(), earlier._arrived

    def move(self, turn: Array, shift: Array, time: float) -> None:
        self._total = _moved(self._pose, self.pending, self._total, turn, shift)
        self._times.append(time)
        self._totals.append(self._total)

    def doubt(self, metres: float, radians: float) -> None:
        """The last motion had these standard deviations, besides the usual noise."""
        self._doubt = np.hypot(self._doubt, (metres, radians))

    def guess(self, metres: float, radians: float) -> None:
        """The last motion was only a guess, so no detection follows one from before it."""
        self.doubt(metres, radians)
        self._live, self._guessed = 0, True

    def see(self, rows: Array, said: Array, kinds: Array, source: Viewpoint, now: Moment, model: Model) -> Array:
        """Take a frame: each detection's label, and its class. Returns the sighting that each is or follows."""
        periodic = bool(len(rows)) and now.time >= self._due[source.number] - 1e-3
        first, found = self.count, np.full(len(rows), -1)
        if len(rows):
            self._detecting[source.number] += 1
            self.sightings = grown(self.sightings, first + len(rows))
            self._tracklets = grown(self._tracklets, self._live + len(rows))
            clock = now.time, float(self._total[6]), float(self._total[7])
            self._live, self.count = _pick(
                self._tracklets, self._live, self.sightings, first, rows, kinds, source.number, self._pose, clock,
                periodic, model, found,
            )  # fmt: skip
            new = self.sightings[first : self.count]
            new["said"], new["step"] = said[new["detection"]], self.step_count
            new["detection"] += now.detections
        if periodic:
            self._due[source.number] = now.time + PERIOD
        if self.count > first or now.time >= self._stepped + 2 * PERIOD or self._guessed:
            self._close_step(first, source, now, model.fov.reach)
        return found

    def _close_step(self, first: int, source: Viewpoint, now: Moment, reach: float) -> None:
        if not is_still(self._pose, self._place, reach):
            self._place, self._arrived = self._pose.copy(), now.time
        self.on_the_move += (self.count - first) * (now.time - self._arrived <= STANDS)
        times, totals = self._times, self._totals
        recent = max(bisect_right(times, now.time - 2.5 * RATE_MEMORY) - 1, 0)
        blind = min(bisect_left(times, self._sighted - BEFORE_BLIND), recent)
        rates = (self._total - totals[recent]) / max(now.time - times[recent], RATE_MEMORY)
        self.steps = grown(self.steps, self.step_count + 1)
        self.steps[self.step_count] = (
            now.frame, sum(self._detecting), source.number, source.origin, self._detecting[source.number],
            now.time, now.time - self._stepped if self.step_count else 0.0, now.journey,
            logarithm(self.pending[:3, :3].copy()), self.pending[:3, 3], rates[:3], rates[3:6],
            (self._total - totals[blind])[6:], self._doubt, now.time - self._arrived, first, self.count,
        )  # fmt: skip
        self.step_count, self._stepped = self.step_count + 1, now.time
        self.pending, self._doubt, self._guessed = np.eye(4), np.zeros(2), False
        self._sighted = now.time if self.count > first else self._sighted
        del times[:blind], totals[:blind]


@kernel
def _moved(pose: Array, pending: Array, total: Array, turn: Array, shift: Array) -> Array:
    for motion in (pose, pending):
        step, axis = apply(block(motion, 0, 0), read(shift, 0)), apply(block(motion, 0, 0), read(turn, 0))
        for a in range(3):
            motion[0, a], motion[1, a], motion[2, a] = rotated(axis, (motion[0, a], motion[1, a], motion[2, a]))
            motion[a, 3] += step[a]
    total = total.copy()
    for a in range(3):
        total[a], total[3 + a] = total[a] + turn[a], total[3 + a] + shift[a]
    total[6], total[7] = total[6] + length(read(shift, 0)), total[7] + length(read(turn, 0))
    return total


@kernel
def _pick(
    tracklets: Array,
    live: int,
    sightings: Array,
    count: int,
    rows: Array,
    kinds: Array,
    source: int,
    pose: Array,
    clock: tuple[float, float, float],
    periodic: bool,
    model: Model,
    found: Array,
) -> tuple[int, int]:
    """Write this frame's sightings, those of known things first. Returns the new counts of tracklets and sightings."""
    for j in range(live - 1, -1, -1):
        if clock[0] - tracklets[j]["then"][0] > 2 * PERIOD:
            live -= 1
            tracklets[j] = tracklets[live]
    for j in range(live):
        tracklets[j]["frames"] += tracklets[j]["source"] == source
    links = _links(tracklets[:live], rows, source, pose, clock, model)
    for new in (False, True):
        for k in range(len(rows)):
            if (links[k] < 0) != new:
                continue
            tracklet, live = tracklets[live if new else links[k]], live + new
            if new:
                tracklet["detections"], tracklet["since"], tracklet["scores"] = 0, 0, 0.0
                tracklet["source"] = source
            due = new or periodic or tracklet["detections"] == CONFIRMING or tracklet["kind"] != kinds[k]
            write(tracklet["place"], 0, plus(_origin(pose), 1.0, apply(block(pose, 0, 0), read(rows[k], 0))))
            write(tracklet["then"], 0, clock)
            tracklet["detections"], tracklet["since"] = tracklet["detections"] + 1, tracklet["since"] + 1
            tracklet["scores"] += score_odds(rows[k, SCORE])
            if due:
                _describe(sightings[count], rows, kinds, k)
                sightings[count]["detections"] = tracklet["since"]
                sightings[count]["score"] = tracklet["scores"] / tracklet["since"]
                tracklet["sighting"], tracklet["kind"], tracklet["since"], tracklet["scores"] = count, kinds[k], 0, 0.0
                tracklet["frames"] = 0
                count += 1
            sightings[tracklet["sighting"]]["followed"] |= 1 << min(tracklet["frames"], FOLLOWED)
            found[k] = tracklet["sighting"]
    return live, count


@inline
def _origin(pose: Array) -> tuple[float, float, float]:
    return pose[0, 3], pose[1, 3], pose[2, 3]


@part
def _links(
    tracklets: Array, rows: Array, source: int, pose: Array, clock: tuple[float, float, float], model: Model
) -> Array:
    """For each detection, the tracklet of its source that it clearly repeats, or −1. One that is in doubt ends."""
    noise, chi2 = model.noise, np.empty((len(rows), len(tracklets)))
    for j in range(len(tracklets)):
        arm = apply_back(block(pose, 0, 0), minus(read(tracklets[j]["place"], 0), _origin(pose)))
        _, metres, radians = minus(clock, read(tracklets[j]["then"], 0))
        scale = 2 * (dot(arm, arm) + (NEAR_FIELD * model.fov.reach) ** 2) * model.gains[source] ** 2
        slide = noise.translation**2 * (metres + TURN_ARM * radians)
        swing = dot(arm, arm) * (noise.heading**2 * metres + noise.turn**2 * radians)
        along, across = scale * noise.range**2 + slide, scale * max(noise.lateral, noise.vertical) ** 2 + slide + swing
        for k in range(len(rows)):
            gap = minus(read(rows[k], 0), arm)
            radial = dot(gap, unit(arm)) ** 2
            misfit = radial / along + (dot(gap, gap) - radial) / across
            chi2[k, j] = misfit if tracklets[j]["source"] == source else math.inf
    links, linked = np.empty(len(rows), np.int64), np.zeros(len(tracklets), np.int64)
    for k in range(len(rows)):
        links[k], j, rivals = -1, argmin(chi2[k]), -2
        if len(tracklets) and chi2[k, j] < REPEATS:
            for other in range(len(tracklets)):
                rivals += chi2[k, other] < chi2[k, j] + CLEARLY
            for other in range(len(rows)):
                rivals += chi2[other, j] < chi2[k, j] + CLEARLY
            if not rivals:
                links[k], linked[j] = j, 1
    for j in range(len(tracklets)):
        for k in range(len(rows)):
            if not linked[j] and chi2[k, j] < 4 * REPEATS:
                tracklets[j]["then"][0] = -math.inf
    return links


@inline
def _describe(sighting: Array, rows: Array, kinds: Array, k: int) -> None:
    write(sighting["position"], 0, read(rows[k], 0))
    for a in range(3):
        write(sighting["covariance"][a], 0, read(rows[k], COVARIANCE + 3 * a))
    # A detector that gives a covariance has allowed for the size.
    sighting["blur"] = (SIZE_SHARE * length(read(rows[k], SIZE))) ** 2 / 3 * (not rows[k, COVARIANCE])
    sighting["extent"] = max(read(rows[k], SIZE))
    sighting["detection"] = k
    for other in range(len(rows)):
        if other != k and kinds[other] == kinds[k]:
            apart = length(minus(unit(read(rows[other], 0)), unit(read(rows[k], 0))))
            sighting["accompanied"][0], sighting["accompanied"][1] = (
                1,
                sighting["accompanied"][1] | (apart < 2 * IN_LINE),
            )
