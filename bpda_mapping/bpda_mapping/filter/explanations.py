"""The ways in which one hypothesis can explain a sighting, and what each adds to its score."""

import math
from typing import Any, NamedTuple

import numpy as np

from bpda_core.geometry import Array
from bpda_mapping.belief.gaussian import (
    ERROR,
    NO_SLOT,
    OBJECTS,
    Gaussian,
    arm_to,
    rotation_of,
    row_for,
    variance_of_arm,
)
from bpda_mapping.model.crp import log_label, log_sighted
from bpda_mapping.model.extent import has_crept_away, has_left, leeway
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
from bpda_mapping.model.parameters import Classes, Model, lost_after
from bpda_mapping.model.records import CARRIED, FOLLOWED, MISRANGED, MOVED, NO_CLOSURE, SHIFTED, SLIPPED, USUAL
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
from bpda_mapping.objects.field_of_view import SURE
from bpda_mapping.objects.layer import REVISIT
from bpda_mapping.objects.vocabulary import alike

GATE = 40.0  # squared distance over the total variance, beyond which an object is no candidate
MISCALIBRATED = 0.03  # share of the range that the gate allows for systematic errors
FAR_OFF = 0.2  # reaches; no error of the detector's
FITS = 9.0  # χ² within which no slip and no wrong range is looked for
EXPLANATION = np.dtype(
    [
        ("score", float),
        ("parent", np.int64),  # the hypothesis that it extends
        ("label", np.int64),
        ("cause", np.int64),
        ("rides", np.int64),  # whether it leaves the pose alone
        ("share", float),  # its object's CRP weight among those that do
    ],
    align=True,
)


@routine
def explain(
    state: Gaussian,
    sightings: Array,
    index: int,
    step: Any,
    given: int,
    crowded: bool,
    classes: Classes,
    model: Model,
    out: Array,
) -> int:
    """Write the explanations by known objects to `out`, and return how many. `given` is a label, FREE or NO_CLOSURE."""
    sighting = sightings[index]
    seen = measure(state, sighting, step, model)
    slips = slip_size(step, model)
    gate = FITS if crowded else GATE  # in a crowd only the best counts, and a new object beats a poor fit
    found = 0
    for entry in state.objects[: state.used[OBJECTS]]:
        if given > NO_CLOSURE:
            if given != entry["label"]:
                continue
        elif model.prior.exclusive and _is_taken(entry, sightings, step, crowded):
            continue
        if given == NO_CLOSURE and _would_close(state, entry, seen, step, model):
            continue
        first = found
        if given <= NO_CLOSURE or entry["carried"]:
            found = _as_carried(state, entry, seen, sighting, index, step, classes, model, out, found)
        if entry["carried"]:
            continue
        same = alike(classes.labels, entry["said"], sighting["said"])
        gates = _gates(state, entry, seen, sighting, step["time"] - entry["time"], same, slips, gate, model)
        if given > NO_CLOSURE:
            found = _as_object(state, entry, seen, sighting, step, gates, True, 0.0, model, out, found)
        elif gates.near or gates.slipped or gates.in_line or gates.moved:
            prior = log_label(entry, sighting["said"], classes, model) + log_sighted(entry, sighting, step, model)
            found = _as_object(state, entry, seen, sighting, step, gates, False, prior, model, out, found)
        for option in out[first:found]:
            steers = option["cause"] in (SLIPPED, SHIFTED) or _is_unsure_return(state, entry, step, model)
            option["rides"] = (crowded or entry["rides"]) and not steers
    return found


@inline
def _is_taken(entry: Any, sightings: Array, step: Any, crowded: bool) -> bool:
    """Whether an object has a sighting in this frame already, or a detection that repeats its last one.

    The latter may be a wrong link, so it counts only in a crowd, where no other hypothesis would undo a theft later.
    """
    if entry["last"] >= step["first"]:
        return True
    frames = step["detecting"] - entry["detecting"]
    if not crowded or entry["last"] < 0 or entry["source"] != step["source"] or frames >= FOLLOWED:
        return False
    return bool(sightings[entry["last"]]["followed"] >> frames & 1)


@inline
def _is_unsure_return(state: Gaussian, entry: Any, step: Any, model: Model) -> bool:
    returns = step["journey"] - entry["journey"] > REVISIT * model.fov.reach
    return bool(returns and variance_of_arm(state, entry) > (SURE * model.fov.reach) ** 2)


@inline
def _would_close(state: Gaussian, entry: Any, seen: Measurement, step: Any, model: Model) -> bool:
    returns = step["journey"] - entry["journey"] > REVISIT * model.fov.reach
    return bool(returns and length(minus(seen.arm, arm_to(state, entry))) > SURE * model.fov.reach)


class Gates(NamedTuple):
    """Quick tests of which explanations by one object are worth their cost."""

    near: bool
    slipped: bool
    in_line: bool
    moved: bool


@inline
def _gates(
    state: Gaussian,
    entry: Any,
    seen: Measurement,
    sighting: Any,
    idle: float,
    same: bool,
    slips: Slip,
    gate: float,
    model: Model,
) -> Gates:
    """`same` is whether the sighting is of the object's class."""
    arm = arm_to(state, entry)
    span = length(arm)
    gap = minus(seen.arm, arm)
    apart = dot(gap, gap)
    variance = (MISCALIBRATED * span) ** 2 + trace(seen.jitter) + trace(seen.lasting)
    variance += variance_of_arm(state, entry) + trace(leeway(entry, sighting, model))
    followed = idle <= lost_after(model)
    if entry["moving"]:
        return Gates(followed and apart < gate * variance, False, False, False)
    slid = variance + slips.position
    slipped = not (model.prior.exact or entry["rides"]) and (length(seen.arm) - span) ** 2 < FITS * slid
    slipped = slipped and apart < FITS * (slid + (slips.heading + slips.tilt) * span**2)
    in_line = same and apart - (dot(gap, arm) / span) ** 2 < FITS * variance and dot(arm, seen.arm) > 0
    moved = followed and entry["restless"] > 0
    moved = moved and apart < gate * (variance + (model.noise.speed * model.fov.reach * idle) ** 2)
    return Gates(
        apart < gate * variance,
        slipped,
        in_line,
        moved and (has_left(entry, sighting, gap) or has_crept_away(entry, seen)),
    )


@routine
def _as_object(
    state: Gaussian,
    entry: Any,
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
    degrees = model.prior.degrees
    idle = step["time"] - entry["time"]
    up = apply(rotation_of(state), model.fov.up)
    arm = arm_to(state, entry)
    slopes = slopes_at(state, arm, step, model)
    innovation = gap = minus(seen.arm, arm)
    kept = 0.0
    if entry["slots"][ERROR] != NO_SLOT:
        kept = persistence(entry, seen, sighting, step["time"], model)
        innovation = plus(gap, -kept, read(state.mean, row_for(entry, ERROR)))
    spread = summed(expected_spread(state, entry, kept, slopes), 1.0, seen.jitter)
    spread = summed(spread, 1.0, leeway(entry, sighting, model))
    spread = summed(spread, 1 - kept**2, seen.lasting)
    curved = innovation if entry["rides"] else along_arc(innovation, spread, state, entry, kept, slopes)
    fit, chi2 = log_fit(curved, spread, degrees)
    prior += seen.log_stretch
    if given and chi2 > FITS and not (model.prior.exact or entry["rides"]):
        shifted = log_fit(innovation, summed(spread, 1.0, diagonal(dot(gap, gap))), degrees)[0]
        found = _note(out, found, entry, SHIFTED, prior - model.prior.slip + shifted)
        if chi2 > GATE and length(gap) > FAR_OFF * model.fov.reach:  # then it is the pose that was wrong
            return found
    if gates.moved:
        moved = log_fit(innovation, summed(spread, idle**2, velocity_spread(up, model)), degrees)[0]
        found = _note(out, found, entry, MOVED, prior + math.log(entry["restless"]) + moved)
    if not (entry["moving"] or given):
        if gates.moved and has_crept_away(entry, seen):
            return found
        prior += math.log1p(-entry["restless"])
    found = _note(out, found, entry, MOVED if entry["moving"] else USUAL, prior + fit)
    if chi2 < FITS:
        return found
    if gates.slipped:  # the heading may be far off, so compare along the arc
        size = slip_size(step, model)
        angle = yaw_between(up, seen.arm, arm)
        side = cross(up, arm)
        turned = plus(minus(rotated(times(angle, up), seen.arm), seen.arm), -angle, side)
        wider = stretched(summed(spread, 1.0, upright(up, size.position, size.climb)), size.heading, side)
        wider = stretched(wider, size.tilt, cross(arm, unit(side)))
        fit = log_fit(plus(innovation, 1.0, turned), wider, degrees)[0]
        found = _note(out, found, entry, SLIPPED, prior - model.prior.slip + fit)
    if gates.in_line:
        wider = summed(expected_spread(state, entry, 0.0, slopes), 1.0, seen.jitter)
        fit = log_fit(gap, summed(wider, 1.0, misranged(seen, model).lasting), degrees)[0]
        prior += math.log(model.rates.misranged) - (idle <= lost_after(model))
        found = _note(out, found, entry, MISRANGED, prior + fit)
    return found


@inline
def _as_carried(
    state: Gaussian,
    entry: Any,
    seen: Measurement,
    sighting: Any,
    index: int,
    step: Any,
    classes: Classes,
    model: Model,
    out: Array,
    found: int,
) -> int:
    """The sighting is where this object's last one was, though the sensor has moved: a load, or a frozen image.

    That founds an object of its own, since the one that a frozen image shows is real and stays where it is.
    """
    gap = minus(read(sighting["position"], 0), read(entry["sighted"], 0))
    variance = 2 * trace(seen.jitter)
    if dot(gap, gap) > FITS * variance or step["time"] - entry["time"] > lost_after(model):
        return found
    if not entry["carried"] and (step["journey"] - entry["journey"]) ** 2 < variance:
        return found
    fit = log_fit(apply(rotation_of(state), gap), summed(seen.jitter, 1.0, seen.jitter), model.prior.degrees)[0]
    out[found]["score"] = fit + log_label(entry, sighting["said"], classes, model)
    out[found]["score"] -= 0.0 if entry["carried"] else model.prior.slip
    out[found]["label"] = entry["label"] if entry["carried"] else index
    out[found]["cause"] = CARRIED
    out[found]["rides"] = True
    return found + (out[found]["score"] > -math.inf)


@inline
def _note(out: Array, found: int, entry: Any, cause: int, score: float) -> int:
    if not score > -math.inf:
        return found
    out[found]["label"] = entry["label"]
    out[found]["cause"] = cause
    out[found]["score"] = score
    return found + 1
