"""What the localiser concludes. It changes nothing itself: `Partition` applies these."""

from collections.abc import Iterator
from typing import NamedTuple

from bpda_core.geometry import Array
from bpda_core.messages import Break
from bpda_mapping.objects.layer import Pairs


class Bridge(NamedTuple):
    """A step was only a guess."""

    gap: Break


class Cut(NamedTuple):
    """From this break on, the run is a fragment of its own."""

    gap: Break


class Join(NamedTuple):
    """The sensor's fragment and another are one."""

    other: int
    other_from_ours: Array
    pairs: Array  # of objects: theirs, and ours


class Close(NamedTuple):
    """A loop within the sensor's fragment."""

    pairs: Pairs
    shift: float  # metres between the objects of the latest pair


class Unjoin(NamedTuple):
    """The join that this merge made was wrong."""

    merge: int


Fact = Bridge | Cut | Join | Close | Unjoin
Facts = Iterator[Fact]  # each is to be applied before the next is asked for
