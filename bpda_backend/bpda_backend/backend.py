"""The back end: keyframes and merges in, corrections out."""

import numpy as np

from bpda_backend.anchored import AnchoredGraph
from bpda_backend.coupled import CoupledGraph
from bpda_backend.journal import Journal
from bpda_core.geometry import Array
from bpda_core.messages import Corrections
from bpda_core.settings import Settings


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.journal = Journal()
        # The paper's graph is meant to be solved at every keyframe.
        self.incremental = settings.method != "bpda" and not settings.changes.coupled
        self._graph = (AnchoredGraph if self.incremental else CoupledGraph)(settings, self.journal)
        self._trusts_poses = settings.trust_poses
        self.warnings: list[str] = []

    def solve(self, whole: bool = True) -> Corrections:
        """The best estimate. If the solver fails, that is mapping's own, and `warnings` says so."""
        keyframes = self.journal.keyframes
        if self._trusts_poses:
            return self._path_only(0, keyframes[0].estimate @ np.array([keyframe.odometry for keyframe in keyframes]))
        try:
            return self._graph.solve(whole)
        except RuntimeError as error:
            cause = next((line for line in str(error).splitlines() if line.strip()), "no reason given")
            if not self.warnings:
                self.warnings.append(f"the solver failed ({cause}); the map and path are the front end's, unsmoothed")
        first = 0 if whole else len(keyframes) - 1
        return self._path_only(first, np.array([keyframe.estimate for keyframe in keyframes[first:]]))

    def _path_only(self, first: int, poses: Array) -> Corrections:
        return Corrections(
            first + np.arange(len(poses)), poses, np.zeros(0, int), np.zeros((0, 3)), self.journal.revisions
        )
