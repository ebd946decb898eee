"""One half's end of the socket. It outlives any connection, and sends what is latched again on each new one."""

from __future__ import annotations

import socket
import threading
from contextlib import suppress
from pathlib import Path
from typing import Callable, Hashable

from bpda_ros1_bridge import frames, socketfile
from bpda_ros1_bridge.channels import SMALL_DEPTH
from bpda_ros1_bridge.frames import Frame, FrameError, Kind
from bpda_ros1_bridge.outbox import Outbox
from bpda_ros1_bridge.tally import Tally

RETRY_SECONDS = 0.2
HELLO_SECONDS = 5.0
_HELLO = Frame(Kind.HELLO, "")


class Link:
    """`receive` is called for each frame, and `parted` when a connection ends, both on the link's own thread."""

    def __init__(self, tally: Tally, receive: Callable[[Frame], None], parted: Callable[[], None] = lambda: None):
        self._tally, self._receive, self._parted = tally, receive, parted
        self._lock = threading.Lock()
        self._peer: tuple[socket.socket, Outbox] | None = None
        self._latched: dict[Hashable, Frame] = {}
        self.closed = threading.Event()

    @property
    def connected(self) -> bool:
        return self._peer is not None

    def send(self, frame: Frame, depth: int = SMALL_DEPTH, part: Hashable = None) -> bool:
        """Never waits; False if the frame cannot go. The last latched frame of each name and `part` is kept."""
        if len(frame.payload) > frames.MAX_PAYLOAD:
            self._tally.lose(frame.name, f"{len(frame.payload)} bytes, expected at most {frames.MAX_PAYLOAD}")
            return False
        with self._lock:
            if frame.kind == Kind.LATCHED:
                self._latched.pop((frame.name, part), None)  # so that they stay in order of arrival
                self._latched[frame.name, part] = frame
            if self._peer is None:
                return False
            dropped = self._peer[1].put(frame, depth)
        for _ in range(0 if frame.kind == Kind.LATCHED else dropped):  # a latched message replaces the older anyway
            self._tally.lose(frame.name, "the other half does not keep up")
        return True

    def accept(self, server: socket.socket) -> None:
        """Serve until closed. Each caller has a thread, so that none can hold up the half that is connected."""
        server.settimeout(RETRY_SECONDS)
        while not self.closed.is_set():
            with suppress(socket.timeout):
                threading.Thread(target=self._converse, args=(server.accept()[0], False), daemon=True).start()

    def dial(self, path: Path) -> None:
        """Connect, and connect again, until closed."""
        while not self.closed.is_set():
            with socket.socket(socket.AF_UNIX) as stream:
                try:
                    stream.settimeout(HELLO_SECONDS)
                    stream.connect(str(path))
                except PermissionError:
                    self._tally.warn("dial", f"{path} is another user's: run both halves as one user")
                except OSError as error:
                    advice = "start it with `roslaunch bpda_noetic bridge.launch`"
                    self._tally.warn("dial", f"no Noetic half on {path} ({error.strerror}): {advice}")
                else:
                    self._converse(stream, True)
            self.closed.wait(RETRY_SECONDS)

    def close(self) -> None:
        with self._lock:
            self.closed.set()
            if self._peer is not None:
                _hang_up(self._peer[0])

    def _converse(self, stream: socket.socket, dialled: bool) -> None:
        outbox = Outbox()
        try:
            self._greet(stream, outbox, dialled)
            self._tally.forget("dial", "parting")
            self._tally.info("connected to the other half")
            threading.Thread(target=_drain, args=(outbox, stream), daemon=True).start()
            while True:
                self._deliver(frames.read(stream))
        except (FrameError, PermissionError, socket.timeout) as error:
            self._tally.count("connections refused")
            self._tally.warn("refusal", f"refused a connection: {error}")
        except (EOFError, OSError):
            if dialled and self._peer is None:
                self._tally.warn("dial", "the Noetic half hung up at once; if it is running, its log says why")
        finally:
            outbox.close()
            _hang_up(stream)
            with self._lock:
                was_peer = self._peer is not None and self._peer[0] is stream
                if was_peer:
                    self._peer = None
                    self._parted()
            stream.close()
            if was_peer and not self.closed.is_set():
                self._tally.warn("parting", "lost the other half; waiting for it")

    def _greet(self, stream: socket.socket, outbox: Outbox, dialled: bool) -> None:
        socketfile.check_peer(stream)
        stream.settimeout(HELLO_SECONDS)
        if dialled:
            frames.write(stream, _HELLO)
        if frames.read(stream, limit=0) != _HELLO:
            raise FrameError("its first frame is not a greeting")
        frames.limit_stalls(stream)
        with self._lock:
            if self.closed.is_set():
                raise EOFError
            if self._peer is not None:
                raise FrameError("a Humble half is connected already")
            for frame in [*([] if dialled else [_HELLO]), *self._latched.values()]:
                outbox.put(frame, len(self._latched) + 1)
            self._peer = stream, outbox

    def _deliver(self, frame: Frame) -> None:
        try:
            self._receive(frame)
        except Exception as error:  # the frame was whole, so the next one can be read
            if not self.closed.is_set():
                self._tally.lose("socket", f"refused a frame for {frame.name!r}: {str(error) or type(error).__name__}")


def _drain(outbox: Outbox, stream: socket.socket) -> None:
    with suppress(OSError):  # the reading thread meets the same end
        for frame in iter(outbox.take, None):
            frames.write(stream, frame)


def _hang_up(stream: socket.socket) -> None:
    with suppress(OSError):
        stream.shutdown(socket.SHUT_RDWR)
