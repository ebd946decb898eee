"""A bag as a recording. It is read once to see what it has, once for poses and detections, and once more for images."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from bpda.readers.bag import messages
from bpda.readers.bag.detections import read_detections
from bpda.readers.bag.files import Bag
from bpda.readers.bag.heard import Heard
from bpda.readers.bag.motion import Gathering, Motion
from bpda.readers.bag.records import Topic
from bpda.readers.bag.rig import NEEDED, Rig, build_rig, find_odometry
from bpda.readers.bag.survey import Survey
from bpda.readers.choices import NO_CHOICES, NOBODY, Choices, Listener
from bpda.readers.recording import Recording, join
from bpda_core.classes import NUMBERED, read_names
from bpda_core.detection import Source
from bpda_core.errors import InputError
from bpda_core.settings import Perception
from bpda_core.silhouette import SIGHTS
from bpda_perception.extra import perception_extra

if TYPE_CHECKING:
    from bpda.readers.bag.camera import CameraTopics

DEFAULTS = Perception()
FOR_DETECTIONS = "no detections: it needs vision_msgs/Detection3DArray or a known detector's own type, or"


def read_bag(
    path: Path, choices: Choices = NO_CHOICES, settings: Perception = DEFAULTS, listener: Listener = NOBODY
) -> Recording:
    names = read_names(settings.classes) if settings.classes else ()
    survey = Survey(Bag(path), partial(listener.progress, "Looking through the bag"))
    topics, camera, rig = _plan(survey, choices)
    streams = {part: [topic] for part, topic in camera.streams.items()} if camera else {"detections": topics}
    heard = {part: Heard(members, survey.losses) for part, members in streams.items()}
    source = ", ".join(stream.name for stream in heard.values())
    listener.say(f"Odometry from {rig.odometry.name}, and detections from {source}")
    if camera and camera.single:
        listener.say("There is no depth, so this is a single camera: objects are found by parallax")
    beside = [f"{topic.name}/{SIGHTS}" for topic in topics]
    depth = Heard((topic for topic in survey.topics(messages.SIGHT) if topic.name in beside), survey.losses)
    motion = _gather(survey, rig, [*heard.values(), depth], partial(listener.progress, "Reading the bag"))
    album = pictured = None
    sources = list[Source]()
    if camera:
        from bpda.readers.bag.footage import perceive

        times, found, warnings, figures, album, pictured, of_camera = perceive(
            survey, camera, heard, motion, choices, settings, listener
        )
        sights = {Source(): of_camera}
    else:
        times, found, sources, sights = read_detections(heard["detections"], depth, motion, names, survey.losses)
        warnings, figures = [], None
        if not any(found) and (lost := [line for line in survey.losses.warnings if source in line]):
            raise InputError(f"{path}: no detection can be used: {lost[0]}")
        if settings.model or listener.overlays or choices.box_fit:
            warnings.append(f"the bag has detections on {source}, so no images were read; --camera TOPIC reads them")
        if not names and all(one.label.isdecimal() for one in found if one) and any(found):
            warnings.append(NUMBERED)
    recording = join(survey.bag.name, motion.times, motion.sensor, times, found, f"{path}: {source}", sources)
    recording = recording._replace(frames=motion.with_variances(recording.frames))
    for sensor, seen in sights.items():
        recording = recording.with_sights(seen, sensor)
    warnings = [*survey.bag.warnings, *motion.warnings, *survey.losses.warnings, *warnings, *recording.warnings]
    return recording._replace(warnings=warnings, mount=motion.mount, perception=figures, album=album, pictured=pictured)


def _plan(survey: Survey, choices: Choices) -> tuple[list[Topic], "CameraTopics | None", Rig]:
    """The topics of 3D detections or else a camera, and where their poses come from."""
    named = survey.named(choices.detections, "--detections", messages.DETECTIONS, messages.BOXES)
    topics = [topic for topic in named if topic.kind == messages.DETECTIONS]
    if not named and not choices.camera and (found := survey.topics(messages.DETECTIONS)):
        topics = [survey.only(found, "detections", "--detections")]
    if topics and (len(named) > len(topics) or choices.camera):
        raise InputError(f"{survey.bag.path}: {topics[0].name} has 3D detections, which take no boxes and no camera")
    seen = None if topics else _camera(survey, named, choices)
    camera, needs = (None, [f"{FOR_DETECTIONS} {seen}"]) if isinstance(seen, str) else (seen, [])
    counts = sum((survey.frames[topic] for topic in topics), Counter[str]())
    frames = [camera.frame] if camera else [frame for frame, _ in counts.most_common()]
    first = next(iter(camera.streams.values() if camera else topics), None)
    tree = survey.links.tree(first.name if first else "")
    odometry = find_odometry(survey, tree, next(iter(frames), ""), choices.odometry)
    if needs or odometry is None:
        raise survey.lacking("; and ".join([NEEDED] * (odometry is None) + needs))
    return topics, camera, build_rig(survey, tree, odometry, frames, choices)


def _camera(survey: Survey, named: list[Topic], choices: Choices) -> "CameraTopics | str":
    """Or else what is missing."""
    boxes = named or survey.topics(messages.BOXES)
    if not survey.topics(*messages.IMAGES) and not choices.camera and not (boxes and survey.topics(messages.INFO)):
        return "images or 2D boxes with their sensor_msgs/CameraInfo"
    with perception_extra():
        from bpda.readers.bag.camera import find_camera

    return find_camera(survey, survey.only(boxes, "2D boxes", "--detections") if boxes else None, choices)


def _gather(survey: Survey, rig: Rig, heard: list[Heard], progress: Callable[[int, int], None]) -> Motion:
    poses = Gathering(survey, rig)
    takers = dict.fromkeys(poses.topics, poses.hear) | {topic: one.hear for one in heard for topic in one.topics}
    for place, record in survey.bag.records(takers, progress):
        takers[record.topic](place, record)
    return Motion(survey, rig, poses)
