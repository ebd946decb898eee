"""How easily a new object would look like one of the map by chance. A match must beat this."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from bpda_core.geometry import Array
from bpda_mapping.localisation.matching.constellation import NEIGHBOURS

RADII = (0.15, 3.0)  # reaches: the least and the most within which a density is taken
SAMPLE = 24  # objects round a place in which a repeating pattern is looked for
BANDWIDTHS = (0.04, 0.1)  # how exactly a pattern may repeat, as shares of its pitch
SMOOTH = 0.3  # labels of an unknown class added to each object's
RAREST = 0.01  # share of all objects. A rare class is no proof: rare things come in twos as well.


def log_densities(known: Array, reach: float) -> Array:
    """log of objects per m² round each of these positions."""
    radii = np.sort(cdist(known, known), axis=1)[:, NEIGHBOURS].clip(RADII[0] * reach, RADII[1] * reach)
    return np.log(NEIGHBOURS / (math.pi * radii**2))


def log_patterns(known: Array, rows: Array, vertical: Array) -> Array:
    """log of objects per m² one step from an object, for the step from each of `rows` to its nearest neighbour.

    In a car park or an orchard the same step leads to another object again and again. Any row then fits any other,
    and only its irregularities are evidence.
    """
    distances = cdist(known[rows], known)
    distances[np.arange(len(rows)), rows] = np.inf
    count = min(SAMPLE, len(known) - 1)
    best = np.zeros(len(rows))
    if count > 2 * NEIGHBOURS:
        arms = known[np.argsort(distances, axis=1, kind="stable")[:, :count]] - known[rows, None]
        arms -= (arms @ vertical)[..., None] * vertical
        misses = np.array([cdist(each + each[0], each, "sqeuclidean").ravel() for each in arms])
        pitches = (arms[:, 0] ** 2).sum(1).clip(1e-200)
        for share in BANDWIDTHS:
            variances = share**2 * pitches
            chi2 = misses / variances[:, None]
            repeats = np.where(chi2 < 16, np.exp(-chi2.clip(max=16) / 2), 0.0)
            # The best repeat is left out: among so many steps, one is alike by chance.
            density = (repeats.sum(1) - repeats.max(1)) / (2 * math.pi * variances * count)
            best = np.maximum(best, np.where(pitches > 1e-200, density, 0.0))
    return np.log(best + 1e-300)


def class_odds(seen: Array, known: Array) -> Array:
    """For each pair, the log odds that their labels come from one object. A row has an object's votes by class."""
    frequency = seen.sum(0) + known.sum(0)
    common = np.maximum(frequency / frequency.sum(), RAREST)[frequency > 0]

    def beliefs(votes: Array) -> Array:
        return (votes[:, frequency > 0] + SMOOTH * common) / (votes.sum(1, keepdims=True) + SMOOTH)

    return np.log(beliefs(seen) / common @ beliefs(known).T)
