"""Bags against their folder: `python test/benchmark_bags.py SEQUENCE CONFIG`, with a config.yaml learnt on it.

The sequence is written as each kind of bag, with its camera off the base and its detections 0.3 s late, and mapped.
Then the bags get an image for every frame, and are read at their length and at ten times that.
"""

import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import bags
from bpda.readers.sequence import read_sequence

IMAGE = np.zeros((100, 400), np.uint8)
READ = """
import sys
from bpda.readers.bag import camera, reader
from bpda.readers.choices import NO_CHOICES, NOBODY
from bpda.readers.source import recognise
recognise(sys.argv[1]).raw(NO_CHOICES, reader.DEFAULTS, NOBODY)
print(next(line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")))
"""


def mapped(source, out, *options):
    subprocess.run(
        [sys.executable, "-m", "bpda", "run", source, "--out", out, *options], check=True, capture_output=True
    )
    with (out / "objects.csv").open(encoding="utf-8") as file:
        objects = [(row["id"], row["class"]) for row in csv.DictReader(file)]
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    return np.loadtxt(out / "trajectory.tum")[:, :4], objects, (out / "associations.csv").read_text(), summary


def peak(source):
    """Megabytes of a process that reads it."""
    return int(subprocess.check_output([sys.executable, "-c", READ, source])) / 1000


def repeated(frames, times):
    period = 2 * frames[-1].time - frames[-2].time - frames[0].time
    return [frame._replace(time=frame.time + lap * period) for lap in range(times) for frame in frames]


def write_folder(folder, frames):
    folder.mkdir()
    np.savetxt(folder / "odometry.tum", [[frame.time, *bags.to_tum(frame.odom_from_sensor)] for frame in frames])
    rows = [f"{f.time},{','.join(map(str, d.position))},{d.label},{d.score}" for f in frames for d in f.detections]
    (folder / "detections.csv").write_text("\n".join(["time,x,y,z,class,score", *rows]), "utf-8")
    return folder


def main(sequence, config, scratch):
    frames = read_sequence(sequence).frames
    classes = sorted({one.label for frame in frames for one in frame.detections})
    (scratch / "names").write_text("\n".join(classes), "utf-8")
    path, *results, summary = mapped(sequence, scratch / "folder", "--config", config)
    print(f"folder: {summary['objects']} objects from {summary['associated']} detections")
    for kind in bags.KINDS:
        bag = bags.write(scratch / f"{kind}-bag", kind, bags.drive(frames, classes), chunk=2**20)
        its_path, *its, _ = mapped(bag, scratch / kind, "--config", config, "--classes", scratch / "names")
        apart = np.abs(its_path - path).max()
        print(f"{kind}: objects and associations are equal: {its == results}; the path within {apart:.0e} m")

    print("Peak memory of reading, in MB, at the length and at ten times that")
    laps = {times: repeated(frames, times) for times in (1, 10)}
    print("folder:", *(f"{peak(write_folder(scratch / f'folder{n}', long)):.0f}" for n, long in laps.items()))
    sent = {
        n: bags.drive(long, classes) + [bags.image(f.time, "/image", IMAGE, "mono8") for f in long]
        for n, long in laps.items()
    }
    for kind in bags.KINDS:
        figures = []
        for messages in sent.values():
            with tempfile.TemporaryDirectory(dir=scratch) as folder:
                bag = bags.write(Path(folder) / "bag", kind, sorted(messages, key=lambda one: one.at), chunk=2**20)
                size = sum(file.stat().st_size for file in Path(folder).rglob("*")) / 1e6
                figures.append(f"{peak(bag):.0f} for a bag of {size:.0f} MB")
        print(f"{kind}:", ", ".join(figures))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(sys.argv[1]), sys.argv[2], Path(name))
