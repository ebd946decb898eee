"""Gives Fast DDS a profile of ours, unless the user has said anything about the network."""

from __future__ import annotations

import os
from pathlib import Path

PROFILE_FILE = "FASTRTPS_DEFAULT_PROFILES_FILE"
# A profile replaces the transports, and so could undo what any of these confines.
CHOICES = (
    PROFILE_FILE,
    "FASTDDS_BUILTIN_TRANSPORTS",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "FASTDDS_ENVIRONMENT_FILE",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
)
LOCAL_PROFILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")  # read from the working directory


def suggest_profile(path: Path) -> None:
    """Call this before ROS starts. Other middleware does not read the one variable that it may set."""
    chosen = any(os.environ.get(name, "") not in ("", "0") for name in CHOICES)
    confined = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE", "") not in ("", "SUBNET")  # after Humble
    if not (chosen or confined or any(Path(name).exists() for name in LOCAL_PROFILES)):
        os.environ[PROFILE_FILE] = str(path)
