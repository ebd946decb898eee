"""Questions that are each put in a process of their own, since a broken library may crash or hang whoever loads it."""

from __future__ import annotations

import ctypes
import json
import os
import signal
import subprocess
import sys
from importlib import import_module, metadata
from typing import Any, Dict

from bpda_core.doctor.blame import culprit

SECONDS = 120  # the first import of gtsam or TensorRT from a Jetson's SD card is slow
Answer = Dict[str, Any]  # holds "missing" if the thing is not installed, or "error" and maybe "culprit" if it fails


def ask(question: str, *arguments: str) -> Answer:
    command = [sys.executable, "-m", __name__, question, *arguments]
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=SECONDS)
    except subprocess.TimeoutExpired:
        return {"error": f"no answer in {SECONDS} s"}
    answers = [line for line in done.stdout.splitlines() if line.startswith('{"probed"')]
    if answers:
        return json.loads(answers[-1])["probed"]
    cause = signal.strsignal(-done.returncode) if done.returncode < 0 else done.stderr.strip().rpartition("\n")[2]
    return {"error": f"Python ended with {cause or f'status {done.returncode}'}"}


def module(name: str, distribution: str = "") -> Answer:
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # or ONNX Runtime would report to its maker
    loaded = import_module(name)
    try:
        version = getattr(loaded, "__version__", None) or metadata.version(distribution or name)
    except metadata.PackageNotFoundError:
        version = ""
    return {"version": str(version)}


def messages(package: str) -> Answer:
    """Loads the compiled part too, which fails if it was built for another Python or NumPy."""
    kinds = import_module(f"{package}.msg")
    for kind in vars(kinds).values():
        if isinstance(kind, type):
            if not hasattr(kind, "get_fields_and_field_types"):
                return {"error": "these are ROS 1's messages"}
            type(kind).__import_type_support__()  # type: ignore[attr-defined]
    if package == "vision_msgs" and not hasattr(kinds, "Point2D"):
        return {"error": "its layout is older than Humble's"}
    return {}


def gpu() -> Answer:
    try:
        driver = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return {"missing": True}
    device, version, name = ctypes.c_int(), ctypes.c_int(), ctypes.create_string_buffer(256)
    status = (
        driver.cuInit(0)
        or driver.cuDeviceGet(ctypes.byref(device), 0)
        or driver.cuDeviceGetName(name, len(name), device)
        or driver.cuDriverGetVersion(ctypes.byref(version))
    )
    if status:
        text = ctypes.c_char_p()
        driver.cuGetErrorString(status, ctypes.byref(text))
        return {"error": f"CUDA error {status}, {(text.value or b'unknown').decode(errors='replace')}"}
    return {
        "name": name.value.decode(errors="replace"),
        "cuda": f"{version.value // 1000}.{version.value % 1000 // 10}",
    }


def builder() -> Answer:
    """Whether TensorRT can use the GPU."""
    tensorrt = import_module("tensorrt")
    logger = tensorrt.Logger(tensorrt.Logger.ERROR)
    return {"fp16": bool(getattr(tensorrt.Builder(logger), "platform_has_fast_fp16", True))}


def _main(question: str, *arguments: str) -> Answer:
    try:
        return globals()[question](*arguments)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and arguments and error.name == arguments[0]:
            return {"missing": True}
        answer: Answer = {"error": " ".join(f"{type(error).__name__}: {error}".split())[:300]}
        if question == "module" and (other := culprit(error, arguments[0])):
            answer["culprit"] = other
        return answer


if __name__ == "__main__":
    print("\n" + json.dumps({"probed": _main(*sys.argv[1:])}), flush=True)
