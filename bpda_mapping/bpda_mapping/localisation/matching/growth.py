"""Follows one seed outward, group by group. Each group's pose comes from the pairs beside it, so a map may be bent."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, align, pose_from, rotation_matrix, transform
from bpda_mapping.localisation.matching.constellation import RECENT, Constellation
from bpda_mapping.localisation.matching.pairing import rigid_jacobian
from bpda_mapping.localisation.matching.seeds import WITNESSES, Seed
from bpda_mapping.localisation.matching.trial import (
    REACH,
    Agreement,
    Guess,
    Verdict,
    covered,
    ground_at,
    trial,
)

FEWEST = 4  # pairs; three always fit some triangle
FINEST = 0.01  # share of the spacing: no two maps are taken to agree better
SHARES = (0.4, 0.9)  # the least and the most of the seen objects that a map is expected to have
FITTED = 2.0  # log odds charged for taking the noise and that share from the seed's own pairs
SET = (8, 1.25)  # furniture comes in sets: each pair short of so many costs these log odds
LEEWAY = 2.0  # standard deviations of a pair's gap by which a seed may be off
BESIDE = 24  # pairs that a group's pose is predicted from
BEND = 0.01  # of a map: radians from group to group, and metres per metre
KINK = (-1.5, 4.0)  # the log odds that it bends more somewhere, and how many times
DOUBTFUL = -3.0  # log odds of a group below which its pairs are not built on
GIVE_UP = -12.0  # log odds below which a placement is followed only while it gains
OPEN = (-10.0, 20.0)  # log odds between which a case is open


class Placement(NamedTuple):
    """One way to lay the seen objects on the map."""

    pairs: Array  # rows of the map and of the seen
    marginals: Array
    evidence: float  # log Bayes factor against "these are new", if any pose was as likely as another
    known_from_seen: Array
    sigma: float  # of a pair's gap, metres per axis
    scattered: int  # pairs that were weighed against objects strewn at random, and not against rows of bays


def seed_pairs(known: Constellation, seen: Constellation, seed: Seed, tolerance: float) -> Array:
    rows = seen.around[1][seed.anchor, :WITNESSES]
    gaps, partners = known.tree.query(transform(seed.known_from_seen, seen.positions[rows]))
    return np.column_stack([partners, rows])[gaps < tolerance]


def grow(known: Constellation, seen: Constellation, seed: Seed, near: Array) -> Placement | None:
    """`near` are the seed's own pairs. They are few, so an open case is heard again with those that it led to."""
    placement = _grow(known, seen, seed, near)
    if not placement or placement.evidence > OPEN[1]:
        return placement
    pairs = placement.pairs[:WITNESSES]
    pose = fit(known, seen, pairs, placement.sigma)
    tighter = 2 * np.median(_gaps(known, seen, pairs, pose)) < np.median(_gaps(known, seen, near, seed.known_from_seen))
    if placement.evidence < OPEN[0] and not (tighter and len(pairs) >= SET[0]):
        return placement
    again = _grow(known, seen, seed._replace(known_from_seen=pose), pairs)
    return again if again and again.evidence > placement.evidence else placement


def _grow(known: Constellation, seen: Constellation, seed: Seed, near: Array) -> Placement | None:
    group, pose = seen.around[1][seed.anchor, :RECENT], seed.known_from_seen
    places, ground = transform(pose, seen.positions[group]), ground_at(known, near[0, 0])
    share = np.isin(group, near[:, 1]).sum() / max(covered(known, places).sum(), 1)
    agreement = _agreement(known, seen, _gaps(known, seen, near, pose), share)
    shift = LEEWAY**2 * max(agreement.across, agreement.upright)
    turn = shift / max(places.var(0).sum(), 4 * shift)
    verdict = trial(known, seen, group, Guess(pose, np.diag([turn] * 3 + [shift] * 3)), agreement, first=True)
    if len(verdict.pairs) < FEWEST:
        return None
    # The guess covers one of this many poses: in the plane, and in the thickness of the slab.
    cells = area_of(known) / shift / math.sqrt(2 * math.pi * turn) * (1 + ground.variance / shift) ** 1.5
    evidence = verdict.evidence - math.log(max(cells, 1.0)) - FITTED

    pairs, marginals, expected = verdict.pairs, verdict.marginals, verdict.expected
    pose, scattered = fit(known, seen, pairs, math.sqrt(shift) / LEEWAY), len(pairs) * (not verdict.in_bays)
    poses, gaps = np.tile(pose, (len(pairs), 1, 1)), _gaps(known, seen, pairs, pose)
    done = np.isin(np.arange(len(seen)), group)
    groups = [rows[~done[rows]] for rows in seen.groups if not done[rows].all()]
    centres = np.reshape([seen.positions[rows].mean(0) for rows in groups], (-1, 3))
    distances, waiting = _nearest(centres, seen.positions[pairs[:, 1]]), np.ones(len(groups), bool)
    while waiting.any() and (evidence > GIVE_UP or verdict.evidence > 0):
        index = np.flatnonzero(waiting)[distances[waiting].argmin()]
        waiting[index] = False
        beside = np.argsort(np.linalg.norm(seen.positions[pairs[:, 1]] - centres[index], axis=1))[:BESIDE]
        guess = _predict(known, seen, pairs[beside], poses[beside[0]], centres[index], agreement)
        if not covered(known, transform(guess.known_from_seen, seen.positions[groups[index]])).any():
            continue
        verdict = _follow(known, seen, groups[index], guess, agreement, hopeful=evidence > GIVE_UP)
        evidence += verdict.evidence
        fresh = ~np.isin(verdict.pairs[:, 0], pairs[:, 0])
        if verdict.evidence > DOUBTFUL and fresh.any():
            found = verdict.pairs[fresh]
            scattered += len(found) * (not verdict.in_bays)
            local = np.vstack([found, pairs[beside[:FEWEST]]])
            pose = _predict(known, seen, local, guess.known_from_seen, centres[index], agreement).known_from_seen
            pairs, marginals = np.vstack([pairs, found]), np.append(marginals, verdict.marginals[fresh])
            poses, expected = np.concatenate([poses, np.tile(pose, (len(found), 1, 1))]), expected + verdict.expected
            gaps = np.vstack([gaps, _gaps(known, seen, found, pose)])
            agreement = _agreement(known, seen, gaps[-8 * RECENT :], len(pairs) / expected)
            distances = np.minimum(distances, _nearest(centres, seen.positions[found[:, 1]]))
    sigma = math.sqrt(max(agreement.across, agreement.upright))
    evidence -= SET[1] * max(SET[0] - len(pairs), 0)
    return Placement(pairs, marginals, float(evidence), fit(known, seen, pairs, sigma), sigma, scattered)


def spread(known: Constellation, seen: Constellation, pairs: Array, sigma: float) -> Array:
    """More pairs of a placement that is no longer in doubt. `seen` is in the order of the run, and is followed back.

    Each stretch is placed by the pairs that came next, since odometry is good only for a while.
    """
    agreement = Agreement(sigma**2, sigma**2, SHARES[1])
    for rows in _stretches(seen):
        later = pairs[pairs[:, 1] >= rows[0]]
        beside = later[np.argsort(later[:, 1])[:BESIDE]]
        if len(beside) < FEWEST or beside[0, 1] > rows[-1] + RECENT:
            continue
        guess = _predict(known, seen, beside, fit(known, seen, beside, sigma), seen.positions[rows].mean(0), agreement)
        found = _follow(known, seen, rows, guess, agreement, hopeful=True).pairs
        pairs = np.vstack([pairs, found[~np.isin(found[:, 0], pairs[:, 0]) & ~np.isin(found[:, 1], pairs[:, 1])]])
    return pairs


def _stretches(seen: Constellation) -> Iterator[Array]:
    """The rows from last to first, in groups that were seen together, and so have not drifted apart."""
    end = len(seen)
    while end:
        rows = np.arange(max(end - RECENT, 0), end)
        far = np.linalg.norm(seen.positions[rows] - seen.positions[end - 1], axis=1) > REACH * seen.spacing
        end = rows[far].max(initial=rows[0] - 1) + 1
        yield rows[rows >= end]


def _follow(
    known: Constellation, seen: Constellation, group: Array, guess: Guess, agreement: Agreement, hopeful: bool
) -> Verdict:
    """Where a group does not fit as predicted, the map may have a kink."""
    straight = trial(known, seen, group, guess, agreement, first=False)
    if hopeful and straight.evidence < 0:
        kinked = trial(known, seen, group, guess._replace(covariance=KINK[1] ** 2 * guess.covariance), agreement, False)
        if kinked.evidence + KINK[0] > straight.evidence:
            return kinked._replace(evidence=kinked.evidence + KINK[0])
    return straight


def fit(known: Constellation, seen: Constellation, pairs: Array, sigma: float) -> Array:
    """The rigid `known_from_seen`. Where the pairs lie on a line, the up axes settle the roll about it."""
    ends = [known.positions[pairs[:, 0]], seen.positions[pairs[:, 1]]]
    if known.up is not None and seen.up is not None:
        lever = 5 * sigma * np.array([[1.0], [-1.0]])  # which makes the axes good to about 0.15 rad
        ends = [np.vstack([end, end.mean(0) + lever * up]) for end, up in zip(ends, (known.up, seen.up), strict=True)]
    return align(ends[1], ends[0])


def area_of(known: Constellation) -> float:
    """m² in which a pose could put an object on one of the map's."""
    return len(known) * known.spacing**2


def _gaps(known: Constellation, seen: Constellation, pairs: Array, pose: Array) -> Array:
    """The squared gap of each pair, along the ground and along the vertical."""
    gaps = known.positions[pairs[:, 0]] - transform(pose, seen.positions[pairs[:, 1]])
    upright = (gaps @ ground_at(known, pairs[0, 0]).vertical) ** 2
    return np.column_stack([(gaps**2).sum(1) - upright, upright])


def _agreement(known: Constellation, seen: Constellation, gaps: Array, share: float) -> Agreement:
    least = max((FINEST * known.spacing) ** 2, (known.usual_variance + seen.usual_variance) / 4)
    kept = gaps[gaps.sum(1) <= 8 * max(np.median(gaps.sum(1)), least)]  # the rest are neighbours by chance
    # The pose has taken up three degrees of freedom in the plane, and three out of it.
    across, upright = kept.sum(0) / np.maximum([2 * len(kept) - 3, len(kept) - 3], 1)
    return Agreement(max(across, least), max(upright, least), float(np.clip(share * len(kept) / len(gaps), *SHARES)))


def _predict(
    known: Constellation, seen: Constellation, pairs: Array, start: Array, centre: Array, agreement: Agreement
) -> Guess:
    """The pose at `centre`, from some pairs and a pose that nearly fits them."""
    places, pivot = transform(start, seen.positions[pairs[:, 1]]), transform(start, centre)
    jacobian = rigid_jacobian(places - pivot)
    weighted = (np.linalg.inv(ground_at(known, pairs[0, 0]).noise(agreement)) @ jacobian).reshape(-1, 6)
    covariance = np.linalg.inv(weighted.T @ jacobian.reshape(-1, 6) + np.diag([(5 * BEND) ** -2] * 3 + [0] * 3))
    step = covariance @ weighted.T @ (known.positions[pairs[:, 0]] - places).ravel()
    turn, span = rotation_matrix(step[:3]), np.linalg.norm(places.mean(0) - pivot)
    bending = BEND**2 * np.diag([1.0] * 3 + [span**2] * 3)
    return Guess(pose_from(pivot - turn @ pivot + step[3:], turn) @ start, covariance + bending)


def _nearest(centres: Array, points: Array) -> Array:
    return np.linalg.norm(centres[:, None] - points, axis=2).min(1)
