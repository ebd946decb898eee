"""The last reading of a bag with a camera: its images, through perception."""

from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import numpy as np

from bpda.readers import sightings
from bpda.readers.album import Album
from bpda.readers.bag.camera import CameraTopics
from bpda.readers.bag.heard import Heard
from bpda.readers.bag.messages import decode
from bpda.readers.bag.motion import Motion
from bpda.readers.bag.records import Record
from bpda.readers.bag.survey import Survey
from bpda.readers.choices import Choices, Listener
from bpda.readers.footage import Rgbd, Stereo
from bpda.readers.recording import ROUNDING, Pictured, nearest
from bpda_core.detection import Detection
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.settings import Perception
from bpda_core.silhouette import Sight
from bpda_perception.frames import BOXES, DEPTH, RIGHT, Frames, Received
from bpda_perception.locator import Sighting

WAITING = 500_000_000  # bytes of images that may wait for their partners
HOPELESS = 30  # frames that fail before any succeeds


class Shot(NamedTuple):
    time: float
    rows: dict[str, int]  # of its message in each stream


class Perceived(NamedTuple):
    times: Array
    detections: list[Detection | None]  # one for each box
    warnings: list[str]
    figures: dict[str, Any]
    album: Album
    pictured: Pictured | None
    sights: dict[float, Sight]


def perceive(
    survey: Survey,
    camera: CameraTopics,
    heard: dict[str, Heard],
    motion: Motion,
    choices: Choices,
    settings: Perception,
    listener: Listener,
) -> Perceived:
    shots, seen, warnings, used = _shots(survey, camera, heard, motion), list[tuple[float, Sighting]](), list[str](), 0
    settings = settings.model_copy(update={"depth_scale": choices.depth_scale or settings.depth_scale})
    sights: dict[float, Sight] = {}
    with ExitStack() as stack:
        detector = None if BOXES in heard else stack.enter_context(closing(sightings.Remembering(settings, listener)))
        frames, album = Frames(settings, detector, choices.box_fit, warnings.append, choices.lens), Album()
        for done, (time, records) in enumerate(_assembled(survey, heard, shots)):
            listener.progress("Finding objects", done, len(shots))
            try:
                frame = {part: Received(decode(record), record.topic.name) for part, record in records.items()}
                _, _, picture, found, lens, sight = frames(frame, camera.infos)
            except InputError as error:
                if not used and done + 1 >= min(HOPELESS, len(shots)):
                    raise InputError(f"{survey.bag.path}: {error}") from None
                survey.losses.add("frames", error)
                continue
            if picture is not None:
                album.add(picture, dict(enumerate(found, len(seen))))
            if listener.overlays and picture is not None:
                sightings.draw(listener.overlays, done, picture, found)
            seen += [(time, sighting._replace(cells=None)) for sighting in found]
            sights |= {time: sight} if sight else {}
            used += 1
    if listener.overlays:
        sightings.write_boxes(listener.overlays, seen)
    if settings.model and not detector:
        warnings.append(f"the bag has boxes on {heard[BOXES].name}, so the model {settings.model} was not used")
    return Perceived(
        np.array([time for time, _ in seen]),
        [sighting.detection for _, sighting in seen],
        warnings[-2:] + frames.locator.warnings(),
        sightings.figures(detector, frames.locator, used, len(seen)),
        album,
        Pictured(lens, sightings.boxes(seen), not detector, RIGHT in heard, settings.depth_scale * (DEPTH in heard))
        if used
        else None,
        sights,
    )


def _shots(survey: Survey, camera: CameraTopics, heard: dict[str, Heard], motion: Motion) -> list[Shot]:
    """The frames that have all their messages, and a pose."""
    placed = {part: stream.placed(motion, camera.frame) for part, stream in heard.items()}
    main, *others = heard
    times, faults = placed[main].times, np.array(placed[main].faults, object)
    rows = {main: np.arange(len(times))}
    span = f"the odometry's {motion.times[0]:.3f} to {motion.times[-1]:.3f} s"
    outside = (times < motion.times[0] - ROUNDING) | (times > motion.times[-1] + ROUNDING)
    faults[outside & (faults == "")] = f"the stamp lies outside {span}"
    for part in others:
        slack, order = Stereo.SLACK if part == RIGHT else Rgbd.SLACK, placed[part].times.argsort(kind="stable")
        found = nearest(placed[part].times[order], times, slack) if len(order) else np.full(len(times), -1)
        faults[(found < 0) & (faults == "")] = f"{heard[part].name} has nothing within {slack} s"
        rows[part] = np.append(order, -1)[found]
    for fault, count in Counter(filter(None, faults.tolist())).items():
        survey.losses.add(f"messages on {heard[main].name}", fault, count)
    good = np.flatnonzero(faults == "").tolist()
    if not good:
        raise InputError(f"{survey.bag.path}: no frame can be used: {survey.losses.warnings[0]}")
    return [Shot(float(times[row]), {part: int(rows[part][row]) for part in heard}) for row in good]


def _assembled(survey: Survey, heard: dict[str, Heard], shots: list[Shot]) -> Iterator[tuple[float, dict[str, Record]]]:
    """Each frame as soon as its last image is read. An image is held only while a frame waits for it."""
    parts = {stream.topics[0]: part for part, stream in heard.items() if part != BOXES}
    if not parts:
        yield from ((shot.time, {BOXES: heard[BOXES].take(shot.rows[BOXES])}) for shot in shots)
        return
    needs = [[(part, heard[part].numbers[shot.rows[part]]) for part in parts.values()] for shot in shots]
    users: dict[tuple[str, int], list[int]] = {}
    for index, keys in enumerate(needs):
        for key in keys:
            users.setdefault(key, []).append(index)
    held, counts, finished = dict[tuple[str, int], Record](), Counter[str](), 0
    for _, record in survey.bag.records(parts):
        key = parts[record.topic], counts[parts[record.topic]]
        counts[key[0]] += 1
        if key not in users:
            continue
        held[key] = record
        for index in [index for index in users[key] if all(other in held for other in needs[index])]:
            boxes = {BOXES: heard[BOXES].take(shots[index].rows[BOXES])} if BOXES in heard else {}
            yield shots[index].time, boxes | {other[0]: held[other] for other in needs[index]}
            finished += 1
            for other in needs[index]:
                users[other].remove(index)
                if not users[other]:
                    del users[other], held[other]
        while sum(len(waiting.data) for waiting in held.values()) > WAITING:
            del held[next(iter(held))]
    why = f"their images were recorded over {WAITING / 1e6:.0f} MB apart"
    survey.losses.add("frames", why, len(shots) - finished)
