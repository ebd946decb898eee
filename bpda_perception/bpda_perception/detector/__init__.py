"""Images to boxes: one detector, on TensorRT or on ONNX Runtime."""

import os

# These libraries report their use to their makers by default. Each reads its switch once, when it is loaded, and only
# modules of this package load them.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_HUB_DISABLE_TELEMETRY", "1")
os.environ.setdefault("HF_XET_TELEMETRY_ENABLED", "0")
