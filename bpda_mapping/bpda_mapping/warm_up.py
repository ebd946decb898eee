"""Compiles, or loads, every kernel before the first frame, so that no real frame waits for it."""

from functools import cache

import numpy as np

from bpda_core.detection import Detection, Frame
from bpda_core.geometry import pose_from
from bpda_core.messages import Corrections
from bpda_core.settings import Settings
from bpda_mapping.greedy.duplicates import duplicates
from bpda_mapping.landmarks import submaps
from bpda_mapping.landmarks.catalogue import score_odds
from bpda_mapping.localisation.matching import site
from bpda_mapping.methods import front_end_for, keeps_hypotheses
from bpda_mapping.shapes.cuboid import EVIDENCE, fit_faces


def warm_up(settings: Settings) -> None:
    _warm_up(settings.changes.pose_uncertainty, keeps_hypotheses(settings))


@cache
def _warm_up(pose_uncertainty: bool, hypotheses: bool) -> None:
    """Run a tiny scene, with a duplicate, a merge and a retraction, through one of the landmark layers."""
    changes = {"pose_uncertainty": pose_uncertainty, "coupled": hypotheses or not pose_uncertainty}
    mapper = front_end_for(Settings.model_validate({"changes": changes}))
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
    ids = mapper.objects().ids
    fit_faces(np.zeros(0, EVIDENCE), 0.0, 1.0, 1.0, 1.0, 1.0)
    if hypotheses:
        submaps.warm_up()
        score_odds(0.5)
        site.warm_up()
    else:
        duplicates(ids, mapper.layer.locate()[ids], mapper.catalogue.table, 0.1, 1.0)
