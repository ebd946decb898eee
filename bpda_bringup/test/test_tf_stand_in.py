"""Whichever tf2_ros the tests use answers as Debian's tf2 does, which is the real library under ROS 1."""

import json
import subprocess

import numpy as np
import pytest
import tf2_ros
from rclpy.time import Time

from bpda_core.geometry import from_tum, pose_from, rotation_matrix, to_tum
from bpda_core.incoming import SECOND, from_pose
from robot import link

ORACLE = """
import json, sys, rospy, tf2_py
from geometry_msgs.msg import Quaternion, Transform, TransformStamped, Vector3
links, questions = json.load(sys.stdin)
core, answers = tf2_py.BufferCore(), []
for parent, child, pose, stamp in links:
    link = TransformStamped(child_frame_id=child, transform=Transform(Vector3(*pose[:3]), Quaternion(*pose[3:])))
    link.header.frame_id, link.header.stamp = parent, rospy.Time(0, stamp)
    (core.set_transform if stamp else core.set_transform_static)(link, "test")
for target, source, stamp in questions:
    try:
        found = core.lookup_transform_core(target, source, rospy.Time(0, stamp)).transform
        t, q = found.translation, found.rotation
        answers.append([t.x, t.y, t.z, q.x, q.y, q.z, q.w])
    except tf2_py.TransformException:
        answers.append(None)
print(json.dumps(answers))
"""


def test_lookups_agree_with_tf2():
    rng = np.random.default_rng(0)
    moving = {("odom", "base"): range(1, 16), ("base", "head"): range(3, 14, 2)}
    fixed = {pair: [0] for pair in (("head", "camera"), ("base", "lidar"), ("moon", "crater"))}
    links = [
        (*pair, to_tum(pose_from(rng.normal(size=3), rotation_matrix(rng.normal(size=3)))).tolist(), second * SECOND)
        for pair, seconds in (moving | fixed).items()
        for second in seconds
    ]
    frames = ["odom", "base", "head", "camera", "lidar", "crater", "nowhere"]
    questions = [
        (a, b, tenth * SECOND // 10) for a in frames for b in frames if a != b for tenth in (0, 25, 70, 93, 141)
    ]
    oracle = subprocess.run(
        ["/usr/bin/python3", "-I", "-c", ORACLE], input=json.dumps([links, questions]), text=True, capture_output=True
    )
    if "ModuleNotFoundError" in oracle.stderr:
        pytest.skip("needs Debian's python3-tf2")
    buffer = tf2_ros.Buffer()
    for parent, child, pose, stamp in links:
        add = buffer.set_transform if stamp else buffer.set_transform_static
        add(link(parent, child, from_tum(np.array(pose)), stamp), "test")
    for (target, source, stamp), expected in zip(questions, json.loads(oracle.stdout), strict=True):
        if expected is None:
            with pytest.raises(tf2_ros.TransformException):
                buffer.lookup_transform(target, source, Time(nanoseconds=stamp))
        else:
            found = buffer.lookup_transform(target, source, Time(nanoseconds=stamp)).transform
            pose = from_pose(found.translation, found.rotation)
            np.testing.assert_allclose(pose, from_tum(np.array(expected)), atol=1e-9)
