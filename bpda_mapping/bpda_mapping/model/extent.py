"""Objects have an extent, and a detection may show only a part. The centre of a part lies anywhere within the whole."""

from typing import Any

from bpda_mapping.model.measurement import Measurement
from bpda_mapping.model.parameters import Model
from bpda_mapping.numerics.compiled import inline
from bpda_mapping.numerics.vectors import Matrix, Vector, diagonal, dot, length, read, trace

GROWS, SHRINKS = 0.3, 0.02  # share of the way that an object's extent goes to a larger sighting's, and to a smaller's
CLEAR, CREPT = 0.4, 3.0  # how far a still thing may seem to go: a share of its extent, and variances of the error


@inline
def leeway(entry: Any, sighting: Any, model: Model) -> Matrix:
    """The covariance between the centres of the smaller and the larger, of an object and a sighting."""
    spare = (entry["extent"] - sighting["extent"]) * (entry["extent"] > 0 and sighting["extent"] > 0)
    return diagonal((model.prior.part * spare) ** 2)


@inline
def has_left(entry: Any, sighting: Any, gap: Vector) -> bool:
    """Whether a sighting is outside the object. Within it, the centre may only have slid with the view."""
    return entry["restless"] == 1 or 2 * length(gap) >= max(entry["extent"], sighting["extent"])


@inline
def has_crept_away(entry: Any, seen: Measurement) -> bool:
    """Whether small steps, each of which passed for the detector's error, have taken it clear of where it began."""
    way = read(entry["way"], 0)
    noise = CREPT * (trace(seen.lasting) + trace(seen.jitter))
    return entry["extent"] > 0 and dot(way, way) > (CLEAR * entry["extent"]) ** 2 + noise


@inline
def extend(entry: Any, sighting: Any) -> None:
    gain = sighting["extent"] - entry["extent"]
    if sighting["extent"] > 0:
        entry["extent"] += gain * (1.0 if entry["extent"] == 0 else GROWS if gain > 0 else SHRINKS)
