"""Weighs one group of seen objects at one guess of their pose."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from bpda_core.beliefs import spread
from bpda_core.geometry import Array, inverse, transform
from bpda_mapping.localisation.matching.chance import class_odds, log_densities, log_patterns
from bpda_mapping.localisation.matching.constellation import Constellation
from bpda_mapping.localisation.matching.pairing import (
    NEW,
    Candidates,
    Chance,
    Points,
    gated,
    holes,
    marginals,
    pairings,
)
from bpda_mapping.localisation.matching.vacancies import log_neatness, log_vacancy_odds, steps_of

NEARBY = 10  # objects of the map round each seen one that take part
VOTES = 3.0  # labels that an object's belief is worth: two maps often disagree on a class
REACH = 3.0  # spacings; it stands in for the sensor's reach
STEADY = 4.0  # objects' worth of belief that a place has the usual share of partners
IN_ROWS = (8, 0.5)  # objects stand in rows if more than so many, and this share, have a like step to their nearest
REPEATING = 0.7  # log of the factor by which a pattern must beat the plain density to count as one


class Guess(NamedTuple):
    known_from_seen: Array
    covariance: Array  # of a turn about the group's centre, then a shift, in the map's axes


class Agreement(NamedTuple):
    """How well two sets agree where they overlap."""

    across: float  # variance of a pair's gap along the ground, per axis
    upright: float  # and along the vertical
    share: float  # of the seen objects that the map has too


class Ground(NamedTuple):
    """The slab that the objects of a place lie in."""

    vertical: Array
    variance: float

    def noise(self, agreement: Agreement) -> Array:
        along = np.outer(self.vertical, self.vertical)
        return agreement.across * (np.eye(3) - along) + agreement.upright * along


class Verdict(NamedTuple):
    pairs: Array  # rows of the map and of the seen
    marginals: Array
    evidence: float  # log Bayes factor against "these are new"
    expected: int  # seen objects that lie where the map has objects
    in_bays: bool = False


def ground_at(known: Constellation, row: int) -> Ground:
    arms = known.positions[known.around[1][row]]
    arms = arms - arms.mean(0)
    variances, axes = np.linalg.eigh(arms.T @ arms / len(arms))
    # Densities are per area. In a slab thicker than this they would be too low for objects that fill a volume.
    return Ground(axes[:, 0].copy(), float(np.clip(variances[0], 0.0, (known.spacing / 2) ** 2)))


def covered(known: Constellation, places: Array) -> Array:
    """Which of these places the map would know an object at."""
    gaps, rows = known.tree.query(places)
    return gaps < known.spacings[rows].clip(known.spacing, REACH * known.spacing)


def trial(
    known: Constellation, seen: Constellation, group: Array, guess: Guess, agreement: Agreement, first: bool
) -> Verdict:
    """Unless the group is the `first`, the guess comes from pairs beside it."""
    places = transform(guess.known_from_seen, seen.positions[group])
    centre = places.mean(0)
    nearby = known.tree.query(places, min(NEARBY, len(known)))[1]
    olds = np.unique(nearby)
    ground = ground_at(known, known.tree.query(centre)[1])
    noise = ground.noise(agreement) / 2
    old = Points(known.positions[olds] - centre, noise + known.excess_variances(olds)[:, None, None] * np.eye(3))
    new = Points(places - centre, noise + seen.excess_variances(group)[:, None, None] * np.eye(3))

    rows, partners = gated(old, new, guess.covariance)
    expected = covered(known, places)
    expected[rows] = True
    count, share = int(expected.sum()), agreement.share
    if not len(rows):
        return Verdict(np.zeros((0, 2), int), np.zeros(0), float(_log_found(0, count, share)), count)
    reach = REACH * known.spacing
    densities = log_densities(old.positions, reach)[partners]
    pattern = _log_pattern(old.positions, partners[:, 0], densities[:, 0], ground.vertical, agreement)
    in_bays = pattern > -math.inf
    chance = Chance(pattern, ground.vertical, 0.0 if in_bays else ground.variance)  # a pattern repeats its heights too
    if not first:  # in a pattern, it is no surprise by now where the next object stands
        densities = densities.clip(pattern)
    guide = math.log(share / (1 - share))  # of the beam. It is then replaced.
    odds = np.take_along_axis(class_odds(*_votes(seen, group, known, olds))[rows], partners, 1) + guide
    choices, scores = pairings(old, new, guess.covariance, Candidates(rows, partners, odds, densities), chance)

    found = (choices != NEW).sum(1)
    scores += _log_found(found, count, share) - found * guide
    if not in_bays:
        # An old object is no hole in this group if it lies nearer to another.
        back = transform(inverse(guess.known_from_seen), known.positions[olds])
        missed = holes(old.positions, np.isin(seen.tree.query(back)[1], group), choices)
        missed += holes(new.positions, np.ones(len(group), bool), np.where(choices != NEW, rows, NEW))
        thinner = min(np.median(known.spacings[nearby[:, 0]]) / np.median(seen.spacings[group]), 1.0) ** 2
        scores -= missed * max(-math.log(1 - share * thinner) - 1, 0.0)  # where much is missed, holes say nothing

    best = choices[scores.argmax()]
    paired = best != NEW
    pairs = np.column_stack([olds[best[paired]], group[rows[paired]]])
    evidence = np.logaddexp.reduce(scores)
    if in_bays and len(pairs) > 1:
        around = transform(guess.known_from_seen, seen.positions[np.unique(seen.around[1][group, :NEARBY])])
        shift = (known.positions[pairs[:, 0]] - places[rows[paired]]).mean(0)
        step = steps_of(known.positions[olds]).mean(0)
        evidence += log_vacancy_odds(known.positions[olds], best[paired], around + shift, step)
    return Verdict(
        pairs, marginals(old, guess.covariance[:3, :3], choices, scores, reach)[paired], evidence, count, in_bays
    )


def _log_pattern(known: Array, rows: Array, densities: Array, vertical: Array, agreement: Agreement) -> float:
    """log of objects per m² at the next step of a pattern round these rows; −inf without one."""
    # A gap hides the pattern from the objects beside it, so what a third of them show holds for all.
    shown = float(np.sort(log_patterns(known, rows, vertical))[-math.ceil(len(rows) / 3)])
    repeats = shown > densities.mean() + REPEATING
    # Among so many poses, one would find the spot where gaps hide the rows from all of them.
    steps = steps_of(known)
    if not (repeats or len(steps) > max(IN_ROWS[0], IN_ROWS[1] * len(known))):
        return -math.inf
    return float(max(shown if repeats else -math.inf, log_neatness(steps, agreement.across)))


def _votes(seen: Constellation, group: Array, known: Constellation, olds: Array) -> list[Array]:
    """Of the group and of the old objects, with a column for each class that either has."""
    votes = seen.votes(group), known.votes(olds)
    used = np.union1d(votes[0][0], votes[1][0])
    tables = [spread(np.searchsorted(used, which), weights, len(used)) for which, weights in votes]
    return [VOTES * table / table.sum(1, keepdims=True) for table in tables]


def _log_found(found: Array | int, expected: int, share: float) -> Array:
    """log probability that just these of the expected objects have partners. The share differs from place to place."""
    hits, misses = STEADY * share, STEADY * (1 - share)
    return betaln(hits + found, misses + expected - found) - betaln(hits, misses)
