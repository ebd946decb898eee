"""Objects' boxes: from depth, from a single camera, and from another detector's boxes."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from test_cli import bpda, table

from bpda import Detection, InputError, Settings, Slam, load_objects
from bpda_core.geometry import inverse, pose_from, rotation_matrix, to_tum
from bpda_core.mapfile import load_map
from bpda_core.odometry import chain
from bpda_mapping.objects.views import MOST
from furniture import ROOM, Piece, circuit, hall, oriented, overlaps, tour, write_room
from scenes import BODY_FROM_OPTICAL

FORMATS = Path(__file__).resolve().parents[2] / "test" / "formats"
ELSEWHERE = pose_from([30, -8, 0], rotation_matrix(np.array([0, 0, 2.0])))


def walked(path, odometry=None, slam=None, seed=0):
    slam, rng = slam or Slam(), np.random.default_rng(seed)
    for index, (camera, pose) in enumerate(zip(path, path if odometry is None else odometry, strict=True)):
        slam.update(index / 5, pose, oriented(camera, rng, hall()))
    return slam


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("hall") / "map.db"
    walked(tour()).save(path)
    return path


@pytest.mark.parametrize(("depth", "least"), [(True, 0.8), (False, 0.6)])
def test_a_long_table_is_one_box_and_two_chairs_that_touch_are_two(depth, least, tmp_path):
    assert bpda("run", write_room(tmp_path / "in", circuit(), depth), "--out", tmp_path / "out") == 0
    objects = load_objects(tmp_path / "out")
    assert overlaps(objects, ROOM).min() > least
    assert_allclose(objects.rotations[:, 2, 2], 1, atol=1e-6)  # upright

    rows, listed = table(tmp_path / "out/objects.csv"), json.loads((tmp_path / "out/objects.json").read_text())
    assert list(rows[0])[-4:] == ["qx", "qy", "qz", "qw"]
    for found, row, entry in zip(objects, rows, listed, strict=True):
        assert_allclose([float(row[f"q{axis}"]) for axis in "xyzw"], found.orientation, atol=1e-6)
        assert_allclose([*entry["size"], *entry["orientation"]], [*found.size, *found.orientation])


def test_a_thing_that_hangs_above_the_floor_is_not_stretched_down_to_it(tmp_path):
    class Hanging(Piece):
        pose = pose_from([0, 0, 0.4], np.eye(3))

    lamp = Hanging("lamp", (0, 0), (0.4, 0.4, 0.4), 0.0)
    assert bpda("run", write_room(tmp_path / "in", circuit(), pieces=[lamp]), "--out", tmp_path / "out") == 0
    (found,) = load_objects(tmp_path / "out")
    assert_allclose([found.position[2], found.size[2]], 0.4, atol=0.04)


def test_boxes_alone_are_a_single_camera(tmp_path):
    (write_room(tmp_path / "in", circuit(), depth=False) / "rgb.txt").unlink()
    assert bpda("run", tmp_path / "in", "--out", tmp_path / "out") == 0
    assert overlaps(load_objects(tmp_path / "out"), ROOM).min() > 0.6


@pytest.mark.parametrize(("swing", "cause"), [(0.5, "the camera only turned"), (0.0, "the camera did not move")])
def test_without_parallax_nothing_is_mapped_and_the_cause_is_named(swing, cause, tmp_path, capsys):
    cameras = np.tile(circuit()[0], (20, 1, 1))
    cameras[:, :3, :3] = rotation_matrix(np.outer(np.linspace(-swing, swing, 20), [0, 0, 1])) @ cameras[:, :3, :3]
    assert bpda("run", write_room(tmp_path / "in", cameras, depth=False), "--out", tmp_path / "out") == 0
    assert cause in capsys.readouterr().err
    assert len(load_objects(tmp_path / "out")) == 0


def test_a_tall_box_given_in_optical_axes_stands_upright():
    slam = Slam()
    for step in range(20):
        seen = Detection([0.5, 0.1, 4 - step / 10], "fridge", size=[0.7, 1.8, 0.6])
        slam.update(step / 10, pose_from([step / 10, 0, 1], np.eye(3)) @ BODY_FROM_OPTICAL, [seen])
    (found,) = slam.objects
    assert_allclose(np.abs(Rotation.from_quat(found.orientation).as_matrix()) @ found.size, [0.6, 0.7, 1.8], atol=1e-3)
    assert_allclose(found.position, [4, -0.5, 0.9], atol=0.01)


def test_headings_that_flip_are_fused_and_a_closure_carries_the_boxes_along():
    path = tour()
    steps = inverse(path[:-1]) @ path[1:] @ pose_from([0, 0, 0], rotation_matrix(np.array([0, 0.0012, 0])))
    slam = walked(path, path[0] @ chain(steps))  # whose heading ends 0.3 rad off
    poses = slam.smooth().poses
    assert overlaps(slam.objects, hall(), poses, path).mean() > 0.75


def test_boxes_turn_with_a_run_that_localises_in_a_map(stored):
    path = tour(0.6, start=2.0)
    slam = walked(path, ELSEWHERE @ path, Slam(map=stored), seed=1)
    slam.smooth()
    assert slam.localised and overlaps(slam.objects, hall()).min() > 0.7


def test_boxes_turn_with_a_map_that_is_merged(stored, tmp_path):
    path = tour(start=2.0)
    walked(path, ELSEWHERE @ path, seed=1).save(tmp_path / "other.db")
    assert bpda("merge", stored, tmp_path / "other.db", "--out", tmp_path / "out") == 0
    assert overlaps(load_objects(tmp_path / "out"), hall()).min() > 0.7


def test_an_object_keeps_a_bounded_number_of_views():
    slam, rng = Slam(), np.random.default_rng(0)
    for index, camera in enumerate(circuit(400, laps=4)):
        slam.update(index / 5, camera, oriented(camera, rng, ROOM))
    assert max(map(len, slam._pipeline.mapper.ledger.views.of.values())) <= MOST
    assert overlaps(slam.objects, ROOM).min() > 0.8


def test_a_map_of_format_1_gains_boxes_where_it_is_seen_again(tmp_path):
    old, slam = load_map(FORMATS / "map-1.db"), Slam(map=FORMATS / "map-1.db")
    assert not old.objects.oriented.any()
    turn, size = rotation_matrix(np.array([0, 0, 0.4])), [0.3, 0.1, 0.2]
    for frame, pose in zip(old.frames[90:], old.poses[90:], strict=True):
        seen = [Detection(d.position, d.label, d.score, size, None, pose[:3, :3].T @ turn) for d in frame.detections]
        slam.update(frame.time, frame.odom_from_sensor, seen)
    slam.save(tmp_path / "map.db")
    new = load_objects(tmp_path / "map.db")
    assert set(old.objects.ids) <= set(new.including_gone().ids)
    assert new.oriented.sum() > 8
    assert_allclose(new.sizes[new.oriented], [size] * new.oriented.sum())
    assert Rotation.from_matrix(turn.T @ new.rotations[new.oriented]).magnitude().max() < 0.1


def test_a_table_of_oriented_boxes(tmp_path, capsys):
    path, rng, lines = circuit(), np.random.default_rng(0), ["time,x,y,z,class,score,size_x,size_y,size_z,qx,qy,qz,qw"]
    np.savetxt(tmp_path / "odometry.tum", np.column_stack([np.arange(len(path)) / 5, to_tum(path)]))
    for index, camera in enumerate(path):
        for seen in oriented(camera, rng, ROOM):
            shape = [*seen._row[4:7], *Rotation.from_matrix(seen._axes).as_quat()]
            lines.append(",".join(map(str, [index / 5, *seen.position, seen.label, 0.9, *shape])))
    (tmp_path / "detections.csv").write_text("\n".join(lines))
    assert bpda("run", tmp_path, "--out", tmp_path / "out") == 0
    assert overlaps(load_objects(tmp_path / "out"), ROOM).min() > 0.8

    (tmp_path / "detections.csv").write_text("\n".join([*lines[:3], "1,0,0,2,chair,1,1,1,1,0,0,1,1"]))
    assert bpda("run", tmp_path, "--out", tmp_path / "out") == 2
    assert "line 4: the quaternion has length 1.41" in capsys.readouterr().err


@pytest.mark.parametrize("orientation", [[0, 0, 0, 2], [0, 0, 1], np.diag([1, 1, -1]), "up", [0, 0, np.nan, 1], 3])
def test_an_orientation_that_is_no_rotation_is_refused(orientation):
    with pytest.raises(InputError, match="orientation"):
        Detection([0, 0, 1], "chair", size=[1, 1, 1], orientation=orientation)


def test_distance_can_be_to_the_box(tmp_path, capsys):
    slam = Slam(Settings())
    along_y = Rotation.from_euler("z", np.pi / 2).as_quat()
    for step in range(20):
        bench = Detection([4 - step / 10, 0, 0], "bench", size=[4, 0.5, 0.5], orientation=along_y)
        slam.update(step / 10, [step / 10, 0, 0, 0, 0, 0, 1], [bench, Detection([5 - step / 10, 3, 0], "cone")])
    assert [found.label for found in slam.objects.query(near=[4, 2.5, 0])] == ["cone", "bench"]
    assert [found.label for found in slam.objects.query(near=[4, 2.5, 0], within=1, to_box=True)] == ["bench"]
    slam.save(tmp_path / "map.db")
    assert bpda("query", tmp_path, "--near", 4, 2.5, 0, "--to-box", "--json") == 0
    assert [row["distance"] for row in json.loads(capsys.readouterr().out)] == pytest.approx([0.5, 1.118], abs=0.01)


def test_given_boxes_of_one_class_that_reach_into_each_other_are_one_object_and_neighbours_are_two():
    slam, turn = Slam(Settings(preset="outdoor")), [0, 0, 0, 1]
    for frame in range(30):
        places = [(10 - 0.1 * frame, y, 0) for y in (0.0, 4.0, 6.0, *[0.8] * (frame > 9))]
        cars = [Detection(place, "car", size=(4.5, 1.8, 1.5), orientation=turn) for place in places]
        slam.update(frame / 10, [0.1 * frame, 0, 0, *turn], cars)
    assert sorted(slam.objects.positions[:, 1]) == pytest.approx([0, 4, 6], abs=0.1)
