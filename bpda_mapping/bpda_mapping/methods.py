"""Which landmark layer each method has."""

from bpda_core.errors import InputError
from bpda_core.settings import BASELINES, Settings
from bpda_mapping.catalogue import Catalogue
from bpda_mapping.joint.landmarks import JointLandmarks
from bpda_mapping.layer import GreedyLayer
from bpda_mapping.paper.landmarks import IndependentLandmarks
from bpda_mapping.sensor import SensorLearner

NEEDED = ("pose_uncertainty", "defer", "coupled", "confirm")  # of `Changes`, for segments


def layer_for(settings: Settings, catalogue: Catalogue, learner: SensorLearner) -> GreedyLayer:
    if settings.method in BASELINES:
        from bpda_mapping.baselines.layer import BaselineLandmarks

        return BaselineLandmarks(settings, catalogue, learner)
    kind = JointLandmarks if settings.changes.pose_uncertainty else IndependentLandmarks
    return kind(settings, catalogue, learner)


def keeps_hypotheses(settings: Settings) -> bool:
    return resumable(settings)


def resumable(settings: Settings) -> bool:
    """Whether the method can tell segments apart and join them, and so localise in a stored map."""
    return settings.method == "bpda" and all(getattr(settings.changes, name) for name in NEEDED)


def check_resumable(settings: Settings) -> None:
    if settings.method != "bpda":
        raise InputError(f"the method {settings.method} cannot localise in a map; only bpda can")
    if not resumable(settings):
        raise InputError(f"localising in a map needs these changes on: {', '.join(NEEDED)}")
