"""An image folder: odometry, calibration, and RGB-D, stereo or plain images, their boxes, or both."""

from collections import defaultdict
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from bpda.readers import sightings
from bpda.readers.album import Album
from bpda.readers.boxes import read_boxes
from bpda.readers.choices import Choices, Listener
from bpda.readers.footage import Footage, Rgbd, Single, Stereo
from bpda.readers.image_list import ImageList, read_list
from bpda.readers.recording import ROUNDING, Recording, join
from bpda.readers.sequence import read_odometry
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.settings import Perception
from bpda_perception.boxes import Box
from bpda_perception.classes import read_names
from bpda_perception.detector.detector import Detector
from bpda_perception.letterbox import letterbox
from bpda_perception.locator import Locator

BOX_SLACK = 0.01  # seconds by which a box's time may differ from its image's


def read_image_folder(folder: Path, choices: Choices, settings: Perception, listener: Listener) -> Recording:
    """The recording has a detection for each box, skipped or not."""
    odometry, overlays = read_odometry(folder, choices), listener.overlays
    footage = _footage(folder, odometry.times, choices, settings, listener)
    times, warnings = footage.pictures.times, footage.warnings
    start, end = odometry.times.min(), odometry.times.max()
    frames = [index for index in footage.paired if start - ROUNDING <= times[index] <= end + ROUNDING]
    span = f"the odometry's {start:.3f} to {end:.3f} s"
    if not frames:
        raise InputError(f"{folder}: {footage.pictures.span} do not overlap {span}")
    if len(frames) < len(footage.paired):
        warnings.append(f"{len(footage.paired) - len(frames)} of {len(times)} images lie outside {span}; left out")

    locator, seen, album = Locator(settings), {}, Album()
    with ExitStack() as stack:
        detector, count, given = None, 0, None
        if (folder / "boxes.csv").exists():
            count, given = _given_boxes(folder / "boxes.csv", choices, settings, footage)
            if settings.model:
                warnings.append(f"the folder has a boxes.csv, so the model {settings.model} was not used")
        else:
            detector = stack.enter_context(closing(Detector(settings, listener.say)))
        for done, index in enumerate(frames):
            listener.progress("Finding objects", done, len(frames))
            if given is not None and index not in given and not overlays:
                continue
            picture, depths = footage.load(index)
            boxes = (given or {}).get(index, {})
            if detector and picture is not None:
                boxes = dict(enumerate(detector(picture), count))
            count += len(boxes) if detector else 0
            try:
                found = locator.locate(list(boxes.values()), footage.camera, depths)
            except InputError as error:
                where = footage.pictures.source if picture is None else footage.pictures.files[index]
                raise InputError(f"{where}: {error}") from None
            if picture is not None:
                album.add(picture, dict(zip(boxes, found, strict=True)))
            if overlays and picture is not None:
                sightings.draw(overlays, index, picture, found)
            seen.update({row: (times[index], s._replace(cells=None)) for row, s in zip(boxes, found, strict=True)})

    seen_at = np.array([seen[row][0] if row in seen else start for row in range(count)])
    detections = [seen[row][1].detection if row in seen else None for row in range(count)]
    name, source = folder.resolve().name, str(footage.pictures.source)
    recording = join(name, odometry.times, odometry.poses, seen_at, detections, source)
    if overlays:
        sightings.write_boxes(overlays, [seen[row] for row in sorted(seen)])
    return recording._replace(
        warnings=odometry.warnings + warnings + locator.warnings() + recording.warnings,
        mount=choices.mount,
        perception=sightings.figures(detector, locator, len(frames), count),
        album=album,
    )


def _footage(folder: Path, times: Array, choices: Choices, settings: Perception, listener: Listener) -> Footage:
    """`times` are odometry's."""
    rgb, depth, left, right = ((folder / f"{name}.txt").exists() for name in ("rgb", "depth", "left", "right"))
    if depth:
        return Rgbd(folder, settings.depth_scale, choices)
    if left or right:
        return Stereo(folder, choices)
    if rgb:
        pictures = read_list(folder / "rgb.txt", choices)
    elif (boxes := folder / "boxes.csv").exists():
        stamps = np.unique(read_boxes(boxes, times, choices, ())[0])
        pictures = ImageList(boxes, stamps if len(stamps) else times[:1], [])
    else:
        expected = "rgb.txt with or without depth.txt, left.txt and right.txt, or boxes.csv"
        raise InputError(f"{folder}: no lists of images; expected {expected}")
    listener.say("There is no depth.txt, so this is a single camera: objects are found by parallax")
    return Single(folder, pictures)


def _given_boxes(
    path: Path, choices: Choices, settings: Perception, footage: Footage
) -> tuple[int, dict[int, dict[int, Box]]]:
    """How many boxes there are, and those of each image, by their rows."""
    names = read_names(settings.classes) if settings.classes else ()
    times, boxes, warnings = read_boxes(path, footage.pictures.times, choices, names)
    if choices.box_fit:
        place = letterbox(footage.camera.size, *choices.box_fit)
        boxes = [Box(tuple(place.undo(np.array(box.corners)).tolist()), box.scores) for box in boxes]
    images = footage.pictures.nearest(times, BOX_SLACK)
    if boxes and (images < 0).all():
        raise InputError(f"{path}: none of its times, {min(times):.3f} to {max(times):.3f} s, is that of an image")
    if (images < 0).any():
        warnings.append(f"{(images < 0).sum()} of {len(boxes)} boxes are not at an image's time; left out")
    footage.warnings += warnings
    by_image: dict[int, dict[int, Box]] = defaultdict(dict)
    for row, image in enumerate(images.tolist()):
        by_image[image][row] = boxes[row]
    return len(boxes), by_image
