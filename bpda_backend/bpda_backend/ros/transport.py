"""Keeps the back end off Fast DDS's shared memory.

What is sent that way to a process that was killed is never freed. A few seconds of keyframes fill mapping's segment,
and from then on its larger messages reach nobody on the host. Over UDP a dead back end harms nothing.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

PROFILE_FILE = "FASTRTPS_DEFAULT_PROFILES_FILE"
THEIRS = (PROFILE_FILE, "FASTDDS_DEFAULT_PROFILES_FILE", "FASTDDS_BUILTIN_TRANSPORTS", "ROS_DISCOVERY_SERVER")
LOOPBACK = "<interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>"
# The quick heartbeat repairs a long correction that lost a packet; the default waits three seconds.
PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor><transport_id>udp</transport_id><type>UDPv4</type>{interfaces}</transport_descriptor>
  </transport_descriptors>
  <participant profile_name="backend" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>udp</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
    </rtps>
  </participant>
  <publisher profile_name="writers" is_default_profile="true">
    <times><heartbeatPeriod><sec>0</sec><nanosec>200000000</nanosec></heartbeatPeriod></times>
  </publisher>
</profiles>
"""


@contextmanager
def udp_only() -> Iterator[None]:
    """Start ROS inside this. It leaves other middleware alone, and a user's own set-up of Fast DDS."""
    with tempfile.NamedTemporaryFile("w", suffix=".xml") as file:
        if not any(map(os.environ.get, THEIRS)):
            # ROS_LOCALHOST_ONLY would bring shared memory back, so the profile does its job.
            fast_dds = "fastrtps" in (os.environ.get("RMW_IMPLEMENTATION") or "fastrtps")
            local = fast_dds and os.environ.get("ROS_LOCALHOST_ONLY") == "1"
            print(PROFILE.format(interfaces=LOOPBACK * local), file=file, flush=True)
            os.environ.update({PROFILE_FILE: file.name} | ({"ROS_LOCALHOST_ONLY": "0"} if local else {}))
        yield
