"""The live alternatives: a beam search over the explanations of successive sightings."""

import math
from typing import Any, NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.belief.gaussian import (
    HEAD,
    JOINT,
    PARTS,
    POSITION,
    SLOTS,
    Gaussian,
    arm_to,
    find,
    rotation_of,
    variance_of_position,
)
from bpda_mapping.belief.slots import add_object, copy_into
from bpda_mapping.filter.branching import best_score, branch, narrowed, weigh_riders
from bpda_mapping.filter.explanations import EXPLANATION, explain
from bpda_mapping.filter.landmarks import give_role, is_crowded, will_ride
from bpda_mapping.filter.update import count, update
from bpda_mapping.model.crp import Place, best_visibility, birth, novelty, sureness
from bpda_mapping.model.existence import count_misses
from bpda_mapping.model.measurement import measure
from bpda_mapping.model.motion import predict
from bpda_mapping.model.parameters import Classes, Model, landmarks_wanted, lost_after
from bpda_mapping.model.pattern import pattern_density
from bpda_mapping.model.records import FREE, NO_CLOSURE, USUAL
from bpda_mapping.model.tempering import tempered
from bpda_mapping.numerics.algebra import argmax, argmin
from bpda_mapping.numerics.compiled import inline, kernel, long_kernel, part, routine
from bpda_mapping.numerics.vectors import apply, apply_back, block, dot, length, minus, plus, read, times, write
from bpda_mapping.objects.layer import REVISIT

WORK = 400  # slots at which there is time for only one hypothesis; the cost of each grows with their square
GLANCE, GLANCES = 6, 300  # steps that count as one earlier view; how many of those are looked back over

CHOICE = np.dtype(
    [
        ("label", np.int64),
        ("parent", np.int8),
        ("cause", np.int8),
        ("weight", np.float32),  # the probability of that label
        ("share", np.float32),  # the same within this hypothesis
        ("shift", np.float32),  # how far off the object was, if this is a return to it
    ],
    align=True,
)


class Beam(NamedTuple):
    """The fields of `Gaussian`, with a leading axis for the hypotheses."""

    means: Array
    rotations: Array
    covariances: Array
    objects: Array
    slots: Array
    used: Array
    scratch: Array
    scores: Array  # log posterior; −inf for a place that is free
    differed: Array  # for each pair, the last sighting that they explain differently


class History(NamedTuple):
    choices: Array  # for each sighting and hypothesis
    chosen: Array  # those of the leader and its ancestors
    lineage: Array  # and the place that each of them had in the beam
    poses: Array  # 3x4 for each step: the best hypothesis' at the time
    views: Array  # for each step: its novelty, and the variance of the sensor's position


class Progress(NamedTuple):
    steps: int  # taken in all
    leader: int
    changed: int  # the first sighting whose explanation is new
    alive: int  # hypotheses


@part
def member(beam: Beam, h: int) -> Gaussian:
    means, rotations, covariances, objects, slots, used, scratch = beam[:7]
    return Gaussian(means[h], rotations[h], covariances[h], objects[h], slots[h], used[h], scratch[h])


@inline
def room_of(beam: Beam) -> tuple[int, int]:
    """The joint slots, and the slots in all, that it has room for."""
    return (beam.covariances.shape[1] - HEAD) // 3 - PARTS, beam.slots.shape[1]


@kernel
def room_needed(beam: Beam, sightings: int, model: Model) -> tuple[int, int]:
    """The joint slots, and the slots in all, that a hypothesis may have after so many more sightings."""
    landmarks = _most(beam, JOINT) + landmarks_wanted(model) if model.prior.exclusive else sightings
    return _most(beam, JOINT) + 2 * min(sightings, landmarks) + PARTS, _most(beam, SLOTS) + 2 * sightings


@long_kernel
def advance(
    beam: Beam,
    history: History,
    steps: Array,
    sightings: Array,
    given: Array,
    guide: Array,
    first: int,
    end: int,
    classes: Classes,
    model: Model,
) -> Progress:
    """Take the steps from `first` up to `end`, or as far as there are slots for.

    Unless it is empty, `given` has the label of each of their sightings, FREE or NO_CLOSURE. As far as it goes, `guide`
    has the choices of an earlier pass, which are made again where they are possible, and keep their weights.
    """
    scores, exposures = beam.scores, np.zeros(len(beam.scores))
    options = np.empty(len(scores) * (5 * beam.slots.shape[1] + 1), EXPLANATION)
    reached = first
    best = 0
    known = steps[first]["first"]
    for at in range(first, end):
        step = steps[at]
        joint, slots = room_needed(beam, step["end"] - step["first"], model)
        if joint > room_of(beam)[0] or slots > room_of(beam)[1]:
            break
        for h in range(len(scores)):
            if scores[h] > -math.inf:
                predict(member(beam, h), step, model)
        for index in range(step["first"], step["end"]):
            sighting = sightings[index]
            label = given[index - known] if len(given) else FREE
            pattern = pattern_density(member(beam, argmax(scores)), sighting, step["time"], model)
            crowded = is_crowded(member(beam, argmax(scores)), step, model)
            found, guided = 0, index < len(guide)
            for h in range(len(scores)):
                if scores[h] > -math.inf:
                    state, own = member(beam, h), options[found:]
                    many = explain(state, sightings, index, step, label, crowded, classes, model, own)
                    least = -math.inf if guided else best_score(own[:many]) - model.prior.excuse
                    free = label <= NO_CLOSURE or not many
                    if free and birth(sighting, Place(0.0, pattern), classes, model).log_density >= least:
                        exposures[h] = _exposure(state, history, steps, at, sighting, classes, model)
                        own[many]["score"] = birth(sighting, Place(exposures[h], pattern), classes, model).log_density
                        own[many]["label"] = index
                        own[many]["cause"] = USUAL
                        own[many]["rides"] = crowded
                        many += 1
                    weigh_riders(own[:many])
                    found += branch(own[:many], h, scores[h], index, guided, model)
            found = narrowed(options[:found], guide[index]) if guided else found
            _select(beam, options[:found], index, step["end"] - step["first"], history.choices[index], model)
            for h in range(len(scores)):
                if scores[h] > -math.inf:
                    choice = history.choices[index, h]
                    if guided and choice["label"] == guide[index]["label"]:
                        choice["weight"] = guide[index]["weight"]
                    place = Place(exposures[choice["parent"]], pattern)
                    _follow(member(beam, h), choice, index, sighting, step, place, crowded, classes, model)
        for h in range(len(scores)):
            if scores[h] > -math.inf:
                scores[h] += count_misses(member(beam, h), step, classes, model)
        _prune(beam, model)
        best = _leader(beam, model)
        history.views[at, 0], history.views[at, 1] = novelty(step, model), _doubt(beam, best)
        for a in range(3):
            write(history.poses[at, a], 0, read(beam.rotations[best, a], 0))
            history.poses[at, a, 3] = beam.means[best, POSITION + a]
        reached = at + 1
    alive = 0
    for score in scores:
        alive += score > -math.inf
    changed = _trace_back(history, best, steps[reached - 1]["end"], known) if reached > first else known
    return Progress(reached, best, changed, alive)


@routine
def _most(beam: Beam, count: int) -> int:
    most = 0
    for h in range(len(beam.used)):
        if beam.scores[h] > -math.inf:
            most = max(most, beam.used[h, count])
    return most


@routine
def _exposure(
    state: Gaussian, history: History, steps: Array, at: int, sighting: Any, classes: Classes, model: Model
) -> float:
    """How many earlier views have had the place of this sighting in them."""
    arm, total = apply(rotation_of(state), read(sighting["position"], 0)), 0.0
    place, shows, poses = plus(read(state.mean, POSITION), 1.0, arm), 1.1 * length(arm), history.poses
    far = max(model.fov.far, shows)
    for k in range(at - 1, max(at - GLANCE * GLANCES, 0) - 1, -GLANCE):
        arm = minus(place, (poses[k, 0, 3], poses[k, 1, 3], poses[k, 2, 3]))
        if dot(arm, arm) < (1.2 * far) ** 2 and steps[at]["time"] - steps[k]["time"] > lost_after(model):
            rows = read(poses[k, 0], 0), read(poses[k, 1], 0), read(poses[k, 2], 0)
            seen = best_visibility(apply_back(rows, arm), sighting["said"], shows, classes, model)
            seen *= sureness(history.views[at - 1, 1] - history.views[k, 1], model)
            for j in range(max(k - GLANCE + 1, 0), k + 1):
                total += seen * history.views[j, 0]
    return total


@part
def _select(beam: Beam, options: Array, index: int, together: int, choices: Array, model: Model) -> None:
    """Make the best options the new hypotheses. Of those that have come to agree, only the best is kept."""
    width, before = len(beam.scores), beam.differed
    kept, differed, many = np.empty(width, EXPLANATION), np.zeros((width, width), np.int64), 0
    while many < min(width, max((WORK / max(_most(beam, SLOTS), 1)) ** 2, 1.0)):
        top = 0
        for k in range(len(options)):
            top = k if options[k]["score"] > options[top]["score"] else top
        if not options[top]["score"] > (kept[0]["score"] - model.prior.depth if many else -math.inf):
            break
        kept[many], options[top]["score"], distinct = options[top], -math.inf, True
        for k in range(many):
            same = kept[k]["label"] == kept[many]["label"] and kept[k]["cause"] == kept[many]["cause"]
            differed[k, many] = differed[many, k] = before[kept[k]["parent"], kept[many]["parent"]] if same else index
            lately = index - differed[k, many] <= model.prior.agreed + together
            distinct = distinct and (lately or _apart(beam, kept[k]["parent"], kept[many]["parent"], model))
        differed[many, many] = -(2**62)
        many += distinct

    homes, taken = np.zeros(many, np.int64), np.zeros(width, np.int64)
    for k in range(many):  # a first child takes its parent's place, and needs no copy
        homes[k] = -1 if taken[kept[k]["parent"]] else kept[k]["parent"]
        taken[kept[k]["parent"]] = 1
    for k in range(many):
        if homes[k] < 0:
            homes[k] = argmin(taken)
            taken[homes[k]] = 1
            copy_into(member(beam, homes[k]), member(beam, kept[k]["parent"]))
    for h in range(width):
        beam.scores[h] = -math.inf
    for k in range(many):
        choice, agreeing, total = choices[homes[k]], 0.0, 0.0
        beam.scores[homes[k]] = kept[k]["score"]
        for j in range(many):
            beam.differed[homes[k], homes[j]] = differed[k, j]
            weight = math.exp(kept[j]["score"] - kept[0]["score"])
            agreeing, total = agreeing + weight * (kept[j]["label"] == kept[k]["label"]), total + weight
        choice["label"], choice["parent"], choice["cause"] = kept[k]["label"], kept[k]["parent"], kept[k]["cause"]
        choice["share"] = kept[k]["share"]
        choice["weight"] = kept[k]["share"] * agreeing / total
        choice["shift"] = 0.0


@routine
def _leader(beam: Beam, model: Model) -> int:
    """The hypothesis to act on. A wrong closure does more harm than a late one, so one that is surer of the pose must
    be likelier by as much.
    """
    best, most, floor = 0, -math.inf, (model.prior.apart * model.fov.reach) ** 2
    for h in range(len(beam.scores)):
        worth = beam.scores[h] + model.prior.caution * math.log(abs(_doubt(beam, h)) + floor)
        best, most = (h, worth) if worth > most else (best, most)
    return best


@routine
def _prune(beam: Beam, model: Model) -> None:
    """Give up each hypothesis that differs from a clearly better one only in details, which do not move the pose."""
    scores = beam.scores
    for h in range(len(scores)):
        for better in range(len(scores)):
            if scores[better] - model.prior.detail > scores[h] > -math.inf:
                surer = abs(math.sqrt(_doubt(beam, h)) - math.sqrt(_doubt(beam, better)))
                if _distance(beam, h, better, model) + surer < model.prior.close * model.fov.reach:
                    scores[h] = -math.inf


@routine
def _apart(beam: Beam, one: int, other: int, model: Model) -> bool:
    """Whether the poses of two hypotheses differ by more than either may be off."""
    limit = (model.prior.apart * model.fov.reach) ** 2 + model.prior.vague * min(_doubt(beam, one), _doubt(beam, other))
    return _distance(beam, one, other, model) ** 2 > limit


@routine
def _distance(beam: Beam, one: int, other: int, model: Model) -> float:
    """Between the poses of two hypotheses: the shift of the sensor, plus the swing of the middle of its view."""
    middle = times(model.fov.reach / 2, model.fov.forward)
    shift = minus(read(beam.means[one], POSITION), read(beam.means[other], POSITION))
    swing = minus(apply(block(beam.rotations[one], 0, 0), middle), apply(block(beam.rotations[other], 0, 0), middle))
    return length(shift) + length(swing)


@routine
def _doubt(beam: Beam, h: int) -> float:
    return variance_of_position(beam.means[h], beam.covariances[h])


@routine
def _follow(
    state: Gaussian,
    choice: Any,
    index: int,
    sighting: Any,
    step: Any,
    place: Place,
    crowded: bool,
    classes: Classes,
    model: Model,
) -> None:
    row = find(state, choice["label"])
    known = row >= 0
    if not known:
        row = add_object(state, choice["label"])
    entry, cause = state.objects[row], choice["cause"] + 0
    if known and not entry["rides"] and step["journey"] - entry["journey"] > REVISIT * model.fov.reach:
        choice["shift"] = length(minus(measure(state, sighting, step, model).arm, arm_to(state, entry)))
    give_role(state, entry, will_ride(state, entry, cause, crowded, step, model))
    update(state, row, cause, tempered(choice["share"] + 0.0, model.prior), sighting, step, model)
    count(state, entry, cause, sighting, step, place, classes, model)
    entry["last"] = index
    entry["time"] = step["time"]
    entry["journey"] = step["journey"]


@routine
def _trace_back(history: History, best: int, end: int, known: int) -> int:
    """Write the choices of hypothesis `best` to `chosen`, as far back as they differ from what is there.

    That holds for `known` sightings. Returns the first that changed.
    """
    while end > 0 and not (end <= known and history.lineage[end - 1] == best):
        end -= 1
        history.lineage[end] = best
        history.chosen[end] = history.choices[end, best]
        best = history.chosen[end]["parent"] + 0
    return end
