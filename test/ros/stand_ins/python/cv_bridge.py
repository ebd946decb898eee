"""A stand-in for the part of cv_bridge that perception uses, since PyPI's fails on depth images."""

import re

import cv2
import numpy as np
from sensor_msgs.msg import Image

NAMED = {
    "mono8": "8UC1",
    "mono16": "16UC1",
    "bgr8": "8UC3",
    "rgb8": "8UC3",
    "bgra8": "8UC4",
    "rgba8": "8UC4",
    "bayer_rggb8": "8UC1",
    "yuv422": "8UC2",
    "yuv422_yuy2": "8UC2",
}
TO_BGR = {
    "mono8": cv2.COLOR_GRAY2BGR,
    "rgb8": cv2.COLOR_RGB2BGR,
    "bgra8": cv2.COLOR_BGRA2BGR,
    "rgba8": cv2.COLOR_RGBA2BGR,
    "bayer_rggb8": cv2.COLOR_BayerBG2BGR,
    "yuv422": cv2.COLOR_YUV2BGR_UYVY,
    "yuv422_yuy2": cv2.COLOR_YUV2BGR_YUY2,
}


class CvBridgeError(TypeError):
    pass


def _layout(encoding):
    found = re.fullmatch(r"(8|16|32|64)([USF])C([1-4])", NAMED.get(encoding, encoding))
    if not found:
        raise CvBridgeError(f"unknown encoding [{encoding}]")
    return np.dtype(f"{found[2].lower().replace('s', 'i')}{int(found[1]) // 8}"), int(found[3])


class CvBridge:
    def imgmsg_to_cv2(self, img_msg, desired_encoding="passthrough"):
        kind, channels = _layout(img_msg.encoding)
        shape = img_msg.height, img_msg.step // (kind.itemsize * channels), channels
        stored = np.ndarray(shape, kind.newbyteorder(">" if img_msg.is_bigendian else "<"), img_msg.data)
        image = stored[:, : img_msg.width, slice(None) if channels > 1 else 0].astype(kind)
        if desired_encoding in ("passthrough", img_msg.encoding):
            return image
        if desired_encoding != "bgr8" or img_msg.encoding not in TO_BGR:
            raise CvBridgeError(f"no conversion from [{img_msg.encoding}] to [{desired_encoding}]")
        return cv2.cvtColor(image, TO_BGR[img_msg.encoding])

    def cv2_to_imgmsg(self, cvim, encoding):
        if _layout(encoding) != (cvim.dtype, cvim.shape[2] if cvim.ndim == 3 else 1):
            raise CvBridgeError(f"the image is not of [{encoding}]")
        message = Image(height=cvim.shape[0], width=cvim.shape[1], encoding=encoding, step=cvim[0].nbytes)
        message.data.frombytes(cvim.tobytes())
        return message
