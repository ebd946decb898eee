"""Whether an object is real: the log odds of its detections and misses, against those of a phantom."""

import math
from typing import Any

from bpda_core.geometry import Array
from bpda_core.odometry import NEAR_FIELD
from bpda_mapping.landmarks.gaussian import (
    ERROR,
    OBJECT,
    Gaussian,
    arm_to,
    forget,
    remove,
    rotation_of,
    variance_of_arm,
)
from bpda_mapping.landmarks.vocabulary import alike, detects
from bpda_mapping.model.crp import best_visibility, log_missed, novelty, sureness, visibility
from bpda_mapping.model.extent import overlap
from bpda_mapping.model.parameters import Classes, Model
from bpda_mapping.model.records import STALE
from bpda_mapping.numerics.compiled import inline, routine
from bpda_mapping.numerics.vectors import apply_back, dot, length, minus, read, unit

IN_LINE = 0.2  # rad between two lines of sight
SAME_VIEW = 0.05  # share of its range within which an object stands where it was last seen, and so is in view
DOUBLE_BOXES = 0.5  # steps with both of two such objects, for each with one, from which they are two
TWINS = 20.0  # χ² within which two objects are in one place
TOGETHER = 2  # sightings; one may be a double box
HOPELESS = 4.0  # views without it, for each sighting, after which an object that is not believed in is forgotten
CERTAIN = 200.0  # log odds from which no miss counts: if the object is not there any more, it was taken away
ERROR_MEMORY = 3.0  # seconds unseen after which an object's lasting error is let go


@routine
def log_odds_of_hit(state: Gaussian, slot: int, sighting: Any, step: Any, classes: Classes, model: Model) -> float:
    weakness = max(classes.usual[sighting["said"]] - sighting["score"], 0.0)
    odds = min(sighting["detections"], 2) * (model.prior.hit - model.prior.weak * weakness)
    if not _is_misplacement(state, slot, sighting, step, classes, model):
        return odds
    return math.log(
        (1 - model.rates.steady) / (math.exp(-odds) + model.prior.misplaced * model.rates.steady)
    )  # the other is missed


@inline
def _is_misplacement(state: Gaussian, slot: int, sighting: Any, step: Any, classes: Classes, model: Model) -> bool:
    """Whether a better known object of the same class is in plain view, and this sighting may be of that instead.

    A detector misplaces things, the same way again and again. An object is cleared of that once it has been seen
    together with one of its class; against a rival that is in line with it, with one that is in line too.
    """
    entry, ray, cones, source = state.slots[slot], unit(arm_to(state, slot)), model.fov.cones, step["source"]
    for k in range(2):
        entry["accompanied"][k] += sighting["accompanied"][k]
    alone = entry["accompanied"][0] < TOGETHER
    if sighting["accompanied"][1] or entry["accompanied"][1] >= TOGETHER or source >= len(cones):
        return False
    for k in range(state.used[0]):
        other, arm = state.slots[k], arm_to(state, k)
        rival = other["part"] == OBJECT and alike(classes.labels, other["said"], entry["said"])
        # One that has not been back since this one turned up may just have been moved.
        about = other["last"] > entry["label"] or step["time"] - other["time"] <= model.prior.lost_after
        if (
            rival
            and about
            and (other["moving"] or other["sightings"] > entry["sightings"])
            and k != slot
            and other["evidence"] > 0
        ):
            near = (alone and not sighting["accompanied"][0]) or length(minus(unit(arm), ray)) < IN_LINE
            place, far = apply_back(rotation_of(state), arm), max(other["far"], 1.1 * cones[source]["far"])
            unchanged = length(minus(place, read(other["sighted"], 0))) < SAME_VIEW * length(arm)
            if near and ((unchanged and other["source"] == source) or visibility(place, cones[source], far) > 0.5):
                return True
    return False


@inline
def log_odds_at_birth(exposure: float, model: Model) -> float:
    """Earlier views of the empty place count only so far: the object may have been hidden, or put there since."""
    return max(log_odds_of_misses(exposure, model), -model.prior.latecomer) - model.prior.phantom


@inline
def log_odds_of_misses(exposure: float, model: Model) -> float:
    return -model.prior.miss * model.rates.detected * exposure


@routine
def count_misses(state: Gaussian, step: Any, classes: Classes, model: Model) -> float:
    """Charge the objects that are in view and unseen, and drop what is over. Returns the change in the score."""
    slots, gain, fresh = state.slots, 0.0, novelty(step, model)
    for slot in range(state.used[0] - 1, -1, -1):
        entry = slots[slot]
        idle = step["time"] - entry["time"]
        if entry["part"] == ERROR and idle > ERROR_MEMORY:
            remove(state, slot)
        elif entry["part"] == OBJECT and idle > model.prior.lost_after:
            place = apply_back(rotation_of(state), arm_to(state, slot))
            exposure = fresh * best_visibility(place, entry["said"], entry["far"], classes, model)
            exposure *= sureness(variance_of_arm(state, slot), model) * (not STALE < step["stood"] < idle)
            gain += log_missed(entry, exposure)
            entry["exposure"], entry["absent"] = entry["exposure"] + exposure, entry["absent"] + exposure
            if entry["evidence"] < CERTAIN:
                entry["evidence"] += log_odds_of_misses(exposure, model)
    gain += _weigh_twins(state, step, classes, model)
    for slot in range(state.used[0] - 1, -1, -1):
        if slot < state.used[0] and slots[slot]["part"] == OBJECT and _is_over(state, slot, step, model):
            forget(state, slots[slot]["label"])
    return gain


@inline
def _weigh_twins(state: Gaussian, step: Any, classes: Classes, model: Model) -> float:
    """Two objects in one place are both real only if they are seen together, and not by turns or in a double box.

    If neither was ever seen with another of their class, a wrong range is as good as one place.
    """
    slots, noise, gain = state.slots, model.noise, 0.0
    radial, lateral = noise.range**2 + noise.lasting_range**2, noise.lateral**2 + noise.lasting_lateral**2
    for seen in range(state.used[0]):
        if slots[seen]["part"] != OBJECT or slots[seen]["last"] < step["first"] or slots[seen]["moving"]:
            continue
        arm = arm_to(state, seen)
        scale = (dot(arm, arm) + (NEAR_FIELD * model.fov.reach) ** 2) * model.gains[step["source"]] ** 2
        for other in range(state.used[0]):
            gap, together = minus(arm_to(state, other), arm), slots[other]["last"] >= step["first"]
            if slots[other]["part"] != OBJECT or slots[other]["moving"] or (together and other <= seen):
                continue
            if not detects(classes.labels, step["source"], slots[other]["said"]):
                continue
            along = dot(gap, unit(arm)) ** 2
            aside, one, two = dot(gap, gap) - along, slots[seen], slots[other]
            lone = max(one["accompanied"][0], two["accompanied"][0]) < TOGETHER
            lone = lone and alike(classes.labels, one["said"], two["said"])
            in_line = along / model.prior.misrange_size**2 + aside / SAME_VIEW**2 < scale
            if along / radial + aside / lateral < TWINS * scale or overlap(one, two, gap, model):
                gain += _weigh_pair(slots, seen, other, together, model)
            elif lone and in_line:
                _weigh_pair(slots, seen, other, together, model)
    return gain


@inline
def _weigh_pair(slots: Array, seen: int, other: int, together: bool, model: Model) -> float:
    older, younger = (seen, other) if slots[seen]["label"] < slots[other]["label"] else (other, seen)
    twinned, missed = slots[younger]["twinned"], math.log1p(-model.rates.steady)
    twinned[int(together)] += 1
    if together or twinned[1] > DOUBLE_BOXES * twinned[0] or slots[younger]["label"] < 0:
        return 0.0
    overtaken = slots[younger]["sightings"] > 2 * slots[older]["sightings"] and slots[older]["label"] >= 0
    lesser = older if overtaken else younger
    slots[lesser]["evidence"] += missed - 2 * model.prior.hit * (lesser == seen)
    return missed


@inline
def _is_over(state: Gaussian, slot: int, step: Any, model: Model) -> bool:
    entry = state.slots[slot]
    if step["time"] - entry["time"] <= model.prior.lost_after:
        return False
    left_behind = entry["sightings"] == 1 and length(arm_to(state, slot)) > 2 * model.fov.reach
    hopeless = entry["evidence"] < 0 and entry["absent"] > HOPELESS * entry["sightings"]
    return bool(entry["moving"] or left_behind or hopeless)
