"""A rospy node that does what each line of JSON on its input says, and answers on a line. For /usr/bin/python3."""

import csv
import json
import os
import struct
import sys
import time
from collections import defaultdict
from pathlib import Path

import genpy
import rosbag
import rosgraph
import rospy
from genpy.message import fill_message_args
from roslib.message import get_message_class, get_service_class

publishers, heard = {}, defaultdict(list)


def plain(value):
    if isinstance(value, genpy.TVal):
        return value.to_nsec()
    if isinstance(value, genpy.Message):
        return {name: plain(getattr(value, name)) for name in value.__slots__}
    return [plain(each) for each in value] if isinstance(value, (list, tuple, bytes)) else value


def filled(kind, fields):
    message = kind()
    fill_message_args(message, [fields])
    return message


def advertise(topic, kind, latch=False):
    """Returns once the bridge listens."""
    if topic not in publishers:
        publishers[topic] = rospy.Publisher(topic, get_message_class(kind), latch=latch, queue_size=10_000)
    while not publishers[topic].get_num_connections():
        time.sleep(0.02)
    return publishers[topic]


class Commands:
    def publish(self, topic, kind, fields, latch=False):
        advertise(topic, kind, latch).publish(filled(get_message_class(kind), fields))

    def listen(self, topic, kind):
        def keep(message):
            heard[topic].append((message, message._connection_header))

        rospy.Subscriber(topic, get_message_class(kind), keep, tcp_nodelay=True)

    def heard(self, topic, last=0):
        return [{**plain(message), "by": header["callerid"]} for message, header in heard[topic][-last:]]

    def call(self, service, kind, fields):
        rospy.wait_for_service(service)
        kind = get_service_class(f"bpda_noetic/{kind}")
        return plain(rospy.ServiceProxy(service, kind)(filled(kind._request_class, fields)))

    def pid(self, node):
        """None while that node does not answer."""
        try:
            return rospy.core.xmlrpcapi(rosgraph.Master("/robot").lookupNode(node), cache=False).getPid("/robot")[2]
        except Exception:
            return None

    def md5(self, kinds):
        return {kind: get_message_class(kind)._md5sum for kind in kinds}

    def read(self, bag, topic):
        return [plain(message) for _, message, _ in rosbag.Bag(bag).read_messages([topic])]

    def play(self, folder, names, first, last):
        """Those rows of a sequence's odometry, each with its detections."""
        found = defaultdict(list)
        for row in csv.DictReader((Path(folder) / "detections.csv").read_text().splitlines()):
            centre = {"position": {axis: float(row[axis]) for axis in "xyz"}, "orientation": {"w": 1.0}}
            result = {"id": names.index(row["class"]), "score": float(row["score"])}
            found[float(row["time"])].append({"results": [result], "bbox": {"center": centre}})
        for line in (Path(folder) / "odometry.tum").read_text().splitlines()[first:last]:
            seconds, *pose = map(float, line.split())
            stamp = round(seconds * 1e6) * 1000
            odometry = {"header": {"stamp": stamp, "frame_id": "odom"}, "child_frame_id": "camera"}
            self.publish("/odom", "nav_msgs/Odometry", {**odometry, "pose": {"pose": [pose[:3], pose[3:]]}})
            detections = {"header": {"stamp": stamp, "frame_id": "camera"}, "detections": found[seconds]}
            self.publish("/bpda/detections", "vision_msgs/Detection3DArray", detections)

    def stream(self, topics, hertz, count):
        """Messages stamped as they are sent: 640x480 colour on a topic of images, else odometry."""
        image = {"height": 480, "width": 640, "encoding": "bgr8", "step": 1920}
        messages = {}
        for topic in topics:
            kind = "sensor_msgs/Image" if "image" in topic else "nav_msgs/Odometry"
            messages[advertise(topic, kind)] = message = filled(
                get_message_class(kind), image if "image" in topic else {}
            )
            if "image" in topic:
                message.data = os.urandom(480 * 1920)
        start = time.monotonic()
        for index in range(count):
            time.sleep(max(0.0, start + index / hertz - time.monotonic()))
            for publisher, message in messages.items():
                message.header.stamp = genpy.Time(0, time.time_ns())
                publisher.publish(message)

    def time(self, topic):
        """Keep the seconds that each message took, for `delays`."""

        def keep(message):
            seconds, nanoseconds = struct.unpack_from("<II", message._buff, 4)
            heard[topic].append(time.time() - seconds - nanoseconds / 1e9)

        rospy.Subscriber(topic, rospy.AnyMsg, keep, buff_size=2**20, tcp_nodelay=True)

    def delays(self, topic):
        return heard[topic]


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout, sys.stderr
    rospy.init_node("robot", anonymous=True, disable_rostime=True)
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(getattr(Commands(), name)(*arguments)), file=answers, flush=True)
    os._exit(0)  # rospy would wait for a roscore that may be gone
