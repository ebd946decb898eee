"""Files as each format version stored them, from a simulated room. They must open, whole, in every later release."""

import csv
from pathlib import Path

import yaml
from numpy.testing import assert_allclose

import bpda

FORMATS = Path(__file__).parent / "formats"


def test_a_map_of_format_1_opens():
    rows = list(csv.DictReader((FORMATS / "objects-1.csv").read_text().splitlines()))
    objects = list(bpda.load_objects(FORMATS / "map-1.db"))
    assert [(found.id, found.label) for found in objects] == [(int(row["id"]), row["class"]) for row in rows] != []
    for found, row in zip(objects, rows, strict=True):
        stored = [*found.position, found.confidence, found.count, *([] if found.size is None else found.size)]
        stored += [found.covariance[i, j] for i in range(3) for j in range(i, 3)]
        assert_allclose(stored, [float(cell) for cell in list(row.values())[2:] if cell], rtol=1e-4, atol=1e-4)


def test_a_config_of_version_1_opens_with_every_value():
    loaded = bpda.load_settings(FORMATS / "config-1.yaml").model_dump(mode="json")
    for name, stored in yaml.safe_load((FORMATS / "config-1.yaml").read_text()).items():
        assert stored.items() <= loaded[name].items() if isinstance(stored, dict) else stored == loaded[name]
