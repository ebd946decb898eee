"""In rows of bays, where things stand says little. Which bays are empty says more."""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import betaln

from bpda_core.geometry import Array

LONGEST = 5  # bays from one pair to the next
ASTRAY = 0.3  # share of the pitch by which an object may stand off its bay
FULL = 0.6  # share of the bays taken. It is low, since the steps to nearest neighbours look neater than rows are.
SEEN_AGAIN = (7.0, 1.0)  # prior counts of the map's objects that are seen again, and that are not
EMPTY = (2.0, 8.0)  # prior counts of empty bays, and of all


def steps_of(points: Array) -> Array:
    """From one bay to the next: the steps from objects to their nearest that are of the most usual kind."""
    spans = cdist(points, points)
    spans[spans == 0] = np.inf
    steps = points[spans.argmin(1)] - points
    steps = np.vstack([steps, -steps])
    alike = cdist(steps, steps) <= ASTRAY * np.linalg.norm(steps, axis=1, keepdims=True)
    return steps[alike[alike.sum(1).argmax()]]


def log_neatness(steps: Array, gap_variance: float) -> float:
    """The least log density of a new object at its bay. If all stand as neatly as a pair agrees, a fit is no news."""
    variances = np.linalg.eigvalsh(np.cov(steps.T, bias=True))[1:]
    peak = math.log(FULL / (2 * math.pi)) - np.log(variances.clip(gap_variance)).mean()
    return float(peak - min(variances.mean() / gap_variance, 1.0))


def log_vacancy_odds(old: Array, paired: Array, recent: Array, step: Array) -> float:
    """The log Bayes factor of the bays between the `paired` rows of `old`. All points are in the map's frame."""
    pitch, points = float(np.linalg.norm(step)), old[paired]
    arms = points - points[:, None]
    bays = np.rint(arms @ step / pitch**2)
    astray = np.linalg.norm(arms - bays[..., None] * step, axis=2)
    in_row = (bays > 0) & (astray < ASTRAY * pitch * np.sqrt(bays.clip(1)))
    following = np.where(in_row, bays, np.inf)
    starts = np.flatnonzero(following.min(1) <= LONGEST)
    between = [
        points[start] + arms[start, end] * bay / bays[start, end]
        for start, end in zip(starts, following.argmin(1)[starts], strict=True)
        for bay in range(1, int(bays[start, end]))
    ]
    empty = holes = 0
    if between:
        known, seen = (cdist(between, objects).min(1) < 1.5 * ASTRAY * pitch for objects in (old, recent))
        empty, holes = int((~seen).sum()), int((known & ~seen).sum())
    by_chance = empty * math.log((empty + EMPTY[0]) / (len(starts) + len(between) + EMPTY[1]))
    return betaln(SEEN_AGAIN[0] + len(starts), SEEN_AGAIN[1] + holes) - betaln(*SEEN_AGAIN) - by_chance
