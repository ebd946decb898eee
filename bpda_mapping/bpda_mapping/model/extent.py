"""Objects have an extent, and a detection may show only a part. The centre of a part lies anywhere within the whole."""

from typing import Any

from bpda_mapping.model.parameters import Model
from bpda_mapping.numerics.compiled import inline
from bpda_mapping.numerics.vectors import Matrix, Vector, diagonal, stretched

GROWS, SHRINKS = 0.5, 0.1  # share of the way that an object's extent goes to a larger sighting's, and to a smaller's


@inline
def leeway(entry: Any, sighting: Any, up: Vector, model: Model) -> Matrix:
    """The covariance between the centres of the smaller and the larger, of an object and a sighting. It is level."""
    spare = (entry["extent"] - sighting["extent"]) * (entry["extent"] > 0 and sighting["extent"] > 0)
    variance = (model.prior.part * spare) ** 2
    return stretched(diagonal(variance), -0.9 * variance, up)


@inline
def extend(entry: Any, sighting: Any) -> None:
    gain = sighting["extent"] - entry["extent"]
    if sighting["extent"] > 0:
        entry["extent"] += gain * (1.0 if entry["extent"] == 0 else GROWS if gain > 0 else SHRINKS)
