"""Images to boxes: one detector, on TensorRT or on ONNX Runtime."""

from bpda_core.downloads import silence_telemetry

silence_telemetry()  # before any module here loads ONNX Runtime
