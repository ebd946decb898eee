"""What a user says of the input, where its files leave something open, and hears of its reading."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from bpda_core.geometry import Array
from bpda_perception.letterbox import Fit

if TYPE_CHECKING:  # they need OpenCV
    from bpda_perception.boxes import Box
    from bpda_perception.lens import Lens


class Choices(NamedTuple):
    odometry: str | None = None  # a file, a topic or a tf frame
    detections: tuple[str, ...] = ()  # files or topics
    camera: tuple[str, ...] = ()  # topics
    mount: Array | None = None  # the sensor's pose in the frame whose poses the odometry gives
    times: Path | None = None  # of KITTI's rows
    time_unit: str | None = None  # of stamps that are not dates, and whose header names none
    encoding: str | None = None  # of tables that are not Unicode
    box_fit: tuple[tuple[int, int], Fit] | None = None  # a detector's input, if its boxes are in those pixels
    boxes: Path | None = None  # of an image folder: a table, a folder of YOLO's files, or COCO's JSON
    depth_scale: float | None = None  # units to the metre, in place of the settings' and the data set's
    lens: "Lens | None" = None  # a correction to the calibration


class Listener(NamedTuple):
    progress: Callable[[str, int, int], None]  # stage, done, of how many
    say: Callable[[str], None]
    overlays: Path | None = None  # a folder for the images, with their boxes drawn
    detected: "dict[int, list[Box]] | None" = None  # the detector's boxes by a picture's checksum, for a second reading


NO_CHOICES, NOBODY = Choices(), Listener(lambda *_: None, lambda _: None)
