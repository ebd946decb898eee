"""Our tree of tf answers as the real tf2 does, and our bytes are those of rclpy's messages."""

import json
import subprocess

import numpy as np
import pytest

from bpda_core.geometry import from_tum, pose_from, rotation_matrix, to_tum
from bpda_core.incoming import SECOND
from bpda_mapping.live import cdr
from bpda_mapping.live.tree import PoseHistory, Tree, Unknown

ORACLE = """
import json, sys, rospy, tf2_py
from geometry_msgs.msg import Quaternion, Transform, TransformStamped, Vector3
links, questions = json.load(sys.stdin)
core, answers = tf2_py.BufferCore(rospy.Duration(30)), []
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
    for second in range(1, 16):  # a cup is picked up, and put down again
        holder = "head" if 6 <= second <= 9 else "odom"
        links.append((holder, "cup", [second, 0, 0, 0, 0, 0, 1], second * SECOND))
    frames = ["odom", "base", "head", "camera", "lidar", "crater", "cup", "nowhere"]
    questions = [
        (a, b, tenth * SECOND // 10) for a in frames for b in frames if a != b for tenth in (0, 25, 55, 70, 93, 141)
    ]
    oracle = subprocess.run(
        ["/usr/bin/python3", "-I", "-c", ORACLE], input=json.dumps([links, questions]), text=True, capture_output=True
    )
    if "ModuleNotFoundError" in oracle.stderr:
        pytest.skip("needs Debian's python3-tf2")
    tree = Tree()
    for parent, child, pose, stamp in rng.permutation(np.array(links, object)):
        tree.add(parent, child, stamp, pose) if stamp else tree.fix(parent, child, pose)
    for question, expected in zip(questions, json.loads(oracle.stdout), strict=True):
        if expected is None:
            with pytest.raises(Unknown, match="no tf between"):
                tree.look_up(*question)
        else:
            np.testing.assert_allclose(tree.look_up(*question), from_tum(np.array(expected)), atol=1e-9)


def test_a_frame_that_gets_a_new_parent_keeps_its_history():
    tree = Tree()
    tree.fix("odom", "hand", [0, 5, 0, 0, 0, 0, 1])
    for parent, time in (("odom", 10), ("odom", 20), ("hand", 30), ("hand", 40)):
        tree.add(parent, "cup", time, [time, 0, 0, 0, 0, 0, 1])
    found = [tree.look_up("odom", "cup", time)[:2, 3].tolist() for time in (15, 25, 35, 0)]
    assert found == [[15, 0], [20, 0], [35, 5], [40, 5]]


def test_poses_are_interpolated_but_never_extrapolated_and_old_ones_go():
    history = PoseHistory(span=10)
    for time in (10, 20):
        history.add(time, [time, 0, 0, 0, 0, 0, 1])
    assert [history.at(time)[0, 3] for time in (10, 15, 20)] == [10, 15, 20]
    assert history.at(9) is history.at(21) is None
    for time in range(21, 1000):
        history.add(time, [time, 0, 0, 0, 0, 0, 1])
    assert history.at(989)[0, 3] == 989 and len(history.times) <= 21


@pytest.mark.parametrize("length", range(1, 9))
def test_the_bytes_of_a_link_are_those_of_its_messages_whatever_the_padding(length):
    pytest.importorskip("rclpy")
    from geometry_msgs.msg import PoseStamped
    from nav_msgs.msg import Odometry
    from rclpy.serialization import deserialize_message, serialize_message
    from tf2_msgs.msg import TFMessage

    from bpda_core.ros.conversions import to_header, to_pose, to_values
    from robot import link

    pose = pose_from([1, -2, 3], rotation_matrix(np.array([0.1, 0.2, 2.0])))
    links = [cdr.Link(17 * SECOND + k, "ö" + "p" * length, "c" * k, to_values(pose)) for k in range(1, 9)]
    messages = [link(one.parent, one.child, pose, one.stamp) for one in links]
    data = serialize_message(TFMessage(transforms=messages))
    assert cdr.read_tf(data) == links
    for one, message in zip(links, messages, strict=True):
        assert deserialize_message(cdr.tf(one), TFMessage).transforms == [message]
    stamped = PoseStamped(header=messages[0].header, pose=to_pose(pose))
    assert deserialize_message(cdr.pose_stamped(*links[0][:2], links[0].pose), PoseStamped) == stamped
    odometry = Odometry(header=to_header(links[0].stamp, f"/{links[0].parent}"), child_frame_id="c")
    odometry.pose.pose = to_pose(pose)
    odometry.pose.covariance = np.arange(36.0)
    assert cdr.read_odometry(serialize_message(odometry)) == [links[0]._replace(variances=(0, 7, 14, 21, 28, 35))]
    for read, cut in ((cdr.read_tf, data[:-9]), (cdr.read_odometry, serialize_message(odometry)[:-9])):
        with pytest.raises(ValueError, match=r"wrong length|cut short"):
            read(cut)
