"""The figures of docs/results.md, as Markdown: benchmark.py figures|turned|speed|shapes [SEQUENCE...].

Uses the sequences, scorer and iSAM2 baseline in the folder BPDA_DATA. `turned` takes SEQUENCE:SEED too.
"""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import scenes
from bpda_core.geometry import from_tum, pose_from, rotation_matrix, to_tum

SHARED = Path(os.environ.get("BPDA_DATA") or Path(__file__).resolve().parents[2] / "shared")
SEQUENCES = ["victoria_park", "city_trees", "office", "car_park", "sparse_loop"]
SEQUENCES += ["kitti_0001", "kitti_0014", "kitti05_start", "mrclam1", "mrclam6"]
TIMED = ["victoria_park", "office", "car_park"]
REPEATS = 3  # of each short run; the median counts


def tool(name, *arguments):
    command = [sys.executable, SHARED / "tools" / name, *arguments]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def bpda(sequence, out, *options):
    """The run's summary, with its peak memory."""
    command = [sys.executable, "-m", "bpda", "run", sequence, "--out", out, *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        errors, (_, status, usage) = process.stderr.read(), os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(errors)
    return json.loads((out / "summary.json").read_text()) | {"peak_mb": usage.ru_maxrss / 1024}


def scored(sequence, out, *options):
    preset = json.loads((sequence / "truth/about.json").read_text())["preset"]
    summary = bpda(sequence, out, "--preset", preset, *options)
    return summary | tool("score.py", sequence, out)


def turned(sequence, folder, seed=0):
    """A copy with the world and the sensor turned at random, UTM-sized coordinates, and other class names."""
    rng, has_path = np.random.default_rng(seed), (sequence / "truth/trajectory.tum").exists()
    about = json.loads((sequence / "truth/about.json").read_text())
    # The scorer aligns a map that has no true path only in the plane.
    spin = rng.normal(size=3) * ([0, 0, 1] if about["align_maps"] else 1)
    world = pose_from([448_251, 5_411_932, 0], rotation_matrix(spin))
    mount = rotation_matrix(rng.normal(size=3))
    (folder / "truth").mkdir(parents=True)
    for path in (sequence / "truth").iterdir():
        (folder / "truth" / path.name).write_bytes(path.read_bytes())
    odometry = np.loadtxt(sequence / "odometry.tum")
    odometry[:, 1:] = to_tum(world @ from_tum(odometry[:, 1:]) @ pose_from([0, 0, 0], mount))
    np.savetxt(folder / "odometry.tum", odometry, fmt="%.9f")
    moves = {"detections.csv": pose_from([0, 0, 0], mount.T), "truth/objects.csv": np.eye(4) if has_path else world}
    for name, move in moves.items():
        if (sequence / name).exists():
            rows = list(csv.DictReader((sequence / name).read_text().splitlines()))
            for row in rows:
                row.update(zip("xyz", (move @ [*(float(row[axis]) for axis in "xyz"), 1]).round(6), strict=False))
                row["class"] = row["class"][::-1].upper()
            with (folder / name).open("w", newline="") as file:
                csv.writer(file).writerows([list(rows[0]), *(row.values() for row in rows)])
    return folder


def row(*cells):
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def score_header():
    header("sequence", "method", "odometry ATE", "ATE", "F1", "pair F1", "objects", "closures")


def score_row(name, method, found):
    scores = [found.get(key, "") for key in ("odometry_ate", "ate", "f1", "pair_f1")]
    objects = f"{found['objects']} of {found['true_objects']}" if "true_objects" in found else found["objects"]
    row(name, method, *scores, objects, found["closures"])


def figures(work, names):
    score_header()
    for name in names or SEQUENCES:
        for method in ("bpda", "paper"):
            score_row(name, method, scored(SHARED / "sequences" / name, work / "out", "--method", method))


def turned_figures(work, names):
    score_header()
    for number, choice in enumerate(names or SEQUENCES):
        name, _, seed = choice.partition(":")
        copy = turned(SHARED / "sequences" / name, work / str(number), int(seed or 0))
        score_row(choice, "bpda", scored(copy, work / "out"))


def speed(work, names):
    header("sequence", "config", "iSAM2, ms", "ours, ms", "times faster", "front end p99, ms")
    for name in names or TIMED:
        sequence, trials = SHARED / "sequences" / name, {"none": [], "learnt": []}
        for _ in range(REPEATS):
            theirs = tool("isam2_baseline.py", sequence)["mean_ms"]
            runs = (
                scored(sequence, work / "learnt"),
                bpda(sequence, work / "out", "--config", work / "learnt/config.yaml"),
            )
            for found, ours in zip(trials.values(), (run["timing_ms"] for run in runs), strict=True):
                found.append((theirs, ours["total"]["mean"], theirs / ours["total"]["mean"], ours["front_end"]["p99"]))
        for config, found in trials.items():
            row(name, config, *np.median(found, axis=0).tolist())

    header("route", "2,000 keyframes, ms", "20,000 keyframes, ms", "ratio", "peak memory, MB")
    routes = {
        "only goes on": scenes.road,
        "circles a room": scenes.room,
        "stands still": lambda n: scenes.room(n, 1, True),
    }
    for name, make in routes.items():
        short, long = make(2_000), make(20_000)
        bpda(short.write(work / "short"), work / "learnt", "--preset", short.preset)
        options = (work / "out", "--config", work / "learnt/config.yaml")
        few = float(np.median([bpda(work / "short", *options)["timing_ms"]["total"]["mean"] for _ in range(REPEATS)]))
        found = bpda(long.write(work / "long"), *options)
        many = found["timing_ms"]["total"]["mean"]
        row(name, few, many, many / few, found["peak_mb"])


def shapes(work, _):
    header("room", "depth", "objects", "F1", "IoU", "centre error, m")
    rooms = {"cabinet": shutil.copytree(SHARED / "rooms/cabinet", work / "cabinet", copy_function=shutil.copyfile)}
    for seed in "123":
        subprocess.run([sys.executable, SHARED / "tools/furnished.py", seed, work / seed], check=True)
        rooms[f"furnished {seed}"] = work / seed
    for depth in ("yes", "no"):
        for name, room in rooms.items():
            found = scored(room, work / "out")
            objects = f"{found['objects']} of {found['true_objects']}"
            row(name, depth, objects, found["f1"], found["iou"], found["centre_error"])
            room.chmod(0o700)
            (room / "depth.txt").unlink(missing_ok=True)


if __name__ == "__main__":
    parts = {"figures": figures, "turned": turned_figures, "speed": speed, "shapes": shapes}
    if len(sys.argv) < 2 or sys.argv[1] not in parts or not SHARED.is_dir():
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        parts[sys.argv[1]](Path(folder), sys.argv[2:])
