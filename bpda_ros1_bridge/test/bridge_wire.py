"""The socket as a faulty other half would use it."""

import socket
import time

from bpda_ros1_bridge import frames
from bpda_ros1_bridge.frames import HEAD, MAGIC, MAX_PAYLOAD, VERSION, Frame, Kind

PATIENCE = 300.0  # mapping may have to compile, on a loaded machine
BAD_FRAMES = {
    "noise": (b"GET / HTTP/1.1\r\n\r\n", "starts with b'GET '"),
    "oversized": (HEAD.pack(MAGIC, VERSION, Kind.MESSAGE, 0, MAX_PAYLOAD + 1), f"holds {MAX_PAYLOAD + 1} bytes"),
    "other version": (HEAD.pack(MAGIC, VERSION + 1, Kind.MESSAGE, 0, 0), "install both from one release"),
    "unknown kind": (HEAD.pack(MAGIC, VERSION, 99, 0, 0), "unknown kind 99"),
    "binary name": (HEAD.pack(MAGIC, VERSION, Kind.MESSAGE, 2, 0) + b"\x1b\xff", r"named '\x1b\xff'"),
}


def until(condition, pause=0.02):
    """The condition's first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(pause)
    return found


def greet(stream):
    stream.settimeout(PATIENCE)
    frames.write(stream, Frame(Kind.HELLO, ""))
    assert frames.read(stream).kind == Kind.HELLO
    return stream


def greeted(path):
    stream = socket.socket(socket.AF_UNIX)
    stream.connect(str(path))
    return greet(stream)


def is_hung_up(stream):
    try:
        while stream.recv(2**16):
            pass
    except ConnectionResetError:
        pass
    return True
