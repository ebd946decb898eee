"""A filter cannot take an update back. After a merge is undone, it starts afresh from the back end's map."""

import numpy as np

from bpda_core.geometry import Array, inverse, rotation_vector, transform
from bpda_core.messages import Corrections
from bpda_mapping.comparison.greedy.association import Scene
from bpda_mapping.comparison.greedy.calibration import calibration_covariance
from bpda_mapping.comparison.greedy.gaussian import CALIBRATION, POINTS, POSITION, Gaussian, empty
from bpda_mapping.comparison.greedy.memory import with_sighting
from bpda_mapping.comparison.greedy.models import move
from bpda_mapping.comparison.greedy.patches import Patches
from bpda_mapping.objects.catalogue import GONE, MOVING, Catalogue


def take_corrections(catalogue: Catalogue, corrections: Corrections, pose: Array) -> Array:
    """Put the objects where the back end has them. Returns those that stand, and are not of a stored map."""
    entries, known = catalogue.entries, np.isin(np.arange(catalogue.size), corrections.objects)
    seen = entries["last_frame"] >= 0
    stops = np.searchsorted(corrections.keyframes, entries["last_frame"][seen])
    entries["position"][seen] = transform(np.concatenate([corrections.poses, [pose]])[stops], entries["sighted"][seen])
    entries["position"][corrections.objects] = corrections.positions
    lapsed = ~known & (entries["visiting"] == 0) & (entries["admitted"] == 0)
    entries["state"][lapsed | (entries["state"] == MOVING)] = GONE
    return np.flatnonzero((entries["state"] < MOVING) & (entries["first_frame"] >= 0))


def walked(
    old: Gaussian, catalogue: Catalogue, ids: Array, frames: Array, path: Array, scene: Scene
) -> tuple[Gaussian, Patches]:
    """Walk a path, whose first poses are those of `frames`, and add each object where it was last seen.

    That gives the objects the uncertainty of odometry alone, which is too much but safe.
    """
    stops = np.searchsorted(frames, catalogue.table["last_frame"][ids]).clip(max=len(path) - 1)
    waiting = sorted(zip(stops.tolist(), ids.tolist(), strict=True), key=lambda pair: -pair[0])
    memory, patches, steps = empty(0), Patches(), inverse(np.concatenate([path[:1], path[:-1]])) @ path
    memory.pose[:], memory.mean[POSITION:CALIBRATION] = path[0], path[0, :3, 3]
    for stop, (turn, shift) in enumerate(zip(rotation_vector(steps), steps[:, :3, 3].copy(), strict=True)):
        move(memory, turn, shift, 0.0, scene.sensor.up, scene.trust, np.zeros(6))
        while waiting and waiting[-1][0] == stop:
            memory = with_sighting(memory, waiting.pop()[1], catalogue.table)
            memory = patches.fold(memory, memory.pose[:3, 3], scene.sensor.reach, np.zeros(0, int)) or memory
    memory.mean[CALIBRATION:POINTS] = old.mean[CALIBRATION:POINTS]
    memory.covariance[CALIBRATION:POINTS, CALIBRATION:POINTS] = calibration_covariance(old)
    return memory, patches
