"""Folders as data sets are shipped, boxes as labelling tools save them, and poses as other tools export them."""

import json
import shutil

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from test_cli import bpda
from test_mistakes import CAMERAS, PIECES, ROWS, TIMES, assert_is_right

from bpda import InputError, load_objects
from bpda.readers.trajectory import read_trajectory
from furniture import SIZE, boxes_in, render
from picture_scenes import BASELINE, SMALL, STUDY, assert_is_the_study, projection, true_boxes, walk, write_camera
from picture_scenes import render as render_study

MATRIX = projection(SIZE)[:, :3]
LABELS = [piece.label for piece in PIECES]


@pytest.fixture(scope="module")
def shots():
    return [render(camera, PIECES) for camera in CAMERAS]


def save(folder, shots, picture, depth, units=1000):
    """The images, and their boxes as YOLO's files. The patterns take each frame's number."""
    (folder / "labels").mkdir(parents=True)
    (folder / "labels/classes.txt").write_text("\n".join(LABELS))
    for index, (metres, owners) in enumerate(shots):
        pixels = (90 + 30 * owners).astype(np.uint8), np.where(metres < 9, metres * units, 0).round().astype(np.uint16)
        for pattern, image in zip((picture, depth), pixels, strict=True):
            (path := folder / pattern.format(index)).parent.mkdir(exist_ok=True)
            cv2.imwrite(str(path), image)
        rows = []
        for corners, label in boxes_in(owners, PIECES):
            low, high = np.reshape(corners, (2, 2)) / SIZE
            rows.append(" ".join(map(str, [LABELS.index(label), *(low + high) / 2, *(high - low)])))
        (folder / "labels" / (folder / picture.format(index)).with_suffix(".txt").name).write_text("\n".join(rows))


def tum(folder, shots):
    save(folder, shots, "rgb/{}.png", "depth/{}.png", 5000)
    for kind in ("rgb", "depth"):
        (folder / f"{kind}.txt").write_text("".join(f"{t:.4f} {kind}/{k}.png\n" for k, t in enumerate(TIMES)))
    np.savetxt(folder / "groundtruth.txt", np.column_stack([TIMES, ROWS]), "%.6f", header="ground truth trajectory")
    write_camera(folder / "camera.yaml", SIZE, projection(SIZE))


def scannet(folder, shots):
    save(folder, shots, "color/{}.jpg", "depth/{}.png")
    for name in ("pose", "intrinsic"):
        (folder / name).mkdir()
    for index, camera in enumerate(CAMERAS):
        np.savetxt(folder / f"pose/{index}.txt", np.full((4, 4), -np.inf) if index == 7 else camera, "%.6f")
    for kind in ("color", "depth"):
        np.savetxt(folder / f"intrinsic/intrinsic_{kind}.txt", np.vstack([projection(SIZE), [0, 0, 0, 1]]))


def replica(folder, shots):
    save(folder, shots, "results/frame{:06}.jpg", "results/depth{:06}.png", 6553.5)
    np.savetxt(folder / "traj.txt", CAMERAS.reshape(-1, 16))
    values = {"fx": MATRIX[0, 0], "fy": MATRIX[1, 1], "cx": MATRIX[0, 2], "cy": MATRIX[1, 2], "scale": 6553.5}
    (folder.parent / "cam_params.json").write_text(json.dumps({"camera": values}))


def seven_scenes(folder, shots):
    save(folder, shots, "frame-{:06}.color.png", "frame-{:06}.depth.png")
    for index, camera in enumerate(CAMERAS):
        np.savetxt(folder / f"frame-{index:06}.pose.txt", camera, delimiter="\t")
    np.savetxt(folder.parent / "camera-intrinsics.txt", MATRIX)


@pytest.mark.parametrize(
    ("write", "name"), [(tum, "TUM RGB-D"), (scannet, "ScanNet"), (replica, "Replica"), (seven_scenes, "7-Scenes")]
)
def test_a_data_set_is_recognised_with_its_calibration_and_depth_units(write, name, shots, tmp_path, capsys):
    write(tmp_path / "in", shots)
    assert bpda("run", tmp_path / "in", "--out", tmp_path / "out", "--as-given") == 0
    assert name in capsys.readouterr().err
    assert_is_right(tmp_path / "out")


def test_kitti_odometry_with_its_poses_two_folders_up_and_cocos_boxes(tmp_path, capsys):
    folder, images, annotations = tmp_path / "sequences/06", [], []
    for name in (folder / "image_0", folder / "image_1", tmp_path / "poses"):
        name.mkdir(parents=True)
    for index, (_, at) in enumerate(walk()):
        for side in (0, 1):
            picture = render_study(STUDY, np.add(at, (2 * BASELINE * side, 0, 0)), SMALL)[0]
            cv2.imwrite(str(folder / f"image_{side}/{index:06}.png"), picture)
        images.append({"id": index + 1, "file_name": f"{index:06}.png"})
        for box in true_boxes(STUDY[:2], at, SMALL):
            low, high = np.reshape(box.corners, (2, 2))
            annotations.append({"image_id": index + 1, "category_id": len(box.label), "bbox": [*low, *(high - low)]})
    categories = [{"id": len(name), "name": name} for name in ("cup", "chair")]
    coco = {"images": images, "annotations": annotations, "categories": categories}
    (folder / "annotations.json").write_text(json.dumps(coco))
    rows = [" ".join(map(str, projection(SMALL, 2 * BASELINE * side).ravel())) for side in (0, 1, 0, 1)]
    (folder / "calib.txt").write_text("".join(f"P{index}: {row}\n" for index, row in enumerate(rows)))
    np.savetxt(folder / "times.txt", np.arange(len(images)) * 0.104)
    np.savetxt(tmp_path / "poses/06.txt", [np.column_stack([np.eye(3), at]).ravel() for _, at in walk()])
    assert bpda("run", folder, "--out", tmp_path / "out", "--preset", "indoor") == 0
    assert "KITTI odometry" in capsys.readouterr().err
    assert_is_the_study([(found.label, found.position) for found in load_objects(tmp_path / "out")])


def test_a_folder_that_is_nearly_right_is_told_what_it_lacks(shots, tmp_path, capsys):
    save(tmp_path / "in", shots[:3], "rgb/{}.png", "depth/{}.png")
    assert bpda("run", tmp_path / "in", "--out", tmp_path / "out") == 2
    said = capsys.readouterr().err
    assert "lacks odometry.tum" in said and "camera.yaml" in said and "detections.csv" not in said

    scannet(tmp_path / "scene", shots[:3])
    shutil.rmtree(tmp_path / "scene/pose")
    assert bpda("run", tmp_path / "scene", "--out", tmp_path / "out") == 2
    assert "ScanNet scene that its SensReader has exported, but lacks pose/" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("labels/1.txt", "0 120 90 20 20", "1.txt line 1: expected a centre and a size in shares"),
        ("labels/1.txt", "0 0.5 0.5", "1.txt line 1: 3 values"),
        ("boxes.json", '[{"image_id": 1, "category_id": 1}]', "no 'bbox'"),
        ("boxes.json", "[{", "boxes.json"),
    ],
)
def test_a_fault_among_boxes_is_named(name, text, cause, shots, tmp_path, capsys):
    tum(tmp_path / "in", shots)
    (tmp_path / "in" / name).write_text(text)
    assert bpda("run", tmp_path / "in", "--out", tmp_path / "out") == 2
    assert cause in capsys.readouterr().err


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


FIELDS = [f"position.{axis}" for axis in "xyz"] + [f"orientation.{axis}" for axis in "xyzw"]
EPOCH = [(1_700_000_000 + k // 10, k % 10 * 10**8, *row) for k, row in enumerate(ROWS)]
ANGLES = Rotation.from_matrix(CAMERAS[:, :3, :3]).as_euler("xyz", degrees=True)
EXPORTS = {
    "a matrix in a row": lines(CAMERAS.reshape(-1, 16)),
    "the same by columns, with a time": lines(np.column_stack([TIMES, CAMERAS.transpose(0, 2, 1).reshape(-1, 16)])),
    "matrices below each other": lines(CAMERAS.reshape(-1, 4)),
    "Redwood's log": "".join(lines([[k, k, k + 1], *camera]) for k, camera in enumerate(CAMERAS)),
    "ros2 topic echo --csv": lines(([s, ns, "odom", "base_link", *row, 0.0, 0.0] for s, ns, *row in EPOCH), ","),
    "rostopic echo -p": lines(
        [["%time", "field.header.seq", "field.header.stamp", *(f"field.pose.pose.{name}" for name in FIELDS)]]
        + [[s * 10**9 + ns + 5, 0, s * 10**9 + ns, *row] for s, ns, *row in EPOCH],
        ",",
    ),
    "PlotJuggler": lines(
        [["__time", *(f"/odom/pose/pose/{name.replace('.', '/')}" for name in FIELDS)], *np.c_[TIMES, ROWS]], ","
    ),
    "angles": lines(
        [["time", "x", "y", "z", "roll [deg]", "pitch [deg]", "yaw [deg]"], *np.c_[TIMES, ROWS[:, :3], ANGLES]], ","
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_poses_as_other_tools_export_them(export, encoding, ending, tmp_path):
    (tmp_path / "poses.txt").write_bytes(EXPORTS[export].replace("\n", ending).encode(encoding))
    found = read_trajectory(tmp_path / "poses.txt")
    assert_allclose(found.poses, CAMERAS, atol=1e-9)
    assert_allclose(np.diff(found.times), 0.1, atol=1e-6)


def test_a_matrix_that_is_no_pose_is_refused(tmp_path):
    (tmp_path / "poses.txt").write_text(lines(np.arange(32.0).reshape(-1, 4)))
    with pytest.raises(InputError, match="line 1: expected a 4x4 matrix whose last row is 0 0 0 1"):
        read_trajectory(tmp_path / "poses.txt")
