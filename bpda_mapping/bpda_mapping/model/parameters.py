"""The model's parameters."""

import math
from typing import NamedTuple

import numpy as np

from bpda_core.detection import MAX_SENSORS
from bpda_core.geometry import Array
from bpda_core.odometry import NEAR_FIELD, POOR_ODOMETRY
from bpda_core.settings import Settings
from bpda_mapping.numerics.compiled import inline
from bpda_mapping.numerics.vectors import Vector
from bpda_mapping.objects.vocabulary import Labels


class Noise(NamedTuple):
    """Standard deviations, all fitted to the run. Those of detections are shares of the range."""

    translation: float  # odometry along the ground, m per √m
    climb: float  # and along `up`
    heading: float  # rad per √m
    tilt: float
    turn: float  # rad per √rad
    range: float  # a detection's jitter along the line of sight
    lateral: float  # to the side
    vertical: float  # upwards; also of the error that lasts
    lasting_range: float  # the error that lasts while the view stays the same
    lasting_lateral: float
    memory: float  # rad of change of view over which that error fades
    speed: float  # of things that move, reaches per second
    agility: float  # how fast their velocity changes, as a share of it per √s


LONGEST_VISIT = 10.0  # m of travel that count as a visit; over more, slow traffic passes for an error of heading
ODOMETRY = 5  # how many of those values are of odometry
CONE = np.dtype(
    [
        ("origin", float, 3),
        ("forward", float, 3),
        ("far", float),  # m, within which most of its detections lie
        ("wide", float),  # the same for the distance between `forward` and a detection's unit vector
    ]
)


class View(NamedTuple):
    """What the sensors see, from the detections themselves."""

    up: Vector
    forward: Vector  # of the first source. The errors that depend on direction are estimated for that alone.
    reach: float  # m, within which nearly all detections lie
    far: float  # the most of any cone
    cones: Array  # one for each source
    area: float  # m² of ground that a frame covers
    height: float  # standard deviation of detections along `up`, m
    band: float = math.inf  # m above or below the sensor, beyond which it sees nothing, such as another storey
    planar: bool = False  # whether the sensor never leaves the plane across `up`


class Prior(NamedTuple):
    """What is assumed, and not fitted. Costs are minus the log of a probability."""

    concentration: float  # the CRP's α: new objects in a view never looked at, for each that a view usually holds
    exclusive: bool  # whether an object takes at most one detection a frame
    soft_class: bool  # whether an object may take a detection with another label
    exact: bool  # whether the poses have no error
    tempering: float  # these three are the settings of the paper's tempering
    ambiguous_below: float
    runner_up: float
    landmarks: int = 10  # in sight, that are enough to steer by
    depth: float = 12.0  # cost beyond the best hypothesis at which one is given up
    detail: float = 4.0  # the same beyond a better one that has the sensor in the same place, so little is at stake
    close: float = 0.02  # reaches within which two have it in the same place, and are as sure of that
    caution: float = 1.0  # times the logarithm of how much surer of the pose it is: the lead that a hypothesis needs
    doubt: float = 7.0  # cost beyond its best choice at which a hypothesis does not branch
    excuse: float = 4.0  # the same for a choice that can be made later as well: a new object, or one that errs or moves
    agreed: float = 8.0  # sightings on which two hypotheses agree before only the better is kept
    apart: float = 0.1  # reaches between their poses from which both are kept all the same
    vague: float = 0.25  # the share of a pose's own variance by which they must differ besides
    flicker: float = 1.0  # the power at which a match grows unlikely with the frames that have lacked the object
    put_there: float = 0.02  # of the density of new objects, what is left however often a place was empty
    degrees: float = 8.0  # of freedom of Student's t, the distribution of innovations
    slip: float = 6.0  # cost of a slip of odometry
    slip_size: float = 6.0  # how many times its usual error that is
    misrange_size: float = 0.4  # standard deviation of a wrong range, as a share of it
    lasts: float = 0.5  # share of a detection's own covariance that is an error which lasts
    part: float = 0.25  # standard deviation of a part's centre about the whole's, as a share of what it lacks in extent
    lost_after: float = 1.2  # seconds unseen that end a visit, unless the detector is slow
    patience: int = 3  # sightings after which a thing that seemed to move must have got somewhere
    nowhere: float = 4.0  # times the variance of its two ends, within which it has not
    stare: float = 30.0  # seconds in which an unchanged view changes its errors as a radian would
    hit: float = 2.3  # log odds of existence: of a detection
    miss: float = 0.5  # of a sighting that was due, and did not come
    weak: float = 0.7  # of each unit by which a score's own log odds are below the usual
    misplaced: float = 0.3  # share of a phantom's chances that a misplaced detection of another object gives it
    one_sided: float = 0.8  # share of the objects that a detector does not know from behind
    latecomer: float = 4.0  # against one in a place that was seen to be empty, at most
    phantom: float = 5.0  # against any new object


class Rates(NamedTuple):
    """How often things happen, counted in the run. Until then they are as here."""

    clutter: float = 0.3  # false detections, for each visit to an object
    glimpsed: float = 0.1  # share of the visits that have a single sighting
    misranged: float = 0.02  # share of the visits that start at a wrong range
    detected: float = 0.5  # share of the time for which an object in view is seen
    steady: float = 0.95  # share of the frames with detections that have one of an object, during a visit to it
    crowd: float = 1.0  # detections in a frame that has any
    slowness: float = 1.0  # how many times the usual period between sightings a detector takes, if it is slower


class Faults(NamedTuple):
    """What has been shown to be wrong with the input. Only then is its size estimated freely."""

    biased: bool = False  # odometry's turns, or the detector's ranges
    stamps: bool = False
    focal_length: bool = False
    mount: bool = False


class Model(NamedTuple):
    noise: Noise
    fov: View
    prior: Prior
    rates: Rates
    witnessed: bool  # whether there are objects enough to tell odometry's errors from the detector's
    faults: Faults = Faults()
    gains: Array = np.ones(MAX_SENSORS)  # the factor on the noise of each source's detections; 1 for the first


class Classes(NamedTuple):
    """The arrays have an entry for each label, which is that of its class."""

    labels: Labels
    moving: Array  # share of the visits that are to something which moves; 1 if all are said to
    usual: Array  # log odds of the score that a real object gets


@inline
def is_poor(model: Model) -> bool:
    """Whether odometry errs more within a visit than a detector's bias would explain."""
    return max(model.noise.heading * min(model.fov.reach, LONGEST_VISIT) ** 0.5, model.noise.turn) >= POOR_ODOMETRY


@inline
def lost_after(model: Model) -> float:
    """Seconds unseen that end a visit."""
    return model.prior.lost_after * model.rates.slowness


@inline
def landmarks_wanted(model: Model) -> int:
    """In sight. More objects than that are a crowd."""
    return model.prior.landmarks * (2 if is_poor(model) else 1)


def prior_from(settings: Settings) -> Prior:
    rules = settings.association
    return Prior(
        concentration=rules.concentration,
        exclusive=settings.changes.exclusive,
        soft_class=settings.changes.soft_class,
        exact=settings.exact_poses,
        tempering=rules.tempering,
        ambiguous_below=rules.ambiguous_below,
        runner_up=rules.runner_up,
    )


def noise_from(settings: Settings, reach: float) -> Noise:
    """A setting in metres becomes the share that gives the same at half the reach."""
    given, span = settings.noise, math.hypot(0.5, NEAR_FIELD) * reach
    lateral = math.hypot(given.lateral, given.lateral_growth * reach / 2) / span
    return Noise(
        translation=given.translation,
        climb=given.climb or given.translation,
        heading=given.heading,
        tilt=given.tilt,
        turn=given.turn,
        range=math.hypot(given.range, given.range_growth * reach / 2) / span,
        lateral=lateral,
        vertical=given.vertical or lateral,
        lasting_range=given.lasting_range or given.offset / span,
        lasting_lateral=given.lasting_lateral or given.offset / span,
        memory=given.memory,
        speed=given.speed,
        agility=given.agility,
    )


def noise_settings(noise: Noise, reach: float) -> dict[str, float]:
    """The inverse of `noise_from`."""
    near, span = NEAR_FIELD * reach, math.hypot(0.5, NEAR_FIELD) * reach
    lasting = span * math.hypot(noise.lasting_range, noise.lasting_lateral) / math.sqrt(2)
    return noise._asdict() | {
        "range": max(noise.range * near, 1e-4),
        "range_growth": noise.range,
        "lateral": max(noise.lateral * near, 1e-4),
        "lateral_growth": noise.lateral,
        "offset": max(lasting, 1e-4),
        "drift": lasting / math.sqrt(noise.memory),
    }
