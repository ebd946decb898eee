"""Checks what an operator asks for, and puts it in the estimator's terms."""

from collections.abc import Iterable
from typing import NamedTuple

from bpda_core.errors import InputError
from bpda_core.messages import NO_OBJECT
from bpda_mapping.objects.catalogue import MOVING, Catalogue
from bpda_mapping.objects.layer import Pairs
from bpda_mapping.objects.ledger import Ledger
from bpda_mapping.surfaces.layer import SurfaceLayer


class Merger(NamedTuple):
    """Rows of the catalogue."""

    landmarks: Pairs  # for the estimator
    bodies: Pairs  # as the operator has named them, if those are not the estimator's own


def checked_merger(
    pairs: Iterable[tuple[int, int]], next_id: int, catalogue: Catalogue, ledger: Ledger, surfaces: SurfaceLayer
) -> Merger:
    given = [(int(keep), int(drop)) for keep, drop in pairs]
    named = [index for pair in given for index in pair]
    if not named or len(set(named)) < len(named):
        raise InputError(f"pairs are {given}, expected at least one, with no object named twice")
    rows = ledger.numbering.rows([index if 0 <= index < next_id else NO_OBJECT for index in named]).tolist()
    landmarks = [surfaces.landmark_of(row) for row in rows]
    for index, row in zip(named, landmarks, strict=True):
        if row == NO_OBJECT or catalogue.table["state"][row] >= MOVING:
            raise InputError(f"there is no object {index} in the map")
    if (ledger.fragments.of(catalogue.table["first_frame"][landmarks]) != ledger.fragments.current).any():
        raise InputError("some of these objects are in a part of the map in which the sensor is not localised")
    stored = ledger.prior_map.size if ledger.prior_map else 0  # such an object holds the map in place, so it stays
    ordered = ((drop, keep) if drop < stored <= keep else (keep, drop) for keep, drop in _paired(landmarks))
    return Merger(_apart(ordered), _paired(rows) if landmarks != rows else ())


def standing_merge(closure: int, ledger: Ledger) -> int:
    """The place in the ledger of the merge with this id."""
    index = closure - ledger.numbering.first_merge
    if 0 <= closure < ledger.numbering.first_merge:
        raise InputError(f"merge {closure} is older than the history that is kept, and cannot be undone")
    if not 0 <= index < len(ledger.merges) or index in ledger.retracted:
        raise InputError(f"there is no standing merge {closure}")
    return index


def _paired(rows: list[int]) -> Pairs:
    return tuple(zip(rows[::2], rows[1::2], strict=True))


def _apart(pairs: Iterable[tuple[int, int]]) -> Pairs:
    """Those that share no object with an earlier one. Two bodies may have one landmark."""
    kept: list[tuple[int, int]] = []
    for pair in pairs:
        if not any(set(pair) & set(other) for other in kept):
            kept.append(pair)
    return tuple(kept)
