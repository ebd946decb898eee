import numpy as np
import pytest
from hypothesis import given, strategies
from numpy.testing import assert_allclose

from bpda import InputError
from bpda.readers.sequence import read_sequence
from bpda.readers.victoria_park import read_victoria_park
from bpda_core.detection import COVARIANCE, SIZE, pack

ODOMETRY = "1.0 0 0 0 0 0 0 1\n2.0 2.5 0 0 0 0 0.70710678 0.70710678\n"
DETECTIONS = "time,x,y,z,class,score\n1.0,1.5,2,3,café chair,0.5\n2.0,4,5,6,7,0.25\n"


def read(folder, odometry=ODOMETRY, detections=DETECTIONS):
    for name, content in (("odometry.tum", odometry), ("detections.csv", detections)):
        if content is not None:
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_sequence(folder)


def content(recording):
    return [(f.time, f.odom_from_sensor.tolist(), list(map(repr, f.detections))) for f in recording.frames]


@pytest.mark.parametrize(
    "variant",
    [
        {"detections": DETECTIONS.encode("utf-8-sig"), "odometry": ODOMETRY.encode("utf-8-sig")},
        {"detections": DETECTIONS.encode("utf-16"), "odometry": ODOMETRY.encode("utf-16-le")},
        {"detections": DETECTIONS.replace("\n", "\r\n"), "odometry": ODOMETRY.replace("\n", "\r")},
        {"detections": DETECTIONS.replace(",", ";").replace(".", ","), "odometry": ODOMETRY.replace(".", ",")},
        {"detections": DETECTIONS.replace(",", "\t"), "odometry": ODOMETRY.replace(" ", "\t")},
        {"detections": DETECTIONS.replace(",", " , "), "odometry": ODOMETRY.replace(" ", ",")},
        {"detections": "My run\n\n" + DETECTIONS.replace("\n", ",\n,,,,,\n"), "odometry": "# note\n\n" + ODOMETRY},
        {"detections": 'Class,SCORE,note,Time,X,Y,Z\n7,.25,,2,4,5,6\n"café chair",5e-1,"a, b",1,1.5,2,3'},
        {"odometry": "timestamp tx ty tz qx qy qz qw\n" + "".join(reversed(ODOMETRY.splitlines(True)))},
    ],
)
def test_files_as_people_save_them_read_as_the_clean_ones(tmp_path, variant):
    assert content(read(tmp_path, **variant)) == content(read(tmp_path))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"odometry": None}, "odometry.tum: no such file"),
        ({"detections": None}, "detections.csv: no such file"),
        ({"odometry": ""}, "odometry.tum line 1: no poses"),
        ({"odometry": ODOMETRY + "3 nan 0 0 0 0 0 1"}, 'odometry.tum line 3: x is "nan", expected a number'),
        ({"odometry": ODOMETRY + "3 0 0 0 0 0 1"}, "odometry.tum line 3: 7 values, expected 8"),
        ({"odometry": ODOMETRY + "3 0 0 0 0 0 0 0"}, "odometry.tum line 3: the quaternion has length 0"),
        ({"odometry": "1700000000000000000 0 0 0 0 0 0 1"}, "odometry.tum line 1: time is 17"),
        ({"odometry": "t x y z qw qx qy qz\n" + ODOMETRY}, 'odometry.tum line 1: time is "t"'),
        ({"detections": DETECTIONS.replace(",z,", ",depth,")}, "detections.csv line 1: no column z"),
        ({"detections": DETECTIONS.replace("score", "x")}, "detections.csv line 1: two columns are named x"),
        ({"detections": DETECTIONS.replace("score", "size_x")}, "detections.csv line 1: no column size_y, size_z"),
        ({"detections": DETECTIONS + "2,n/a,0,0,a,1"}, 'detections.csv line 4: x is "n/a", expected metres'),
        ({"detections": DETECTIONS + "#N/A,1,0,0,a,1"}, 'detections.csv line 4: time is "#N/A"'),
        ({"detections": DETECTIONS + "2,1,0,1e999,a,1"}, 'detections.csv line 4: z is "1e999"'),
        ({"detections": DETECTIONS + "2,1,0,0,a,87"}, "detections.csv line 4: score is 87, expected 0 to 1"),
        ({"detections": DETECTIONS + "2,1,0,0,,1"}, "detections.csv line 4: class is ''"),
        ({"detections": DETECTIONS + "2,1,0"}, "detections.csv line 4: 3 values, expected 6"),
        ({"detections": DETECTIONS + "2,1,5,0,0,a,1"}, "detections.csv line 4: 7 values, expected 6"),
        ({"detections": DETECTIONS + "2,1,0,0,a,1\n" * 500}, "501 detections at 2.0 s, expected at most 500"),
        ({"detections": DETECTIONS.encode("cp1252")}, "detections.csv line 2: byte 0xe9 is not UTF-8"),
        ({"detections": "time,x,y,z,class\n9,1,0,0,a"}, "from line 2: times 9.000 to 9.000 s do not overlap"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, fault, message):
    with pytest.raises(InputError) as error:
        read(tmp_path, **fault)
    assert message in str(error.value)


def test_size_columns_may_be_spelt_as_words(tmp_path):
    (seen,) = read(tmp_path, detections="time,x,y,z,class,Size X,Size Y,size-z\n1,1,0,0,a,1,2,3").frames[0].detections
    assert pack([seen])[0][0, SIZE:COVARIANCE].tolist() == [1, 2, 3]


def test_times_between_rows_are_interpolated_and_those_outside_are_left_out(tmp_path):
    recording = read(tmp_path, detections="time,x,y,z,class,score\n2,1,0,0,a,1\n7,1,0,0,b,1\n1.5,1,0,0,c,1\n")
    assert [frame.time for frame in recording.frames] == [1, 1.5, 2]
    assert_allclose(recording.frames[1].odom_from_sensor[0], [0.5**0.5, -(0.5**0.5), 0, 1.25])
    assert (recording.row_frames.tolist(), recording.detection_order.tolist()) == ([0, 2], [1, -1, 0])
    assert "1 of 3 detections lie outside" in recording.warnings[0]


@given(strategies.integers(0, 200), strategies.text('0123456789.,;"\n\t -e#\x00é', max_size=6), strategies.booleans())
def test_a_damaged_file_is_read_or_refused_in_one_line(tmp_path, at, junk, which):
    name, text = ("odometry", ODOMETRY) if which else ("detections", DETECTIONS)
    at %= len(text)
    try:
        frames = read(tmp_path, **{name: text[:at] + junk + text[at + 1 :]}).frames
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert all(np.isfinite(frame.odom_from_sensor).all() for frame in frames)


def test_victoria_park_comes_from_the_gtsam_wheel_without_its_ids():
    recording = read_victoria_park()
    labels = [detection.label for frame in recording.frames for detection in frame.detections]
    assert (len(recording.frames), len(labels), set(labels), len(set(recording.true_ids))) == (
        6969,
        3640,
        {"tree"},
        151,
    )
