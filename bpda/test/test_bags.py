"""Bags of detections: their files, topics, frames and clocks."""

import shutil
import sqlite3
import struct
import tracemalloc
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from test_cli import bpda, table

import bags
import scenes
from bags import BASE_FROM_CAMERA, KINDS, detections, drive, odometry, tf
from bpda import Detection, InputError
from bpda.readers.bag.reader import read_bag
from bpda.readers.choices import Choices
from bpda_core.definitions import NOETIC
from bpda_core.detection import Frame, pack
from bpda_core.geometry import inverse, pose_from, rotation_matrix, transform
from bpda_core.settings import Perception

REAL = Path(__file__).resolve().parents[3] / "shared/raw/rosbags"
SCENE = scenes.room(60)
FRAMES = [frame._replace(time=round(frame.time, 3)) for frame in SCENE.recording().frames]
FEW, CLASSES = FRAMES[:12], ("chair", "table")
SENT = drive(FRAMES, CLASSES)
CAMERA_FROM_BASE = inverse(BASE_FROM_CAMERA)
MOUNTED = tf(0, "base_link", "camera", BASE_FROM_CAMERA, "/tf_static")


@pytest.fixture
def read(tmp_path):
    (tmp_path / "names").write_text("\n".join(CLASSES))

    def read(bag, **choices):
        if isinstance(bag, list):
            bag = bags.write(tmp_path / "bag", "mcap", bag)
        return read_bag(bag, Choices(**choices), Perception(classes=str(tmp_path / "names")))

    return read


def assert_same(recording, frames, *warnings):
    """There is one warning for each of the given parts of them."""
    assert [frame.time for frame in recording.frames] == pytest.approx([frame.time for frame in frames], abs=1e-6)
    for found, given in zip(recording.frames, frames, strict=True):
        assert_allclose(found.odom_from_sensor, given.odom_from_sensor, atol=1e-6)
        assert_allclose(pack(found.detections)[0], pack(given.detections)[0], atol=1e-6)
        assert pack(found.detections)[1] == pack(given.detections)[1]
    assert len(recording.warnings) == len(warnings), recording.warnings
    assert all(any(part in line for line in recording.warnings) for part in warnings), recording.warnings


def base(frame):
    return frame.odom_from_sensor @ CAMERA_FROM_BASE


def seen(frames=FEW, **options):
    return [detections(frame.time, frame.detections, **options) for frame in frames]


def driven(frames=FEW, **options):
    return [odometry(frame.time, base(frame), **options) for frame in frames]


def moved(frame, pose):
    return [Detection(transform(pose, one.position), one.label, one.score) for one in frame.detections]


def without(frames, rows):
    return [frame._replace(detections=[]) if row in rows else frame for row, frame in enumerate(frames)]


@pytest.mark.parametrize(
    ("kind", "compression"),
    [("ros1", way) for way in (None, "bz2", "lz4")]
    + [("sqlite3", way) for way in (None, "file", "message")]
    + [("mcap", way) for way in (None, "zstd", "lz4")],
)
def test_each_kind_of_bag_with_late_detections_gives_the_frames(tmp_path, read, kind, compression):
    assert_same(read(bags.write(tmp_path / "a", kind, drive(FEW, CLASSES), compression)), FEW)


def test_a_bag_gives_the_map_of_its_folder(tmp_path, capsys):
    (tmp_path / "quick.yaml").write_text("noise: {learnt: true}\n")
    folder = SCENE.write(tmp_path / "folder")
    for source, out in ((folder, "a"), (bags.write(tmp_path / "bag", "sqlite3", SENT), "b")):
        assert bpda("run", source, "--out", tmp_path / out, "--config", tmp_path / "quick.yaml") == 0
    assert "Odometry from /odom, and detections from /detections" in capsys.readouterr().err
    assert table(tmp_path / "a/associations.csv") == table(tmp_path / "b/associations.csv")
    assert_allclose(*(np.loadtxt(tmp_path / out / "trajectory.tum")[:, :4] for out in "ab"), atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_split_bag_is_read_in_the_order_of_its_numbers(tmp_path, read, kind):
    sent, folder = drive(FEW, CLASSES), tmp_path / "run"
    folder.mkdir()
    for number in range(11):
        part = bags.write(
            tmp_path / f"part{number}", kind, sent[number * len(sent) // 11 : (number + 1) * len(sent) // 11]
        )
        part = next(part.glob("*.db3")) if part.is_dir() else part
        date = f"_2024-01-01-10-00-{number:02}" * (kind == "ros1")
        last = part.rename(folder / f"run{date}_{number}{part.suffix}")
    (folder / "metadata.yaml").write_text("relative_file_paths:\n  - run_11.mcap\n")
    assert_same(read(folder), FEW, "lists parts that are not there: run_11.mcap")
    with pytest.raises(InputError, match="is one of 11 parts; give their folder"):
        read(last, odometry="/none")
    shutil.copy(last, folder / f"other{last.suffix}")
    with pytest.raises(InputError, match="holds several bags; name one of other"):
        read(folder)


@pytest.mark.parametrize(
    ("kind", "compression"), [("ros1", None), ("ros1", "lz4"), ("sqlite3", None), ("mcap", None), ("mcap", "zstd")]
)
@pytest.mark.parametrize("zeros", [0, 5000])
def test_a_bag_that_is_cut_off_gives_what_it_holds(tmp_path, read, kind, compression, zeros):
    path = bags.write(tmp_path / "a", kind, SENT, compression)
    file = next(path.glob("*.db3")) if path.is_dir() else path
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10] + bytes(zeros))
    recording = read(path)
    assert any("is cut off" in line for line in recording.warnings)
    assert 0.4 < len(recording.frames) / len(FRAMES) < 0.75
    whole = len(recording.frames) - 5  # the last lack their late detections
    assert_same(recording._replace(frames=recording.frames[:whole], warnings=[]), FRAMES[:whole])


def test_rows_that_sqlite_no_longer_reaches_are_found_in_its_pages(tmp_path, read):
    """The scan's pages make the tree three deep, and its inner pages lie beyond the cut."""
    filler = [bags.image(FRAMES[row // 12].time, "/scan", np.zeros((1, 3000), np.uint8), "mono8") for row in range(720)]
    crowded = [detections(frame.time, list(frame.detections) * 9, late=0) for frame in FRAMES]  # several pages each
    path = bags.write(
        tmp_path / "a", "sqlite3", sorted([MOUNTED, *driven(FRAMES), *crowded, *filler], key=lambda s: s.at)
    )
    file = next(path.glob("*.db3"))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 3])
    frames = read(path).frames
    assert len(frames) >= 17
    assert [len(frame.detections) for frame in frames[:17]] == [9 * len(frame.detections) for frame in FRAMES[:17]]


@pytest.mark.parametrize("compression", [None, "bz2"])
def test_a_ros_1_bag_that_was_never_closed(tmp_path, read, compression):
    """Its header has no index, and its last chunk no sizes."""
    data = bytearray(bags.write(tmp_path / "a", "ros1", drive(FEW, CLASSES), compression, chunk=2**30).read_bytes())
    index, size = data.index(b"index_pos=") + 10, data.index(b"size=") + 5
    start = 13 + 4096 + 4 + struct.unpack_from("<I", data, 13 + 4096)[0]
    end = start + 4 + struct.unpack_from("<I", data, start)[0]
    data[index : index + 8], data[size : size + 4], data[start : start + 4] = bytes(8), bytes(4), bytes(4)
    (tmp_path / "a.bag.active").write_bytes(data[:end])
    assert_same(read(tmp_path / "a.bag.active"), FEW, "cut off or was never closed")


def test_rows_in_a_write_ahead_log_are_read_and_the_bag_is_not_changed(tmp_path, read):
    file = next(bags.write(tmp_path / "a", "sqlite3", drive(FEW)).glob("*.db3"))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages").fetchall()
        database.executescript("DELETE FROM messages; VACUUM; PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        crashed = shutil.copytree(file.parent, tmp_path / "crashed", ignore=shutil.ignore_patterns("*.yaml", "*-shm"))
    before = {path: path.read_bytes() for path in crashed.iterdir()}
    assert_same(read(crashed), FEW, "has no metadata.yaml", "never closed")
    assert {path: path.read_bytes() for path in crashed.iterdir()} == before


def test_a_damaged_chunk_is_passed_over(tmp_path, read):
    data = bytearray((path := bags.write(tmp_path / "a", "mcap", SENT)).read_bytes())
    data[data.index(b"table", len(data) // 2)] = ord("c")
    path.write_bytes(data)
    recording = read(path)
    assert "is damaged in places" in recording.warnings[0]
    assert recording.frames[-1].time == FRAMES[-1].time
    assert {one.label for frame in recording.frames for one in frame.detections} == set(CLASSES)


@pytest.mark.parametrize("kind", KINDS)
def test_a_bag_is_streamed(tmp_path, read, kind):
    pictures = [bags.image(frame.time, "/image", np.zeros((100, 1000), np.uint8), "mono8") for frame in FRAMES * 2]
    path = bags.write(tmp_path / "a", kind, drive(FEW, CLASSES) + pictures)
    read(path)
    tracemalloc.start()
    assert_same(read(path), FEW)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 100_000 * len(pictures)


SWAYING = [pose_from([0, 0, 0.1], rotation_matrix(np.array([0, 0, 0.05 * row]))) for row in range(len(FEW))]
FAR = pose_from([5e5, 4e6, 0], rotation_matrix(np.array([0, 0, 1.0])))
LAYOUTS = {
    "odometry on tf": lambda: drive(FEW, on="tf"),
    "leading slashes": lambda: [
        tf(0, "/base_link", "/camera", BASE_FROM_CAMERA, "/tf_static"),
        *driven(frames=FEW, topic="odom"),
        *seen(frame="/camera"),
    ],
    "no child_frame_id": lambda: [MOUNTED, *[odometry(f.time, base(f), frames=("", "")) for f in FEW], *seen()],
    "a huge covariance": lambda: [MOUNTED, *driven(variance=1e12), *seen()],
    "a static link sent once on /tf, late": lambda: [
        *driven(),
        *seen(),
        tf(999, "base_link", "camera", BASE_FROM_CAMERA),
    ],
    "a chain that goes up and down": lambda: [
        tf(0, "chassis", "base_link", SWAYING[3], "/tf_static"),
        tf(0, "chassis", "camera", SWAYING[3] @ BASE_FROM_CAMERA, "/tf_static"),
        *driven(),
        *seen(),
    ],
    "a camera that pans": lambda: [
        tf(0, "pan", "camera", BASE_FROM_CAMERA, "/tf_static"),
        *[tf(f.time, "base_link", "pan", pan) for f, pan in zip(FEW, SWAYING, strict=True)],
        *[odometry(f.time, base(f) @ inverse(pan)) for f, pan in zip(FEW, SWAYING, strict=True)],
        *seen(),
    ],
    "two publishers of map to odom": lambda: [
        *drive(FEW, on="tf"),
        *[tf(f.time, "map", "odom", pose) for f, other in zip(FEW, SWAYING, strict=True) for pose in (FAR, other)],
    ],
    "a localiser's poses beside the odometry": lambda: [*drive(FEW), *[bags.stamped_pose(f.time, FAR) for f in FEW]],
    "no tf, and one frame": lambda: [
        *[odometry(f.time, f.odom_from_sensor, frames=("odom", "camera")) for f in FEW],
        *seen(),
    ],
    "messages out of order": lambda: [MOUNTED, *(driven()[row ^ 1] for row in range(len(FEW))), *seen()[::-1]],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_of_frames_gives_the_sensors_poses(read, layout):
    assert_same(read(LAYOUTS[layout]()), FEW)


@pytest.mark.parametrize("frame", ["odom", "utm"])
def test_detections_in_a_fixed_frame_are_seen_from_the_base(read, frame):
    place = FAR if frame == "utm" else np.eye(4)
    sent = [tf(0, "utm", "odom", FAR, "/tf_static"), *driven(), *seen(frame=frame)]
    for given, (*_, message) in zip(FEW, sent[-len(FEW) :], strict=True):
        for one, item in zip(given.detections, message.detections, strict=True):
            item.bbox.center.position = bags.vector(transform(place @ given.odom_from_sensor, one.position))
    assert_same(read(sent), [Frame(f.time, base(f), moved(f, BASE_FROM_CAMERA)) for f in FEW])


def test_two_cameras_are_read_when_both_are_named(read):
    rear = [
        detections(f.time, moved(f, inverse(SWAYING[9]) @ BASE_FROM_CAMERA), "rear", topic="/rear") for f in FEW[6:]
    ]
    sent = [
        MOUNTED,
        tf(0, "base_link", "rear", SWAYING[9], "/tf_static"),
        *driven(),
        *seen(FEW[:6]),
        *seen([FEW[0]._replace(detections=[])]),
        *rear,
    ]
    with pytest.raises(
        InputError, match="several topics have detections: /detections, /rear; choose with --detections"
    ):
        read(sent)
    assert_same(read(sent, detections=("detections",)), without(FEW, range(6, 12)))
    both = read(sent, detections=("/detections", "/rear"))
    seeing = [frame for frame in both.frames if frame.detections]
    assert_same(both._replace(frames=seeing), [frame for frame in FEW if frame.detections])
    assert (seeing[0].source.name, seeing[-1].source.name) == ("/detections camera", "/rear rear")
    assert_allclose(seeing[-1].source.origin, (inverse(BASE_FROM_CAMERA) @ SWAYING[9])[:3, 3], atol=1e-6)


def test_a_flag_chooses_among_several_odometries(read):
    sent = [
        *drive(FEW),
        *[odometry(f.time, FAR, "/wheels") for f in FEW],
        *[tf(f.time, "vo", "base_link", base(f)) for f in FEW],
    ]
    with pytest.raises(InputError, match="several topics have odometry: /odom, /wheels; choose with --odometry"):
        read(sent)
    for wish in ("/odom", "vo", "tf"):
        assert_same(read(sent, odometry=wish), FEW)


def test_a_mount_stands_in_for_tf_and_for_an_empty_frame_id(read):
    for sent, cause in (
        (driven() + seen(), "gives the pose of 'base_link', the detections are in 'camera', and nothing links the two"),
        ([MOUNTED, *driven(), *seen(frame="")], "frame_id is empty"),
        ([bags.stamped_pose(f.time, base(f)) for f in FEW] + seen(), "/pose does not say whose pose it gives"),
    ):
        with pytest.raises(InputError, match=f"{cause}.*--mount"):
            read(sent)
        assert_same(read(sent, mount=BASE_FROM_CAMERA), FEW)


def test_detections_for_which_tf_is_not_there_yet_or_no_longer_are_counted(read):
    frames, pans = FRAMES[:30], [pose_from([0, 0, 1e-9 * row], np.eye(3)) @ BASE_FROM_CAMERA for row in range(30)]
    links = [tf(frames[row].time + 0.05, "base_link", "camera", pans[row]) for row in range(10, 20)]
    recording = read([*links, *driven(frames), *seen(frames)])
    assert_same(recording, without(frames, [*range(9), *range(22, 30)]), "not there yet, or no longer")


def test_stamps_of_zero_far_off_or_repeated_are_counted(read):
    sent = [MOUNTED, *driven(), *seen(), detections(0, FEW[0].detections), detections(9e8, FEW[0].detections)]
    for place, time in ((1, 0), (5, 1.7e9), (9, 3), (12, FEW[2].time)):
        sent.insert(place, odometry(time, FAR))
    causes = (
        "2 of the poses of /odom: the stamp is far",
        "/odom: the stamp is zero",
        "repeated",
        "/detections: the stamp is zero",
    )
    assert_same(read(sent), FEW, *causes, "lie outside the odometry's")


def test_a_clock_may_start_at_zero_or_count_from_1970(read):
    for start in (-100, 1.7e9):
        frames = [frame._replace(time=round(frame.time + start, 3)) for frame in FEW]
        assert_same(read(drive(frames)), frames)


def test_a_bag_that_loops_goes_on_and_late_detections_keep_their_lap(read):
    lap = drive(FRAMES[:30])
    sent = sorted([*lap, *(one._replace(at=one.at + 3) for one in lap[1:])], key=lambda one: one.at)
    again = [frame._replace(time=frame.time + 3) for frame in FRAMES[:30]]
    assert_same(read(sent), FRAMES[:30] + again, "start again 1 times")


def test_detections_in_a_gap_of_the_odometry_are_left_out(read):
    kept = FRAMES[:15] + FRAMES[45:]
    assert_same(read([MOUNTED, *driven(kept), *seen(FRAMES)]), kept, "lie in gaps of the odometry")


def test_detections_while_isaacs_visual_slam_is_lost_are_left_out(read):
    kind = "isaac_ros_visual_slam_interfaces/msg/VisualSlamStatus"
    status = [
        bags.Sent(0, "/status", kind, struct.pack("<4siII4sB35x", b"\0\1", 100, tenths * 10**8, 4, b"map", state))
        for tenths, state in ((0, 1), (3, 2), (6, 1))
    ]
    assert_same(read(drive(FEW) + status), without(FEW, (3, 4, 5)), "lost tracking (vo_state 2)")


def test_a_position_in_the_result_and_a_huge_covariance_and_bad_detections(read):
    sent = seen()
    for item in (item for one in sent for item in one.message.detections):
        item.results[0].pose.pose, item.bbox.center = item.bbox.center, bags.pose()
        item.results[0].pose.covariance[::7] = 99999
    wrong = [detections(FEW[0].time, [Detection([1, 2, 3], "a")] * count) for count in (1, 501)]
    wrong[0].message.detections[0].results[0].hypothesis.class_id = "x" * 257
    recording = read([MOUNTED, *driven(), *wrong, *sent, sent[0]._replace(message=b"\0\1\0\0 junk")])
    assert_same(recording, FEW, "257 characters", "a message has 501, expected at most 500", "not Humble's vision_msgs")
    assert recording.detection_order[500:504].tolist() == [-1, -1, 0, 1]


def test_another_layout_of_vision_msgs_is_read_by_the_bags_own_definition(tmp_path, read):
    store = get_typestore(Stores.ROS1_NOETIC)
    layouts = {
        "vision_msgs/msg/ObjectHypothesisWithPose": "string id;float64 score;geometry_msgs/PoseWithCovariance pose",
        "vision_msgs/msg/Detection3D": "Header header;ObjectHypothesisWithPose[] results;BoundingBox3D bbox;string id",
    }
    for name, fields in layouts.items():
        store.register(get_types_from_msg(fields.replace(";", "\n"), name))
    store.register({name: fields for name, fields in NOETIC.fielddefs.items() if name not in layouts})
    sent = seen()
    for result in (item.results[0] for one in sent for item in one.message.detections):
        result.id = result.hypothesis.class_id
    assert_same(read(bags.write(tmp_path / "a", "ros1", [MOUNTED, *driven(), *sent], noetic=store)), FEW)


def test_detections_while_odometry_is_silent_because_the_robot_stands_are_kept(read):
    frames = FEW[:3] + [FEW[2]._replace(time=time) for time in (2000, 3700)] + [FEW[3]._replace(time=3700.1)]
    assert_same(read([MOUNTED, *driven(frames[:3] + frames[4:]), *seen(frames)]), frames)


def test_noetics_numbered_classes_stay_numbers_unless_they_are_named(tmp_path):
    recording = read_bag(bags.write(tmp_path / "a", "ros1", drive(FEW, CLASSES)))
    assert {one.label for frame in recording.frames for one in frame.detections} == {"0", "1"}
    assert "--classes names them" in recording.warnings[0]


LACKING = {
    r"no odometry: it needs nav_msgs/Odometry.*It has /detections \(12 vision_msgs/Detection3DArray\)": lambda: seen(),
    r"no detections: it needs vision_msgs/Detection3DArray.*or images.*It has /odom \(12 nav_msgs": lambda: driven(),
    "It has no topics": list,
    "do not overlap the odometry's 100.000 to 101.100 s; are both from one clock": lambda: [
        *drive(without(FEW, range(12))),
        *seen([frame._replace(time=frame.time + 1.7e9) for frame in FEW]),
    ],
    "no pose of /odom can be used: its stamps are zero": lambda: [MOUNTED, odometry(0, FAR), *seen()],
    "no detection can be used.*the stamp is zero": lambda: [MOUNTED, *driven(), *seen([FEW[0]._replace(time=0)])],
    "odometry may be any of arm, world": lambda: [
        *[
            tf(f.time, *names, pose)
            for f, pose in zip(FEW, SWAYING, strict=True)
            for names in (("world", "arm"), ("arm", "camera"))
        ],
        *seen(),
    ],
}


@pytest.mark.parametrize("cause", LACKING)
def test_a_bag_that_lacks_something_is_told_what(read, cause):
    with pytest.raises(InputError, match=cause):
        read(LACKING[cause]())


@pytest.mark.skipif(not REAL.exists(), reason="the real bags are in ../shared, which is not here")
@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("square_dance_demo_2018-09-18-20-20-05.bag", ["no detections", "/odom (145 nav_msgs/Odometry)", "/scan (99 "]),
        ("aruco_images.bag", ["no odometry", "camera_info (15 "]),
        ("macfirst_floor_take_2", ["no detections", "/odom (920 ", "/tf (953 ", "/tf_static (2 "]),
        ("nav2_turtlebot.mcap", ["no detections", "/odom (2639 ", "/tf (5422 ", "/amcl_pose (135 "]),
    ],
)
def test_each_real_bag_is_told_what_it_has_and_needs(tmp_path, capsys, name, parts):
    assert bpda("run", REAL / name, "--out", tmp_path / "out") == 2
    line = capsys.readouterr().err.splitlines()[-1]
    assert all(part in line for part in parts), line
    assert "cut off" not in line and ("no odometry" in line) == (name == "aruco_images.bag")
