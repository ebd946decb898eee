import numpy as np
import pytest

pytest.importorskip("rclpy")
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import MarkerArray

from bpda_core.objects import ObjectMap
from bpda_core.ros.conversions import to_header
from bpda_mapping.ros.markers import map_markers


def test_a_class_name_stays_text():
    name, one = "<b>椅子</b> {0} %s '\n\x1b[31m", np.ones(1)
    objects = ObjectMap(np.array([7]), (name,), one[None], np.ones((1, 3)), np.eye(3)[None], one, one, np.zeros((1, 3)))
    sent = map_markers(to_header(1, "map"), objects, np.zeros(3), 5.0, np.zeros((0, 3)), np.zeros((0, 3)))
    markers = deserialize_message(sent, MarkerArray).markers
    assert [marker.text for marker in markers if marker.text] == [f"{name} 7"]
    assert f"class: {name}" in [marker.ns for marker in markers]
