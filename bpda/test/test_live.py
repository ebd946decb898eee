"""`bpda run --live`, seen by a client of Foxglove's websocket protocol."""

import json
import re
import socket
import struct
import subprocess
import sys

from websockets.sync.client import connect

import scenes


def start(tmp_path, address):
    command = ["run", scenes.room(80).write(tmp_path / "in"), "--out", tmp_path / "out", "--method", "paper"]
    command = [sys.executable, "-m", "bpda", *command, "--live", "--live-address", address]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def test_a_viewer_sees_the_map_and_the_run_ends_when_it_leaves(tmp_path):
    with start(tmp_path, "127.0.0.1:0") as run:
        url = next(found[0] for line in run.stderr if (found := re.search(r"ws://127\.0\.0\.1:\d+", line)))
        with connect(url, subprotocols=["foxglove.sdk.v1"], proxy=None) as viewer:
            topics, seen = {}, set()
            while not {"/tf", "/objects", "/path", "/detections", "a label", "the time"} <= seen:
                message = viewer.recv(240)
                if isinstance(message, bytes):
                    kind, subscription = struct.unpack_from("<BI", message)
                    topic = topics[subscription] if kind == 1 else "the time"
                    seen.add("a label" if topic == "/labels" and b"chair " in message else topic)
                elif channels := json.loads(message).get("channels"):
                    topics |= {channel["id"]: channel["topic"] for channel in channels}
                    wanted = [{"id": channel["id"], "channelId": channel["id"]} for channel in channels]
                    viewer.send(json.dumps({"op": "subscribe", "subscriptions": wanted}))
        assert run.wait(240) == 0
    assert (tmp_path / "out/map.db").exists()


def test_a_port_that_is_taken_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with start(tmp_path, address) as run:
            assert f"cannot listen on {address}" in run.stderr.read()
    assert run.returncode == 2
