"""The detector on ONNX Runtime: every layout, class names, and models that are broken."""

import sys
from typing import get_args

import cv2
import numpy as np
import onnx
import pytest

from bpda_core.classes import COCO_80, COCO_91, read_names
from bpda_core.errors import InputError
from bpda_core.settings import Layout, Perception
from bpda_perception.detector.detector import Detector
from bpda_perception.detector.layouts import FAMILIES
from tiny_models import LAYOUTS, NAMES, coloured, tiny_model


def detector(model, said=None, **settings):
    return Detector(Perception(model=str(model), backend="onnxruntime", **settings), (said or [""]).append)


def assert_finds(boxes, corners, within=2.5):
    assert sorted(box.label for box in boxes) == sorted(corners)
    for box in boxes:
        assert box.corners == pytest.approx(corners[box.label], abs=within)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_boxes_in_the_pixels_of_wide_and_tall_images(layout, tmp_path):
    said = [""]
    detect = detector(tiny_model(tmp_path / "m.onnx", layout, (320, 256)), said)
    for size in ((500, 300), (240, 400), (320, 256)):
        image, corners = coloured(size)
        boxes = detect(image)
        assert_finds(boxes, corners)
        assert [box.score for box in boxes] == pytest.approx([0.95, 0.9], abs=1e-3)
    assert detect(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)) == []
    assert f"m.onnx is read as {LAYOUTS[layout]}, going by" in said[-1] and not detect.doubt


RGB, BGR = np.divide([200, 100, 10], 255), np.array([10, 100, 200])
IMAGENET = (RGB - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]


@pytest.mark.parametrize(
    ("layout", "classes", "pixel", "rows"),
    [
        ("v8-rows", 3, RGB, (80, 240)),
        ("v6", 3, RGB, (80, 240)),
        ("yolox-decoded", 3, BGR, (0, 160)),
        ("rt-detr-best", 3, RGB, (0, 320)),
        ("rf-detr", 3, IMAGENET, (0, 320)),
        ("rt-detr", 91, IMAGENET, (0, 320)),  # an RF-DETR with the output names of transformers
    ],
)
def test_each_family_gets_the_pixels_that_it_was_trained_on(layout, classes, pixel, rows, tmp_path):
    detect = detector(tiny_model(tmp_path / "m.onnx", layout, names=NAMES * (classes == 3), classes=classes))
    detect(np.full((100, 200, 3), BGR, np.uint8))
    column = detect.network._inputs["images"][0, :, :, 7].T
    assert np.flatnonzero(np.isclose(column, pixel, atol=1e-4).all(1)).tolist() == list(range(*rows))


@pytest.mark.parametrize(
    ("layout", "metadata"),
    [
        ("rt-detr-best", {"head": "RTDETRDecoder", "end2end": False}),
        ("end-to-end", {"head": "Detect", "end2end": True}),
        ("end-to-end", {"args": {"batch": 1, "nms": True}}),
    ],
)
def test_ultralytics_metadata_names_the_layout(layout, metadata, tmp_path):
    (image, corners), said = coloured(), [""]
    assert_finds(detector(tiny_model(tmp_path / "m.onnx", layout, **metadata), said)(image), corners)
    assert said[-1] == f"m.onnx is read as {LAYOUTS[layout]}, going by its metadata"


@pytest.mark.parametrize("layout", ["rt-detr-one", "rt-detr-best", "end-to-end", "v8", "v8-rows"])
def test_six_numbers_are_told_apart_in_a_model_of_two_classes(layout, tmp_path):
    image, corners = coloured()
    assert_finds(detector(tiny_model(tmp_path / "m.onnx", layout, names=NAMES[:2], classes=2))(image), corners)


def test_the_setting_overrides_the_layout_and_must_fit(tmp_path):
    model, (image, corners), said = tiny_model(tmp_path / "m.onnx", "rt-detr-best", end2end=True), coloured(), [""]
    assert_finds(detector(model, said, layout="rt-detr")(image), corners)
    assert said[-1] == "m.onnx is read as rt-detr, going by the setting"
    with pytest.raises(InputError, match=r"\(1, 300, 6\)}, which is not yolox, as the setting had it"):
        detector(model, layout="yolox")(image)
    assert {"auto", *FAMILIES} == set(get_args(Layout))


@pytest.mark.parametrize(
    ("layout", "misread", "images", "doubt"),
    [
        ("rt-detr-best", "end-to-end", 3, "its boxes are implausible"),
        ("end-to-end", "rt-detr", 3, "its boxes are implausible"),
        ("yolox-decoded", "yolox", 3, "its boxes are implausible"),
        ("yolox-decoded", "yolov5", 100, "it has found nothing"),
    ],
)
def test_a_misread_model_is_warned_of_once(layout, misread, images, doubt, tmp_path):
    said = [""]
    detect = detector(tiny_model(tmp_path / "m.onnx", layout, (96, 96)), said, layout=misread)
    for count in range(images + 2):
        assert bool(detect.doubt) == (count >= images)
        detect(coloured()[0])
    (warning,) = [line for line in said if line.startswith("warning")]
    assert f"read as {misread}, and {doubt}" in warning


def test_a_model_of_turned_boxes_is_refused(tmp_path):
    with pytest.raises(InputError, match="its task is obb, expected detect or segment"):
        detector(tiny_model(tmp_path / "m.onnx", task="obb"))


@pytest.mark.parametrize("layout", ["v8", "v5-masks", "yolox", "detr", "rt-detr", "rt-detr-one"])
def test_the_score_vector_is_kept_and_a_model_without_names_is_numbered_or_coco(layout, tmp_path):
    image, said = coloured()[0], [""]
    assert detector(tiny_model(tmp_path / "m.onnx", layout))(image)[1].scores == pytest.approx(
        {"cup": 0.9, "chair": 0.05}, abs=1e-3
    )
    boxes = detector(tiny_model(tmp_path / "m.onnx", layout, names=None, classes=80), said)(image)
    assert [box.label for box in boxes] == ["bicycle", "person"]
    assert "taken to be COCO's" in said[-1]
    boxes = detector(tiny_model(tmp_path / "m.onnx", layout, names=None), said)(image)
    assert [box.label for box in boxes] == ["1", "0"]
    assert "numbered" in said[-1]


@pytest.mark.parametrize("layout", ["rt-detr-listed", "rt-detr-listed-v1"])
@pytest.mark.parametrize(
    ("classes", "labels"), [(80, ["bicycle", "person"]), (91, ["person"]), (3, ["1", "0"]), (366, ["1", "0"])]
)
def test_the_graph_of_rt_detrs_own_export_shows_whether_its_classes_are_cocos(layout, classes, labels, tmp_path):
    said = [""]
    boxes = detector(tiny_model(tmp_path / "m.onnx", layout, names=None, classes=classes), said)(coloured()[0])
    assert [box.label for box in boxes] == labels
    assert not any(line.startswith("warning") for line in said)


@pytest.mark.parametrize("layout", ["end-to-end", "rt-detr-best"])
def test_a_model_that_hides_its_count_of_classes_is_taken_for_coco_with_a_warning(layout, tmp_path):
    said = [""]
    boxes = detector(tiny_model(tmp_path / "m.onnx", layout, names=None), said)(coloured()[0])
    assert [box.label for box in boxes] == ["bicycle", "person"]
    assert said[-1].startswith("warning") and "taken to be COCO's 80" in said[-1]


def test_a_class_beyond_cocos_shows_that_a_model_is_another(tmp_path, monkeypatch):
    monkeypatch.setattr("tiny_models.IDS", [0, 1, 200])
    boxes = detector(tiny_model(tmp_path / "m.onnx", "end-to-end", names=None))(coloured()[0])
    assert [box.label for box in boxes] == ["1", "0"]


@pytest.mark.parametrize(
    ("layout", "model", "shape"),
    [
        ("v8", {}, (1, 3, 384, 640)),
        ("v8", {"imgsz": [960, 960]}, (1, 3, 576, 960)),
        ("detr", {}, (1, 3, 800, 1333)),
        ("rt-detr-best", {"head": "RTDETRDecoder"}, (1, 3, 640, 640)),
        ("rt-detr", {"names": [*NAMES, *map(str, range(77))], "classes": 80}, (1, 3, 640, 640)),
    ],
)
def test_a_model_of_any_size_gets_the_size_it_was_trained_at(layout, model, shape, tmp_path):
    detect, (image, corners) = detector(tiny_model(tmp_path / "m.onnx", layout, None, **model)), coloured()
    assert_finds(detect(image), corners, 1)
    assert detect.network._inputs["images"].shape == shape


def test_min_score_and_a_file_of_names_override_the_model(tmp_path):
    (tmp_path / "names.txt").write_text("mug\nstool\nvisitor\n")
    detect = detector(tiny_model(tmp_path / "m.onnx"), classes=str(tmp_path / "names.txt"), min_score=0.92)
    assert [box.label for box in detect(coloured()[0])] == ["stool"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "no\r\nfire hydrant \r\n\r\n7\r\n\r\n",
        "path: data\nnames:\n  0: no\n  1: fire hydrant\n  3: 7\n",
        "nc: 4\nnames: [no, 'fire hydrant', '', 7]",
        '{"id2label": {"0": "no", "3": "7", "2": "N/A", "1": "fire hydrant"}}',
        '["no", "fire hydrant", "", "7"]',
        '{"nn_config": {"NN_family": "YOLO"}, "mappings": {"labels": ["no", "fire hydrant", "", "7"]}}',
    ],
)
def test_class_names_as_people_save_them(text, encoding, tmp_path):
    (tmp_path / "names").write_bytes(text.encode(encoding))
    assert read_names(str(tmp_path / "names")) == ("no", "fire hydrant", "", "7")


def test_cocos_two_numberings():
    assert (len(COCO_80), COCO_80[41], COCO_80[62], COCO_80[73]) == (80, "cup", "tv", "book")
    assert (len(COCO_91), COCO_91[3], COCO_91[67], COCO_91[90]) == (91, "car", "dining table", "toothbrush")


@pytest.mark.parametrize("layout", ["v8", "v5", "detr"])
def test_the_wrong_number_of_names_is_refused(layout, tmp_path):
    with pytest.raises(InputError, match=r"classes, but there are 80 names"):
        detector(tiny_model(tmp_path / "m.onnx", layout), classes="coco")(coloured()[0])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "damaged"),
        (None, "cut short"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"PK\x03\x04 weights", "PyTorch"),
        (b"<!DOCTYPE html>", "web page"),
    ],
)
def test_a_broken_model_is_named(content, cause, tmp_path):
    path = tmp_path / "m.onnx"
    tiny_model(path)
    path.write_bytes(path.read_bytes()[:999] if content is None else content)
    with pytest.raises(InputError, match=f"m.onnx: not an ONNX model.*{cause}"):
        detector(path)


@pytest.mark.parametrize(
    ("kind", "shape", "cause"),
    [
        ("GlobalAveragePool", [1, 3, 32, 32], "no layout of YOLO or DETR"),
        ("Relu", [1, 32, 32, 3], r"expected one image of shape \(1, 3, H, W\)"),
        ("Relu", [8, 3, 32, 32], "expected one image"),
        ("Unheard", [1, 3, 32, 32], "ONNX Runtime cannot load it.*Unheard"),
    ],
)
def test_a_model_that_is_no_detector_is_named(kind, shape, cause, tmp_path):
    x, y = (onnx.helper.make_tensor_value_info(n, onnx.TensorProto.FLOAT, s) for n, s in (("x", shape), ("y", None)))
    graph = onnx.helper.make_graph([onnx.helper.make_node(kind, ["x"], ["y"])], "g", [x], [y])
    model = onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", 13)], ir_version=7)
    onnx.save(model, str(tmp_path / "m.onnx"))
    with pytest.raises(InputError, match=cause):
        detector(tmp_path / "m.onnx")(np.zeros((40, 40), np.uint8))


def test_it_says_that_it_runs_on_the_cpu_and_why(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    monkeypatch.setattr("bpda_perception.detector.detector.JETSON", tmp_path)
    model, said = tiny_model(tmp_path / "m.onnx"), []
    Detector(Perception(model=model), said.append)
    assert "on the CPU (TensorRT is not installed; JetPack's" in said[0]
    with pytest.raises(InputError, match="back end cannot be imported"):
        Detector(Perception(model=model, backend="tensorrt"), said.append)
