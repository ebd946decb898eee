"""Which landmark layer each method has."""

from bpda_core.settings import BASELINES, Settings
from bpda_mapping.catalogue import Catalogue
from bpda_mapping.joint.landmarks import JointLandmarks
from bpda_mapping.layer import Layer
from bpda_mapping.paper.landmarks import IndependentLandmarks
from bpda_mapping.sensor import SensorLearner


def layer_for(settings: Settings, catalogue: Catalogue, learner: SensorLearner) -> Layer:
    if settings.method in BASELINES:
        from bpda_mapping.baselines.layer import BaselineLandmarks

        return BaselineLandmarks(settings, catalogue, learner)
    kind = JointLandmarks if settings.changes.pose_uncertainty else IndependentLandmarks
    return kind(settings, catalogue, learner)
