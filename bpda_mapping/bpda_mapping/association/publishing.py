"""Copies what the best hypothesis says of its objects to the catalogue."""

import math

import numpy as np

from bpda_core.geometry import Array
from bpda_core.settings import TURN_SCALE
from bpda_mapping.belief.gaussian import (
    CALIBRATION,
    ERROR,
    NO_SLOT,
    PLACE,
    POSITION,
    Gaussian,
    covariance_of_arm,
    rotation_of,
    row_for,
)
from bpda_mapping.numerics.algebra import logarithm
from bpda_mapping.numerics.compiled import kernel, lean_kernel
from bpda_mapping.numerics.vectors import apply, plus, read, rotated, times, trace, write
from bpda_mapping.objects.catalogue import CONFIRMED, MOVING, TENTATIVE
from bpda_mapping.objects.vocabulary import Labels


@lean_kernel
def publish(state: Gaussian, origin: Array, ids: Array, fresh: int, table: Array) -> None:
    """Positions and their uncertainty. Only objects in sight, and seen since sighting `fresh`, get a new covariance."""
    for k in range(len(ids)):
        entry, theirs = table[ids[k]], state.objects[k]
        relative = covariance_of_arm(state, theirs)
        write(entry["position"], 0, plus(read(state.mean, row_for(theirs, PLACE)), 1.0, read(origin, 0)))
        entry["doubt"] = math.sqrt(max(trace(relative), 0.0) / 2)
        if theirs["last"] >= fresh and theirs["slots"][ERROR] != NO_SLOT:
            entry["blur"] = entry["doubt"]
            for a in range(3):
                write(entry["covariance"][a], 0, relative[a])


@lean_kernel
def judge(entries: Array, ids: Array, labels: Labels, confirm: bool, table: Array) -> None:
    """Whether each is mapped. Without `confirm`, all that are seen twice are. Classes that move never are."""
    for k in range(len(ids)):
        ours, theirs = table[ids[k]], entries[k]
        real = theirs["evidence"] > 0 or ours["departed"] if confirm else theirs["sightings"] > 1
        moving = theirs["moving"] or labels.table[ours["label"]]["mobile"]
        ours["state"], ours["odds"] = MOVING if moving else CONFIRMED if real else TENTATIVE, theirs["evidence"]


@kernel
def reckon(state: Gaussian, origin: Array, motion: Array) -> Array:
    """The sensor's pose after some more odometry."""
    pose, rotation = np.eye(4), rotation_of(state)
    turn = apply(rotation, read(logarithm(motion[:3, :3].copy()), 0))
    turn = times(1 + state.mean[CALIBRATION + TURN_SCALE], turn)
    shift = apply(rotation, (motion[0, 3], motion[1, 3], motion[2, 3]))
    pose[0, 3], pose[1, 3], pose[2, 3] = plus(plus(read(state.mean, POSITION), 1.0, shift), 1.0, read(origin, 0))
    for a in range(3):
        pose[0, a], pose[1, a], pose[2, a] = rotated(turn, (rotation[0][a], rotation[1][a], rotation[2][a]))
    return pose
