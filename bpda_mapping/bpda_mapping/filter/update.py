"""Folds one sighting into a hypothesis, once it has been explained."""

import math
from typing import Any

from bpda_mapping.belief.gaussian import (
    ERROR,
    NO_SLOT,
    PLACE,
    POSITION,
    VELOCITY,
    Gaussian,
    arm_to,
    rotation_of,
    row_for,
    variance_of_arm,
    width_of,
)
from bpda_mapping.belief.kalman import condition, condition_rider
from bpda_mapping.belief.slots import add, lift, lower, remove, remove_slots
from bpda_mapping.model.crp import SETS_OFF, Place, birth, log_flicker
from bpda_mapping.model.existence import log_odds_at_birth, log_odds_of_hit
from bpda_mapping.model.extent import extend, has_crept_away, leeway
from bpda_mapping.model.measurement import (
    Measurement,
    Slopes,
    along_arc,
    expected_spread,
    log_fit,
    measure,
    misranged,
    own_variance,
    persistence,
    shared_with_all,
    slopes_at,
)
from bpda_mapping.model.motion import Slip, advance, slip, slip_size, velocity_spread, yaw_between
from bpda_mapping.model.parameters import Classes, Model, lost_after
from bpda_mapping.model.records import CARRIED, MISRANGED, MOVED, SHIFTED, SLIPPED
from bpda_mapping.numerics.compiled import inline, routine
from bpda_mapping.numerics.symmetric import scale_row, set_row
from bpda_mapping.numerics.vectors import (
    Vector,
    add_block,
    apply,
    cholesky,
    diagonal,
    dot,
    length,
    minus,
    plus,
    read,
    stretched,
    summed,
    trace,
    unit,
    whitened,
    write,
)
from bpda_mapping.objects.vocabulary import alike

OUTLIER = 9.0  # χ² beyond which an innovation is put down to the detector's lasting error


@routine
def update(state: Gaussian, index: int, cause: int, weight: float, sighting: Any, step: Any, model: Model) -> float:
    """Update the Gaussian by a sighting of the object in this row. A rider takes it with a `weight`.

    Returns the log density of the sighting, unless the object had no place yet.
    """
    entry = state.objects[index]
    if cause == CARRIED:  # it says nothing of the world
        entry["moving"] = entry["carried"] = 1
        remove_slots(state, entry)
    placed = entry["slots"][PLACE] != NO_SLOT
    if placed and cause in (SLIPPED, SHIFTED):
        _slip(state, entry, cause, measure(state, sighting, step, model), step, model)
    if entry["rides"]:
        lift(state, entry)
    if placed and cause == MOVED and not entry["moving"]:
        _set_off(state, index, step, model)
    seen = measure(state, sighting, step, model)
    kept = 0.0
    before = _apparent(state, entry) if placed else seen.arm
    if cause == MISRANGED:
        seen = misranged(seen, model)
    if entry["slots"][ERROR] == NO_SLOT:
        add(state, index, ERROR)
    elif cause != MISRANGED:
        kept = persistence(entry, seen, sighting, step["time"], model)
    _fade(state, entry, kept, seen)
    fit = 0.0
    if placed:
        # If the sighting is the larger, it is the object that was known by a part.
        row = row_for(entry, PLACE if sighting["extent"] > entry["extent"] else ERROR)
        add_block(state.covariance, row, row, 1.0, leeway(entry, sighting, model))
        fit = _correct(state, entry, seen, weight, slopes_at(state, arm_to(state, entry), step, model), model)
        if step["time"] - entry["time"] > lost_after(model):
            entry["way"][:] = 0.0
        else:
            write(entry["way"], 0, plus(read(entry["way"], 0), 1.0, minus(_apparent(state, entry), before)))
    else:
        add(state, index, PLACE)
        _place(state, entry, seen, slopes_at(state, seen.arm, step, model))
    if entry["rides"]:
        lower(state, entry)
    if entry["rides"] and entry["slots"][VELOCITY] != NO_SLOT and _got_nowhere(state, entry, seen, model):
        entry["moving"] = 0
        remove(state, entry["slots"][VELOCITY])
    entry["variance"] = own_variance(sighting)
    extend(entry, sighting)
    write(entry["ray"], 0, unit(seen.arm))
    write(entry["sighted"], 0, read(sighting["position"], 0))
    return fit


@routine
def count(
    state: Gaussian, entry: Any, cause: int, sighting: Any, step: Any, place: Place, classes: Classes, model: Model
) -> None:
    """Update what else is known of the object. `place` is for one that is new."""
    said = sighting["said"]
    if not entry["sightings"]:
        born = birth(sighting, place, classes, model)
        entry["exposure"] = place.exposure
        entry["restless"] = born.moving
        entry["credit"] = born.credit
        entry["far"] = 1.1 * length(arm_to(state, entry))
        entry["evidence"] = log_odds_at_birth(place.exposure, model)
        entry["visits"] = 1.0
    else:
        returned = step["time"] - entry["time"] > lost_after(model)
        entry["visits"] += returned
        entry["credit"] = returned * math.log(1 / model.rates.glimpsed - 1)
        entry["evidence"] += 0.0 if returned else log_flicker(entry, sighting, step, model)
        moving = classes.moving[entry["said"]]
        entry["restless"] = 1.0 if moving == 1 else SETS_OFF * moving / entry["sightings"] * (entry["visits"] == 1)
    if not entry["lead"]:  # Boyer and Moore's majority vote
        entry["said"] = said
    entry["lead"] += 1 if alike(classes.labels, entry["said"], said) else -1
    entry["sightings"] += 1
    entry["absent"] = 0.0
    entry["detecting"] = step["detecting"]
    entry["source"] = step["source"]
    if cause != MISRANGED:
        entry["evidence"] += log_odds_of_hit(state, entry, sighting, step, classes, model)


@inline
def _apparent(state: Gaussian, entry: Any) -> Vector:
    """Where the detector puts it."""
    place = read(state.mean, row_for(entry, PLACE))
    return place if entry["slots"][ERROR] == NO_SLOT else plus(place, 1.0, read(state.mean, row_for(entry, ERROR)))


@inline
def _slip(state: Gaussian, entry: Any, cause: int, seen: Measurement, step: Any, model: Model) -> None:
    up = apply(rotation_of(state), model.fov.up)
    arm = arm_to(state, entry)
    if cause == SLIPPED:
        slip(state, up, yaw_between(up, seen.arm, arm), slip_size(step, model))
    else:
        apart = length(minus(seen.arm, arm)) ** 2
        slip(state, up, 0.0, Slip(0.0, 0.0, apart, apart))


@inline
def _set_off(state: Gaussian, index: int, step: Any, model: Model) -> None:
    """The object has been moving since its last sighting."""
    entry = state.objects[index]
    entry["moving"] = 1
    write(entry["start"], 0, read(state.mean, row_for(entry, PLACE)))
    entry["start"][3] = variance_of_arm(state, entry)
    add(state, index, VELOCITY)
    row = row_for(entry, VELOCITY)
    add_block(state.covariance, row, row, 1.0, velocity_spread(apply(rotation_of(state), model.fov.up), model))
    advance(state, entry, step["time"] - entry["time"])


@inline
def _got_nowhere(state: Gaussian, entry: Any, seen: Measurement, model: Model) -> bool:
    """An error that wanders passes for motion at first, and no other hypothesis takes that back for a rider."""
    way = minus(read(state.mean, row_for(entry, PLACE)), read(entry["start"], 0))
    within = dot(way, way) < model.prior.nowhere * (trace(seen.lasting) + trace(seen.jitter) + entry["start"][3])
    return (
        within
        and entry["sightings"] >= model.prior.patience
        and entry["restless"] < 1
        and not has_crept_away(entry, seen)
    )


@inline
def _fade(state: Gaussian, entry: Any, kept: float, seen: Measurement) -> None:
    """The lasting error is an Ornstein-Uhlenbeck process."""
    first = row_for(entry, ERROR)
    for row in range(first, first + 3):
        state.mean[row] *= kept
        scale_row(state.covariance, width_of(state), row, kept)
    add_block(state.covariance, first, first, 1 - kept**2, seen.lasting)


@routine
def _place(state: Gaussian, entry: Any, seen: Measurement, slopes: Slopes) -> None:
    row = row_for(entry, PLACE)
    write(state.mean, row, plus(read(state.mean, POSITION), 1.0, seen.arm))
    own = summed(seen.jitter, 1.0, expected_spread(state, entry, 1.0, slopes))
    shared_with_all(state, entry, slopes)
    for a in range(3):
        set_row(state.covariance, width_of(state), row + a, -1.0, state.scratch[a])
    add_block(state.covariance, row, row, 1.0, own)


@routine
def _correct(state: Gaussian, entry: Any, seen: Measurement, weight: float, slopes: Slopes, model: Model) -> float:
    error = row_for(entry, ERROR)
    innovation = minus(minus(seen.arm, arm_to(state, entry)), read(state.mean, error))
    spread = summed(seen.jitter, 1.0, expected_spread(state, entry, 1.0, slopes))
    if not entry["rides"]:
        innovation = along_arc(innovation, spread, state, entry, 1.0, slopes)
    fit, chi2 = log_fit(innovation, spread, model.prior.degrees)
    if chi2 > OUTLIER:  # so it is paid for once, and does not bend the map
        excess = stretched(diagonal(0.0), 1 / OUTLIER - 1 / chi2, innovation)
        add_block(state.covariance, error, error, 1.0, excess)
        spread = summed(spread, 1.0, excess)
    shared_with_all(state, entry, slopes)
    root = cholesky(spread)
    gains = state.scratch
    for i in range(width_of(state)):
        gains[0, i], gains[1, i], gains[2, i] = whitened(root, (gains[0, i], gains[1, i], gains[2, i]))
    if entry["rides"]:
        condition_rider(state, entry, gains, whitened(root, innovation), weight)
    else:
        condition(state, gains, whitened(root, innovation))
    return fit + seen.log_stretch
