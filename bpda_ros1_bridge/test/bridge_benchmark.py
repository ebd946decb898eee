"""The figures of docs/noetic.md: test/ros/run DIR python bpda_ros1_bridge/test/bridge_benchmark.py [SECONDS].

A rospy node stamps each message as it sends it. A rospy subscriber and an rclpy one, behind the bridge, both time it.
"""

import struct
import sys
import time
from contextlib import redirect_stdout
from io import StringIO

import bridge_rig
import numpy as np
from bridge_wire import until

ODOMETRY = {"/odom": ("/bpda/odom", "nav_msgs/Odometry")}
STEREO = {f"/bpda/{side}/image_rect": (f"/bpda/{side}/image_rect", "sensor_msgs/Image") for side in ("left", "right")}
HERTZ = 30


def delay(cdr):
    seconds, nanoseconds = struct.unpack_from("<II", cdr, 4)
    return time.time() - seconds - nanoseconds / 1e9


def measure(title, topics, count):
    with bridge_rig.Rig() as rig:
        rig.whole()
        sender, receiver = rig.robot(), rig.robot()
        bridged = {topic: rig.listen(*ros2, keep=delay, raw=True) for topic, ros2 in topics.items()}
        for topic in topics:
            receiver.time(topic)
        until(lambda: sender.stream(list(topics), HERTZ, 3) or all(bridged.values()))
        time.sleep(2)
        skipped = {topic: (len(receiver.delays(topic)), len(bridged[topic])) for topic in topics}
        sender.stream(list(topics), HERTZ, count, seconds=2 * count / HERTZ + 60)
        time.sleep(2)
        for topic, (before_direct, before_bridged) in skipped.items():
            direct = np.array(receiver.delays(topic)[before_direct:]) * 1e3
            through = np.array(bridged[topic][before_bridged:]) * 1e3
            times = [np.median(direct), np.median(through), np.median(through) - np.median(direct)]
            cells = [
                title,
                topic,
                f"{len(through)} of {count}",
                *(f"{t:.2f}" for t in [*times, np.percentile(through, 99)]),
            ]
            print("|", " | ".join(cells), "|", file=sys.__stdout__, flush=True)


if __name__ == "__main__":
    print("| load | topic | arrived | rospy to rospy, ms | through the bridge | added | p99 |\n" + "|---" * 7 + "|")
    with redirect_stdout(StringIO()):  # the rig prints its logs
        for load, streams in {"odometry alone": ODOMETRY, "with stereo": {**STEREO, **ODOMETRY}}.items():
            measure(load, streams, HERTZ * int(sys.argv[1] if sys.argv[1:] else 60))
