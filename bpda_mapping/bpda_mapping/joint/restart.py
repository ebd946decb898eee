"""A filter cannot take an update back. After a merge is undone, it starts afresh from the back end's map."""

import numpy as np

from bpda_core.geometry import Array, inverse, rotation_vector, transform
from bpda_core.messages import Corrections
from bpda_mapping.catalogue import GONE, MOVING, Catalogue
from bpda_mapping.joint.association import Scene
from bpda_mapping.joint.calibration import calibration_covariance
from bpda_mapping.joint.gaussian import CALIBRATION, POINTS, POSITION, Gaussian, add_point, empty, lever
from bpda_mapping.joint.memory import with_room
from bpda_mapping.joint.models import move
from bpda_mapping.joint.patches import Patches


def restarted(
    old: Gaussian, catalogue: Catalogue, corrections: Corrections, moved: Array, scene: Scene
) -> tuple[Gaussian, Patches]:
    """Walk the corrected path, and add each object where it was last seen.

    That gives the objects the uncertainty of odometry alone, which is too much but safe.
    """
    entries, known = catalogue.entries, np.isin(np.arange(catalogue.size), corrections.objects)
    path = np.concatenate([corrections.poses[:1], corrections.poses, [moved @ old.pose]])
    stops = np.searchsorted(corrections.keyframes, entries["last_frame"])
    entries["position"] = transform(path[stops + 1], entries["sighted"])
    entries["position"][corrections.objects] = corrections.positions
    lapsed = ~known & (entries["visiting"] == 0) & (entries["admitted"] == 0)
    entries["state"][lapsed | (entries["state"] == MOVING)] = GONE
    waiting = sorted(np.flatnonzero(entries["state"] < MOVING).tolist(), key=lambda index: -stops[index])

    memory, patches, steps = empty(0), Patches(), inverse(path[:-1]) @ path[1:]
    memory.pose[:], memory.mean[POSITION:CALIBRATION] = path[0], path[0, :3, 3]
    for stop, (turn, shift) in enumerate(zip(rotation_vector(steps), steps[:, :3, 3].copy(), strict=True)):
        move(memory, turn, shift, 0.0, scene.sensor.up, scene.trust, np.zeros(6))
        while waiting and stops[waiting[-1]] == stop:
            index, memory = waiting.pop(), with_room(memory, 1)
            position, covariance = entries["position"][index].copy(), entries["covariance"][index].copy()
            add_point(memory, index, position, lever(position - memory.pose[:3, 3], True), covariance)
            memory = patches.fold(memory, memory.pose[:3, 3], scene.sensor.reach, np.zeros(0, int)) or memory
    memory.mean[CALIBRATION:POINTS] = old.mean[CALIBRATION:POINTS]
    memory.covariance[CALIBRATION:POINTS, CALIBRATION:POINTS] = calibration_covariance(old)
    return memory, patches
