"""Whether tf leads from the odometry frame to the detections' frame."""

from collections import defaultdict
from collections.abc import Iterator

from bpda.doctor.survey import Survey
from bpda_core.doctor.findings import Finding


def check_frames(survey: Survey) -> Iterator[Finding]:
    parents: dict[str, list[str]] = defaultdict(list)
    for parent, child in survey.links:
        parents[child].append(parent)
    for child, found in sorted(parents.items()):
        if len(found) > 1:
            text = f"{child!r} has {len(found)} parents, {' and '.join(map(repr, found))}, and tf allows one"
            yield Finding("fault", "tf", text, "stop one of their publishers, or have it publish the inverse")
    if survey.motion and survey.detections.stamps:
        yield _check_chain(survey, {child: found[0] for child, found in parents.items()})


def _check_chain(survey: Survey, parents: dict[str, str]) -> Finding:
    frame, odom, base = survey.detections.frame, survey.odom_frame, survey.base_frame
    if not frame:
        mend = "fill header.frame_id with the frame of their positions, such as the camera's optical frame"
        return Finding("fault", "tf", f"{survey.detections.name} has an empty frame_id", mend)
    start = base if survey.on_topic else odom  # the topic itself leads from odom to the base
    chain = _between(start, frame, parents)
    if chain and survey.on_topic:
        chain = chain[chain.index(odom) :] if odom in chain else [odom, *chain]
    chain = chain or _between(odom, frame, parents)
    if chain or _between(survey.setting("map_frame"), frame, parents):
        return Finding("ok", "tf", " > ".join(chain or [odom, frame]))
    top = _ancestors(frame, parents)[-1]
    known = sorted({name for link in survey.links for name in link})
    text = f"nothing leads from {start!r} to the detections' {frame!r}"
    text += f", whose tree starts at {top!r}" if frame in known else f"; tf has {', '.join(known[:12]) or 'no frames'}"
    mend = (
        f"say where the sensor is mounted: ros2 run tf2_ros static_transform_publisher --frame-id {base} "
        f"--child-frame-id {top} --x X --y Y --z Z --roll R --pitch P --yaw Y"
    )
    return Finding("fault", "tf", text, mend)


def _between(start: str, end: str, parents: dict[str, str]) -> list[str]:
    up, down = _ancestors(start, parents), _ancestors(end, parents)
    shared = next((frame for frame in up if frame in down), None)
    return [] if shared is None else up[: up.index(shared)] + down[down.index(shared) :: -1]


def _ancestors(frame: str, parents: dict[str, str]) -> list[str]:
    chain = [frame]
    while chain[-1] in parents and parents[chain[-1]] not in chain:
        chain.append(parents[chain[-1]])
    return chain
