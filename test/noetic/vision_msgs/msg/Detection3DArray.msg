Header header
Detection3D[] detections
