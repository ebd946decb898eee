"""Detections that arrive well, and yet can give no map that is to be trusted."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from bpda_core.agreement.diagnosis import DISAGREE, Diagnosis, Path, diagnose, tracks_of
from bpda_core.agreement.mistakes import Mend
from bpda_core.detection import Frame

SAMPLE, PERIOD = 100, 0.09  # frames with detections; seconds between them, at least
FRUITLESS = 200  # detections that should have made an object


class Sanity:
    """Looks at each sample of frames until one has moved enough to show that all is well.

    One sample may mislead, as when the robot follows traffic, so a fault takes two in a row that are alike.
    """

    def __init__(self, stamp_offset: float = 0.0) -> None:
        self._frames: deque[Frame] = deque(maxlen=SAMPLE)
        self._stamp_offset, self._detections = stamp_offset, 0
        self._fault: str | None = None
        self._suspected: tuple[bool, ...] | None = None

    def see(self, frame: Frame) -> None:
        self._detections += sum(not one._unranged for one in frame.detections)
        if frame.detections and self._fault != "" and (not self._frames or frame.time > self._frames[-1].time + PERIOD):
            self._frames.append(frame)

    def fault(self, objects: int) -> str:
        """Why the map is not to be trusted, if that is so."""
        if len(self._frames) == SAMPLE:
            if found := _diagnosis(list(self._frames)):
                self._judge(found)
            self._frames.clear()
        if not self._fault and self._detections > FRUITLESS and not objects:
            return "no object is seen in one place twice; are the detections' frame_id and units right?"
        return self._fault or ""

    def _judge(self, found: Diagnosis) -> None:
        mend = found.mend or Mend()
        kind = bool(mend.reading.cause), mend.turned, mend.scale != 1, bool(mend.offset), mend.fixed
        if not found.disagree:
            self._fault = ""
        elif kind == self._suspected:
            self._fault = _in_words(found, self._stamp_offset)
        self._suspected = kind


def set_up_fault(frames: Sequence[Frame]) -> str:
    """The same of a whole run at once."""
    found = _diagnosis(frames) if any(frame.detections for frame in frames) else None
    return _in_words(found, 0.0) if found and found.disagree else ""


def _diagnosis(frames: Sequence[Frame]) -> Diagnosis | None:
    times, first = np.unique([frame.time for frame in frames], return_index=True)
    return diagnose(tracks_of(frames), Path(times, np.array([frames[k].odom_from_sensor for k in first.tolist()])))


def _in_words(found: Diagnosis, stamp_offset: float) -> str:
    return f"{found.mend.cause}; {_advice(found.mend, stamp_offset)}" if found.mend else DISAGREE


def _advice(mend: Mend, stamp_offset: float) -> str:
    if mend.offset:
        return f"set calibration.stamp_offset to {stamp_offset + mend.offset:.2f}"
    if mend.reading.cause:
        return "correct the odometry's publisher"
    if mend.scale != 1:
        return f"give both in metres; for depth images, multiply perception.depth_scale by {mend.scale:.3g}"
    return "correct the detections' frame_id, or the sensor's tf"
