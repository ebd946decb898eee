"""Whether the inputs arrive, and whether everyone's QoS fits."""

from collections.abc import Iterator

from bpda.doctor.survey import FASTER, IMAGES, Stream, Survey
from bpda_core.doctor.findings import Finding


def check_topics(survey: Survey) -> Iterator[Finding]:
    if survey.motion:
        yield _arrives("odometry", survey.motion)
    else:
        found, mend = _silence(survey, survey.odometry, "odom_topic", "odom")
        if survey.setting("odometry") == "tf":
            found, mend = "mapping is set to read tf", "set odom_frame:= to the frame that your odometry publishes"
        if survey.setting("odometry") != "topic":
            found += f", and tf has nothing that moves in {survey.odom_frame!r}"
        yield Finding("fault", "odometry", found, mend)
    mapping = survey.statuses.get(f"{survey.namespace}/mapping")
    if survey.detections.stamps:
        yield _arrives("detections", survey.detections)
    elif mapping and mapping.lateness > survey.seconds and "no detections" not in mapping.message:
        found = f"the detector is slow: its last detections took {mapping.lateness:g} s; mapping waits for them"
        yield Finding("warning", "detections", found, FASTER)
    else:
        yield Finding("fault", "detections", *_silence(survey, survey.detections, "detections_topic", "detections"))
    yield from _check_camera(survey)


def check_qos(survey: Survey) -> Iterator[Finding]:
    for topic, publisher, subscriber, reason in survey.clashes:
        mend = "give both the same QoS; a best-effort, volatile subscriber hears any publisher"
        yield Finding("fault", "QoS", f"{subscriber} cannot hear {publisher} on {topic}: {reason}", mend)
    told = {clash.publisher for clash in survey.clashes if clash.topic == "/tf_static"}
    volatile = [each.node for each in survey.publishers.get("/tf_static", []) if not each.latched]
    for node in sorted(set(volatile) - told):
        mend = "publish it with StaticTransformBroadcaster, or with durability transient_local"
        yield Finding("fault", "QoS", f"{node} does not latch /tf_static, so tf listeners never hear it", mend)
    if not survey.clashes and not volatile:
        yield Finding("ok", "QoS", "every subscriber of these topics fits their publishers")


def _check_camera(survey: Survey) -> Iterator[Finding]:
    """Perception may listen for several kinds of camera, so silence is a fault only if no picture comes at all."""
    for stream in survey.camera:
        if stream.stamps:
            yield _arrives("camera", stream)
    images = [stream for stream in survey.camera if stream.type in IMAGES]
    if images and not any(stream.stamps for stream in images):
        likeliest = max(images, key=lambda stream: stream.name in survey.publishers)
        yield Finding("fault", "camera", *_silence(survey, likeliest, "", "image"))


def _arrives(subject: str, stream: Stream) -> Finding:
    where = f", in frame {stream.frame!r}" if stream.type else ""
    span = stream.arrivals[-1] - stream.arrivals[0]
    rate = f"at {(len(stream.arrivals) - 1) / span:.3g} Hz" if span > 0 else "once"
    return Finding("ok", subject, f"{stream.name} {rate}{where}")


def _silence(survey: Survey, stream: Stream, argument: str, noetic_argument: str) -> tuple[str, str]:
    """Why nothing came, and what to do."""
    publishers = survey.publishers.get(stream.name, [])
    fitting = sorted({each.node for each in publishers if each.type == stream.type})
    others = [
        topic
        for topic, senders in sorted(survey.publishers.items())
        if topic != stream.name
        and any(each.type == stream.type and not each.node.startswith(f"{survey.namespace}/") for each in senders)
    ]
    mend = f"start what publishes a {stream.type}"
    if others:
        mend = f"{f'launch with {argument}:=' if argument else 'remap it to '}{' or '.join(others[:4])}"
    if survey.runs("humble_bridge") and set(fitting) <= {f"{survey.namespace}/humble_bridge"} and not others:
        mend = f"name the robot's topic: roslaunch bpda_noetic bridge.launch {noetic_argument}:=TOPIC"
    elif f"{survey.namespace}/perception" in fitting:
        mend = "see what perception says of its camera and its model"
    elif fitting and not others:
        mend = "is it paused? If it is slow, raise --seconds. Fast DDS also needs one user and one /dev/shm for both"
    if not publishers:
        return f"nobody publishes {stream.name}", mend
    if not fitting:
        return f"{stream.name} is a {publishers[0].type}, expected {stream.type}", mend
    return f"{' and '.join(fitting)} sent nothing on {stream.name} in {survey.seconds:g} s", mend
