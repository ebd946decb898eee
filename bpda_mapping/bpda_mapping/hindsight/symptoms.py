"""Signs of trouble. They tell hindsight which of its costly steps are worth taking, and users when not to trust."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from bpda_core.geometry import Array
from bpda_core.settings import CALIBRATION_SCALARS, TURN_SCALE
from bpda_mapping.filter.estimator import Estimator
from bpda_mapping.hindsight.fitting import LATEST
from bpda_mapping.model.existence import TOGETHER
from bpda_mapping.model.parameters import Model, View, is_poor, landmarks_wanted
from bpda_mapping.model.records import MOVED, PERIOD, SLIPPED

WITNESSES = 4  # objects that it takes to show odometry wrong: three fix a pose, and one checks it
ALIKE = 0.35  # difference of logarithms within which two values of noise explain things alike
RESTLESS, LATELY = 0.2, 300  # a share of so many sightings
SLOW, GLIMPSED = 0.9, 0.2  # seconds between frames; the share of things seen once, from which that is worth saying
OVERLOOKED = 5.0  # views without an object, for each visit to it
LIMITS = {  # each is several times what the poorest real recordings give
    "translation": (0.7, "odometry's noise of position, in m per √m,"),
    "heading": (0.5, "odometry's noise of heading, in rad per √m,"),
    "turn": (0.7, "odometry's noise of turns, in rad per √rad,"),
    "lateral": (0.25, "the detections' error to the side, as a share of their range,"),
    "turn_scale": (0.8, "the share that odometry's turns lack"),
    "range_scale": (0.4, "the share that the detections' ranges lack"),
}


def differ(one: Model, other: Model) -> bool:
    """Whether two models could well explain things differently."""

    def spreads(model: Model) -> Array:
        noise = model.noise
        odometry = math.hypot(noise.translation, noise.climb), math.hypot(noise.heading, noise.tilt), noise.turn
        sums = math.hypot(noise.range, noise.lasting_range), math.hypot(noise.lateral, noise.lasting_lateral)
        sensor = model.fov.reach**2, model.fov.area, model.rates.slowness
        return np.log([*odometry, noise.range, noise.lateral, *sums, *model.gains, *sensor])

    askew = abs(np.dot(one.fov.up, other.fov.up)) < 1 - 1e-3 or one.fov.planar != other.fov.planar
    shown = (one.witnessed, one.faults, len(one.fov.cones)) != (other.witnessed, other.faults, len(other.fov.cones))
    return bool(askew or shown or np.abs(spreads(one) - spreads(other)).max() > ALIKE)


def has_slipped(estimator: Estimator) -> bool:
    """Whether odometry has been taken to slip of late, which is where a search is most easily misled."""
    return bool((estimator.chosen["cause"][-min(estimator.count // 2, LATEST) :] == SLIPPED).any())


def has_copies(estimator: Estimator) -> bool:
    """Whether several objects have turned up of late in places that were seen to be empty."""
    entries = estimator.entries()
    new = entries[(entries["evidence"] > 0) & (entries["label"] > estimator.count // 2)]
    return bool(np.count_nonzero(new["exposure"] > OVERLOOKED * new["visits"]) >= WITNESSES)


def is_crowded(model: Model) -> bool:
    """Whether so many objects are usually in view that they leave no doubt about the way."""
    return model.rates.crowd >= landmarks_wanted(model)


def is_troubled(estimator: Estimator) -> bool:
    """Whether the search may well have missed something. With poor odometry a wrong turn need show no symptom."""
    if is_crowded(estimator.model):
        return False
    return is_poor(estimator.model) or has_slipped(estimator) or has_copies(estimator)


def is_restless(estimator: Estimator) -> bool:
    """Whether many of the latest sightings were put down to things that move, as a systematic error would be."""
    return bool((estimator.chosen["cause"][-LATELY:] == MOVED).mean() > RESTLESS)


def implausible(estimator: Estimator) -> str:
    """A learnt value that no working sensor has, in words; else nothing."""
    values = estimator.model.noise._asdict() | dict(
        zip(CALIBRATION_SCALARS, estimator.calibration()[0][TURN_SCALE:], strict=False)
    )
    for name, (limit, meaning) in LIMITS.items():
        if abs(values[name]) > limit:
            return f"{meaning} was learnt as {values[name]:.2g}, which only a fault of the set-up explains"
    return ""


def glimpsed(estimator: Estimator) -> str:
    """If a slow detector has shown many things only once, that in words; else nothing."""
    period = PERIOD * estimator.model.rates.slowness
    _, sightings = np.unique(estimator.chosen["label"], return_counts=True)
    once = np.count_nonzero(sightings == 1)
    if period < SLOW or once < max(GLIMPSED * len(sightings), WITNESSES):
        return ""
    return (
        f"detections come only every {period:.1f} s, and {once} things were detected once, which is too little to map "
        "them; use a faster detector, or move more slowly"
    )


def witnesses(estimator: Estimator, kinds: Array, view: View) -> int:
    """How many of the best known objects are real, and cannot be misplaced detections of one another."""
    entries, positions = estimator.entries(), estimator.positions()[1]
    real = np.flatnonzero((entries["evidence"] > 0) & (entries["moving"] == 0))
    real = real[np.argsort(-entries["sightings"][real], kind="stable")[: 8 * WITNESSES]]
    said, near = kinds[entries["said"][real]], cdist(positions[real], positions[real]) < 2 * view.reach
    rivalled = np.tril(near & (said[:, None] == said), -1).any(1)
    return int(np.count_nonzero(~rivalled | (entries["accompanied"][real, 0] >= TOGETHER)))
