"""The figures of the bridge: test/ros/run DIR python bpda_ros1_bridge/test/bridge_benchmark.py [SECONDS].

A rospy node stamps each message as it sends it. A rospy subscriber and an rclpy one, behind the bridge, both time it.
"""

import struct
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout
from io import StringIO

import bridge_rig
import numpy as np

ODOMETRY = {"/odom": ("/bpda/odom", "nav_msgs/Odometry")}
STEREO = {f"/bpda/{side}/image_rect": (f"/bpda/{side}/image_rect", "sensor_msgs/Image") for side in ("left", "right")}
LOADS = {"alone": {50: ODOMETRY}, "together": {50: ODOMETRY, 30: STEREO}}  # a node for each rate


def delay(cdr):
    seconds, nanoseconds = struct.unpack_from("<II", cdr, 4)
    return time.time() - seconds - nanoseconds / 1e9


def measure(title, load, seconds):
    with bridge_rig.Rig() as rig, ThreadPoolExecutor() as pool:
        receiver, senders, bridged = rig.whole().robot(), {hertz: rig.robot() for hertz in load}, {}
        for hertz, topics in load.items():
            for topic, ros2 in topics.items():
                bridged[topic] = rig.listen(*ros2, keep=delay, raw=True)
                receiver.time(topic)
            while not all(bridged.values()):
                senders[hertz].stream(list(topics), hertz, 3)
        time.sleep(2)
        before = {topic: (len(receiver.delays(topic)), len(heard)) for topic, heard in bridged.items()}
        list(pool.map(lambda hz: senders[hz].stream(list(load[hz]), hz, hz * seconds, seconds=seconds + 60), load))
        time.sleep(2)
        for hertz, topics in load.items():
            for topic in topics:
                direct = np.median(receiver.delays(topic)[before[topic][0] :]) * 1e3
                through = np.array(bridged[topic][before[topic][1] :]) * 1e3
                times = [direct, np.median(through), np.median(through) - direct, np.percentile(through, 99)]
                cells = [title, topic, f"{len(through)} of {hertz * seconds}", *(f"{each:.1f}" for each in times)]
                print("|", " | ".join(cells), "|", file=sys.__stdout__, flush=True)


if __name__ == "__main__":
    print("| load | topic | arrived | rospy to rospy, ms | through the bridge | added | p99 |\n" + "|---" * 7 + "|")
    with redirect_stdout(StringIO()):  # the rig prints its logs
        for name, streams in LOADS.items():
            measure(name, streams, int(sys.argv[1] if sys.argv[1:] else 60))
