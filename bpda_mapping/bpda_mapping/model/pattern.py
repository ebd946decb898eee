"""Objects often stand in a pattern, such as cars in their bays. There it is no surprise to find one more.

A model that spreads new objects evenly would take any row for any other, since each car fits far better than chance.
"""

import math
from typing import Any

from bpda_mapping.landmarks.gaussian import OBJECT, Gaussian, arm_to, rotation_of
from bpda_mapping.model.parameters import Model
from bpda_mapping.numerics.compiled import routine
from bpda_mapping.numerics.vectors import apply, dot, minus, plus, read

NEATNESS = 0.025  # reaches: how far an object stands from its place in a pattern, as a standard deviation
REPEATS, SHARE = 4, 0.25  # how often a step must recur to be a pattern, and from what share of the objects


@routine
def pattern_density(state: Gaussian, sighting: Any, time: float, model: Model) -> float:
    """Objects per m² at a sighting, if the step to it from the nearest one in sight recurs among others; else 0."""
    arm = apply(rotation_of(state), read(sighting["position"], 0))
    slots, variance, step, nearest = state.slots, (NEATNESS * model.fov.reach) ** 2, arm, math.inf
    for slot in range(state.used[0]):
        gap = minus(arm, arm_to(state, slot))
        in_sight = slots[slot]["part"] == OBJECT and time - slots[slot]["time"] <= model.prior.lost_after
        if in_sight and dot(gap, gap) < 16 * variance:  # that place in the pattern is taken
            return 0.0
        if in_sight and slots[slot]["sightings"] > 1 and dot(gap, gap) < nearest:
            step, nearest = gap, dot(gap, gap)
    objects = repeats = 0
    for slot in range(state.used[0] if nearest < math.inf else 0):
        if slots[slot]["part"] == OBJECT and slots[slot]["evidence"] > 0:
            objects, place = objects + 1, plus(arm_to(state, slot), 1.0, step)
            for other in range(state.used[0]):
                gap = minus(place, arm_to(state, other))
                if dot(gap, gap) < 6 * variance and slots[other]["part"] == OBJECT:
                    repeats += 1
                    break
    return repeats / objects / (2 * math.pi * variance) if repeats >= max(REPEATS, SHARE * objects) else 0.0
