"""Makes the front end of each method."""

from concurrent.futures import Executor

from bpda_core.errors import InputError
from bpda_core.mapfile import StoredMap
from bpda_core.settings import BASELINES, Settings
from bpda_mapping.front_end import NOT_RESUMABLE, FrontEnd
from bpda_mapping.greedy.landmarks import JointLandmarks
from bpda_mapping.mapper import Mapper
from bpda_mapping.paper.landmarks import IndependentLandmarks
from bpda_mapping.paper.mapper import GreedyMapper


def front_end_for(
    settings: Settings, stored: StoredMap | None = None, extend: bool = True, executor: Executor | None = None
) -> FrontEnd:
    """Hindsight runs on the `executor`, if there is one."""
    if stored:
        check_resumable(settings)
    if keeps_hypotheses(settings):
        return Mapper(settings, stored, extend, executor)
    if settings.method in BASELINES:
        from bpda_mapping.baselines.layer import BaselineLandmarks

        return GreedyMapper(settings, BaselineLandmarks)
    return GreedyMapper(settings, JointLandmarks if settings.changes.pose_uncertainty else IndependentLandmarks)


def keeps_hypotheses(settings: Settings) -> bool:
    """Whether this is our estimator. Without either of two changes, what is left is the paper's front end."""
    return settings.method == "bpda" and settings.changes.pose_uncertainty and settings.changes.coupled


def check_resumable(settings: Settings) -> None:
    if not keeps_hypotheses(settings):
        raise InputError(f"the method {settings.method} {NOT_RESUMABLE}")
