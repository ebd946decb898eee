"""Bounds a long run. Once the robot has only gone over known ground for a while, its map becomes a stored map, and a
new run starts in it. That keeps the objects, their ids and all that was learnt, and lets go of the frames.
"""

from bisect import bisect_right
from dataclasses import replace

import numpy as np

from bpda_core.detection import Frame
from bpda_core.geometry import Array, from_tum, to_tum
from bpda_core.mapfile import StoredMap
from bpda_core.messages import Keyframe
from bpda_core.objects import ObjectMap
from bpda_mapping.association.facts import JOINED
from bpda_mapping.belief.gaussian import POSITION
from bpda_mapping.front_end import FrontEnd
from bpda_mapping.mapper import Mapper
from bpda_mapping.model.parameters import is_poor
from bpda_mapping.objects.catalogue import CONFIRMED

FEWEST = 8  # objects that give a map a scale
MOST_VISITS = 50  # that count for an object's position, as in the graph
NEW = 0.2  # share of the objects seen in the journey's latter half that may be new; with more, a loop may yet close
# Times the history: with poor odometry, whose wrong turns hindsight may find only much later; and for a robot that
# waits on new ground, where its loop is still open.
LONGER = 3


def is_due(mapper: FrontEnd, history: float) -> bool:
    """`history` is the least that is to be kept, in seconds."""
    keyframes = mapper.ledger.keyframes
    if not (keyframes and isinstance(mapper, Mapper)):
        return False
    kept, journeys = keyframes[-1].time - keyframes[0].time, mapper.ledger.journeys
    if kept < history * (LONGER if is_poor(mapper.layer.estimator.model) else 1) or not mapper.settled:
        return False
    if _is_known(mapper, bisect_right(journeys, journeys[-1] / 2)):
        return True
    return kept >= LONGER * history and _is_known(mapper, len(keyframes) // 2)


def _is_known(mapper: Mapper, frame: int) -> bool:
    """Whether the ground has been known since a keyframe."""
    entries = mapper.catalogue.entries
    born = entries["first_frame"][(entries["state"] == CONFIRMED) & (entries["last_frame"] >= frame)]
    return bool(np.count_nonzero(born >= frame) <= NEW * len(born))


def consolidated(mapper: FrontEnd) -> tuple[Mapper, Keyframe]:
    """The run that goes on from this one, and its first keyframe, which is this one's last frame."""
    assert isinstance(mapper, Mapper)
    ledger, objects, last = mapper.ledger, mapper.objects(), mapper.ledger.keyframes[-1]
    extend = ledger.prior_map is None or ledger.prior_map.extend
    notes = mapper.notes() | (_certainty(mapper, objects.including_gone().ids) if extend else {})
    if extend and ledger.prior_map and 2 * (ledger.prior_map.visits >= MOST_VISITS).sum() > ledger.prior_map.size:
        objects = _at_scale_of(objects.including_gone(), ledger.prior_map.given).present()
    stored = StoredMap(mapper.settings, objects, next_id=mapper.next_id, notes=notes)

    later = type(mapper)(mapper.settings, stored, extend, mapper)
    assert later.ledger.prior_map
    later.ledger.prior_map.follow(ledger.prior_map, _doubt(mapper))
    later.ledger.numbering = later.ledger.numbering._replace(
        first_merge=ledger.numbering.first_merge + len(ledger.merges)
    )
    later.layer.inherit(mapper.layer)
    # Made a true rotation again, or its rounding error would double with every consolidation.
    first = later.update(Frame(last.time, from_tum(to_tum(mapper.origin @ last.odometry))))
    if not later.localised:
        later.start_at(mapper.pose)
    return later, first


def _at_scale_of(objects: ObjectMap, earlier: ObjectMap) -> ObjectMap:
    """Each run is biased the same way. Once the oldest visits no longer count, the scale would creep for ever."""
    _, ours, theirs = np.intersect1d(objects.ids, earlier.ids, return_indices=True)
    if len(ours) < FEWEST:
        return objects
    centre = objects.positions[ours].mean(0)
    now = objects.positions[ours] - centre
    before = earlier.positions[theirs] - earlier.positions[theirs].mean(0)
    stretch = np.median(np.linalg.norm(now, axis=1) / np.linalg.norm(before, axis=1).clip(1e-9))
    return replace(objects, positions=centre + (objects.positions - centre) / stretch)


def _certainty(mapper: Mapper, ids: Array) -> dict[str, dict[int, float]]:
    """How sure the map is of these objects, as notes."""
    rows, earlier = mapper.ledger.numbering.rows(ids), mapper.ledger.prior_map
    entries = mapper.catalogue.table[rows]
    visits = entries["visits"].clip(1)
    if earlier:
        stored = rows < earlier.size  # these began with one visit
        visits[stored] = earlier.visits[rows[stored]] + (visits[stored] - 1) * mapper.has_moved
    own = visits > 0  # any other is still as another day has left it
    columns = {"odds": entries["odds"][own], "visits": visits[own].clip(max=MOST_VISITS)}
    return {name: dict(zip(ids[own].tolist(), values.tolist(), strict=True)) for name, values in columns.items()}


def _doubt(mapper: Mapper) -> tuple[float, float]:
    """How far the sensor may be off against the objects round it, in metres and radians."""
    estimator = mapper.layer.estimator
    near = mapper.catalogue.table[mapper.layer.nearby[mapper.layer.nearby >= 0]]
    near, reach = near[near["state"] == CONFIRMED], estimator.model.fov.reach
    metres = float(near["doubt"].min()) if len(near) else JOINED[0] * reach
    return metres, min(float(np.trace(estimator.best.covariance[:POSITION, :POSITION])) ** 0.5, JOINED[1])
