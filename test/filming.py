"""A camera for the tests of the nodes: publishes the study of picture_scenes."""

import struct
import time
from functools import cache

import cv2
import numpy as np
from cv_bridge import CvBridge
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import CameraInfo, CompressedImage
from vision_msgs.msg import Detection2D, Detection2DArray, ObjectHypothesisWithPose

from bpda_core.ros.conversions import to_header
from picture_scenes import BASELINE, SMALL, STUDY, millimetres, projection, render, true_boxes
from robot import until

ORIGIN = (0, 0, 0)


def raw(image, encoding):
    return CvBridge().cv2_to_imgmsg(image, encoding)


def compressed(image, kind, suffix, head=b""):
    message = CompressedImage(format=kind)
    message.data.frombytes(head + cv2.imencode(suffix, image)[1].tobytes())
    return message


def inverse_depth(depth, a=10100.0, b=-1009.0):
    """As compressed_depth_image_transport sends floats."""
    values = (a / depth + b).round().astype(np.uint16)
    return compressed(values, "32FC1; compressedDepth png", ".png", struct.pack("<iff", 0, a, b))


def info(baseline=0.0, size=SMALL):
    p = projection(size, baseline)
    return CameraInfo(width=size[0], height=size[1], k=p[:, :3].ravel(), p=p.ravel(), distortion_model="plumb_bob")


@cache
def view(at):
    return render(STUDY, at, SMALL)


def rgbd(at=ORIGIN):
    picture, depth = view(at)
    return {"camera_info": info(), "image": raw(picture[..., ::-1], "rgb8"), "depth": raw(millimetres(depth), "16UC1")}


def stereo(at=ORIGIN):
    left, right = view(at)[0], view((at[0] + 2 * BASELINE, *at[1:]))[0]
    infos = {"left/camera_info": info(), "right/camera_info": info(2 * BASELINE)}
    return infos | {"left/image_rect": raw(left, "bgr8"), "right/image_rect": raw(right, "bgr8")}


def to_boxes(boxes):
    """From pairs of corners and class."""
    message = Detection2DArray()
    for corners, label in boxes:
        low, high = np.reshape(corners, (2, 2)).astype(float)
        found = Detection2D(results=[ObjectHypothesisWithPose()])
        found.bbox.center.position.x, found.bbox.center.position.y = ((low + high) / 2).tolist()
        found.bbox.size_x, found.bbox.size_y = (high - low).tolist()
        found.results[0].hypothesis.class_id, found.results[0].hypothesis.score = label, 0.9
        message.detections.append(found)
    return message


def isaac_boxes(at=ORIGIN):
    """As Isaac ROS's YOLOv8 sends them: COCO's numbers, in the pixels of a padded 640x640 input."""
    numbers, boxes = {"cup": "41", "chair": "56", "person": "0"}, true_boxes(STUDY, at, SMALL)
    return to_boxes((np.array(box.corners) * 2 + (0, 80, 0, 80), numbers[box.label]) for box in boxes)


class Camera:
    def __init__(self, robot, reliable=True):
        self._robot, self._outlets, self._qos = robot, {}, 100 if reliable else qos_profile_sensor_data

    def connect(self, messages):
        new = [topic for topic in messages if topic not in self._outlets]
        for topic in new:
            self._outlets[topic] = self._robot.node.create_publisher(type(messages[topic]), topic, self._qos)
        if new:
            until(lambda: all(self._outlets[topic].get_subscription_count() for topic in new), f"subscribers of {new}")

    def send(self, stamp, messages):
        self.connect(messages)
        for topic, message in messages.items():
            message.header = to_header(stamp, "" if isinstance(message, Detection2DArray) else "/camera")
            self._outlets[topic].publish(message)

    def repeat(self, messages, condition, late=()):
        """Send frames until `condition` holds. The topics of `late` have stamps that are a minute off."""

        def sent():
            stamp = time.time_ns()
            self.send(stamp, {topic: message for topic, message in messages.items() if topic not in late})
            self.send(stamp - 60 * 10**9, {topic: messages[topic] for topic in late})
            time.sleep(0.05)
            return condition()

        return self._robot.until(sent, "an effect of the frames", 60)
