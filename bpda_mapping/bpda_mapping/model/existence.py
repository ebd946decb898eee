"""Whether an object is real: the log odds of its detections and misses, against those of a phantom."""

import math
from typing import Any

from bpda_core.odometry import NEAR_FIELD
from bpda_mapping.belief.gaussian import ERROR, NO_SLOT, OBJECTS, Gaussian, arm_to, rotation_of, variance_of_arm
from bpda_mapping.belief.slots import forget, remove
from bpda_mapping.model.crp import best_visibility, log_missed, novelty, sureness, visibility
from bpda_mapping.model.parameters import Classes, Model, lost_after
from bpda_mapping.model.records import STALE
from bpda_mapping.numerics.compiled import inline, routine
from bpda_mapping.numerics.vectors import Vector, apply_back, dot, length, minus, read, unit
from bpda_mapping.objects.vocabulary import alike, detects

IN_LINE = 0.2  # rad between two lines of sight
SAME_VIEW = 0.05  # share of its range within which an object stands where it was last seen, and so is in view
DOUBLE_BOXES = 0.5  # steps with both of two such objects, for each with one, from which they are two
TWINS = 20.0  # χ² within which two objects are in one place
TOGETHER = 2  # sightings; one may be a double box
HOPELESS = 4.0  # views without it, for each sighting, after which an object that is not believed in is forgotten
CERTAIN = 200.0  # log odds from which no miss counts: if the object is not there any more, it was taken away
ERROR_MEMORY = 3.0  # seconds unseen after which an object's lasting error is let go


@routine
def log_odds_of_hit(state: Gaussian, entry: Any, sighting: Any, step: Any, classes: Classes, model: Model) -> float:
    weakness = max(classes.usual[sighting["said"]] - sighting["score"], 0.0)
    looks = sighting["detections"] * math.sqrt(model.rates.slowness)  # a detector seldom errs alike from afar
    odds = min(looks, 2) * (model.prior.hit - model.prior.weak * weakness)
    if not _is_misplacement(state, entry, sighting, step, classes, model):
        return odds
    other_is_missed = 1 - model.rates.steady
    return math.log(other_is_missed / (math.exp(-odds) + model.prior.misplaced * model.rates.steady))


@inline
def _is_misplacement(state: Gaussian, entry: Any, sighting: Any, step: Any, classes: Classes, model: Model) -> bool:
    """Whether a better known object of the same class is in plain view, and this sighting may be of that instead.

    A detector misplaces things, the same way again and again. An object is cleared of that once it has been seen
    together with one of its class; against a rival that is in line with it, with one that is in line too.
    """
    cones, source = model.fov.cones, step["source"]
    for k in range(2):
        entry["accompanied"][k] += sighting["accompanied"][k]
    alone = entry["accompanied"][0] < TOGETHER
    if sighting["accompanied"][1] or entry["accompanied"][1] >= TOGETHER or source >= len(cones):
        return False
    ray = unit(arm_to(state, entry))
    for other in state.objects[: state.used[OBJECTS]]:
        if other["label"] == entry["label"] or not alike(classes.labels, other["said"], entry["said"]):
            continue
        # One that has not been back since this one turned up may just have been moved.
        about = other["last"] > entry["label"] or step["time"] - other["time"] <= lost_after(model)
        better_known = other["evidence"] > 0 and (other["moving"] or other["sightings"] > entry["sightings"])
        if about and better_known:
            arm = arm_to(state, other)
            near = (alone and not sighting["accompanied"][0]) or length(minus(unit(arm), ray)) < IN_LINE
            place = apply_back(rotation_of(state), arm)
            far = max(other["far"], 1.1 * cones[source]["far"])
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
    gain = 0.0
    fresh = novelty(step, model)
    for entry in state.objects[: state.used[OBJECTS]]:
        idle = step["time"] - entry["time"]
        if idle > ERROR_MEMORY and entry["slots"][ERROR] != NO_SLOT:
            remove(state, entry["slots"][ERROR])
        if idle > lost_after(model):
            arm = arm_to(state, entry)
            place = apply_back(rotation_of(state), arm)
            exposure = fresh * best_visibility(place, entry["said"], entry["far"], classes, model)
            exposure *= 1 - model.prior.one_sided * max(-dot(unit(arm), read(entry["ray"], 0)), 0.0)
            if exposure and not STALE < step["stood"] < idle:
                gain += _miss(entry, exposure * sureness(variance_of_arm(state, entry), model), model)
    gain += _weigh_twins(state, step, classes, model)
    for index in range(state.used[OBJECTS] - 1, -1, -1):
        if _is_over(state, state.objects[index], step, model):
            forget(state, index)
    return gain


@inline
def _miss(entry: Any, exposure: float, model: Model) -> float:
    gain = log_missed(entry, exposure)
    entry["exposure"] += exposure
    entry["absent"] += exposure
    if entry["evidence"] < CERTAIN:
        entry["evidence"] += log_odds_of_misses(exposure, model)
    return gain


@inline
def _weigh_twins(state: Gaussian, step: Any, classes: Classes, model: Model) -> float:
    """Two objects in one place are both real only if they are seen together, and not by turns or in a double box.

    If neither was ever seen with another of their class, a wrong range is as good as one place.
    """
    objects = state.objects[: state.used[OBJECTS]]
    radial = model.noise.range**2 + model.noise.lasting_range**2
    lateral = model.noise.lateral**2 + model.noise.lasting_lateral**2
    gain = 0.0
    for seen in objects:
        if seen["last"] < step["first"] or seen["moving"]:
            continue
        arm = arm_to(state, seen)
        ray = unit(arm)
        scale = (dot(arm, arm) + (NEAR_FIELD * model.fov.reach) ** 2) * model.gains[step["source"]] ** 2
        for other in objects:
            if other["moving"] or step["first"] <= other["last"] <= seen["last"]:  # each pair counts once
                continue
            gap = minus(arm_to(state, other), arm)
            along = dot(gap, ray) ** 2
            aside = dot(gap, gap) - along
            close = along * lateral + aside * radial < TWINS * scale * radial * lateral
            lone = max(seen["accompanied"][0], other["accompanied"][0]) < TOGETHER
            in_line = lone and alike(classes.labels, seen["said"], other["said"])
            in_line = (
                in_line and min(_range_error(gap, ray, model), _range_error(gap, read(other["ray"], 0), model)) < scale
            )
            if (close or in_line) and detects(classes.labels, step["source"], other["said"]):
                cost = _weigh_pair(seen, other, other["last"] >= step["first"], model)
                gain += cost if close else 0.0
    return gain


@inline
def _range_error(gap: Vector, ray: Vector, model: Model) -> float:
    """The squared range from which a wrong range along this ray explains a gap."""
    along = dot(gap, ray) ** 2
    return along / model.prior.misrange_size**2 + (dot(gap, gap) - along) / SAME_VIEW**2


@inline
def _weigh_pair(seen: Any, other: Any, together: bool, model: Model) -> float:
    older, younger = (seen, other) if seen["label"] < other["label"] else (other, seen)
    twinned = younger["twinned"]
    twinned[int(together)] += 1
    if together or twinned[1] > DOUBLE_BOXES * twinned[0] or younger["label"] < 0:
        return 0.0
    overtaken = younger["sightings"] > 2 * older["sightings"]
    overtaken |= 2 * younger["sightings"] > older["sightings"] and younger["evidence"] > older["evidence"]
    lesser, greater = (older, younger) if overtaken and older["label"] >= 0 else (younger, older)
    missed = math.log1p(-model.rates.steady)
    if greater["evidence"] > 0:  # or both would go
        lesser["evidence"] += missed - 2 * model.prior.hit * (lesser["label"] == seen["label"])
    return missed


@inline
def _is_over(state: Gaussian, entry: Any, step: Any, model: Model) -> bool:
    if step["time"] - entry["time"] <= lost_after(model):
        return False
    left_behind = entry["sightings"] == 1 and length(arm_to(state, entry)) > 2 * model.fov.reach
    hopeless = entry["evidence"] < 0 and entry["absent"] > HOPELESS * entry["sightings"]
    return bool(entry["moving"] or left_behind or hopeless)
