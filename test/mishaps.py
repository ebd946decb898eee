"""What goes wrong with odometry, and what changes between two runs, for the tests and the benchmark."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

import scenes
from bpda_core.geometry import inverse, pose_from, rotation_matrix, transform


def rebased(frames, at, pose):
    """From frame `at` on, odometry carries on from `pose`."""
    motion = pose @ inverse(frames[at].odom_from_sensor)
    return frames[:at] + [f._replace(odom_from_sensor=motion @ f.odom_from_sensor) for f in frames[at:]]


def reset(frames, at):
    return rebased(frames, at, np.eye(4))


def jump(frames, at, metres=3.0, radians=0.7):
    return rebased(
        frames, at, frames[at].odom_from_sensor @ pose_from([metres, 0, 0], rotation_matrix([0, radians, 0]))
    )


def freeze(frames, at, count=30):
    """The pose stays as it is for a while, and the way that was made meanwhile is lost."""
    held = frames[at - 1].odom_from_sensor
    still = [f._replace(odom_from_sensor=held) for f in frames[at : at + count]]
    return frames[:at] + still + rebased(frames, at + count - 1, held)[at + count :]


def catch_up(frames, at, count=30):
    """The same, but odometry then makes up for it."""
    return freeze(frames, at, count)[: at + count] + frames[at + count :]


def carry(frames, at, count):
    """The robot skips `count` frames of its route, and neither odometry nor the clock shows it."""
    late = rebased(frames, at + count, frames[at].odom_from_sensor)[at + count :]
    return frames[:at] + [f._replace(time=early.time) for f, early in zip(late, frames[at:], strict=False)]


def outage(frames, at, count):
    """Nothing comes in for `count` frames, and odometry then starts again."""
    return reset(frames[:at] + frames[at + count :], at)


def rearranged(rng, scene, share=0.2):
    """That share of the objects is changed: half are taken away, and half moved to a free place beside the path.

    Gives the points and labels, then the places that were left, and those that were taken up.
    """
    before, points = scene.points, scene.points.copy()
    changed, beside = rng.choice(len(points), round(share * len(points)), replace=False), cKDTree(scene.path[:, :2, 3])
    near, far = np.quantile(beside.query(before[:, :2])[0], [0.1, 0.9])
    for index in changed[::2]:
        for _ in range(1000):
            angle = rng.uniform(0, 2 * np.pi)
            place = before[index] + rng.uniform(1.5, 5) * scene.radius * np.array([np.cos(angle), np.sin(angle), 0])
            clear = cdist([place], np.vstack([points, before])).min() > 1.2 * scene.radius
            if clear and near < beside.query(place[:2])[0] < far:
                break
        points[index] = place
    keep = ~np.isin(np.arange(len(points)), changed[1::2])
    return points[keep], scene.labels[keep], before[changed], points[changed[::2]]


def changes(before, after):
    """The places of the objects that have gone from one map to the next, and of the new ones."""
    objects = after.including_gone()
    return objects.positions[objects.absent], after.positions[~np.isin(after.ids, before.ids)]


def second_run(scene, seed, path=None, points=None, labels=None):
    """The place of `scene` again, by default the other way round, with odometry that starts at its own origin."""
    if path is None:
        path = scene.path[::-1] @ pose_from([0, 0, 0], rotation_matrix([0, np.pi, 0]))
    points, labels = (scene.points, scene.labels) if points is None else (points, labels)
    again = scenes.observe(np.random.default_rng(seed), scene.preset, path, points, labels)
    return again._replace(odometry=inverse(again.odometry[0]) @ again.odometry, times=again.times + 1e4)


def hits(found, real, radius):
    """How many places can be paired, one to one."""
    near = cdist(np.reshape(found, (-1, 3)), np.reshape(real, (-1, 3))) < radius
    return int(near[linear_sum_assignment(near, maximize=True)].sum())


def walls(rng, scene, count):
    """Pairs of ends, of walls two to five metres long that do not cross the path."""
    found, track = [], scene.path[:, :2, 3]
    while len(found) < count:
        start, angle = track[rng.integers(len(track))] + rng.uniform(-3, 3, 2), rng.integers(4) * np.pi / 2
        end = start + rng.uniform(2, 5) * np.array([np.cos(angle), np.sin(angle)])
        if cdist(np.linspace(start, end, 30), track).min() > 0.5:
            found.append((start, end))
    return np.array(found).reshape(-1, 2, 2)


def behind(scene, ends):
    """The scene without the sightings that these walls hide."""

    def side(a, b, c):
        return np.sign((b - a)[..., 0] * (c - a)[..., 1] - (b - a)[..., 1] * (c - a)[..., 0])

    def hidden(frame, point, *_):
        eye, place, (a, b) = scene.path[frame, :2, 3], transform(scene.path[frame], point)[:2], ends.transpose(1, 0, 2)
        return ((side(a, b, eye) != side(a, b, place)) & (side(eye, place, a) != side(eye, place, b))).any()

    return scene._replace(sightings=[sighting for sighting in scene.sightings if not hidden(*sighting)])
