"""The run as a graph in g2o's text format: its estimate, and the measurements with their associations."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bpda.run import Result
from bpda_backend.condensing import completed, stretches
from bpda_core.detection import COVARIANCE, SCORE, pack
from bpda_core.geometry import Array, inverse, rotation_matrix, to_tum
from bpda_core.messages import Sensor
from bpda_core.odometry import calibrated_steps, step_covariances
from bpda_core.settings import MOUNT, RANGE_OFFSET

GUESSED = np.repeat([0.3, 1.0], 3) ** 2  # rad² and m² of the estimate's own step, which stands in where odometry broke
TRANSLATION_FIRST = [3, 4, 5, 0, 1, 2]


def write_g2o(path: Path, result: Result) -> None:
    """A pose's id is its frame's number. An object's is its own plus a power of ten that lies beyond those."""
    pipeline, first_object = result.pipeline, 10 ** len(str(len(result.poses)))
    journal = pipeline.backend.journal
    sensor, calibration = journal.keyframes[-1].sensor, completed(journal.calibration, pipeline.settings)
    with path.open("w") as file:
        file.write(_line("PARAMS_SE3OFFSET 0", np.array([0, 0, 0, 0, 0, 0, 1])))
        file.writelines(_line(f"VERTEX_SE3:QUAT {i}", row) for i, row in enumerate(to_tum(result.poses)))
        file.write("FIX 0\n")
        file.writelines(
            _line(f"VERTEX_TRACKXYZ {first_object + found.id}", found.position) for found in pipeline.objects
        )
        if len(result.poses) > 1:
            file.writelines(_odometry(result, sensor, calibration))
        file.writelines(_sightings(result, sensor, calibration, first_object))


def _odometry(result: Result, sensor: Sensor, calibration: Array) -> Iterator[str]:
    keyframes = result.pipeline.mapper.ledger.keyframes
    noise = result.settings.noise
    steps = calibrated_steps(np.array([keyframe.odometry for keyframe in keyframes]), calibration, sensor.up)
    covariances = step_covariances(steps, np.diff([keyframe.time for keyframe in keyframes]), noise, sensor.up)
    covariances += 1e-10 * np.eye(6)
    estimated = inverse(result.poses[:-1]) @ result.poses[1:]
    for gap in result.pipeline.mapper.ledger.breaks.values():
        broken = slice(max(gap.first - 1, 0), gap.last)
        steps[broken], covariances[broken] = estimated[broken], np.diag(GUESSED)
    weights = _upper_information(covariances[:, TRANSLATION_FIRST][:, :, TRANSLATION_FIRST])
    for i, row in enumerate(np.column_stack([to_tum(steps), weights])):
        yield _line(f"EDGE_SE3:QUAT {i} {i + 1}", row)


def _sightings(result: Result, sensor: Sensor, calibration: Array, first_object: int) -> Iterator[str]:
    frames, pipeline = result.recording.frames, result.pipeline
    rows, known = pack([one for frame in frames for one in frame.detections])[0], set(pipeline.objects.ids.tolist())
    sources = np.repeat([k.source for k in pipeline.mapper.ledger.keyframes], [len(f.detections) for f in frames])
    rows[sources == 0, :SCORE] = rows[sources == 0, :SCORE] @ rotation_matrix(calibration[MOUNT:]).T
    ranges = np.maximum(np.linalg.norm(rows[:, :SCORE], axis=1), 1e-9)
    rays, jitter = rows[:, :SCORE] / ranges[:, None], sensor.jitter
    stretch = 1 + stretches(rows[:, :SCORE], sources, calibration, sensor)
    points = rays * (stretch * ranges + calibration[RANGE_OFFSET])[:, None]
    along, across = (jitter[i] ** 2 + (jitter[i + 1] * ranges[:, None, None]) ** 2 for i in (0, 2))
    covariances = (across + result.settings.noise.offset**2) * np.eye(3) + rows[:, COVARIANCE:].reshape(-1, 3, 3)
    covariances += (along - across) * rays[:, :, None] * rays[:, None, :]
    seen_from = (index for index, frame in enumerate(frames) for _ in frame.detections)
    table = np.column_stack([points, _upper_information(covariances)])
    for index, owner, distance, row in zip(seen_from, pipeline.associations, ranges, table, strict=True):
        if owner is not None and owner in known and distance > 1e-3:  # GTSAM needs a bearing
            yield _line(f"EDGE_SE3_TRACKXYZ {index} {first_object + owner} 0", row)


def _upper_information(covariances: Array) -> Array:
    rows, columns = np.triu_indices(covariances.shape[1])
    return np.linalg.inv(covariances)[:, rows, columns]


def _line(start: str, values: Array) -> str:
    return start + (" %.12g" * len(values)) % tuple(values.tolist()) + "\n"
