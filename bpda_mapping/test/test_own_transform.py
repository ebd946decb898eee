from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("rclpy")
from bpda_mapping.live.cdr import Link
from bpda_mapping.ros.options import MappingOptions
from bpda_mapping.ros.transforms import Transforms

STILL = (0, 0, 0, 0, 0, 0, 1)


def test_our_own_transform_is_no_rival_after_a_backlog_but_a_second_copy_is():
    warnings, stamps = [], [step * 20_000_000 for step in range(1, 5_001)]  # 100 s
    transforms = Transforms(MappingOptions(), SimpleNamespace(warn=warnings.append), lambda: np.eye(4))
    transforms.own_stamps.extend(stamps)
    for stamp in stamps[::2]:  # every other one was lost
        transforms.add_tf(Link(stamp, "map", "odom", STILL), static=False)
    assert warnings == []
    transforms.add_tf(Link(stamps[0], "map", "odom", STILL), static=False)
    assert len(warnings) == 1
    assert warnings[0].startswith("another node publishes 'map'→'odom'")
