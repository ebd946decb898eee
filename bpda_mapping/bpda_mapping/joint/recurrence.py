"""Whether a group of objects is found twice in the map. If so, seeing it once more does not say where the robot is."""

import math

import numpy as np
from scipy.spatial import cKDTree

from bpda_core.geometry import Array, align, transform
from bpda_mapping.catalogue import CONFIRMED

SLACK = 2.5  # times the misfit of the match: how closely another group must fit to be as good
SHARE = 0.8  # of the group that must recur


def recurs(pairs: Array, entries: Array, vertical: Array) -> bool:
    """Whether objects other than these (old, recent) pairs stand as the old ones do."""
    group, recent = entries["position"][pairs.T]
    misfit = np.sqrt(((transform(align(recent, group), recent) - group) ** 2).sum() / (len(pairs) - 1.5))
    slack = SLACK * max(misfit, float(entries["blur"][pairs].mean()) / 2)
    others = np.setdiff1d(np.flatnonzero(entries["state"] == CONFIRMED), pairs)
    labels, known = entries["label"][pairs[:, 0]], entries["label"][others]
    plane = np.linalg.svd(vertical[None])[2][1:].T
    flat, level = group @ plane @ [1, 1j], entries["position"][others] @ plane
    tree, places = cKDTree(level), level @ [1, 1j]
    order = np.argsort(np.abs(flat - flat.mean()))[::-1]
    for a, b in (order[:2], order[1:3], order[:3:2]):  # any one may be missing
        span = flat[b] - flat[a]
        near = tree.query_pairs(abs(span) + slack, output_type="ndarray")
        i, j = np.vstack([near, near[:, ::-1]]).T
        alike = (known[i] == labels[a]) & (known[j] == labels[b]) & (np.abs(places[j] - places[i]) > abs(span) - slack)
        start, end = places[i[alike], None], places[j[alike], None]
        moved = (start + end) / 2 + (flat - flat[a] - span / 2) * np.exp(1j * (np.angle(end - start) - np.angle(span)))
        gaps, found = tree.query(np.stack([moved.real, moved.imag], axis=-1))
        if len(moved) and ((gaps < slack) & (known[found] == labels)).sum(1).max() >= math.ceil(SHARE * len(pairs)):
            return True
    return False
