"""Images, calibrations and 2D boxes, from their messages. Any object with a message's fields will do."""

from __future__ import annotations

import struct
from typing import Any, Sequence

import numpy as np

from bpda_core.classes import name_of
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.incoming import class_scores
from bpda_perception.boxes import Box
from bpda_perception.camera import Camera, camera
from bpda_perception.encodings import raw_image
from bpda_perception.images import as_depth, as_picture, decode
from bpda_perception.letterbox import Letterbox
from bpda_perception.rvl import decode_rvl

DEPTHS = ("16UC1", "32FC1", "mono16", "64FC1")
DEPTH_HEADER = struct.Struct("<iff")  # of compressedDepth: a format, and the A and B of depth = A / (value − B)


def is_depth(message: Any, topic: str) -> bool:
    """mono16 may be either, and is depth if its topic says so."""
    form = message.format if hasattr(message, "format") else message.encoding
    return "compressedDepth" in form or (form.startswith(DEPTHS) and ("mono16" not in form or "depth" in topic))


def to_picture(message: Any, topic: str) -> Array:
    if hasattr(message, "format"):
        if "compressedDepth" in message.format:
            raise InputError(f"{topic} is {message.format!r}, expected a picture; is it the depth image?")
        return as_picture(decode(message.data, topic), topic)
    if message.encoding in DEPTHS and message.encoding != "mono16":
        raise InputError(f"{topic} is {message.encoding}, expected a picture such as rgb8; is it the depth image?")
    return as_picture(raw_image(message, topic), topic)


def to_depth(message: Any, topic: str) -> Array:
    if not hasattr(message, "format"):
        if message.encoding not in DEPTHS:
            raise InputError(f"{topic} is {message.encoding!r}, expected depth as 16UC1 or 32FC1")
        return raw_image(message, topic)
    if "compressedDepth" not in message.format:
        return as_depth(decode(message.data, topic), topic)
    data = message.data[DEPTH_HEADER.size :]
    values = decode_rvl(bytes(data), topic) if "rvl" in message.format else as_depth(decode(data, topic), topic)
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
        box, scores = detection.bbox, class_scores(detection.results, lambda class_id: name_of(class_id, names))
        cosine, sine = np.abs([np.cos(box.center.theta), np.sin(box.center.theta)])  # a turned box is bounded
        half = np.array([[cosine, sine], [sine, cosine]]) @ [box.size_x, box.size_y] / 2
        corners = np.tile([box.center.position.x, box.center.position.y], 2) + np.r_[-half, half]
        boxes.append(Box(tuple((place.undo(corners) if place else corners).tolist()), scores))
    return boxes
