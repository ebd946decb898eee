"""Files of poses and of landmarks, and the sensor's mounting."""

from importlib.resources import files
from pathlib import Path

import gtsam
import numpy as np
import pytest
from numpy.testing import assert_allclose

import scenes
from bpda import InputError
from bpda.readers.choices import NOBODY, Choices
from bpda.readers.landmarks import read_landmarks
from bpda.readers.mount import parse_mount
from bpda.readers.sequence import read_sequence
from bpda.readers.source import recognise
from bpda.readers.trajectory import read_trajectory
from bpda_core.geometry import inverse, to_tum, transform
from bpda_core.settings import Perception

REAL = Path(__file__).resolve().parents[3] / "shared/raw/trajectories"
SCENE = scenes.room(120)
POSES, TICKS = SCENE.odometry[:20], np.arange(20)
TUM = to_tum(POSES)
EUROC = "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []"
DATE = 1_700_000_000


def written(path, *columns, separator=" ", head=""):
    rows = zip(*(np.reshape(column, (len(column), -1)).tolist() for column in columns), strict=True)
    path.write_text(head + "\n".join(separator.join(str(cell) for part in row for cell in part) for row in rows))
    return path


@pytest.mark.parametrize("start", [0, 100, DATE])
@pytest.mark.parametrize("to_the_second", [1, 10**3, 10**6, 10**9])
def test_stamps_in_any_unit_give_exactly_the_seconds(tmp_path, start, to_the_second):
    stamps = start * to_the_second + TICKS * (to_the_second // 10 or 0.1)
    found = read_trajectory(written(tmp_path / "a", stamps, TUM))
    assert_allclose(found.times, [float(f"{start + tick // 10}.{tick % 10}") for tick in TICKS], rtol=0, atol=1e-12)
    assert bool(found.warnings) == (to_the_second > 1 and start != DATE)


@pytest.mark.parametrize("stamps", [["100300000000"], ["100.3"], ["100300000.00001", "101000000"]])
def test_detections_need_not_have_the_odometrys_unit(tmp_path, stamps):
    written(tmp_path / "odometry.tum", 10**11 + TICKS * 10**8, TUM)
    (tmp_path / "detections.csv").write_text("time,x,y,z,class\n" + "".join(f"{t},1,2,3,a\n" for t in stamps))
    assert next(frame.time for frame in read_sequence(tmp_path).frames if frame.detections) == 100.3


def test_a_rate_that_fits_two_units_needs_the_unit(tmp_path):
    path = written(tmp_path / "a", TICKS * 5_000_000, TUM)
    with pytest.raises(InputError, match="may be us or ns; give --time-unit"):
        read_trajectory(path)
    assert read_trajectory(path, Choices(time_unit="ns")).times[1] == 0.005


@pytest.mark.parametrize(
    "head",
    [
        "",
        EUROC + ",v []" * 9 + "\n",
    ],
)
def test_euroc_has_nanoseconds_and_w_first(tmp_path, head):
    columns = DATE * 10**9 + TICKS * 5_000_000, TUM[:, [0, 1, 2, 6, 3, 4, 5]], np.zeros((20, 9))
    found = read_trajectory(written(tmp_path / "a", *columns, separator=",", head=head))
    assert_allclose(found.poses, POSES, atol=1e-12)
    assert found.times[1] == DATE + 0.005


def test_kitti_takes_its_times_from_a_file_or_its_detections_count_frames(tmp_path):
    path = written(tmp_path / "poses.txt", POSES[:, :3].round(6))
    (tmp_path / "detections.csv").write_text("time,x,y,z,class\n3,1,2,3,car\n")
    with pytest.raises(InputError, match="the odometry has none; give --times FILE, or name the column `frame`"):
        read_sequence(tmp_path)
    times = written(tmp_path / "times.txt", TICKS / 2)
    assert [len(frame.detections) for frame in read_sequence(tmp_path).frames].index(1) == 6
    assert_allclose(read_trajectory(path).poses, POSES, atol=1e-6)
    written(times, TICKS[1:])
    with pytest.raises(InputError, match=r"19 times, but poses\.txt has 20 poses"):
        read_trajectory(path)
    times.unlink()
    (tmp_path / "detections.csv").write_text("frame,x,y,z,class\n3,1,2,3,car\n")
    assert [len(frame.detections) for frame in read_sequence(tmp_path).frames].index(1) == 3
    with pytest.raises(InputError, match="line 1: no rotation"):
        read_trajectory(written(path, POSES[:, :3].transpose(0, 2, 1) + 1))


def test_rows_may_be_shuffled_but_two_runs_or_rounded_times_are_refused(tmp_path):
    order = np.random.default_rng(0).permutation(20)
    assert_allclose(read_trajectory(written(tmp_path / "a", order / 10, TUM[order])).poses, POSES[order], atol=1e-12)
    with pytest.raises(InputError, match=r"line 11: time starts again at 0\.050 s"):
        read_trajectory(written(tmp_path / "a", TICKS % 10 / 10 + TICKS // 10 * 0.05, TUM))
    with pytest.raises(InputError, match="were the times rounded"):
        read_trajectory(written(tmp_path / "a", ["1.7E+18"] * 20, TUM))


@pytest.mark.skipif(not REAL.exists(), reason="the real trajectories are in ../shared, which is not here")
@pytest.mark.parametrize(
    ("name", "rows", "seconds"),
    [
        ("freiburg1_xyz-rgbdslam.txt", 788, 27),
        ("KITTI_00_gt.txt", 4541, 471),
        ("V102_groundtruth.csv", 16702, 84),
        ("V102.txt", 807, 80),
    ],
)
def test_real_trajectories(name, rows, seconds):
    found = read_trajectory(REAL / name)
    assert (len(found.poses), round(np.ptp(found.times)), found.warnings) == (rows, seconds, [])


def test_gtsams_example_gives_the_steps_and_sightings_that_gtsam_reads():
    path = Path(str(files("gtsam") / "Data/example.graph"))
    recording, (graph, _) = read_landmarks(path), gtsam.load2D(str(path))
    frames, sightings = recording.frames, [[] for _ in recording.frames]
    for factor in map(graph.at, range(graph.size())):
        (here, there), measured = factor.keys(), factor.measured()
        if isinstance(measured, gtsam.Pose2):
            step = inverse(frames[here].odom_from_sensor) @ frames[there].odom_from_sensor
            assert_allclose(step[np.ix_([0, 1, 3], [0, 1, 3])], measured.matrix(), atol=1e-9)
        else:
            sightings[here].append([*measured.bearing().rotate([measured.range(), 0]), 0])
    for frame, points in zip(frames, sightings, strict=True):
        assert_allclose([one.position for one in frame.detections], points, atol=1e-9)


def test_isams_lines_in_two_and_three_dimensions(tmp_path):
    path = tmp_path / "drive.txt"
    lines = ["# notes", "EDGE2 0 1 1 0 1.5707963 9 0 0 9 0 9", "landmark 1 7 2 0 1 0 1", "EDGE3 2 1 0 0 -1 0 0 0"]
    path.write_text("\r\n".join([*lines, "EDGE3 2 3 0 0 0 0.1 0.2 0.3", "EDGE2 3 0 0 0 0", "EQUIV 1 2"]), "utf-16")
    recording = recognise(str(path)).raw(Choices(), Perception(), NOBODY)
    poses = [frame.odom_from_sensor for frame in recording.frames]
    assert_allclose(transform(poses[1], recording.frames[1].detections[0].position), [1, 2, 0], atol=1e-6)
    assert_allclose(poses[2][:3, 3], [1, 0, 1], atol=1e-6)
    assert_allclose((inverse(poses[2]) @ poses[3])[:3, :3], gtsam.Rot3.Ypr(0.3, 0.2, 0.1).matrix(), atol=1e-9)
    assert recording.true_ids == [7]
    assert "1 edges between poses" in recording.warnings[0] and "1 'EQUIV'" in recording.warnings[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ODOMETRY 0 1 1 0 0", "no lines of sightings"),
        ("ODOMETRY 0 1 1 0 0\nODOMETRY 2 3 1 0 0\nBR 0 9 0 1", "no odometry from pose 1 to the next, 2"),
        ("ODOMETRY 0 1 1 0 0\nLANDMARK 5 9 0 1", "line 2: no odometry leads to pose 5"),
        ("ODOMETRY 0 1 1 0 0\nLANDMARK 1 9 0", "line 2: 3 values, expected LANDMARK from landmark x y"),
    ],
)
def test_a_fault_among_landmarks_is_named(tmp_path, text, cause):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_landmarks(tmp_path / "a")


def test_a_mount_in_each_form():
    expected = gtsam.Pose3(gtsam.Rot3.Ypr(0.3, 0.2, 0.1), [1, 2, 3]).matrix()
    assert_allclose(parse_mount("1 2 3 0.1 0.2 0.3"), expected, atol=1e-12)
    assert_allclose(parse_mount(",".join(map(str, to_tum(expected)))), expected, atol=1e-12)
    assert_allclose(transform(parse_mount("1 0 0 optical"), np.array([0.0, 0, 2])), [3, 0, 0], atol=1e-12)
    for text, cause in (("", "expected"), ("1 2", "expected"), ("0 0 nan", "expected"), ("0 0 0 0 0 90", "radians")):
        with pytest.raises(InputError, match=cause):
            parse_mount(text)
