"""Tries the usual mistakes on a sample of tracks. Things stand still, so the right mend is the one that stills them."""

from __future__ import annotations

import math
from typing import Any, Callable, Iterable, Iterator, NamedTuple, Sequence

import numpy as np
from scipy.optimize import least_squares

from bpda_core.agreement.mistakes import AS_GIVEN, AXES, HEADED, MOUNTS, READINGS, Mend
from bpda_core.agreement.tracks import Seen, Tracks, deformation, follow, misfits, units
from bpda_core.detection import Frame, pack
from bpda_core.geometry import Array, inverse, poses_at, rotation_matrix

FEWEST, MOST = 6, 80  # tracks
MOVED = 0.03  # share of its range by which a thing or the sensor must move, for its track to say anything
SOUND, FITS, ASTRAY = 0.03, 0.3, 0.5  # misfits: that no mend could better; of a mend that may win; that is no fit
CLEARLY, SPOILT = 2.5, 0.1  # times better that a mend must fit; the share of the tracks that it may fit as much worse
RIGID = 0.15  # deformation below which the things stand still against each other
UNUSUAL = 0.15, 0.004  # what each step away from the usual adds to a misfit: as a share, and absolutely
TIE = 1.05  # times the cost of the best mend, within which another fits as well
SAME_SCALE = 1.2  # a ratio within which the estimator finds the scale by itself
LATEST, TICK = 4.0, 0.1  # seconds: the largest offset of the stamps that is tried, and the first step
COPES = -0.35, 0.1  # offsets that the estimator allows for by itself
DISAGREE = (
    "the things that are seen stand still against each other, but do not move past as the odometry says, and none of "
    "the usual mistakes explains it; check that both are of one sensor and one clock, and the camera's calibration"
)


class Path(NamedTuple):
    """The sensor's poses as they were given, in order of time."""

    times: Array
    poses: Array
    mount: Array = np.eye(4)  # that they have already been given, after they were read

    def mended(self, mend: Mend) -> Array:
        """Read the other way and scaled, but not turned."""
        poses = mend.reading.mend(self.poses @ inverse(self.mount))
        poses[:, :3, 3] *= mend.scale
        return poses @ self.mount


class Trial(NamedTuple):
    mend: Any
    misfits: Array  # of each track
    unusual: float

    @property
    def misfit(self) -> float:
        return float(np.median(self.misfits))

    @property
    def cost(self) -> float:
        return self.misfit * (1 + UNUSUAL[0] * self.unusual) + UNUSUAL[1] * self.unusual


class Diagnosis(NamedTuple):
    """`mend` clearly wins. Without one, the two may `disagree` all the same."""

    mend: Any = None
    disagree: bool = False
    rival: Any = None  # a mend of another kind that fits as well, so that neither is to be applied


def tracks_of(frames: Sequence[Frame]) -> Tracks:
    """Of a single camera, only the whole boxes are followed."""
    frames = [frame for frame in frames if frame.detections]
    ranged = not any(one._unranged for frame in frames for one in frame.detections)
    found = [[d for d in frame.detections if not (d._silhouette and d._silhouette.cut.any())] for frame in frames]
    seen = [Seen(f.time, [d.label for d in own], pack(own)[0][:, :3]) for f, own in zip(frames, found) if own]
    return follow(seen, ranged)


def diagnose(
    tracks: Tracks, path: Path, others: Iterable[tuple[Any, Callable[[Array], Array]]] = ()
) -> Diagnosis | None:
    """None if too little has moved to tell. `others` are more mends, each with what gives its rays for some sources."""
    tracks = _informative(tracks, path)
    if len(tracks.stretches) < FEWEST:
        return None
    given = _tried(tracks, path, Mend(), 0)
    if given.misfit < SOUND:
        return Diagnosis()
    poses = poses_at(path.times, path.poses, tracks.times)
    trials = [*_other_poses(tracks, path), *_other_times(tracks, path)]
    for mend, rays in others:
        own = tracks._replace(points=units(rays(tracks.sources)))
        trials.append(Trial(mend, misfits(own, poses[:, :3, :3], poses[:, :3, 3]), mend.unusual))
    if tracks.ranged:
        swing = tracks.spread((poses[:, :3, :3] @ (tracks.points - poses[:, :3, 3])[..., None])[..., 0])
        moved = np.maximum(tracks.spread(poses[:, :3, 3]), swing).clip(1e-9)
        trials.append(Trial(Mend(fixed=True), tracks.spread(tracks.points) / moved, 1))
    best, *rest = sorted(trials, key=lambda trial: trial.cost)
    if isinstance(best.mend, Mend) and best.mend.reading is HEADED and best.misfit < given.misfit / CLEARLY:
        return Diagnosis(best.mend, True)  # a heading that is taken from the way fits only between the turns
    # Traffic may fit another scale or direction, but then the things that are parked do not.
    spoilt = (best.misfits > np.maximum(CLEARLY * given.misfits, FITS)).mean()
    if best.misfit < min(FITS, given.misfit / CLEARLY) and spoilt < SPOILT:
        coped = isinstance(best.mend, Mend) and best.mend.offset and COPES[0] <= best.mend.offset <= COPES[1]
        rival = next(trial for trial in rest if trial.mend.kind != best.mend.kind)
        return (
            Diagnosis() if coped else Diagnosis(best.mend, True, rival.mend if rival.cost < TIE * best.cost else None)
        )
    astray = given.misfit > ASTRAY and (given.misfits < FITS).mean() < SPOILT
    return Diagnosis(None, bool(astray) and deformation(tracks) < RIGID)


def _informative(tracks: Tracks, path: Path) -> Tracks:
    if not len(tracks.times) or len(path.times) < 2:
        return tracks.only(np.zeros(len(tracks.stretches), bool))
    moved = tracks.spread(tracks.points)
    if tracks.ranged:
        moved = np.maximum(moved, tracks.spread(poses_at(path.times, path.poses, tracks.times)[:, :3, 3]))
    keep = moved > MOVED * tracks.mean(np.linalg.norm(tracks.points, axis=1))
    return tracks.only(keep & (np.cumsum(keep) % (keep.sum() // MOST + 1) == 0))


def _tried(tracks: Tracks, path: Path, mend: Mend, unusual: float) -> Trial:
    poses = poses_at(path.times, path.poses, tracks.times + mend.offset)
    return Trial(mend, misfits(tracks, poses[:, :3, :3], poses[:, :3, 3]), unusual)


def _other_times(tracks: Tracks, path: Path) -> Iterator[Trial]:
    def best(offsets: Array) -> Trial:
        tried = filter(None, offsets.round(2).tolist())
        trials = (_tried(tracks, path, Mend(offset=offset), 1 + abs(offset) / LATEST) for offset in tried)
        return min(trials, key=lambda trial: trial.misfit)

    rough = best(np.arange(-LATEST, LATEST + TICK, TICK)).mend.offset
    yield best(rough + np.linspace(-TICK, TICK, 21))


def _other_poses(tracks: Tracks, path: Path) -> Iterator[Trial]:
    near = np.searchsorted(path.times, tracks.times)
    rows = np.union1d(near - 1, near).clip(0, len(path.times) - 1)
    path = path._replace(times=path.times[rows], poses=path.poses[rows])
    named = [(np.eye(3), 0.0), *((mount, 1.0) for mount in MOUNTS.values())]
    rare = [(axes, 2.0 + (np.linalg.det(axes) < 0) / 2) for axes in AXES]
    for reading in (AS_GIVEN, *READINGS):
        poses = poses_at(path.times, path.mended(Mend(reading)), tracks.times)
        rotations, places, own = poses[:, :3, :3], poses[:, :3, 3], []
        for mount, unusual in named + rare * (reading is AS_GIVEN):
            mend, unusual = Mend(reading, mount), unusual + (reading is not AS_GIVEN)
            own.append(Trial(mend, misfits(tracks, rotations @ mount, places), unusual))
            if tracks.ranged and (scale := _scale(tracks, rotations @ mount, places)):
                scaled = misfits(tracks, rotations @ mount, scale * places)
                yield Trial(mend._replace(scale=scale), scaled, unusual + 1)
        yield from own
        if reading is AS_GIVEN:
            start = min((trial for trial in own if not trial.mend.mirrored), key=lambda trial: trial.misfit)
            yield _any_turn(tracks, rotations, places, start.mend.mount)


def _scale(tracks: Tracks, rotations: Array, places: Array) -> float:
    """Of the poses, by least squares in each track; 0 if there is none, or it is about 1."""
    arms, places = tracks.centred((rotations @ tracks.points[..., None])[..., 0]), tracks.centred(places)
    travel = tracks.mean((places**2).sum(1))
    far = travel >= np.median(travel)
    scale = float(np.median(-tracks.mean((arms * places).sum(1))[far] / travel[far].clip(1e-18)))
    return scale if 1e-4 < scale < 1e4 and abs(math.log(scale)) > math.log(SAME_SCALE) else 0.0


def _any_turn(tracks: Tracks, rotations: Array, places: Array, start: Array) -> Trial:
    """A sensor that is mounted at a slant."""

    def errors(turn: Array) -> Array:
        return misfits(tracks, rotations @ start @ rotation_matrix(turn), places)

    turn = least_squares(errors, np.zeros(3), loss="soft_l1", f_scale=FITS / 3, max_nfev=25).x
    return Trial(Mend(mount=start @ rotation_matrix(turn)), errors(turn), 3)
