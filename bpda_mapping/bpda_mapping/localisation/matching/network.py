"""Several sets of objects: which of them overlap, and the one frame that follows from that."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bpda_core.geometry import Array, inverse, transform
from bpda_mapping.localisation.matching.constellation import Constellation
from bpda_mapping.localisation.matching.growth import FEWEST
from bpda_mapping.localisation.matching.site import DRIFT, Hint, Match, Site

MAX_SETS = 32  # every two are compared
SPARSER = 1.3  # factor on the spacing at which the triangles of one set may be too large for the other
Links = Mapping[tuple[int, int], Match]  # by the places of (known, seen) in a list of sets


class Network(NamedTuple):
    first_from: dict[int, Array]  # for each set that is linked to the first, directly or through others
    contradicted: list[tuple[int, int]]  # links that disagree with surer ones round a cycle, and were not used


def overlap(known: Site, seen: Site, hint: Hint | None = None, thorough: bool = False) -> Match | None:
    """The smaller set is looked for in the larger. A `thorough` search tries the other way too, where that may help."""
    small, large = sorted((known.known, seen.known), key=len)
    both = (
        thorough and len(small) >= FEWEST and (2 * len(small) > len(large) or small.spacing > SPARSER * large.spacing)
    )
    for swapped in sorted((False, True), reverse=len(seen.known) > len(known.known))[: 1 + both]:
        if not swapped:
            match = known.locate(seen.known, hint, thorough)
        else:
            back = hint and Hint(inverse(hint[0]), transform(hint[0], hint.centre), hint.metres, hint.radians)
            match = seen.locate(known.known, back, thorough)
            match = match and match._replace(known_from_seen=inverse(match[0]), pairs=match.pairs[:, ::-1])
        if match:
            return match
    return None


def arrange(sets: Sequence[Constellation], links: Links) -> Network:
    """Join the sets along the surest links."""
    roots, poses, contradicted = list(range(len(sets))), [np.eye(4)] * len(sets), []
    for (known, seen), match in sorted(links.items(), key=lambda item: -item[1].evidence):
        wanted = poses[known] @ match.known_from_seen
        if roots[known] != roots[seen]:
            old, shift = roots[seen], wanted @ inverse(poses[seen])
            poses = [shift @ pose if root == old else pose for root, pose in zip(roots, poses, strict=True)]
            roots = [roots[known] if root == old else root for root in roots]
            continue
        points = sets[seen].positions[np.isin(sets[seen].ids, match.pairs[:, 1])]
        gap = np.linalg.norm(transform(wanted, points) - transform(poses[seen], points), axis=1).mean()
        if gap > DRIFT[0] * max(np.linalg.norm(sets[end].positions.std(0)) for end in (known, seen)) + 3 * match.rms:
            contradicted.append((known, seen))
    joined = [index for index, root in enumerate(roots) if root == roots[0]]
    return Network({index: inverse(poses[0]) @ poses[index] if index else np.eye(4) for index in joined}, contradicted)
