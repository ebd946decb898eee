"""Follows detections from frame to frame without odometry, and measures how still they stand under some poses."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple, Sequence

import numpy as np
from scipy.spatial.distance import cdist

from bpda_core.geometry import Array

STRETCHES, SPACING, LONGEST = 24, 0.5, 6.0  # that are followed; seconds between their starts, and of each
PERIOD, LOST = 0.09, 0.7  # seconds between the frames that are used, at least; unseen, after which a track ends
STEP, ENOUGH = 0.25, 0.5  # shares of its range that a thing may move between frames, and after which its track ends
CLEARLY = 2.0  # times as far as the match that the next nearest detection must be
FEWEST, CROWD = 4, 30  # detections of a track, at least; of a frame, at most


class Seen(NamedTuple):
    time: float
    labels: Sequence[str]
    points: Array  # in the sensor frame


class Tracks(NamedTuple):
    """A row for each detection, track by track."""

    times: Array
    points: Array
    ids: Array  # of the track, from 0
    stretches: Array  # for each track
    sources: Array  # the place of each among all the detections that were given
    ranged: bool  # or else the points give only directions

    def mean(self, values: Array) -> Array:
        """For each track. The first axis is that of the detections."""
        starts = np.flatnonzero(np.diff(self.ids, prepend=-1))
        return (np.add.reduceat(values, starts).T / np.bincount(self.ids)).T

    def centred(self, values: Array) -> Array:
        return values - self.mean(values)[self.ids]

    def spread(self, values: Array) -> Array:
        """The root of the mean square of vectors about each track's mean."""
        return np.sqrt(self.mean((self.centred(values) ** 2).sum(1)))

    def only(self, keep: Array) -> Tracks:
        rows = keep[self.ids]
        ids = np.cumsum(keep)[self.ids[rows]] - 1
        return Tracks(self.times[rows], self.points[rows], ids, self.stretches[keep], self.sources[rows], self.ranged)


def follow(frames: Sequence[Seen], ranged: bool) -> Tracks:
    """Over short stretches that are spread through the frames, which are in order of time."""
    times, firsts = np.array([f.time for f in frames]), np.cumsum([0, *(len(f.points) for f in frames)])
    points = np.concatenate([np.zeros((0, 3)), *(frame.points for frame in frames)])
    points = points if ranged else units(points)
    labels = np.unique([label for frame in frames for label in frame.labels], return_inverse=True)[1]
    found, stretches, last = [], [], -np.inf
    for start in range(0, len(frames), len(frames) // STRETCHES + 1):
        if times[start] >= last + SPACING:
            last, within = times[start], np.arange(start, np.searchsorted(times, times[start] + LONGEST))
            within = within[np.unique((times[within] - last) // PERIOD, return_index=True)[1]]
            rows = [np.arange(firsts[k], firsts[k + 1])[:CROWD] for k in within]
            own = [track for track in _linked(times[within], rows, points, labels) if len(track) >= FEWEST]
            found += own
            stretches += [start] * len(own)
    sources, ids = np.concatenate([np.zeros(0, int), *found]), np.repeat(range(len(found)), [*map(len, found)])
    when = times[np.searchsorted(firsts, sources, "right") - 1]
    return Tracks(when, points[sources], ids.astype(int), np.array(stretches, int), sources, ranged)


def _linked(times: Array, rows: list[Array], points: Array, labels: Array) -> list[list[int]]:
    """The tracks of the things in the first of these frames."""
    tracks, latest, seen_at = [[row] for row in rows[0].tolist()], rows[0].copy(), np.full(len(rows[0]), times[0])
    ranges = np.linalg.norm(points[latest], axis=1).clip(1e-9)
    for time, new in zip(times[1:], rows[1:]):
        live = (time - seen_at <= LOST) & (np.linalg.norm(points[latest] - points[rows[0]], axis=1) < ENOUGH * ranges)
        if not live.any():
            break
        if len(new):
            gaps = cdist(points[latest], points[new]) / ranges[:, None]
            gaps[labels[latest][:, None] != labels[new]] = np.inf
            nearest, least = gaps.argmin(1), gaps.min(1)
            rivals = (gaps <= CLEARLY * least[:, None]).sum(1) + (gaps[live][:, nearest] <= CLEARLY * least).sum(0)
            for k in np.flatnonzero(live & (least < STEP) & (rivals == 2)).tolist():
                latest[k], seen_at[k] = new[nearest[k]], time
                tracks[k].append(int(latest[k]))
    return tracks


def misfits(tracks: Tracks, rotations: Array, places: Array) -> Array:
    """For each track, how far its thing moves under these poses, as a share of the motion that they are to explain."""
    arms = (rotations @ tracks.points[..., None])[..., 0]
    if tracks.ranged:
        return tracks.spread(arms + places) / np.maximum(tracks.spread(tracks.points), tracks.spread(places)).clip(1e-9)
    places, across = tracks.centred(places), np.eye(3) - arms[:, :, None] * arms[:, None, :]
    met = np.linalg.solve(tracks.mean(across) + 1e-9 * np.eye(3), tracks.mean(across @ places[..., None]))[..., 0]
    near = np.sqrt(tracks.mean(((units(met[tracks.ids] - places) - arms) ** 2).sum(1)))
    return np.minimum(near, tracks.spread(arms)) / tracks.spread(tracks.points).clip(1e-9)  # it may be far away


def deformation(tracks: Tracks) -> float:
    """How much the distance between two things changes, as a share of how far they seem to move; inf if unknown."""
    moved, shares, rows = tracks.spread(tracks.points), [], np.split(np.arange(len(tracks.ids)), _starts(tracks))
    for stretch in np.unique(tracks.stretches):
        for a, b in combinations(np.flatnonzero(tracks.stretches == stretch)[:5].tolist(), 2):
            _, ours, theirs = np.intersect1d(tracks.times[rows[a]], tracks.times[rows[b]], return_indices=True)
            if len(ours) >= FEWEST:
                gaps = np.linalg.norm(tracks.points[rows[a][ours]] - tracks.points[rows[b][theirs]], axis=1)
                shares.append(gaps.std() / max(min(moved[a], moved[b]), 1e-9))
    return float(np.median(shares)) if len(shares) >= STRETCHES / 2 else np.inf


def _starts(tracks: Tracks) -> Array:
    return np.flatnonzero(np.diff(tracks.ids)) + 1


def units(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-12)
