"""The name of our frame, and where it hangs in tf."""

from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("rclpy")
from bpda_core.geometry import pose_from
from bpda_core.incoming import SECOND
from bpda_mapping.live.cdr import Link, read_tf, tf
from bpda_mapping.ros.options import MappingOptions
from bpda_mapping.ros.transforms import Transforms

STILL = (0, 0, 0, 0, 0, 0, 1)
MAP_FROM_ODOM = pose_from([3, 0, 0], np.eye(3))


def robot(*links, namespace="/bpda", **options):
    transforms = Transforms(MappingOptions(**options), namespace, SimpleNamespace(), lambda: MAP_FROM_ODOM)
    for parent, child in links:
        transforms.add_tf(Link(SECOND, parent, child, STILL))
    return transforms


@pytest.mark.parametrize(
    ("links", "options", "role"),
    [
        ([("odom", "base_link")], {}, ("map", False, "")),
        ([("map", "dock"), ("site", "map")], {}, ("map", False, "")),
        ([("map", "bee/odom")], {"map_frame": "ant/map", "odom_frame": "ant/odom"}, ("ant/map", False, "")),
        ([("map", "odom")], {}, ("bpda_map", True, "map")),
        ([("map", "odom")], {"publish_tf": True}, ("bpda_map", True, "map")),
        ([("map", "odom")], {"namespace": "/ant"}, ("ant_map", True, "map")),
        ([("map", "odom")], {"map_frame": "objects_map"}, ("objects_map", True, "map")),
        ([("world", "odom")], {}, ("bpda_map", True, "world")),
        ([("world", "odom")], {"map_frame": "world"}, ("bpda_map", True, "world")),
        ([("map", "base_link")], {}, ("bpda_map", True, "map")),
        ([], {"odom_frame": "map"}, ("bpda_map", True, "map")),
        ([], {"publish_tf": "false"}, ("bpda_map", True, "")),
        ([], {"publish_tf": False, "map_frame": "ant/map"}, ("bpda_map", True, "")),
    ],
)
def test_our_frame_has_no_other_nodes_name_and_no_other_nodes_place(links, options, role):
    assert robot(*links, **options).role == role


def test_beside_a_localiser_our_frame_is_a_child_of_odom():
    assert robot().own_link(7) == Link(7, "map", "odom", (3, 0, 0, 0, 0, 0, 1))
    assert robot(("map", "odom")).own_link(7) == Link(7, "odom", "bpda_map", (-3, 0, 0, 0, 0, 0, 1))


def test_the_echoes_of_our_transform_are_no_localiser_but_another_with_the_same_stamp_is():
    transforms = robot()
    echoes = [read_tf(tf(transforms.own_link(step * SECOND // 50)))[0] for step in range(1, 5_001)]
    for echo in [*echoes[::2], *echoes]:  # after a backlog; some are lost, and a relay repeats others
        transforms.add_tf(echo)
    assert not transforms.role.beside
    transforms.add_tf(echoes[-1]._replace(pose=STILL))
    assert transforms.role.beside


def test_a_second_of_odometry_passes_before_the_transform_is_taken():
    transforms, listening = robot(), []
    for tenth in range(10, 22):
        transforms.add_odometry(Link(tenth * SECOND // 10, "odom", "base_link", STILL))
        listening.append(transforms.is_listening)
    assert listening == [True] * 10 + [False] * 2
    assert not robot(("map", "odom")).is_listening


def test_a_localisers_newest_correction_counts_though_it_is_dated_ahead():
    transforms = robot(("map", "odom"))
    transforms.add_odometry(Link(SECOND, "odom", "base_link", STILL))
    transforms.add_tf(Link(2 * SECOND, "map", "odom", (5, 0, 0, 0, 0, 0, 1)))
    assert transforms.latest("map")[0, 3] == -5
