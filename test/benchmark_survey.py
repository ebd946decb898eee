"""What each mechanism is worth, and how steady a live pass is: benchmark_survey.py ablations|steady [RECORDING...].

Uses the recordings and the survey in the folder BPDA_DATA, and prints Markdown.
"""

import json
import shutil
import sys
import tempfile
from contextlib import ExitStack, nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np

import bpda
from benchmark import SHARED, header, row
from bpda_mapping.association import hindsight, layer

ABLATED = ["mrclam6_1", "mrclam6_2", "mrclam6_4", "kitti05", "car_park", "sparse_loop_b"]
ABLATED += [f"kitti_{n:04}" for n in (0, 3, 10, 14, 15)] + [f"ycb_{n:04}" for n in (4, 17, 19, 25)]
NOISES = ("translation", "heading", "tilt", "turn", "range", "range_growth", "lateral", "lateral_growth")
NOISES += ("drift", "offset")
RUNS, DROPPED = 10, 0.02


def at_once(result):
    yield 0.0
    return result


def with_prior(**changed):
    usual = layer.prior_from
    return patch.object(layer, "prior_from", lambda settings: usual(settings)._replace(**changed))


def with_settings(change):
    usual = bpda.Settings
    return patch.object(bpda, "Settings", lambda **given: change(usual(**given)))


def with_noise(factor):
    return with_settings(lambda s: s.replace(noise={name: factor * getattr(s.noise, name) for name in NOISES}))


ABLATIONS = {
    "nothing": nullcontext,
    "hypotheses": lambda: with_settings(lambda s: s.replace(changes={"defer": False})),
    "fitting the noise": lambda: with_settings(lambda s: s.replace(changes={"learn_noise": False})),
    "the trial of a sharper detector": lambda: patch.object(
        hindsight._Review, "challenged", lambda _, fit: at_once(fit)
    ),
    "the search with less trust": lambda: patch.object(hindsight._Review, "doubting", lambda *_: at_once([])),
    "the wide searches": lambda: patch.object(hindsight, "TRUST", ()),
    "slips": lambda: with_prior(slip=1e3),
    "wrong ranges": lambda: with_prior(misrange_size=1e-3),
    "heavy tails": lambda: with_prior(degrees=1e3),
    "flicker": lambda: with_prior(flicker=0.0),
    "empty places": lambda: with_prior(put_there=1.0),
    "misses": lambda: with_prior(miss=0.0),
    "weak scores": lambda: with_prior(weak=0.0),
    "caution": lambda: with_prior(caution=0.0),
}


def recording(name):
    return next(path for path in (SHARED / "survey" / name, SHARED / "sequences" / name) if path.is_dir())


def thinned(source, folder, seed):
    """A copy that lacks some of the detections."""
    shutil.copytree(source, folder, copy_function=shutil.copyfile)
    for path in (folder / "detections.csv", folder / "truth/associations.csv"):
        if path.exists():
            head, *lines = path.read_text().splitlines(keepends=True)
            kept = np.random.default_rng(seed).random(len(lines)) > DROPPED
            path.write_text("".join([head, *np.array(lines)[kept]]))
    return folder


def ablations(work, names):
    rows = {}
    for without, ablated in ABLATIONS.items():
        with ablated():
            rows[without] = {name: survey.one_pass(recording(name), work) for name in names or ABLATED}
        print(without, json.dumps(dict(survey.families(rows[without]))), file=sys.stderr, flush=True)
    families = {without: dict(survey.families(found)) for without, found in rows.items()}
    header("without", *families["nothing"], "worst ATE over that with it", "worse than odometry")
    for without, found in rows.items():
        worst = max(one["ate"] / rows["nothing"][name]["ate"] for name, one in found.items() if "ate" in one)
        scores = (family.get("mean_f1", "") for family in families[without].values())
        row(without, *scores, worst, sum(map(survey.worse, found.values())))


def steady(work, names):
    header("recording", "noise, times the preset's", "least F1", "least ATE", "most ATE")
    for name, _, factor in (choice.partition(":") for choice in names or ("mrclam6", "mrclam6:0.33", "mrclam6:3")):
        with ExitStack() as stack:
            stack.enter_context(with_noise(float(factor or 1)))
            copies = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            found = [survey.one_pass(thinned(recording(name), copies / str(k), k), work) for k in range(RUNS)]
        errors = sorted(one["ate"] for one in found)
        print(name, factor, errors, file=sys.stderr)
        row(name, factor or 1, min(one.get("f1", np.nan) for one in found), errors[0], errors[-1])


if __name__ == "__main__":
    parts = {"ablations": ablations, "steady": steady}
    if len(sys.argv) < 2 or sys.argv[1] not in parts or not SHARED.is_dir():
        raise SystemExit(__doc__)
    sys.path.append(str(SHARED / "tools"))
    import survey

    with tempfile.TemporaryDirectory() as folder:
        parts[sys.argv[1]](Path(folder), sys.argv[2:])
