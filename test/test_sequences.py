"""The accuracy floors, on the reference data in ../shared and by its scorer. `make figures` runs all ten sequences."""

import pytest

import benchmark

FLOORS = {
    "victoria_park": {"ate": 2.0, "pair_f1": 0.96},
    "office": {"ate": 0.13, "f1": 0.97},
    "car_park": {"ate": 0.40, "f1": 0.97},
    "sparse_loop": {"ate": 0.60, "f1": 0.94},
    "kitti_0001": {"f1": 0.82},
    "kitti_0014": {"f1": 0.82},
    "kitti05_start": {"ate": 3.9},
    "mrclam1": {"f1": 0.6},
    "mrclam6": {"ate": 1.0},
}
SLOW = ("mrclam1", "mrclam6")
pytestmark = pytest.mark.skipif(
    not (benchmark.SHARED / "sequences").is_dir(), reason="needs ../shared, whose data may not be redistributed"
)


def assert_floors(name, found):
    for figure, floor in FLOORS[name].items():
        assert found[figure] <= floor if figure == "ate" else found[figure] >= floor, (figure, found[figure])


@pytest.mark.parametrize(
    ("name", "turned"),
    [pytest.param(name, False, marks=[pytest.mark.slow] * (name in SLOW)) for name in FLOORS]
    + [("office", True), ("kitti_0014", True)],
)
def test_the_preset_alone_meets_the_floors(name, turned, tmp_path):
    sequence = benchmark.SHARED / "sequences" / name
    assert_floors(
        name, benchmark.scored(benchmark.turned(sequence, tmp_path / "in") if turned else sequence, tmp_path / "out")
    )
