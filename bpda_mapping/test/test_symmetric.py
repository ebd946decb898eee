"""Symmetric matrices kept as their upper triangle, against the same done to whole ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bpda_mapping.numerics import symmetric


@pytest.mark.parametrize("size", [3, 8, 17, 47])
def test_each_operation_gives_what_it_would_on_the_whole_matrix(size):
    rng, rows, row = np.random.default_rng(size), np.arange(size), size // 2
    root, values, factors = rng.normal(size=(size, size)), rng.normal(size=size), np.zeros((3, symmetric.padded(size)))
    whole, upper = root @ root.T, rng.normal(size=(size, symmetric.padded(size)))
    upper[np.triu_indices(size)] = whole[np.triu_indices(size)]
    factors[:, :size] = rng.normal(size=(3, size))

    symmetric.add_products(upper, size, size, -0.5, factors, factors)
    whole -= 0.5 * factors[:, :size].T @ factors[:, :size]
    symmetric.scale_row(upper, size, 0, 0.3)
    whole[0] *= 0.3
    whole[:, 0] *= 0.3
    symmetric.set_row(upper, size, row, 2.0, values)
    whole[row] = whole[:, row] = 2 * values
    symmetric.swap_rows(upper, size, 0, row)
    whole[[0, row]] = whole[[row, 0]]
    whole[:, [0, row]] = whole[:, [row, 0]]
    total = np.ones(size)
    symmetric.add_row(upper, size, size - 1, 3.0, total)

    assert_allclose(symmetric.gathered(upper, rows[:, None], rows), whole, atol=1e-12)
    assert_allclose(symmetric.between(upper, size - 3, 0), whole[-3:, :3], atol=1e-12)
    assert_allclose(total, 1 + 3 * whole[-1], atol=1e-12)
