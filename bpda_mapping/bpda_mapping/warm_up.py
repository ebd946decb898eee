"""Compiles, or loads, every kernel before the first frame, so that no real frame waits for it."""

import gc
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from numba.core import event

from bpda_core.detection import Detection, Frame
from bpda_core.geometry import pose_from
from bpda_core.messages import Corrections
from bpda_core.settings import Settings
from bpda_mapping.greedy.duplicates import duplicates
from bpda_mapping.landmarks.catalogue import score_odds
from bpda_mapping.landmarks.submaps import warm_up as warm_submaps
from bpda_mapping.localisation.matching.site import warm_up as warm_matching
from bpda_mapping.mapper import Mapper
from bpda_mapping.methods import front_end_for, keeps_hypotheses
from bpda_mapping.numerics.compiled import prepare
from bpda_mapping.shapes.cuboid import EVIDENCE, fit_faces

_warm: set[tuple[bool, bool]] = set()


def warm_up(settings: Settings, compiling: Callable[[], object] = lambda: None) -> None:
    """`compiling` is called once, if the kernels are not on disk yet."""
    layer = pose_uncertainty, hypotheses = settings.changes.pose_uncertainty, keeps_hypotheses(settings)
    if layer in _warm:
        return
    with ExitStack() as stack:

        def begin() -> None:
            compiling()
            if hypotheses and sys.executable and len(os.sched_getaffinity(0)) > 1:
                stack.enter_context(_beside())

        if gc.isenabled():  # numba makes millions of objects, and keeps them
            gc.disable()
            stack.callback(gc.enable)

        def rehearse() -> None:
            if hypotheses:
                Mapper(Settings()).layer.warm_up()  # the longest part; the other core compiles the scene's meanwhile
            _map_a_scene(pose_uncertainty, hypotheses)
            stack.close()
            if hypotheses:
                _run_the_rest()

        with event.install_listener("numba:compile", _First(begin)):
            prepare(__name__, "hypotheses" if hypotheses else "joint" if pose_uncertainty else "paper", rehearse)
    _warm.add(layer)


class _First(event.Listener):
    def __init__(self, action: Callable[[], None]) -> None:
        self._actions = [action]

    def on_start(self, _: object) -> None:
        if self._actions:
            self._actions.pop()()

    def on_end(self, _: object) -> None:
        pass


def _beside() -> "subprocess.Popen[bytes]":
    """Has another core compile too. If that fails, it is compiled here afterwards."""
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.Popen([sys.executable, "-m", __name__], env=environment, **quiet)  # type: ignore[call-overload]


def _map_a_scene(pose_uncertainty: bool, hypotheses: bool) -> None:
    """Run a tiny scene, with a duplicate, a merge and a retraction, through one of the landmark layers."""
    changes = {"pose_uncertainty": pose_uncertainty, "coupled": hypotheses or not pose_uncertainty}
    mapper = front_end_for(Settings.model_validate({"changes": changes}))
    points = np.array([[3, 0, 0], [3, 0.1, 0], [2, 2, 0], [2, -2, 0], [4, 1, 0], [4, -1, 0]], float)
    for index in range(40):
        if index == 6:
            merge = mapper.merge([(2, 3)])
        position = np.array([0.01 * index + 3.0 * (index // 12 == 1), 0, 0])
        seen = [Detection(point - position, "thing") for point in points + 0.5 * (index >= 24)]
        mapper.update(Frame(float(index), pose_from(position, np.eye(3)), seen))
    if merge not in mapper.ledger.retracted:
        mapper.retract(merge)
    path = np.array([keyframe.estimate for keyframe in mapper.ledger.keyframes])
    mapper.correct(Corrections(np.arange(len(path)), path, np.zeros(0, int), np.zeros((0, 3)), mapper.ledger.revisions))
    ids = mapper.objects().ids
    if not hypotheses:
        duplicates(ids, mapper.layer.locate()[ids], mapper.catalogue.table, 0.1, 1.0)
        _fit_a_box()


def _fit_a_box() -> None:
    fit_faces(np.zeros(0, EVIDENCE), 0.0, 1.0, 1.0, 1.0, 1.0)


def _run_the_rest() -> None:
    warm_matching()
    warm_submaps()
    score_odds(0.5)
    _fit_a_box()


if __name__ == "__main__":
    gc.disable()
    _run_the_rest()
    _map_a_scene(pose_uncertainty=True, hypotheses=True)
    os._exit(0)  # or it would take a second to free what numba has made
