"""Signs that the map is wrong. Each gives the likely cause in words, or nothing."""

import numpy as np

from bpda_mapping.localisation.change import Change
from bpda_mapping.localisation.kidnapping import AT_ONCE
from bpda_mapping.objects.catalogue import CONFIRMED, Catalogue
from bpda_mapping.objects.ledger import Ledger

BLIND = 0.25  # reaches by which a guess across a break may misplace what follows, unless objects bear it out
TIES = 6  # objects that do so, by being seen on both sides. A few may be matched wrongly.
MISSING = 8  # objects from which it is no chance that most are missing


def unplaced(ledger: Ledger, catalogue: Catalogue) -> str:
    """Objects are mapped after a break of odometry, and nothing ties them to those before."""
    entries = catalogue.entries[ledger.mapped()]
    if not len(entries) or not ledger.breaks:
        return ""
    born, reach = entries["first_frame"], ledger.keyframes[-1].sensor.reach
    for gap in ledger.breaks.values():
        earlier, later = born < gap.first, born >= gap.last
        if gap.last >= len(ledger.keyframes) or not (earlier.any() and later.any()):
            continue
        if gap.cut:
            loose = (ledger.fragments.of(born[later]) == ledger.fragments.of(gap.last)).any()
            loose &= not ledger.placed([gap.last])[0]
        else:
            ties = np.count_nonzero(earlier & (entries["last_frame"] >= gap.last + AT_ONCE))
            loose = gap.metres + reach * gap.radians > BLIND * reach and ties < TIES
        if loose:
            time = ledger.keyframes[gap.first].time
            return f"odometry failed at {time:.1f} s, and no object ties what was seen after that to what came before"
    return ""


def contradicted(change: Change, catalogue: Catalogue) -> str:
    """Where the robot came back to the spots from which it had seen objects, most were not there."""
    entries = catalogue.entries
    own = (entries["state"] == CONFIRMED) & (entries["first_frame"] >= 0)
    missing = own & np.isin(np.arange(len(own)), change.missed_from_vantage())
    found = own & ~missing & (entries["visits"] > 1)
    if missing.sum() < max(MISSING, found.sum()):
        return ""
    if np.count_nonzero(own & (entries["first_frame"] > entries["last_frame"][missing].min())) < missing.sum():
        return ""
    return (
        f"{missing.sum()} objects were missing where the robot came back, and others stood there; it was probably "
        "moved without odometry noticing, as in a lift"
    )
