import os
from pathlib import Path

import pytest

from bpda_core.ros.transport import PROFILE_FILE, suggest_profile


def after(monkeypatch, folder, **environment):
    monkeypatch.chdir(folder)
    monkeypatch.setattr(os, "environ", environment)
    suggest_profile(Path("/ours.xml"))
    return environment


@pytest.mark.parametrize("middleware", [{}, {"RMW_IMPLEMENTATION": "rmw_fastrtps_cpp"}])
@pytest.mark.parametrize(
    "choice",
    [
        {"ROS_LOCALHOST_ONLY": "1"},
        {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"},
        {"ROS_DISCOVERY_SERVER": "127.0.0.1:11811"},
        {"FASTDDS_BUILTIN_TRANSPORTS": "SHM"},
        {"FASTDDS_ENVIRONMENT_FILE": "servers.json"},
        {"FASTRTPS_DEFAULT_PROFILES_FILE": "theirs.xml"},
    ],
)
def test_a_users_network_settings_are_left_as_they_are(choice, middleware, monkeypatch, tmp_path):
    assert after(monkeypatch, tmp_path, **choice, **middleware) == {**choice, **middleware}


def test_a_profile_in_the_working_directory_is_left_in_charge(monkeypatch, tmp_path):
    (tmp_path / "DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert after(monkeypatch, tmp_path) == {}


def test_without_a_choice_our_profile_is_all_that_is_set(monkeypatch, tmp_path):
    expected = {"ROS_LOCALHOST_ONLY": "0", PROFILE_FILE: "/ours.xml"}
    assert after(monkeypatch, tmp_path, ROS_LOCALHOST_ONLY="0") == expected
