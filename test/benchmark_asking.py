"""The figures of asking the map, as Markdown.

benchmark_asking.py words | patrol | synonyms SEQUENCE | goals IMAGE_FOLDER RESULT [IMAGE_FOLDER RESULT]...
"""

import csv
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import patrol
from asking import answers, in_a_row, phrases, reworded
from benchmark import header, row
from bpda import Slam, load_objects
from bpda.readers.sequence import read_sequence
from bpda_core import cuboids
from bpda_core.classes import COCO_80
from bpda_core.geometry import align, from_tum, inverse, transform

HALF_VIEW = 0.76  # rad: of a D455, to the side


def words():
    rng = np.random.default_rng(0)
    header("phrases", "classes in the map", "right class first", "nothing for what is absent")
    for half in ("held out", "tuning"):
        for count, maps in ((80, 1), (20, 8)):
            found = [answers(in_a_row(rng.permutation(COCO_80)[:count]), phrases(half)) for _ in range(maps)]
            row(half, count, *(f"{sum(each)} of {len(each)}" for each in map(np.concatenate, zip(*found, strict=True))))
    objects, times = in_a_row(rng.choice(COCO_80, 10_000)), []
    for phrase, _ in phrases("held out"):
        began = time.perf_counter()
        objects.query(text=phrase)
        times.append(1e3 * (time.perf_counter() - began))
    header("objects", "median, ms", "worst, ms")
    row(len(objects), float(np.median(times)), max(times))


def synonyms(sequence):
    rng, frames = np.random.default_rng(0), read_sequence(Path(sequence)).frames

    def four(label):
        return f"{label} {rng.integers(4)}"

    def straying(rename, others):
        return lambda label: rename(label) if rng.random() > 0.2 else str(rng.choice(others))

    kinds = {"as given": str, "four synonyms": four}
    kinds["as given, and a fifth more wrong"] = straying(str, sorted({d.label for f in frames for d in f.detections}))
    kinds["four synonyms, and a fifth from 5,000 others"] = straying(four, 5000)
    header("labels", "objects", "names in use", "changes of name", "time a frame, over the first's")
    clean = 0.0
    for kind, rename in kinds.items():
        slam, names, changes, spent = Slam(), {}, Counter(), 0.0
        for frame in reworded(frames, rename):
            began = time.process_time()
            slam.update(*frame[:3])
            spent += time.process_time() - began
            for found in slam.objects:
                changes[found.id] += names.get(found.id, found.label) != found.label
                names[found.id] = found.label
        slam.smooth()
        clean = clean or spent
        row(kind, len(slam.objects), len({found.label for found in slam.objects}), changes.total(), spent / clean)


def goals(*folders):
    """Each goal is checked against the true boxes, once the paths are aligned."""
    header("room", "metres", "objects", "with a goal", "inside a box", "out of view", "least gap to a box, m")
    for room, result in zip(map(Path, folders[::2]), map(Path, folders[1::2]), strict=True):
        paths = (np.loadtxt(path)[:, 1:4] for path in (result / "trajectory.tum", room / "truth/trajectory.tum"))
        with (room / "truth/objects.csv").open() as file:
            truth = np.array([[*map(float, cells[2:])] for cells in list(csv.reader(file))[1:]])
        centres, sizes, turns = truth[:, :3], truth[:, 3:6], Rotation.from_quat(truth[:, 6:]).as_matrix()
        objects, true_from_map = load_objects(result), align(*paths)
        for metres in (0.5, 1.0, 2.0):
            gaps, unseen = [], 0
            for found in objects:
                if (goal := objects.approach(found.id, metres)) is not None:
                    pose = true_from_map @ from_tum(goal)
                    gaps.append(cuboids.distances(pose[:3, 3], centres, turns, sizes + np.array([0, 0, 99])).min())
                    own = np.linalg.norm(centres - transform(true_from_map, found.position), axis=1).argmin()
                    unseen += not _in_view(pose, own, centres, turns, sizes)
            row(room.name, metres, len(objects), len(gaps), gaps.count(0), unseen, float(min(gaps)))


def _in_view(pose, own, centres, turns, sizes):
    """Whether its centre is within the view to the side, and no other box hides both that and the middle of its top."""
    ahead, ends = transform(inverse(pose), centres[own]), centres[own] + np.outer([0, 0.45], [0, 0, sizes[own, 2]])
    others = [np.delete(each, own, 0) for each in (centres, turns, sizes)]
    clear = (
        all(cuboids.distances(point, *others).all() for point in np.linspace(pose[:3, 3], end, 50)) for end in ends
    )
    return abs(np.arctan2(ahead[1], ahead[0])) < HALF_VIEW and any(clear)


def closed_loop(seeds=20):
    distances = np.arange(137.0)  # a lap
    Slam()
    with ProcessPoolExecutor(2) as pool:
        repeats, follows = (
            np.mean([*pool.map(patrol.trial, range(seeds), [policy] * seeds, [distances] * seeds)], 0)
            for policy in (False, True)
        )
    header(
        "errors", "after the first lap", "after another", "metres of following to get as few", "after as far as a lap"
    )
    for name, ours, theirs in zip(("of the first lap", "all"), follows, repeats, strict=True):
        row(name, theirs[0], theirs[-1], next(iter(distances[ours <= theirs[-1]]), "more"), ours[-1])


if __name__ == "__main__":
    parts = {"words": words, "synonyms": synonyms, "goals": goals, "patrol": closed_loop}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        raise SystemExit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
