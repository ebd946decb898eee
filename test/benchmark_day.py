"""A working day through `Slam`: benchmark_day.py [HOURS [HISTORY]]. A history of 0 keeps every frame."""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import day
from benchmark import header, row
from bpda import Slam

ROWS, SAVES = 8, 3  # of the table; of the map, for each


def main(hours=8.0, history=1200.0):
    slam, spent, errors, sizes = Slam(history=history or None), 0.0, [], []
    each = round(hours * 3600 * day.RATE / ROWS / SAVES)
    header(
        *("hours", "objects", "F1", "objects' error, m", "map's shift, m", "pose's error, m"),
        *("ms a frame", "peak memory, MB", "largest file, MB"),
    )
    with tempfile.TemporaryDirectory() as folder:
        for index, (frame, truth) in enumerate(day.patrol(round(hours * 3600)), 1):
            began = time.process_time()
            pose = slam.update(*frame[:3])
            spent += time.process_time() - began
            errors.append(np.linalg.norm(pose[:3, 3] - truth[:3, 3]))
            if index % each == 0:
                slam.save(Path(folder) / "map.db")
                sizes.append((Path(folder) / "map.db").stat().st_size / 1e6)
            if len(sizes) == SAVES:
                costs = (
                    1e3 * spent / len(errors),
                    resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
                    max(sizes),
                )
                row(
                    index / 3600 / day.RATE,
                    len(slam.objects),
                    *day.fit(slam.objects.positions),
                    float(np.mean(errors)),
                    *costs,
                )
                spent, errors, sizes = 0.0, [], []


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(float, sys.argv[1:]))
