import numpy as np
import pytest
from numpy.testing import assert_allclose

from bpda.readers.trajectory import read_trajectory
from bpda_core.geometry import pose_from, rotation_matrix, to_tum


def two_laps(direction):
    index = np.arange(400)
    wobble = rotation_matrix(0.1 * np.column_stack([np.sin(index / 9), 0 * index, np.cos(index / 14)]))
    return pose_from(
        np.outer(index, [0.01, 0, 0]), rotation_matrix(np.outer(direction * index / 30, [0, 1, 0])) @ wobble
    )


def read(folder, rows):
    np.savetxt(folder / "odometry.tum", np.column_stack([np.arange(len(rows)) / 5, rows]))
    return read_trajectory(folder / "odometry.tum")


@pytest.mark.parametrize("direction", [1, -1])
def test_a_qw_that_lost_its_sign_is_mended(direction, tmp_path):
    poses = two_laps(direction)
    rows = to_tum(poses)
    # As the usual conversion from a matrix signs them: by qw while that is large, else by the largest of the rest.
    rows[:, 3:] *= np.sign(np.where(np.abs(rows[:, 6]) > 0.5, rows[:, 6], rows[:, 4]))[:, None]
    rows[:, 6] = np.abs(rows[:, 6])
    found = read(tmp_path, rows)
    assert_allclose(found.poses, poses, atol=0.04)
    assert "qw had lost its sign" in found.warnings[0]


def test_sound_poses_and_a_real_jump_are_left_alone(tmp_path):
    poses = two_laps(1)
    poses[250:] = poses[250:] @ pose_from([0, 0, 0], rotation_matrix(np.array([0, 2.0, 0])))
    found = read(tmp_path, to_tum(poses))
    assert_allclose(found.poses, poses, atol=1e-9)
    assert found.warnings == []
