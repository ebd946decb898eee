"""The Victoria Park drive of Nebot and Guivant, as Ranganathan and Kaess prepared it and the gtsam wheel ships it."""

from importlib.resources import files

import numpy as np

from bpda.readers.recording import Recording, join
from bpda_core.detection import Detection
from bpda_core.geometry import pose_from, rotation_matrix
from bpda_core.odometry import chain

NAME = "victoria-park"
PERIOD = 0.2  # seconds; the file has no times, and this is about the scanner's


def read_victoria_park() -> Recording:
    steps, rows, seen_at, detections, true_ids = [], {"0": 0}, [], [], []
    for line in (files("gtsam") / "Data" / "victoria_park.txt").read_text().splitlines():
        kind, pose, other, x, y, angle, *_ = line.split()
        if kind == "ODOMETRY":
            steps.append([float(x), float(y), 0.0, 0.0, 0.0, float(angle)])
            rows[other] = len(steps)
        else:
            seen_at.append(rows[pose])
            detections.append(Detection([float(x), float(y), 0.0], "tree"))
            true_ids.append(int(other))
    table = np.array(steps)
    poses = chain(pose_from(table[:, :3], rotation_matrix(table[:, 3:])))
    times = (PERIOD * np.arange(len(poses))).round(3)
    return join(NAME, times, poses, times[seen_at], detections, NAME)._replace(true_ids=true_ids)
