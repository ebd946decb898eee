"""What a run has learnt, as settings from which another can start."""

from typing import Any

from bpda.pipeline import Pipeline
from bpda_core.settings import CALIBRATION_SCALARS, MOUNT, OFF_SIDE, TURN_SCALE, WIDTH, Settings
from bpda_mapping.mapper import Mapper
from bpda_mapping.model.calibration import assumed
from bpda_mapping.model.parameters import noise_settings

LARGEST = 0.9  # of any correction: the settings take no more


def learnt_settings(pipeline: Pipeline) -> Settings:
    """Only our estimator learns more than its settings say."""
    mapper, settings = pipeline.mapper, pipeline.settings
    if not (isinstance(mapper, Mapper) and mapper.learner.adapts and mapper.layer.estimator.count):
        return settings
    model = mapper.layer.estimator.model
    found = mapper.layer.proven_calibration().clip(-LARGEST, LARGEST)
    if mapper.dead_reckoning:
        found[:MOUNT] = assumed(settings)[:MOUNT]
    calibration: dict[str, Any] = dict(zip(CALIBRATION_SCALARS, found[TURN_SCALE:WIDTH].tolist(), strict=True))
    calibration["curvature"] = found[:TURN_SCALE].tolist()
    calibration["mount"] = found[MOUNT:].tolist()
    calibration["off_side"] = float(found[OFF_SIDE])
    calibration["width"] = min((1 + settings.calibration.width) / (1 - float(found[WIDTH])) - 1, 3.0)
    axes = {name: axis for name in ("up", "forward") if any(axis := getattr(model.fov, name))}
    noise = {
        name: min(value, 1.0) if "growth" in name else value
        for name, value in noise_settings(model.noise, model.fov.reach).items()
    }
    return settings.replace(
        noise={**noise, "learnt": True},
        calibration=calibration,
        sensor={**axes, "reach": model.fov.reach},
    )
