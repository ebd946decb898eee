"""Finds which maps overlap, and joins those that lead to the first."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from bpda.merging.classes import JointClasses
from bpda.merging.identities import Identities
from bpda.merging.pooling import joint_ids, pooled
from bpda_backend.joining import Joined, Part, join
from bpda_core.geometry import Array, align, inverse, transform
from bpda_core.mapfile import StoredMap
from bpda_mapping.localisation.matching.constellation import Constellation
from bpda_mapping.localisation.matching.growth import FINEST
from bpda_mapping.localisation.matching.network import Links, Network, arrange, overlap
from bpda_mapping.localisation.matching.site import Hint, Site

ROUNDS = 4  # of solving, and pairing what then coincides
ROUND_A_CYCLE = 0.05  # radians of error in a pose that comes by way of other maps
UP = np.array([0.0, 0.0, 1.0])


class Placed(NamedTuple):
    """What became of one map."""

    merged_from_map: Array  # the rigid motion that is nearest to how its objects moved
    ids: Array  # in the merged map, of each of its objects, gone ones too
    path: Array


class Merged(NamedTuple):
    stored: StoredMap
    placed: dict[int, Placed]  # the maps that are in it
    links: Links
    contradicted: list[tuple[int, int]]
    warnings: list[str]


def merge(maps: Sequence[StoredMap], progress: Callable[[str, int, int], None] = lambda *_: None) -> Merged:
    classes = JointClasses([stored.objects for stored in maps])
    sites = [Site(_constellation(stored, classes.synonyms)) for stored in maps]
    ends = list(combinations(range(len(maps)), 2))
    links = {}
    for done, (known, seen) in enumerate(ends):
        progress("Matching", done, len(ends))
        if match := overlap(sites[known], sites[seen], thorough=True):
            links[known, seen] = match
    poses = arrange([site.known for site in sites], links).first_from
    for known, seen in combinations(poses, 2):  # a slight overlap can be told once other maps say where to look
        guess, objects = inverse(poses[known]) @ poses[seen], sites[seen].known
        hint = Hint(guess, objects.positions.mean(0), objects.spacing, ROUND_A_CYCLE)
        if (known, seen) not in links and (match := overlap(sites[known], sites[seen], hint)):
            links[known, seen] = match
    network = arrange([site.known for site in sites], links)
    if len(network.first_from) == 1:
        alone = Placed(np.eye(4), maps[0].objects.including_gone().ids, maps[0].poses)
        return Merged(maps[0], {0: alone}, links, network.contradicted, [])

    progress("Optimising", 0, 0)
    used = {end: match for end, match in links.items() if end not in network.contradicted}
    parts, joined, warnings = _solve(maps, network, used, sites[0].known.spacing)
    ids, placed = joint_ids(maps[0], len(joined.positions)), {}
    for index, part, path in zip(network.first_from, parts, joined.paths, strict=True):
        # About the matcher's pose, which has settled what the objects leave open.
        start = transform(part.common_from_map, part.stored.objects.including_gone().positions)
        pose = align(start, joined.positions[part.members]) @ part.common_from_map if index else np.eye(4)
        placed[index] = Placed(pose, ids[part.members], path)
    return Merged(pooled(parts, joined), placed, links, network.contradicted, warnings)


def _solve(
    maps: Sequence[StoredMap], network: Network, links: Links, spacing: float
) -> tuple[list[Part], Joined, list[str]]:
    objects = {index: maps[index].objects.including_gone() for index in network.first_from}
    identities = Identities([len(found) for found in objects.values()])
    starts = dict(zip(objects, identities.starts.tolist(), strict=False))
    links = {ends: match for ends, match in links.items() if ends[0] in objects}
    for ends, match in sorted(links.items(), key=lambda item: -item[1].evidence):
        rows = [
            starts[end] + np.searchsorted(objects[end].ids, ids) for end, ids in zip(ends, match.pairs.T, strict=True)
        ]
        identities.unite(np.column_stack(rows))
    # A pair's gap has the errors of two objects.
    sigmas = {i: max(FINEST * spacing, *(m.sigma / 2**0.5 for ends, m in links.items() if i in ends)) for i in objects}
    labels = JointClasses(list(objects.values())).kinds
    variances = np.concatenate(
        [np.maximum(np.trace(found.covariances, axis1=1, axis2=2) / 3, sigmas[i] ** 2) for i, found in objects.items()]
    )
    for remaining in range(ROUNDS)[::-1]:
        members = np.split(identities.members, identities.starts[1:-1])
        parts = [Part(maps[i], network.first_from[i], own, sigmas[i]) for i, own in zip(objects, members, strict=True)]
        try:
            joined = join(parts)
        except RuntimeError as error:
            cause = next((line for line in str(error).splitlines() if line.strip()), "no reason given")
            return parts, _rigid(parts), [f"the solver failed ({cause}); the maps are laid on each other as they are"]
        if not remaining or not identities.unite_coinciding(joined.positions, labels, variances):
            break
    return parts, joined, []


def _rigid(parts: list[Part]) -> Joined:
    positions = np.zeros((1 + max(part.members.max() for part in parts), 3))
    for part in parts[::-1]:
        positions[part.members] = transform(part.common_from_map, part.stored.objects.including_gone().positions)
    return Joined(positions, [part.common_from_map @ part.stored.poses for part in parts])


def _constellation(stored: StoredMap, synonyms: dict[str, str]) -> Constellation:
    """A plain list whose z is the same throughout is a plan, seen from above."""
    heights = stored.objects.positions[:, 2]
    own = Constellation.of(stored.objects, UP if not stored.frames and len(np.unique(heights)) == 1 else None)
    return own.in_terms_of(tuple(dict.fromkeys(synonyms[name] for name in own.classes)), synonyms)
