"""Every observation and every merge, kept so that any merge can be undone."""

from array import array
from bisect import bisect_left, bisect_right

import numpy as np
from numpy.typing import ArrayLike

from bpda_core.detection import COVARIANCE, SCORE, SIZE, Frame, unpack
from bpda_core.geometry import Array, inverse, transform
from bpda_core.messages import NO_OBJECT, Break, Keyframe, Merge, Move, Revision, repose
from bpda_mapping.objects.catalogue import CONFIRMED, ENTRY, GONE, TENTATIVE, Catalogue, accompany, score_odds
from bpda_mapping.objects.fragments import STORED, Fragments
from bpda_mapping.objects.numbering import Numbering
from bpda_mapping.objects.prior_map import PriorMap
from bpda_mapping.objects.views import Views

NEVER_AGAIN = 1e12  # frames "seen together": bars two objects from being merged a second time
_DETECTED = ("tracks", "rows", "weights")  # the fields of a keyframe that have a row for each detection
_UNCHANGED, _NONE = Revision.blank(), np.zeros(0, np.int64)


class Ledger:
    def __init__(self, catalogue: Catalogue, fragments: Fragments, prior_map: PriorMap | None) -> None:
        self._catalogue, self.fragments, self.prior_map = catalogue, fragments, prior_map
        self.numbering = prior_map.numbering if prior_map else Numbering()
        self.keyframes: list[Keyframe] = []
        self.detections = 0
        self.admitted = 0  # objects that have entered the map in this run
        self.merges: list[Merge] = []
        self.retracted: set[int] = set()
        self.labels: list[dict[str, float]] = []  # of the detections that the keyframes hold
        self.journeys = array("d")
        self._ends = array("q")  # of each keyframe: the detections up to and in it
        self._every, self.weights = array("q"), array("d")  # the track and weight of each, held or not
        self._owners: dict[int, int] = {NO_OBJECT: NO_OBJECT}  # by track
        self._tracks: dict[int, list[int]] = {}  # by object
        self.breaks: dict[int, Break] = {}  # by `last`
        self._lasts: list[int] = []  # the same keys, in order
        self._mends = [np.eye(4)]  # what carries odometry over none of them, the first, the first two...
        self.moves, self._stored = 0, prior_map.size if prior_map else 0
        self.reposed = 0  # how many keyframes hindsight has moved
        self._brought: list[list[list[int]]] = []  # for each merge and pair, the tracks that changed owner
        self._survivors: tuple[int, dict[int, int]] = 0, {}  # after so many revisions
        self._successors: dict[int, int] = {}  # of objects whose tracks have all been reassigned
        self.revision, self.views = Revision.blank(), Views()

    @property
    def revisions(self) -> int:
        return len(self.merges) + len(self.retracted)

    def note(self, tracks: Array, objects: Array, weights: Array) -> None:
        """Record this frame's detections. Those that could not be placed have NO_OBJECT for a track."""
        listed = tracks.tolist()
        for track, owner in zip(listed, objects.tolist(), strict=True):
            if track not in self._owners:
                self._give([track], owner)
        self._every.extend(listed)
        self.weights.extend(weights.tolist())
        self.detections += len(listed)

    def close(self, keyframe: Keyframe, labels: list[dict[str, float]], journey: float) -> None:
        self.keyframes.append(keyframe)
        self.labels += labels
        self.journeys.append(journey)
        self._ends.append(self.detections)

    def detections_before(self, frame: int) -> int:
        return self._ends[frame - 1] if frame > 0 else 0

    def frame_of(self, detection: int) -> int:
        return min(bisect_right(self._ends, detection), len(self._ends) - 1)

    def mend(self, gap: Break) -> None:
        self.breaks[gap.last] = self.revision.breaks[gap.last] = gap
        self._lasts = sorted(self.breaks)
        del self._mends[self._lasts.index(gap.last) + 1 :]

    def reckoned(self, frames: list[int]) -> Array:
        """Odometry's poses at some keyframes, with the guesses in place of its breaks."""
        keyframes, lasts, mends = self.keyframes, self._lasts, self._mends
        for last in lasts[len(mends) - 1 : bisect_left(lasts, len(keyframes))]:
            reached = mends[-1] @ keyframes[self.breaks[last].first - 1].odometry @ self.breaks[last].motion
            mends.append(reached @ inverse(keyframes[last].odometry))
        poses = np.array([keyframes[frame].odometry for frame in frames]).reshape(-1, 4, 4)
        return np.array([mends[bisect_right(lasts, frame)] for frame in frames]) @ poses if lasts and frames else poses

    def move(self, first: int, end: int, motion: Array) -> None:
        """Move mapping's own poses at some keyframes rigidly."""
        self.keyframes[first:end] = [k._replace(estimate=motion @ k.estimate) for k in self.keyframes[first:end]]
        self.revision.moves[self.moves] = Move(first, end, motion)
        self.moves += 1

    def repose(self, frames: Array, poses: Array, slack: float, reach: float) -> None:
        """Give some keyframes these poses, where they differ by `slack`. The keyframes between go along."""
        frames = frames[frames < len(self.keyframes)].tolist()
        own = np.array([self.keyframes[frame].estimate for frame in frames]).reshape(-1, 4, 4)
        poses, ends = poses[: len(frames)], [*frames[1:], len(self.keyframes)]
        apart = np.abs((poses - own) / [1, 1, 1, reach]).max((1, 2), initial=0.0)
        moves = [Move(frames[k], ends[k], poses[k]) for k in np.flatnonzero(apart > slack).tolist()]
        repose(self.keyframes, moves)
        self.revision.poses.extend(moves)
        self.reposed += len(moves)

    def is_new(self, index: int, detection: int) -> bool:
        """Whether an object has had no track before this detection, in this run or another."""
        return index >= self._stored and min(self._tracks.get(index, ()), default=detection) >= detection

    def reassign(self, tracks: Array, owners: Array) -> None:
        """Give some tracks to other objects. The cost is that of the keyframes since the first."""
        tracks, owners = np.sort(tracks), owners[np.argsort(tracks)]
        catalogue, formers = self._catalogue, np.array(self.owners(tracks))
        keyframes = self.keyframes[bisect_right(self._ends, tracks[0]) :]
        every, rows, weights = (np.concatenate([getattr(k, name) for k in keyframes]) for name in _DETECTED)
        moved, earlier = np.flatnonzero(np.isin(every, tracks)), len(self.labels) - len(every)
        shares = catalogue.vocabulary.shares([self.labels[earlier + k] for k in moved])
        own = np.searchsorted(tracks, every[moved])
        # A robot at rest keeps few detections. An object that gets only others must still have a class.
        fresh = catalogue.table["count"][owners] == 0
        catalogue.table["label"][owners[fresh]] = catalogue.table["label"][formers[fresh]]
        catalogue.inherit(owners[fresh], formers[fresh], 1e-9)
        catalogue.tally(formers[own], rows[moved], shares, weights[moved], -1)
        catalogue.tally(owners[own], rows[moved], shares, weights[moved], 1)
        gone = set(tracks.tolist())
        for index in set(formers.tolist()):
            self._tracks[index] = [track for track in self._tracks[index] if track not in gone]
        for index in set(owners.tolist()):
            self._give(tracks[owners == index].tolist(), index)
            self._successors.pop(index, None)
        for index in sorted({*formers.tolist(), *owners.tolist()}):
            if self._tracks[index]:
                self._date(index)
            elif index < self._stored and self.prior_map:
                self.prior_map.restore(catalogue, index)
            else:
                if catalogue.table["state"][index] == CONFIRMED:
                    self._successors[index] = int(np.bincount(owners[formers == index]).argmax())
                self.drop(np.array([index]))
                catalogue.table[index] = np.zeros((), ENTRY)
                catalogue.table["state"][index] = GONE
        self._survivors = -1, {}

    def admit(self, ids: Array) -> None:
        """Tell the back end which of these objects have entered the map, or left it."""
        table = self._catalogue.table
        for index in ids[table["admitted"][ids] != (table["state"][ids] == CONFIRMED)].tolist():
            self._admit(index)

    def drop(self, ids: Array) -> None:
        self._catalogue.table["state"][ids] = GONE
        for index in ids.tolist():
            self._admit(index)

    def hand_over(self) -> Revision:
        """What has changed since this was last called."""
        if not any(self.revision):
            return _UNCHANGED
        revision, self.revision = self.revision, Revision.blank()
        return revision

    def merge(self, merge: Merge) -> None:
        self._brought.append([self._tracks.pop(drop, []) for _, drop in merge.merged])
        for (keep, drop), tracks in zip(merge.merged, self._brought[-1], strict=True):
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

    def split(self, merge: Merge, for_good: bool = True) -> None:
        """Give the objects that a merge removed their tracks back. `for_good` bars the pairs from merging again."""
        for (keep, drop), tracks in zip(merge.merged, self._brought[merge.id], strict=True):
            self._move(tracks, drop)
            if for_good:
                accompany(self._catalogue.table, drop, keep, NEVER_AGAIN)

    def disown(self, spans: list[tuple[int, int]]) -> None:
        """Where an object was visited both within these spans of keyframes and outside, make the former a new one."""
        catalogue, bounds = self._catalogue, [self.detections_before(frame) for span in spans for frame in span]
        for index, tracks in list(self._tracks.items()):
            inside = [track for track in tracks if bisect_right(bounds, track) % 2]
            if inside and (len(inside) < len(tracks) or index < self._stored):
                catalogue.reserve(1)
                catalogue.size += 1
                self._move(inside, catalogue.size - 1)

    def part(self, spans: list[tuple[int, int]]) -> None:
        """Undo all that ties these spans of keyframes, which are now a fragment, to others."""
        for merge in reversed(self.merges):
            if merge.keyframe >= spans[0][0] and merge.id not in self.retracted:
                sides = self.fragments.of(self._catalogue.table["first_frame"][np.array(merge.pairs)])
                if (sides[:, 0] != sides[:, 1]).any():
                    self.withdraw(merge)
                    self.split(merge, for_good=False)
        self.disown(spans)

    def mapped(self) -> Array:
        """Whether each object is confirmed, and belongs in the map. A stored map takes nothing that is not placed."""
        entries = self._catalogue.entries
        mapped: Array = entries["state"] == CONFIRMED
        if self.prior_map:
            mapped &= (self.fragments.of(entries["first_frame"]) == STORED) == self.fragments.resumed
            mapped[self._stored :] &= self.prior_map.extend or not self.fragments.resumed
        return mapped

    def members(self, fragment: int) -> Array:
        """Whether each object is in that fragment."""
        return self.fragments.of(self._catalogue.entries["first_frame"]) == fragment

    def up(self, fragment: int, sensor_up: Array) -> Array | None:
        """A fragment's up axis, if that is known."""
        segments = [segment for segment in self.fragments.segments(fragment) if segment != STORED]
        for first, end in self.fragments.spans(segments, len(self.keyframes)):
            if first < end:
                return self.keyframes[first].estimate[:3, :3] @ sensor_up
        return self.prior_map.up(sensor_up) if self.prior_map and fragment == STORED else None

    def placed(self, frames: ArrayLike | None = None) -> Array:
        """Whether each keyframe, or each of these, is in the fragment that gives the results their frame."""
        return self.fragments.of(np.arange(len(self.keyframes)) if frames is None else frames) == self.fragments.shown

    def sample(self, most: int) -> Array:
        """Some of the keyframes that are placed, evenly spread."""
        spans = self.fragments.spans(self.fragments.segments(self.fragments.shown), len(self.keyframes))
        spans = [(first, end) for first, end in spans if first >= 0]
        stride = sum(end - first for first, end in spans) // most + 1
        return np.concatenate([_NONE, *(np.arange(first, end, stride) for first, end in spans)])

    def tracks(self, kept: bool = False) -> Array:
        """The track of every detection, or of those that the keyframes have `kept`."""
        return np.concatenate([_NONE, *(k.tracks for k in self.keyframes)]) if kept else np.array(self._every, int)

    def detected(self, frame: int) -> list[int]:
        """The map's objects that were detected in a keyframe."""
        owners = (self._owners[track] for track in self._every[self.detections_before(frame) : self._ends[frame]])
        return [index for index in owners if index != NO_OBJECT and self._catalogue.table["state"][index] == CONFIRMED]

    def survivors(self) -> dict[int, int]:
        """For each object that has been merged away, the one that stands for it."""
        if self._survivors[0] != self.revisions:
            found = {drop: keep for m in self.merges if m.id not in self.retracted for keep, drop in m.merged}
            found |= self._successors
            for index in found:
                for _ in found:
                    if found[index] not in found:
                        break
                    found[index] = found[found[index]]
            self._survivors = self.revisions, found
        return self._survivors[1]

    def owners(self, tracks: Array) -> list[int]:
        """The object, confirmed or not, that each track belongs to."""
        return [self._owners[track] for track in tracks.tolist()]

    def frames(self, origin: Array, count: int) -> list[Frame]:
        """The first `count` frames as they came in, with the detections that were kept."""
        labels = iter(self.labels)
        return [Frame(k.time, origin @ k.odometry, unpack(k.rows, labels)) for k in self.keyframes[:count]]

    def _give(self, tracks: list[int], owner: int) -> None:
        if self.prior_map and owner < self._stored:
            self.revision.anchors[owner] = self.prior_map.anchor(owner)
            self.revision.admitted[owner] = True
        self._tracks.setdefault(owner, []).extend(tracks)
        formers = {self._owners[track] for track in tracks if track in self._owners}
        for track in tracks:
            self._owners[track] = self.revision.owners[track] = owner
        self.views.follow(formers, self._owners)

    def _move(self, tracks: list[int], owner: int) -> None:
        losers = {self._owners[track] for track in tracks}
        for track in tracks:
            self._tracks[self._owners[track]].remove(track)
        self._give(tracks, owner)
        for index in sorted({owner, *losers}):
            self._recount(index)
            self._admit(index)

    def _date(self, index: int) -> None:
        """Note when an object was first and last seen, and on how many visits."""
        entry, stored = self._catalogue.table[index], index < self._stored
        frames = np.searchsorted(np.frombuffer(self._ends, np.int64), sorted(self._tracks[index]), "right")
        journeys, last = np.frombuffer(self.journeys)[frames], self.keyframes[frames[-1]]
        if not stored:
            entry["first_frame"], entry["first_journey"] = frames[0], journeys[0]
        entry["last_frame"], entry["last_journey"], entry["last_time"] = frames[-1], journeys[-1], last.time
        entry["visits"] = 1 + stored + np.count_nonzero(np.diff(journeys) > last.sensor.reach)
        entry["sighted"], entry["absent"] = transform(inverse(last.estimate), entry["position"]), 0.0
        if not entry["covariance"].any():
            entry["covariance"] = np.eye(3) * last.sensor.jitter[0] ** 2

    def _admit(self, index: int) -> None:
        entry = self._catalogue.table[index]
        self.admitted += int(entry["state"] == CONFIRMED) - int(entry["admitted"])
        entry["admitted"] = self.revision.admitted[index] = bool(entry["state"] == CONFIRMED)

    def _recount(self, index: int) -> None:
        """Rebuild an object's entry from the detections that it now owns."""
        catalogue, tracks = self._catalogue, set(self._tracks[index])
        entry, stored = catalogue.table[index], self.prior_map if index < self._stored else None
        if stored:
            stored.restore(catalogue, index)
        if not tracks:
            entry["state"] = CONFIRMED if stored else GONE
            del self._tracks[index]
            return
        every, before = self.tracks(kept=True), entry.copy()
        starts = np.cumsum([0] + [len(keyframe.tracks) for keyframe in self.keyframes])
        owned = np.flatnonzero(np.isin(every, list(tracks)))
        frames = np.searchsorted(starts, owned, side="right") - 1
        rows = np.array([self.keyframes[f].rows[d - starts[f]] for f, d in zip(frames, owned, strict=True)])
        last, sizes = self.keyframes[frames[-1]], rows[:, SIZE:COVARIANCE]
        entry["votes"] *= bool(stored)
        shares = catalogue.vocabulary.shares([self.labels[d] for d in owned])
        catalogue.vote(np.full(len(owned), index), shares, np.ones(len(owned)))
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
        entry["state"], entry["absent"] = CONFIRMED if len(owned) > 1 else TENTATIVE, 0.0
        entry["missed"] = entry["strikes"] = entry["departed"] = 0
        if stored:
            entry["state"] = CONFIRMED
            entry["first_frame"], entry["first_journey"] = before["first_frame"], before["first_journey"]
            for name in ("count", "hits", "expected", "scores", "size", "sized", "visits", "loosened"):
                entry[name] += before[name]
