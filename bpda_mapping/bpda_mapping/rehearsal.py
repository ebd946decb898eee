"""Compiles, or loads, every kernel before the first frame, so that no real frame waits for it."""

from functools import cache

import numpy as np

from bpda_core.detection import Detection, Frame
from bpda_core.geometry import pose_from
from bpda_core.messages import Corrections
from bpda_core.settings import Settings
from bpda_mapping.catalogue import score_odds
from bpda_mapping.duplicates import duplicates
from bpda_mapping.joint.gaussian import CALIBRATION, POINTS, empty, propagate
from bpda_mapping.joint.recall import NOBODY, suspects
from bpda_mapping.landmarks import submaps
from bpda_mapping.methods import keeps_hypotheses
from bpda_mapping.starting import front_end_for
from bpda_mapping.unanchored import site


def rehearse(settings: Settings) -> None:
    _rehearse(settings.changes.pose_uncertainty, keeps_hypotheses(settings))


@cache
def _rehearse(pose_uncertainty: bool, hypotheses: bool) -> None:
    """Run a tiny scene, with a duplicate, a merge and a retraction, through one of the landmark layers."""
    given = {"changes": {"pose_uncertainty": pose_uncertainty}, }
    given["changes"]["defer"] = hypotheses
    mapper = front_end_for(Settings.model_validate(given))
    points = np.array([[3, 0, 0], [3, 0.1, 0], [2, 2, 0], [2, -2, 0], [4, 1, 0], [4, -1, 0]], float)
    for index in range(40):
        if index == 6:
            merge = mapper.merge([(2, 3)])
        position = np.array([0.01 * index + 3.0 * (index // 12 == 1), 0, 0])
        seen = [Detection(point - position, "thing") for point in points + 0.5 * (index >= 24)]
        mapper.update(Frame(float(index), pose_from(position, np.eye(3)), seen))
    if merge.id not in mapper.ledger.retracted:
        mapper.retract(merge.id)
    path = np.array([keyframe.estimate for keyframe in mapper.ledger.keyframes])
    mapper.correct(Corrections(np.arange(len(path)), path, np.zeros(0, int), np.zeros((0, 3)), mapper.ledger.revisions))
    if hypotheses:
        submaps.rehearse()
    elif pose_uncertainty:
        suspects(NOBODY, np.zeros(3), np.eye(3), 0.0, 1.0)
        propagate(empty(0), np.zeros((CALIBRATION, POINTS)), np.eye(CALIBRATION))
    if pose_uncertainty:
        score_odds(0.5)
        site.rehearse()
    ids = mapper.objects().ids
    duplicates(ids, mapper.layer.locate()[ids], mapper.catalogue.table, 0.1, 1.0)
