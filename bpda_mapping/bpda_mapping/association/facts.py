"""Puts what an operator or the localiser has established in the estimator's terms."""

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.geometry import Array, inverse, pose_from, rotation_matrix
from bpda_mapping.association.identities import stored_label
from bpda_mapping.belief.anchors import NO_ANCHOR
from bpda_mapping.belief.gaussian import OBJECT
from bpda_mapping.belief.submaps import GROUP, Submap
from bpda_mapping.filter.estimator import Start
from bpda_mapping.filter.log import Log
from bpda_mapping.model.existence import CERTAIN
from bpda_mapping.objects.catalogue import Catalogue
from bpda_mapping.objects.fragments import FIRST, STORED
from bpda_mapping.objects.ledger import Ledger
from bpda_mapping.objects.prior_map import LONG_AGO, PriorMap

JOINED = (0.1, 0.1)  # reaches and radians: how well a join places the start of its segment


def stored_submaps(stored: PriorMap, catalogue: Catalogue) -> tuple[list[Submap], Array]:
    """A stored map's objects in small groups, with independent errors, and the origin of their positions."""
    objects = stored.objects
    entries = np.zeros(len(objects.ids), OBJECT)
    entries["label"], entries["said"] = stored_label(objects.ids), catalogue.table["label"][objects.ids]
    entries["last"], entries["time"], entries["journey"] = -1, LONG_AGO, LONG_AGO
    entries["lead"] = entries["sightings"] = entries["accompanied"] = 10
    entries["visits"], entries["exposure"], entries["evidence"] = 1, 10 * objects.absent, 2 * CERTAIN
    entries["evidence"][list(stored.notes.odds)] = list(stored.notes.odds.values())
    entries["time"][stored.visits > 0] = objects.last_seen[stored.visits > 0]  # a visit may go on
    groups, nodes = [], [cKDTree(objects.positions, leafsize=GROUP).tree] * bool(len(entries))
    for node in nodes:
        if node.lesser is None:
            groups += np.array_split(node.indices, -(-len(node.indices) // GROUP))
        else:
            nodes += [node.lesser, node.greater]
    origin = objects.positions.sum(0) / max(len(entries), 1)
    return [
        Submap(
            NO_ANCHOR,
            STORED,
            entries[rows],
            objects.positions[rows] - origin,
            np.diag(stored.sigmas[rows].repeat(3) ** 2),
        )
        for rows in groups
    ], origin


def starts(ledger: Ledger, log: Log, pose: Array, reach: float) -> dict[int, Start]:
    """Where each segment begins. `pose` is the sensor's now."""
    found, fragments, steps = {}, ledger.fragments, log.steps[: log.step_count]
    for segment in range(FIRST, fragments.count):
        first, fragment = fragments.spans([segment], 0)[0][0], fragments.holding(segment)
        at = int(np.searchsorted(steps["frame"], first))
        if at < len(steps):
            frame, motion = steps[at]["frame"], pose_from(steps[at]["shift"], rotation_matrix(steps[at]["turn"]))
            end = ledger.keyframes[frame].estimate if frame < len(ledger.keyframes) else pose
        else:
            end, motion = pose, log.pending
        doubt = (JOINED[0] * reach, JOINED[1]) if segment != fragment else (0.0, 0.0)
        if segment == FIRST and ledger.prior_map:
            doubt = ledger.prior_map.start or doubt
        found[at] = Start(end @ inverse(motion), *doubt, fragment)
    return found


def same_object(keep: int, ours: Array, theirs: Array, stored: bool) -> dict[int, int]:
    """The facts that make one of two objects, from the sightings of each. `keep` may be of the `stored` map."""
    if stored:
        return dict.fromkeys(theirs.tolist(), -1 - keep)
    both = np.union1d(ours, theirs).tolist()
    return dict.fromkeys(both, both[0]) if both else {}
