"""Counts, frame by frame, the detections that each known object should have had and has not."""

from bpda_core.geometry import Array
from bpda_mapping.numerics.algebra import apply_back, distance, dot, minus
from bpda_mapping.numerics.compiled import kernel, part
from bpda_mapping.objects.catalogue import CONFIRMED
from bpda_mapping.objects.field_of_view import ESTABLISHED, SURE, Field, hit_rate, placed, view_cell
from bpda_mapping.objects.vocabulary import Labels, alike, detects

# Hits forgone after which an object is missing, a pass that ends has missed it, and one need not end for that.
MISSING, PASS, LONG_PASS = 3.0, 4.0, 20.0
HIT = 2.0  # what one hit takes off again: it may have been a false detection, or a neighbour's
SEEN = -1e6  # where the count starts again once two more hits have shown the object to be there in this pass
PLAIN_VIEW = 0.5  # share of the best rate in the field of view, below which a miss says nothing
NEW_PASS, WATCH = 0.5, 30.0  # reaches of travel out of view that end a pass; seconds that make one while standing
SAME_SPOT = 0.1  # share of the reach within which two viewpoints have the same things in the way
UNMOVED = 0.005  # and within which the view is the very one in which an object was last seen
VAGUE = 2.5 * SURE  # share of the reach beyond which it is too unsure whether an object is in view
VANTAGE_MEMORY = 0.9
NOTHING, WENT_MISSING, MISSED_PASS, MISSED_FROM_VANTAGE, CAME_BACK = range(5)
JOURNEY, TIME, PEAKS = range(3)  # in `memo`: when a confirmed object was last seen, and the best rate of each source


@kernel
def watch(
    ids: Array,
    vacant: Array,
    chosen: Array,
    shares: Array,
    labels: Labels,
    pose: Array,
    table: Array,
    field: Field,
    frame: int,
    journey: float,
    time: float,
    memo: Array,
    events: Array,
) -> int:
    """Take a frame whose detections went to `chosen`. Writes rows of (object, event), and returns how many."""
    eye, axis = placed(field, pose)
    origin, reach, peak, count = pose[:3, 3].copy(), field.reach, PEAKS + field.source, 0
    for k in range(len(chosen)):
        if table[chosen[k]]["state"] == CONFIRMED:
            memo[JOURNEY], memo[TIME] = journey, time
            own = 0.0
            for each in shares[k]:
                own += each["share"] * alike(labels, each["label"], table[chosen[k]]["label"])
            agrees = 2 * own >= shares[k, 0]["share"]
            count = _tell(events, count, chosen[k], _hit(table, chosen[k], agrees, origin, reach, journey))
    for k in range(len(ids)):
        index = ids[k]
        if index < 0 or table[index]["state"] != CONFIRMED:
            continue
        entry = table[index]
        if entry["first_frame"] < 0 or entry["departed"]:  # it was real, whatever has become of it
            entry["expected"] = min(entry["expected"], entry["hits"])
        span = distance(entry["position"], eye)
        if span > 1.1 * reach or entry["last_frame"] >= frame or entry["hits"] <= ESTABLISHED:
            continue
        place = apply_back(pose, minus(entry["position"], origin))
        if abs(dot(place, field.up)) > field.band or not detects(labels, field.source, entry["label"]):
            continue
        rate = hit_rate(view_cell(field.cells, dot(entry["position"], axis) - dot(eye, axis), span, reach))
        memo[peak] = max(memo[peak], rate)
        if rate and distance(place, entry["sighted"]) < UNMOVED * reach:
            rate = memo[peak]
        rate = 1.0 if vacant[k] else rate
        if rate > PLAIN_VIEW * memo[peak] and entry["doubt"] <= VAGUE * reach and not entry["departed"]:
            there = vacant[k] or distance(minus(origin, entry["position"]), entry["vantage"]) < SAME_SPOT * reach
            event = _miss(table, index, rate, there, reach, journey, time)
            if there and (entry["missed"] > 1 or event == MISSED_PASS):
                count = _tell(events, count, index, MISSED_FROM_VANTAGE)
            count = _tell(events, count, index, event)
    return count


@part
def _tell(events: Array, count: int, index: int, event: int) -> int:
    if event == NOTHING or count == len(events):
        return count
    events[count, 0], events[count, 1] = index, event
    return count + 1


@part
def _hit(table: Array, index: int, agrees: bool, origin: Array, reach: float, journey: float) -> int:
    entry, arm = table[index], minus(origin, table[index]["position"])
    if journey > entry["passed_at"] + NEW_PASS * reach:
        entry["missed"] = 0.0
    entry["passed_at"] = journey
    if not agrees:  # something is there, so it has not gone; but a robot that is lost finds such things too
        before = entry["missed"] - SEEN * (entry["missed"] < SEEN / 2)
        entry["missed"] += 1.0
        if before < MISSING <= before + 1:
            entry["missed"] = SEEN + before + 1
            return WENT_MISSING
        return NOTHING
    share = VANTAGE_MEMORY if dot(arm, entry["vantage"]) > 0 else 0.0
    for axis in range(3):
        entry["vantage"][axis] = share * entry["vantage"][axis] + (1 - share) * arm[axis]
    entry["missed"] = min(entry["missed"], PASS + HIT) - HIT
    if entry["missed"] > -2 * HIT:
        return NOTHING
    entry["missed"] = SEEN
    return CAME_BACK if entry["strikes"] else NOTHING


@part
def _miss(table: Array, index: int, rate: float, there: bool, reach: float, journey: float, time: float) -> int:
    """`there` is whether the sensor stands where it has seen the object from."""
    entry = table[index]
    if journey > entry["passed_at"] + NEW_PASS * reach:
        entry["missed"] = 0.0
    seen = entry["missed"] < SEEN / 2
    before, entry["passed_at"] = entry["missed"] - seen * SEEN, journey
    after = before + rate * min(entry["hits"] / max(entry["expected"], 2 * PASS), 1.0)
    entry["missed"] = after + seen * SEEN
    if before < MISSING <= after:
        return WENT_MISSING
    if not seen:
        return MISSED_PASS if before < PASS <= after else NOTHING
    # It has been seen in this very pass, so it is probably hidden, unless the sensor keeps looking from the same spot.
    watched = there and time - entry["last_time"] > WATCH * (1 + entry["strikes"])
    return MISSED_PASS if watched and after >= LONG_PASS else NOTHING
