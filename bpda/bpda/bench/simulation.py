"""Odometry and detections in the paper's scenarios. The paper gives no noise levels, so these are ours."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from bpda.bench import worlds
from bpda.bench.truth import NO_OBJECT, Objects, Path3D, Truth
from bpda.readers.recording import Recording, join
from bpda.writers.tables import write_csv, write_trajectory
from bpda_core.detection import Detection
from bpda_core.geometry import Array, inverse, pose_from, rotation_matrix, transform
from bpda_core.odometry import chain
from bpda_core.settings import Preset

PERIOD = 0.2  # seconds between frames
DETECTED, FALSE = 0.9, 0.05  # the chance of each object in range, and of a false detection, in each frame
WRONG_LABELS = 0.1
TILT = 0.1  # of the heading's noise, about the other two axes
VISIBLE = 5  # frames for which an object must be in range to count as part of the truth


class Scenario(NamedTuple):
    world: Callable[[Generator], worlds.World]
    preset: Preset
    reach: float  # metres, all round
    translation: float  # odometry's noise, m per √m
    heading: float  # rad per √m
    sigma: float  # a detection's noise, m on each axis
    radius: float  # within which an object counts as found


SCENARIOS = {
    "figure-eight": Scenario(worlds.figure_eight, "indoor", 6.0, 0.03, 0.015, 0.1, 0.4),
    "outdoor-loop": Scenario(worlds.outdoor_loop, "outdoor", 15.0, 0.05, 0.02, 0.3, 5.0),
    "complex-urban": Scenario(worlds.complex_urban, "outdoor", 22.0, 0.05, 0.004, 0.3, 2.0),
    "victoria-park": Scenario(worlds.victoria_park, "outdoor", 25.0, 0.05, 0.005, 0.3, 2.0),
    "city10000": Scenario(worlds.city10000, "outdoor", 14.0, 0.05, 0.01, 0.3, 1.5),
}


class Simulation(NamedTuple):
    name: str
    odometry: Array
    frames: Array  # of each detection
    positions: Array
    labels: Array
    scores: Array
    truth: Truth
    settings: dict[str, Any]  # the true noise

    def recording(self) -> Recording:
        times = _times(len(self.odometry))
        detections = list(map(Detection, self.positions, self.labels.tolist(), self.scores.tolist()))
        return join(self.name, times, self.odometry, times[self.frames], detections, self.name)

    def write(self, folder: Path) -> None:
        path, objects, owners = self.truth.path, self.truth.objects, self.truth.owners
        assert path and objects and owners is not None
        (folder / "truth").mkdir(parents=True, exist_ok=True)
        for name, poses in (("odometry.tum", self.odometry), ("truth/trajectory.tum", path.poses)):
            write_trajectory(folder / name, path.times.tolist(), poses)
        tables = {
            "detections.csv": (
                "time x y z class score",
                [path.times[self.frames], *self.positions.T, self.labels, self.scores],
            ),
            "truth/objects.csv": ("id class x y z", [objects.ids, objects.labels, *objects.positions.T]),
            "truth/associations.csv": (
                "detection object",
                [np.arange(len(owners)), np.where(owners == NO_OBJECT, "", owners.astype(str))],
            ),
        }
        for name, (header, columns) in tables.items():
            write_csv(folder / name, header.split(), zip(*(column.tolist() for column in columns), strict=True))
        about = {"preset": self.settings["preset"], "match_radius": self.truth.radius, "align_maps": False}
        (folder / "truth/about.json").write_text(json.dumps(about) + "\n")
        (folder / "truth/noise.json").write_text(json.dumps(self.settings, indent=2) + "\n")


def simulate(name: str, seed: int, odometry_noise: float = 1.0, wrong_labels: float = WRONG_LABELS) -> Simulation:
    """The two levels change nothing else about a seed's run."""
    scenario = SCENARIOS[name]
    seeds = np.random.SeedSequence([seed, list(SCENARIOS).index(name)])  # Generator.spawn needs NumPy 1.25
    layout, motion, sight = map(np.random.default_rng, seeds.spawn(3))
    route, points, labels = scenario.world(layout)
    poses = pose_from(route * [1, 1, 0], rotation_matrix(route[:, 2:] * [0, 0, 1]))
    local = transform(inverse(poses)[:, None], points.round(4))
    near = np.linalg.norm(local, axis=2) < scenario.reach
    real = near.sum(0) >= VISIBLE
    objects = Objects(np.arange(real.sum()), points[real].round(4), labels[real])

    steps = inverse(poses[:-1]) @ poses[1:]
    root = odometry_noise * np.linalg.norm(steps[:, :3, 3], axis=1, keepdims=True) ** 0.5
    shifts, turns = root * motion.normal(size=(2, len(steps), 3))
    steps[:, :3, 3] += scenario.translation * shifts
    steps[:, :3, :3] = steps[:, :3, :3] @ rotation_matrix(scenario.heading * turns * [TILT, TILT, 1])

    frames, owners = np.nonzero(near[:, real] & (sight.random((len(poses), real.sum())) < DETECTED))
    positions = local[:, real][frames, owners] + sight.normal(0, scenario.sigma, (len(frames), 3))
    classes, true = np.unique(objects.labels, return_inverse=True)
    wrong = (sight.random(len(frames)) < wrong_labels) * sight.integers(1, len(classes), len(frames))
    haunted = np.flatnonzero(sight.random(len(poses)) < FALSE)
    span, bearing = scenario.reach * sight.random(len(haunted)) ** 0.5, sight.uniform(0, 2 * np.pi, len(haunted))
    ghosts = np.column_stack([span * np.cos(bearing), span * np.sin(bearing), sight.choice(points[:, 2], len(haunted))])
    seen = np.append((true[owners] + wrong) % len(classes), sight.integers(len(classes), size=len(haunted)))
    frames = np.append(frames, haunted)
    order = np.lexsort((sight.random(len(frames)), frames))  # or the order in a frame would give the identities away

    path = Path3D(_times(len(poses)), poses)
    truth = Truth(path, objects, np.append(owners, np.full(len(haunted), NO_OBJECT))[order], scenario.radius)
    return Simulation(
        f"{name}-{seed}",
        poses[0] @ chain(steps),
        frames[order],
        np.vstack([positions, ghosts])[order].round(4),
        classes[seen[order]],
        sight.uniform(0.5, 1, len(frames)).round(2),
        truth,
        _true_settings(scenario, max(odometry_noise, 0.01), wrong_labels),
    )


def _true_settings(scenario: Scenario, odometry_noise: float, wrong_labels: float) -> dict[str, Any]:
    heading, sigma = odometry_noise * scenario.heading, scenario.sigma
    noise = {"translation": odometry_noise * scenario.translation, "heading": heading, "tilt": TILT * heading}
    noise |= {"turn": 1e-3, "range": sigma, "range_growth": 0, "lateral": sigma, "lateral_growth": 0}
    return {
        "preset": scenario.preset,
        "association": {"label_error": min(max(wrong_labels, 0.01), 0.99)},
        "noise": {"learnt": True, **noise, "drift": 0, "offset": sigma / 10},
        "calibration": {"doubt": 0},
        "sensor": {"up": [0, 0, 1], "reach": scenario.reach},
        "paper": {"sigma": sigma, "null_sigma": scenario.reach, "wasserstein": sigma / 2},
    }


def _times(count: int) -> Array:
    return (PERIOD * np.arange(count)).round(3)
