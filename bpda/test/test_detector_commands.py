"""`bpda model`, `bpda compare` and `bpda confusion`."""

import sys

import numpy as np
import pytest
from test_cli import bpda

from bpda import Detection, Settings, Slam
from bpda_core.config import load_settings
from picture_scenes import write_study
from tiny_models import tiny_model


def test_model_prints_the_path_of_one_that_is_there_and_compare_needs_tensorrt(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setitem(sys.modules, "tensorrt", None)
    (tmp_path / "bpda/models").mkdir(parents=True)
    path = tiny_model(tmp_path / "bpda/models/yolox-s.onnx")
    assert (bpda("model"), capsys.readouterr().out) == (0, path + "\n")
    assert (bpda("model", "yolo"), "no model is named" in capsys.readouterr().err) == (2, True)
    (tmp_path / "a.pgm").write_text("P2 1 1 255 0\n")
    assert (bpda("compare", tmp_path / "a.pgm"), "cannot be imported" in capsys.readouterr().err) == (2, True)


def test_run_takes_a_layout_and_a_precision_and_keeps_them_in_its_config(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quick.yaml").write_text("noise: {learnt: true}\nperception: {backend: onnxruntime}\n")
    write_study(tmp_path / "in", False, boxes=False)
    model = tiny_model(tmp_path / "m.onnx", "rt-detr-best", end2end=True)  # its metadata misleads
    run = ["run", "in", "--out", "out", "--config", "quick.yaml", "--model", model]
    bpda(*run)
    assert "warning: m.onnx is read as end-to-end, and its boxes are implausible" in capsys.readouterr().err
    assert bpda(*run, "--layout", "rt-detr", "--precision", "fp32") == 0
    assert "36 boxes in 12 images" in capsys.readouterr().out
    kept = load_settings("out/config.yaml").perception
    assert (kept.layout, kept.precision) == ("rt-detr", "fp32")
    assert (bpda(*run, "--layout", "ssd"), "'yolox-decoded'" in capsys.readouterr().err) == (2, True)
    assert (bpda("compare", "a.png", "--precision", "int8"), "'fp32'" in capsys.readouterr().err) == (2, True)


def test_a_learnt_confusion_matrix_corrects_a_label_that_is_mostly_wrong(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quick.yaml").write_text("noise: {learnt: true}\n")
    rows = ["stool,chair"] * 90 + ["stool,stool"] * 10 + ["chair,chair", "chair,couch"] * 50 + [",chair"]
    (tmp_path / "labels.csv").write_text("\n".join(["Truth,Class", *rows]))
    assert bpda("confusion", "labels.csv", "--out", "quick.yaml") == 2  # not its own to replace
    for _ in range(2):
        assert bpda("confusion", "labels.csv", "--out", "c.yaml", "--config", "quick.yaml") == 0
    assert "60 of 200 detections of 2 classes have the right label; 1 without" in capsys.readouterr().out
    settings = load_settings("c.yaml")
    assert settings.noise.learnt
    assert settings.association.confusion["stool"] == pytest.approx({"chair": 0.9, "couch": 0, "stool": 0.1}, abs=0.05)
    assert 0 < settings.association.confusion["chair"]["stool"] < 0.01

    def label(settings):
        slam = Slam(settings)
        for time in range(10):
            slam.update(time, np.eye(4), [Detection((0, 0, 2), "chair")])
        return [found.label for found in slam.objects]

    assert (label(Settings()), label(settings)) == (["chair"], ["stool"])
