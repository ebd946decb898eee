"""Every observation and every merge, kept so that any merge can be undone."""

import numpy as np

from bpda_core.detection import COVARIANCE, SCORE, SIZE, Frame, unpack
from bpda_core.geometry import Array, transform
from bpda_core.messages import NO_OBJECT, Keyframe, Merge, Revision
from bpda_mapping.catalogue import CONFIRMED, GONE, TENTATIVE, Catalogue, accompany, score_odds

NEVER_AGAIN = 1e12  # frames "seen together": bars two objects from being merged a second time
_UNCHANGED = Revision.blank()


class Ledger:
    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self.keyframes: list[Keyframe] = []
        self.detections = 0
        self.merges: list[Merge] = []
        self.retracted: set[int] = set()
        self._labels: list[dict[str, float]] = []
        self.journeys: list[float] = []
        self._owners: dict[int, int] = {}  # by track
        self._tracks: dict[int, list[int]] = {}  # by object
        self._brought: list[list[list[int]]] = []  # for each merge and pair, the tracks that changed owner
        self.revision = Revision.blank()

    @property
    def revisions(self) -> int:
        return len(self.merges) + len(self.retracted)

    def note(self, tracks: Array, objects: Array, labels: list[dict[str, float]]) -> None:
        """Record this frame's detections."""
        for track, owner in zip(tracks.tolist(), objects.tolist(), strict=True):
            if track not in self._owners:
                self._give([track], owner)
        self._labels += labels
        self.detections += len(labels)

    def close(self, keyframe: Keyframe, journey: float) -> None:
        self.keyframes.append(keyframe)
        self.journeys.append(journey)

    def hand_over(self) -> Revision:
        """What has changed since this was last called."""
        if not any(self.revision):
            return _UNCHANGED
        revision, self.revision = self.revision, Revision.blank()
        return revision

    def merge(self, merge: Merge) -> None:
        self._brought.append([self._tracks.pop(drop) for _, drop in merge.pairs])
        for (keep, drop), tracks in zip(merge.pairs, self._brought[-1], strict=True):
            self._give(tracks, keep)
            self._catalogue.absorb(keep, drop)
            self._admit(drop)
            self._admit(keep)
        self.merges.append(merge)
        self.revision.merges.append(merge)

    def withdraw(self, merge: Merge) -> None:
        """Take a merge's closure factor out of the graph."""
        self.retracted.add(merge.id)
        self.revision.retracted.append(merge.id)

    def split(self, merge: Merge) -> None:
        """Give the objects that a merge removed their tracks back."""
        for (keep, drop), tracks in zip(merge.pairs, self._brought[merge.id], strict=True):
            self._move(tracks, drop)
            accompany(self._catalogue.table, drop, keep, NEVER_AGAIN)

    def disown(self, since: int) -> None:
        """Make new objects of the visits that began on older objects at or after keyframe `since`."""
        first = sum(len(keyframe.tracks) for keyframe in self.keyframes[:since])
        for tracks in list(self._tracks.values()):
            if min(tracks) < first <= max(tracks):
                self._catalogue.reserve(1)
                self._catalogue.size += 1
                self._move([track for track in tracks if track >= first], self._catalogue.size - 1)

    def associations(self) -> Array:
        """Each detection's confirmed object, or NO_OBJECT."""
        confirmed = self._catalogue.table["state"] == CONFIRMED
        owners = [self._owners[track] for keyframe in self.keyframes for track in keyframe.tracks.tolist()]
        return np.where(confirmed[np.array(owners, int)], owners, NO_OBJECT).astype(int)

    def owners(self, tracks: Array) -> list[int]:
        """The object, confirmed or not, that each track belongs to."""
        return [self._owners[track] for track in tracks.tolist()]

    def survivor(self, index: int) -> int:
        """The object that `index` has been merged into, or itself."""
        for merge in () if index in self._tracks else self.merges:
            if merge.id not in self.retracted:
                index = next((keep for keep, drop in merge.pairs if drop == index), index)
        return index

    def frames(self, origin: Array, count: int) -> list[Frame]:
        """The first `count` frames as they came in."""
        labels = iter(self._labels)
        return [Frame(k.time, origin @ k.odometry, unpack(k.rows, labels)) for k in self.keyframes[:count]]

    def _give(self, tracks: list[int], owner: int) -> None:
        self._tracks.setdefault(owner, []).extend(tracks)
        for track in tracks:
            self._owners[track] = self.revision.owners[track] = owner

    def _move(self, tracks: list[int], owner: int) -> None:
        losers = {self._owners[track] for track in tracks}
        for track in tracks:
            self._tracks[self._owners[track]].remove(track)
        self._give(tracks, owner)
        for index in sorted({owner, *losers}):
            self._recount(index)
            self._admit(index)

    def _admit(self, index: int) -> None:
        entry = self._catalogue.table[index]
        entry["admitted"] = self.revision.admitted[index] = bool(entry["state"] == CONFIRMED)

    def _recount(self, index: int) -> None:
        """Rebuild an object's entry from the detections that it now owns."""
        catalogue, tracks = self._catalogue, set(self._tracks[index])
        entry = catalogue.table[index]
        if not tracks:
            entry["state"] = GONE
            del self._tracks[index]
            return
        every = np.concatenate([keyframe.tracks for keyframe in self.keyframes])
        starts = np.cumsum([0] + [len(keyframe.tracks) for keyframe in self.keyframes])
        owned = np.flatnonzero(np.isin(every, list(tracks)))
        frames = np.searchsorted(starts, owned, side="right") - 1
        rows = np.array([self.keyframes[f].rows[d - starts[f]] for f, d in zip(frames, owned, strict=True)])
        last, sizes = self.keyframes[frames[-1]], rows[:, SIZE:COVARIANCE]
        catalogue.labels[index] = catalogue.shares([self._labels[d] for d in owned]).sum(0)
        entry["count"] = entry["hits"] = entry["expected"] = len(owned)
        entry["scores"] = sum(map(score_odds, rows[:, SCORE]))
        entry["size"], entry["sized"] = sizes.sum(0), sizes.any(1).sum()
        entry["sighted"], entry["position"] = rows[-1, :SCORE], transform(last.estimate, rows[-1, :SCORE])
        if not entry["covariance"].any():
            entry["covariance"] = np.eye(3) * last.sensor.jitter[0] ** 2
        entry["first_frame"], entry["first_journey"] = frames[0], self.journeys[frames[0]]
        entry["last_frame"], entry["last_journey"], entry["last_time"] = (
            frames[-1],
            self.journeys[frames[-1]],
            last.time,
        )
        entry["visiting"] = self.journeys[-1] - entry["last_journey"] < last.sensor.reach
        entry["track"], entry["visits"], entry["loosened"] = every[owned[-1]], len(tracks), len(tracks) - 1
        entry["label"] = catalogue.beliefs(np.array([index])).argmax()
        entry["state"], entry["absent"] = CONFIRMED if len(owned) > 1 else TENTATIVE, 0.0
