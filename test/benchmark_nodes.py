"""The figures of the nodes: benchmark_nodes.py [queries | stream [MINUTES]]. `make speed-nodes` runs it with ROS."""

import gc
import sys
import tempfile
import time
from itertools import count

import numpy as np
from bpda_interfaces.srv import QueryObjects
from geometry_msgs.msg import PointStamped
from rclpy.serialization import serialize_message
from scipy.spatial import cKDTree
from threadpoolctl import threadpool_limits
from vision_msgs.msg import Detection3DArray
from visualization_msgs.msg import MarkerArray

import scenes
from benchmark import header, row
from bpda import Detection, Settings
from bpda_core.detection import Frame
from bpda_core.geometry import interpolate, inverse, pose_from, rotation_matrix, transform
from bpda_core.odometry import chain
from bpda_core.ros.conversions import to_detection, to_header, to_point
from bpda_mapping.live.session import Session
from bpda_mapping.ros import query
from robot import Robot, stamp_of

RATE, IN_VIEW, OBJECTS = 30, 20, 10_000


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


def stream(minutes):
    """Messages are serialised beforehand and answers are not parsed, so the client adds little."""
    messages = []
    for frame in warehouse(round(minutes * 60 * RATE), 1 / RATE, 60):
        head = to_header(stamp_of(frame.time), "camera")
        message = Detection3DArray(header=head, detections=[to_detection(head, d) for d in frame.detections])
        messages.append((stamp_of(frame.time), frame.odom_from_sensor, serialize_message(message)))
    sent, answered = [], []
    gc.disable()  # a pause of the client is not the nodes'
    with tempfile.TemporaryDirectory() as folder, Robot(folder, quiet=True) as robot:
        robot.bring_up()
        note = lambda _: answered.append(time.perf_counter())  # noqa: E731
        robot.node.create_subscription(Detection3DArray, "associations", note, 1000, raw=True)
        for topic in ("markers", "association_markers"):  # as if a viewer were open
            robot.node.create_subscription(MarkerArray, topic, lambda _: None, 1, raw=True)
        robot.connect(listen=False)
        for due, (stamp, pose, data) in zip(count(time.perf_counter(), 1 / RATE), messages):
            time.sleep(max(due - time.perf_counter(), 0))
            robot.move(stamp, pose)
            sent.append(time.perf_counter())
            robot.publish("detections", data)
        status = robot.smoothed()
    delays = 1e3 * (np.array(answered) - sent[: len(answered)])
    header("frames sent", "answered", "dropped", "objects", "median, ms", "p99, ms", "max, ms")
    row(len(sent), len(answered), status["dropped"], status["objects"], *np.percentile(delays, [50, 99, 100]).tolist())


def queries():
    """The service's own work on a map that mapping made, between frames; and the snapshot, taken each second."""
    session, frames = Session(Settings()), warehouse(40_000, 0.5, 1200)
    while len(session.ledger.keyframes) % 100 or len(session.objects()) < OBJECTS:
        session.update(next(frames))
    near = PointStamped(header=to_header(0, "map"), point=to_point(session.objects().positions[OBJECTS // 2]))
    requests = {
        "the 10 nearest": {"near": near, "limit": 10},
        "a class within 10 m": {"near": near, "within": 10.0, "classes": ["box"]},
        "one id": {"ids": [int(session.objects().ids[OBJECTS // 2])]},
        "everything": {},
    }
    header("query", "objects in the map", "found", "median, ms", "max, ms")
    snapshots = []
    for name, fields in requests.items():
        times = []
        for _ in range(10):
            session.update(next(frames))
            began = time.perf_counter()
            session.objects()
            snapshots.append(1e3 * (time.perf_counter() - began))
            session.update(next(frames))
            response, began = QueryObjects.Response(header=near.header), time.perf_counter()
            response.objects = query.messages(*query.find(QueryObjects.Request(**fields), response, session, None))
            times.append(1e3 * (time.perf_counter() - began))
        row(name, len(session.objects()), len(response.objects), float(np.median(times)), max(times))
    row("the snapshot itself", len(session.objects()), "", float(np.median(snapshots)), max(snapshots))


if __name__ == "__main__":
    part, *minutes = sys.argv[1:] or ["both"]
    if part != "stream":
        with threadpool_limits(1):  # as in the node
            queries()
    if part != "queries":
        stream(float(minutes[0]) if minutes else 10)
