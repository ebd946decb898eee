"""Puts one group of seen objects, at one guess of their pose, before re-identification."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from bpda_core.beliefs import spread
from bpda_core.geometry import Array, skew, transform
from bpda_core.messages import Sensor
from bpda_core.settings import Settings
from bpda_mapping.greedy.association import Scene
from bpda_mapping.greedy.gaussian import POINTS, Gaussian, empty
from bpda_mapping.greedy.models import Trust
from bpda_mapping.greedy.reidentification import best_pairs, hypotheses
from bpda_mapping.greedy.shortlist import shortlist
from bpda_mapping.greedy.weights import rules_from
from bpda_mapping.landmarks.catalogue import CONFIRMED, ENTRY
from bpda_mapping.localisation.matching.constellation import Constellation
from bpda_mapping.localisation.matching.vacancies import log_neatness, log_vacancy_odds, steps_of

NEARBY = 10  # objects of the map round each seen one that take part
VOTES = 3.0  # labels that an object's belief is worth: two maps often disagree on a class
REACH = 3.0  # spacings; it stands in for the sensor's reach
STEADY = 4.0  # objects' worth of belief that a place has the usual share of partners
IN_ROWS = (8, 0.5)  # objects stand in rows if more than so many, and this share, have a like step to their nearest
_RULES = rules_from(Settings())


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


def rigid_jacobian(arms: Array) -> Array:
    """How points at these arms move with a small turn and shift."""
    return np.concatenate([-skew(arms), np.broadcast_to(np.eye(3), (len(arms), 3, 3))], axis=2)


def trial(
    known: Constellation, seen: Constellation, group: Array, guess: Guess, agreement: Agreement, first: bool
) -> Verdict:
    """Unless the group is the `first`, the guess comes from pairs beside it."""
    places = transform(guess.known_from_seen, seen.positions[group])
    nearby, centre = known.tree.query(places, min(NEARBY, len(known)))[1], places.mean(0)
    olds, ground = np.unique(nearby), ground_at(known, known.tree.query(centre)[1])
    own = np.concatenate([known.excess_variances(olds), seen.excess_variances(group)])
    noises = ground.noise(agreement) / 2 + own[:, None, None] * np.eye(3)
    state = _two_visits(known.positions[olds] - centre, places - centre, noises, guess.covariance)
    table = np.zeros(len(own), ENTRY)
    table["state"], table["hits"] = CONFIRMED, 1
    for name in ("first_frame", "last_frame", "first_journey", "last_journey"):
        table[name][len(olds) :] = 1
    # An old object is no hole in this group if it lies nearer to another.
    back = (known.positions[olds] - guess.known_from_seen[:3, 3]) @ guess.known_from_seen[:3, :3]
    table["last_frame"][: len(olds)] = ~np.isin(seen.tree.query(back)[1], group)
    votes = known.votes(olds), seen.votes(group)
    used = np.union1d(votes[0][0], votes[1][0])
    labels = np.concatenate([spread(np.searchsorted(used, which), weights, len(used)) for which, weights in votes])
    labels *= VOTES / labels.sum(1, keepdims=True)
    sensor = Sensor(ground.vertical, np.zeros(3), REACH * known.spacing, 0.0, 1.0, np.zeros(4))
    scene = Scene(sensor, Trust(*[0.0] * len(Trust._fields)), _RULES, ground.variance, np.zeros(6))

    listed = shortlist(state, np.arange(len(olds), len(own)), table, labels, labels.sum(0), scene, lost=True)
    expected = covered(known, places)
    expected[listed.recent - len(olds)] = True
    count, share = int(expected.sum()), agreement.share
    if not len(listed.recent):
        return Verdict(np.zeros((0, 2), int), np.zeros(0), float(_log_found(0, count, share)), count)
    odds = math.log(share / (1 - share))  # guides the beam, and is then replaced
    listed = listed._replace(odds=listed.odds + odds)
    # Among so many poses, one would find the spot where gaps hide the rows from re-identification.
    steps = steps_of(known.positions[olds])
    if in_bays := listed.pattern > -math.inf or len(steps) > max(IN_ROWS[0], IN_ROWS[1] * len(olds)):
        listed = listed._replace(pattern=max(listed.pattern, log_neatness(steps, agreement.across)))
    if not first:  # in a pattern, it is no surprise by now where the next object stands
        listed = listed._replace(densities=listed.densities.clip(listed.pattern))
    thinner = min(np.median(known.spacings[nearby[:, 0]]) / np.median(seen.spacings[group]), 1.0) ** 2
    hole = max(-math.log(1 - share * thinner) - 1, 0.0)  # where much is missed anyway, holes say nothing
    choices, scores = hypotheses(state, listed, table, scene, 0.0 if in_bays else hole)
    found = (choices >= 0).sum(1)
    scores += _log_found(found, count, share) - found * odds
    slots, marginals = best_pairs(state, table, listed.recent, choices, scores, scene)
    pairs = np.column_stack([olds[slots[:, 0]], group[slots[:, 1] - len(olds)]])
    evidence = np.logaddexp.reduce(scores)
    if in_bays and len(pairs) > 1:
        around = transform(guess.known_from_seen, seen.positions[np.unique(seen.around[1][group, :NEARBY])])
        shift = (known.positions[pairs[:, 0]] - places[slots[:, 1] - len(olds)]).mean(0)
        evidence += log_vacancy_odds(known.positions[olds], slots[:, 0], around + shift, steps.mean(0))
    return Verdict(pairs, marginals, evidence, count, in_bays)


def _log_found(found: Array | int, expected: int, share: float) -> Array:
    """log probability that just these of the expected objects have partners. The share differs from place to place."""
    hits, misses = STEADY * share, STEADY * (1 - share)
    return betaln(hits + found, misses + expected - found) - betaln(hits, misses)


def _two_visits(old: Array, recent: Array, noises: Array, pose_covariance: Array) -> Gaussian:
    """The Gaussian that a filter would hold if the recent objects shared an error of the pose."""
    count = len(old) + len(recent)
    state, rigid = empty(count), np.zeros((POINTS + 3 * count, 6))
    rigid[:6], rigid[-recent.size :] = np.eye(6), rigid_jacobian(recent).reshape(-1, 6)
    state.covariance[:] = rigid @ pose_covariance @ rigid.T
    rows = np.arange(POINTS, len(rigid)).reshape(count, 3)
    state.covariance[rows[:, :, None], rows[:, None]] += noises
    state.mean[POINTS:], state.ids[:], state.used[0] = np.concatenate([old, recent]).ravel(), np.arange(count), count
    return state
