"""The pixels of a sensor_msgs/Image, without cv_bridge, which a bag's reader cannot count on."""

from __future__ import annotations

from typing import Any

import cv2
import numpy as np

from bpda_core.errors import InputError
from bpda_core.geometry import Array

_COLOURS = {
    "mono": (1, None),
    "bgr": (3, None),
    "bgra": (4, None),
    "rgb": (3, cv2.COLOR_RGB2BGR),
    "rgba": (4, cv2.COLOR_RGBA2BGR),
    # OpenCV names a mosaic by the second and third pixels of its second row, and ROS by its first four.
    "bayer_rggb": (1, cv2.COLOR_BayerBG2BGR),
    "bayer_bggr": (1, cv2.COLOR_BayerRG2BGR),
    "bayer_gbrg": (1, cv2.COLOR_BayerGR2BGR),
    "bayer_grbg": (1, cv2.COLOR_BayerGB2BGR),
}
# For each encoding: the type of a value, values to a pixel, and the conversion to BGR.
ENCODINGS: dict[str, tuple[str, int, int | None]] = {
    **{f"{name}{8 * size}": (f"u{size}", *how) for name, how in _COLOURS.items() for size in (1, 2)},
    **{f"8UC{channels}": ("u1", channels, None) for channels in (1, 3, 4)},
    **dict.fromkeys(("yuv422", "uyvy"), ("u1", 2, cv2.COLOR_YUV2BGR_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), ("u1", 2, cv2.COLOR_YUV2BGR_YUY2)),
    "16UC1": ("u2", 1, None),
    "32FC1": ("f4", 1, None),
    "64FC1": ("f8", 1, None),
}


def raw_image(message: Any, topic: str) -> Array:
    """As it is sent, but with colours in the order BGR."""
    if message.encoding not in ENCODINGS:
        raise InputError(f"{topic}: its encoding {message.encoding[:40]!r} cannot be read; expected one such as rgb8")
    kind, channels, conversion = ENCODINGS[message.encoding]
    stored, height, width = np.dtype("<>"[bool(message.is_bigendian)] + kind), message.height, message.width
    if not width or not height or len(message.data) < message.step * height:
        shape = f"{width}x{height} with a step of {message.step}"
        raise InputError(f"{topic} has {len(message.data)} bytes, which is no image of {shape}")
    if message.step < width * channels * stored.itemsize:
        raise InputError(f"{topic}: a step of {message.step} is too short for {width} of {message.encoding}")
    strides = message.step, channels * stored.itemsize, stored.itemsize
    image = np.require(np.ndarray((height, width, channels), stored, message.data, 0, strides), kind, ["C", "A"])
    image = image[..., 0] if channels == 1 else image
    try:
        return image if conversion is None else cv2.cvtColor(image, conversion)
    except cv2.error:
        raise InputError(f"{topic}: no image of {message.encoding} is {width}x{height}") from None
