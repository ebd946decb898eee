"""Which of a sighting's explanations, its *options*, are worth a hypothesis."""

import math
from typing import Any

from bpda_core.geometry import Array
from bpda_mapping.model.parameters import Model
from bpda_mapping.model.records import CARRIED, SLIPPED, USUAL
from bpda_mapping.numerics.compiled import routine


@routine
def best_score(options: Array) -> float:
    """The best score. A slip is never reason enough to give up the others."""
    best = -math.inf
    for k in range(len(options)):
        best = best if options[k]["cause"] == SLIPPED else max(best, options[k]["score"])
    return best


@routine
def weigh_riders(options: Array) -> None:
    """Give each option its share. Those that leave the pose alone have the paper's CRP weights among themselves."""
    best = best_score(options)
    total = 0.0
    for option in options:
        option["share"] = math.exp(option["score"] - best) if option["rides"] else 0.0
        total += option["share"]
    first = 0
    for end in range(1, len(options) + 1):  # the options of one object are together
        if end == len(options) or options[end]["label"] != options[first]["label"]:
            own = 0.0
            for option in options[first:end]:
                own += option["share"]
            for option in options[first:end]:
                option["share"] = own / total if option["rides"] and total else 1.0
            first = end


@routine
def branch(options: Array, parent: int, score: float, index: int, every: bool, model: Model) -> int:
    """Keep the explanations of one hypothesis that are not far worse than its best, or `every` one.

    Of those that leave the pose alone only the best is kept, since they are not worth a hypothesis each.
    """
    best = best_score(options)
    rider = -1
    for k in range(len(options)):
        if options[k]["rides"] and (rider < 0 or options[k]["score"] > options[rider]["score"]):
            rider = k
    found = 0
    for k in range(len(options)):
        if options[k]["rides"] and k != rider and not every:
            continue
        cause, known = options[k]["cause"], options[k]["label"] != index
        matches = cause in (SLIPPED, CARRIED) or (cause == USUAL and known)
        if every or options[k]["score"] >= best - (model.prior.doubt if matches else model.prior.excuse):
            options[found] = options[k]
            options[found]["score"] += score
            options[found]["parent"] = parent
            found += 1
    return found


@routine
def narrowed(options: Array, wanted: Any) -> int:
    """Leave one option: the wanted one, or else the best."""
    top = 0
    for k in range(len(options)):
        top = k if options[k]["score"] > options[top]["score"] else top
    for k in range(len(options)):
        top = k if options[k]["label"] == wanted["label"] and options[k]["cause"] == wanted["cause"] else top
    options[0] = options[top]
    return 1
