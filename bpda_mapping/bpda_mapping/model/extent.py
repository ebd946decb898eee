"""Objects have an extent, and a detection may show only a part. The centre of a part lies anywhere within the whole."""

from typing import Any

from bpda_mapping.model.parameters import Model
from bpda_mapping.numerics.compiled import inline
from bpda_mapping.numerics.vectors import Matrix, Vector, diagonal, length

GROWS, SHRINKS = 0.3, 0.02  # share of the way that an object's extent goes to a larger sighting's, and to a smaller's


@inline
def leeway(entry: Any, sighting: Any, model: Model) -> Matrix:
    """The covariance between the centres of the smaller and the larger, of an object and a sighting."""
    spare = (entry["extent"] - sighting["extent"]) * (entry["extent"] > 0 and sighting["extent"] > 0)
    return diagonal((model.prior.part * spare) ** 2)


@inline
def overlap(one: Any, two: Any, gap: Vector, model: Model) -> bool:
    """Whether two objects of one class lie so much within each other that they are in one place."""
    spare, smaller = abs(one["extent"] - two["extent"]), min(one["extent"], two["extent"])
    return one["said"] == two["said"] and length(gap) < spare / 2 + model.prior.within * smaller


@inline
def has_left(entry: Any, sighting: Any, gap: Vector) -> bool:
    """Whether a sighting is outside the object. Within it, the centre may only have slid with the view."""
    return entry["restless"] == 1 or 2 * length(gap) >= max(entry["extent"], sighting["extent"])


@inline
def extend(entry: Any, sighting: Any) -> None:
    gain = sighting["extent"] - entry["extent"]
    if sighting["extent"] > 0:
        entry["extent"] += gain * (1.0 if entry["extent"] == 0 else GROWS if gain > 0 else SHRINKS)
