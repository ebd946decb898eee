"""One whole run over a recording, timed."""

import gc
from collections import Counter
from collections.abc import Callable, Sequence
from importlib.metadata import version
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from bpda.bench.metrics import pair_f1
from bpda.findings import learnt_settings
from bpda.pipeline import Pipeline
from bpda.readers.recording import Recording
from bpda.retiming import find_offset, retimed
from bpda_core.detection import Frame, checked_pose
from bpda_core.geometry import Array
from bpda_core.mapfile import StoredMap
from bpda_core.settings import Settings
from bpda_mapping.warm_up import warm_up

Progress = Callable[[str, int, int], None]  # stage, done, of how many


class Start(NamedTuple):
    """A stored map to localise in."""

    map: StoredMap
    extend: bool = True
    hint: Sequence[float] | None = None  # the first pose in that map, as `x y z qx qy qz qw`

    def pipeline(self, settings: Settings) -> Pipeline:
        pipeline = Pipeline(settings, self.map, self.extend)
        if self.hint is not None:
            pipeline.hint(checked_pose("the hint", self.hint))
        return pipeline


class Result(NamedTuple):
    recording: Recording
    pipeline: Pipeline
    poses: Array  # smoothed, one for each frame
    associations: list[int | None]  # in the order of the input
    front_end_ms: Array  # for each odometry row
    summary: dict[str, Any]
    live: Array  # each frame's pose as it was known then
    covariances: Array  # of those
    weights: list[float | None]  # of the associations; None where a detection began a visit or was left out
    settings: Settings  # with what was learnt


def run(
    recording: Recording,
    settings: Settings,
    progress: Progress = lambda *_: None,
    watch: Callable[[int, Pipeline], None] | None = None,
    start: Start | None = None,
) -> Result:
    """One live pass, and a last revision. `watch` is called after each frame, outside the timing."""
    frames, changes = recording.frames, settings.changes
    fresh = start.pipeline if start else Pipeline
    warm_up(settings, lambda: progress("Compiling, on first use only", 0, 0))
    # The matrices are small: threads would only wait for each other.
    with threadpool_limits(1):
        began = perf_counter()
        learns = changes.learn_noise and not settings.noise.learnt
        learns &= changes.pose_uncertainty or settings.method == "bpda"
        offset = recording.retimed or settings.calibration.stamp_offset or (find_offset(frames) if learns else 0.0)
        settings = settings.replace(calibration={"stamp_offset": offset})
        frames = list(retimed(frames, offset - recording.retimed))
        if learns and settings.method != "bpda":
            settings = _learnt(frames, settings, progress)
        learning = perf_counter() - began

        gc.freeze()  # or the collector would stop a frame to walk the whole recording, and numba
        pipeline, front_end, back_end = fresh(settings), np.zeros(len(frames)), np.zeros(len(frames))
        live = np.empty((len(frames), 4, 4))
        covariances = np.empty((len(frames), 6, 6))
        for index, frame in enumerate(frames):
            if index % 256 == 0:
                progress("Mapping", index, len(frames))
            began = perf_counter()
            pipeline.map(frame)
            mapped = perf_counter()
            pipeline.correct()
            front_end[index], back_end[index] = mapped - began, perf_counter() - mapped
            live[index] = pipeline.mapper.pose
            covariances[index] = pipeline.mapper.covariance
            if watch:
                watch(index, pipeline)
        progress("Smoothing", 0, 0)
        began = perf_counter()
        poses, found, _ = pipeline.smooth().poses, pipeline.associations, pipeline.objects
        back_end[-1] += perf_counter() - began
        gc.unfreeze()

    # A frame between two rows of odometry is charged to the later row.
    rows = np.searchsorted(np.sort(recording.row_frames), np.arange(len(frames)))
    front_end, back_end = 1e3 * np.array([np.bincount(rows, seconds) for seconds in (front_end, back_end)])
    associations = [None if place < 0 else found[place] for place in recording.detection_order.tolist()]
    total = front_end + back_end + 1e3 * learning / len(front_end)
    timing = {"total": _figures(total), "front_end": _figures(front_end), "back_end": _figures(back_end)}
    stages = {name: 1e3 * seconds / len(front_end) for name, seconds in pipeline.mapper.seconds.items()}
    stages |= {"bookkeeping": front_end.mean() - sum(stages.values()), "back_end": back_end.mean()}
    stages = {name: round(float(mean), 4) for name, mean in stages.items()}
    summary = _summary(recording, pipeline, poses, associations)
    summary |= {"timing_ms": timing, "stages_ms": stages, "learning_s": round(learning, 2)}
    return Result(
        recording,
        pipeline,
        poses,
        associations,
        front_end,
        summary,
        live,
        covariances,
        _weights(recording, pipeline),
        learnt_settings(pipeline),
    )


def _learnt(frames: Sequence[Frame], settings: Settings, progress: Progress) -> Settings:
    """A baseline is given the noise that our own method finds."""
    ours = Pipeline(Settings.model_validate(settings.model_dump(exclude={"method", "changes", "association"})))
    for index, frame in enumerate(frames):
        if index % 256 == 0:
            progress("Learning the noise", index, len(frames))
        ours.map(frame)
    ours.smooth()
    return settings.replace(**learnt_settings(ours).model_dump(include={"noise", "calibration", "sensor"}))


def _weights(recording: Recording, pipeline: Pipeline) -> list[float | None]:
    weights = pipeline.mapper.weights()
    return [None if k < 0 else weights[k] for k in recording.detection_order.tolist()]


def _figures(milliseconds: Array) -> dict[str, float]:
    values = {"mean": milliseconds.mean(), "p99": np.percentile(milliseconds, 99), "max": milliseconds.max()}
    return {name: round(float(value), 4) for name, value in values.items()}


def _summary(recording: Recording, pipeline: Pipeline, poses: Array, associations: list[int | None]) -> dict[str, Any]:
    settings, warnings = pipeline.settings, recording.warnings + pipeline.warnings
    mapper, verdict = pipeline.mapper, ""
    distrust = recording.distrust or mapper.distrust
    if not associations:
        warnings.append("there are no detections, so the map is empty and the path is the odometry")
    elif not len(pipeline.objects):
        warnings.append("no object was seen in one place often enough; are detections in the sensor frame, in metres?")
    if not len(pipeline.objects):
        verdict = f"The map is empty: {distrust or '; '.join(warnings[-3:])}"
    elif distrust:
        verdict = f"The map is not to be trusted: {distrust}"
    corrections = (poses - pipeline.odometry_beside(poses))[mapper.ledger.placed(), :3, 3]
    steps = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)
    steps[[gap.last - 1 for gap in mapper.ledger.breaks.values() if gap.cut]] = 0.0
    closures = pipeline.closures
    summary = {
        "version": version("bpda"),
        "input": recording.name,
        "method": settings.method,
        "preset": settings.preset,
        "keyframes": len(recording.row_frames),
        "detections": len(associations),
        "associated": sum(index is not None for index in associations),
        "objects": len(pipeline.objects),
        "gone": int(pipeline.objects.including_gone().absent.sum()),
        "classes": dict(Counter(found.label for found in pipeline.objects).most_common()),
        "closures": sum(not closure.retracted for closure in closures),
        "retracted": sum(closure.retracted for closure in closures),
        "path_m": round(float(steps.sum()), 3),
        "largest_correction_m": round(float(np.linalg.norm(corrections, axis=1).max()), 3),
        "warnings": warnings,
        "trusted": not verdict,
        "verdict": verdict,
    }
    if mapper.ledger.prior_map:
        summary["localised"] = mapper.resumed
    if mapper.events:
        summary["events"] = [{"time": event.time, "text": event.text} for event in mapper.events]
    if recording.true_ids:
        summary["pair_f1"] = round(pair_f1(associations, recording.true_ids), 3)
    return summary
