"""A study's figures, averaged over seeds, as CSV and Markdown."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from bpda.bench.metrics import Figures
from bpda.bench.studies import Cell, Study
from bpda.writers.tables import write_csv
from bpda_core.text import to_cell

NAMES = {
    "ate": "ATE, m",
    "f1": "F1",
    "live_ate": "live ATE, m",
    "rpe": "RPE, m",
    "chamfer": "Chamfer, m",
    "uncertainty": "uncertainty, m²",
    "entropy": "entropy",
    "semantic_accuracy": "semantic accuracy",
    "pair_f1": "pair F1",
    "false_closures": "false closures",
    "inside_95": "inside 95%",
    "calibration_error": "calibration error",
    "objects": "objects",
    "association_ms": "association, ms",
    "total_ms": "total, ms",
}
BETTER = {"ate": -1, "f1": 1}  # the figures whose best is marked, and which way is better


class Group(NamedTuple):
    """One row of a table: the same trial on several seeds."""

    source: str
    variant: str
    level: float | None
    seeds: dict[int, Figures]

    def values(self, figure: str) -> dict[int, float]:
        return {seed: figures[figure] for seed, figures in self.seeds.items() if figure in figures}


def grouped(results: Iterable[tuple[Cell, Figures]]) -> list[Group]:
    groups: dict[tuple[str, str, float | None], dict[int, Figures]] = defaultdict(dict)
    for cell, figures in results:
        groups[cell.trial.source, cell.variant, cell.level][cell.trial.seed] = figures
    sources = list(dict.fromkeys(source for source, _, _ in groups))
    names = [Path(source).name for source in sources]
    short = dict(zip(sources, names if len(set(names)) == len(names) else sources, strict=True))
    return [Group(short[source], variant, level, seeds) for (source, variant, level), seeds in groups.items()]


def interval(values: Iterable[float]) -> tuple[float, float]:
    """The mean, and half the width of its 95% confidence interval (Student's); that is 0 for one value."""
    array = np.array(list(values), float)
    if len(array) < 2:
        return float(array[0]) if len(array) else np.nan, 0.0
    return float(array.mean()), float(stats.t.ppf(0.975, len(array) - 1) * array.std(ddof=1) / len(array) ** 0.5)


def leaders(groups: Sequence[Group], figure: str) -> list[Group]:
    """The best, and those whose difference from it, seed by seed, has zero in its interval."""
    known, sign = [group for group in groups if group.values(figure)], BETTER[figure]
    if not known:
        return []
    best = max(known, key=lambda group: sign * interval(group.values(figure).values())[0]).values(figure)
    gaps = [interval(best[s] - value for s, value in group.values(figure).items() if s in best) for group in known]
    return [group for group, (gap, width) in zip(known, gaps, strict=True) if abs(gap) <= width + 5e-4]


def write_tables(folder: Path, name: str, study: Study, groups: Sequence[Group]) -> None:
    trials = [(group, seed, _flat(figures)) for group in groups for seed, figures in group.seeds.items()]
    columns = list(dict.fromkeys(column for _, _, flat in trials for column in flat))
    every = ([to_cell(group.source), *group[1:3], seed, *map(flat.get, columns)] for group, seed, flat in trials)
    write_csv(folder / f"{name}.csv", ["source", "variant", "level", "seed", *columns], every)
    means = (
        [to_cell(group.source), *group[1:3], figure, len(values), *interval(values)]
        for group in groups
        for figure in columns
        if figure != "error" and (values := [f[figure] for f in map(_flat, group.seeds.values()) if figure in f])
    )
    write_csv(folder / f"{name}-means.csv", ["source", "variant", "level", "figure", "seeds", "mean", "ci95"], means)
    (folder / f"{name}.md").write_text("\n".join(_markdown(study, groups)) + "\n", "utf-8")


def _flat(figures: Figures) -> Figures:
    classes = {f"{key}:{name}": value for name, own in figures.get("classes", {}).items() for key, value in own.items()}
    return {name: value for name, value in figures.items() if not isinstance(value, dict | list)} | classes


def _markdown(study: Study, groups: Sequence[Group]) -> Iterator[str]:
    yield f"# {study.title}\n\nMeans over seeds, ± their 95% interval. Bold is the best, or tied with it seed by seed."
    for source in dict.fromkeys(group.source for group in groups):
        rows = [group for group in groups if group.source == source]
        figures = [figure for figure in NAMES if any(group.values(figure) for group in rows)]
        odometry = next((row.values("odometry_ate") for row in rows if row.level is None), {})
        yield f"\n## {source}\n\nSeeds: {len(rows[0].seeds)}." + f" Odometry's ATE: {shown(odometry)} m." * bool(
            odometry
        )
        header = ["", *[study.swept] * bool(study.swept), *map(NAMES.__getitem__, figures)]
        yield "\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|"
        for row in rows:
            rivals = [other for other in rows if other.level == row.level and study.swept != "value"]
            failed = sum("error" in found for found in row.seeds.values())
            cells = [row.variant + f" ({failed} failed)" * bool(failed), *[f"{row.level}"] * bool(study.swept)]
            for figure in figures:
                mark = "**" * (figure in BETTER and any(row is one for one in leaders(rivals, figure)))
                cells.append(mark + shown(row.values(figure)) + mark)
            yield "| " + " | ".join(cells) + " |"


def shown(values: dict[int, float]) -> str:
    mean, width = interval(values.values())
    if not values:
        return ""
    digits = max(0, min(3, 2 - int(np.floor(np.log10(abs(mean) + 1e-9)))))
    return f"{mean:.{digits}f}" + f" ± {width:.{digits}f}" * (len(values) > 1)
