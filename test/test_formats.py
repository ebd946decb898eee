"""Files as each format version stored them, from a simulated room. They must open, whole, in every later release."""

import csv
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import bpda
from bpda_core.geometry import transform
from bpda_core.mapfile import load_map

FORMATS = Path(__file__).parent / "formats"


def test_a_map_with_turned_boxes_opens():
    (shelf,) = bpda.load_objects(FORMATS / "map-1-boxes.db")
    assert [*shelf.position, *shelf.size] == pytest.approx([3, 1, 0.5, 1.2, 0.4, 1], abs=1e-3)
    assert [abs(value) for value in shelf.orientation] == pytest.approx([0, 0, 0.2474, 0.9689], abs=1e-3)


def test_the_objects_of_a_map_of_format_1_open():
    rows = list(csv.DictReader((FORMATS / "objects-1.csv").read_text().splitlines()))
    objects = bpda.load_objects(FORMATS / "map-1.db").query(include_gone=True)
    assert [(found.id, found.label) for found in objects] == [(int(row["id"]), row["class"]) for row in rows] != []
    for found, row in zip(objects, rows, strict=True):
        stored = [*found.position, found.confidence, found.count, found.last_seen, found.gone]
        stored += [] if found.size is None else [*found.size]
        stored += [found.covariance[i, j] for i in range(3) for j in range(i, 3)]
        assert_allclose(stored, [float(cell) for cell in list(row.values())[2:] if cell], rtol=0, atol=1e-4)


def test_the_rest_of_a_map_of_format_1_opens():
    """It is of a second day, on which three objects had gone and odometry was reset."""
    stored = load_map(FORMATS / "map-1.db")
    assert (np.bincount(stored.segments).tolist(), len(stored.merges), stored.next_id) == ([90, 110], 8, 89)
    assert [found.id for found in stored.objects.query(ids=[48, 83])] == [14, 30]  # merged on either day
    sightings = [
        (transform(pose, detection.position), detection.label)
        for frame, pose in zip(stored.frames, stored.poses, strict=True)
        for detection in frame.detections
    ]
    owners = [stored.objects.query(ids=[owner]) for owner in stored.associations.tolist()]
    agree = [
        found and found[0].label == label and np.linalg.norm(found[0].position - point) < 0.5
        for found, (point, label) in zip(owners, sightings, strict=True)
    ]
    assert len(agree) == 484 and agree.count(True) > 380


def test_a_run_goes_on_from_a_map_of_format_1():
    stored, slam = load_map(FORMATS / "map-1.db"), bpda.Slam(map=FORMATS / "map-1.db")
    for frame in stored.frames[90:]:
        slam.update(*frame[:3])
    assert slam.localised
    assert_allclose(slam.pose, stored.poses[-1], atol=0.3)


def test_a_map_of_format_2_opens():
    """It is of a room whose detector also gave 150 stray labels."""
    stored = load_map(FORMATS / "map-2.db")
    assert len(stored.objects.classes) > 150 and len(stored.frames) == 40
    assert [(found.id, found.label) for found in stored.objects] == [(0, "sofa"), (1, "lamp"), (2, "desk")]
    assert_allclose(stored.objects.positions, [[3, 1, 0], [4, -1, 0.5], [5, 0, 0]], atol=1e-3)
    assert all(found.belief[found.label] > 0.9 for found in stored.objects)


def test_a_config_of_version_1_opens_with_every_value():
    loaded = bpda.load_settings(FORMATS / "config-1.yaml").model_dump(mode="json")
    for name, stored in yaml.safe_load((FORMATS / "config-1.yaml").read_text()).items():
        assert stored.items() <= loaded[name].items() if isinstance(stored, dict) else stored == loaded[name]
