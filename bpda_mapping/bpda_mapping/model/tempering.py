"""The paper's tempering, which sharpens ambiguous weights so that two neighbours do not drift into one."""

from bpda_core.geometry import Array
from bpda_mapping.model.parameters import Prior
from bpda_mapping.numerics.compiled import inline, kernel


@inline
def tempered(weight: float, prior: Prior) -> float:
    """The weight of the chosen object, against all the rest together."""
    weight = max(weight, 0.5)
    if weight >= prior.ambiguous_below or 1 - weight < prior.runner_up * weight:
        return weight
    return 1 / (1 + (1 / weight - 1) ** (1 / prior.tempering))


@kernel
def temper(weights: Array, prior: Prior) -> None:
    for k in range(len(weights)):
        weights[k] = tempered(weights[k], prior)
