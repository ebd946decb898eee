"""How the sensor moves: by odometry, which has noise and systematic errors, and now and then slips."""

import math
from typing import Any, NamedTuple

from bpda_core.breaks import TILT
from bpda_core.odometry import IDLE_PACE, TURN_ARM
from bpda_core.settings import CURVATURE, SKEW, TURN_SCALE
from bpda_mapping.belief.gaussian import (
    CALIBRATION,
    NO_SLOT,
    OBJECTS,
    PLACE,
    POSITION,
    SLOTS,
    VELOCITY,
    Gaussian,
    cleared,
    rotation_of,
    row_for,
    row_of,
    size_of,
    width_of,
)
from bpda_mapping.belief.kalman import add_to_riders, turn_sensor
from bpda_mapping.belief.slots import lift, lower
from bpda_mapping.model.parameters import Model
from bpda_mapping.numerics.compiled import inline, routine
from bpda_mapping.numerics.symmetric import add_both_products, add_row, set_row
from bpda_mapping.numerics.vectors import (
    IDENTITY,
    Matrix,
    Vector,
    add_block,
    apply,
    cross,
    diagonal,
    dot,
    length,
    plus,
    read,
    rotated,
    stretched,
    summed,
    times,
    write,
)

OF_ODOMETRY = SKEW + 1  # entries of the calibration
REAL_TURN = 2.5  # standard deviations of the heading's noise
REPORTED_NOISE = 0.01  # rad per √m; noise beyond this is slipping, of which odometry reports nothing
LEVERS, SHARED, SLOPES, SPREAD = 0, 6, 12, 18  # in the scratch: six rows each, for a rotation and a translation


@routine
def predict(state: Gaussian, step: Any, model: Model) -> None:
    """Move by one step of odometry."""
    mean, noise, rotation = state.mean, model.noise, rotation_of(state)
    up, turn = apply(rotation, model.fov.up), apply(rotation, read(step["turn"], 0))
    shift = apply(rotation, read(step["shift"], 0))
    span, angle, aside = length(shift), length(turn), cross(up, shift)
    bend = plus(times(mean[CALIBRATION + TURN_SCALE], turn), span, apply(rotation, read(mean, CALIBRATION + CURVATURE)))
    shift = rotated(times(0.5, bend), plus(shift, mean[CALIBRATION + SKEW], aside))
    middle = plus(read(mean, POSITION), 0.5, shift)
    write(mean, POSITION, plus(middle, 0.5, shift))
    turn_sensor(state, plus(turn, 1.0, bend))

    slopes, spread = cleared(state.scratch[SLOPES:], 6, OF_ODOMETRY), cleared(state.scratch[SPREAD:], 6, 6)
    add_block(slopes, 0, CURVATURE, span, rotation)
    # A turn that may be only noise teaches nothing: to scale it down would always seem to help.
    real = angle > REAL_TURN * min(noise.heading, REPORTED_NOISE) * math.sqrt(span)
    for a in range(3):
        slopes[a, TURN_SCALE], slopes[POSITION + a, SKEW] = real * turn[a], aside[a]
    travel = span + IDLE_PACE * step["elapsed"]
    effort, metres, radians = travel + TURN_ARM * angle, step["doubt"][0], step["doubt"][1]
    tilt = climb = 0.0
    if not model.fov.planar:
        tilt = noise.tilt**2 * effort + (TILT * radians) ** 2
        climb = noise.climb**2 * effort + (TILT * metres) ** 2
    swing = upright(up, tilt, noise.heading**2 * travel + radians**2)
    add_block(spread, 0, 0, 1.0, stretched(swing, noise.turn**2 / angle, turn))
    slide = upright(up, noise.translation**2 * effort + metres**2, climb)
    add_block(spread, POSITION, POSITION, 1.0, slide)
    if not model.prior.exact:
        _disturb(state, middle)
    for index in range(state.used[OBJECTS]):
        if state.objects[index]["slots"][VELOCITY] != NO_SLOT:
            _drive(state, state.objects[index], step["elapsed"], up, model)


@inline
def upright(up: Vector, level: float, vertical: float) -> Matrix:
    """A covariance with one variance along `up`, and another across it."""
    return stretched(diagonal(level), vertical - level, up)


class Slip(NamedTuple):
    """The variances of the pose if odometry has slipped since anything was last seen."""

    heading: float
    tilt: float
    position: float
    climb: float


@inline
def slip_size(step: Any, model: Model) -> Slip:
    noise, factor, metres, radians = model.noise, model.prior.slip_size**2, step["blind"][0], step["blind"][1]
    heading, effort = (
        min(factor * (noise.heading**2 * metres + noise.turn**2 * radians), 1.0),
        metres + TURN_ARM * radians,
    )
    position = factor * noise.translation**2 * effort + heading * metres**2 / 3
    if model.fov.planar:
        return Slip(heading, 0.0, position, 0.0)
    return Slip(heading, min(factor * noise.tilt**2 * effort, 1.0), position, factor * noise.climb**2 * effort)


@routine
def slip(state: Gaussian, up: Vector, angle: float, size: Slip) -> None:
    """Turn the sensor on the spot, and make its pose that much less sure."""
    turn_sensor(state, times(angle, up))
    cleared(state.scratch[SLOPES:], 6, OF_ODOMETRY)
    spread = cleared(state.scratch[SPREAD:], 6, 6)
    add_block(spread, 0, 0, 1.0, upright(up, size.tilt, size.heading))
    add_block(spread, POSITION, POSITION, 1.0, upright(up, size.position, size.climb))
    _disturb(state, read(state.mean, POSITION))


@routine
def _disturb(state: Gaussian, pivot: Vector) -> None:
    """Add to the pose a rotation about `pivot` and a translation: slopes times the calibration's error, and noise."""
    covariance = state.covariance
    width = width_of(state)
    levers = cleared(state.scratch[LEVERS:], 6, width)
    shared = cleared(state.scratch[SHARED:], 6, width)
    slopes, spread = state.scratch[SLOPES:], state.scratch[SPREAD:]
    for a in range(3):
        levers[a, a] = levers[POSITION + a, POSITION + a] = 1.0
        write(levers[a], POSITION, cross(pivot, IDENTITY[a]))
        for slot in range(state.used[SLOTS]):
            if state.slots[slot]["part"] == PLACE:
                write(levers[a], row_of(slot), cross(read(state.mean, row_of(slot)), IDENTITY[a]))
    for a in range(6):
        for k in range(OF_ODOMETRY):
            if slopes[a, k]:
                add_row(covariance, width, CALIBRATION + k, slopes[a, k], shared[a])
        for b in range(6):
            for k in range(OF_ODOMETRY):
                spread[a, b] += shared[a, CALIBRATION + k] * slopes[b, k]
    for a in range(6):
        for b in range(6):
            half = spread[a, b] / 2
            for i in range(width if b < POSITION else CALIBRATION):
                shared[a, i] += half * levers[b, i]
    add_both_products(covariance, size_of(state), width, levers, shared)
    add_to_riders(state, 1.0, levers, shared)
    add_to_riders(state, 1.0, shared, levers)
    for a in range(POSITION, CALIBRATION):
        for i in range(width):
            covariance[min(a, i), max(a, i)] += shared[a, i] * (1 + (a == i))


@inline
def velocity_spread(up: Vector, model: Model) -> Matrix:
    """The covariance of the velocity of a thing that moves. It keeps to the ground."""
    variance = (model.noise.speed * model.fov.reach) ** 2
    return upright(up, variance, 1e-3 * variance)


@routine
def advance(state: Gaussian, entry: Any, seconds: float) -> None:
    """Move a joint object by its velocity."""
    covariance = state.covariance
    width = width_of(state)
    for a in range(3):
        place, velocity = row_for(entry, PLACE) + a, row_for(entry, VELOCITY) + a
        state.mean[place] += seconds * state.mean[velocity]
        shared = cleared(state.scratch, 1, width)[0]
        add_row(covariance, width, place, 1.0, shared)
        add_row(covariance, width, velocity, seconds, shared)
        shared[place] += seconds * shared[velocity]
        set_row(covariance, width, place, 1.0, shared)


@inline
def _drive(state: Gaussian, entry: Any, seconds: float, up: Vector, model: Model) -> None:
    """Move an object by its velocity, which wanders the more the faster it is."""
    if entry["rides"]:
        lift(state, entry)
    advance(state, entry, seconds)
    place, velocity = row_for(entry, PLACE), row_for(entry, VELOCITY)
    pace = length(read(state.mean, velocity)) / (model.noise.speed * model.fov.reach) + 0.3
    wander = summed(diagonal(0.0), (model.noise.agility * pace) ** 2 * seconds, velocity_spread(up, model))
    add_block(state.covariance, velocity, velocity, 1.0, wander)
    add_block(state.covariance, min(place, velocity), max(place, velocity), seconds / 2, wander)
    add_block(state.covariance, place, place, seconds**2 / 3, wander)
    if entry["rides"]:
        lower(state, entry)


@inline
def yaw_between(up: Vector, start: Vector, end: Vector) -> float:
    """The angle about `up` that turns one direction toward another."""
    one, other = cross(up, start), cross(up, end)
    return math.atan2(dot(up, cross(one, other)), dot(one, other))
