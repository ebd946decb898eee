"""The figures of the map file: benchmark_map_file.py kills|cost|disk. `disk` mounts a small one: run it as root."""

import logging
import mmap
import os
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import scenes
from benchmark import header, row
from bpda_core.mapfile import load_map
from bpda_core.settings import Settings
from bpda_mapping.live import archive as archives
from bpda_mapping.live import given
from bpda_mapping.live.recorder import Recorder
from bpda_mapping.live.session import Session
from bpda_mapping.warm_up import warm_up

RATE, KILLS = 30, 50


def live(path, frames, mapped):
    """As the node does, with each frame stamped when it is mapped."""
    archive = archives.Archive(str(path), logging.getLogger())
    session = archive.start(Settings(), given.nothing())
    for frame in frames:
        session.update(frame._replace(time=time.time()))
        struct.pack_into("d", mapped, 0, session.ledger.keyframes[-1].time)
        archive.poll()
        time.sleep(1 / RATE if archives.PERIOD else 0)


def kills():
    """Each run starts where the last was killed. A copy of the one file is opened."""
    rng, frames, mapped = np.random.default_rng(0), scenes.office(laps=6).recording().frames, mmap.mmap(-1, 8)
    header("writing", "kills", "maps that open", "most that one lacked, s")
    for name, period, longest in (("as on a robot", archives.PERIOD, 3.0), ("without a pause", 0.0, 0.15)):
        archives.PERIOD, lacked = period, []
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "map.db"
            for _ in range(KILLS):
                began = time.time()
                if not (child := os.fork()):
                    live(path, frames, mapped)
                    os._exit(1)
                while not path.exists() or path.stat().st_mtime < began:
                    time.sleep(0.01)
                time.sleep(rng.uniform(0, longest))
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
                stored = load_map(shutil.copy(path, path.with_name("copy")))
                lacked.append(struct.unpack("d", mapped)[0] - stored.frames[-1].time)
        row(name, KILLS, len(lacked), max(lacked))


def cost():
    """A step of 24 frames, early and late in a run that keeps finding new objects."""
    frames, session, times = scenes.road(24_000).recording().frames, Session(Settings(preset="outdoor")), []
    header("keyframes", "objects", "file, MB", "mapping them, ms", "on mapping's thread, ms", "on the writer's, ms")
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(session, Path(folder) / "map.db")
        recorder.open()
        for start in range(0, len(frames), 24):
            marks = [time.process_time()]
            for frame in frames[start : start + 24]:
                session.update(frame)
            marks.append(time.process_time())
            write = recorder.step()
            marks.append(time.process_time())
            write()
            times.append(np.diff([*marks, time.process_time()]))
            if start + 24 in (1_200, 6_000, 24_000):
                size = recorder.path.stat().st_size / 1e6
                row(start + 24, len(session.objects()), size, *(1e3 * np.median(times[-20:], axis=0)).tolist())
        recorder.close()


def disk():
    """A disk of 400 kB fills up, and is then made larger."""
    archives.PERIOD = archives.RETRY = 0.0
    frames = scenes.office(laps=3).recording().frames
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=400k", "small", folder], check=True)
        try:
            archive = archives.Archive(folder, logging.getLogger())
            session = archive.start(Settings(), given.nothing())
            header("disk", "frames mapped", "frames in the file", "reported")
            for size, part in (("400k", frames[:-100]), ("9m", frames[-100:])):
                subprocess.run(["mount", "-o", f"remount,size={size}", folder], check=True)
                for frame in part:
                    session.update(frame)
                    archive.poll()
                for _ in range(5):
                    time.sleep(0.1)
                    archive.poll()
                row(size, len(session.ledger.keyframes), len(load_map(folder).frames), "; ".join(archive.problems()))
            archive.close()
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


if __name__ == "__main__":
    warm_up(Settings())
    {"kills": kills, "cost": cost, "disk": disk}[sys.argv[1]]()
