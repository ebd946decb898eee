"""How fast the nodes answer: benchmark_nodes.py [SECONDS]. `make speed-nodes` runs it with ROS."""

import gc
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import rclpy
from bpda_interfaces.msg import Object
from bpda_interfaces.srv import QueryObjects
from geometry_msgs.msg import Vector3
from rclpy.executors import ExternalShutdownException
from rclpy.serialization import serialize_message
from scipy.spatial import cKDTree
from vision_msgs.msg import Detection3DArray, ObjectHypothesis

import scenes
from benchmark import header, row
from bpda import Detection, Settings, Slam
from bpda_core.detection import Frame
from bpda_core.geometry import interpolate, inverse, pose_from, rotation_matrix, transform
from bpda_core.mapfile import StoredMap, save_map
from bpda_core.odometry import chain
from bpda_core.ros.conversions import to_detection, to_header, to_point, to_quaternion, to_stamp
from bpda_mapping.ros.answers import object_messages
from robot import Robot, stamp_of

RATE, IN_VIEW, OBJECTS = 10, 20, 10_000


def warehouse(frames, step, side):
    """Laps of a square among objects 1.5 m apart. Every frame sees the 20 nearest ahead."""
    rng = np.random.default_rng(0)
    laps = [(0, 0), (side, 0), (side, side), (0, side)] * int(frames * step / side / 4 + 2)
    path = scenes.route(laps, 0.25)
    along = np.arange(frames) * step / 0.25
    path = interpolate(path[along.astype(int)], path[along.astype(int) + 1], along % 1)
    across, ahead = np.meshgrid([-2.4, -0.9, 0.9, 2.4], np.arange(3.9, side - 3, 1.5))
    wall = np.column_stack([ahead.ravel(), across.ravel()]) - side / 2
    points = np.vstack([wall @ np.linalg.matrix_power([[0, 1], [-1, 0]], k) + side / 2 for k in range(4)])
    points = np.pad(points, ((0, 0), (0, 1))) + rng.uniform(-0.35, 0.35, (len(points), 3))
    labels = rng.choice(["box", "pallet", "shelf", "cart"], len(points)).tolist()
    steps = inverse(path[:-1]) @ path[1:]
    errors = rng.normal(0, step**0.5, (2, len(steps), 3))
    odometry = path[0] @ chain(steps @ pose_from(0.01 * errors[0], rotation_matrix(errors[1] * [5e-4, 3e-3, 5e-4])))
    _, nearest = cKDTree(points).query(transform(path, np.array([0, 0, 4.0])), IN_VIEW)
    for index, near in enumerate(nearest):
        seen = transform(inverse(path[index]), points[near]) + rng.normal(0, 0.05, (IN_VIEW, 3))
        detections = [Detection(point, labels[i], 0.9, [0.4, 0.4, 0.4]) for point, i in zip(seen, near, strict=True)]
        yield Frame(100 + index / RATE, odometry[index], detections)


def played(robot, frames):
    """Each frame's delay in milliseconds. Messages are serialised beforehand, so the client adds little."""
    messages, sent, answered = [], [], []
    for frame in frames:
        head = to_header(stamp_of(frame.time), "camera")
        message = Detection3DArray(header=head, detections=[to_detection(head, d) for d in frame.detections])
        messages.append((stamp_of(frame.time), frame.odom_from_sensor, serialize_message(message)))
    note = lambda _: answered.append(time.perf_counter())  # noqa: E731
    robot.node.create_subscription(Detection3DArray, "associations", note, 1000, raw=True)
    time.sleep(1)
    for due, (stamp, pose, data) in zip(count(time.perf_counter(), 1 / RATE), messages):
        time.sleep(max(due - time.perf_counter(), 0))
        robot.move(stamp, pose)
        sent.append(time.perf_counter())
        robot.publish("detections", data)
    robot.until(lambda: len(answered) >= len(sent), "the last answer")
    return np.percentile(1e3 * (np.array(answered) - sent), [50, 99, 100]).tolist()


def ask(namespace):
    """A client that asks for all objects again and again."""
    rclpy.init()
    node = rclpy.create_node("asker")
    client = node.create_client(QueryObjects, f"{namespace}/query_objects")
    client.wait_for_service()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        while rclpy.ok():
            time.sleep(1)
            rclpy.spin_until_future_complete(node, answer := client.call_async(QueryObjects.Request()))
            print("answered", answer.done() and len(answer.result().objects) >= OBJECTS, flush=True)


def delays(seconds=30):
    """In a stored map of 10,000 objects, most of which are far away."""
    frames, slam = list(warehouse(round(RATE * (2 * seconds + 20)), 1 / RATE, 60)), Slam()
    for frame in frames:
        slam.update(*frame[:3])
    header("meanwhile", "a frame's delay, ms: median", "p99", "worst")
    with tempfile.TemporaryDirectory() as folder, Robot(folder, quiet=True) as robot:
        save_map(Path(folder, "site.db"), StoredMap(Settings(), large_map(slam.objects)))
        robot.bring_up(map=Path(folder, "site.db"))
        robot.connect(listen=False)
        gc.disable()  # a pause of the client is not the nodes'
        start, middle = 20 * RATE, round((20 + seconds) * RATE)
        played(robot, frames[:start])
        assert robot.fresh_status()["localised"] == "True"
        row("nothing", *played(robot, frames[start:middle]))
        robot.spawn("asker", [sys.executable, __file__, "ask", robot.namespace])
        found = played(robot, frames[middle:])
        row(f"{robot.log.count('answered True')} queries for all objects", *found)


def large_map(near):
    """These objects, and copies of them far away."""
    rows = np.arange(OBJECTS) % len(near)
    fields = {name: values[rows] for name, values in vars(near).items() if isinstance(values, np.ndarray)}
    fields["positions"][len(near) :] = np.random.default_rng(0).uniform(200, 500, (OBJECTS - len(near), 3)) * [1, 1, 0]
    return replace(near, **fields | {"ids": np.arange(OBJECTS), "survivors": {}})


def one_by_one(objects):
    """The baseline: the same answer, made with rclpy's constructors."""
    return [
        Object(
            id=one.id,
            label=one.label,
            position=to_point(one.position),
            covariance=one.covariance.ravel(),
            size=to_point(one.size, Vector3),
            confidence=one.confidence,
            count=one.count,
            belief=[ObjectHypothesis(class_id=name, score=share) for name, share in one.belief.items()],
            last_seen=to_stamp(stamp_of(one.last_seen)),
            orientation=to_quaternion(one.orientation),
        )
        for one in objects
    ]


def queries():
    slam = Slam()
    for frame in warehouse(100, 0.3, 60):
        slam.update(*frame[:3])
    objects, times = large_map(slam.objects), []
    gc.freeze()  # as in the node
    for _ in range(7):
        began = time.perf_counter()
        answer = object_messages(objects, objects.rows(None, None, None, None, None, 0.0), np.zeros(OBJECTS))
        made = time.perf_counter()
        serialize_message(QueryObjects.Response(objects=answer))
        sent = time.perf_counter()
        one_by_one(objects)
        times.append((made - began, time.perf_counter() - sent, sent - made))
    header("an answer of 10,000 objects, ms", "with rclpy's constructors", "rclpy's serialising of either")
    row(*(round(1e3 * each) for each in np.median(times, axis=0)))


if __name__ == "__main__":
    if sys.argv[1:2] == ["ask"]:
        ask(sys.argv[2])
    else:
        queries()
        delays(*map(float, sys.argv[1:]))
