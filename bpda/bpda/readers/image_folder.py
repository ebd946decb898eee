"""An image folder: odometry, calibration, and RGB-D or stereo images, with or without their boxes."""

import csv
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from bpda.readers.boxes import CORNERS, read_boxes
from bpda.readers.footage import Footage, Rgbd, Stereo
from bpda.readers.recording import ROUNDING, Recording, join
from bpda.readers.sequence import read_odometry
from bpda_core.errors import InputError
from bpda_core.geometry import from_tum
from bpda_core.settings import Perception
from bpda_perception.boxes import Box
from bpda_perception.classes import read_names
from bpda_perception.detector.detector import Detector
from bpda_perception.locator import Locator, Sighting
from bpda_perception.overlay import overlay

LISTS = (("rgb", "depth"), ("left", "right"))
BOX_SLACK = 0.01  # seconds by which a box's time may differ from its image's


def read_image_folder(
    folder: Path,
    settings: Perception,
    overlays: Path | None,
    progress: Callable[[str, int, int], None],
    say: Callable[[str], None],
) -> tuple[Recording, dict[str, Any]]:
    """The recording, which has a detection for each box, skipped or not; and the figures for its summary."""
    odometry = read_odometry(folder / "odometry.tum")
    rgbd, stereo = (any((folder / f"{name}.txt").exists() for name in names) for names in LISTS)
    if not rgbd and not stereo:
        raise InputError(f"{folder}: no lists of images; expected rgb.txt and depth.txt, or left.txt and right.txt")
    footage = Rgbd(folder, settings.depth_scale) if rgbd else Stereo(folder)
    times, warnings = footage.pictures.times, footage.warnings
    start, end = odometry[:, 0].min(), odometry[:, 0].max()
    frames = [index for index in footage.paired if start - ROUNDING <= times[index] <= end + ROUNDING]
    span = f"the odometry's {start:.3f} to {end:.3f} s"
    if not frames:
        raise InputError(f"{folder}: {footage.pictures.span} do not overlap {span}")
    if len(frames) < len(footage.paired):
        warnings.append(f"{len(footage.paired) - len(frames)} of {len(times)} images lie outside {span}; left out")

    locator, seen = Locator(settings), {}
    with ExitStack() as stack:
        detector, count, given = None, 0, None
        if (folder / "boxes.csv").exists():
            count, given = _given_boxes(folder / "boxes.csv", settings, footage)
            if settings.model:
                warnings.append(f"the folder has a boxes.csv, so the model {settings.model} was not used")
        else:
            detector = stack.enter_context(closing(Detector(settings, say)))
        for done, index in enumerate(frames):
            progress("Finding objects", done, len(frames))
            if given is not None and index not in given and not overlays:
                continue
            picture, depths = footage.load(index)
            boxes = dict(enumerate(detector(picture), count)) if detector else (given or {}).get(index, {})
            count += len(boxes) if detector else 0
            try:
                sightings = locator.locate(list(boxes.values()), footage.camera, depths)
            except InputError as error:
                raise InputError(f"{footage.pictures.files[index]}: {error}") from None
            if overlays:
                (overlays / f"{index:06}.jpg").write_bytes(cv2.imencode(".jpg", overlay(picture, sightings))[1].data)
            seen.update({row: (times[index], s._replace(cells=None)) for row, s in zip(boxes, sightings, strict=True)})

    placed = {row: (time, s.detection) for row, (time, s) in sorted(seen.items()) if s.detection}
    seen_at, detections = np.array([time for time, _ in placed.values()]), [found for _, found in placed.values()]
    name, poses = folder.resolve().name, from_tum(odometry[:, 1:])
    recording = join(name, odometry[:, 0], poses, seen_at, detections, str(footage.pictures.source))
    order = np.full(count, -1)
    order[list(placed)] = recording.detection_order
    if overlays:
        _write_boxes(overlays / "boxes.csv", [seen[row] for row in sorted(seen)])
    figures = {"detector": detector.description if detector else None, "images": len(frames), "boxes": count}
    recording = recording._replace(detection_order=order, warnings=warnings + locator.warnings() + recording.warnings)
    return recording, figures | {"located": len(placed), "skipped": dict(locator.skipped)}


def _given_boxes(path: Path, settings: Perception, footage: Footage) -> tuple[int, dict[int, dict[int, Box]]]:
    """How many boxes there are, and those of each image, by their rows."""
    times, boxes = read_boxes(path, read_names(settings.classes) if settings.classes else ())
    images = footage.pictures.nearest(np.array(times), BOX_SLACK)
    if boxes and (images < 0).all():
        raise InputError(f"{path}: none of its times, {min(times):.3f} to {max(times):.3f} s, is that of an image")
    if (images < 0).any():
        footage.warnings.append(f"{(images < 0).sum()} of {len(boxes)} boxes are not at an image's time; left out")
    by_image: dict[int, dict[int, Box]] = defaultdict(dict)
    for row, image in enumerate(images.tolist()):
        by_image[image][row] = boxes[row]
    return len(boxes), by_image


def _write_boxes(path: Path, seen: list[tuple[float, Sighting]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["time", *CORNERS, "class", "score", "skipped"])
        for time, (box, _, skipped, _) in seen:
            label = "'" * box.label.startswith(tuple("=+-@")) + box.label  # text, to a spreadsheet
            writer.writerow([float(time), *np.round(box.corners, 2).tolist(), label, round(box.score, 4), skipped])
