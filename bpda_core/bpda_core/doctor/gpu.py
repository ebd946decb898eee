"""The GPU and TensorRT. Only perception uses them, so their absence is a fault only on a Jetson."""

from __future__ import annotations

from typing import Iterator

from bpda_core.doctor.findings import Finding
from bpda_core.doctor.machine import Machine
from bpda_core.doctor.packages import order

LEAST, BEYOND = "8.5", "11"
_RUNTIME = "start the container with `--runtime nvidia`, or `runtime: nvidia` in its compose file"


def check_gpu(machine: Machine) -> Iterator[Finding]:
    gpu, tensorrt = machine.ask("gpu"), machine.ask("module", "tensorrt")
    if "name" in gpu:
        yield Finding("ok", "GPU", f"{gpu['name']}, with a driver for CUDA {gpu['cuda']}")
        yield from _check_tensorrt(machine)
    elif not machine.tegra and "missing" in tensorrt:
        found = f"none that CUDA can use{' (' + gpu['error'] + ')' if 'error' in gpu else ''}"
        yield Finding("note", "GPU", f"{found}: a detector would run on the CPU; mapping needs none")
    else:
        if machine.in_container:
            mend = _RUNTIME
        elif machine.tegra:
            mend = "sudo apt install nvidia-jetpack; sudo usermod -aG video,render $USER; then log in again"
        else:
            mend = "install NVIDIA's driver until nvidia-smi works, or set perception.backend to onnxruntime"
        yield Finding("fault", "GPU", gpu.get("error", "NVIDIA's driver, libcuda.so.1, is not found"), mend)


def _check_tensorrt(machine: Machine) -> Iterator[Finding]:
    tensorrt = machine.ask("module", "tensorrt")
    install = "sudo apt install nvidia-jetpack" if machine.tegra else f"python3 -m pip install 'tensorrt<{BEYOND}'"
    if "missing" in tensorrt:
        elsewhere = next(machine.root.glob("usr/lib/python3*/dist-packages/tensorrt"), None)
        found = "not installed, so a detector would run on the CPU"
        if elsewhere:
            found = f"it is in {elsewhere.parent}, which this Python does not see"
            install = f"use /usr/bin/{elsewhere.parents[1].name}, or a venv made from it with --system-site-packages"
        yield Finding("fault" if machine.tegra else "warning", "TensorRT", found, install)
    elif "error" in tensorrt:
        mend = f"{_RUNTIME}, from an image for this JetPack" if machine.in_container and machine.tegra else install
        yield Finding("fault", "TensorRT", f"it does not import: {tensorrt['error']}", mend)
    elif not order(LEAST) <= order(tensorrt["version"]) < order(f"{BEYOND}a0"):
        mend = "install JetPack 5.1 or 6" if machine.tegra else install.replace("<", f">={LEAST},<")
        found = f"{tensorrt['version']}, expected {LEAST} to below {BEYOND}"
        found += "; a detector would run on ONNX Runtime" * (order(tensorrt["version"]) > order(LEAST))
        yield Finding("fault", "TensorRT", found, mend)
    elif "error" in (builder := machine.ask("builder")):
        mend = "install the TensorRT that fits this driver's CUDA; in a container, use an image for the host's JetPack"
        yield Finding("fault", "TensorRT", f"{tensorrt['version']} cannot use the GPU: {builder['error']}", mend)
    else:
        slow = "" if builder["fp16"] else ", but this GPU has no fast FP16"
        yield Finding("note" if slow else "ok", "TensorRT", f"{tensorrt['version']} can use the GPU{slow}")
