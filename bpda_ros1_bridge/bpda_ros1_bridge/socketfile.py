"""A Unix socket that only its owner can open. Root can open any, which lets a container reach a user's socket."""

from __future__ import annotations

import fcntl
import os
import socket
import struct
from contextlib import contextmanager
from pathlib import Path
from typing import Iterator

# Not under ROS_HOME or XDG_RUNTIME_DIR, which the two halves' environments need not share.
DEFAULT_PATH = "~/.ros/bpda/bridge.sock"
MAX_PATH = 107  # bytes of sun_path
_CREDENTIALS = struct.Struct("iII")  # pid, uid, gid


def checked(path: str) -> Path:
    """The socket's absolute path. roslaunch and ros2 launch start their nodes in different folders."""
    found = Path(path or DEFAULT_PATH).expanduser()
    if not found.is_absolute():
        raise OSError(f"the socket path is {path!r}, expected an absolute path")
    if len(os.fsencode(found)) > MAX_PATH:
        raise OSError(f"the socket path {found} is longer than Linux's {MAX_PATH} bytes")
    return found


@contextmanager
def listening(path: Path) -> Iterator[socket.socket]:
    """Take the path, also from a process that was killed, but never from a live one."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    flags = os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW
    with os.fdopen(os.open(f"{path}.lock", flags, 0o600)) as lock, socket.socket(socket.AF_UNIX) as server:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(f"another bridge listens on {path}: stop it, or give each pair its own socket") from None
        if path.is_socket():
            path.unlink()
        elif os.path.lexists(path):
            raise OSError(f"{path} exists and is not a socket")
        os.fchmod(server.fileno(), 0o600)  # Linux gives the file this mode as it makes it
        server.bind(str(path))
        server.listen()
        try:
            yield server
        finally:
            path.unlink(missing_ok=True)


def check_peer(stream: socket.socket) -> None:
    """Refuse another user's process, whatever has been done to the file's mode."""
    _, peer, _ = _CREDENTIALS.unpack(stream.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size))
    own = os.geteuid()
    if peer != own and 0 not in (peer, own):
        raise PermissionError(f"the other end is user {peer}, this one user {own}: run both halves as one user")
