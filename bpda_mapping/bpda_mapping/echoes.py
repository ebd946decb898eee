"""A detector that misplaces an object can do so in the same way many times.

That makes an echo: a thing that is seen only while another of its class is missed in plain view, turn and turn about.
Two real objects would be seen together.
"""

import math

from bpda_core.geometry import Array
from bpda_mapping.algebra import distance, dot, minus
from bpda_mapping.catalogue import CONFIRMED, DOUBLE_BOXES, GONE
from bpda_mapping.compiled import kernel
from bpda_mapping.view import hit_rate, view_cell

PLAIN_RATE, JUST_SEEN = 0.2, 0.1  # in plain view: by its cell's detection rate, or if seen this few reaches ago
LOUDER, LOUDEST = 4.0, 20.0  # times the hits of its echo that an object has; without having turned up again
TURNS = 4  # after which two that take turns may be merged, though well apart


@kernel
def listen(table: Array, index: int, ids: Array, origin: Array, forward: Array, view: Array, reach: float) -> None:
    """At each hit, note whether it stood in for one of the original: the overlooked object that is most in line."""
    entry, ray, best = table[index], minus(table[index]["position"], origin), -math.inf
    if entry["original"] and table[entry["original"] - 1]["state"] == GONE:
        entry["original"] = 0
    unknown = entry["original"] == 0 or table[entry["original"] - 1]["label"] != entry["said"]
    for other in ids[: len(ids) * (unknown and entry["besides"] < TURNS)]:
        if other >= 0 and table[other]["label"] == entry["said"] and table[other]["hits"] > entry["hits"]:
            arm = minus(table[other]["position"], origin)
            along = dot(arm, ray) / math.sqrt(dot(arm, arm) + 1e-12)
            if along > best and _overlooked(table, other, index, origin, forward, view, reach):
                best, entry["original"], entry["heard"], entry["turns"] = along, other + 1, table[other]["hits"], 0.0
    original = entry["original"] - 1
    if original < 0 or not _overlooked(table, original, index, origin, forward, view, reach):
        entry["besides"] += 1
    else:
        entry["turns"] += table[original]["hits"] > entry["heard"]
        entry["heard"] = table[original]["hits"]


@kernel
def _overlooked(table: Array, index: int, seen: int, origin: Array, forward: Array, view: Array, reach: float) -> bool:
    """Whether an object is in plain view, and was missed in the frame in which another was last `seen`."""
    entry = table[index]
    detected = entry["last_frame"] >= table[seen]["last_frame"] and entry["said"] == entry["label"]
    if detected or entry["state"] != CONFIRMED or not entry["visiting"]:
        return False
    if table[seen]["last_journey"] - entry["last_journey"] < JUST_SEEN * reach:
        return True
    span, ahead = distance(entry["position"], origin), dot(entry["position"], forward) - dot(origin, forward)
    return span < 1.2 * reach and hit_rate(view_cell(view, ahead, span, reach)) > PLAIN_RATE


@kernel
def is_echo(table: Array, index: int) -> bool:
    """The original must be much better known; far more so if it has not turned up again, and may just be hidden."""
    entry = table[index]
    if not entry["original"] or entry["besides"] >= DOUBLE_BOXES * entry["hits"] + 0.5:
        return False
    original = table[entry["original"] - 1]
    return bool(
        original["hits"] >= (LOUDER if original["last_frame"] > entry["first_frame"] else LOUDEST) * entry["hits"]
    )


@kernel
def takes_turns(table: Array, index: int, other: int) -> bool:
    """Whether `index` has often stood in for `other`."""
    entry = table[index]
    return (
        entry["original"] == other + 1 and entry["turns"] >= TURNS and entry["besides"] < DOUBLE_BOXES * entry["hits"]
    )
