"""The work on one frame, which runs beside the node's own thread, and the messages that it ends in."""

from __future__ import annotations

from time import perf_counter
from typing import Any, Mapping, NamedTuple

import cv2
import numpy as np
from bpda_interfaces import msg
from cv_bridge import CvBridge
from sensor_msgs.msg import CompressedImage
from std_msgs.msg import Header
from vision_msgs.msg import Detection3DArray

from bpda_core.detection import Detection
from bpda_core.errors import InputError
from bpda_core.ros.conversions import to_detection
from bpda_core.silhouette import SIGHTS, Sight
from bpda_perception.frames import IMAGE, LEFT, Frames, Received
from bpda_perception.overlay import overlay

ANNOTATED, ANNOTATED_JPEG = "annotated", "annotated/compressed"


class Outcome(NamedTuple):
    messages: dict[str, Any]  # by topic
    seconds: float


def outcome(frames: Frames, frame: Mapping[str, Received], infos: Mapping[str, Received], drawn: list[str]) -> Outcome:
    """`drawn` are the annotated topics that are wanted."""
    began = perf_counter()
    stamp, name, picture, sightings, _, sight = frames(frame, infos)
    if not name:
        topic = infos[LEFT if LEFT in frame else IMAGE].topic
        raise InputError(f"neither the image nor {topic} has a frame_id, expected the optical frame")
    header = Header(stamp=stamp, frame_id=name)
    found = [sighting.detection for sighting in sightings if sighting.detection]
    messages = {SIGHTS: _to_sight(header, sight, found)} if sight else {}  # first, so that mapping need not wait for it
    messages["detections"] = Detection3DArray(header=header, detections=[to_detection(header, one) for one in found])
    if drawn and picture is not None:
        canvas = overlay(picture, sightings)
        if ANNOTATED in drawn:
            messages[ANNOTATED] = CvBridge().cv2_to_imgmsg(canvas, "bgr8")
            messages[ANNOTATED].header = header
        if ANNOTATED_JPEG in drawn:
            messages[ANNOTATED_JPEG] = CompressedImage(header=header, format="bgr8; jpeg compressed bgr8")
            messages[ANNOTATED_JPEG].data.frombytes(cv2.imencode(".jpg", canvas)[1].tobytes())
    return Outcome(messages, perf_counter() - began)


def _to_sight(header: Any, sight: Sight, detections: list[Detection]) -> Any:
    message = msg.Sight(header=header, edges=sight.edges)
    surfaces = [one._silhouette.surface for one in detections if one._silhouette]
    message.depths.frombytes(sight.depths.astype(np.float32).tobytes())
    message.surfaces.frombytes(np.array(surfaces, np.float32).tobytes())
    return message
