"""Compiles, or loads, every kernel before the first frame, so that no real frame waits for it."""

import gc
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack

from numba.core import event

from bpda_core.settings import Settings
from bpda_mapping.belief.submaps import warm_up as warm_submaps
from bpda_mapping.localisation.matching.site import warm_up as warm_matching
from bpda_mapping.mapper import Mapper
from bpda_mapping.numerics.compiled import prepare
from bpda_mapping.objects.catalogue import score_odds
from bpda_mapping.rehearsal import align_two_sights, fit_a_box, map_a_scene

_warm: set[str] = set()


def warm_up(settings: Settings, compiling: Callable[[], object] = lambda: None) -> None:
    """`compiling` is called once, if the kernels are not on disk yet."""
    ours = settings.method == "bpda"
    layer = "hypotheses" if ours else "joint" if settings.changes.pose_uncertainty else "paper"
    if layer in _warm:
        return
    with ExitStack() as stack:

        def begin() -> None:
            compiling()
            if ours and sys.executable and len(os.sched_getaffinity(0)) > 1:
                stack.enter_context(_beside())

        if gc.isenabled():  # numba makes millions of objects, and keeps them
            gc.disable()
            stack.callback(gc.enable)

        def rehearse() -> None:
            Mapper(Settings()).layer.warm_up_search()  # the longest part; the other core compiles the rest meanwhile
            stack.close()
            _run_the_rest()
            map_a_scene(Mapper(Settings()))

        with event.install_listener("numba:compile", _First(begin)):
            if ours:
                prepare(__name__, layer, rehearse)
            else:
                from bpda_mapping.comparison import methods

                prepare(methods.__name__, layer, lambda: methods.rehearse(settings.changes.pose_uncertainty))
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


def _run_the_rest() -> None:
    Mapper(Settings()).layer.warm_up_fit()
    warm_matching()
    warm_submaps()
    score_odds(0.5)
    fit_a_box()
    align_two_sights()


if __name__ == "__main__":
    gc.disable()
    _run_the_rest()
    os._exit(0)  # or it would take a second to free what numba has made
