"""Notices where odometry resets, jumps or stops, by comparing each step with what this robot has done so far."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, pose_from, rotation_matrix
from bpda_core.messages import Break

# A step is a jump if it exceeds the largest so far this many times, and the floors below too.
SLACK = 2.0
USUAL = 1.2  # times the largest, up to which a step is not even looked at
FLOOR, BLIND_FLOOR = 0.03, 1.0  # of the reach; metres, before there are detections to give one
TURN_FLOOR, TURN_RATE = 0.1, 4.0  # rad; rad/s that a robot may reach without warning
COARSE = 0.05  # share of the reach: a step this long is a keyframe, and may hold a whole corner
ACCELERATION, FASTEST = 2.0, 100.0  # m/s², likewise; m/s
NOVICE = 3  # steps before anything but `FASTEST` is known
HABIT = 1.2  # seconds of jumps in a row that show a new pace instead
GAP, GAP_SECONDS = 5.0, 0.4  # times the usual period, and at least
ABRUPT = 0.3  # share of the longest step from which no robot stops dead
KEPT_UP = 0.5  # share of the way at the former speed, from which odometry has evidently gone on counting
STEADY = 0.3  # seconds over which a velocity is taken, and for which a turn is expected to last
WIDEST, WIDEST_TURN = 0.5, 0.5  # reaches and rad: the most doubt that a bridge takes
LONGEST_GUESS = 5.0  # seconds
_STILL = 1e-7  # metres and radians: a pose that is merely repeated


class Step(NamedTuple):
    turn: Array
    shift: Array
    angle: float
    length: float
    elapsed: float


class Verdict(NamedTuple):
    cause: str
    gap: Break
    taken: bool = True  # else odometry may well be right, and if not is too far off for a bridge


class Continuity:
    def __init__(self) -> None:
        self._steps: deque[Step] = deque(maxlen=64)  # the latest good ones that moved
        self._longest = self._widest = self._slowest = 0.0  # metres, radians and seconds of a step
        self._streak = 0.0  # seconds of jumps in a row
        self.frozen: int | None = None  # the keyframe from which odometry has stopped dead
        self.stalled = False  # whether the view has moved on since
        self._silence = 0.0  # seconds since then
        self._moving = False  # whether the last good step that took any time moved

    @property
    def skipped(self) -> Array:
        """The sensor's motion since odometry froze, if it has kept its pace."""
        recent = list(self._steps)[-NOVICE:]
        share = self._silence / max(sum(step.elapsed for step in recent), 1e-3)
        return _motion(*(share * np.sum([step[k] for step in recent], axis=0) for k in range(2)))

    def at_rest(self) -> None:
        """The view shows that the robot really has stopped."""
        self.frozen, self.stalled, self._silence = None, False, 0.0

    def usual(self, step: Step) -> bool:
        """The quick test, which nearly every step passes. If it does, it has been noted."""
        _, _, angle, length, elapsed = step
        small = _STILL < length <= USUAL * self._longest and angle <= USUAL * self._widest and elapsed <= self._slowest
        if usual := small and self._moving and not self._streak:
            self._steps.append(step)
        return usual

    def check(self, step: Step, frame: int, reach: float, from_origin: float) -> Verdict | None:
        """None for a sound step. It ends `from_origin` metres from odometry's origin, or its first pose."""
        _, _, angle, length, elapsed = step
        if length < _STILL and angle < _STILL:
            if elapsed and self._moving and self._is_brisk(self._steps[-1], reach):
                self.frozen = frame
            self._moving &= not elapsed
            self._silence += elapsed * (self.frozen is not None)
            return None
        verdict = self._judge(step, frame, reach, from_origin)
        self.at_rest()
        return verdict

    def _is_brisk(self, step: Step, reach: float) -> bool:
        return _sweep(step, reach) > ABRUPT * self._longest

    def _judge(self, step: Step, frame: int, reach: float, from_origin: float) -> Verdict | None:
        seconds, first = step.elapsed + self._silence, frame if self.frozen is None else self.frozen
        period = max(sum(s.elapsed for s in self._steps) / len(self._steps), 1e-3) if self._steps else seconds
        possible = step.length < FASTEST * max(seconds, period, 0.1)
        if possible and (len(self._steps) < NOVICE or self._streak > HABIT):
            self._accept(step)
            return None
        periods, floor = max(seconds / max(period, 1e-3), 1.0), FLOOR * reach if reach else BLIND_FLOOR
        farthest = SLACK * self._longest * periods + floor + ACCELERATION * min(seconds, 2.0) ** 2 / 2
        widest = max(SLACK * self._widest * periods, TURN_RATE * seconds) + TURN_FLOOR
        if self._longest > COARSE * reach:
            widest = math.inf
        reset = step.length > SLACK * self._longest + floor and from_origin <= self._longest + _STILL
        if reset or not possible or step.length > farthest or step.angle > widest:
            self._streak += min(step.elapsed, HABIT / 3)
            cause = "was reset" if reset else f"jumped by {step.length:.2f} m and {math.degrees(step.angle):.0f}°"
            return Verdict(f"odometry {cause}", self._guess(first, frame, seconds, period, reach or BLIND_FLOOR))
        if not self.stalled and seconds < max(GAP * period, GAP_SECONDS):
            self._accept(step)
            return None
        return self._after_silence(step, first, frame, period, reach or BLIND_FLOOR)

    def _accept(self, step: Step) -> None:
        """A record counts once two steps in a row have reached it."""
        if self._steps:
            last = self._steps[-1]
            self._longest = max(self._longest, min(step.length, last.length))
            self._widest = max(self._widest, min(step.angle, last.angle))
            self._slowest = max(self._slowest, 1.5 * min(step.elapsed, last.elapsed))
        self._steps.append(step)
        self._streak, self._moving = 0.0, True

    def _after_silence(self, step: Step, first: int, last: int, period: float, reach: float) -> Verdict | None:
        """Odometry may have gone on counting meanwhile, or the robot may have waited, or neither."""
        seconds, before = step.elapsed + self._silence, self._steps[-1]
        steps, motion = seconds / max(before.elapsed, period), _motion(step.turn, step.shift)
        expected = steps * before.length
        counted = step.length > min(KEPT_UP * expected, 2 * SLACK * self._longest)
        if self.stalled and expected < FLOOR * reach:  # it was turning on the spot
            counted = step.angle > KEPT_UP * steps * before.angle
        cause = f"odometry stopped for {seconds:.1f} s"
        if counted and (self.stalled or (self.frozen is not None and step.length > 2 * SLACK * self._longest)):
            return Verdict(cause, Break(first, last, motion, 0.05 * step.length, 0.05, False))
        if self.stalled:
            return Verdict(cause, self._guess(first, last, seconds, period, reach))
        doubt = self._guess(last, last, seconds, period, reach)
        under_way = self._moving or self.frozen is not None
        self._accept(step._replace(elapsed=period) if step.length < SLACK * self._longest else step)
        if counted or not under_way or expected < FLOOR * reach:
            return None
        cut = doubt.cut or expected > WIDEST * reach
        gap = doubt._replace(first=first if cut else last, motion=motion, metres=expected, cut=cut)
        return Verdict(cause, gap, not cut)

    def _guess(self, first: int, last: int, seconds: float, period: float, reach: float) -> Break:
        """Go on as before. The doubt comes from how much this robot's steps change from one to the next."""
        if len(self._steps) < 2:
            return Break(first, last, np.eye(4), FLOOR * reach + seconds, WIDEST_TURN / 2, seconds > LONGEST_GUESS)
        twists, times = np.array([[*s.turn, *s.shift] for s in self._steps]), [s.elapsed for s in self._steps]
        recent = max(min(int(STEADY / period), 3), 1)
        velocity = twists[-recent:].sum(0) / max(sum(times[-recent:]), period)
        periods, changes = max(seconds / period, 1.0), np.diff(twists, axis=0) ** 2
        radians, metres = 2 * periods**1.5 * np.sqrt([changes[:, :3].sum(1).mean(), changes[:, 3:].sum(1).mean()])
        metres = max(min(metres, self._longest * periods / 2), ACCELERATION * min(seconds, 0.5) ** 2 / 2, 0.01)
        radians = min(max(radians, 0.01 * periods), WIDEST_TURN)
        if metres > WIDEST * reach or seconds > 2 * LONGEST_GUESS:
            return Break(first, last, np.eye(4), max(2 * metres, reach), math.pi, True)
        radians = max(radians, min(math.hypot(*velocity[:3]) * (seconds - STEADY), WIDEST_TURN))  # it may turn on
        velocity *= self._moving or self.frozen is not None
        motion = _motion(velocity[:3] * min(seconds, STEADY), velocity[3:] * min(seconds, LONGEST_GUESS))
        return Break(first, last, motion, float(metres), float(radians), False)


def _sweep(step: Step, reach: float) -> float:
    """How far it moves the middle of the view."""
    return step.length + step.angle * reach / 2


def _motion(turn: Array, shift: Array) -> Array:
    return pose_from(shift, rotation_matrix(turn))
