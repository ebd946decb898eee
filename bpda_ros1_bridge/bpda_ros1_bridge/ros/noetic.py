"""The Noetic half: a rospy node that owns the socket."""

from __future__ import annotations

import sys
import threading
from functools import partial
from importlib import import_module
from io import BytesIO
from typing import Any, Hashable

import rospy
from bpda_noetic import srv

from bpda_ros1_bridge import socketfile
from bpda_ros1_bridge.calls import Caller, CallError
from bpda_ros1_bridge.channels import INWARD, OUTWARD, SERVICES, Channel
from bpda_ros1_bridge.frames import Frame, FrameError, Kind
from bpda_ros1_bridge.link import Link
from bpda_ros1_bridge.ros.noetic_master import MasterWatch
from bpda_ros1_bridge.tally import Tally

READ_BYTES = 2**20  # rospy's 64 KiB takes an image in too many pieces


class NoeticHalf:
    def __init__(self) -> None:
        self.tally = Tally(rospy.loginfo, rospy.logwarn)
        self.link = Link(self.tally, self._publish, lambda: self._caller.abandon())
        self._caller: Caller = Caller(self.link)
        self._types = self._import_types()
        self.publishers = {
            name: rospy.Publisher(name, self._types[channel.type], latch=channel.latched, queue_size=channel.depth)
            for name, channel in OUTWARD.items()
            if channel.type in self._types
        }
        self.subscribers = {
            name: rospy.Subscriber(name, rospy.AnyMsg, self._forward, channel, buff_size=READ_BYTES, tcp_nodelay=True)
            for name, channel in INWARD.items()
            if channel.type in self._types
        }
        self.servers = [
            rospy.Service(name, getattr(srv, kind), partial(self._ask, name, getattr(srv, f"{kind}Response")))
            for name, kind in SERVICES.items()
        ]

    def _import_types(self) -> dict[str, Any]:
        types = {}
        for channel in (*INWARD.values(), *OUTWARD.values()):
            package, name = channel.type.split("/")
            try:
                types[channel.type] = getattr(import_module(f"{package}.msg"), name)
            except ImportError:
                advice = f"sudo apt install ros-noetic-{package.replace('_', '-')}"
                self.tally.warn(package, f"{package} is not installed, so its topics do not cross: {advice}")
        return types

    def _forward(self, message: Any, channel: Channel) -> None:
        header = message._connection_header
        if header.get("callerid") == rospy.get_name():
            return
        if header.get("type") == "sensor_msgs/CompressedImage":  # as with image:=/camera/image_raw/compressed
            channel = INWARD.get(f"{channel.name}/compressed", channel)
        expected = self._types[channel.type]
        if header.get("md5sum") != expected._md5sum:
            found = "another version of" if header.get("type") == channel.type else f"{header.get('type')}, not"
            self.tally.lose(channel.name, f"{header.get('callerid')} publishes {found} {channel.type}")
            return
        part: Hashable = None
        if channel.name == "/tf_static":  # each publisher, and a played bag, latches only some of the frames
            try:
                part = frozenset(each.child_frame_id for each in expected().deserialize(message._buff).transforms)
            except Exception as error:
                self.tally.lose(channel.name, f"{header.get('callerid')} sent a broken message: {error}")
                return
        latched = channel.latched or header.get("latching") == "1"
        self.link.send(
            Frame(Kind.LATCHED if latched else Kind.MESSAGE, channel.name, message._buff), channel.depth, part
        )

    def _ask(self, service: str, response: Any, request: Any) -> Any:
        data = BytesIO()
        request.serialize(data)
        try:
            return response().deserialize(self._caller.call(service, data.getvalue()))
        except CallError as error:
            return response(success=False, message=str(error))

    def _publish(self, frame: Frame) -> None:
        if frame.kind == Kind.REPLY:
            self._caller.settle(frame)
        elif frame.kind not in (Kind.MESSAGE, Kind.LATCHED) or frame.name not in OUTWARD:
            raise FrameError("no such topic goes out")
        elif frame.name in self.publishers:
            publisher = self.publishers[frame.name]
            publisher.publish(publisher.data_class().deserialize(frame.payload))


def main() -> None:
    # Without disable_rostime, rospy would take /clock for itself, with a queue of one.
    rospy.init_node("noetic_bridge", disable_rostime=True)
    try:
        path = socketfile.checked(str(rospy.get_param("~socket", "")))
        with socketfile.listening(path) as server:
            half = NoeticHalf()
            rospy.on_shutdown(half.link.close)
            watch = MasterWatch(half.tally, half.publishers, half.subscribers, half.servers)
            threading.Thread(target=watch.run, args=(half.link,), daemon=True).start()
            rospy.loginfo(f"listening on {path}")
            half.link.accept(server)
    except OSError as error:
        rospy.logfatal(str(error))
        sys.exit(2)
