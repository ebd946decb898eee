"""Detections that arrive well, and yet can give no map."""

from collections import deque

from bpda_core.axes import other_axes
from bpda_core.detection import Frame

SAMPLE = 100  # frames with detections
FRUITLESS = 200  # detections that should have made an object


class Sanity:
    """Looks at each sample of frames until one has moved enough to judge by."""

    def __init__(self) -> None:
        self._frames: deque[Frame] = deque(maxlen=SAMPLE)
        self._axes: str | None = None
        self._detections = 0

    def see(self, frame: Frame) -> None:
        self._detections += len(frame.detections)
        if frame.detections and self._axes != "":
            self._frames.append(frame)

    def problems(self, objects: int) -> list[str]:
        if len(self._frames) == SAMPLE:
            verdict = other_axes(list(self._frames))
            self._axes = self._axes if verdict is None else verdict
            self._frames.clear()
        if self._axes:
            frame = "the odometry frame" if self._axes == "odometry" else f"{self._axes} axes"
            return [f"the detections stand still only if they are in {frame}, which their frame_id does not say"]
        if self._detections > FRUITLESS and not objects:
            return ["no object is seen in one place twice; are the detections' frame_id and units right?"]
        return []
