"""A restarted roscore knows no nodes, and rospy never tells it again. This does, and says what is not connected."""

from __future__ import annotations

import time
from typing import Any
from xmlrpc.client import ServerProxy

import rosgraph
import rospy

from bpda_ros1_bridge.channels import INWARD
from bpda_ros1_bridge.link import Link
from bpda_ros1_bridge.tally import Tally

POLL_SECONDS = 0.5
PATIENCE_SECONDS = 5.0  # for the robot's nodes and the other half to start


class MasterWatch:
    def __init__(self, tally: Tally, publishers: dict[str, Any], subscribers: dict[str, Any], servers: list[Any]):
        self._tally, self._publishers, self._subscribers, self._servers = tally, publishers, subscribers, servers
        self._master = rosgraph.Master(rospy.get_name())
        self._hinted: set[str] = set()

    def run(self, link: Link) -> None:
        start = time.monotonic()
        while not link.closed.wait(POLL_SECONDS):  # which comes before rospy unregisters the node
            patient = time.monotonic() - start < PATIENCE_SECONDS
            try:
                if self._forgotten() and not link.closed.is_set():
                    self._register()
                if not patient:
                    self._hint()
            except Exception as error:  # a master that stops in mid-call raises from sockets, HTTP or XML
                self._tally.warn("master", f"no roscore at {self._master.master_uri} ({error}); waiting for it")
            if not patient and not link.connected:
                advice = "start it with `ros2 launch bpda_ros1_bridge noetic.launch.py`"
                self._tally.warn("parting", f"no Humble half is connected, so messages are dropped: {advice}")

    def _forgotten(self) -> bool:
        try:
            self._master.lookupService(self._servers[-1].resolved_name)  # the last thing that is registered
        except rosgraph.MasterError:
            return True
        return False

    def _register(self) -> None:
        uri = rospy.get_node_uri()
        self._master.registerPublisher("/rosout", "rosgraph_msgs/Log", uri)
        for publisher in self._publishers.values():
            self._master.registerPublisher(publisher.resolved_name, publisher.type, uri)
        for subscriber in self._subscribers.values():
            publishers = self._master.registerSubscriber(subscriber.resolved_name, subscriber.type, uri)
            with ServerProxy(uri) as node:  # as the master tells a node of new publishers
                node.publisherUpdate("/master", subscriber.resolved_name, publishers)
        for server in self._servers:
            self._master.registerService(server.resolved_name, server.uri, uri)
        self._tally.info("registered with the new roscore")

    def _hint(self) -> None:
        """Name the robot's topics that look meant for an input that nobody publishes."""
        published = dict(self._master.getPublishedTopics(""))
        ours = {topic.resolved_name for topic in (*self._subscribers.values(), *self._publishers.values())}
        for name in ("odom", "detections", "detections_2d"):
            if name not in self._subscribers or self._subscribers[name].resolved_name in published:
                continue
            others = sorted(
                topic for topic, kind in published.items() if kind == INWARD[name].type and topic not in ours
            )
            if others and name not in self._hinted:
                self._hinted.add(name)
                topic = self._subscribers[name].resolved_name
                self._tally.warn(
                    f"hint {name}", f"nobody publishes {topic}: did you mean {name}:={' or '.join(others)}?"
                )
