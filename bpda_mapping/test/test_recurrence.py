import numpy as np
import pytest

from bpda_core.geometry import pose_from, rotation_matrix, transform
from bpda_mapping.catalogue import CONFIRMED, ENTRY
from bpda_mapping.joint.recurrence import recurs

CORNER = np.array([[10, -6, 0], [17, 3, 0], [-6, 9, 1], [3, 14, 0], [3, 20, 0]], float)


@pytest.mark.parametrize(
    ("third", "labels", "expected"),
    [
        (CORNER, [0, 1, 0, 1, 1], True),
        (CORNER[1:], [1, 0, 1, 1], True),
        (CORNER, [1, 0, 1, 0, 0], False),
        (CORNER * [1, -1, 1], [0, 1, 0, 1, 1], False),
        (CORNER[:0], [], False),
    ],
    ids=["a copy", "one missing", "other classes", "a mirror image", "nothing"],
)
def test_a_corner_recurs_only_where_another_is_like_it(third, labels, expected):
    elsewhere = pose_from([120, 40, 0], rotation_matrix(np.array([0, 0, 2.0])))
    points = np.vstack([CORNER, CORNER + np.array([50, 0, 0]), transform(elsewhere, third)])
    world = pose_from([0, 0, 0], rotation_matrix(np.array([0.4, -1.1, 0.3])))
    entries = np.zeros(len(points), ENTRY)
    entries["position"] = transform(world, points + np.random.default_rng(0).normal(0, 0.2, points.shape))
    entries["label"], entries["state"], entries["blur"] = [0, 1, 0, 1, 1] * 2 + labels, CONFIRMED, 0.3
    assert recurs(np.arange(10).reshape(2, 5).T, entries, world[:3, 2]) == expected
