Header header
Detection2D[] detections
