"""The mapping node names classes that come as numbers."""

import numpy as np
import pytest

pytest.importorskip("rclpy")
from bpda import Detection
from robot import Robot, stamp_of

SEEN = [Detection([0.5, 0.2, 3.0], "1", 0.9)]


@pytest.mark.parametrize(
    ("label_map", "given", "name"),
    [(["background", "crate"], {}, "crate"), (["background", "crate"], {"classes": "coco"}, "bicycle"), ([], {}, "1")],
    ids=["by depthai's driver", "by the parameter", "by nobody"],
)
def test_a_numbered_class_is_named_from_its_first_detection(label_map, given, name, tmp_path):
    with Robot(tmp_path) as robot:
        if label_map:
            robot.node.declare_parameter("nn.i_label_map", label_map)
        robot.bring_up(backend=False, **given)
        robot.connect()
        for step in range(20):
            robot.move(stamp_of(100 + step / 10), np.eye(4))
            robot.see(stamp_of(100 + step / 10), SEEN)
        robot.sent = 20
        robot.wait_for_answers()
        assert [found.label for found in robot.until(robot.query)] == [name]
        assert robot.query(classes=[name])[0].confidence > 0.99
