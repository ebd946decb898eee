"""Random inputs for the joint filter's kernels."""

import numpy as np
from hypothesis import strategies
from scipy.spatial.transform import Rotation

from bpda_core.messages import Sensor
from bpda_core.settings import Settings
from bpda_mapping.comparison.greedy.association import Scene
from bpda_mapping.comparison.greedy.gaussian import POINTS, empty
from bpda_mapping.comparison.greedy.models import Trust
from bpda_mapping.comparison.greedy.weights import rules_from
from bpda_mapping.objects.catalogue import CONFIRMED, Catalogue
from bpda_mapping.objects.vocabulary import hear

generators = strategies.integers(0, 2**32).map(np.random.default_rng)


def unit(rng):
    axis = rng.normal(size=3)
    return axis / np.linalg.norm(axis)


def random_state(rng, count, sigma=0.05, extent=3.0):
    state, size = empty(count + 8), POINTS + 3 * count
    root = rng.normal(0, sigma / size**0.5, (size, size))
    root[:3] *= 0.1
    root[6:POINTS] *= 0.05
    state.covariance[:size, :size] = root @ root.T
    state.mean[3:size] = rng.normal(0, extent, size - 3)
    state.mean[6:POINTS] *= 0.01 / extent
    state.pose[:3, :3], state.pose[:3, 3] = Rotation.from_rotvec(rng.normal(size=3)).as_matrix(), state.mean[3:6]
    state.ids[:count], state.used[0] = np.arange(count), count
    return state


def dense(state):
    """Copies of the rotation, mean and covariance."""
    size, hidden = POINTS + 3 * state.used[0], len(state.gained)
    return state.pose[:3, :3].copy(), state.mean[:size].copy(), state.covariance[:size, hidden : hidden + size].copy()


def random_scene(rng, **changes):
    sensor = Sensor(unit(rng), unit(rng), 8.0, 0.0, 1.0, np.array([0.1, 0.02, 0.08, 0.01]))
    trust = Trust(0.02, 0.01, 0.003, 0.03, 0.03, 0.04)
    return Scene(sensor, trust, rules_from(Settings(changes=changes)), 0.3, rng.normal(0, 0.3, 6))


def catalogue_of(count, labels=("chair",), settings=None):
    """Established objects, of the classes in turn."""
    catalogue = Catalogue(settings or Settings())
    catalogue.reserve(count + 8)
    shares = catalogue.vocabulary.shares([{labels[i % len(labels)]: 1.0} for i in range(count)])
    catalogue.size = count
    catalogue.vote(np.arange(count), shares, np.full(count, 10.0))
    for label in shares["label"].ravel():
        hear(catalogue.vocabulary.labels, label, 10.0)
    entries = catalogue.entries
    entries["count"] = entries["hits"] = entries["expected"] = 10
    entries["state"], entries["visits"], entries["visiting"] = CONFIRMED, 2, 1
    return catalogue
