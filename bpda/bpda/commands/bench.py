"""`bpda bench`."""

import sys
from collections.abc import Collection, Sequence
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bpda.commands.terminal import progress, say
from bpda_core.errors import InputError

if TYPE_CHECKING:
    from bpda.bench.studies import Cell, Study

Names = list[str] | None
QUICK_SEEDS, QUICK_SCENARIOS = 2, ("outdoor-loop",)


def command(
    studies: Annotated[
        Names,
        typer.Argument(
            metavar="[STUDY]...",
            help="comparison, changes, components, odometry, labels, sensitivity, tuning. Default: all but tuning.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the results. Run again to resume.")] = Path(
        "results/bench"
    ),
    quick: Annotated[bool, typer.Option("--quick", help="Two seeds, and one scenario but for the comparison.")] = False,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1000, help="Default: 10; sensitivity 42.")
    ] = None,
    scenario: Annotated[Names, typer.Option(metavar="NAME", help="Only these; may be repeated.")] = None,
    method: Annotated[Names, typer.Option(metavar="NAME", help="Only these; may be repeated.")] = None,
    sequence: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="A sequence, or a folder of them, in place of the scenarios."),
    ] = None,
    jobs: Annotated[int, typer.Option(metavar="N", min=-1, help="Trials at once. Default: one a core.")] = -1,
    backend: Annotated[str, typer.Option(metavar="loky|dask", help="Local processes, or a Dask cluster.")] = "loky",
) -> None:
    """Run the paper's evaluation, and ours."""
    if missing := [name for name in ("joblib", "matplotlib", "stonesoup") if not find_spec(name)]:
        raise InputError(f"this needs {', '.join(missing)}: in the checkout, run `pip install '.[bench]'`")
    from bpda.bench.plots import plot
    from bpda.bench.runner import Logbook, run_trials
    from bpda.bench.simulation import SCENARIOS
    from bpda.bench.studies import LIVE, METHODS, STUDIES
    from bpda.bench.tables import grouped, write_tables

    _check("STUDY", studies or [], STUDIES)
    _check("--scenario", scenario or [], SCENARIOS)
    _check("--method", method or [], (*METHODS, LIVE))
    _check("--backend", [backend], ("loky", "dask", "ray"))
    folders, plans = _sequences(sequence or []), {}
    for name in studies or [
        name for name, study in STUDIES.items() if name != "tuning" and study.sequences >= bool(folders)
    ]:
        study = STUDIES[name]
        if folders and not study.sequences:
            raise InputError(f"the study {name} needs a simulation, so it takes no --sequence")
        if quick:
            study = study._replace(seeds=QUICK_SEEDS)
            study = study if name == "comparison" else study._replace(scenarios=QUICK_SCENARIOS)
            study = study._replace(methods=tuple(one for one in study.methods if one != "bpda"))
        scenarios = tuple(scenario or ()) if scenario or folders else study.scenarios
        study = study._replace(scenarios=scenarios, methods=tuple(method or study.methods), seeds=seeds or study.seeds)
        plans[name] = _cells(study, folders)

    if out.exists() and not (out / "trials.jsonl").exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out}: is neither empty nor an earlier benchmark; choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    with closing(Logbook(out / "trials.jsonl")) as book, progress() as report:
        for name, cells in plans.items():

            def tell(done: int, total: int, name: str = name) -> None:
                step = 1 if sys.stderr.isatty() else max(total // 10, 1)
                report(f"{name}: {done // step * step} of {total} trials", done, total)

            run_trials((cell.trial for cell in cells), book, jobs or -1, backend, tell)
            groups = grouped((cell, book.figures[cell.trial.key]) for cell in cells)
            write_tables(out, name, STUDIES[name], groups)
            plot(out / f"{name}.png", STUDIES[name], groups)
    trials = {cell.trial.key: cell.trial for cells in plans.values() for cell in cells}
    for name in plans:
        say(f"{STUDIES[name].title}: {out / name}.md, .png and .csv")
    if foreign := len(book.foreign & trials.keys()):
        say(f"warning: {foreign} results are from other code; remove {out / 'trials.jsonl'} to redo them", sys.stderr)
    if failed := [key for key in trials if "error" in book.figures[key]]:
        trial, error = trials[failed[0]], book.figures[failed[0]]["error"]
        say(f"error: {len(failed)} trials failed; first {trial.method} on {trial.source}: {error}", sys.stderr)
        raise typer.Exit(1)


def _check(flag: str, given: Sequence[str], choices: Collection[str]) -> None:
    for name in given:
        if name not in choices:
            raise InputError(f"{flag} is {name!r}, expected one of {', '.join(choices)}")


def _sequences(folders: Sequence[Path]) -> list[str]:
    found = []
    for folder in folders:
        if not (own := [*folder.glob("detections.csv")] or sorted(folder.glob("*/detections.csv"))):
            raise InputError(f"{folder}: neither it nor a folder in it holds a detections.csv")
        found += [str(path.parent.resolve()) for path in own]
    return found


def _cells(study: "Study", folders: Sequence[str]) -> list["Cell"]:
    runs = [(name, seed) for name in study.scenarios for seed in range(study.seeds)] + [(name, 0) for name in folders]
    return [cell for source, seed in runs for cell in study.cells(source, seed, study.methods)]
