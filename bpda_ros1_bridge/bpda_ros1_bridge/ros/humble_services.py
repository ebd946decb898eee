"""Calls from ROS 1, made on ROS 2."""

from __future__ import annotations

import threading
import time
from typing import Any

from bpda_interfaces import srv
from rclpy.node import Node
from rclpy.serialization import deserialize_message, serialize_message

from bpda_core.definitions import HUMBLE
from bpda_ros1_bridge.calls import ANSWER_SECONDS, CallError, reply_to, request_of
from bpda_ros1_bridge.channels import SERVICES
from bpda_ros1_bridge.frames import Frame
from bpda_ros1_bridge.link import Link

DISCOVERY_SECONDS = 3.0


class Services:
    def __init__(self, node: Node, link: Link) -> None:
        self._node, self._link = node, link
        self._clients = {name: node.create_client(getattr(srv, kind), name) for name, kind in SERVICES.items()}

    def start(self, call: Frame) -> None:
        """Each call waits on a thread of its own, while messages go on crossing."""
        data = HUMBLE.ros1_to_cdr(request_of(call), f"bpda_interfaces/msg/{SERVICES[call.name]}_Request")
        threading.Thread(target=self._answer, args=(call, bytes(data)), daemon=True).start()

    def _answer(self, call: Frame, request: bytes) -> None:
        try:
            response = serialize_message(self._call(call.name, request))
            answer = HUMBLE.cdr_to_ros1(response, f"bpda_interfaces/msg/{SERVICES[call.name]}_Response")
        except Exception as error:  # whatever it was, the caller is waiting to hear of it
            self._link.send(reply_to(call, CallError(str(error) or type(error).__name__)))
        else:
            self._link.send(reply_to(call, bytes(answer)))

    def _call(self, name: str, request: bytes) -> Any:
        client, resolved = self._clients[name], self._node.resolve_service_name(name)
        if not client.wait_for_service(DISCOVERY_SECONDS):
            raise CallError(f"nothing serves {resolved} on ROS 2: is mapping running, in that namespace and domain?")
        done, deadline = threading.Event(), time.monotonic() + ANSWER_SECONDS
        future = client.call_async(deserialize_message(request, client.srv_type.Request))
        future.add_done_callback(lambda _: done.set())
        while not future.done():
            if time.monotonic() > deadline or not client.service_is_ready():
                client.remove_pending_request(future)
                raise CallError(f"{resolved} did not answer")
            done.wait(1.0)
        return future.result()
