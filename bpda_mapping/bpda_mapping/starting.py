"""Makes the front end of a method."""

from concurrent.futures import Executor

from bpda_core.mapfile import StoredMap
from bpda_core.settings import Settings
from bpda_mapping.association.mapper import HypothesisMapper
from bpda_mapping.front_end import FrontEnd
from bpda_mapping.mapper import Mapper
from bpda_mapping.methods import keeps_hypotheses


def front_end_for(
    settings: Settings, stored: StoredMap | None = None, extend: bool = True, executor: Executor | None = None
) -> FrontEnd:
    """Hindsight runs on the `executor`, if there is one."""
    if keeps_hypotheses(settings):
        return HypothesisMapper(settings, stored, extend, executor)
    return Mapper(settings, stored, extend)
