import pytest
from numpy.testing import assert_allclose

from bpda import InputError
from bpda.readers.choices import Choices
from bpda.readers.sequence import read_sequence
from bpda.readers.table import named_rows
from bpda.readers.victoria_park import read_victoria_park
from bpda.writers.tables import write_csv
from bpda_core.detection import COVARIANCE, SIZE, pack
from bpda_core.text import to_cell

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
        {"detections": DETECTIONS.replace("0.5", "50").replace("0.25", "25")},
        {"detections": DETECTIONS.replace("0.5", "50 %").replace("0.25", "25%")},
        {"detections": DETECTIONS.replace(".0,", "000000000,").replace("time", "t_ns")},
        {"detections": DETECTIONS.replace("1.0,", "1000,").replace("2.0,", "2000,")},
        {"detections": DETECTIONS.replace("1.5", '"1,5"').replace("café", "cafe\u0301")},
        {"detections": "Büro\n".encode("cp1252") + DETECTIONS.encode()},
        {"detections": "```csv\nsep=,\n" + DETECTIONS + "# the end, it's \"over\n```"},
        {"detections": 'stamp x y z label conf\n 1  1.5 2 3 "café chair" .5\n2 4 5 6 7 .25 '},
        {"detections": "time;x;y (cm);z;class;score\nms;mm;;m;;%\n1000;1500;200;3;café chair;50\n2000;4000;500;6;7;25"},
        {"detections": "frame,x,y,z,class_id,class_name,score\n0,1.5,2,3,1,café chair,.5\n1,4,5,6,2,7,.25"},
        {"odometry": "Run 3, 2024\nt x y z qw qx qy qz\n1 0 0 0 1 0 0 0\n2 2.5 0 0 0.70710678 0 0 0.70710678"},
        {"odometry": "QZ;QW;X;Y;Z;QX;QY;Time;note\n0;1;0;0;0;0;0;1;a\n0,70710678;0,70710678;2,5;0;0;0;0;2;b;;\n;;;"},
        {"odometry": "timestamp tx ty tz qx qy qz qw\n" + "".join(reversed(ODOMETRY.splitlines(True)))},
    ],
)
def test_files_as_people_save_them_read_as_the_clean_ones(tmp_path, variant):
    assert content(read(tmp_path, **variant)) == content(read(tmp_path))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (
            {"detections": DETECTIONS.replace("0.5", "7").replace("0.25", "3")},
            "line 2: score is 7, expected 0 to 1",
        ),
        ({"detections": DETECTIONS.replace("score", "conf,confidence")}, "two columns are named score"),
        ({"detections": DETECTIONS.replace(",x,", ",x [ft],")}, "line 2: x is in ft, expected m, cm or mm"),
        ({"detections": DETECTIONS.replace("1.5", '"1,500"')}, 'line 2: x is "1,500", but other numbers have another'),
        (
            {"detections": DETECTIONS.replace("café", '"café') + DETECTIONS * 2},
            "line 2: a quotation mark is not",
        ),
        ({"detections": DETECTIONS + "2,1,0,0," + "n" * 257 + ",1"}, "line 4: a class name has 257 characters"),
        ({"detections": DETECTIONS + "2,1,0,0," + "n" * 70_000}, "line 4: 70008 characters, expected at most 65536"),
        ({"detections": DETECTIONS + "".join(f"1.{n},1,0,0,c{n},1\n" for n in range(2**15))}, "than 32768 classes"),
        ({"detections": "\n" * 5_000_001}, "5000001 lines, expected at most 5000000"),
        ({"detections": b"PK\3\4"}, "a spreadsheet or an archive"),
        ({"detections": DETECTIONS.partition("\n")[2]}, "line 1: no header, expected time,x,y,z,class,score"),
        ({"odometry": None}, "odometry.tum: no such file"),
        ({"detections": None}, "detections.csv: no such file"),
        ({"odometry": ""}, "odometry.tum line 1: no poses"),
        ({"odometry": ODOMETRY + "3 nan 0 0 0 0 0 1"}, 'odometry.tum line 3: x is "nan", expected metres'),
        ({"odometry": ODOMETRY + "3 0 0 0 0 0 1"}, "odometry.tum line 3: 7 values, expected 8"),
        ({"odometry": ODOMETRY + "3 0 0 0 0 0 0 0"}, "odometry.tum line 3: the quaternion has length 0"),
        ({"odometry": "1700000000000000000,0,0,0,0,0,0,1"}, "line 1: nanoseconds and commas are EuRoC's"),
        ({"odometry": "t x y z a b c d\n" + ODOMETRY}, "odometry.tum line 1: no column qx, qy, qz, qw"),
        ({"odometry": ODOMETRY.replace("1.0", "5").replace("2.0", "10")}, "may be s or ms; give --time-unit"),
        ({"detections": DETECTIONS.replace(",z,", ",depth,")}, "detections.csv line 1: no column z"),
        ({"detections": DETECTIONS.replace("score", "x")}, "detections.csv line 1: two columns are named x"),
        ({"detections": DETECTIONS.replace("score", "size_x")}, "detections.csv line 1: no column size_y, size_z"),
        ({"detections": DETECTIONS + "2,n/a,0,0,a,1"}, 'detections.csv line 4: x is "n/a", expected metres'),
        ({"detections": DETECTIONS + "#N/A,1,0,0,a,1"}, 'detections.csv line 4: time is "#N/A"'),
        ({"detections": DETECTIONS + "2,1,0,1e999,a,1"}, 'detections.csv line 4: z is "1e999"'),
        ({"detections": DETECTIONS + "2,1,0,0,a,87"}, "detections.csv line 4: score is 87, expected 0 to 1"),
        ({"detections": DETECTIONS + "2,1,0,0,,1"}, "detections.csv line 4: class is empty"),
        ({"detections": DETECTIONS + "2,1,0"}, "detections.csv line 4: 3 values, expected 6"),
        ({"detections": DETECTIONS + "2,1,5,0,0,a,1"}, "detections.csv line 4: 7 values, expected 6"),
        ({"detections": DETECTIONS + "2,1,0,0,a,1\n" * 500}, "line 503: over 500 detections at one time"),
        ({"detections": DETECTIONS.encode("cp1252")}, "detections.csv line 2: byte 0xe9 is not UTF-8"),
        ({"detections": "time,x,y,z,class\n9,1,0,0,a"}, "from line 2: times 9.000 to 9.000 s do not overlap"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, fault, message):
    with pytest.raises(InputError) as error:
        read(tmp_path, **fault)
    assert message in str(error.value)


def test_what_was_inferred_or_joined_is_said(tmp_path):
    rows = "time,x,y,z,class,score\n1000,1,0,0,Chair,80\n1000,2,0,0,chair,79.3\n2000,1,0,0,chair,1\n"
    recording = read(tmp_path, detections=rows)
    found = [(one.label, one.score) for frame in recording.frames for one in frame.detections]
    assert found == [("chair", 0.8), ("chair", 0.793), ("chair", 0.01)]
    for part, warning in zip(("read as ms", "'Chair' as 'chair'", "read as percent"), recording.warnings, strict=True):
        assert part in warning


@pytest.mark.parametrize("name", ["=1+1", " @a", "-1", "-1+1", "'=1", "it's", "a\r=1", 'a,"b"', "椅子"])
def test_a_name_stays_text_in_a_table_and_comes_back(tmp_path, name):
    write_csv(tmp_path / "a", ["class", "n"], [[to_cell(name), 1]])
    (row,) = named_rows(tmp_path / "a", ["class"])[1]
    assert row.name("class") == name.replace("\r", "\n")
    assert row.cells["class"] == "-1" or row.cells["class"][0] not in "=+-@"


def test_a_code_page_is_read_when_it_is_named(tmp_path):
    clean = content(read(tmp_path))
    (tmp_path / "detections.csv").write_bytes(DETECTIONS.encode("cp1252"))
    assert content(read_sequence(tmp_path, Choices(encoding="cp1252"))) == clean


def test_files_of_like_names_are_found_unless_there_are_several(tmp_path):
    clean = content(read(tmp_path))
    (tmp_path / "odometry.tum").rename(tmp_path / "Poses.txt")
    (tmp_path / "detections.csv").rename(tmp_path / "detections.CSV")
    assert content(read_sequence(tmp_path)) == clean
    (tmp_path / "odom.csv").touch()
    with pytest.raises(InputError, match=r"holds Poses\.txt and odom\.csv; choose with --odometry"):
        read_sequence(tmp_path)


def test_the_poses_of_one_object_are_detections_and_zeros_are_a_miss(tmp_path):
    read(tmp_path)
    (tmp_path / "mug.txt").write_text("1.0 0 0 0 0 0 0 0\n2.0 0.1 0.2 0.9 0 0 0 1\n")
    recording = read_sequence(tmp_path / "odometry.tum", Choices(detections=(f"mug={tmp_path / 'mug.txt'}",)))
    assert [found for *_, found in content(recording)] == [[], ["Detection([0.1, 0.2, 0.9], 'mug', 1)"]]
    with pytest.raises(InputError, match="TUM rows have no class; give it as --detections CLASS="):
        read_sequence(tmp_path, Choices(detections=(str(tmp_path / "mug.txt"),)))


def test_size_columns_may_be_spelt_as_words(tmp_path):
    (seen,) = read(tmp_path, detections="time,x,y,z,class,Size X,Size Y,size-z\n1,1,0,0,a,1,2,3").frames[0].detections
    assert pack([seen])[0][0, SIZE:COVARIANCE].tolist() == [1, 2, 3]


def test_times_between_rows_are_interpolated_and_those_outside_are_left_out(tmp_path):
    recording = read(tmp_path, detections="time,x,y,z,class,score\n2,1,0,0,a,1\n7,1,0,0,b,1\n1.5,1,0,0,c,1\n")
    assert [frame.time for frame in recording.frames] == [1, 1.5, 2]
    assert_allclose(recording.frames[1].odom_from_sensor[0], [0.5**0.5, -(0.5**0.5), 0, 1.25])
    assert (recording.row_frames.tolist(), recording.detection_order.tolist()) == ([0, 2], [1, -1, 0])
    assert "1 of 3 detections lie outside" in recording.warnings[0]


def test_victoria_park_comes_from_the_gtsam_wheel_without_its_ids():
    recording = read_victoria_park()
    labels = [detection.label for frame in recording.frames for detection in frame.detections]
    assert (len(recording.frames), len(labels), set(labels), len(set(recording.true_ids))) == (
        6969,
        3640,
        {"tree"},
        151,
    )
