"""All that the rest of mapping asks of this package."""

from bpda_core.settings import BASELINES, Settings
from bpda_mapping.comparison.baselines.forest import BRANCHING, Forest
from bpda_mapping.comparison.greedy.duplicates import duplicates
from bpda_mapping.comparison.greedy.landmarks import JointLandmarks
from bpda_mapping.comparison.paper.landmarks import IndependentLandmarks
from bpda_mapping.comparison.paper.mapper import GreedyMapper
from bpda_mapping.front_end import FrontEnd
from bpda_mapping.rehearsal import fit_a_box, map_a_scene


def front_end_for(settings: Settings) -> FrontEnd:
    if settings.method in BASELINES:
        from bpda_mapping.comparison.baselines.layer import BaselineLandmarks

        return GreedyMapper(settings, BaselineLandmarks)
    return GreedyMapper(settings, JointLandmarks if settings.changes.pose_uncertainty else IndependentLandmarks)


def branching_for(front_end: FrontEnd) -> Forest | None:
    if isinstance(front_end, GreedyMapper) and front_end.settings.method in BRANCHING:
        return Forest(front_end)
    return None


def rehearse(pose_uncertainty: bool) -> None:
    """Call the kernels of one of the two landmark layers."""
    settings = Settings().replace(changes={"pose_uncertainty": pose_uncertainty, "coupled": not pose_uncertainty})
    mapper = GreedyMapper(settings, JointLandmarks if pose_uncertainty else IndependentLandmarks)
    map_a_scene(mapper)
    ids = mapper.objects().ids
    duplicates(ids, mapper.layer.locate()[ids], mapper.catalogue.table, 0.1, 1.0)
    fit_a_box()
