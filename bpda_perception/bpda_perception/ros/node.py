"""The `perception` node: RGB-D, stereo or plain images in, 3D detections out."""

from __future__ import annotations

import math
from concurrent.futures import Future
from functools import partial
from time import monotonic
from typing import Any

from bpda_interfaces.msg import Sight
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from vision_msgs.msg import Detection2DArray, Detection3DArray

from bpda_core.errors import InputError
from bpda_core.incoming import SECOND, nanoseconds
from bpda_core.ros import process
from bpda_core.ros.class_names import ClassNames
from bpda_core.ros.component import Component
from bpda_core.ros.inlet import QUIET
from bpda_core.settings import Settings
from bpda_core.silhouette import SIGHTS
from bpda_perception.detector.detector import Detector
from bpda_perception.detector.zoo import find_model
from bpda_perception.frames import BOXES, DEPTH, IMAGE, LEFT, RIGHT, Frames, Received
from bpda_perception.ros.feed import Feed
from bpda_perception.ros.options import PERCEPTION, PerceptionOptions
from bpda_perception.ros.outcome import ANNOTATED, ANNOTATED_JPEG, Outcome, outcome
from bpda_perception.ros.tracking import Tracking
from bpda_perception.ros.worker import Worker
from bpda_perception.streams import Streams

INFOS = {IMAGE: "camera_info", DEPTH: "depth_camera_info", LEFT: "left/camera_info", RIGHT: "right/camera_info"}
DISCOVERY = 2.0  # seconds from the first calibration within which a publisher of depth would be known
STEREO_SKEW = 0.25  # share of `max_skew` by which the two images of a pair may differ


class PerceptionNode(Component):
    """One frame at a time is worked on, on another thread. When it is done, the newest full frame is next."""

    NAME = "perception"
    PARAMETERS = PERCEPTION

    def configure(self, options: PerceptionOptions, settings: Settings) -> None:
        self._options, self._detector, self._no_model = options, None, ""
        try:
            wanted = options.boxes != "topic" and find_model(settings.perception.model)
        except InputError as error:
            if options.boxes == "model" or settings.perception.model:
                raise
            wanted, self._no_model = False, f"{error}, or publish {self.resolve_topic_name(BOXES)}"
        if wanted:
            self._detector = Detector(settings.perception, lambda line: self.get_logger().info(line), self._warn)
        self._worker = Worker(self._detector.close if self._detector else lambda: None)
        self.undo(self._worker.close)
        size = options.network_width, options.network_height
        network = None if options.box_fit == "image" else (size, options.box_fit)
        self._frames = Frames(settings.perception, self._detector, network, self._warn)
        self._classes = ClassNames(self, BOXES, settings.perception.classes)

    def activate(self) -> None:
        detections = self.outlet(Detection3DArray, "detections", 10)
        self._outlets = {
            "detections": detections,
            SIGHTS: self.outlet(Sight, f"{detections.topic_name}/{SIGHTS}", 10),
            ANNOTATED: self.outlet(Image, ANNOTATED, 1),
            ANNOTATED_JPEG: self.outlet(CompressedImage, ANNOTATED_JPEG, 1),
        }
        self._streams, self.tracking = Streams(), Tracking()
        self._infos: dict[str, Received] = {}
        self._job: Future[Outcome] | None = None
        self._done, self._seconds, self._taken_at, self._boxes_at = 0, 0.0, monotonic(), -QUIET
        self._calibrated_at = math.inf
        self._wake = self.waker(self._advance)
        self.undo(self._worker.abandon)
        self._feeds = {topic: Feed(self, topic, self._options.compressed, self._deliver) for topic in INFOS}
        self._inlets = {
            topic: self.inlet(CameraInfo, INFOS[topic], partial(self._calibrate, topic), 1) for topic in INFOS
        }
        if self._options.boxes != "model":
            self._inlets[BOXES] = self.inlet(Detection2DArray, BOXES, self._hear_boxes, 50)
        if self._options.tracking_topic:
            self.tracking.listen(self, self._options.tracking_topic)

    def status(self) -> tuple[list[str], dict[str, object]]:
        needed, locator = self._needed(), self._frames.locator
        problems = [self._feeds[topic].inlet.silence() for topic in needed if topic != BOXES]
        problems += [
            f"no calibration: {self._inlets[t].silence()}" for t in self._uncalibrated() if self._inlets[t].silence()
        ]
        late = self._streams.lateness / SECOND
        if BOXES in needed and (silence := self._inlets[BOXES].silence(QUIET + 2 * late)):
            problems.append(self._no_model if self._no_model and not self._inlets[BOXES].received else silence)
        if not any(problems) and self._job is None and self._streams.skew and monotonic() - self._taken_at > QUIET:
            problems.append(self._why_no_frame(needed, late))
        if self._options.depth == "auto" and self._is_single():
            silent = f"nobody publishes {self._feeds[DEPTH].inlet.name}"
            problems.append(f"{silent}, so objects are found by parallax; if that is meant, set depth to none")
        if self._detector is not None and BOXES not in needed:
            problems.append(self._detector.doubt)
        figures = {
            "detector": BOXES if BOXES in needed or self._detector is None else self._detector.description,
            "frames received": (self._inlets if needed == [BOXES] else self._feeds)[needed[-1]].received,
            "frames used": self._done,
            "ms a frame": round(1e3 * self._seconds, 1),
            "boxes": locator.boxes,
            **{f"skipped: {reason}": count for reason, count in dict(locator.skipped).items()},
        }
        return [*filter(None, problems), *locator.warnings()], figures

    def _why_no_frame(self, needed: list[str], late: float) -> str:
        if late > max(self._streams.skew, 1.0):
            slow = f"the detector is slow: its boxes came {late:.3g} s after their image, which was no longer kept"
            return f"{slow}; if that goes on, lower the camera's rate or resolution"
        apart = f"the stamps of {' and '.join(needed)} differ by {self._streams.skew:.3g} s"
        return f"{apart}, too much to be one frame; synchronise them, or raise max_skew"

    def _warn(self, line: str) -> None:
        self.get_logger().warning(line)

    def _needed(self) -> list[str]:
        """The streams that make a frame. With boxes from elsewhere, a depth image needs no picture."""
        heard = {topic for topic, feed in self._feeds.items() if feed.received}
        given = self._detector is None or monotonic() - self._boxes_at < QUIET
        if heard & {LEFT, RIGHT} and not heard >= {IMAGE, DEPTH}:
            images = [LEFT, RIGHT]
        elif self._is_single():
            images = [] if given and not self._feeds[IMAGE].published else [IMAGE]
        else:
            images = [DEPTH] if given and not self._feeds[IMAGE].published else [IMAGE, DEPTH]
        return [BOXES] * given + images

    def _is_single(self) -> bool:
        """Whether to do without depth: by default, if a camera speaks and nobody has offered any."""
        if self._options.depth != "auto":
            return self._options.depth == "none"
        offered = any(self._feeds[topic].published or self._feeds[topic].received for topic in (DEPTH, LEFT, RIGHT))
        return not offered and monotonic() - self._calibrated_at > DISCOVERY

    def _uncalibrated(self) -> list[str]:
        return [topic for topic in ((LEFT, RIGHT) if LEFT in self._needed() else (IMAGE,)) if topic not in self._infos]

    def _calibrate(self, topic: str) -> None:
        if info := self._inlets[topic].pop():
            self._infos[topic] = Received(info, self._inlets[topic].name)
            self._calibrated_at = min(self._calibrated_at, monotonic())
            self._advance()

    def _hear_boxes(self) -> None:
        self._boxes_at, inlet = monotonic(), self._inlets[BOXES]
        while len(inlet):
            boxes = inlet.pop()
            if boxes and not self._classes.must_wait(boxes):
                self._frames.names = self._classes.names
                self._streams.note_answer(nanoseconds(boxes.header.stamp))
                self._deliver(BOXES, inlet.name, boxes)

    def _deliver(self, stream: str, topic: str, message: Any) -> None:
        if stamp := nanoseconds(message.header.stamp):
            self._streams.add(stream, stamp, Received(message, topic), 0 if stream == BOXES else len(message.data))
            self._wake()  # later, since newer messages may be waiting
        else:
            self.health.drop(stream, f"{topic} has a stamp of zero, expected the time of the exposure")

    def _advance(self) -> None:
        if self._job is not None and not self._job.done():
            return
        finished, self._job = self._job, None
        needed = self._needed()
        slack = self._options.max_skew * (STEREO_SKEW if LEFT in needed else 1)
        if not self._uncalibrated() and (frame := self._streams.take(needed, slack)):
            drawn = [topic for topic in (ANNOTATED, ANNOTATED_JPEG) if self._outlets[topic].get_subscription_count()]
            self._job = self._worker.submit(partial(outcome, self._frames, frame, dict(self._infos), drawn), self._wake)
            self._taken_at = monotonic()
        if finished is not None:
            self._publish(finished.result())

    def _publish(self, done: Outcome) -> None:
        self._done, self._seconds = self._done + 1, done.seconds
        if self.tracking.lost(nanoseconds(done.messages["detections"].header.stamp)):
            del done.messages["detections"]
            self.health.drop("frames", "visual SLAM has lost tracking (vo_state 2)")
        for topic, message in done.messages.items():
            self._outlets[topic].publish(message)


def main() -> None:
    process.run(PerceptionNode)
