"""Thins a run to few poses, and each track's detections near a pose to one observation."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from bpda_backend.journal import Journal
from bpda_core.breaks import guessed_steps, motion_covariance
from bpda_core.detection import COVARIANCE, MAX_SENSORS, SCORE, SIZE, SIZE_SHARE
from bpda_core.geometry import Array, inverse, rotation_matrix, rotation_vector, sideways, skew, transform
from bpda_core.messages import FITTED, Sensor
from bpda_core.odometry import NEAR_FIELD, RATE_MEMORY, calibrated_steps, chain, step_covariances
from bpda_core.settings import LATENCY, MOUNT, OFF_AXIS, OFF_SIDE, RANGE_OFFSET, RANGE_SCALE, WIDTH, Noise, Settings

BLUR = 0.6  # of a detection's jitter: the odometry error allowed between two poses of the graph
SPACING = 0.3  # of the reach: the most travel between two poses, while objects are in view
# Times the lasting error, added to each observation. Successive ones share that error, so together they count once.
SHARED = 4.0
NEARBY = 0.15  # share of a loop within which another return bears one out
FIRM = 0.03  # the share of its noise that is left to odometry where it is kept
LOOP = 4.0  # reaches of travel between two detections of an object, from which the second is a return
BEND = 0.03  # rad: the heading error allowed between two poses where nothing is seen


class Detections(NamedTuple):
    """Those of admitted objects, in order."""

    frames: Array
    tracks: Array
    owners: Array
    rows: Array
    weights: Array
    sources: Array
    gains: Array  # the factor on each one's noise

    def only(self, keep: Array) -> "Detections":
        return Detections(*(values[keep] for values in self))


class Observations(NamedTuple):
    nodes: Array  # the graph's pose that each is given from
    tracks: Array
    points: Array  # in that pose's frame
    along: Array  # standard deviation along the line of sight, metres
    across: Array


def admitted_detections(journal: Journal) -> Detections:
    keyframes = journal.keyframes
    frames = np.repeat(np.arange(len(keyframes)), [len(keyframe.tracks) for keyframe in keyframes])
    tracks, rows, weights = (
        np.concatenate([getattr(k, name) for k in keyframes]) for name in ("tracks", "rows", "weights")
    )
    owners = np.array([journal.owners[track] for track in tracks.tolist()], int)
    keep = np.isin(owners, list(journal.admitted))
    for gap in journal.breaks.values():  # a break may be found only after these were associated
        keep &= (frames < gap.first) | (frames >= gap.last)
        if gap.cut:
            keep &= (frames < gap.last) | ~np.isin(tracks, tracks[frames < gap.last])
    sources = np.array([keyframe.source for keyframe in keyframes])[frames]
    fitted = keyframes[-1].noise[len(FITTED) :]
    gains = np.append(fitted, np.ones(MAX_SENSORS))[sources]
    return Detections(frames, tracks, owners, rows, weights, sources, gains).only(keep)


def by_visit(seen: Detections, journal: Journal, memory: float) -> Detections:
    """Give one track to the detections of an object that share their lasting error: those of one visit, for as long
    as the view of it changes by less than `memory`.
    """
    odometry, reach = np.array([k.odometry for k in journal.keyframes]), journal.keyframes[-1].sensor.reach
    steps = inverse(odometry[:-1]) @ odometry[1:]
    shifts, turns = np.linalg.norm(steps[:, :3, 3], axis=1), np.linalg.norm(rotation_vector(steps), axis=1)
    shifts[[gap.last - 1 for gap in journal.breaks.values() if gap.cut and 0 < gap.last <= len(steps)]] = 2 * reach
    order, tracks = np.argsort(seen.owners, kind="stable"), seen.tracks.copy()
    shifted, turned = (np.diff(_running(each)[seen.frames[order]], prepend=0) for each in (shifts, turns))
    begins = (np.diff(seen.owners[order], prepend=-1) != 0) | (shifted / reach + turned / 2 > 1)
    ranges = np.maximum(np.linalg.norm(seen.rows[order, :SCORE], axis=1), NEAR_FIELD * reach)
    change = np.where(begins, 0.0, 2 * shifted / ranges + turned).cumsum()
    begins |= np.diff((change - change[begins][begins.cumsum() - 1]) // memory, prepend=0) != 0
    tracks[order] = order[begins][begins.cumsum() - 1]
    return seen._replace(tracks=tracks)


class Run:
    """The run by dead reckoning, under the latest calibration.

    Mapping's own steps are taken into the keyframes that are `familiar`, and its guesses where odometry breaks.
    """

    def __init__(self, journal: Journal, calibration: Array, scale: float, noise: Noise, familiar: Array) -> None:
        self._sensor, self._calibration, self._scale, self._noise = (
            journal.keyframes[-1].sensor,
            calibration,
            scale,
            noise,
        )
        self._elapsed = np.diff([keyframe.time for keyframe in journal.keyframes])
        self._steps = calibrated_steps(np.array([k.odometry for k in journal.keyframes]), calibration, self._sensor.up)
        self._familiar, own = familiar, np.flatnonzero(familiar[1:])
        if len(own):
            estimates = np.array([keyframe.estimate for keyframe in journal.keyframes])
            self._steps[own] = inverse(estimates[own]) @ estimates[own + 1]
        self._steps[:, :3, 3] *= scale
        if journal.anchors:  # mapping has followed the stored map, whose scale is already right
            self._steps[own, :3, 3] /= scale
        self.breaks = [gap for gap in journal.breaks.values() if 0 < gap.last < len(journal.keyframes)]
        for gap in self.breaks:
            self._steps[gap.first - 1 : gap.last] = guessed_steps(gap)
        self._usual = step_covariances(self._steps, self._elapsed, noise, self._sensor.up, noise.climb)
        self._covariances = self._usual.copy()  # with the doubts that are known of single steps
        self._swings = np.einsum("nii->n", self._usual[:, :3, :3])
        if not journal.keyframes[-1].dead_reckoning:
            self._add_doubts(np.array([keyframe.doubt for keyframe in journal.keyframes])[1:])
        self.poses = chain(self._steps)
        self.travel = _running(np.linalg.norm(self._steps[:, :3, 3], axis=1))
        variances = np.einsum("nii->ni", self._covariances)
        self._bend = _running(variances[:, :3].sum(1))
        self.doubt = self._bend * (self._sensor.reach / 2) ** 2 + _running(variances[:, 3:].mean(1))

    def _add_doubts(self, stated: Array) -> None:
        """Those of the breaks, and the metres and radians that odometry has `stated` for each step."""
        for gap in self.breaks:
            doubt = motion_covariance(gap.metres, gap.radians, self._sensor.up)
            self._covariances[gap.first - 1 : gap.last] += doubt / (gap.last - gap.first + 1)
        for step in np.flatnonzero(stated.any(1)):
            metres, radians = stated[step]
            self._covariances[step] += motion_covariance(metres, radians, self._sensor.up)

    def drift(self, seen: Detections) -> float:
        """How far odometry is off at the returns to objects, as a share of what its noise leads to expect."""
        order, back = self._returns(seen)
        frames = seen.frames[order]
        if not len(back):
            return 1.0
        here = self.poses[:, :3, 3]
        places = transform(self.poses[frames], self._corrected(seen)[order])
        swings = np.append(0.0, self._swings)[:, None]  # each swings a later place about the pose that it is at
        moments = np.cumsum(swings * np.column_stack([np.ones(len(here)), here, (here**2).sum(1)]), axis=0)
        within, ends = moments[frames[back + 1]] - moments[frames[back]], places[back + 1]
        expected = within[:, 0] @ (ends**2).sum(1) - 2 * np.sum(within[:, 1:4] * ends) + within[:, 4].sum()
        return float(np.sqrt(np.sum((ends - places[back]) ** 2) / max(expected, 1e-12)))

    def keep_new_ground(self, seen: Detections) -> None:
        """Take odometry's word for the steps that no loop encloses. A detector's bias would bend them unchecked."""
        order, back = self._returns(seen, 1.0)
        frames, owners = seen.frames[order], seen.owners[order]
        opened = np.bincount(frames[np.searchsorted(owners, owners[back])], minlength=len(self.poses))
        closed = np.bincount(frames[np.searchsorted(owners, owners[back], "right") - 1], minlength=len(self.poses))
        in_no_loop = np.cumsum(opened - closed)[:-1] == 0
        self._covariances[in_no_loop] -= (1 - FIRM**2) * self._usual[in_no_loop]

    def borne_out(self, seen: Detections, told: list[int]) -> Array:
        """Whether each detection came before any return to its object that is alone, and so may be to a look-alike.

        A return is not alone if another joins about the same two stretches, or it was `told`. Nor are several such to
        one object, as on the laps of a course.
        """
        order, back = self._returns(seen)
        owners, travel = seen.owners[order], self.travel[seen.frames[order]]
        ends = np.column_stack([travel[back], travel[back + 1]])
        within = np.maximum(NEARBY * (ends[:, 1] - ends[:, 0]), LOOP * self._sensor.reach)
        kept = np.ones(len(order), bool)
        alone = cKDTree(ends).query(ends, 2, p=np.inf)[0][:, 1] >= within
        alone &= np.bincount(owners[back], alone)[owners[back]] == 1
        alone &= ~np.isin(owners[back], told)
        for place in back[alone].tolist():
            kept[order[place + 1 : np.searchsorted(owners, owners[place], "right")]] = False
        return kept

    def _returns(self, seen: Detections, reaches: float = LOOP) -> tuple[Array, Array]:
        """The order of the detections by object, and the places in that order which so much travel follows."""
        order = np.argsort(seen.owners, kind="stable")
        far = np.diff(self.travel[seen.frames[order]]) > reaches * self._sensor.reach
        return order, np.flatnonzero((np.diff(seen.owners[order]) == 0) & far)

    def thin(self, seen: Array) -> Array:
        """The keyframes that become poses of the graph. `seen` are those with detections."""
        sensor, last = self._sensor, len(self.poses) - 1
        wander = self._noise.drift if self._noise.lasting_range is None else self._noise.offset
        jitter = sensor.jitter[2] ** 2 + (sensor.jitter[3] * sensor.reach / 2) ** 2 + wander**2
        clock = (self.doubt / (BLUR**2 * jitter) + self.travel / (SPACING * sensor.reach))[seen] // 1
        ticks = np.flatnonzero(np.diff(self._bend // BEND**2)) + 1
        nodes = np.union1d(seen[np.unique(clock, return_index=True)[1]], [0, last])
        after = np.searchsorted(nodes, ticks).clip(1, len(nodes) - 1)
        blind = self._bend[nodes[after]] - self._bend[nodes[after - 1]] > 2 * BEND**2
        nodes = np.union1d(nodes, ticks[blind & ~self._familiar[ticks]])
        for gap in self.breaks:
            nodes = np.union1d(nodes[(nodes < gap.first) | (nodes > gap.last)], [gap.first - 1, gap.last])
        return nodes.astype(int)

    def between(self, nodes: Array) -> tuple[Array, Array]:
        """The motion from each pose of the graph to the next, and its covariance."""
        if len(nodes) < 2:
            return np.zeros((0, 4, 4)), np.zeros((0, 6, 6))
        ends = np.repeat(nodes[1:], np.diff(nodes))
        carried = inverse(self.poses[ends]) @ self.poses[1:]
        adjoint = np.zeros((len(carried), 6, 6))
        adjoint[:, :3, :3] = adjoint[:, 3:, 3:] = carried[:, :3, :3]
        adjoint[:, 3:, :3] = skew(carried[:, :3, 3]) @ carried[:, :3, :3]
        covariances = np.add.reduceat(adjoint @ self._covariances @ adjoint.transpose(0, 2, 1), nodes[:-1])
        return inverse(self.poses[nodes[:-1]]) @ self.poses[nodes[1:]], covariances + 1e-14 * np.eye(6)

    def condense(self, seen: Detections, nodes: Array) -> Observations:
        points, sensor = self._corrected(seen), self._sensor
        # Each detection goes to the pose that odometry ties it to most tightly.
        after = np.searchsorted(nodes, seen.frames)
        before = np.maximum(after - 1, 0)
        slack = np.abs(self.doubt[nodes[np.array([before, after])]] - self.doubt[seen.frames])
        node = np.where(slack[0] < slack[1], before, after)
        keys, group = np.unique(np.column_stack([seen.tracks, node]), axis=0, return_inverse=True)
        group = group.ravel()
        total = np.bincount(group, seen.weights)

        def mean(values: Array) -> Array:
            return np.bincount(group, seen.weights * values) / total

        moved = transform(inverse(self.poses[nodes[node]]) @ self.poses[seen.frames], points)
        ranges = np.maximum(np.linalg.norm(points, axis=1), 1e-9)
        given = seen.rows[:, COVARIANCE:].reshape(-1, 3, 3)
        given_along = np.einsum("ni,nij,nj->n", points, given, points) / ranges**2
        given_across = (np.einsum("nii->n", given) - given_along) / 2
        # What averaging does not remove: the wandering of the centre, and the odometry up to the pose.
        shared, wander = mean(slack.min(0)) / 2, _wander(mean(ranges), self._noise, sensor.reach)
        wander *= mean(seen.gains**2)
        jitter_along = seen.gains**2 * (sensor.jitter[0] ** 2 + (sensor.jitter[1] * ranges) ** 2)
        jitter_across = seen.gains**2 * (sensor.jitter[2] ** 2 + (sensor.jitter[3] * ranges) ** 2)
        along = mean(jitter_along + given_along) / total + shared + wander[0]
        across = mean(jitter_across + given_across) / total + shared + wander[1]
        centres = np.column_stack([mean(moved[:, axis]) for axis in range(3)])
        return Observations(keys[:, 1], keys[:, 0], centres, np.sqrt(along), np.sqrt(across))

    def _corrected(self, seen: Detections) -> Array:
        """Detections without their systematic errors."""
        bias, raw = self._calibration, seen.rows[:, :SCORE]
        raw = np.where(seen.sources[:, None] == 0, raw @ rotation_matrix(bias[MOUNT:]).T, raw)
        rates = np.zeros((len(self.poses), 6))
        if len(self._steps):
            rates[1:] = _rates(np.column_stack([rotation_vector(self._steps), self._steps[:, :3, 3]]), self._elapsed)
        spin, speed, points = rates[seen.frames, :3], rates[seen.frames, 3:], raw
        side = sideways(self._sensor.up, self._sensor.forward)
        for _ in range(3):  # the correction depends on where the object truly is
            former, ranges = points, np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-9)
            stretch = bias[RANGE_OFFSET] / ranges + stretches(points, seen.sources, bias, self._sensor)[:, None]
            points = raw + stretch * points - bias[LATENCY] * (np.cross(spin, points) + speed)
            points += bias[WIDTH] * np.outer(former @ side * (seen.sources == 0), side)
        return points * self._scale


def completed(calibration: Array, settings: Settings) -> Array:
    """A front end's calibration, with the settings' values for the entries that it does not estimate."""
    return np.append(calibration, settings.calibration.state[len(calibration) :])


def stretches(points: Array, sources: Array, calibration: Array, sensor: Sensor) -> Array:
    """The share that the calibration adds to the range of each of these detections, its offset aside."""
    rays = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-9)
    off_axis, aside = 1 - (rays @ sensor.forward) ** 2, rays @ sideways(sensor.up, sensor.forward)
    return calibration[RANGE_SCALE] + (sources == 0) * (
        calibration[OFF_AXIS] * off_axis + calibration[OFF_SIDE] * aside
    )


def lasting_variances(ranges: Array, noise: Noise, reach: float) -> Array:
    """Of the error that lasts, along the line of sight and across it."""
    scale = ranges**2 + (NEAR_FIELD * reach) ** 2
    shares = noise.lasting_range, noise.lasting_lateral
    return np.array([share**2 * scale if share else np.full_like(scale, noise.offset**2) for share in shares])


def _wander(ranges: Array, noise: Noise, reach: float) -> Array:
    if noise.lasting_range is None:
        return np.full((2, len(ranges)), noise.drift**2)
    return SHARED**2 * lasting_variances(ranges, noise, reach)


def offset_covariances(seen: Detections, poses: Array, noise: Noise, reach: float) -> dict[int, Array]:
    """For each track, how far its apparent centre may lie from the object's. `poses` are those of its detections."""
    tracks, group, counts = np.unique(seen.tracks, return_inverse=True, return_counts=True)
    rotations, given = poses[:, :3, :3], seen.rows[:, COVARIANCE:].reshape(-1, 3, 3)
    # A detector that gives a covariance has allowed for the size.
    sizes = np.linalg.norm(seen.rows[:, SIZE:COVARIANCE], axis=1) * (given[:, 0, 0] == 0)
    size = np.bincount(group, sizes) / np.maximum(np.bincount(group, sizes > 0), 1)
    arms = rotations @ seen.rows[:, :SCORE, None]
    ranges = np.maximum(np.linalg.norm(arms, axis=1, keepdims=True), 1e-9)
    along, across = lasting_variances(ranges, noise, reach) * seen.gains[:, None, None] ** 2
    each = across * np.eye(3) + (along - across) * arms @ arms.transpose(0, 2, 1) / ranges**2
    covariances = np.zeros((len(tracks), 3, 3))
    np.add.at(covariances, group, each + rotations @ given @ rotations.transpose(0, 2, 1))
    covariances = covariances / counts[:, None, None] + (SIZE_SHARE * size[:, None, None]) ** 2 / 3 * np.eye(3)
    return dict(zip(tracks.tolist(), covariances, strict=True))


def _running(steps: Array) -> Array:
    return np.concatenate([[0.0], np.cumsum(steps)])


def _rates(steps: Array, elapsed: Array) -> Array:
    """Velocity over the last RATE_MEMORY seconds, or the last step if that is longer."""
    ends, moved = _running(elapsed), np.concatenate([np.zeros((1, 6)), np.cumsum(steps, axis=0)])
    start = np.maximum(np.searchsorted(ends, ends[1:] - RATE_MEMORY + 1e-6, side="right") - 1, 0)
    return (moved[1:] - moved[start]) / np.maximum(ends[1:] - ends[start], RATE_MEMORY)[:, None]
