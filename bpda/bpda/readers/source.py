"""An input, recognised by what it is."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bpda.readers.bag.kinds import is_bag
from bpda.readers.choices import Choices, Listener
from bpda.readers.folders import Kind, kind_of
from bpda.readers.landmarks import holds_landmarks, read_landmarks
from bpda.readers.recording import Recording
from bpda.readers.sequence import DETECTIONS, find, odometry_in, read_sequence
from bpda.readers.victoria_park import NAME, read_victoria_park
from bpda_core.classes import read_names
from bpda_core.errors import InputError
from bpda_core.settings import Perception
from bpda_perception.extra import perception_extra

KINDS = (
    "a bag, a folder with odometry.tum and detections.csv or images, a data set's folder, "
    f"a file of odometry or of landmarks, or {NAME}"
)
_FOR_TABLES = ("odometry", "mount", "times", "time-unit", "encoding", "classes")
_FOR_BAGS = ("odometry", "detections", "camera", "mount", "classes")
_FOR_IMAGES = ("model", "backend", "precision", "layout", "depth-scale", "overlays", "box-fit")

Reader = Callable[[Choices, Perception, Listener], Recording]


class Source(NamedTuple):
    kind: str
    options: tuple[str, ...]  # those that apply to it
    reader: Reader

    def raw(self, choices: Choices, settings: Perception, listener: Listener) -> Recording:
        """The boxes of a single camera have no range yet."""
        try:
            return self.reader(choices, settings, listener)
        except PermissionError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from None


def recognise(name: str, detections_given: bool = False) -> Source:
    try:
        return _recognise(Path(name), detections_given)
    except OSError as error:
        raise InputError(f"{name[:200]}: {error.strerror}") from None


def _recognise(path: Path, detections_given: bool) -> Source:
    sequence = Source("a sequence", (*_FOR_TABLES, "detections"), partial(_sequence, path))
    if str(path) == NAME and not path.is_dir():
        return Source("a built-in recording", (), lambda *_: read_victoria_park())
    if not path.is_dir() and not path.is_file():
        raise InputError(f"{path}: {'is no file' if path.exists() else 'does not exist'}; expected {KINDS}")
    if path.is_dir():
        if find(path, DETECTIONS) and not detections_given:
            return sequence
        if not detections_given and (kind := kind_of(path)):
            return Source(kind.name, (*_FOR_TABLES, *_FOR_IMAGES, "boxes"), partial(_image_folder, path, kind))
    if is_bag(path):
        return Source("a bag", (*_FOR_BAGS, *_FOR_IMAGES), partial(_bag, path))
    if path.is_dir():
        if not detections_given and not odometry_in(path):
            found = ", ".join(sorted(file.name for file in path.iterdir())[:8]) or "nothing"
            raise InputError(f"{path}: has no odometry.tum and no detections.csv, but {found}; expected {KINDS}")
        return sequence
    if holds_landmarks(path):
        return Source("a file of landmarks", ("mount", "encoding"), lambda choices, *_: read_landmarks(path, choices))
    if not detections_given:
        raise InputError(f"{path}: is no bag and has no landmarks; if it is odometry, add --detections FILE")
    return sequence._replace(options=(*_FOR_TABLES[1:], "detections"))


def _sequence(path: Path, choices: Choices, settings: Perception, _: Listener) -> Recording:
    return read_sequence(path, choices, read_names(settings.classes) if settings.classes else ())


def _image_folder(path: Path, kind: Kind, choices: Choices, settings: Perception, listener: Listener) -> Recording:
    with perception_extra():
        from bpda.readers.image_folder import read_image_folder

    return read_image_folder(path, kind, choices, settings, listener)


def _bag(path: Path, choices: Choices, settings: Perception, listener: Listener) -> Recording:
    from bpda.readers.bag.reader import read_bag  # its message types take a while to load

    return read_bag(path, choices, settings, listener)
