"""Tiny inputs that make numba compile what a real run will call."""

import numpy as np

from bpda_core.detection import Detection, Frame
from bpda_core.geometry import pose_from
from bpda_core.messages import Corrections
from bpda_core.silhouette import SIGHT, SURFACE, Sight, Silhouette
from bpda_mapping.front_end import FrontEnd
from bpda_mapping.objects.catalogue import ENTRY, likeness, pool_votes
from bpda_mapping.registration.alignment import align, relief_of
from bpda_mapping.surfaces.outline import box_round, inside
from bpda_mapping.surfaces.views import agreed_surface, overlap, sphere, views_of, within_reach
from bpda_mapping.surfaces.visibility import are_hidden, are_vacant, exposure


def map_a_scene(mapper: FrontEnd) -> None:
    """It has a duplicate, a merge and a retraction."""
    points = np.array([[3, 0, 0], [3, 0.1, 0], [2, 2, 0], [2, -2, 0], [4, 1, 0], [4, -1, 0]], float)
    for index in range(40):
        if index == 6:
            merge = mapper.merge([(2, 3)])
        position = np.array([0.01 * index + 3.0 * (index // 12 == 1), 0, 0])
        seen = [Detection(point - position, "thing") for point in points + 0.5 * (index >= 24)]
        mapper.update(Frame(float(index), pose_from(position, np.eye(3)), seen))
    if merge not in mapper.ledger.retracted:
        mapper.retract(merge)
    path = np.array([keyframe.estimate for keyframe in mapper.ledger.keyframes])
    mapper.correct(Corrections(np.arange(len(path)), path, np.zeros(0, int), np.zeros((0, 3)), mapper.ledger.revisions))
    mapper.objects()


def align_two_sights() -> None:
    relief = relief_of(Sight(np.array([-1.0, -1, 1, 1]), np.ones((SIGHT, SIGHT))))
    align(relief, relief, np.eye(4), np.ones(6))


def fit_a_box() -> None:
    edges = np.array([-1.0, -1, 1, 1])
    seen = Silhouette(edges, np.zeros(4, bool), np.ones((SURFACE, SURFACE)))
    views = views_of([seen], Sight(edges, np.ones((SIGHT, SIGHT))), np.eye(4))
    sphere(views)
    overlap(views, views)
    pool_votes(np.zeros(2, ENTRY), 0, 1)
    likeness(np.zeros(2, ENTRY), 0, 1)
    within_reach(np.zeros((1, 4)), 0, np.zeros(0, np.int64))
    exposure(views, views, 0.0)
    points = agreed_surface(views, 0.5)
    are_hidden(points, points, views)
    are_vacant(np.eye(4)[None], points, views)
    inside(points, *box_round(points, views, np.eye(3)[2], "thing"))
