"""One method on one run, scored."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from bpda.bench.folders import read_truth, sequence_preset
from bpda.bench.metrics import Figures, ate, evaluate, paired
from bpda.bench.simulation import SCENARIOS, WRONG_LABELS, simulate
from bpda.bench.truth import NO_OBJECT, Objects, Outcome, Path3D, Truth
from bpda.readers.recording import Recording
from bpda.readers.sequence import read_sequence
from bpda.run import Result, run
from bpda_core.detection import Detection
from bpda_core.settings import Settings


class Trial(NamedTuple):
    source: str  # a scenario, or the path of a sequence folder
    seed: int
    method: str
    # Where the noise comes from. What is known is the simulator's own, or for a sequence what our method found.
    noise: Literal["preset", "known"]
    changed: tuple[tuple[str, Any], ...] = ()  # settings, as ("group.name", value)
    odometry_noise: float = 1.0
    wrong_labels: float = WRONG_LABELS
    blind: bool = False  # association sees no classes; objects are named afterwards, by majority

    @property
    def key(self) -> str:
        return hashlib.sha256(json.dumps(self).encode()).hexdigest()[:16]

    def settings(self, given: dict[str, Any]) -> Settings:
        settings = Settings.model_validate({**given, "method": self.method})
        for name, value in self.changed:
            settings = settings.replace(**{name.partition(".")[0]: {name.partition(".")[2]: value}})
        return settings

    def but(self, name: str, value: Any) -> "Trial":
        """With one setting changed. If it has that value already, this is the same trial, and runs only once."""
        group, _, field = name.partition(".")
        usual = self.settings({"preset": SCENARIOS[self.source].preset})
        return self if getattr(getattr(usual, group), field) == value else self._replace(changed=((name, value),))

    @property
    def needs(self) -> "Trial | None":
        """The trial whose learnt noise this one takes."""
        return (
            Trial(self.source, 0, "bpda", "preset") if self.noise == "known" and self.source not in SCENARIOS else None
        )


def attempt(trial: Trial, learnt: dict[str, Any] | None = None) -> Figures:
    """The trial's figures. `learnt` is that part of the figures of the trial that it needs."""
    recording, truth, known = _load(trial.source, trial.seed, trial.odometry_noise, trial.wrong_labels)
    given = {**known, **(learnt or {})} if trial.noise == "known" else {"preset": known["preset"]}
    settings = trial.settings(given)
    result = run(_unlabelled(recording) if trial.blind else recording, settings)
    outcome = outcome_of(result)
    figures = evaluate(_named(outcome, recording) if trial.blind else outcome, truth)
    if truth.path and outcome.path:
        odometry = np.array([frame.odom_from_sensor for frame in recording.frames])[np.sort(recording.row_frames)]
        figures["odometry_ate"] = ate(*paired(Path3D(outcome.path.times, odometry), truth.path))[0]
    stages = {f"{name}_ms": mean for name, mean in result.summary["stages_ms"].items()}
    figures = {"objects": result.summary["objects"], **figures, **stages, "total_ms": sum(stages.values())}
    if trial.noise == "preset" and trial.source not in SCENARIOS:
        figures["learnt"] = result.settings.model_dump(include={"noise", "calibration", "sensor"})
    return figures


def outcome_of(result: Result) -> Outcome:
    recording, found = result.recording, result.pipeline.objects
    times, rows = np.array([frame.time for frame in recording.frames]), np.sort(recording.row_frames)
    seen_at = np.append(np.repeat(times, [len(frame.detections) for frame in recording.frames]), np.nan)
    labels = np.array([one.label for one in found], str)
    return Outcome(
        Path3D(times[rows], result.poses[rows]),
        Path3D(times[rows], result.live[rows]),
        Objects(found.ids, found.positions, labels, found.covariances, found.beliefs),
        np.array([NO_OBJECT if owner is None else owner for owner in result.associations], int),
        np.array(result.weights, float),
        seen_at[recording.detection_order],
    )


@lru_cache(maxsize=2)
def _load(
    source: str, seed: int, odometry_noise: float, wrong_labels: float
) -> tuple[Recording, Truth, dict[str, Any]]:
    if source in SCENARIOS:
        simulation = simulate(source, seed, odometry_noise, wrong_labels)
        return simulation.recording(), simulation.truth, simulation.settings
    recording = read_sequence(Path(source))
    return recording, read_truth(Path(source)), {"preset": sequence_preset(Path(source)) or recording.likely_preset}


def _unlabelled(recording: Recording) -> Recording:
    frames = [
        f._replace(detections=[Detection(d.position, "thing", d.score) for d in f.detections]) for f in recording.frames
    ]
    return recording._replace(frames=frames)


def _named(outcome: Outcome, recording: Recording) -> Outcome:
    assert outcome.objects and outcome.owners is not None
    labels = np.array([detection.label for frame in recording.frames for detection in frame.detections])
    classes, which = np.unique(labels[recording.detection_order], return_inverse=True)
    votes = [np.bincount(which[outcome.owners == index], minlength=len(classes)) for index in outcome.objects.ids]
    labels = classes[np.reshape(votes, (-1, len(classes))).argmax(1)]
    return outcome._replace(objects=outcome.objects._replace(labels=labels, beliefs=None))
