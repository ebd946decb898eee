"""The work on one frame, which runs beside the node's own thread."""

from __future__ import annotations

from time import perf_counter
from typing import Any, Callable, Mapping, NamedTuple

import cv2
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Header
from vision_msgs.msg import Detection3DArray

from bpda_core.errors import InputError
from bpda_core.ros.conversions import frame_name, nanoseconds, to_detection
from bpda_core.settings import Perception
from bpda_perception.boxes import Box
from bpda_perception.camera import Camera
from bpda_perception.classes import read_names
from bpda_perception.detector.detector import Detector
from bpda_perception.grid import Depths
from bpda_perception.letterbox import letterbox
from bpda_perception.live import LiveDepth, LiveStereo
from bpda_perception.locator import Locator
from bpda_perception.overlay import overlay
from bpda_perception.ros.messages import BRIDGE, to_boxes, to_camera, to_depth, to_picture
from bpda_perception.ros.options import PerceptionOptions
from bpda_perception.stereo import Rig

IMAGE, DEPTH, LEFT, RIGHT, BOXES = "image", "depth", "left/image_rect", "right/image_rect", "detections_2d"
INFOS = {IMAGE: "camera_info", DEPTH: "depth_camera_info", LEFT: "left/camera_info", RIGHT: "right/camera_info"}
ANNOTATED, ANNOTATED_JPEG = "annotated", "annotated/compressed"


class Received(NamedTuple):
    message: Any
    topic: str  # after remapping


class Outcome(NamedTuple):
    messages: dict[str, Any]  # by topic
    seconds: float


class Frames:
    def __init__(
        self, options: PerceptionOptions, settings: Perception, detector: Detector | None, warn: Callable[[str], None]
    ) -> None:
        self._options, self._detector, self._warn = options, detector, warn
        self._names = read_names(settings.classes) if settings.classes else ()
        self._numbers_explained = bool(self._names)
        self._depth, self._stereo = LiveDepth(settings.depth_scale, warn), LiveStereo()
        self.locator = Locator(settings)

    def __call__(self, frame: Mapping[str, Received], infos: Mapping[str, Received], drawn: list[str]) -> Outcome:
        """`infos` are by the image that they describe, and `drawn` are the annotated topics that are wanted."""
        began, main = perf_counter(), LEFT if LEFT in frame else IMAGE
        header = (frame.get(main) or frame[BOXES]).message.header
        name = frame_name(header.frame_id) or frame_name(infos[main].message.header.frame_id)
        if not name:
            raise InputError(f"neither the image nor {infos[main].topic} has a frame_id, expected the optical frame")
        header = Header(stamp=header.stamp, frame_id=name)
        picture = to_picture(*frame[main]) if main in frame else None
        depths: Depths
        if picture is not None and main == LEFT:
            rig = Rig(to_camera(*infos[LEFT]), to_camera(*infos[RIGHT]))
            camera, depths = rig.left, self._stereo(picture, to_picture(*frame[RIGHT]), rig)
        else:
            camera, depth_camera = to_camera(*infos[IMAGE]), to_camera(*infos[DEPTH]) if DEPTH in infos else None
            time = nanoseconds(header.stamp) / 1e9
            depths = self._depth(time, picture, to_depth(*frame[DEPTH]), camera, depth_camera)
        if BOXES in frame or self._detector is None or picture is None:
            boxes = self._given(frame[BOXES].message, camera)
        else:
            boxes = self._detector(picture)
        sightings = self.locator.locate(boxes, camera, depths)

        found = [to_detection(header, sighting.detection) for sighting in sightings if sighting.detection]
        messages = {"detections": Detection3DArray(header=header, detections=found)}
        if drawn and picture is not None:
            canvas = overlay(picture, sightings)
            if ANNOTATED in drawn:
                messages[ANNOTATED] = BRIDGE.cv2_to_imgmsg(canvas, "bgr8")
                messages[ANNOTATED].header = header
            if ANNOTATED_JPEG in drawn:
                messages[ANNOTATED_JPEG] = CompressedImage(header=header, format="bgr8; jpeg compressed bgr8")
                messages[ANNOTATED_JPEG].data.frombytes(cv2.imencode(".jpg", canvas)[1].tobytes())
        return Outcome(messages, perf_counter() - began)

    def _given(self, message: Any, camera: Camera) -> list[Box]:
        fit, network = self._options.box_fit, (self._options.network_width, self._options.network_height)
        boxes = to_boxes(message, self._names, None if fit == "image" else letterbox(camera.size, network, fit))
        if not self._numbers_explained and any(box.label.isdecimal() for box in boxes):
            self._numbers_explained = True
            self._warn("the boxes' classes are numbers, so people are not left out; set perception.classes, as to coco")
        return boxes
