"""The accuracy floors, on the reference data in ../shared and by its scorer. `make figures` runs all ten sequences."""

import json
import shlex
import subprocess
import sys

import pytest

import benchmark
from bpda import Settings
from bpda_core.settings import JITTER

FLOORS = {
    "victoria_park": {"ate": 2.0, "pair_f1": 0.96},
    "office": {"ate": 0.13, "f1": 0.97},
    "car_park": {"ate": 0.40, "f1": 0.97},
    "sparse_loop": {"ate": 0.60, "f1": 0.94},
    "kitti_0001": {"f1": 0.82},
    "kitti_0014": {"f1": 0.82},
    "kitti05_start": {"ate": 3.9},
    "mrclam1": {"f1": 0.92},
    "mrclam6": {"ate": 0.127, "f1": 0.92},
}
SURVEY = {  # some of each family, and the least mean F1
    ("kitti_0000", "kitti_0003", "kitti_0014", "kitti_0015", "kitti_0016"): 0.96,
    ("ycb_0002", "ycb_0016", "ycb_0017", "ycb_0020", "ycb_0025", "ycb_0041", "ycb_0049"): 0.94,
    ("mrclam6_4",): 0.96,
    ("starry_night", "woods_near", "sparse_loop_b"): 0.97,
}
SLOW = ("mrclam1", "mrclam6", "kitti05_start", "kitti_0001", "kitti_0014", "office")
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


@pytest.mark.parametrize(("names", "floor"), SURVEY.items(), ids=[names[0] for names in SURVEY])
def test_a_part_of_the_survey_keeps_its_figures_in_one_live_pass(names, floor, tmp_path):
    recordings = [benchmark.SHARED / "survey" / name for name in names]
    subprocess.run([sys.executable, benchmark.SHARED / "tools/survey.py", "--out", tmp_path, *recordings], check=True)
    rows = [json.loads((tmp_path / name / "score.json").read_text()) for name in names]
    assert sum(row["f1"] for row in rows) / len(rows) >= floor
    for row in rows:
        assert row.get("ate", 0) <= row.get("limit", 1.1 * row.get("odometry_ate", 0)), row


@pytest.mark.parametrize(("name", "f1", "iou"), [("scenes/lounge", 0.8, 0.55), ("rooms/cabinet", 1, 0.85)])
def test_a_real_room_keeps_its_figures(name, f1, iou, tmp_path):
    found = benchmark.scored(benchmark.SHARED / name, tmp_path)
    assert found["f1"] >= f1
    assert found["iou"] >= iou


@pytest.mark.parametrize(("name", "f1"), [("tags_turtlebot", 0.9), ("nuscenes_0916", 0.82)])
def test_tags_that_show_on_one_side_and_cars_with_double_boxes_are_each_mapped_once(name, f1, tmp_path):
    assert benchmark.scored(benchmark.SHARED / "scenes" / name, tmp_path)["f1"] >= f1


def test_positions_without_a_heading_are_mended_though_the_robot_turns_on_the_spot(tmp_path):
    situation = [sys.executable, benchmark.SHARED / "tools/situations.py", "gnss_no_heading", tmp_path / "in", "1"]
    subprocess.run(situation, check=True)
    benchmark.bpda(tmp_path / "in/input", tmp_path / "out", *shlex.split((tmp_path / "in/flags.txt").read_text()))
    assert benchmark.tool("situations.py", "score", tmp_path / "in", tmp_path / "out")["f1"] == 1


def test_a_long_drive_with_good_odometry_and_biased_cars_is_no_worse_than_its_odometry(tmp_path):
    found = benchmark.scored(benchmark.SHARED / "survey/kitti05", tmp_path)
    assert found["ate"] <= 1.1 * found["odometry_ate"]


@pytest.mark.slow
def test_posts_in_tight_groups_stay_apart_from_noise_that_is_three_times_too_large(tmp_path):
    names = ("translation", "heading", "tilt", "turn", *JITTER, "drift", "offset")
    (tmp_path / "config.yaml").write_text(json.dumps({"noise": {n: 3 * getattr(Settings().noise, n) for n in names}}))
    found = benchmark.scored(
        benchmark.SHARED / "sequences/mrclam6", tmp_path / "out", "--config", tmp_path / "config.yaml"
    )
    assert found["f1"] >= 0.95
