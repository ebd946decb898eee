"""The `backend` node: keyframes in, corrections out.

It holds nothing that mapping does not. Settings, and any keyframe that it missed, come from `get_keyframes`, so it can
start late, restart, or run on another host.
"""

import os
from pathlib import Path
from time import monotonic
from typing import Any

from bpda_interfaces import msg, srv

from bpda_backend.backend import Backend
from bpda_backend.pacing import Pace
from bpda_core.ros import process, wire
from bpda_core.ros.component import LATCHED, Component
from bpda_core.ros.exchange import from_record, to_corrections
from bpda_core.ros.transport import suggest_profile
from bpda_core.settings import Settings

POLL, PATIENCE = 1.0, 3.0  # seconds: without news before asking, and for the answer


class BackendNode(Component):
    NAME = "backend"

    def configure(self, options: Any, settings: Settings) -> None:
        self._run, self._backend = 0, Backend(settings)
        self._solved, self._pace = 0, Pace()
        self._corrections = self.outlet(msg.Corrections, "corrections", LATCHED)

    def activate(self) -> None:
        self._keyframes = self.inlet(msg.Keyframe, "keyframes", self._read, 2_000)
        self._client = self.create_client(srv.GetKeyframes, "get_keyframes")
        self._asked: Any = None
        self.undo(self.destroy_client, self._client)
        self.undo(self._give_up)
        self._behind, self._asked_at, self._heard_at = True, 0.0, monotonic()
        self.every(0.1, self._work)

    def status(self) -> tuple[list[str], dict[str, object]]:
        problems, took = list(self._backend.warnings), self._pace.took
        if monotonic() - self._heard_at > 2 * PATIENCE + took:
            problems.append(f"mapping does not answer on {self._client.srv_name}; is it configured, in this namespace?")
        return problems, {"keyframes": self._count, "solved keyframes": self._solved, "solve, s": f"{took:.3f}"}

    @property
    def _count(self) -> int:
        return len(self._backend.journal.keyframes)

    def _read(self) -> None:
        while len(self._keyframes):
            message = self._keyframes.pop(wire.read)
            if message is None or message.run != self._run or message.index > self._count:
                self._behind = True
            elif message.index == self._count:
                self._add(message.record)

    def _add(self, record: Any) -> None:
        keyframe, self._heard_at = from_record(record), monotonic()
        self._backend.journal.add(keyframe)
        self._pace.hear(keyframe.revision)

    def _work(self) -> None:
        if self._asked is not None and monotonic() - self._asked_at > PATIENCE:
            self._give_up()
        if self._behind or monotonic() - self._heard_at > POLL:
            self._ask()
        if not self._behind and self._solved < self._count and monotonic() >= self._pace.due:
            self._solved = self._count
            with self._pace.solving():
                self._corrections.publish(to_corrections(self._run, self._backend.solve()))
            self._asked_at += self._pace.took

    def _ask(self) -> None:
        if self._asked is None and self._client.service_is_ready():
            self._asked = self._client.call_async(srv.GetKeyframes.Request(run=self._run, first=self._count))
            self._asked.add_done_callback(self.guarded(self._answered))
            self._asked_at, self._asked_from = monotonic(), self._count

    def _give_up(self) -> None:
        if self._asked is not None:
            self._client.remove_pending_request(self._asked)
            self._asked = None

    def _answered(self, future: Any) -> None:
        if future is not self._asked:
            return
        response, self._asked, self._heard_at = future.result(), None, monotonic()
        if response.run != self._run:
            self._backend = Backend(Settings.model_validate_json(response.settings))
            self._run, self._asked_from, self._solved, self._pace.due = response.run, 0, 0, 0.0
            self.get_logger().info(f"following a map that has {response.total} keyframes")
        for record in response.records[self._count - self._asked_from :]:
            self._add(record)
        self._behind = self._count < response.total
        if self._behind:
            self._ask()


def main() -> None:
    os.nice(5)  # a solve can wait, and a frame cannot
    suggest_profile(Path(__file__).with_name("fastdds.xml"))
    process.run(BackendNode)
