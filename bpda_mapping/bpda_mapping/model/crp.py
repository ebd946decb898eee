"""The prior on who is seen: a Chinese restaurant process whose counts are set against exposure.

Each object is visited at a rate of its own, under an exponential prior. So its weight is its visits over the views that
it has been exposed to, and every view that misses it has a cost. A place that has been looked at, and was empty, is
unlikely to hold a new object. That is what tells against copies.
"""

import math
from typing import Any, NamedTuple

from bpda_core.odometry import NEAR_FIELD
from bpda_mapping.model.parameters import Classes, Model, lost_after
from bpda_mapping.model.records import PERIOD
from bpda_mapping.numerics.compiled import inline
from bpda_mapping.numerics.vectors import Vector, apply, block, dot, length, minus, read, unit
from bpda_mapping.objects.vocabulary import CLASSES, confusion, detects, frequency

NEW_VIEW = (0.05, 0.1, 5.0)  # reaches, radians or seconds after which a view is a new one
EDGE = 3.5  # how fast visibility falls at the edge of the view: to nothing a seventh beyond it
VAGUE = 0.25  # reaches of doubt at which a view counts half
DOUBTFUL = 3.0  # log odds against an object beyond which it is no harder to meet again
UNSURE = 0.2  # the chance that an object's first label is not its usual one
SETS_OFF = 0.1  # the chance that a thing of a class that moves does so after it was seen to stand


class Place(NamedTuple):
    """What is known of the spot where a sighting lies."""

    exposure: float  # earlier views of it
    pattern: float  # objects per m² that a pattern leads to expect there


class Birth(NamedTuple):
    """A sighting of something new."""

    log_density: float  # as a false detection, or a mere glimpse
    credit: float  # what a second sighting adds to that
    moving: float  # the chance that the thing moves


@inline
def novelty(step: Any, model: Model) -> float:
    """How much of a new view a step gives. To keep looking from one spot adds little."""
    moved = (
        length(read(step["shift"], 0)) / (NEW_VIEW[0] * model.fov.reach) + length(read(step["turn"], 0)) / NEW_VIEW[1]
    )
    return min(step["elapsed"] / (PERIOD * model.rates.slowness), moved + step["elapsed"] / NEW_VIEW[2])


@inline
def visibility(place: Vector, cone: Any, far: float) -> float:
    """Of a place in the sensor frame, to one source that sees so `far`."""
    sight = minus(place, read(cone["origin"], 0))
    near = min(0.5 + EDGE * (1 - length(sight) / far), 1.0)
    if near <= 0:
        return 0.0
    aside = length(minus(unit(sight), read(cone["forward"], 0)))
    return near * min(max(0.5 + EDGE * (1 - aside / cone["wide"]), 0.0), 1.0)


@inline
def best_visibility(place: Vector, said: int, far: float, classes: Classes, model: Model) -> float:
    """The same to any source that detects a label. A thing there is known to show from so `far`."""
    if abs(dot(place, model.fov.up)) > model.fov.band:
        return 0.0
    best, cones = 0.0, model.fov.cones
    for source in range(len(cones)):
        if detects(classes.labels, source, said):
            best = max(best, visibility(place, cones[source], max(far, cones[source]["far"])))
    return best


@inline
def sureness(variance: float, model: Model) -> float:
    """How much a view of a place counts, if the place is known only with this variance against the sensor."""
    return 1 / (1 + max(variance, 0.0) / (VAGUE * model.fov.reach) ** 2)


@inline
def log_flicker(entry: Any, sighting: Any, step: Any, model: Model) -> float:
    """Of the frames that have lacked an object since its last sighting. Copies share detections, so each lacks many."""
    if entry["source"] != step["source"]:
        return 0.0
    lacking = max(step["detecting"] - entry["detecting"] - sighting["detections"], 0)
    return -model.prior.flicker * math.log1p(lacking * model.rates.steady)


@inline
def log_sighted(entry: Any, sighting: Any, step: Any, model: Model) -> float:
    """Of one more sighting of an object. A visit is charged as a mere glimpse until its second sighting."""
    if step["time"] - entry["time"] <= lost_after(model):
        return entry["credit"] + log_flicker(entry, sighting, step, model)
    real = -math.log1p(math.exp(-max(entry["evidence"], -DOUBTFUL)))
    return real + math.log(model.rates.glimpsed * (entry["visits"] + 1) / (entry["visits"] + entry["exposure"] + 1))


@inline
def log_missed(entry: Any, exposure: float) -> float:
    """A lone sighting may well have been false, so it is no surprise if nothing is there."""
    return -(entry["visits"] + 1) * math.log1p(exposure / (entry["exposure"] + 1)) * (entry["sightings"] > 1)


@inline
def log_label(entry: Any, said: int, classes: Classes, model: Model) -> float:
    if not model.prior.soft_class and said != entry["said"]:
        return -math.inf
    unsure = UNSURE / min(entry["lead"] + 1, 4.0)
    labels = classes.labels
    return math.log((1 - unsure) * confusion(labels, entry["said"], said) + unsure * frequency(labels, said))


@inline
def birth(sighting: Any, place: Place, classes: Classes, model: Model) -> Birth:
    view, rates, said, arm = model.fov, model.rates, sighting["said"], read(sighting["position"], 0)
    moving, common = classes.moving[said], frequency(classes.labels, said)
    rate = moving + (1 - moving) * model.prior.concentration * (1 / (1 + place.exposure) ** 2 + model.prior.put_there)
    real = rate * common * (rates.crowd / view.area + place.pattern)
    false = rates.clutter * rates.crowd / view.area * (common + 1 / classes.labels.totals[CLASSES]) / 2
    lone = false + rates.glimpsed * real
    # No thinner than the noise, or planar data would count the unused axis as evidence for every match.
    thickness = view.height**2 + 2 * model.noise.vertical**2 * (dot(arm, arm) + (NEAR_FIELD * view.reach) ** 2)
    thickness += 2 * (sighting["blur"] + dot(view.up, apply(block(sighting["covariance"], 0, 0), view.up)))
    density = lone / math.sqrt(2 * math.pi * math.e * thickness)
    return Birth(math.log(density), math.log((1 - rates.glimpsed) * real / lone), moving / rate)
