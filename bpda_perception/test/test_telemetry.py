"""Libraries that report to their makers find that switched off when they load, unless the user chose otherwise."""

import os
import subprocess
import sys

import pytest

SWITCHES = ("ORT_DISABLE_TELEMETRY", "HF_HUB_DISABLE_TELEMETRY", "HF_XET_TELEMETRY_ENABLED")
OBTAIN = "from bpda_perception.detector.zoo import obtain; obtain('detr', str)"
LOADERS = [
    ("onnxruntime", "import bpda_perception.detector.onnx_runtime", "ORT_DISABLE_TELEMETRY", "1"),
    ("onnxruntime", "from bpda_core.doctor.probes import module; module('onnxruntime')", "ORT_DISABLE_TELEMETRY", "1"),
    ("huggingface_hub", OBTAIN, "HF_HUB_DISABLE_TELEMETRY", "1"),
    ("huggingface_hub", OBTAIN, "HF_XET_TELEMETRY_ENABLED", "0"),
]


@pytest.mark.parametrize("chosen", [None, "the user's"])
@pytest.mark.parametrize(("library", "code", "switch", "off"), LOADERS)
def test_telemetry_is_off_before_the_library_loads(library, code, switch, off, chosen, tmp_path):
    (tmp_path / f"{library}.py").write_text(f"import os\nprint(os.environ.get({switch!r}))\nraise SystemExit\n")
    environment = {name: value for name, value in os.environ.items() if name not in SWITCHES}
    environment.update({"XDG_CACHE_HOME": str(tmp_path), **({switch: chosen} if chosen else {})})
    script = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); {code}"  # so the real library never loads
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).strip() == (
        chosen or off
    )
