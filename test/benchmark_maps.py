"""The figures of lasting maps, as Markdown: benchmark_maps.py breaks|carried|revisit|change|walls|growth [NAME...].

Uses the sequences in ../shared. Each run is one causal pass from the preset, smoothed at the end.
"""

import csv
import json
import pickle
import sys
import tempfile
from functools import cache
from itertools import product
from pathlib import Path
from time import process_time

import numpy as np

import mishaps
import scenes
from benchmark import SHARED, header, row
from bpda import Settings, Slam, load_objects
from bpda.readers.sequence import read_sequence
from bpda_backend import coupled
from bpda_core.geometry import align, from_tum, transform

BREAKS = {
    "none": lambda frames, at: frames,
    "reset": mishaps.reset,
    "jump": mishaps.jump,
    "frozen": mishaps.freeze,
    "frozen, catches up": mishaps.catch_up,
    "outage, reset": lambda frames, at: mishaps.outage(frames, at, 150),
    "carried": lambda frames, at: mishaps.carry(frames, at, len(frames) // 5),
}


@cache
def sequence(name):
    """Its frames, and a scene with its truth."""
    truth = SHARED / "sequences" / name / "truth"
    about, table = json.loads((truth / "about.json").read_text()), np.loadtxt(truth / "trajectory.tum")
    objects = list(csv.DictReader((truth / "objects.csv").read_text().splitlines()))
    points, labels = np.array([[float(o[axis]) for axis in "xyz"] for o in objects]), [o["class"] for o in objects]
    path = from_tum(table[:, 1:])
    scene = scenes.Scene(about["preset"], about["match_radius"], table[:, 0], path, [], path, points, np.array(labels))
    return read_sequence(truth.parent).frames, scene


def play(frames, scene, **start):
    """The Slam, and whether it was localised after each frame."""
    slam, localised = Slam(Settings(preset=scene.preset), **start), []
    for frame in frames:
        slam.update(*frame[:3])
        localised.append(slam.localised)
    return slam, np.array(localised)


def travel(path):
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(path[:, :3, 3], axis=0), axis=1))])


def first_map(name, work):
    """Its file, and the motion from its frame to the truth's."""
    frames, scene = sequence(name)
    slam = play(frames, scene)[0]
    slam.save(work / "first.db")
    return work / "first.db", align(slam.smooth().poses[:, :3, 3], scene.path[:, :3, 3])


def error(slam, truth_from_map, path):
    gaps = transform(truth_from_map, slam.smooth().poses[:, :3, 3]) - path[:, :3, 3]
    return float(np.sqrt((gaps**2).sum(1).mean()))


def breaks(work, names):
    header("sequence", "halfway", "ATE", "F1", "objects", "events")
    for name in names or ["office", "car_park", "sparse_loop"]:
        frames, scene = sequence(name)
        at = len(frames) // 2
        for kind, mishap in BREAKS.items():
            broken = mishap(frames, at)
            slam, path = play(broken, scene)[0], np.delete(scene.path, slice(at, at + len(frames) - len(broken)), 0)
            figures = scene._replace(path=path).score(slam.smooth().poses, slam.objects)
            row(
                name, kind, *figures, len(slam.objects), "; ".join(event.text for event in slam._pipeline.mapper.events)
            )


def carried(work, names):
    header("sequence", "at frame", "frames skipped", "ATE", "F1")
    for name in names or ["office"]:
        frames, scene = sequence(name)
        for at, count in product((500, 600, 680, 729, 780, 850, 950), (200, 291, 400)):
            slam, path = (
                play(mishaps.carry(frames, at, count), scene)[0],
                np.delete(scene.path, np.s_[at : at + count], 0),
            )
            row(name, at, count, *scene._replace(path=path).score(slam.smooth().poses, slam.objects))


def revisit(work, names):
    header("office_revisit on office", "localised after, m", "not localised, m", "error, m", "objects", "gone")
    (given, truth_from_map), (frames, scene) = first_map("office", work), sequence("office_revisit")
    carried = mishaps.carry(frames, 300, 300), np.delete(scene.path, slice(300, 600), 0), True
    runs = {"extend": (frames, scene.path, True), "only localise": (frames, scene.path, False), "carried": carried}
    for kind, (played, path, extend) in runs.items():
        slam, localised = play(played, scene, map=given, extend=extend)
        way, step = travel(path), travel(scene.path)[-1] / len(frames)
        figures = error(slam, truth_from_map, path), len(slam.objects), slam.objects.including_gone().absent.sum()
        row(kind, way[localised.argmax()], step * (~localised).sum(), *figures)


def change(work, names):
    header("place", "seed", "localised after, m", "error, m", "changes", "found", "false", "F1")
    for name in names or ["office", "car_park"]:
        (given, truth_from_map), scene = first_map(name, work), sequence(name)[1]
        for seed in range(20):
            rng = np.random.default_rng(seed)
            points, labels, left, arrived = mishaps.rearranged(rng, scene)
            again = mishaps.second_run(scene, seed, points=points, labels=labels)
            slam, localised = play(again.recording().frames, scene, map=given)
            found = mishaps.changes(load_objects(given), slam.objects)
            gone, new = (transform(truth_from_map, places) for places in found)
            right = mishaps.hits(gone, left, scene.radius) + mishaps.hits(new, arrived, scene.radius)
            real, claimed = len(left) + len(arrived), len(gone) + len(new)
            figures = real, right, claimed - right, 2 * right / (real + claimed)
            row(name, seed, travel(again.path)[localised.argmax()], error(slam, truth_from_map, again.path), *figures)


def walls(work, names):
    header("second run", "changed", "objects", "localised", "taken away", "found", "falsely gone")
    scene = sequence("office")[1]
    ends = mishaps.walls(np.random.default_rng(0), scene, 40)
    first = play(mishaps.behind(mishaps.second_run(scene, 9, scene.path), ends).recording().frames, scene)[0]
    first.save(work / "first.db")
    truth_from_map = align(first.smooth().poses[:, :3, 3], scene.path[:, :3, 3])
    for kind, path in {"the same way": scene.path, "the other way": None}.items():
        for share in (0.0, 0.2):
            points, labels, left, _ = mishaps.rearranged(np.random.default_rng(0), scene, share)
            again = mishaps.behind(mishaps.second_run(scene, 1, path, points, labels), ends)
            slam, localised = play(again.recording().frames, scene, map=work / "first.db")
            gone = transform(truth_from_map, mishaps.changes(first.objects, slam.objects)[0])
            mapped = mishaps.hits(transform(truth_from_map, first.objects.positions), left, scene.radius)
            right = mishaps.hits(gone, left, scene.radius)
            row(kind, share, len(first.objects), localised.mean(), mapped, right, len(gone) - right)


def growth(work, names):
    header("route", "frames", "factors", "smoothing, s", "ATE", "pickled, MB")
    factors, optimise = [], coupled.optimise
    coupled.optimise = lambda graph, values: factors.append(graph.size()) or optimise(graph, values)
    for name, still in {"circles a room": False, "stands still": True}.items():
        scene, slam, done = scenes.room(36_000, 1, still), Slam(), 0
        frames = scene.recording().frames
        for count in (3_000, 12_000, 36_000):
            for frame in frames[done:count]:
                slam.update(*frame[:3])
            began, done = process_time(), count
            poses = slam.smooth().poses
            took, ate = process_time() - began, scene._replace(path=scene.path[:count]).score(poses, [])[0]
            row(name, count, factors[-1], took, ate, len(pickle.dumps(slam)) / 1e6)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (breaks, carried, revisit, change, walls, growth)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts or not SHARED.is_dir():
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        parts[sys.argv[1]](Path(folder), sys.argv[2:])
