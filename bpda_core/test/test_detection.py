import numpy as np
import pytest
from numpy.testing import assert_allclose

from bpda_core.detection import Detection, checked_frame
from bpda_core.errors import InputError
from bpda_core.geometry import align, pose_from, rotation_matrix, transform


def test_a_score_vector_gives_the_label_and_the_default_score():
    detection = Detection([1, 2, 3], {"chair": 0.2, "table": 0.6})
    assert (detection.label, detection.score, detection.position.tolist()) == ("table", 0.6, [1, 2, 3])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"position": [1, 2]}, "position is .* expected 3 finite"),
        ({"position": [1, np.nan, 2]}, "position"),
        ({"position": [5e5, 4e6, 0]}, "sensor frame"),
        ({"label": ""}, "class"),
        ({"label": 3}, "class"),
        ({"label": ["chair"]}, "class"),
        ({"label": {"a": -1, "b": 2}}, "none negative"),
        ({"label": "x" * 257}, "257 characters, expected at most 256"),
        ({"label": "a\0b"}, "without a NUL"),
        ({"label": "caf\udce9"}, "broken character"),
        ({"label": {"a": 1e308, "b": 1e308}}, "class scores"),
        ({"label": dict.fromkeys(map(str, range(32769)), 1)}, "32769 classes, expected at most 32768"),
        ({"covariance": 1e300 * np.eye(3)}, "expected square metres"),
        ({"score": 87}, "score is 87, expected 0 to 1"),
        ({"size": [1, -1, 1]}, "size"),
        ({"covariance": np.diag([1, -1, 1])}, "positive"),
    ],
)
def test_a_bad_detection_names_its_fault(fault, message):
    with pytest.raises(InputError, match=message):
        Detection(**{"position": [1, 2, 3], "label": "chair", **fault})


@pytest.mark.parametrize(
    "pose", [2 * np.eye(4), np.diag([1, 1, -1, 1]), np.eye(3), np.zeros(7), np.eye(4) + np.eye(4, k=-3)]
)
def test_what_is_not_a_pose_is_refused(pose):
    with pytest.raises(InputError, match="odometry"):
        checked_frame(0, pose, [])


def test_a_rounded_rotation_is_made_exact():
    rotation = checked_frame(0, pose_from([0, 0, 0], rotation_matrix([1, 2, 3]).round(2)), []).odom_from_sensor[:3, :3]
    assert_allclose(rotation @ rotation.T, np.eye(3), atol=1e-12)


def test_aligning_points_on_a_line_adds_no_roll():
    line, shift = np.outer(np.arange(4), [1.0, 2, 3]), pose_from([1, 0, 0], np.eye(3))
    assert_allclose(align(line, transform(shift, line)), shift, atol=1e-6)
