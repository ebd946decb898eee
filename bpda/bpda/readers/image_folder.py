"""An image folder: odometry, calibration, and RGB-D, stereo or plain images, their boxes, or both."""

from collections import defaultdict
from contextlib import ExitStack, closing
from importlib import import_module
from pathlib import Path

import numpy as np

from bpda.readers import sightings
from bpda.readers.album import Album
from bpda.readers.annotations import read_coco, read_yolo
from bpda.readers.boxes import read_boxes
from bpda.readers.choices import Choices, Listener
from bpda.readers.folders import Kind
from bpda.readers.folders.layout import Layout
from bpda.readers.footage import Footage, Rgbd, Single, Stereo
from bpda.readers.recording import ROUNDING, Pictured, Recording, join
from bpda_core.classes import NUMBERED, read_names
from bpda_core.detection import Source
from bpda_core.errors import InputError
from bpda_core.settings import Perception
from bpda_core.silhouette import Sight
from bpda_perception.boxes import Box
from bpda_perception.letterbox import letterbox
from bpda_perception.locator import Locator
from bpda_perception.surface import sight_of

BOX_SLACK = 0.01  # seconds by which a box's time may differ from its image's
BOXES = ("boxes.csv", "boxes.json", "annotations.json", "labels")  # the first of these that a folder has
SINGLE = "no depth, so a single camera, whose objects are found by parallax"


def read_image_folder(
    folder: Path, kind: Kind, choices: Choices, settings: Perception, listener: Listener
) -> Recording:
    """The recording has a detection for each box, skipped or not."""
    layout: Layout = import_module(f"bpda.readers.folders.{kind.module}").layout(folder, choices)
    layout = layout._replace(camera=choices.lens.of(layout.camera)) if choices.lens else layout
    own_units = layout.depth_scale if settings.depth_scale == Perception().depth_scale else None
    units = (choices.depth_scale or own_units or settings.depth_scale) * bool(layout.depths)
    depth = f"RGB-D, {units:g} units of depth to the metre" if units else "stereo" if layout.rights else SINGLE
    listener.say(f"Read as {kind.name}, with {layout.camera.source}: {depth}")
    odometry, overlays, footage = layout.odometry, listener.overlays, _footage(layout, units)
    times, warnings = footage.pictures.times, footage.warnings
    start, end = odometry.times.min(), odometry.times.max()
    frames = [index for index in footage.paired if start - ROUNDING <= times[index] <= end + ROUNDING]
    span = f"the odometry's {start:.3f} to {end:.3f} s"
    if not frames:
        raise InputError(f"{folder}: {footage.pictures.span} do not overlap {span}")
    if len(frames) < len(footage.paired):
        warnings.append(f"{len(footage.paired) - len(frames)} of {len(times)} images lie outside {span}; left out")

    locator, seen, album = Locator(settings), {}, Album()
    sights: dict[float, Sight] = {}
    with ExitStack() as stack:
        detector, count, given = None, 0, None
        if path := choices.boxes or next((folder / name for name in BOXES if (folder / name).exists()), None):
            count, given = _given_boxes(path, choices, settings, footage)
            if settings.model:
                warnings.append(f"the folder has a {path.name}, so the model {settings.model} was not used")
        else:
            detector = stack.enter_context(closing(sightings.Remembering(settings, listener)))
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
            if depths and (given is None or index in given):
                sights[times[index]] = sight_of(footage.camera, depths)
            if picture is not None:
                album.add(picture, dict(zip(boxes, found, strict=True)))
            if overlays and picture is not None:
                sightings.draw(overlays, index, picture, found)
            seen.update({row: (times[index], s._replace(cells=None)) for row, s in zip(boxes, found, strict=True)})

    seen_at = np.array([seen[row][0] if row in seen else start for row in range(count)])
    detections = [seen[row][1].detection if row in seen else None for row in range(count)]
    name, source = folder.resolve().name, str(footage.pictures.source)
    recording = join(name, odometry.times, odometry.poses, seen_at, detections, source)
    recording = recording.with_sights(sights, Source())
    if overlays:
        sightings.write_boxes(overlays, [seen[row] for row in sorted(seen)])
    return recording._replace(
        warnings=odometry.warnings + warnings + locator.warnings() + recording.warnings,
        mount=choices.mount,
        perception=sightings.figures(detector, locator, len(frames), count),
        album=album,
        pictured=Pictured(footage.camera, sightings.boxes(seen.values()), not detector, bool(layout.rights), units),
    )


def _footage(layout: Layout, units: float) -> Footage:
    if layout.depths:
        return Rgbd(layout, layout.depths, units)
    return (
        Stereo(layout, layout.rights, layout.other_camera) if layout.rights and layout.other_camera else Single(layout)
    )


def _given_boxes(
    path: Path, choices: Choices, settings: Perception, footage: Footage
) -> tuple[int, dict[int, dict[int, Box]]]:
    """How many boxes there are, and those of each image, by their rows."""
    names = read_names(settings.classes) if settings.classes else ()
    if path.is_dir() or path.suffix.lower() == ".json":
        found = list(read_yolo(path, footage.camera.size, names) if path.is_dir() else read_coco(path, names))
        times, boxes = footage.pictures.times_of([name for name, _ in found]), [box for _, box in found]
        warnings = [NUMBERED] * any(box.label.isdecimal() for box in boxes)
    else:
        times, boxes, warnings = read_boxes(path, footage.pictures, choices, names)
    if len(times) and np.isnan(times).all():
        raise InputError(f"{path}: names none of the images, which are such as {footage.pictures.files[0].name}")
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
