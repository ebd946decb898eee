"""Folds one sighting into a hypothesis, once it has been explained."""

import math
from typing import Any

from bpda_mapping.landmarks.gaussian import (
    ERROR,
    OBJECT,
    POSITION,
    VELOCITY,
    Gaussian,
    add,
    arm_to,
    condition,
    find,
    rotation_of,
    row_of,
    size_of,
)
from bpda_mapping.landmarks.vocabulary import alike
from bpda_mapping.model.crp import SETS_OFF, Place, birth, log_flicker
from bpda_mapping.model.existence import log_odds_at_birth, log_odds_of_hit
from bpda_mapping.model.extent import extend, leeway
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
from bpda_mapping.model.parameters import Classes, Model
from bpda_mapping.model.records import MISRANGED, MOVED, SHIFTED, SLIPPED
from bpda_mapping.numerics.compiled import inline, routine
from bpda_mapping.numerics.symmetric import scale_row, set_row
from bpda_mapping.numerics.vectors import (
    add_block,
    apply,
    cholesky,
    diagonal,
    length,
    minus,
    plus,
    read,
    stretched,
    summed,
    unit,
    whitened,
    write,
)

OUTLIER = 9.0  # χ² beyond which an innovation is put down to the detector's lasting error


@routine
def update(state: Gaussian, label: int, cause: int, sighting: Any, step: Any, model: Model) -> tuple[int, float]:
    """Update the Gaussian. Returns the object's slot, and the log density of the sighting unless the object is new."""
    slot, error = find(state, label, OBJECT), find(state, label, ERROR)
    if slot >= 0 and cause in (SLIPPED, SHIFTED, MOVED):
        _allow_for(state, slot, cause, measure(state, sighting, step, model), step, model)
    seen, kept = measure(state, sighting, step, model), 0.0
    if cause == MISRANGED:
        seen = misranged(seen, model)
    elif error >= 0:
        kept = persistence(state.slots[slot], seen, sighting, step["time"], model)
    error = error if error >= 0 else add(state, label, ERROR)
    _fade(state, error, kept, seen)
    if slot < 0:
        slot, fit = add(state, label, OBJECT), 0.0
        _place(state, slot, error, seen, slopes_at(state, seen.arm, step, model))
    else:
        # If the sighting is the larger, it is the object that was known by a part.
        row = row_of(slot if sighting["extent"] > state.slots[slot]["extent"] else error)
        add_block(state.covariance, row, row, 1.0, leeway(state.slots[slot], sighting, model))
        fit = _correct(state, slot, error, seen, slopes_at(state, arm_to(state, slot), step, model), model)
    state.slots[error]["time"], state.slots[slot]["variance"] = step["time"], own_variance(sighting)
    extend(state.slots[slot], sighting)
    write(state.slots[slot]["ray"], 0, unit(seen.arm))
    write(state.slots[slot]["sighted"], 0, read(sighting["position"], 0))
    return slot, fit


@routine
def count(
    state: Gaussian, slot: int, cause: int, sighting: Any, step: Any, place: Place, classes: Classes, model: Model
) -> None:
    """Update what else is known of the object. `place` is for one that is new."""
    entry, said, arm = state.slots[slot], sighting["said"], arm_to(state, slot)
    if not entry["sightings"]:
        born = birth(sighting, place, classes, model)
        entry["exposure"], entry["restless"], entry["credit"] = place.exposure, born.moving, born.credit
        entry["far"] = 1.1 * length(arm)
        entry["evidence"], entry["visits"] = log_odds_at_birth(place.exposure, model), 1.0
    else:
        returned = step["time"] - entry["time"] > model.prior.lost_after
        entry["visits"] += returned
        entry["credit"] = returned * math.log(1 / model.rates.glimpsed - 1)
        entry["evidence"] += 0.0 if returned else log_flicker(entry, sighting, step, model)
        moving = classes.moving[entry["said"]]
        entry["restless"] = 1.0 if moving == 1 else SETS_OFF * moving / entry["sightings"] * (entry["visits"] == 1)
    if not entry["lead"]:  # Boyer and Moore's majority vote
        entry["said"] = said
    entry["lead"] += 1 if alike(classes.labels, entry["said"], said) else -1
    entry["sightings"], entry["absent"], entry["detecting"] = entry["sightings"] + 1, 0.0, step["detecting"]
    entry["source"] = step["source"]
    if cause != MISRANGED:
        entry["evidence"] += log_odds_of_hit(state, slot, sighting, step, classes, model)


@inline
def _allow_for(state: Gaussian, slot: int, cause: int, seen: Measurement, step: Any, model: Model) -> None:
    up, arm, entry = apply(rotation_of(state), model.fov.up), arm_to(state, slot), state.slots[slot]
    if cause == SLIPPED:
        slip(state, up, yaw_between(up, seen.arm, arm), slip_size(step, model))
    elif cause == SHIFTED:
        apart = length(minus(seen.arm, arm)) ** 2
        slip(state, up, 0.0, Slip(0.0, 0.0, apart, apart))
    elif not entry["moving"]:
        entry["moving"], velocity = 1, add(state, entry["label"], VELOCITY)
        add_block(state.covariance, row_of(velocity), row_of(velocity), 1.0, velocity_spread(up, model))
        advance(state, slot, velocity, step["time"] - entry["time"])


@inline
def _fade(state: Gaussian, error: int, kept: float, seen: Measurement) -> None:
    """The lasting error is an Ornstein-Uhlenbeck process."""
    covariance, first = state.covariance, row_of(error)
    for row in range(first, first + 3):
        state.mean[row] *= kept
        scale_row(covariance, size_of(state), row, kept)
    add_block(covariance, first, first, 1 - kept**2, seen.lasting)


@routine
def _place(state: Gaussian, slot: int, error: int, seen: Measurement, slopes: Slopes) -> None:
    covariance, row = state.covariance, row_of(slot)
    write(state.mean, row, plus(read(state.mean, POSITION), 1.0, seen.arm))
    own = summed(seen.jitter, 1.0, expected_spread(covariance, row, row_of(error), 1.0, slopes))
    shared_with_all(state, row, row_of(error), slopes)
    for a in range(3):
        set_row(covariance, row, row + a, -1.0, state.scratch[a])
    add_block(covariance, row, row, 1.0, own)


@routine
def _correct(state: Gaussian, slot: int, error: int, seen: Measurement, slopes: Slopes, model: Model) -> float:
    covariance, row, error = state.covariance, row_of(slot), row_of(error)
    innovation = minus(minus(seen.arm, arm_to(state, slot)), read(state.mean, error))
    spread = summed(seen.jitter, 1.0, expected_spread(covariance, row, error, 1.0, slopes))
    innovation = along_arc(innovation, spread, covariance, row, error, 1.0, slopes)
    fit, chi2 = log_fit(innovation, spread, model.prior.degrees)
    if chi2 > OUTLIER:  # so it is paid for once, and does not bend the map
        excess = stretched(diagonal(0.0), 1 / OUTLIER - 1 / chi2, innovation)
        add_block(covariance, error, error, 1.0, excess)
        spread = summed(spread, 1.0, excess)
    root, gains = cholesky(spread), state.scratch
    shared_with_all(state, row, error, slopes)
    for i in range(size_of(state)):
        gains[0, i], gains[1, i], gains[2, i] = whitened(root, (gains[0, i], gains[1, i], gains[2, i]))
    condition(state, gains, whitened(root, innovation))
    return fit + seen.log_stretch
