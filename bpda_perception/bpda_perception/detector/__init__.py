"""Images to boxes: one detector, on TensorRT or on ONNX Runtime."""
