"""A service call across the socket. A payload starts with the call's number, and whether it was answered."""

from __future__ import annotations

import itertools
import struct
import time
from contextlib import suppress
from queue import Empty, SimpleQueue

from bpda_ros1_bridge.frames import MAX_PAYLOAD, Frame, Kind
from bpda_ros1_bridge.link import Link

ANSWER_SECONDS = 60.0  # saving a large map on a slow disk
_PREFIX = struct.Struct("<Q?")


class CallError(Exception):
    """Why there is no answer."""


def request_of(call: Frame) -> bytes:
    _PREFIX.unpack_from(call.payload)
    return call.payload[_PREFIX.size :]


def reply_to(call: Frame, answer: bytes | CallError) -> Frame:
    if isinstance(answer, bytes) and len(answer) + _PREFIX.size > MAX_PAYLOAD:
        answer = CallError(f"the answer holds {len(answer)} bytes, the bridge carries {MAX_PAYLOAD}: ask for less")
    prefix = _PREFIX.pack(_PREFIX.unpack_from(call.payload)[0], isinstance(answer, bytes))
    return Frame(Kind.REPLY, call.name, prefix + (answer if isinstance(answer, bytes) else str(answer).encode()))


class Caller:
    """Any number of threads may call at once. A call is never sent twice, since a merge may have taken effect."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._numbers = itertools.count(time.monotonic_ns())  # a late reply to a killed process fits no new call
        self._waiting: dict[int, SimpleQueue[bytes | CallError]] = {}

    def call(self, service: str, request: bytes, seconds: float = ANSWER_SECONDS) -> bytes:
        number = next(self._numbers)
        self._waiting[number] = SimpleQueue()
        try:
            if not self._link.send(Frame(Kind.CALL, service, _PREFIX.pack(number, True) + request)):
                raise CallError("the Humble half of the bridge is not connected")
            answer = self._waiting[number].get(timeout=seconds)
        except Empty:
            raise CallError(f"no answer in {seconds:g} s") from None
        finally:
            del self._waiting[number]
        if isinstance(answer, CallError):
            raise answer
        return answer

    def settle(self, reply: Frame) -> None:
        number, answered = _PREFIX.unpack_from(reply.payload)
        body = reply.payload[_PREFIX.size :]
        with suppress(KeyError):  # its caller has given up
            self._waiting[number].put(body if answered else CallError(body.decode(errors="replace")))

    def abandon(self) -> None:
        for waiting in self._waiting.copy().values():
            waiting.put(CallError("the Humble half of the bridge stopped before it answered"))
