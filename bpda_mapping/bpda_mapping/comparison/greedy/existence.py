"""Whether an object is real: its scores, and how often it is seen when it should be in view."""

import math

import numpy as np

from bpda_core.geometry import Array
from bpda_core.messages import Sensor
from bpda_mapping.comparison.greedy.weights import Rules
from bpda_mapping.numerics.algebra import apply, dot, whitener
from bpda_mapping.numerics.compiled import kernel
from bpda_mapping.objects.catalogue import CONFIRMED, GONE, MOVING, TENTATIVE, Moment, moves
from bpda_mapping.objects.field_of_view import SURE, expect

# Log odds. Errors repeat from frame to frame, so a hit or a miss counts for less than an independent one would.
PRIOR, HIT, MISS = -5.0, 2.3, 0.5
SCORE = 0.7  # weight of a score's log odds below this detector's usual: its calibration is unknown
HOPELESS = -8.0
MATURE = 2.0  # the paper's count at which an object enters the graph
MOVER_MEMORY = 2.0  # seconds for which a moving thing is followed unseen
PUSH_MEMORY, RESTLESS = 0.85, 13.0  # how a sum of innovations fades, and the χ² at which it shows a shift
PARALLAX = 0.08  # a still centre shifts by less than this share of the sensor's travel
HOPS, HOP_TIME = 3, 1.0  # how many in a row show a thing too fast to follow; the seconds that one may take


@kernel
def log_odds(table: Array, index: int, usual_score: float) -> float:
    entry = table[index]
    hits, misses = entry["hits"], max(entry["expected"] - entry["hits"], 0.0)
    return PRIOR + HIT * hits + SCORE * min(entry["scores"] - usual_score * hits, 0.0) - MISS * misses


@kernel
def odds_of(table: Array, ids: Array, usual_score: float) -> Array:
    odds = np.empty(len(ids))
    for row in range(len(ids)):
        odds[row] = log_odds(table, ids[row], usual_score)
    return odds


@kernel
def note_shift(table: Array, index: int, moved: Array) -> None:
    for axis in range(3):
        table[index]["moved"][axis] += moved[axis]


@kernel
def has_left(table: Array, index: int, blur: float) -> bool:
    """Whether a centre has gone farther than the change of viewpoint and `blur` metres explain."""
    entry = table[index]
    return bool(math.sqrt(dot(entry["moved"], entry["moved"])) > blur + PARALLAX * entry["passed"])


@kernel
def watch_motion(table: Array, index: int, error: Array, covariance: Array, blur: float) -> float:
    """Look for motion in one more innovation. Returns the variance that lets the object follow its detections.

    Innovations that keep pointing one way show that the centre is shifting. A still object's does too, as the
    viewpoint changes, so it counts as moving only once it `has_left`.
    """
    entry, white = table[index], apply(whitener(covariance), error)
    for axis in range(3):
        entry["push"][axis] = PUSH_MEMORY * entry["push"][axis] + white[axis]
    variance = (1 - PUSH_MEMORY ** (2 * entry["hits"])) / (1 - PUSH_MEMORY**2)
    limit = RESTLESS + 2.5 * math.log(entry["hits"])  # the more tries, the rarer
    if dot(entry["push"], entry["push"]) < limit * variance:
        return 0.0
    entry["expected"] += HIT / MISS + 1  # such a hit is no sign of an object that belongs in a map
    if has_left(table, index, blur):
        entry["state"] = MOVING
    return dot(error, error)


def note_hop(table: Array, keep: int, drop: int, reach: float) -> bool:
    """Before two objects merge: whether they are stages of something so fast that each sighting starts an object."""
    ours, theirs = table[keep], table[drop]
    if theirs["hits"] > 2 or not 0 < theirs["last_time"] - ours["last_time"] < HOP_TIME:
        return False
    ours["hops"] += 1
    ours["moved"] += theirs["position"] - ours["position"]
    limit = max(SURE * reach, 4 * theirs["blur"]) + PARALLAX * ours["passed"]
    return bool(ours["hops"] >= max(HOPS, ours["hits"] / 2) and np.linalg.norm(ours["moved"]) > limit)


@kernel
def review(ids: Array, pose: Array, table: Array, view: Array, sensor: Sensor, rules: Rules, now: Moment) -> Array:
    """End visits, count misses, and confirm or drop objects. Returns those whose place in the graph changed."""
    forward, origin = apply(pose, sensor.forward), np.empty(3)
    for axis in range(3):
        origin[axis] = pose[axis, 3]
    changed, changes = np.empty(len(ids), np.int64), 0
    for index in ids:
        if index < 0 or table[index]["state"] > MOVING:
            continue
        entry = table[index]
        moving = moves(table, index)
        if now.journey - entry["last_journey"] > sensor.reach:
            entry["visiting"] = 0
        if not rules.confirm:
            entry["state"] = CONFIRMED if entry["count"] >= MATURE and not moving else TENTATIVE
        elif moving:
            entry["state"] = TENTATIVE if entry["state"] == CONFIRMED else entry["state"]
            if now.time - entry["last_time"] > MOVER_MEMORY:
                entry["state"] = GONE
        else:
            expect(table, index, origin, forward, view, sensor.reach, now)
            odds = log_odds(table, index, sensor.usual_score)
            entry["state"] = CONFIRMED if odds > 0 else (TENTATIVE if odds > HOPELESS else GONE)
        if entry["admitted"] != (entry["state"] == CONFIRMED):
            entry["admitted"], changed[changes] = entry["state"] == CONFIRMED, index
            changes += 1
    return changed[:changes]
