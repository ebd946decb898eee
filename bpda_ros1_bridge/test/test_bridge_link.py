"""The socket, with no ROS on either side."""

import os
import socket
import stat
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from bridge_wire import BAD_FRAMES, greeted, is_hung_up, until
from hypothesis import given
from hypothesis import strategies as st

from bpda_ros1_bridge import frames, socketfile
from bpda_ros1_bridge.calls import Caller, CallError, reply_to, request_of
from bpda_ros1_bridge.frames import Frame, FrameError, Kind
from bpda_ros1_bridge.link import Link
from bpda_ros1_bridge.outbox import Outbox
from bpda_ros1_bridge.tally import Tally


class End:
    """A link that keeps what it receives and logs."""

    def __init__(self, path, listens):
        self.got, self.log, self.stack = [], [], ExitStack()
        self.tally = Tally(self.log.append, self.log.append)
        self.link = Link(self.tally, self.receive, lambda: self.caller.abandon())
        self.caller = Caller(self.link)
        where = self.stack.enter_context(socketfile.listening(path)) if listens else path
        thread = threading.Thread(target=self.link.accept if listens else self.link.dial, args=(where,))
        thread.start()
        self.stack.callback(thread.join)
        self.stack.callback(self.link.close)

    def receive(self, frame):
        if frame.name == "unwelcome":
            raise ValueError("not here")
        self.caller.settle(frame) if frame.kind == Kind.REPLY else self.got.append(frame)


@pytest.fixture
def path():
    with TemporaryDirectory() as folder:  # pytest's own are too long for a socket
        yield Path(folder) / "new/bridge.sock"


@pytest.fixture
def end(path):
    with ExitStack() as stack:

        def start(listens):
            made = End(path, listens)
            stack.push(made.stack)
            return made

        yield start


@pytest.fixture
def pair(end):
    both = end(True), end(False)
    until(lambda: all(each.link.connected for each in both))
    return both


def test_frames_of_any_size_cross_both_ways_in_order(pair):
    sent = [Frame(Kind.MESSAGE, "odom", os.urandom(size)) for size in (0, 1, 5_000_000, 70, 300_000)]
    for one, other in (pair, pair[::-1]):
        assert all(one.link.send(frame) for frame in sent)
        until(lambda other=other: len(other.got) == len(sent))
        assert other.got == sent


@pytest.mark.parametrize("listens", [True, False])
def test_a_restarted_end_gets_the_last_of_what_is_latched_and_nothing_stale(end, listens):
    steady, first = end(not listens), end(listens)
    until(lambda: steady.link.connected)
    steady.link.send(Frame(Kind.LATCHED, "static", b"old"), part="camera")
    first.stack.close()
    until(lambda: not steady.link.connected)
    steady.link.send(Frame(Kind.LATCHED, "static", b"laser"), part="laser")
    steady.link.send(Frame(Kind.LATCHED, "static", b"new"), part="camera")
    assert not steady.link.send(Frame(Kind.MESSAGE, "odom", b"stale"))
    second = end(listens)
    until(lambda: steady.link.send(Frame(Kind.MESSAGE, "odom", b"live")))
    until(lambda: len(second.got) >= 3)
    assert [frame.payload for frame in second.got] == [b"laser", b"new", b"live"]


@pytest.mark.parametrize("name", BAD_FRAMES)
def test_a_bad_frame_ends_only_its_own_connection(end, path, name):
    data, reason = BAD_FRAMES[name]
    listener = end(True)
    with greeted(path) as stream:
        stream.sendall(data)
        assert is_hung_up(stream)
    assert any(reason in line for line in listener.log)
    until(lambda: not listener.link.connected)
    dialler = end(False)
    until(lambda: dialler.link.send(Frame(Kind.MESSAGE, "odom", b"next")))
    until(lambda: listener.got)
    assert listener.got == [Frame(Kind.MESSAGE, "odom", b"next")]


def test_silence_is_borne_between_frames_but_not_within_one(end, path, monkeypatch):
    monkeypatch.setattr(frames, "STALL_MICROSECONDS", 1000)
    listener = end(True)
    with greeted(path) as stream:
        time.sleep(0.1)
        stream.sendall(frames.HEAD.pack(frames.MAGIC, frames.VERSION, Kind.MESSAGE, 0, 10) + b"abc")
        assert is_hung_up(stream)
    assert "refused a connection: a frame stopped 7 bytes short" in listener.log


def test_a_silent_caller_or_a_second_half_does_not_disturb_the_first(pair, end, path):
    with socket.socket(socket.AF_UNIX) as silent:
        silent.connect(str(path))
        second = end(False)
        until(lambda: second.log)
        pair[0].link.send(Frame(Kind.MESSAGE, "odom"))
        until(lambda: pair[1].got)
    assert second.got == []
    assert pair[0].log == ["connected to the other half", "refused a connection: a Humble half is connected already"]


def test_a_whole_frame_that_cannot_be_used_is_counted_and_the_next_is_read(pair):
    for name in ("unwelcome", "unwelcome", "odom"):
        pair[0].link.send(Frame(Kind.MESSAGE, name))
    until(lambda: pair[1].got)
    assert pair[1].tally.counts() == {"socket dropped": 2}
    assert pair[1].log[-1] == "socket: refused a frame for 'unwelcome': not here (1 dropped so far)"


def test_a_message_past_the_limit_is_not_sent(pair):
    assert not pair[0].link.send(Frame(Kind.LATCHED, "image", bytes(frames.MAX_PAYLOAD + 1)))
    assert f"image: {frames.MAX_PAYLOAD + 1} bytes, expected at most" in pair[0].log[-1]
    assert pair[0].link.connected


def test_a_half_that_stops_reading_never_blocks_the_other(end, path):
    listener = end(True)
    with greeted(path):
        for _ in range(50):
            listener.link.send(Frame(Kind.MESSAGE, "image", bytes(2**20)), depth=5)
        assert 40 <= listener.tally.counts()["image dropped"] <= 45


def test_a_full_queue_drops_its_own_oldest_and_no_other():
    outbox = Outbox()
    sent = [Frame(Kind.MESSAGE, name, bytes([i])) for i, name in enumerate(["odom", *["image"] * 3, "odom"])]
    assert [outbox.put(frame, 2) for frame in sent] == [0, 0, 0, 1, 0]
    assert [outbox.take().payload[0] for _ in range(4)] == [0, 2, 3, 4]


def test_detections_that_carry_their_images_are_bounded_in_bytes():
    outbox, frame = Outbox(), Frame(Kind.MESSAGE, "detections_2d", bytes(frames.MAX_PAYLOAD // 4))
    assert [outbox.put(frame, 1000) for _ in range(6)] == [0, 0, 0, 0, 1, 1]
    assert (outbox.take(), outbox.put(frame, 1000)) == (frame, 0)


def test_odometry_overtakes_images_but_no_topic_overtakes_itself():
    outbox = Outbox()
    for name, size in (("left", 10**6), ("right", 10**6), ("left", 1), ("odom", 2)):
        outbox.put(Frame(Kind.MESSAGE, name, bytes(size)), 5)
    assert [len(outbox.take().payload) for _ in range(4)] == [2, 10**6, 1, 10**6]


@given(st.binary(max_size=40), st.sampled_from([b"", frames.MAGIC, frames.MAGIC + b"\1\1"]))
def test_any_bytes_are_a_frame_or_a_named_fault(tail, start):
    one, other = socket.socketpair()
    with one, other, suppress(FrameError, EOFError):
        one.sendall(start + tail)
        one.close()
        frame = frames.read(other)
        assert (start + tail)[frames.HEAD.size :].startswith(frame.name.encode() + frame.payload)


def test_calls_get_their_own_answers_in_any_order_or_hear_why_not(pair):
    noetic, humble = pair
    answers = {}

    def call(request):
        try:
            answers[request] = noetic.caller.call("query_objects", request)
        except CallError as error:
            answers[request] = str(error)

    for request in (b"a", b"b", b"refused", b"cut off"):
        threading.Thread(target=call, args=(request,), daemon=True).start()
    until(lambda: len(humble.got) == 4)
    calls = {request_of(frame): frame for frame in humble.got}
    for request, answer in {b"b": b"B", b"refused": CallError("nobody serves it"), b"a": b"A"}.items():
        humble.link.send(reply_to(calls[request], answer))
    until(lambda: len(answers) == 3)
    with pytest.raises(CallError, match=r"no answer in 0\.01 s"):
        noetic.caller.call("save_map", b"", 0.01)
    humble.stack.close()
    until(lambda: len(answers) == 4)
    call(b"late")
    assert answers == {
        b"a": b"A",
        b"b": b"B",
        b"refused": "nobody serves it",
        b"cut off": "the Humble half of the bridge stopped before it answered",
        b"late": "the Humble half of the bridge is not connected",
    }


def test_only_the_owner_can_open_the_socket_whatever_the_umask(path):
    before = os.umask(0)
    try:
        with socketfile.listening(path):
            assert [stat.S_IMODE(each.stat().st_mode) for each in (path, path.parent)] == [0o600, 0o700]
    finally:
        os.umask(before)
    assert not path.exists()


@pytest.mark.parametrize(("own", "peer", "allowed"), [(7, 7, True), (7, 0, True), (0, 7, True), (7, 8, False)])
def test_the_other_end_is_the_same_user_or_root(monkeypatch, own, peer, allowed):
    class Stream:
        def getsockopt(self, *_):
            return socketfile._CREDENTIALS.pack(1, peer, peer)

    monkeypatch.setattr(os, "geteuid", lambda: own)
    with ExitStack() if allowed else pytest.raises(PermissionError, match="user 8, this one user 7"):
        assert socketfile.check_peer(Stream()) is None


def test_the_path_is_taken_from_a_dead_process_but_from_no_live_one_and_no_file(path):
    path.parent.mkdir()
    with socket.socket(socket.AF_UNIX) as killed:
        killed.bind(str(path))
    with socketfile.listening(path):
        with pytest.raises(OSError, match="another bridge listens"), socketfile.listening(path):
            pass
        assert path.is_socket()
    path.write_text("mine")
    with pytest.raises(OSError, match="is not a socket"), socketfile.listening(path):
        pass
    assert path.read_text() == "mine"


@pytest.mark.parametrize(("text", "reason"), [("bridge.sock", "expected an absolute"), ("/" + "x" * 107, "longer")])
def test_a_path_that_cannot_work_is_refused(text, reason):
    with pytest.raises(OSError, match=reason):
        socketfile.checked(text)
