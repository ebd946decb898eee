"""Where we run."""

from __future__ import annotations

import platform
import re
import time
from pathlib import Path
from typing import Callable, Iterator, Mapping, NamedTuple

from bpda_core.doctor import probes
from bpda_core.doctor.findings import Finding

JETPACKS = {32: 4, 34: 5, 35: 5, 36: 6}  # by the release of Jetson Linux
RELEASED = 1_767_225_600  # 2026-01-01: a clock before this was never set


class Machine(NamedTuple):
    python: tuple[int, int]
    environment: Mapping[str, str]
    root: Path
    ask: Callable[..., probes.Answer]

    @property
    def tegra(self) -> tuple[int, str] | None:
        """The release and revision of Jetson Linux."""
        path = self.root / "etc/nv_tegra_release"
        match = path.is_file() and re.match(r"# R(\d+) .*?REVISION: ([\d.]+)", path.read_text(errors="replace"))
        return (int(match[1]), match[2]) if match else None

    @property
    def in_container(self) -> bool:
        return (self.root / ".dockerenv").exists() or (self.root / "run/.containerenv").exists()


def check_system(machine: Machine, now: float) -> Iterator[Finding]:
    python = "Python {}.{}".format(*machine.python)
    if machine.python >= (3, 10):
        yield Finding("ok", "system", f"{python} on {platform.machine()}{', in a container' * machine.in_container}")
    else:
        yield Finding("note", "system", f"{python} runs perception and the bridge; mapping needs 3.10: docs/jetson.md")
    if machine.tegra:
        release, revision = machine.tegra
        found = f"Jetson Linux {release}.{revision}, JetPack {JETPACKS.get(release, 'unknown to this release')}"
        if release < 35:
            yield Finding("fault", "Jetson", f"{found}, whose TensorRT is before 8.5", "install JetPack 5.1 or later")
        else:
            yield Finding("ok" if release in JETPACKS else "note", "Jetson", found)
    if now < RELEASED:
        mend = "set it, or run chrony or systemd-timesyncd; a Jetson without a battery forgets the time"
        yield Finding("warning", "system", f"the clock says {time.strftime('%Y-%m-%d', time.gmtime(now))}", mend)
