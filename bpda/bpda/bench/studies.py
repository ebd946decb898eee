"""Which trials each study is made of."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from bpda.bench.simulation import SCENARIOS
from bpda.bench.trials import Trial
from bpda_core.settings import BASELINES, Changes

OURS, LIVE = "bpda", "bpda-live"  # two names for one causal pass from the preset
TOLD = "bpda-told"  # told the noise, as the baselines are
METHODS = (OURS, TOLD, "paper", *BASELINES)
SWEPT = (OURS, "paper", "nearest", "gauss-pda", "mhjcbb", "k-best")
GATES = (7.815, 11.345, 16.266, 25.902)  # χ² with three degrees of freedom at 0.95, 0.99, 0.999 and 0.99999
NULLS = (0.5, 0.05, 0.005, 0.00005)  # factors on the density of new objects
WITH_A_NULL = ("gauss-pda", "mmnh", "mh-isam2", "k-best", "stonesoup-jpda")  # their gate hardly matters
TUNING_SEEDS = 1000  # from here on, so that no baseline is tuned on a run that it is compared on

PAPER_ABLATIONS: dict[str, dict[str, Any]] = {
    "all": {},
    "no DP prior": {
        "changed": (("association.count_limit", 1), ("association.decay", 0), ("association.concentration", 1))
    },
    "no semantic likelihood": {"blind": True},
    "no soft association": {
        "changed": (("association.tempering", 0.01), ("association.ambiguous_below", 1), ("association.runner_up", 0))
    },
    "no decoupling": {"changed": (("changes.coupled", True),)},
}
SENSITIVITY = {
    "association.concentration": (0.1, 0.25, 0.5, 0.75, 1.0),
    "association.decay": (0.0, 0.001, 0.002, 0.004, 0.008),
    "association.tempering": (0.15, 0.3, 0.6, 0.8, 1.0),
    "association.ambiguous_below": (0.5, 0.65, 0.8, 0.9, 1.0),
    "paper.merge_distance": (0.5, 1.0, 1.5, 2.0, 2.5),
}


class Cell(NamedTuple):
    """A trial and its place in a study's table."""

    variant: str
    level: float | None  # of what is swept
    trial: Trial


class Study(NamedTuple):
    title: str
    cells: Callable[[str, int, Sequence[str]], Iterator[Cell]]  # for a source, a seed and some methods
    scenarios: tuple[str, ...]
    methods: tuple[str, ...]
    seeds: int
    sequences: bool = False  # whether it also takes recorded sequences
    swept: str = ""


def _trial(source: str, seed: int, method: str, **rest: Any) -> Trial:
    """Ours starts from the preset alone. The others are told the noise."""
    if method == TOLD:
        return Trial(source, seed, "bpda", "known", **rest)
    if method in (OURS, LIVE):
        return Trial(source, seed, "bpda", "preset", **rest)
    return Trial(source, seed, method, "preset" if method == "paper" and source not in SCENARIOS else "known", **rest)


def _comparison(source: str, seed: int, methods: Sequence[str]) -> Iterator[Cell]:
    return (Cell(method, None, _trial(source, seed, method)) for method in methods)


def _changes(source: str, seed: int, _: Sequence[str]) -> Iterator[Cell]:
    yield Cell("all", None, _trial(source, seed, OURS))
    for name in Changes.model_fields:
        yield Cell(f"no {name}", None, _trial(source, seed, OURS, changed=((f"changes.{name}", False),)))


def _components(source: str, seed: int, methods: Sequence[str]) -> Iterator[Cell]:
    for method in methods:
        for name, change in PAPER_ABLATIONS.items():
            if method == "paper" or name != "no decoupling":
                yield Cell(f"{method}: {name}", None, _trial(source, seed, method, **change))


def _sweep(field: str, levels: Sequence[float]) -> Callable[[str, int, Sequence[str]], Iterator[Cell]]:
    def cells(source: str, seed: int, methods: Sequence[str]) -> Iterator[Cell]:
        return (Cell(m, level, _trial(source, seed, m, **{field: level})) for level in levels for m in methods)

    return cells


def _sensitivity(source: str, seed: int, methods: Sequence[str]) -> Iterator[Cell]:
    for method in methods:
        for name, values in SENSITIVITY.items():
            for value in values if method == "paper" or not name.startswith("paper.") else ():
                trial = _trial(source, seed, method)
                variant = f"{method}: {name.partition('.')[2]}"
                yield Cell(variant, value, trial.but(name, value))


def _tuning(source: str, seed: int, methods: Sequence[str]) -> Iterator[Cell]:
    for method in methods:
        name, values = ("concentration", NULLS) if method in WITH_A_NULL else ("gate", GATES)
        for value in values:
            changed = ((f"association.{name}", value),)
            yield Cell(f"{method}: {name}", value, _trial(source, TUNING_SEEDS + seed, method, changed=changed))


_ALL, _CITY = tuple(SCENARIOS), ("city10000",)
_AMBIGUOUS = ("outdoor-loop", "complex-urban", "city10000")
STUDIES = {
    "comparison": Study("Every method", _comparison, _ALL, METHODS, 10, sequences=True),
    "changes": Study("Without each of our changes", _changes, _ALL, (OURS,), 10, sequences=True),
    "components": Study("Without each of the paper's components", _components, _CITY, ("paper", OURS), 10),
    "odometry": Study(
        "More odometry noise", _sweep("odometry_noise", (0.5, 1.0, 2.0, 4.0)), _CITY, SWEPT, 10, swept="× noise"
    ),
    "labels": Study(
        "More wrong labels", _sweep("wrong_labels", (0.0, 0.1, 0.3, 0.5)), _CITY, SWEPT, 10, swept="wrong labels"
    ),
    "sensitivity": Study("One setting at a time", _sensitivity, _CITY, ("paper", OURS), 42, swept="value"),
    "tuning": Study("The baselines' settings, on other seeds", _tuning, _AMBIGUOUS, BASELINES, 3, swept="value"),
}
