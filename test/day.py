"""A patrol of one office that goes on for as long as it is asked to, and how well a map fits that office."""

import numpy as np
from scipy.spatial.distance import cdist

import scenes
from bpda_core.geometry import align, inverse, transform

RATE = 10  # frames a second


def patrol(seconds, seed=0, size=10, count=45):
    """Frames, each with the true pose. Every lap has its own noise, misses and false detections."""
    office, rng = scenes.office(seed, laps=2.6, size=size, count=count), np.random.default_rng(seed)
    start = len(office.path) // 6
    lap = start + 100 + np.linalg.norm(office.path[start + 100 :, :3, 3] - office.path[start, :3, 3], axis=1).argmin()
    path, index, odometry = office.path[start : lap + 1], 0, office.path[start]
    path[-1] = path[0]
    while True:
        frames = scenes.observe(rng, "indoor", path, office.points, office.labels).recording().frames
        onward = odometry @ inverse(path[0])
        for frame, truth in zip(frames[:-1], path, strict=False):
            if index == seconds * RATE:
                return
            yield frame._replace(time=100 + index / RATE, odom_from_sensor=onward @ frame.odom_from_sensor), truth
            index += 1
        odometry = onward @ frames[-1].odom_from_sensor


def fit(found, seed=0, size=10, count=45):
    """F1, the RMS error of the objects after a rigid fit, and how far that fit moves them."""
    truth, placed = scenes.office(seed, laps=2.6, size=size, count=count).points, found
    for _ in range(10):
        apart = cdist(truth, placed)
        nearest, close = apart.argmin(1), apart.min(1) < 0.5
        placed = transform(align(found[nearest[close]], truth[close]), found)
    error, moved = np.sqrt((apart.min(1)[close] ** 2).mean()), np.linalg.norm(placed - found, axis=1).mean()
    return 2 * len(set(nearest[close])) / (len(truth) + len(found)), float(error), float(moved)
