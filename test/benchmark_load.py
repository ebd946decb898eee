"""What the nodes cost a robot: benchmark_load.py processor [SECONDS] | hour [MINUTES]. It needs ROS."""

import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage
from vision_msgs.msg import Detection3DArray

import day
from benchmark import header, row
from bpda_core.geometry import interpolate
from bpda_core.ros.conversions import to_detection, to_header, to_pose
from robot import Robot, link, stamp_of

BETWEEN, JOINTS = 10, 12  # messages of odometry for each of detections; other links on /tf


def bare(rate):
    """The baseline: a node that takes the same messages raw, and publishes map→odom as often."""
    rclpy.init()
    node = rclpy.create_node("bare")
    for kind, topic in ((Odometry, "odom"), (TFMessage, "/tf"), (Detection3DArray, "detections")):
        node.create_subscription(kind, topic, lambda _: None, 1000, raw=True)
    outlet, message = (
        node.create_publisher(TFMessage, "/tf", 100),
        TFMessage(transforms=[link("map", "odom", np.eye(4))]),
    )
    node.create_timer(1 / rate, lambda: outlet.publish(message))
    try:
        rclpy.spin(node)
    except KeyboardInterrupt:
        return


def used(process):
    """Seconds of processor time, over all its threads."""
    return sum(int(task.read_text().split()[0]) for task in Path(f"/proc/{process.pid}/task").glob("*/schedstat")) / 1e9


def megabytes(process):
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * 4096 // 2**20


def traffic(seconds):
    """For each hundredth of a second, the topics and bytes of what a robot publishes."""
    frames = [frame for frame, _ in day.patrol(seconds)]
    for frame, following in pairwise(frames):
        for step in range(BETWEEN):
            stamp = stamp_of(frame.time + step / BETWEEN / day.RATE)
            pose = interpolate(frame.odom_from_sensor, following.odom_from_sensor, np.array(step / BETWEEN))
            odometry = Odometry(header=to_header(stamp, "odom"), child_frame_id="camera")
            odometry.pose.pose = to_pose(pose)
            joints = [link("camera", f"joint_{k}", pose, stamp) for k in range(JOINTS)]
            messages = [("odom", odometry), ("tf", TFMessage(transforms=[link("odom", "camera", pose, stamp)]))]
            messages.append(("tf", TFMessage(transforms=joints)))
            if not step:
                head = to_header(stamp, "camera")
                seen = [to_detection(head, detection) for detection in frame.detections]
                messages.append(("detections", Detection3DArray(header=head, detections=seen)))
            yield [(topic, serialize_message(message)) for topic, message in messages]


def processor(seconds=60):
    """Each node has a robot of its own, which publishes the same at the same time."""
    ticks = list(traffic(round(seconds)))
    header("listening to `pose`", "mapping, % of a core", "bare node", "ratio", "back end", "idle mapping", "objects")
    for followed, rate in ((False, 20), (True, 50)):
        with tempfile.TemporaryDirectory() as folder, Robot(folder, True) as ours, Robot(folder, True) as theirs:
            ours.bring_up()
            remaps = [part for rule in (f"__ns:={theirs.namespace}", *theirs.remaps) for part in ("-r", rule)]
            theirs.spawn("bare", [sys.executable, __file__, "bare", str(rate), "--ros-args", *remaps])
            if followed:
                ours.node.create_subscription(PoseStamped, "pose", lambda _: None, 1, raw=True)
            for robot in (ours, theirs):
                robot.connect(topics=("odom", "tf", "detections"), listen=False)
            nodes = ours.processes["mapping"], theirs.processes["bare"], ours.processes["backend"]
            before, began = np.array([*map(used, nodes)]), time.monotonic()
            for index, messages in enumerate(ticks):
                time.sleep(max(began + index / BETWEEN / day.RATE - time.monotonic(), 0))
                for robot in (ours, theirs)[:: (-1) ** index]:
                    for message in messages:
                        robot.publish(*message)
            mapping, baseline, backend = (100 * ([*map(used, nodes)] - before) / (time.monotonic() - began)).tolist()
            time.sleep(7)  # odometry that waited for detections is mapped, and the map is written
            before = used(nodes[0])
            time.sleep(20)
            idle = 100 * (used(nodes[0]) - before) / 20
            row("yes" if followed else "no", mapping, baseline, mapping / baseline, backend, idle, len(ours.query()))


def hour(minutes=60):
    """A patrol, played as fast as mapping answers."""
    header("minutes", "objects", "F1", "mapping, ms a frame", "mapping, MB", "back end, MB", "live map, MB")
    with tempfile.TemporaryDirectory() as folder, Robot(folder, quiet=True) as robot:
        robot.bring_up()
        robot.connect()
        frames, nodes = day.patrol(round(60 * minutes)), (robot.processes["mapping"], robot.processes["backend"])
        for part in range(1, round(minutes / 10) + 1):
            before, memory, count = used(nodes[0]), np.zeros(2, int), 60 * day.RATE
            for _ in range(10):
                robot.play([next(frames)[0] for _ in range(count)])
                robot.heard["associations"].clear()
                robot.sent, memory = 0, np.maximum(memory, [*map(megabytes, nodes)])
            robot.smoothed()
            positions = np.array([found.position for found in robot.objects()])
            costs = 100 * (used(nodes[0]) - before) / count, *memory, Path(folder, "bpda/map.db").stat().st_size / 1e6
            row(10 * part, len(positions), day.fit(positions)[0], *costs)


if __name__ == "__main__":
    {"bare": bare, "processor": processor, "hour": hour}[sys.argv[1]](*map(float, sys.argv[2:3]))
