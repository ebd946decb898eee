"""The ways in which one hypothesis can explain a sighting, and what each adds to its score."""

import math
from typing import Any, NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.landmarks.field_of_view import SURE
from bpda_mapping.landmarks.gaussian import (
    ERROR,
    OBJECT,
    Gaussian,
    arm_to,
    find,
    rotation_of,
    row_of,
    variance_of_arm,
)
from bpda_mapping.landmarks.layer import REVISIT
from bpda_mapping.landmarks.vocabulary import alike
from bpda_mapping.model.crp import log_label, log_sighted
from bpda_mapping.model.extent import has_left, leeway
from bpda_mapping.model.measurement import (
    Measurement,
    along_arc,
    expected_spread,
    log_fit,
    measure,
    misranged,
    persistence,
    slopes_at,
)
from bpda_mapping.model.motion import Slip, slip_size, upright, velocity_spread, yaw_between
from bpda_mapping.model.parameters import Classes, Model
from bpda_mapping.model.records import MISRANGED, MOVED, NO_CLOSURE, SHIFTED, SLIPPED, USUAL
from bpda_mapping.numerics.compiled import inline, routine
from bpda_mapping.numerics.vectors import (
    apply,
    cross,
    diagonal,
    dot,
    length,
    minus,
    plus,
    read,
    rotated,
    stretched,
    summed,
    times,
    trace,
    unit,
)

GATE = 40.0  # squared distance over the total variance, beyond which an object is no candidate
MISCALIBRATED = 0.03  # share of the range that the gate allows for systematic errors
FAR_OFF = 0.2  # reaches; no error of the detector's
FITS = 9.0  # χ² within which no slip and no wrong range is looked for
EXPLANATION = np.dtype([("score", float), ("parent", np.int64), ("label", np.int64), ("cause", np.int64)], align=True)


@routine
def explain(
    state: Gaussian,
    sighting: Any,
    step: Any,
    given: int,
    classes: Classes,
    model: Model,
    out: Array,
) -> int:
    """Write the explanations by known objects to `out`, and return how many. `given` is a label, FREE or NO_CLOSURE."""
    seen, slips, found = measure(state, sighting, step, model), slip_size(step, model), 0
    for slot in range(state.used[0]):
        entry = state.slots[slot]
        if entry["part"] != OBJECT or NO_CLOSURE < given != entry["label"]:
            continue
        if given == NO_CLOSURE and _would_close(state, slot, seen, step, model):
            continue
        idle = step["time"] - entry["time"]
        same = alike(classes.labels, entry["said"], sighting["said"])
        gates = _gates(state, slot, seen, sighting, idle, same, slips, model)
        taken = model.prior.exclusive and entry["last"] >= step["first"]
        if given > NO_CLOSURE:
            found = _as_object(state, slot, seen, sighting, step, gates, True, 0.0, model, out, found)
        elif (gates.near or gates.slipped or gates.in_line or gates.moved) and not taken:
            prior = log_label(entry, sighting["said"], classes, model) + log_sighted(entry, sighting, step, model)
            found = _as_object(state, slot, seen, sighting, step, gates, False, prior, model, out, found)
    return found


@inline
def _would_close(state: Gaussian, slot: int, seen: Measurement, step: Any, model: Model) -> bool:
    returns = step["journey"] - state.slots[slot]["journey"] > REVISIT * model.fov.reach
    return bool(returns and length(minus(seen.arm, arm_to(state, slot))) > SURE * model.fov.reach)


class Gates(NamedTuple):
    """Quick tests of which explanations by one object are worth their cost."""

    near: bool
    slipped: bool
    in_line: bool
    moved: bool


@inline
def _gates(
    state: Gaussian, slot: int, seen: Measurement, sighting: Any, idle: float, same: bool, slips: Slip, model: Model
) -> Gates:
    """`same` is whether the sighting is of the object's class."""
    entry, arm = state.slots[slot], arm_to(state, slot)
    gap, span, heading, position = minus(seen.arm, arm), length(arm), slips.heading + slips.tilt, slips.position
    variance = (MISCALIBRATED * span) ** 2 + trace(seen.jitter) + trace(seen.lasting)
    variance += variance_of_arm(state, slot) + trace(leeway(entry, sighting, model))
    apart, along = dot(gap, gap), (length(seen.arm) - span) ** 2
    still, followed = not entry["moving"], idle <= model.prior.lost_after
    slipped = along < FITS * (variance + position) and apart < FITS * (variance + position + heading * span**2)
    slipped = slipped and not model.prior.exact
    in_line = same and apart - (dot(gap, arm) / span) ** 2 < FITS * variance
    moved = entry["restless"] > 0 and apart < GATE * (variance + (model.noise.speed * model.fov.reach * idle) ** 2)
    moved = moved and has_left(entry, sighting, gap)
    near = apart < GATE * variance and (still or followed)
    return Gates(near, still and slipped, still and in_line and dot(arm, seen.arm) > 0, still and followed and moved)


@routine
def _as_object(
    state: Gaussian,
    slot: int,
    seen: Measurement,
    sighting: Any,
    step: Any,
    gates: Gates,
    given: bool,
    prior: float,
    model: Model,
    out: Array,
    found: int,
) -> int:
    entry, covariance, row, arm = state.slots[slot], state.covariance, row_of(slot), arm_to(state, slot)
    gap, idle, degrees = minus(seen.arm, arm), step["time"] - entry["time"], model.prior.degrees
    label, slopes, up = entry["label"], slopes_at(state, arm, step, model), apply(rotation_of(state), model.fov.up)
    error = find(state, label, ERROR)
    kept = persistence(entry, seen, sighting, step["time"], model) if error >= 0 else 0.0
    error = row_of(max(error, 0))
    spread = summed(expected_spread(covariance, row, error, kept, slopes), 1.0, seen.jitter)
    spread = summed(spread, 1.0, leeway(entry, sighting, model))
    spread, innovation = summed(spread, 1 - kept**2, seen.lasting), plus(gap, -kept, read(state.mean, error))
    fit, chi2 = log_fit(along_arc(innovation, spread, covariance, row, error, kept, slopes), spread, degrees)
    prior += seen.log_stretch
    if given and chi2 > FITS and not model.prior.exact:
        shifted = log_fit(innovation, summed(spread, 1.0, diagonal(dot(gap, gap))), degrees)[0]
        found = _note(out, found, label, SHIFTED, prior - model.prior.slip + shifted)
        if chi2 > GATE and length(gap) > FAR_OFF * model.fov.reach:  # then it is the pose that was wrong
            return found
    if gates.moved:
        moved = log_fit(innovation, summed(spread, idle**2, velocity_spread(up, model)), degrees)[0]
        found = _note(out, found, label, MOVED, prior + math.log(entry["restless"]) + moved)
    prior += math.log1p(-entry["restless"]) if not (entry["moving"] or given) else 0.0
    found = _note(out, found, label, MOVED if entry["moving"] else USUAL, prior + fit)
    if chi2 < FITS:
        return found
    if gates.slipped:  # the heading may be far off, so compare along the arc
        size, angle, side = slip_size(step, model), yaw_between(up, seen.arm, arm), cross(up, arm)
        turned = plus(minus(rotated(times(angle, up), seen.arm), seen.arm), -angle, side)
        wider = stretched(summed(spread, 1.0, upright(up, size.position, size.climb)), size.heading, side)
        wider = stretched(wider, size.tilt, cross(arm, unit(side)))
        fit = log_fit(plus(innovation, 1.0, turned), wider, degrees)[0]
        found = _note(out, found, label, SLIPPED, prior - model.prior.slip + fit)
    if gates.in_line:
        wider = summed(expected_spread(covariance, row, error, 0.0, slopes), 1.0, seen.jitter)
        fit = log_fit(gap, summed(wider, 1.0, misranged(seen, model).lasting), degrees)[0]
        found = _note(
            out,
            found,
            label,
            MISRANGED,
            prior + math.log(model.rates.misranged) - (idle <= model.prior.lost_after) + fit,
        )
    return found


@inline
def _note(out: Array, found: int, label: int, cause: int, score: float) -> int:
    if not score > -math.inf:
        return found
    out[found]["label"], out[found]["cause"], out[found]["score"] = label, cause, score
    return found + 1
