"""A detector that now and then puts an object in a wrong place, and in the same one each time."""

import numpy as np
import pytest

from bpda import Detection, Settings, Slam

BOX, CAN = np.array([0.1, 0.1, 1.0]), np.array([-0.2, 0.0, 0.8])


def table_top(detections):
    rng, slam = np.random.default_rng(0), Slam(Settings())
    for index in range(300):
        here = np.array([0.2 * np.sin(index / 60), 0, 0])
        seen = [Detection(point - here + rng.normal(0, 0.005, 3), name) for point, name in detections(index, here)]
        slam.update(index / 10, [*here, 0, 0, 0, 1], seen)
    return sorted((found.label, *found.position.round(1)) for found in slam.objects)


@pytest.mark.parametrize(
    ("wrong", "when"),
    [
        (lambda here: here + 1.6 * (BOX - here), lambda index: index > 20 and index % 8 == 0),
        (lambda here: np.array([0.3, -0.2, 0.3]), lambda index: index > 20 and index % 8 == 0),
        (lambda here: BOX + np.array([0.15, 0, 0]), lambda index: 200 <= index < 206),
        (lambda here: BOX + np.array([0.4, 0, 0]), lambda index: index > 290),
    ],
    ids=["too far", "somewhere else", "beside it for a moment", "at the very end"],
)
def test_an_object_that_is_misplaced_again_and_again_is_mapped_once(wrong, when):
    found = table_top(lambda index, here: [(wrong(here) if when(index) else BOX, "box"), (CAN, "can")])
    assert found == [("box", *BOX), ("can", *CAN)]


def test_a_second_object_behind_the_first_is_mapped_though_it_comes_late():
    found = table_top(lambda index, here: [(BOX, "box"), (CAN, "can")] + [(2 * BOX, "box")] * (index > 280))
    assert [name for name, *_ in found] == ["box", "box", "can"]
