"""The models that `bpda model` obtains."""

from __future__ import annotations

import http.client
import json
import urllib.request
from pathlib import Path
from typing import Callable

from bpda_core.classes import COCO_80
from bpda_core.downloads import cache_folder, from_hub, put_whole, verified
from bpda_core.errors import InputError
from bpda_perception.detector.network import one_line

DEFAULT = "yolox-s"
YOLOX_URL = "https://github.com/Megvii-BaseDetection/YOLOX/releases/download/0.1.1rc0/yolox_s.onnx"
YOLOX_SHA256 = "c5c2d13e59ae883e6af3b45daea64af4833a4951c92d116ec270d9ddbe998063"
DETR_REPOSITORY = "facebook/detr-resnet-50"
DETR_REVISION = "1d5f47bd3bdd2c4bbfa585418ffe6da5028b4c0b"
DETR_CONFIG_SHA256 = "e7bcf3992363f27717a863f14b193140ad2e41d4338ee012730e58a92cae17e6"
DETR_WEIGHTS_SHA256 = "830f5e2eeaada8c8c8281779dcc8ab12833972eb8514ed0a35be6c1d4420ad81"
MAX_BYTES = 100_000_000
PATIENCE = 60  # seconds without an answer


def _yolox() -> bytes:
    import onnx

    with urllib.request.urlopen(YOLOX_URL, timeout=PATIENCE) as response:
        model = onnx.load_model_from_string(verified(response.read(MAX_BYTES), YOLOX_SHA256, YOLOX_URL))
    model.metadata_props.add(key="names", value=json.dumps(COCO_80))
    return model.SerializeToString()


def _detr() -> bytes:
    from safetensors.numpy import load

    from bpda_perception.detector.detr import detr_graph

    config = json.loads(from_hub(DETR_REPOSITORY, DETR_REVISION, "config.json", DETR_CONFIG_SHA256))
    tensors = load(from_hub(DETR_REPOSITORY, DETR_REVISION, "model.safetensors", DETR_WEIGHTS_SHA256))
    return detr_graph(tensors, config["id2label"]).SerializeToString()


MODELS: dict[str, Callable[[], bytes]] = {DEFAULT: _yolox, "detr": _detr}


def obtain(name: str, say: Callable[[str], None]) -> Path:
    """Download a model unless it is there already. Its file appears whole or not at all."""
    if name not in MODELS:
        raise InputError(f"no model is named {name!r}; there are {' and '.join(MODELS)}. Any other is used by its path")
    path = _file(name)
    if path.exists():
        return path
    say(f"Downloading {name} (Apache-2.0)...")
    try:
        data = MODELS[name]()
    except ImportError as error:
        raise InputError(f"{name} needs {error.name}: install the `perception` extra") from None
    except (OSError, http.client.HTTPException) as error:
        other = next(other for other in MODELS if other != name)
        raise OSError(f"cannot download {name}: {one_line(error)}. The model {other} comes from another site") from None
    put_whole(path, data)
    return path


def find_model(given: str) -> Path:
    """The file of a path or a name. Nothing given means the default model, or else another that was obtained."""
    if given and given not in MODELS:
        path = Path(given).expanduser()
        if not path.is_file():
            raise InputError(f"{given}: no such model; expected an ONNX file, an engine, or {' or '.join(MODELS)}")
        return path
    for name in [given] if given else MODELS:
        if _file(name).exists():
            return _file(name)
    command = f"model {given}".strip()
    raise InputError(f"no detector yet: run `bpda {command}` or `python3 -m bpda_perception {command}`")


def _file(name: str) -> Path:
    return cache_folder() / "models" / f"{name}.onnx"
