"""A bag's 3D detections, in the sensor's frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bpda.readers.bag.heard import Heard
from bpda.readers.bag.losses import Losses
from bpda.readers.bag.messages import decode
from bpda.readers.bag.motion import Motion
from bpda_core.classes import name_of
from bpda_core.detection import MAX_CLASSES, MAX_DETECTIONS, Detection, Source
from bpda_core.detectors import DepthaiAxes
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.incoming import from_detection
from bpda_core.silhouette import Sight
from bpda_mapping.live.sights import give_surfaces, read_sight


class Detected(NamedTuple):
    times: Array
    detections: list[Detection | None]  # None for one that was left out
    sources: list[Source]
    sights: dict[Source, dict[float, Sight]]  # by camera and time


def read_detections(heard: Heard, depth: Heard, motion: Motion, names: Sequence[str], losses: Losses) -> Detected:
    """`depth` has perception's sights. `names` are for numbered classes."""
    (times, faults, moves), depthai = heard.placed(motion), DepthaiAxes()
    seen_at, found, classes, what = [], list[Detection | None](), dict[str, str](), f"detections on {heard.name}"
    sources = list[Source]()
    sights = dict[Source, dict[float, Sight]]()
    cameras = dict[str, Source]()  # as each first was, since it may move on the robot
    sighted = depth.rows()
    partners = {row: sighted[key] for key, row in heard.rows().items() if key in sighted}

    def name(class_id: str) -> str:  # all detections of a class share one string
        return classes.setdefault(class_id, name_of(class_id, names))

    for row, (time, fault) in enumerate(zip(times.tolist(), faults, strict=True)):
        record, frame = heard.take(row), heard.frames[row]
        source = Source(f"{record.topic.name} {frame}")
        if row in moves and motion.carries(frame):
            source = source._replace(origin=tuple(moves[row][:3, 3].tolist()))
        given = []
        with losses.counting(f"messages on {heard.name}"):
            array = decode(record)
            depthai.mend(array)
            given = array.detections
        if len(given) > MAX_DETECTIONS:
            fault = f"a message has {len(given)}, expected at most {MAX_DETECTIONS}"
        losses.add(what, fault, len(given) * bool(fault))
        for detection in given:
            seen_at.append(time)
            sources.append(source)
            found.append(None)
            with losses.counting(what):
                found[-1] = None if fault else from_detection(detection, moves.get(row), name)
        if row in partners and not fault:
            with losses.counting(f"messages on {depth.name}"):
                sight, surfaces = read_sight(decode(depth.take(partners[row])))
                give_surfaces(dict(enumerate(found[len(found) - len(given) :])), surfaces, len(given))
                camera = cameras.setdefault(source.name, source)
                sights.setdefault(camera, {})[time] = sight._replace(sensor_from_camera=moves.get(row, np.eye(4)))
        if len(classes) > MAX_CLASSES:
            raise InputError(f"{heard.name} has more than {MAX_CLASSES} classes; is its class_id an object's id?")
    return Detected(np.array(seen_at), found, sources, sights)
