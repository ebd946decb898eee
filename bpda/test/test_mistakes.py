"""Mistakes in the set-up, each from a public report. The map is right all the same, or the cause is named."""

import json
import re
import shlex
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import cv2
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from test_cli import bpda

import scenes
from bpda import Detection, load_objects
from bpda_core.detection import Frame
from bpda_core.geometry import BODY_FROM_OPTICAL, inverse, pose_from, to_tum, transform
from bpda_mapping.live.sanity import SAMPLE, Sanity
from furniture import SIZE, Piece, write_room
from picture_scenes import projection, write_camera

TIMES = 100 + np.arange(60) / 10
STEPS = np.linspace(0, 1, len(TIMES))
PIECES = [
    Piece("chair", (4.4, 1.2), (0.4, 0.4, 0.8), 0.0),
    Piece("vase", (5.0, -0.9), (0.3, 0.3, 0.6), 0.0),
    Piece("bin", (5.8, 0.5), (0.4, 0.4, 0.5), 0.0),
    Piece("case", (4.4, -0.2), (0.3, 0.3, 0.4), 0.0),
    Piece("plant", (6.0, -1.9), (0.4, 0.4, 1.2), 0.0),
]
CENTRES = np.array([piece.pose[:3, 3] for piece in PIECES])
SWAY = np.column_stack([0.05 * np.sin(9 * STEPS), 0.1 + 0.06 * np.sin(11 * STEPS), 0.25 * np.sin(8 * STEPS)])
PLACES = np.column_stack([2 * STEPS, 0.6 * np.sin(6 * STEPS), 1 + 0.15 * np.sin(7 * STEPS)])
CAMERAS = pose_from(PLACES, scenes.rotation_matrix(SWAY)) @ BODY_FROM_OPTICAL
SEEN = np.array([transform(inverse(camera), CENTRES) for camera in CAMERAS])
SEEN += np.random.default_rng(0).normal(0, 0.02, SEEN.shape)
ROWS = to_tum(CAMERAS)


def tables(folder, poses=ROWS, seen=SEEN, late=0.0):
    folder.mkdir()
    np.savetxt(folder / "odometry.tum", np.column_stack([TIMES, poses]), "%.7f")
    lines = ["time,x,y,z,class,score"]
    for time, points in zip(TIMES + late, seen, strict=True):
        lines += [f"{time:.3f},{x},{y},{z},{piece.label},0.9" for (x, y, z), piece in zip(points, PIECES, strict=True)]
    (folder / "detections.csv").write_text("\n".join(lines))
    return folder


@cache
def room():
    with TemporaryDirectory() as folder:
        return {
            path.name: path.read_bytes() for path in write_room(Path(folder) / "in", CAMERAS, pieces=PIECES).iterdir()
        }


def images(folder, units=1000, matrix=None, shrink=1.0):
    folder.mkdir()
    for name, data in room().items():
        (folder / name).write_bytes(data)
    for path in folder.glob("depth*.png") if units != 1000 else ():
        depth = cv2.imread(str(path), cv2.IMREAD_UNCHANGED) * (units / 1000)
        cv2.imwrite(str(path), np.where(depth < 2**16, depth, 0).round().astype(np.uint16))
    if matrix is not None:
        write_camera(folder / "camera.yaml", SIZE, projection(SIZE) * matrix)
    head, *rows = (line.split(",") for line in (folder / "boxes.csv").read_text().splitlines())
    rows = [[row[0], *(str(float(cell) * shrink) for cell in row[1:5]), *row[5:]] for row in rows]
    (folder / "boxes.csv").write_text("\n".join(map(",".join, [head, *rows])))
    return folder


def assert_is_right(out):
    objects = load_objects(out)
    assert sorted(found.label for found in objects) == sorted(piece.label for piece in PIECES)
    assert cdist(CENTRES, objects.positions).min(1).max() < 0.1
    assert json.loads((out / "summary.json").read_text())["trusted"]


TRANSPOSED = to_tum(pose_from(PLACES, CAMERAS[:, :3, :3].transpose(0, 2, 1)))
MISTAKES = {  # what is said, and the input
    "colmap 1476": ("poses are inverted", lambda at: tables(at, to_tum(inverse(CAMERAS)))),
    "open_vins 100": ("rotations are inverted", lambda at: tables(at, TRANSPOSED)),
    "DPVO 57": ("have w first", lambda at: tables(at, ROWS[:, [0, 1, 2, 6, 3, 4, 5]])),
    "BlenderProc 1010": ("looks along -z", lambda at: tables(at, to_tum(CAMERAS @ np.diag([1, -1, -1, 1])))),
    "depthai-ros 333": ("y is mirrored", lambda at: tables(at, seen=SEEN * [1, -1, 1])),
    "zed-sdk 192": ("detections are in millimetres", lambda at: tables(at, seen=SEEN * 1000)),
    "librealsense 8058": ("4000 units", lambda at: images(at, units=4000)),
    "void-dataset 3": ("256 units", lambda at: images(at, units=256)),
    "ros_astra_camera 84": ("is for an image of 4[78].x3[56].", lambda at: images(at, matrix=[[2], [2], [1]])),
    "carla 9462": ("focal length is about", lambda at: images(at, matrix=[[1.5, 1, 1, 1], [1, 1.5, 1, 1], [1] * 4])),
    "body poses": ("in optical axes", lambda at: tables(at, to_tum(CAMERAS @ inverse(BODY_FROM_OPTICAL)))),
    "world detections": ("in the odometry's frame", lambda at: tables(at, seen=np.tile(CENTRES, (len(TIMES), 1, 1)))),
    "late": ("stamped 0.8 s late", lambda at: tables(at, late=0.8)),
    "gz-sensors 424": ("is for an image of 1[12].x[89].", lambda at: images(at, matrix=[[0.5], [0.5], [1]])),
    "a network's pixels": ("network's input", lambda at: images(at, shrink=320 / 240)),
}


@pytest.mark.parametrize("report", MISTAKES)
def test_a_usual_mistake_is_named_and_mended(report, tmp_path, capsys):
    cause, write = MISTAKES[report]
    assert bpda("run", write(tmp_path / "in"), "--out", tmp_path / "out") == 0
    assert re.search(f"warning: .*{cause}.*mended", capsys.readouterr().err)
    assert_is_right(tmp_path / "out")


@pytest.mark.parametrize("write", [tables, images])
def test_good_input_is_left_alone(write, tmp_path, capsys):
    assert bpda("run", write(tmp_path / "in"), "--out", tmp_path / "out") == 0
    assert "warning" not in capsys.readouterr().err
    assert_is_right(tmp_path / "out")


def test_poses_of_an_unknown_scale_are_not_trusted_and_the_flag_that_is_named_mends_them(tmp_path, capsys):
    folder, out = tables(tmp_path / "in", ROWS * [0.3, 0.3, 0.3, 1, 1, 1, 1]), tmp_path / "out"  # colmap 1634
    assert bpda("run", folder, "--out", out) == 0
    last = capsys.readouterr().out.splitlines()[-1]
    assert re.match("The map is (not to be trusted|empty): the detections show 3.3", last)
    assert not json.loads((out / "summary.json").read_text())["trusted"]
    assert "the detections show 3.3" in (out / "report.html").read_text()
    assert bpda("run", folder, "--out", out, *re.search(r"--pose-scale [\d.]+", last)[0].split()) == 0
    assert_is_right(out)


@pytest.mark.slow
@pytest.mark.parametrize("report", ["BlenderProc 1010", "librealsense 8058", "a network's pixels"])
def test_the_flag_that_is_named_does_the_same(report, tmp_path, capsys):
    folder = MISTAKES[report][1](tmp_path / "in")
    assert bpda("run", folder, "--out", tmp_path / "out") == 0
    flag = shlex.split(re.search("mended, as (--.*) would", capsys.readouterr().err)[1])
    assert bpda("run", folder, "--out", tmp_path / "out", "--as-given", *flag) == 0
    assert "mended" not in capsys.readouterr().err
    assert_is_right(tmp_path / "out")


def test_positions_without_a_heading_get_that_of_their_way(tmp_path, capsys):
    scene = scenes.ring(60)
    headless = pose_from(scene.path[:, :3, 3], np.tile(BODY_FROM_OPTICAL[:3, :3], (len(scene.path), 1, 1)))
    folder = scene._replace(odometry=headless).write(tmp_path / "in")
    assert bpda("run", folder, "--out", tmp_path / "out", "--preset", "outdoor") == 0
    assert re.search("warning: the poses have no heading.*mended", capsys.readouterr().err)
    assert len(load_objects(tmp_path / "out")) == pytest.approx(len(scene.points), abs=3)


def test_as_given_a_mistake_is_only_named(tmp_path, capsys):
    assert bpda("run", MISTAKES["colmap 1476"][1](tmp_path / "in"), "--out", tmp_path / "out", "--as-given") == 0
    assert re.match("The map is (not to be trusted|empty): the poses are inverted", last_line(capsys))


def test_the_poses_of_another_drive_are_not_trusted(tmp_path, capsys):
    other = pose_from(PLACES[::-1] * [0.2, 3, 1], scenes.rotation_matrix(np.outer(STEPS**2, [0, 0, 3])))
    assert bpda("run", tables(tmp_path / "in", to_tum(other @ BODY_FROM_OPTICAL)), "--out", tmp_path / "out") == 0
    assert re.match("The map is (not to be trusted|empty): .*none of the usual mistakes", last_line(capsys))


def test_a_choice_may_be_typed_in_capitals(tmp_path):
    (tmp_path / "loud.yaml").write_text("preset: OUTDOOR\n")
    assert bpda("run", tables(tmp_path / "in"), "--out", tmp_path / "out", "--config", tmp_path / "loud.yaml") == 0
    assert "preset: outdoor" in (tmp_path / "out/config.yaml").read_text()


def test_a_node_names_a_fault_only_when_two_samples_in_a_row_show_it():
    def sample(sanity, start, seen):
        for index in range(SAMPLE):
            row = min(index, 2 * len(TIMES) - 2 - index)  # there, and part of the way back
            found = [Detection(point, piece.label) for point, piece in zip(seen[row], PIECES, strict=True)]
            sanity.see(Frame(start + index / 10, CAMERAS[row], found))
        return sanity.fault(len(PIECES))

    misled, faulty = Sanity(), Sanity()
    assert [sample(misled, 10 * k, seen) for k, seen in enumerate((3 * SEEN, SEEN, 3 * SEEN))] == ["", "", ""]
    assert sample(faulty, 0, 3 * SEEN) == ""
    assert re.match(r"the detections show (3|2\.9)", sample(faulty, 10, 3 * SEEN))


def last_line(capsys):
    return capsys.readouterr().out.splitlines()[-1]
