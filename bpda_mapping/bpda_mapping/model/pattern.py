"""Objects often stand in a pattern, such as cars in their bays. There it is no surprise to find one more.

A model that spreads new objects evenly would take any row for any other, since each car fits far better than chance.
"""

import math
from typing import Any

from bpda_mapping.belief.gaussian import OBJECTS, Gaussian, arm_to, rotation_of
from bpda_mapping.model.parameters import Model, lost_after
from bpda_mapping.numerics.compiled import routine
from bpda_mapping.numerics.vectors import apply, dot, minus, plus, read

NEATNESS = 0.025  # reaches: how far an object stands from its place in a pattern, as a standard deviation
REPEATS, SHARE = 4, 0.25  # how often a step must recur to be a pattern, and from what share of the objects


@routine
def pattern_density(state: Gaussian, sighting: Any, time: float, model: Model) -> float:
    """Objects per m² at a sighting, if the step to it from the nearest one in sight recurs among others; else 0."""
    arm = apply(rotation_of(state), read(sighting["position"], 0))
    objects = state.objects[: state.used[OBJECTS]]
    variance = (NEATNESS * model.fov.reach) ** 2
    step, nearest = arm, math.inf
    for entry in objects:
        if time - entry["time"] > lost_after(model):
            continue
        gap = minus(arm, arm_to(state, entry))
        if dot(gap, gap) < 16 * variance:  # that place in the pattern is taken
            return 0.0
        if entry["sightings"] > 1 and dot(gap, gap) < nearest:
            step, nearest = gap, dot(gap, gap)
    if nearest == math.inf:
        return 0.0
    tried = repeats = 0
    for entry in objects:
        if entry["evidence"] > 0 and not entry["rides"]:  # the landmarks are a sample of bounded size
            tried += 1
            place = plus(arm_to(state, entry), 1.0, step)
            for other in objects:
                gap = minus(place, arm_to(state, other))
                if dot(gap, gap) < 6 * variance:
                    repeats += 1
                    break
    return repeats / tried / (2 * math.pi * variance) if repeats >= max(REPEATS, SHARE * tried) else 0.0
