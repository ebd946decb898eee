"""A stored map, as the start of a run. Its objects take the first rows of the catalogue."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeInt, PositiveInt, ValidationError

from bpda_core.beliefs import FEW, every_label, gathered
from bpda_core.errors import InputError
from bpda_core.geometry import Array
from bpda_core.mapfile import StoredMap
from bpda_core.settings import Vector
from bpda_mapping.objects.catalogue import CONFIRMED, SCORE_LIMITS, Catalogue, score_odds
from bpda_mapping.objects.field_of_view import ESTABLISHED
from bpda_mapping.objects.fragments import BEFORE
from bpda_mapping.objects.numbering import Numbering
from bpda_mapping.objects.vocabulary import hear

MOST_IDS = 2**52  # the map file reads them as doubles
LONG_AGO = -1e9  # metres of journey
SAME_MOUNT = 0.8  # cosine between two runs' up axes in the sensor frame


class Notes(BaseModel):
    """What a run leaves in the map file for the next."""

    model_config = ConfigDict(allow_inf_nan=False)
    up: Vector | None = None  # in the map frame
    sensor_up: Vector | None = None  # the same axis in the sensor frame
    passes: tuple[NonNegativeInt, NonNegativeInt] = (0, 0)  # that saw a known object; that missed one that was there
    strikes: dict[int, float] = {}  # by object: how near it is to counting as gone
    frames: dict[str, tuple[Vector, Vector]] = {}  # other localisers' frames in ours: position, and rotation vector
    # Within one run, by object. On another day every object is taken as real, and may have been nudged.
    odds: dict[int, float] = {}  # log odds that it is real
    visits: dict[int, PositiveInt] = {}  # that its position is from


class PriorMap:
    def __init__(self, stored: StoredMap, extend: bool, catalogue: Catalogue, offset: float) -> None:
        """Enters the objects in an empty catalogue. Unless `extend`, the map is only for localising."""
        self.given, self.extend = stored.objects.including_gone(), extend
        self.size = len(self.given)
        first = max(stored.next_id, int(self.given.ids.max(initial=-1)) + 1, max(self.given.survivors, default=-1) + 1)
        if first > MOST_IDS:
            raise InputError(f"the map's ids reach {first}, expected at most {MOST_IDS}")
        self.numbering, ids = Numbering(self.given.ids, first), np.arange(self.size)
        self.objects = objects = replace(self.given, ids=ids, survivors={})  # by row, as are the notes
        try:
            notes = Notes.model_validate(stored.notes)
        except ValidationError as error:
            raise InputError(f"the map is damaged (its notes: {error.errors()[0]['msg']})") from None
        by_object = ("strikes", "odds", "visits")
        self.notes = notes.model_copy(update={name: self._by_row(getattr(notes, name)) for name in by_object})
        self.start: tuple[float, float] | None = None  # if the run begins in this map: its doubt in metres and radians
        self.own = False  # whether all of it was consolidated from one run
        self.visits = np.array([self.notes.visits.get(row, 0) for row in range(self.size)], int)
        variances = np.einsum("nii->n", objects.covariances) / 3
        self.sigmas = np.sqrt(np.where(self.visits, variances / self.visits.clip(1), variances + offset**2))
        catalogue.reserve(self.size)
        catalogue.size, table = self.size, catalogue.table
        self.hits = hits = np.maximum(objects.counts, ESTABLISHED + 1)
        columns = {
            "position": objects.positions,
            "covariance": objects.covariances,
            "count": objects.counts,
            "size": objects.sizes * hits[:, None],
            "sized": hits * objects.sizes.any(1),
            "scores": hits * score_odds(SCORE_LIMITS[1]),
            "blur": self.sigmas,
            "last_time": objects.last_seen,
            "vantage": objects.vantages,
            "state": CONFIRMED,
            "odds": 100.0,
            **dict.fromkeys(("first_frame", "last_frame"), BEFORE),
            **dict.fromkeys(("hits", "expected"), hits),
            **dict.fromkeys(("first_journey", "last_journey"), LONG_AGO),
            **dict.fromkeys(("visits", "loosened", "admitted"), 1),
            **dict.fromkeys(("strikes", "departed"), objects.absent),
        }
        for name, values in columns.items():
            table[name][ids] = values
        if len(ids):
            self._enter_classes(catalogue)
        self._entries = table[ids]

    def follow(self, earlier: "PriorMap | None", start: tuple[float, float]) -> None:
        """It was consolidated just now, by a run that had that `earlier` map."""
        self.start, self.own = start, earlier is None or earlier.own

    def anchor(self, index: int) -> list[float]:
        return [*self.objects.positions[index].tolist(), float(self.sigmas[index])]

    def restore(self, catalogue: Catalogue, index: int) -> None:
        """Make an object again what it was before this run."""
        catalogue.table[index] = self._entries[index]

    def up(self, sensor_up: Array) -> Array | None:
        """The map's up axis, signed like this run's. Only a sensor that is mounted as before tells the sign."""
        if self.notes.up is None or self.notes.sensor_up is None:
            return None
        cosine = float(sensor_up @ self.notes.sensor_up)
        return np.sign(cosine) * np.array(self.notes.up) if abs(cosine) > SAME_MOUNT else None

    def _by_row(self, values: dict[int, float]) -> dict[int, float]:
        return {row: values[index] for row, index in enumerate(self.given.ids.tolist()) if index in values}

    def _enter_classes(self, catalogue: Catalogue) -> None:
        """The catalogue holds labels, from which beliefs follow through the confusion matrix."""
        objects, vocabulary = self.objects, catalogue.vocabulary
        indices = np.array(vocabulary.learn(list(objects.classes)))
        labels, votes = indices[objects.believed], objects.beliefs
        if len(vocabulary.names) <= FEW:
            beliefs = vocabulary.in_full(labels, votes)
            votes = np.maximum(beliefs @ np.linalg.pinv(vocabulary.confusion.T), 0.0) + 1e-9 * beliefs
            labels = every_label(votes)
        labels, votes = gathered(np.arange(len(votes))[:, None], labels, votes, len(votes))
        votes *= (np.maximum(objects.counts, 1.0) / votes.sum(1))[:, None]
        for name, values in (("voted", labels), ("votes", votes), ("label", indices[objects.labels])):
            catalogue.table[name][objects.ids] = values
        shares = np.bincount(labels.ravel(), votes.ravel()) / votes.sum() * len(vocabulary.names)
        for label in np.flatnonzero(shares).tolist():
            hear(vocabulary.labels, label, shares[label])
