"""Which of a bag's topics make a camera."""

from typing import Any, NamedTuple

from bpda.readers.bag import messages
from bpda.readers.bag.records import Topic
from bpda.readers.bag.survey import Survey
from bpda.readers.choices import Choices
from bpda_core.incoming import frame_name
from bpda_perception.frames import BOXES, DEPTH, IMAGE, LEFT, RIGHT, Received
from bpda_perception.messages import is_depth

_FORMS = ("/compressed", "/compressedDepth")


class CameraTopics(NamedTuple):
    streams: dict[str, Topic]  # by their part in a frame; the first sets the frames' times
    infos: dict[str, Received]
    frame: str  # the optical one

    @property
    def single(self) -> bool:
        return not {DEPTH, LEFT} & self.streams.keys()


def find_camera(survey: Survey, boxes: Topic | None, choices: Choices) -> CameraTopics | str:
    """Or else what is missing."""
    named = survey.named(choices.camera, "--camera", *messages.IMAGES, messages.INFO)
    images = [topic for topic in survey.topics(*messages.IMAGES) if topic in survey.first]
    deep = [topic for topic in images if is_depth(survey.first[topic], topic.name)]
    pictures = _narrowed(survey, [topic for topic in images if topic not in deep], named)
    depths, streams = _narrowed(survey, deep, named), {BOXES: boxes} if boxes else {}
    infos = {topic: info for topic in pictures + depths if (info := _info(survey, topic, named))}
    pictures = [topic for topic in pictures if topic in infos] or pictures  # the others are drawings for people
    rights = [topic for topic in pictures if topic in infos and infos[topic].message.p[3]]
    if len(pictures) == 2 and (not depths or (set(pictures) <= set(named) and not set(depths) & set(named))):
        if len(rights) != 1 or not set(pictures) <= set(infos):
            names = " and ".join(topic.name for topic in pictures)
            return f"depth, or for {names} to be a stereo pair, whose right CameraInfo has the baseline in P"
        (right,), (left,) = rights, set(pictures) - set(rights)
        pair = {LEFT: infos[left], RIGHT: infos[right]}
        return CameraTopics(streams | {LEFT: left, RIGHT: right}, pair, _frame(survey.first[left], infos[left].message))
    if not depths and len(pictures) > 2:
        survey.only(pictures, "pictures", "--camera TOPIC --camera")
    if not depths:
        return _single(survey, pictures[0] if pictures else boxes, streams, named)
    depth = survey.only(depths, "depth", "--camera")
    if not pictures and not boxes:
        return f"pictures or vision_msgs/Detection2DArray, to go with the depth on {depth.name}"
    main = survey.only(pictures, "pictures", "--camera") if pictures else depth
    if main not in infos:
        return f"the sensor_msgs/CameraInfo of {main.name}; if it is there, name it with --camera TOPIC"
    frame, own = _frame(survey.first[main], infos[main].message), infos.get(depth, infos[main])
    used = {IMAGE: infos[main]} | ({DEPTH: own} if _frame(own.message) != _frame(infos[main].message) else {})
    return CameraTopics(streams | ({IMAGE: main} if pictures else {}) | {DEPTH: depth}, used, frame)


def _single(survey: Survey, main: Topic | None, streams: dict[str, Topic], named: list[Topic]) -> CameraTopics | str:
    """A camera without depth. `main` has its pictures, or else its boxes."""
    info = _info(survey, main, named) if main and main in survey.first else None
    if main is None or info is None:
        return "images or 2D boxes with their sensor_msgs/CameraInfo; if that is there, name it with --camera TOPIC"
    pictures = {} if main in streams.values() else {IMAGE: main}
    return CameraTopics(streams | pictures, {IMAGE: info}, _frame(survey.first[main], info.message))


def _narrowed(survey: Survey, topics: list[Topic], named: list[Topic]) -> list[Topic]:
    """Those that the user names, if any. Of the raw and compressed forms of one stream, the fuller."""
    forms: dict[str, Topic] = {}
    for topic in sorted([t for t in topics if t in named] or topics, key=lambda topic: -survey.counts[topic]):
        forms.setdefault(_base(topic), topic)
    return sorted(forms.values())


def _info(survey: Survey, image: Topic, named: list[Topic]) -> Received | None:
    """The calibration that lies beside an image, or else the only one that is named, is of its frame, or is there."""
    infos = [topic for topic in survey.topics(messages.INFO) if topic in survey.first]
    frame, beside = _frame(survey.first[image]), _base(image).rpartition("/")[0] + "/camera_info"
    alike = [topic for topic in infos if _frame(survey.first[topic]) == frame]
    for found in ([t for t in infos if t.name == beside], [t for t in infos if t in named], alike, infos):
        if len(found) == 1:
            return Received(survey.first[found[0]], found[0].name)
    return None


def _base(topic: Topic) -> str:
    return next((topic.name.removesuffix(form) for form in _FORMS if topic.name.endswith(form)), topic.name)


def _frame(*sources: Any) -> str:
    return next(filter(None, (frame_name(message.header.frame_id) for message in sources)), "")
