"""A study's picture: ATE and F1 with their 95% intervals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from bpda.bench.studies import Study
from bpda.bench.tables import NAMES, Group, interval

FIGURES = ("ate", "f1")
COLUMNS = 6
OURS, OTHERS = "#d55e00", "#0072b2"


def plot(path: Path, study: Study, groups: Sequence[Group]) -> None:
    """A column for each source; for the sensitivity study, for each setting."""
    panels: dict[str, list[Group]] = {}
    for group in groups:
        method, _, setting = group.variant.partition(": ")
        if study.swept and setting:
            panels.setdefault(f"{setting}\n{group.source}", []).append(group._replace(variant=method))
        else:
            panels.setdefault(group.source, []).append(group)
    columns, rows = min(len(panels), COLUMNS), len(FIGURES) * -(-len(panels) // COLUMNS)
    tall = 2.6 if study.swept else 0.8 + 0.19 * len(next(iter(panels.values())))
    figure = Figure((2.4 + 2.3 * columns, 0.4 + tall * rows), dpi=90, layout="constrained")
    figure.suptitle(study.title)
    for index, (title, members) in enumerate(panels.items()):
        for row, name in enumerate(FIGURES, len(FIGURES) * (index // columns)):
            axes = figure.add_subplot(rows, columns, row * columns + index % columns + 1)
            axes.grid(alpha=0.25)
            axes.set_title(title if name == FIGURES[0] else "", fontsize=10, parse_math=False)
            if study.swept:
                _curves(axes, members, name, study.swept)
            else:
                _dots(axes, members, name, labelled=index % columns == 0)
    if study.swept:
        found: dict[object, Any] = {line.get_label(): line for axes in figure.axes for line in axes.containers}
        figure.legend(found.values(), list(map(str, found)), loc="outside right center", frameon=False)
    figure.savefig(path)


def _estimates(groups: Sequence[Group], name: str) -> tuple[Any, Any]:
    """Means and their bars. A bar ends at the best or worst seed, so it never leaves what is possible."""
    values = [list(group.values(name).values()) or [np.nan] for group in groups]
    means, widths = np.array(list(map(interval, values))).T
    spans = np.array([means - list(map(min, values)), list(map(max, values)) - means])
    return means, np.minimum(widths, spans).clip(0)


def _dots(axes: Any, groups: Sequence[Group], name: str, labelled: bool) -> None:
    means, bars = _estimates(groups, name)
    for row, group in enumerate(groups):
        colour = OURS if group.variant.startswith(("bpda", "all")) else OTHERS
        seeds = list(group.values(name).values())
        axes.plot(seeds, [row] * len(seeds), "|", color=colour, alpha=0.35, markersize=5)
        axes.errorbar(means[row], row, xerr=bars[:, row : row + 1], fmt="o", color=colour, markersize=4)
    axes.set_yticks(range(len(groups)), [group.variant * labelled for group in groups], fontsize=9)
    axes.set(ylim=(len(groups) - 0.5, -0.5), xlabel=NAMES[name])
    if name == "f1":
        axes.set_xlim(-0.03, 1.03)
    elif odometry := groups[0].values("odometry_ate"):
        axes.axvline(interval(odometry.values())[0], color="grey", linestyle="--", linewidth=1)
        axes.set(xscale="log", xlabel=f"{NAMES[name]} (dashed: odometry)")
        _plain(axes.xaxis)


def _curves(axes: Any, groups: Sequence[Group], name: str, swept: str) -> None:
    for index, variant in enumerate(dict.fromkeys(group.variant for group in groups)):
        members = [group for group in groups if group.variant == variant]
        means, bars = _estimates(members, name)
        colour = OURS if variant.startswith("bpda") else f"C{index + 1 if index else 0}"
        levels = [group.level for group in members]
        axes.errorbar(levels, means, bars, fmt="o-", color=colour, markersize=3, capsize=2, label=variant)
    axes.set(xlabel=swept, ylabel=NAMES[name])
    if name == "f1":
        axes.set_ylim(-0.03, 1.03)
    elif any(group.values(name) for group in groups):
        axes.set_yscale("log")
        _plain(axes.yaxis)


def _plain(axis: Any) -> None:
    low, high = axis.get_view_interval()
    axis.set_major_locator(
        LogLocator(subs=(1,) if high > 100 * low else (1, 3) if high > 8 * low else (1, 1.5, 2, 3, 5, 7))
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
