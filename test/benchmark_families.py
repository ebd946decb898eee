"""One live pass of each method over whole families of recordings: benchmark_families.py FOLDER [METHOD...].

FOLDER holds sequence folders, each with its truth. Those whose names begin with the same letters are a family.
"""

import re
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmark import header, row
from bpda import Settings, Slam
from bpda.bench.folders import read_truth, sequence_preset
from bpda.bench.metrics import evaluate
from bpda.bench.truth import Objects, Outcome, Path3D
from bpda.readers.sequence import read_sequence


def one_pass(source, method):
    recording = read_sequence(source)
    slam = Slam(Settings(preset=sequence_preset(source) or recording.likely_preset, method=method))
    with threadpool_limits(1):
        live = np.array([slam.update(*frame[:3]) for frame in recording.frames])
        (times, poses), found, rows = slam.smooth(), slam.objects, np.sort(recording.row_frames)
    objects = Objects(found.ids, found.positions, np.array([one.label for one in found], str))
    smoothed, then = (
        evaluate(Outcome(Path3D(times[rows], path[rows]), None, objects, None, None, None), read_truth(source))
        for path in (poses, live)
    )
    return smoothed | ({"live ate": then["ate"]} if "ate" in then else {})


def main(folder, *methods):
    methods, families = methods or ("bpda", "nearest", "paper"), defaultdict(list)
    sources = sorted(path.parent for path in Path(folder).glob("*/detections.csv"))
    for method in methods:
        Slam(Settings(method=method))
    with ProcessPoolExecutor(2) as pool:
        jobs = {source.name: [pool.submit(one_pass, source, method) for method in methods] for source in sources}
        for name, own in jobs.items():
            families[re.match("[A-Za-z]*", name)[0]].append(found := [job.result() for job in own])
            print(name, *({k: f"{one[k]:.3f}" for k in ("f1", "ate") if k in one} for one in found), file=sys.stderr)
    for figure, worst in (("f1", min), ("ate", max), ("live ate", max)):
        header(f"{figure}: mean (worst)", "runs", *methods)
        for family, runs in families.items():
            if values := [[one[figure] for one in run] for run in runs if figure in run[0]]:
                row(family, len(values), *(f"{np.mean(each):.3f} ({worst(each):.3f})" for each in np.transpose(values)))


if __name__ == "__main__":
    if len(sys.argv) < 2 or not Path(sys.argv[1]).is_dir():
        raise SystemExit(__doc__)
    main(*sys.argv[1:])
