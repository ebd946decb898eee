"""What the estimator is unsure of. This is worked out when someone asks, and never for a frame."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import expit, softmax

from bpda_core.doubts import WORTH, Kind, Question
from bpda_core.geometry import Array, transform
from bpda_core.objects import ObjectMap
from bpda_mapping.belief.gaussian import POSITION, Gaussian, objects_of, places_of
from bpda_mapping.front_end import FrontEnd
from bpda_mapping.localisation.misses import MISSING
from bpda_mapping.mapper import Mapper
from bpda_mapping.objects.catalogue import CONFIRMED, MOVING
from bpda_mapping.objects.field_of_view import SURE

MOST = 300  # questions of each kind: the latest
GLANCES, LOOKED_OVER = 1000, 10_000  # poses that stand for the path, and the keyframes that they are taken from
BELIEVED = 10.0  # log odds from which an object is sure
TEMPERED = 2.5  # log odds of the estimator's that count as one, since a detector's mistakes come in spells
CLOSE = 0.4  # of the range within which most detections lie: the distance to look from
# Seconds of close looks without a detection, over which the use of one more falls by e. Change takes whole passes.
PATIENCE = {"real": 2.0, "same": 2.0, "there": 15.0, "alternative": math.inf}
LONGEST = 2.0  # seconds that one pose counts for
STAKE = 5  # objects that an alternative counts for, at most


class _Asked(NamedTuple):
    kind: Kind
    ids: Array  # a row for each question
    probabilities: Array
    stake: float = 1.0


def questions(mapper: FrontEnd, objects: ObjectMap) -> list[Question]:
    """About the part of the map that the sensor is in. `objects` is the map. Only our method keeps its doubts."""
    if not (isinstance(mapper, Mapper) and mapper.ledger.keyframes):
        return []
    if mapper.ledger.prior_map and not mapper.resumed:
        return []
    entries, every, fragments = mapper.catalogue.entries, objects.including_gone(), mapper.ledger.fragments
    ours, view = fragments.of(entries["first_frame"]) == fragments.current, mapper.layer.estimator.model.fov
    ours &= (entries["count"] > 0) & (entries["state"] != MOVING)
    ours[[*mapper.ledger.survivors()]] = False
    numbering = mapper.ledger.numbering
    shown = numbering.rows(every.ids)
    mapped = ours & np.isin(np.arange(len(entries)), shown)
    others = np.flatnonzero(ours & (entries["state"] != CONFIRMED) & (entries["last_frame"] >= 0))[-MOST:]
    others = others[~mapper.surfaces.are_superseded(others)]
    others = others[~np.isin(others, shown)]  # the snapshot of a large map may be a moment old
    positions, vantages = np.zeros((2, len(entries), 3))
    positions[shown], vantages[shown] = every.positions, every.vantages
    sensors = mapper.poses(entries["last_frame"][others])
    positions[others] = transform(sensors, entries["sighted"][others])
    vantages[others] = sensors[:, :3, 3] - positions[others]
    others = others[cKDTree(objects.positions).query(positions[others])[0] > SURE * view.reach]

    present = np.flatnonzero(mapped & (entries["departed"] == 0))
    asked = [
        _real(entries, np.append(present, others)),
        _there(entries, np.flatnonzero(mapped)),
        _same(mapper, present, positions),
        *_alternative(mapper, mapped),
    ]
    found, names, metres = [], mapper.catalogue.vocabulary.names, CLOSE * view.far
    path = _Path.of(mapper)
    for kind, ids, probabilities, stake in asked:
        rows = np.flatnonzero(np.abs(probabilities - 0.5) < 0.48)[-MOST:]
        places = positions[ids[rows]].mean(1)
        looks = path.looks(places, entries["last_frame"][ids[rows]].min(1), 2 * metres, view.cones["wide"][0])
        for row, place, weight in zip(
            rows.tolist(), places.tolist(), np.exp(-looks / PATIENCE[kind]).tolist(), strict=True
        ):
            first, chance = ids[row, 0], float(probabilities[row])
            where = tuple(place), tuple(vantages[first].tolist()), metres
            about, label = tuple(numbering.ids(ids[row]).tolist()), names[entries["label"][first]]
            found.append(Question(kind, about, label, *where, chance, stake * weight))
    return [question for question in found if question.bits > WORTH / 2]


def noted(mapper: FrontEnd, objects: ObjectMap) -> dict[str, Any]:
    """For the notes of a map file."""
    return {"doubts": {"questions": questions(mapper, objects), "robot": mapper.pose[:3, 3].tolist()}}


def _real(entries: Array, ids: Array) -> _Asked:
    return _Asked("real", ids[:, None], expit(entries["odds"][ids] / TEMPERED))


def _there(entries: Array, ids: Array) -> _Asked:
    """Each pass that has missed an object doubles the odds against it, and more once it is held to be gone."""
    passes = np.maximum(entries["strikes"][ids], entries["missed"][ids] >= MISSING)
    against = 2.0 ** (passes.clip(max=20) - 1.0) * (1 + 9 * entries["departed"][ids]) * (passes > 0)
    return _Asked("there", ids[:, None], 1 / (1 + against))


def _same(mapper: Mapper, ids: Array, positions: Array) -> _Asked:
    """Neighbours of one class, of which one was last seen before the other was first."""
    table, model = mapper.catalogue.table, mapper.layer.estimator.model
    slack, kinds = SURE * model.fov.reach, mapper.catalogue.vocabulary.table["kind"]
    pairs = ids[cKDTree(positions[ids]).query_pairs(3 * slack, output_type="ndarray")].reshape(-1, 2)
    in_turn = table["last_frame"][pairs].min(1) < table["first_frame"][pairs].max(1)
    pairs = pairs[in_turn & (np.ptp(kinds[table["label"][pairs]], axis=1) == 0)]
    pairs = pairs[np.lexsort(pairs.T)]
    chi2 = (np.diff(positions[pairs], axis=1)[:, 0] ** 2).sum(1) / slack**2
    odds = np.exp(-chi2 / 2) / (2 * np.pi * slack**2) * model.fov.area / model.rates.crowd
    return _Asked("same", pairs, odds / (1 + odds) / 2)


def _alternative(mapper: Mapper, mapped: Array) -> Iterator[_Asked]:
    """The nearest sure object that other hypotheses expect elsewhere, relative to the sensor."""
    estimator = mapper.layer.estimator
    best, *rivals = estimator.hypotheses()
    expected, slack = _arms(best[1]), SURE * estimator.model.fov.reach
    disputed: dict[int, float] = {}
    scores = softmax(np.array([score for score, _ in (best, *rivals)]) / TEMPERED)
    for weight, (_, state) in zip(scores[1:].tolist(), rivals, strict=True):
        for label, arm in _arms(state).items():
            if label in expected and np.linalg.norm(arm - expected[label]) > slack:
                disputed[label] = disputed.get(label, 0.0) + weight
    labels = sorted(disputed, key=lambda label: (-round(disputed[label], 1), np.linalg.norm(expected[label])))
    for label, index in zip(labels, mapper.layer.ids_of(labels), strict=True):
        if index >= 0 and mapped[index]:
            yield _Asked("alternative", np.array([[index]]), np.array([disputed[label]]), min(len(labels), STAKE))
            return


def _arms(state: Gaussian) -> dict[int, Array]:
    """Where a hypothesis has its sure objects in the sensor frame, by label."""
    objects = objects_of(state)
    sure = (objects["evidence"] > BELIEVED) & (objects["moving"] == 0)
    arms = (places_of(state)[sure] - state.mean[POSITION : POSITION + 3]) @ state.rotation
    return dict(zip(objects["label"][sure].tolist(), arms, strict=True))


class _Path(NamedTuple):
    frames: Array
    places: Array
    forwards: Array
    seconds: Array  # that each stands for

    @classmethod
    def of(cls, mapper: Mapper) -> "_Path":
        keyframes = mapper.ledger.keyframes
        frames = np.arange(max(len(keyframes) - LOOKED_OVER, 0), len(keyframes))
        frames = frames[:: len(frames) // GLANCES + 1]
        poses, times = mapper.poses(frames), [keyframes[frame].time for frame in frames.tolist()]
        forwards = poses[:, :3, :3] @ mapper.layer.estimator.model.fov.forward
        return cls(frames, poses[:, :3, 3], forwards, np.diff(times, prepend=times[0]).clip(max=LONGEST))

    def looks(self, places: Array, since: Array, near: float, wide: float) -> Array:
        """For how long each place has been near and well in view, after some keyframe."""
        ours, theirs = self.places - self.places[-1], places - self.places[-1]
        ranges = np.sqrt(((theirs**2).sum(1)[:, None] - 2 * theirs @ ours.T + (ours**2).sum(1)).clip(1e-12))
        cosines = (theirs @ self.forwards.T - (ours * self.forwards).sum(1)) / ranges
        return ((ranges < near) & (2 - 2 * cosines < wide**2) & (self.frames > since[:, None])) @ self.seconds
