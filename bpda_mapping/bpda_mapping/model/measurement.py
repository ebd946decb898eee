"""What a detection says of an object: its position, plus systematic errors, an error that lasts, and jitter.

All is in the map's axes.
"""

import math
from typing import Any, NamedTuple

from bpda_core.geometry import Array
from bpda_core.odometry import NEAR_FIELD
from bpda_core.settings import MOUNT, OFF_AXIS, OFF_SIDE, RANGE_OFFSET, RANGE_SCALE, WIDTH
from bpda_mapping.belief.gaussian import (
    CALIBRATION,
    ERROR,
    PLACE,
    POSITION,
    Gaussian,
    cleared,
    own_block,
    rotation_of,
    row_for,
    width_of,
)
from bpda_mapping.model.parameters import Model
from bpda_mapping.model.records import STANDS
from bpda_mapping.numerics.compiled import inline, routine
from bpda_mapping.numerics.symmetric import add_row, at, three
from bpda_mapping.numerics.vectors import (
    IDENTITY,
    Matrix,
    Vector,
    apply,
    block,
    cholesky,
    cross,
    diagonal,
    dot,
    length,
    minus,
    plus,
    read,
    rotated,
    sandwich,
    stretched,
    summed,
    times,
    trace,
    transposed,
    unit,
    whitened,
)

OF_DETECTOR = CALIBRATION + RANGE_OFFSET  # the first of the entries of the state that `slopes_at` is for
Slopes = tuple[Vector, ...]
SLIGHT, HOPELESS = 0.002, 0.8  # half turns, rad: too small to matter, and too large to follow
_LOG_PEAK = -1.5 * math.log(2 * math.pi)


class Measurement(NamedTuple):
    arm: Vector  # from the sensor to the detection, without its systematic errors
    jitter: Matrix
    lasting: Matrix
    log_stretch: float  # of volume, by that correction. Without it in the score, to shrink the map would always pay.


@routine
def slopes_at(state: Gaussian, arm: Vector, step: Any, model: Model) -> Slopes:
    """The slopes of a detection in the range's offset, scale and growth off the axis, and in the later errors."""
    rotation, ray = rotation_of(state), unit(arm)
    forward = apply(rotation, model.fov.forward)
    side = unit(cross(apply(rotation, model.fov.up), forward))
    sweep = plus(cross(apply(rotation, read(step["spin"], 0)), arm), 1.0, apply(rotation, read(step["velocity"], 0)))
    axes = transposed(rotation)
    first = 1.0 * (step["source"] == 0)
    return (
        times(-1.0, ray),
        times(-1.0, arm),
        times(first * (dot(ray, forward) ** 2 - 1), arm),
        sweep,
        times(-first * dot(arm, side), side),
        times(-first * dot(ray, side), arm),
        times(first, cross(arm, axes[0])),
        times(first, cross(arm, axes[1])),
        times(first, cross(arm, axes[2])),
    )


@routine
def measure(state: Gaussian, sighting: Any, step: Any, model: Model) -> Measurement:
    rotation, noise = rotation_of(state), model.noise
    raw = read(sighting["position"], 0)
    if step["source"] == 0:
        raw = rotated(read(state.mean, CALIBRATION + MOUNT), raw)
    arm = raw = apply(rotation, raw)
    slopes = slopes_at(state, arm, step, model)
    for _ in range(3):  # the systematic errors depend on where the object truly is
        arm = raw
        for k in range(MOUNT - RANGE_OFFSET):
            arm = plus(arm, -state.mean[OF_DETECTOR + k], slopes[k])
        slopes = slopes_at(state, arm, step, model)
    sight = minus(arm, apply(rotation, read(step["origin"], 0)))
    ray, scale = unit(sight), dot(sight, sight) + (NEAR_FIELD * model.fov.reach) ** 2
    scale *= model.gains[step["source"]] ** 2
    side = unit(cross(apply(rotation, model.fov.up), ray))
    given = sandwich(rotation, block(sighting["covariance"], 0, 0))
    jitter = _along(ray, side, noise.range, noise.lateral, noise.vertical)
    lasting = _along(ray, side, noise.lasting_range, noise.lasting_lateral, noise.vertical)
    lasting = summed(summed(diagonal(sighting["blur"]), scale, lasting), model.prior.lasts, given)
    jitter = summed(summed(diagonal(0.0), scale, jitter), 1 - model.prior.lasts, given)
    lasting = summed(lasting, 1.0 * (step["stood"] > STANDS), jitter)  # much of it depends on the view, which stays
    return Measurement(arm, jitter, lasting, _log_stretch(state, arm, slopes))


@inline
def _log_stretch(state: Gaussian, arm: Vector, slopes: Slopes) -> float:
    errors, along = state.mean[CALIBRATION:], times(-1 / length(arm) ** 2, arm)
    offset, share = min(errors[RANGE_OFFSET] / length(arm), 0.5), 0.0
    for k in (RANGE_SCALE, OFF_AXIS, OFF_SIDE):
        share += errors[k] * dot(along, slopes[k - RANGE_OFFSET])
    return -math.log(max((1 - share - offset) ** 2 * (1 - share) * (1 - errors[WIDTH]), 0.01))


@inline
def _along(ray: Vector, side: Vector, along: float, lateral: float, vertical: float) -> Matrix:
    return stretched(stretched(diagonal(vertical**2), along**2 - vertical**2, ray), lateral**2 - vertical**2, side)


@inline
def misranged(seen: Measurement, model: Model) -> Measurement:
    lasting = stretched(seen.lasting, model.prior.misrange_size**2, seen.arm)
    return Measurement(seen.arm, seen.jitter, lasting, seen.log_stretch)


@inline
def persistence(entry: Any, seen: Measurement, sighting: Any, time: float, model: Model) -> float:
    """The correlation of the lasting error with that at the object's last sighting."""
    around = length(minus(unit(seen.arm), read(entry["ray"], 0)))
    across = length(minus(read(sighting["position"], 0), read(entry["sighted"], 0))) / length(seen.arm)
    now, then = own_variance(sighting), entry["variance"]  # a view that shows more of a thing has another error
    alike = math.sqrt(min(now, then) / max(now, then)) if now != then else 1.0
    return alike * math.exp(-(around + across + (time - entry["time"]) / model.prior.stare) / model.noise.memory)


@inline
def own_variance(sighting: Any) -> float:
    return trace(block(sighting["covariance"], 0, 0)) + 3 * sighting["blur"]


@inline
def _with_object(covariance: Array, i: int, entry: Any, kept: float) -> Vector:
    """The covariance of entry `i` of the head with an object's place, plus what is `kept` of its lasting error."""
    total = read(covariance[i], row_for(entry, PLACE))
    return plus(total, kept, read(covariance[i], row_for(entry, ERROR))) if kept else total


@inline
def _with_head(covariance: Array, i: int, slopes: Slopes) -> Vector:
    """The same with what the sensor's position and the calibration add to a detection."""
    total = times(-1.0, three(covariance, i, POSITION))
    for k in range(len(slopes)):
        total = plus(total, at(covariance, i, OF_DETECTOR + k), slopes[k])
    return total


@routine
def shared_with_all(state: Gaussian, entry: Any, slopes: Slopes) -> None:
    """The covariance of the detection expected of a joint object with the state, in the scratch's first three rows."""
    covariance = state.covariance
    width = width_of(state)
    shared = cleared(state.scratch, 3, width)
    for a in range(3):
        for first, weight in ((row_for(entry, PLACE), 1.0), (POSITION, -1.0), (row_for(entry, ERROR), 1.0)):
            add_row(covariance, width, first + a, weight, shared[a])
        for k in range(len(slopes)):
            if covariance[OF_DETECTOR + k, OF_DETECTOR + k]:
                add_row(covariance, width, OF_DETECTOR + k, slopes[k][a], shared[a])


@routine
def expected_spread(state: Gaussian, entry: Any, kept: float, slopes: Slopes) -> Matrix:
    """The covariance of the detection expected of any object, before any new noise."""
    covariance = state.covariance
    half = summed(diagonal(0.0), 0.5, own_block(state, entry, PLACE, PLACE))  # to which its transpose is added
    if kept:
        half = summed(half, kept, own_block(state, entry, PLACE, ERROR))
        half = summed(half, kept**2 / 2, own_block(state, entry, ERROR, ERROR))
    for k in range(-3, len(slopes)):
        i = OF_DETECTOR + k if k >= 0 else CALIBRATION + k
        slope = slopes[k] if k >= 0 else times(-1.0, IDENTITY[k + 3])
        if covariance[i, i]:
            shared = plus(_with_object(covariance, i, entry, kept), 0.5, _with_head(covariance, i, slopes))
            half = plus(half[0], slope[0], shared), plus(half[1], slope[1], shared), plus(half[2], slope[2], shared)
    return summed(half, 1.0, transposed(half))


@routine
def along_arc(innovation: Vector, spread: Matrix, state: Gaussian, entry: Any, kept: float, slopes: Slopes) -> Vector:
    """An innovation as the filter needs it: a correction that turns the sensor follows an arc, not its chord."""
    covariance = state.covariance
    root = cholesky(spread)
    gains = (
        whitened(root, plus(_with_object(covariance, 0, entry, kept), 1.0, _with_head(covariance, 0, slopes))),
        whitened(root, plus(_with_object(covariance, 1, entry, kept), 1.0, _with_head(covariance, 1, slopes))),
        whitened(root, plus(_with_object(covariance, 2, entry, kept), 1.0, _with_head(covariance, 2, slopes))),
    )
    start = innovation
    for _ in range(4):
        half = times(0.5, apply(gains, whitened(root, start)))
        angle = length(half)
        if not SLIGHT < angle < HOPELESS:
            return innovation
        start = times(angle / math.sin(angle), rotated(half, innovation))
    return start


@routine
def log_fit(innovation: Vector, spread: Matrix, degrees: float) -> tuple[float, float]:
    """The log density of an innovation under Student's t, and its χ²."""
    root = cholesky(spread)
    white = whitened(root, innovation)
    chi2 = dot(white, white)
    peak = _LOG_PEAK - math.log(root[0][0] * root[1][1] * root[2][2])
    return peak - (degrees + 3) / 2 * math.log1p(chi2 / degrees), chi2
