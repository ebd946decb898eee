"""Decides which objects steer the pose. The cost of a landmark grows with all the others, and a rider's does not."""

from typing import Any

from bpda_mapping.belief.gaussian import ERROR, JOINT, NO_SLOT, OBJECTS, PLACE, Gaussian
from bpda_mapping.belief.slots import lower, remove_slots
from bpda_mapping.model.parameters import Model, landmarks_wanted, lost_after
from bpda_mapping.model.records import CARRIED, MOVED, USUAL
from bpda_mapping.numerics.compiled import inline, routine


@routine
def is_crowded(state: Gaussian, step: Any, model: Model) -> bool:
    """Whether more objects are in sight than it takes to steer."""
    count = 0
    for entry in state.objects[: state.used[OBJECTS]]:
        count += step["time"] - entry["time"] <= lost_after(model)
    return count >= landmarks_wanted(model)


@inline
def will_ride(state: Gaussian, entry: Any, cause: int, crowded: bool, step: Any, model: Model) -> bool:
    """Whether an object takes its next sighting as a rider. In a crowd, only one that is believed in starts to steer.

    A landmark is given up only among twice as many as are wanted, so that a return finds the same ones.
    """
    if cause == CARRIED:
        return True
    if cause == MOVED or not entry["sightings"]:
        return crowded or entry["rides"]
    wanted = landmarks_wanted(model)
    if entry["rides"]:
        return cause != USUAL or entry["evidence"] <= 0 or _landmarks_in_sight(state, step, model) >= wanted
    return crowded and cause == USUAL and _landmarks_in_sight(state, step, model) > 2 * wanted


@inline
def _landmarks_in_sight(state: Gaussian, step: Any, model: Model) -> int:
    count = 0
    for slot in range(state.used[JOINT]):
        held = state.slots[slot]
        if held["part"] == ERROR:
            count += step["time"] - state.objects[held["owner"]]["time"] <= lost_after(model)
    return count


@routine
def give_role(state: Gaussian, entry: Any, rides: bool) -> None:
    """A rider that becomes a landmark is placed afresh, since its covariance with the other riders is not known."""
    if entry["rides"] and not rides:
        remove_slots(state, entry)
    elif rides and not entry["rides"] and entry["slots"][PLACE] != NO_SLOT:
        lower(state, entry)
    entry["rides"] = rides
