"""Every check that needs no running ROS."""

from __future__ import annotations

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from pathlib import Path

from bpda_core.doctor import gpu, packages, probes
from bpda_core.doctor.findings import Finding
from bpda_core.doctor.machine import Machine, check_system


def examine_machine() -> list[Finding]:
    machine = Machine(sys.version_info[:2], os.environ, Path("/"), lru_cache(None)(probes.ask))
    checks = (packages.check_python, packages.check_ros, gpu.check_gpu)
    with ThreadPoolExecutor() as pool:
        found = list(pool.map(lambda check: list(check(machine)), checks))
    return [*check_system(machine, time.time()), *(finding for each in found for finding in each)]
