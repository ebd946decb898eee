"""A bag's 3D detections, in the sensor's frame."""

from collections.abc import Sequence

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


def read_detections(
    heard: Heard, motion: Motion, names: Sequence[str], losses: Losses
) -> tuple[Array, list[Detection | None], list[Source]]:
    """Each one's time, itself unless it was left out, and its source. `names` are for classes that are numbers."""
    (times, faults, moves), depthai = heard.placed(motion), DepthaiAxes()
    seen_at, found, classes, what = [], list[Detection | None](), dict[str, str](), f"detections on {heard.name}"
    sources = list[Source]()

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
        if len(classes) > MAX_CLASSES:
            raise InputError(f"{heard.name} has more than {MAX_CLASSES} classes; is its class_id an object's id?")
    return np.array(seen_at), found, sources
