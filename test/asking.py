"""For the tests and the benchmark of asking a map: maps made from a list, and the phrases that are asked."""

import csv
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from bpda import Detection, ObjectMap


def listed(*things, seen_from=None):
    """A map of (class, centre, size, yaw). Each object was seen from one place, if that is given."""
    names, centres, sizes, yaws = (np.array(column) for column in zip(*things, strict=True))
    classes, which = np.unique(names, return_inverse=True)
    count, ones = len(names), np.ones(len(names))
    fields = np.eye(len(classes))[which], centres.astype(float), np.tile(1e-3 * np.eye(3), (count, 1, 1)), ones, ones
    return ObjectMap(
        np.arange(count),
        tuple(classes.tolist()),
        *fields,
        sizes.astype(float),
        vantages=np.zeros((count, 3)) if seen_from is None else np.subtract(seen_from, centres, dtype=float),
        orientations=Rotation.from_rotvec(np.outer(yaws, [0, 0, 1])).as_quat(),
    )


def in_a_row(classes):
    return listed(*((name, (index, 0, 0), (0.3, 0.3, 0.3), 0) for index, name in enumerate(classes)))


def phrases(half):
    """Model-labelled: each with the classes of COCO that are right for it, which for a third is none."""
    with Path(__file__).with_name("phrases.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["half"] == half]
    return [(row["phrase"], set(row["classes"].split(";")) - {""}) for row in rows]


def answers(objects, asked):
    """For the phrases that the map can answer, whether the first is right; for the others, whether it gives nothing."""
    right, nothing = [], []
    for phrase, classes in asked:
        found = [one.label for one in objects.query(text=phrase, limit=1)]
        if classes & set(objects.classes):
            right.append(bool(classes & set(found)))
        else:
            nothing.append(not found)
    return right, nothing


def reworded(frames, rename):
    """The frames, with each detection's label changed."""
    return [
        frame._replace(detections=[Detection(d.position, rename(d.label), d.score) for d in frame.detections])
        for frame in frames
    ]
