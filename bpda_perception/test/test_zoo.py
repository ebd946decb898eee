"""Obtaining a model, from a server of our own."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest

from bpda_core.errors import InputError
from bpda_core.settings import Perception
from bpda_perception.detector import zoo
from bpda_perception.detector.detector import Detector
from tiny_models import coloured, tiny_model


@pytest.fixture
def published(tmp_path, monkeypatch):
    file = Path(tiny_model(tmp_path / "yolox_s.onnx", "yolox", (640, 640), names=None, classes=80))
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=str(tmp_path))) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(zoo, "YOLOX_URL", f"http://127.0.0.1:{server.server_port}/{file.name}")
        monkeypatch.setattr(zoo, "YOLOX_SHA256", hashlib.sha256(file.read_bytes()).hexdigest())
        yield file
        server.shutdown()


def test_the_default_model_is_downloaded_once_and_then_found(published):
    with pytest.raises(InputError, match="run `bpda model`"):
        zoo.find_model("")
    path = zoo.obtain(zoo.DEFAULT, print)
    published.unlink()
    assert zoo.obtain(zoo.DEFAULT, print) == zoo.find_model("") == path
    boxes = Detector(Perception(backend="onnxruntime"), print)(coloured()[0])
    assert [box.label for box in boxes] == ["bicycle", "person"]
    with pytest.raises(InputError, match="run `bpda model detr`"):
        zoo.find_model("detr")


def test_a_download_that_fails_leaves_nothing(published, cache):
    published.write_bytes(published.read_bytes()[:-1])
    with pytest.raises(OSError, match="wrong checksum"):
        zoo.obtain(zoo.DEFAULT, print)
    published.unlink()
    with pytest.raises(OSError, match=r"cannot download yolox-s: .*404"):
        zoo.obtain(zoo.DEFAULT, print)
    with pytest.raises(InputError, match="no model is named"):
        zoo.obtain("../yolo", print)
    assert not cache.exists()
