"""A map in which other sets of objects are looked for, and the decision whether one has been found."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, inverse, rotation_vector, transform
from bpda_mapping.localisation.matching.constellation import Constellation
from bpda_mapping.localisation.matching.growth import FEWEST, Placement, area_of, fit, grow, seed_pairs, spread
from bpda_mapping.localisation.matching.seeds import WITNESSES, Seed, grid_of, seeds

# log Bayes factors. A run asks again with every object, about ever new places, and acts on the answer at once.
ACCEPT, ACCEPT_ONCE = 9.0, 5.0
BIAS = 0.6  # and so much a pair: no site is quite random, and a long match of cones along a bend gathers that up
SURE = 0.8  # marginal probability of a pair, given the pose
THOROUGH = 8  # factor on the work of a search that may take seconds
TRIES, RIVALS = 4, 10  # seeds followed in the hope of a match, and to challenge one
FLUKE = (-2.0, 2.0)  # evidence that an unrelated pose may have by chance, and the factor on what it has beyond that
UPRIGHT = math.cos(0.6)  # between up axes that are known
MIRRORED = 3.0  # more objects that a mirror image must fit
SUREST = (0.05, 0.01)  # metres and radians: no hint is better
LOOSEST = 0.1  # radians by which the pairs may leave the rotation open
DRIFT = (0.1, 0.3)  # metres per metre, and radians, by which two parts of one match may disagree


class Hint(NamedTuple):
    known_from_seen: Array
    centre: Array  # the point, in the frame of the seen, where the guess is good to `metres`
    metres: float = 2.0
    radians: float = 0.5


class Match(NamedTuple):
    known_from_seen: Array
    pairs: Array  # rows of (known id, seen id)
    evidence: float  # log Bayes factor against "these are new", less what other poses have
    rms: float  # metres, of the pairs' gaps under that one rigid motion
    sigma: float  # metres per axis, of a gap once the maps may bend


class Site:
    def __init__(self, known: Constellation) -> None:
        self.known = known
        self._grid = grid_of(known) if len(known) >= FEWEST else None

    def locate(self, seen: Constellation, hint: Hint | None = None, thorough: bool = False) -> Match | None:
        """Where `seen` lies in the map, if that is sure. Its newest objects come last, and are tried first.

        A `thorough` search is for a question that is asked only once.
        """
        if self._grid is None or len(seen) < FEWEST:
            return None
        if not {self.known.classes[c] for c in np.unique(self.known.labels)} & {seen.classes[c] for c in seen.labels}:
            return Site(_unlabelled(self.known)).locate(_unlabelled(seen), hint, thorough)
        seen = seen.in_terms_of(self.known.classes)
        if len(seen) < FEWEST:
            return None
        hint = hint and hint._replace(metres=max(hint.metres, SUREST[0]), radians=max(hint.radians, SUREST[1]))
        effort, enough = (THOROUGH, ACCEPT_ONCE) if thorough else (1, ACCEPT)
        placements = self._placements(seen, hint, effort, enough)
        return _decide(self.known, seen, placements, hint, enough) if placements else None

    def extend(self, match: Match, seen: Constellation) -> Match:
        """Follow a match back over more objects. The maps may bend, so its pose becomes that of the first ones."""
        known, seen = self.known, seen.in_terms_of(self.known.classes)
        rows = [{index: row for row, index in enumerate(side.ids.tolist())} for side in (known, seen)]
        pairs = np.array([(rows[0][a], rows[1][b]) for a, b in match.pairs.tolist() if b in rows[1]]).reshape(-1, 2)
        if len(pairs) < FEWEST:
            return match
        pairs = spread(known, seen, pairs, match.sigma)
        pose = fit(known, seen, pairs[np.argsort(pairs[:, 1])[:WITNESSES]], match.sigma)
        return match._replace(
            known_from_seen=pose, pairs=np.column_stack([known.ids[pairs[:, 0]], seen.ids[pairs[:, 1]]])
        )

    def _placements(self, seen: Constellation, hint: Hint | None, effort: int, enough: float) -> list[Placement]:
        assert self._grid is not None
        known, found, hope = self.known, [], -math.inf
        taken: list[tuple[set[tuple[int, ...]], Array]] = []
        for source in self._sources(seen, hint, effort):
            tries = 0
            for seed in islice(source, 8 * RIVALS * effort):
                near = seed_pairs(known, seen, seed, self._grid.tolerance)
                if len(near) < FEWEST or not _upright(known, seen, seed.known_from_seen):
                    continue
                if any(_repeats(near, seed.known_from_seen, *earlier) for earlier in taken):
                    continue
                if placement := grow(known, seen, seed, near):
                    found.append(placement)
                    taken.append(({*map(tuple, placement.pairs.tolist())}, seed.known_from_seen))
                    hope = max(hope, placement.evidence + _hinted(known, placement, hint))
                tries += 1
                if tries >= max(RIVALS * (hope > enough), TRIES * effort):
                    break
        return found

    def _sources(self, seen: Constellation, hint: Hint | None, effort: int) -> Iterator[Iterator[Seed]]:
        assert self._grid is not None
        if hint:
            arms = np.linalg.norm(seen.positions - hint.centre, axis=1)
            slack = 2.5 * np.hypot(hint.metres, min(hint.radians, 1.0) * arms) + self._grid.tolerance
            yield seeds(self._grid, seen, effort, transform(hint.known_from_seen, seen.positions), slack)
        yield seeds(self._grid, seen, effort, np.zeros((len(seen), 3)), np.full(len(seen), np.inf))


@cache
def warm_up() -> None:
    """Compile, or load, the kernels, so that no real search waits for that."""
    points = np.random.default_rng(0).uniform(0, 10, (8, 3))
    objects = Constellation(np.arange(8), points, ("",), np.zeros(8, int))
    Site(objects).locate(objects)


def _decide(
    known: Constellation, seen: Constellation, placements: list[Placement], hint: Hint | None, enough: float
) -> Match | None:
    scores = np.array([placement.evidence + _hinted(known, placement, hint) for placement in placements])
    best = placements[scores.argmax()]
    pairs, marginals, doubt = best.pairs, best.marginals, 0.0
    for other, score in zip(placements, scores, strict=True):
        _, ours, theirs = np.intersect1d(best.pairs[:, 1], other.pairs[:, 1], return_indices=True)
        related = 2 * (best.pairs[ours, 0] == other.pairs[theirs, 0]).sum() > len(ours)
        if not _agree(seen, best, other, related, len(ours)):
            # At most one of the two is right. What the other has, chance can have: the site repeats itself in some way.
            doubt = max(doubt, score, 0.0 if related else FLUKE[1] * (other.evidence - FLUKE[0]))
        elif other.evidence > ACCEPT:
            fresh = ~np.isin(other.pairs[:, 0], pairs[:, 0]) & ~np.isin(other.pairs[:, 1], pairs[:, 1])
            pairs, marginals = np.vstack([pairs, other.pairs[fresh]]), np.append(marginals, other.marginals[fresh])
    evidence, sure = float(scores.max() - doubt), pairs[marginals > SURE]
    if evidence < max(enough, BIAS * best.scattered) or len(sure) < FEWEST or _mirrored(known, seen, best):
        return None
    pose, points = fit(known, seen, pairs, best.sigma), seen.positions[pairs[:, 1]]
    girth = np.linalg.norm(np.linalg.svd(points - points.mean(0), compute_uv=False)[1:])
    if best.sigma > LOOSEST * girth and (known.up is None or seen.up is None):
        return None
    gaps = known.positions[sure[:, 0]] - transform(pose, seen.positions[sure[:, 1]])
    ids = np.column_stack([known.ids[sure[:, 0]], seen.ids[sure[:, 1]]])
    return Match(pose, ids, evidence, float(np.sqrt((gaps**2).sum(1).mean())), best.sigma)


def _mirrored(known: Constellation, seen: Constellation, best: Placement) -> bool:
    """Whether `seen` is the map's mirror image. Face down, its objects of one height would fit as well."""
    pairs = best.pairs[:WITNESSES]
    centre, rows = seen.positions[pairs[:, 1]].mean(0), seen.around[1][pairs[0, 1]]
    normal = np.linalg.svd(seen.positions[pairs[:, 1]] - centre)[2][2]
    points, counts = seen.positions[rows], []
    for image in (points, points - 2 * np.outer((points - centre) @ normal, normal)):
        gaps = known.tree.query(transform(best.known_from_seen, image))[0]
        counts.append(np.exp(-((gaps / best.sigma) ** 2) / 8).sum())
    return bool(counts[1] > counts[0] + MIRRORED)


def _hinted(known: Constellation, placement: Placement, hint: Hint | None) -> float:
    """log of the factor by which a hint, right half of the time, raises the prior of a pose."""
    if not hint:
        return 0.0
    error = inverse(hint.known_from_seen) @ placement.known_from_seen
    chi2 = ((transform(error, hint.centre) - hint.centre) ** 2).sum() / hint.metres**2
    chi2 += (rotation_vector(error) ** 2).sum() / hint.radians**2
    narrower = area_of(known) / (hint.metres**2 * math.sqrt(2 * math.pi) * hint.radians)
    return float(np.logaddexp(math.log(narrower) - chi2 / 2, 0.0) - math.log(2))


def _agree(seen: Constellation, best: Placement, other: Placement, related: bool, common: int) -> bool:
    """Whether two placements are one, or parts of one in a map that is bent between them.

    They pair `common` seen objects both, and are `related` if mostly with the same partners.
    """
    error = inverse(best.known_from_seen) @ other.known_from_seen
    if np.linalg.norm(rotation_vector(error)) > DRIFT[1]:
        return False
    if common:
        return related
    here, there = (seen.positions[placement.pairs[:, 1]].mean(0) for placement in (best, other))
    return bool(np.linalg.norm(transform(error, there) - there) < DRIFT[0] * np.linalg.norm(there - here))


def _repeats(near: Array, pose: Array, pairs: set[tuple[int, ...]], earlier: Array) -> bool:
    same = sum(tuple(pair) in pairs for pair in near.tolist())
    return 2 * same > len(near) and np.trace(pose[:3, :3].T @ earlier[:3, :3]) > 2  # a row also fits itself rolled over


def _upright(known: Constellation, seen: Constellation, pose: Array) -> bool:
    return known.up is None or seen.up is None or bool(known.up @ pose[:3, :3] @ seen.up > UPRIGHT)


def _unlabelled(objects: Constellation) -> Constellation:
    """For two sets that share no name of a class, only positions can be compared."""
    return replace(objects, classes=("",), labels=np.zeros(len(objects), int), believed=None, beliefs=None)
