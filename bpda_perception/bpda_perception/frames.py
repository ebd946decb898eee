"""From the messages of one frame to its sightings, for the node and for a bag alike."""

from __future__ import annotations

from typing import Any, Callable, Mapping, NamedTuple

from bpda_core.classes import read_names
from bpda_core.geometry import Array
from bpda_core.incoming import SECOND, frame_name, nanoseconds
from bpda_core.settings import Perception
from bpda_core.silhouette import Sight
from bpda_perception.boxes import Box
from bpda_perception.camera import Camera
from bpda_perception.detector.detector import Detector
from bpda_perception.grid import Depths
from bpda_perception.lens import Lens
from bpda_perception.letterbox import Fit, letterbox
from bpda_perception.live import LiveDepth, LiveStereo
from bpda_perception.locator import Locator, Sighting
from bpda_perception.messages import to_boxes, to_camera, to_depth, to_picture
from bpda_perception.stereo import Rig
from bpda_perception.surface import sight_of

IMAGE, DEPTH, LEFT, RIGHT, BOXES = "image", "depth", "left/image_rect", "right/image_rect", "detections_2d"


class Received(NamedTuple):
    message: Any
    topic: str  # after remapping


class Seen(NamedTuple):
    stamp: Any
    frame: str  # the optical frame; empty if no message names it
    picture: Array | None
    sightings: list[Sighting]
    camera: Camera
    sight: Sight | None


class Frames:
    def __init__(
        self,
        settings: Perception,
        detector: Detector | None,
        network: tuple[tuple[int, int], Fit] | None,
        warn: Callable[[str], None],
        lens: Lens | None = None,
    ) -> None:
        """`network` is the size and fit of another detector's input, if its boxes are in those pixels."""
        self._detector, self._network, self._warn = detector, network, warn
        self._lens = lens or Lens()
        self.names = read_names(settings.classes) if settings.classes else ()
        self._numbers_explained = bool(self.names)
        self._depth, self._stereo = LiveDepth(settings.depth_scale, warn), LiveStereo()
        self.locator = Locator(settings)

    def __call__(self, frame: Mapping[str, Received], infos: Mapping[str, Received]) -> Seen:
        """`infos` are by the image that they describe."""
        main = LEFT if LEFT in frame else IMAGE
        header = (frame.get(main) or frame[BOXES]).message.header
        name = frame_name(header.frame_id) or frame_name(infos[main].message.header.frame_id)
        picture = to_picture(*frame[main]) if main in frame else None
        depths: Depths | None
        if picture is not None and main == LEFT:
            rig = Rig(to_camera(*infos[LEFT]), to_camera(*infos[RIGHT]))
            camera, depths = rig.left, self._stereo(picture, to_picture(*frame[RIGHT]), rig)
        elif DEPTH not in frame:
            camera, depths = self._lens.of(to_camera(*infos[IMAGE])), None
            if picture is not None:
                camera.check(picture, "the image")
        else:
            camera = self._lens.of(to_camera(*infos[IMAGE]))
            depth_camera = to_camera(*infos[DEPTH]) if DEPTH in infos else None
            time = nanoseconds(header.stamp) / SECOND
            depths = self._depth(time, picture, to_depth(*frame[DEPTH]), camera, depth_camera)
        if BOXES in frame or self._detector is None or picture is None:
            boxes = self._given(frame[BOXES].message, camera)
        else:
            boxes = self._detector(picture)
        sight = sight_of(camera, depths) if depths else None
        return Seen(header.stamp, name, picture, self.locator.locate(boxes, camera, depths), camera, sight)

    def _given(self, message: Any, camera: Camera) -> list[Box]:
        boxes = to_boxes(message, self.names, letterbox(camera.size, *self._network) if self._network else None)
        if not self._numbers_explained and any(box.label.isdecimal() for box in boxes):
            self._numbers_explained = True
            self._warn("the boxes' classes are numbers, so people are not left out; set perception.classes, as to coco")
        return boxes
