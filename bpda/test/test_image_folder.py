"""`bpda run` on image folders."""

import json
import shutil
import sys

import cv2
import numpy as np
import pytest
from test_cli import bpda, table

from bpda import load_objects
from picture_scenes import SMALL, assert_is_the_study, projection, write_camera, write_study
from tiny_models import tiny_model


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    return {kind: write_study(folder / kind, kind == "stereo", boxes=True) for kind in ("rgbd", "stereo")}


@pytest.fixture
def study(studies, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quick.yaml").write_text("noise: {learnt: true}\n")
    return lambda kind="rgbd": shutil.copytree(studies[kind], tmp_path / "in")


def mapped(*options, config="quick.yaml"):
    assert bpda("run", "in", "--out", "out", *(["--config", config] if config else []), *options) == 0
    return [(found.label, found.position.tolist()) for found in load_objects("out")]


def edit(path, change):
    path.write_text(change(path.read_text()))


def each_image(folder, name, change):
    for path in folder.glob(f"{name} *.png"):
        cv2.imwrite(str(path), change(cv2.imread(str(path), cv2.IMREAD_UNCHANGED)))


@pytest.mark.parametrize("kind", ["rgbd", "stereo"])
def test_images_and_a_model_give_the_map_and_its_config_repeats_it(study, kind, tmp_path, capsys):
    (study(kind) / "boxes.csv").unlink()
    found = mapped("--model", tiny_model(tmp_path / "m.onnx"), "--backend", "onnxruntime", "--overlays", config=None)
    assert_is_the_study(found)
    said = capsys.readouterr()
    assert "36 boxes in 12 images; skipped: 12 moving" in said.out
    assert "on the CPU" in said.err and "warning" not in said.err
    assert cv2.imread("out/overlays/000011.jpg").shape == (240, 320, 3)
    assert mapped(config="out/config.yaml") == [(label, pytest.approx(place, abs=1e-3)) for label, place in found]

    rows = table(tmp_path / "out/overlays/boxes.csv")
    assert [row["skipped"] == "" for row in rows] == [
        row["object"] != "" for row in table(tmp_path / "out/associations.csv")
    ]
    shutil.copy("out/overlays/boxes.csv", "in")
    assert_is_the_study(mapped())


def test_given_boxes_keep_their_order_and_those_without_depth_are_counted(study, tmp_path, capsys):
    folder = study()
    header, *rows = (folder / "boxes.csv").read_text().splitlines()
    (folder / "boxes.csv").write_text("\n".join([header, "7,1,1,9,9,cup,1", *rows[::-1], "100,0,0,40,40,cup,1"]))
    each_image(folder, "depth", lambda depth: cv2.rectangle(depth * 5, (0, 0), (50, 50), 0, -1))
    assert_is_the_study(mapped("--depth-scale", 5000))
    objects = [row["object"] for row in table(tmp_path / "out/associations.csv")]
    labels = {str(found.id): found.label for found in load_objects("out")}
    assert [labels.get(index) for index in objects] == [None, *[None, "chair", "cup"] * 12, None]
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["perception"]["skipped"] == {"moving": 12, "no depth": 1}
    assert "1 of 38 boxes are not at an image's time" in capsys.readouterr().err


def test_lists_as_people_save_them_and_numbered_classes(study, tmp_path):
    folder = study()
    expected = mapped()
    rows = [line.split(" ", 1) for line in (folder / "rgb.txt").read_text().splitlines()][::-1]
    lines = ["timestamp;filename", *(f'{time.replace(".", ",")};".\\{name}"' for time, name in rows), ""]
    (folder / "rgb.txt").write_bytes("\r\n".join(lines).encode("utf-16"))
    edit(folder / "depth.txt", lambda text: "# depth maps\n" + text.replace(" depth", "1,depth"))  # 10 ms late
    edit(folder / "boxes.csv", lambda t: t.replace("cup", "41").replace("chair", "56").replace("person", "0"))
    assert mapped("--classes", "coco") == expected


def test_a_depth_camera_with_its_own_lens(study):
    folder = study()
    each_image(folder, "depth", lambda depth: depth[40:, 20:])
    write_camera(folder / "camera_depth.yaml", (300, 200), projection(SMALL) - np.outer([20, 40, 0], [0, 0, 1, 0]))
    assert_is_the_study(mapped())


def swap(folder, first, second):
    (folder / first).rename(folder / "aside")
    (folder / second).rename(folder / first)
    (folder / "aside").rename(folder / second)


FAULTS = {
    "camera.yaml: no such file; the camera's calibration": ("rgbd", lambda f: (f / "camera.yaml").unlink()),
    "camera_right.yaml: no such file": ("stereo", lambda f: (f / "camera_right.yaml").unlink()),
    "rgb.txt: no such file": ("rgbd", lambda f: (f / "rgb.txt").unlink()),
    "rgb.txt line 4: there is no image rgb 3.png": ("rgbd", lambda f: (f / "rgb 3.png").unlink()),
    "rgb 2.png: not an image": ("rgbd", lambda f: (f / "rgb 2.png").write_text("<html>")),
    "uint8 with 3 channels, expected depth": ("rgbd", lambda f: swap(f, "rgb.txt", "depth.txt")),
    "is 160x120, but": ("rgbd", lambda f: each_image(f, "rgb", lambda image: image[::2, ::2])),
    "are not aligned": ("rgbd", lambda f: each_image(f, "depth", lambda image: image[:180])),
    "is the depth scale really 1000": ("rgbd", lambda f: each_image(f, "depth", lambda image: image // 1000)),
    "not rectified": ("stereo", lambda f: each_image(f, "right", lambda image: np.roll(image, 5, 0))),
    "image swapped": ("stereo", lambda f: swap(f, "left.txt", "right.txt")),
    "left and right swapped": ("stereo", lambda f: swap(f, "camera.yaml", "camera_right.yaml")),
    "is within 0.005 s of": ("stereo", lambda f: edit(f / "right.txt", lambda t: t.replace(" right", "3 right"))),
    "do not overlap the odometry": ("rgbd", lambda f: (f / "odometry.tum").write_text("1 0 0 0 0 0 0 1")),
    "not a width and a height": ("rgbd", lambda f: edit(f / "boxes.csv", lambda t: t + "100,50,50,20,20,cup,1")),
    "not shares of the image": (
        "rgbd",
        lambda f: edit(f / "boxes.csv", lambda t: t.split()[0] + "\n100,0.1,0.1,0.5,0.5,cup,1"),
    ),
    "run `bpda model`": ("rgbd", lambda f: (f / "boxes.csv").unlink()),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named_and_nothing_is_written(study, cause, tmp_path, capsys):
    kind, spoil = FAULTS[cause]
    spoil(study(kind))
    assert bpda("run", "in", "--out", "out", "--overlays") == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "out").exists()


def test_bad_options_and_a_missing_extra_are_named(study, capsys, monkeypatch):
    study()
    monkeypatch.setitem(sys.modules, "bpda.readers.image_folder", None)
    for arguments, cause in (
        (["in", "--depth-scale", 0], "--depth-scale is 0"),
        (["in", "--backend", "gpu"], "--backend is 'gpu'"),
        (["victoria-park", "--overlays"], "--overlays does not apply"),
        (["in"], "pip install '.[perception]'"),
    ):
        assert bpda("run", *arguments, "--out", "out") == 2
        assert cause in capsys.readouterr().err
