"""Whether odometry and detections are stamped by one clock. Mapping joins them by stamp alone."""

from collections.abc import Iterator
from itertools import pairwise

from bpda.doctor.survey import FASTER, NODES, Stream, Survey
from bpda_core.doctor.findings import Finding
from bpda_core.incoming import LATEST, SECOND

ADRIFT = 2.0  # seconds between stamps and this machine's clock that no transport explains
_ONE_CLOCK = "stamp both from one clock: give their nodes the same use_sim_time, and synchronise machines with chrony"


def check_clocks(survey: Survey) -> Iterator[Finding]:
    inputs = [stream for stream in (survey.motion, survey.detections) if stream and stream.stamps]
    cameras = [stream for stream in survey.camera if stream.stamps and not stream.type.endswith("CameraInfo")]
    found = [*_check_source(survey), *(each for stream in (*inputs, *cameras) for each in _check_stamps(stream))]
    yield from found
    stamped = [stream for stream in inputs if any(stream.stamps)]
    if len(stamped) == 2:
        finding = _check_delay(survey, stamped[1].age - stamped[0].age)
        yield finding
        if finding.level == "fault":
            return
    if stamped and not survey.clock and abs(stamped[0].age) > ADRIFT:
        text = f"{stamped[0].name} is stamped {abs(stamped[0].age):.0f} s from this machine's clock, with no /clock"
        mend = "mapping can bear that, but tf listeners cannot: play a bag with --clock, or synchronise with chrony"
        yield Finding("warning", "clocks", text, mend)


def _check_delay(survey: Survey, late: float) -> Finding:
    text = f"detections are {abs(late):.3f} s {'behind' if late >= 0 else 'ahead of'} odometry"
    limit = LATEST / SECOND if late > 0 else survey.setting("max_delay")
    if abs(late) > limit:
        slow = "; if odometry is only late, raise mapping's max_delay" if 0 < -late < LATEST / SECOND else ""
        return Finding("fault", "clocks", f"{text}, and mapping waits {limit:g} s at most", _ONE_CLOCK + slow)
    if late <= ADRIFT:
        return Finding("ok", "clocks", text + (", in simulated time" if survey.clock else ""))
    stamps = survey.detections.stamps
    mend = FASTER
    if len(stamps) > 1 and stamps[-1] - stamps[-2] < late / 4:  # a slow detector seldom keeps up such a rate
        mend += f". If it is not that slow, {_ONE_CLOCK}"
    return Finding("warning", "detections", f"the detector is slow: {text}; mapping waits for them", mend)


def _check_source(survey: Survey) -> Iterator[Finding]:
    sources = sorted({publisher.node for publisher in survey.publishers.get("/clock", [])})
    if len(sources) > 1 and survey.clock != sorted(survey.clock):
        yield Finding("fault", "clocks", f"{' and '.join(sources)} both publish /clock", "stop all but one")
    elif len(survey.clock) > 1 and survey.clock[0] == survey.clock[-1]:
        yield Finding("warning", "clocks", "/clock stands still", "unpause the simulator or the bag")
    odd = [
        node
        for node in NODES
        if node in survey.parameters and survey.setting("use_sim_time", node) != bool(survey.clock)
    ]
    if odd and survey.clock:
        text = f"/clock runs, but use_sim_time is off in {' and '.join(odd)}"
        yield Finding("warning", "clocks", text, "launch with use_sim_time:=true")
    elif odd:
        text = f"use_sim_time is on in {' and '.join(odd)}, but nothing comes on /clock"
        yield Finding("warning", "clocks", text, "play the bag with --clock, or launch with use_sim_time:=false")


def _check_stamps(stream: Stream) -> Iterator[Finding]:
    steps = [later - earlier for earlier, later in pairwise(stream.stamps)]
    if not any(stream.stamps):
        mend = "fill header.stamp with the time of measurement; a node on sim time stamps zero until /clock runs"
        yield Finding("fault", "clocks", f"{stream.name} is stamped zero", mend)
    elif len(steps) > 2 and not any(steps):
        mend = "fill header.stamp anew for each message"
        yield Finding("fault", "clocks", f"every message on {stream.name} has the same stamp", mend)
    elif (back := sum(step < 0 for step in steps)) > 1:  # once is a bag that loops
        text = f"the stamps on {stream.name} went back {back} times in {len(stream.stamps)} messages"
        yield Finding("warning", "clocks", text, "look for a second publisher: ros2 topic info --verbose")
