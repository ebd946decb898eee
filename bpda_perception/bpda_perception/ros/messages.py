"""Images, calibrations and 2D boxes, from their messages."""

from __future__ import annotations

import struct
from typing import Any, Sequence

import numpy as np
from cv_bridge import CvBridge, CvBridgeError

from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.ros.conversions import MAX_NAME
from bpda_perception.boxes import Box
from bpda_perception.camera import Camera, camera
from bpda_perception.classes import name_of
from bpda_perception.images import as_depth, as_picture, decode
from bpda_perception.letterbox import Letterbox

BRIDGE = CvBridge()
AS_THEY_ARE = ("mono8", "mono16", "bgr8", "bgra8", "8UC1", "8UC3", "8UC4")
DEPTHS = ("16UC1", "32FC1", "mono16", "64FC1")
DEPTH_HEADER = struct.Struct("<iff")  # of compressedDepth: a format, and the A and B of depth = A / (value − B)


def to_picture(message: Any, topic: str) -> Array:
    if hasattr(message, "format"):
        if "compressedDepth" in message.format:
            raise InputError(f"{topic} is {message.format!r}, expected a picture; is it the depth image?")
        return as_picture(decode(message.data, topic), topic)
    if message.encoding in DEPTHS and message.encoding not in AS_THEY_ARE:
        raise InputError(f"{topic} is {message.encoding}, expected a picture such as rgb8; is it the depth image?")
    return as_picture(_raw(message, topic, "passthrough" if message.encoding in AS_THEY_ARE else "bgr8"), topic)


def to_depth(message: Any, topic: str) -> Array:
    if not hasattr(message, "format"):
        if message.encoding not in DEPTHS:
            raise InputError(f"{topic} is {message.encoding!r}, expected depth as 16UC1 or 32FC1")
        return _raw(message, topic, "passthrough")
    if "compressedDepth" not in message.format:
        return as_depth(decode(message.data, topic), topic)
    if "rvl" in message.format:
        raise InputError(f"{topic} is compressed with RVL; set its publisher's format to png")
    values = as_depth(decode(message.data[DEPTH_HEADER.size :], topic), topic)
    if not message.format.startswith("32F"):
        return values
    _, a, b = DEPTH_HEADER.unpack_from(message.data)
    return np.divide(a, values.astype(np.float32) - b, out=np.zeros(values.shape, np.float32), where=values > 0)


def to_camera(message: Any, topic: str) -> Camera:
    """Of the image as it is sent, after the region of interest and binning."""
    region, binning = message.roi, np.array([[max(message.binning_x, 1)], [max(message.binning_y, 1)]])
    k, p = np.reshape(message.k, (3, 3)).astype(float), np.reshape(message.p, (3, 4)).astype(float)
    for matrix in (k, p):
        matrix[:2, 2] -= region.x_offset, region.y_offset
        matrix[:2] /= binning
    width, height = (region.width or message.width) // binning[0, 0], (region.height or message.height) // binning[1, 0]
    return camera(topic, (int(width), int(height)), k.ravel(), message.d, p.ravel(), message.distortion_model)


def to_boxes(message: Any, names: Sequence[str], place: Letterbox | None) -> list[Box]:
    """`place` is where the image lay in the network, if the boxes are in the network's pixels."""
    boxes = []
    for detection in message.detections:
        box, scores = detection.bbox, {}
        for result in sorted(detection.results, key=lambda result: result.hypothesis.score):
            name, score = result.hypothesis.class_id.strip(), result.hypothesis.score
            if len(name) > MAX_NAME or not 0 <= score <= 1 + 1e-6:
                raise InputError(f"a box of {name[:40]!r} has a score of {score:g}, expected a short name and 0 to 1")
            scores[name_of(name, names) or "object"] = min(score, 1.0)
        cosine, sine = np.abs([np.cos(box.center.theta), np.sin(box.center.theta)])  # a turned box is bounded
        half = np.array([[cosine, sine], [sine, cosine]]) @ [box.size_x, box.size_y] / 2
        corners = np.tile([box.center.position.x, box.center.position.y], 2) + np.r_[-half, half]
        scores = scores if any(scores.values()) else {next(iter(scores), "object"): 1.0}  # some give no score
        boxes.append(Box(tuple((place.undo(corners) if place else corners).tolist()), scores))
    return boxes


def _raw(message: Any, topic: str, encoding: str) -> Array:
    if not message.width or not message.height or len(message.data) < message.step * message.height:
        shape = f"{message.width}x{message.height} with a step of {message.step}"
        raise InputError(f"{topic} has {len(message.data)} bytes, which is no image of {shape}")
    try:
        image = BRIDGE.imgmsg_to_cv2(message, encoding)
    except (CvBridgeError, TypeError, ValueError) as error:
        raise InputError(f"{topic}: its encoding {message.encoding!r} cannot be read: {error}") from None
    if image.shape[:2] != (message.height, message.width):
        raise InputError(f"{topic}: a step of {message.step} is too short for {message.width} of {message.encoding}")
    return image
