"""Writes bags for the tests, with writers that share no code with our reader: rosbags' and mcap's."""

import sqlite3
from contextlib import closing
from functools import partial
from types import SimpleNamespace as Fields
from typing import NamedTuple

import numpy as np
from mcap import writer as mcap
from rosbags import rosbag1, rosbag2

from bpda_core.definitions import HUMBLE, NOETIC, SIGHT
from bpda_core.detection import pack
from bpda_core.geometry import inverse, pose_from, rotation_matrix, to_tum
from bpda_core.silhouette import RESULT

KINDS = ("ros1", "sqlite3", "mcap")
BASE_FROM_CAMERA = pose_from([0.3, -0.1, 0.8], rotation_matrix(np.array([-1.3, 1.1, -1.2])))
NO_BYTES = np.zeros(0, np.uint8)


class Sent(NamedTuple):
    """A message that has the fields of both ROS versions."""

    at: float  # when it was recorded
    topic: str
    kind: str
    message: object


def header(time, frame):
    sec, nanosec = divmod(round(time * 1e6) * 1000, 10**9)
    return Fields(seq=0, stamp=Fields(sec=sec, nanosec=nanosec), frame_id=frame)


def vector(values=(0, 0, 0)):
    return Fields(**dict(zip("xyzw", map(float, values), strict=False)))


def pose(row=(0, 0, 0, 0, 0, 0, 1)):
    return Fields(position=vector(row[:3]), orientation=vector(row[3:]))


def odometry(time, matrix, topic="/odom", frames=("odom", "base_link"), variance=0.0):
    doubt = np.eye(6).ravel() * variance
    twist = Fields(twist=Fields(linear=vector(), angular=vector()), covariance=doubt)
    place = Fields(pose=pose(to_tum(matrix)), covariance=doubt)
    message = Fields(header=header(time, frames[0]), child_frame_id=frames[1], pose=place, twist=twist)
    return Sent(time, topic, "nav_msgs/msg/Odometry", message)


def stamped_pose(time, matrix, topic="/pose"):
    message = Fields(header=header(time, "world"), pose=pose(to_tum(matrix)))
    return Sent(time, topic, "geometry_msgs/msg/PoseStamped", message)


def tf(time, parent, child, matrix, topic="/tf"):
    row = to_tum(matrix)
    link = Fields(translation=vector(row[:3]), rotation=vector(row[3:]))
    message = Fields(transforms=[Fields(header=header(time, parent), child_frame_id=child, transform=link)])
    return Sent(time, topic, "tf2_msgs/msg/TFMessage", message)


def result(label, score, classes):
    number = classes.index(label) if label in classes else 0
    place = Fields(pose=pose(), covariance=np.zeros(36))
    return Fields(id=number, score=score, hypothesis=Fields(class_id=label, score=score), pose=place)


def detections(time, found, frame="camera", classes=(), topic="/detections", late=0.3):
    """`classes` number them for Noetic."""
    flat = dict.fromkeys(("height", "width", "is_bigendian", "point_step", "row_step", "is_dense"), 0)
    cloud, top = Fields(header=header(0, ""), fields=[], data=NO_BYTES, **flat), header(time, frame)
    items = [
        Fields(
            header=top,
            results=[result(one.label, one.score, classes)],
            bbox=Fields(center=pose([*one.position, 0, 0, 0, 1]), size=vector(row[4:7])),
            source_cloud=cloud,
            id="",
        )
        for one, row in zip(found, pack(found)[0], strict=True)
    ]
    for item, one in zip(items, found, strict=True):
        if one._silhouette:
            item.results.append(result(RESULT, 0.0, classes))
            item.results[-1].pose.covariance = one._silhouette.packed()
    return Sent(time + late, topic, "vision_msgs/msg/Detection3DArray", Fields(header=top, detections=items))


def sight(frame, topic="/detections/sights"):
    depths, surfaces = frame.sight.depths, [one._silhouette.surface for one in frame.detections]
    values = {"depths": np.float32(depths).ravel(), "surfaces": np.array(surfaces, np.float32).ravel()}
    return Sent(
        frame.time, topic, SIGHT, Fields(header=header(frame.time, "camera"), edges=frame.sight.edges, **values)
    )


def image(time, topic, pixels, encoding, frame="camera"):
    height, width = pixels.shape[:2]
    data = np.frombuffer(pixels.tobytes(), np.uint8)
    shape = {"height": height, "width": width, "step": len(data) // max(height, 1), "is_bigendian": 0}
    return Sent(
        time, topic, "sensor_msgs/msg/Image", Fields(header=header(time, frame), encoding=encoding, data=data, **shape)
    )


def compressed(time, topic, data, form, frame="camera"):
    message = Fields(header=header(time, frame), format=form, data=np.frombuffer(data, np.uint8))
    return Sent(time, topic, "sensor_msgs/msg/CompressedImage", message)


def info(time, topic, size, projection, frame="camera"):
    matrices = {"d": np.zeros(5), "k": projection[:, :3].ravel(), "r": np.eye(3).ravel(), "p": projection.ravel()}
    message = Fields(header=header(time, frame), width=size[0], height=size[1], distortion_model="plumb_bob")
    vars(message).update(
        matrices, **{name.upper(): value for name, value in matrices.items()}, binning_x=0, binning_y=0
    )
    message.roi = Fields(x_offset=0, y_offset=0, height=0, width=0, do_rectify=False)
    return Sent(time, topic, "sensor_msgs/msg/CameraInfo", message)


def boxes(time, found, classes=(), frame="camera", late=0.3):
    items, nothing = [], image(0, "", np.zeros((0, 0), np.uint8), "").message
    for box in found:
        low, high = np.reshape(box.corners, (2, 2))
        (x, y), (width, height) = (low + high) / 2, high - low
        place = Fields(center=Fields(x=x, y=y, position=Fields(x=x, y=y), theta=0.0), size_x=width, size_y=height)
        results = [result(box.label, box.score, classes)]
        items.append(Fields(header=header(time, frame), results=results, bbox=place, source_img=nothing, id=""))
    message = Fields(header=header(time, frame), detections=items)
    return Sent(time + late, "/boxes", "vision_msgs/msg/Detection2DArray", message)


def drive(frames, classes=(), on="topic", late=0.3):
    """A robot whose camera is off its base, in the order of recording. Its odometry is `on` a topic, or on tf."""
    sent = [tf(0, "base_link", "camera", BASE_FROM_CAMERA, "/tf_static")]
    for time, odom_from_camera, found, *_ in frames:
        base = odom_from_camera @ inverse(BASE_FROM_CAMERA)
        sent.append(odometry(time, base) if on == "topic" else tf(time, "odom", "base_link", base))
        sent.append(detections(time, found, classes=classes, late=late))
    return sorted(sent, key=lambda one: one.at)


def write(path, kind, sent, compression=None, chunk=2**14, noetic=NOETIC):
    """`path` gets the usual suffix. A message may be given as its bytes."""
    if kind == "mcap":
        return _write_mcap(path.with_suffix(".mcap"), sent, compression, chunk)
    if kind == "ros1":
        writer, store = rosbag1.Writer(path := path.with_suffix(".bag")), noetic
        writer.chunk_threshold = chunk
        if compression:
            writer.set_compression(writer.CompressionFormat[compression.upper()])
    else:
        writer, store = rosbag2.Writer(path, version=8), HUMBLE
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression.upper()], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections, serialise = {}, store.serialize_ros1 if kind == "ros1" else store.serialize_cdr
        for at, topic, name, message in sent:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=store)
            writer.write(connections[topic], round(at * 1e9), serialise(message, name))
    for file in path.glob("*.db3") if kind == "sqlite3" else ():  # as Humble's
        with closing(sqlite3.connect(file)) as database:
            database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3; VACUUM")
    return path


def _write_mcap(path, sent, compression, chunk):
    with path.open("wb") as file:
        packing = mcap.CompressionType[(compression or "none").upper()]
        writer, channels = mcap.Writer(file, chunk_size=chunk, compression=packing, use_chunking=bool(chunk)), {}
        writer.start("ros2")
        for at, topic, name, message in sent:
            if topic not in channels:
                channel = writer.register_channel(topic, "cdr", writer.register_schema(name, "ros2msg", b""))
                channels[topic] = partial(writer.add_message, channel, publish_time=0)
            data = message if isinstance(message, bytes) else bytes(HUMBLE.serialize_cdr(message, name))
            channels[topic](log_time=round(at * 1e9), data=data)
        writer.finish()
    return path
