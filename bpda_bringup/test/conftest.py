from importlib.util import find_spec

import pytest

collect_ignore_glob = [] if find_spec("rclpy") else ["test_*.py"]


@pytest.fixture
def robot(tmp_path):
    from robot import Robot

    with Robot(tmp_path) as robot:
        yield robot


@pytest.fixture(scope="session")
def regular(tmp_path_factory):
    from robot import Regular

    with Regular(tmp_path_factory.mktemp("regular")) as robot:
        yield robot


@pytest.fixture
def nodes(regular):
    """As `robot`, for a test that only brings the nodes up, and needs no processes of its own."""
    yield regular
    regular.take_down()
