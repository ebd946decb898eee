"""The back end: keyframes and merges in, corrections out."""

import numpy as np

from bpda_backend.anchored import AnchoredGraph
from bpda_backend.coupled import CoupledGraph
from bpda_backend.journal import Journal
from bpda_core.messages import Corrections
from bpda_core.settings import Settings


class Backend:
    def __init__(self, settings: Settings) -> None:
        self.journal = Journal()
        self._graph = (CoupledGraph if settings.changes.coupled else AnchoredGraph)(settings, self.journal)
        self.incremental = not settings.changes.coupled  # whether it is meant to be solved at every keyframe
        self.warnings: list[str] = []

    def solve(self, whole: bool = True) -> Corrections:
        """The best estimate. If the solver fails, that is mapping's own, and `warnings` says so."""
        try:
            return self._graph.solve(whole)
        except RuntimeError as error:
            cause = next((line for line in str(error).splitlines() if line.strip()), "no reason given")
            if not self.warnings:
                self.warnings.append(f"the solver failed ({cause}); the map and path are the front end's, unsmoothed")
        first = 0 if whole else len(self.journal.keyframes) - 1
        poses = np.array([keyframe.estimate for keyframe in self.journal.keyframes[first:]])
        return Corrections(
            first + np.arange(len(poses)), poses, np.zeros(0, int), np.zeros((0, 3)), self.journal.revisions
        )
