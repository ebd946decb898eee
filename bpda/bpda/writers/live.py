"""A run as it happens, on a Foxglove websocket."""

import time
from contextlib import suppress
from typing import Any

import foxglove
import numpy as np
from foxglove.websocket import Capability, ServerListener

from bpda.pipeline import Pipeline
from bpda.run import Result
from bpda.writers.scene import Scene
from bpda_core.detection import Frame
from bpda_core.errors import InputError
from bpda_core.geometry import Array

LONGEST = 60.0  # seconds; a longer recording is shown faster than it was made
FRAME_PERIOD, MAP_PERIOD = 0.03, 0.5  # seconds between drawings


class LiveView(ServerListener):
    def __init__(self, address: str, frames: list[Frame]) -> None:
        host, _, port = address.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise InputError(f"--live-address is {address!r}, expected HOST:PORT")
        self._frames, self._watched, context = frames, 0, foxglove.Context()
        self._scene, self._positions = Scene(frames, context), np.zeros((len(frames), 3))
        self._speed = max((frames[-1].time - frames[0].time) / LONGEST, 1.0)
        self._began = self._frame_due = self._map_due = 0.0
        try:
            self._server = foxglove.start_server(
                name="bpda",
                host=host,
                port=int(port),
                capabilities=[Capability.Time],
                server_listener=self,
                context=context,
            )
        except RuntimeError as error:
            raise InputError(f"cannot listen on {address} ({error}); choose another --live-address") from None
        self.url = f"ws://{host}:{self._server.port}"

    @property
    def watched(self) -> bool:
        return self._watched > 0

    def on_subscribe(self, client: Any, channel: Any) -> None:
        self._watched += 1

    def on_unsubscribe(self, client: Any, channel: Any) -> None:
        self._watched -= 1

    def show(self, index: int, pipeline: Pipeline) -> None:
        """Draw a frame when its time has come."""
        self._began, pose = self._began or time.monotonic(), pipeline.mapper.pose
        due = self._began + (self._frames[index].time - self._frames[0].time) / self._speed
        time.sleep(max(due - time.monotonic(), 0))
        self._positions[index], now = pose[:3, 3], time.monotonic()
        if self.watched and now >= self._frame_due:
            self._draw(index, pose)
            self._frame_due = now + FRAME_PERIOD
            if now >= self._map_due:
                self._scene.draw_map(index, pipeline, self._positions[: index + 1])
                self._map_due = now + max(MAP_PERIOD, 5 * (time.monotonic() - now))

    def finish(self, result: Result) -> None:
        """Show the smoothed map until the last viewer leaves, or Ctrl-C."""
        with suppress(KeyboardInterrupt):
            while self.watched:
                self._draw(len(self._frames) - 1, result.poses[-1])
                self._scene.draw_map(len(self._frames) - 1, result.pipeline, result.poses[:, :3, 3])
                time.sleep(2 * MAP_PERIOD)
        self._server.stop()

    def _draw(self, index: int, pose: Array) -> None:
        self._server.broadcast_time(self._scene.stamp(index))
        self._scene.draw_frame(index, pose)
