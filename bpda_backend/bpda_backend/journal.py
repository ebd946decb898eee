"""All that the back end has been told. A failed solver does not roll back, so graphs are rebuilt from this."""

import numpy as np

from bpda_core.geometry import Array
from bpda_core.messages import Break, Keyframe, Merge, Revision, Sensor, repose


class Journal:
    def __init__(self) -> None:
        self.keyframes: list[Keyframe] = []
        self.owners: dict[int, int] = {}  # track: object
        self.admitted: set[int] = set()
        self.merges: dict[int, Merge] = {}  # those that stand
        self.calibration = np.zeros(0)  # the latest that no retracted merge has bent
        self.breaks: dict[int, Break] = {}  # by `last`
        self.anchors: dict[int, list[float]] = {}  # by object
        self.moves = 0  # how many have been made
        self._retracted: set[int] = set()

    @property
    def revisions(self) -> int:
        return len(self.merges) + 2 * len(self._retracted)

    def add(self, keyframe: Keyframe) -> None:
        last = self.keyframes[-1] if self.keyframes else None
        if last and not (len(last.rows) or len(keyframe.rows)) and _same_place(last, keyframe):
            keyframe = last._replace(
                time=keyframe.time, revision=keyframe.revision, noise=keyframe.noise, doubt=keyframe.doubt
            )  # to share its arrays
        self.keyframes.append(keyframe)
        self.revise(keyframe.revision)
        self.calibration = keyframe.calibration

    def refit(self, sensor: Sensor, calibration: Array, dead_reckoning: bool, noise: Array) -> None:
        """Take what mapping has found since its last keyframe."""
        self.calibration = calibration
        self.keyframes[-1] = self.keyframes[-1]._replace(sensor=sensor, dead_reckoning=dead_reckoning, noise=noise)

    def revise(self, revision: Revision) -> None:
        """Hearing the same revision twice changes nothing."""
        self.owners.update(revision.owners)
        for index, admitted in revision.admitted.items():
            (self.admitted.add if admitted else self.admitted.discard)(index)
        self.breaks.update(revision.breaks)
        self.anchors.update(revision.anchors)
        for number, (first, end, motion) in revision.moves.items():
            if number == self.moves:
                self.keyframes[first:end] = [
                    k._replace(estimate=motion @ k.estimate) for k in self.keyframes[first:end]
                ]
                self.moves += 1
        repose(self.keyframes, revision.poses)
        for merge in revision.merges:
            self.merges[merge.id] = merge
        for merge_id in revision.retracted:
            self._retracted.add(merge_id)
            if undone := self.merges.pop(merge_id, None):
                self.calibration = self.keyframes[max(undone.keyframe - 1, 0)].calibration


def _same_place(one: Keyframe, other: Keyframe) -> bool:
    return one.dead_reckoning == other.dead_reckoning and all(
        getattr(one, name).tobytes() == getattr(other, name).tobytes()
        for name in ("odometry", "estimate", "calibration")
    )
