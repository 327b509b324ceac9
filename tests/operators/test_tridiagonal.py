import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose

from splitting.operators.bases import Cosines
from splitting.operators.classes import Grid
from splitting.operators.tridiagonal import Tridiagonal


def laplacians_symbol(basis):
    return sum(2 - 2 * np.cos(basis.frequencies(a)) for a in range(len(basis.grid.shape)))


@pytest.mark.parametrize("shape", [(9,), (8, 8), (7, 6), (6, 7), (4, 5, 6)])
@pytest.mark.parametrize("shift", [1e3, 1, 1e-6])
def test_it_equals_a_dense_solve(shape, shift, rng):
    basis, G = Cosines(Grid(shape)), pylops.Gradient(shape, kind="forward").todense()
    v = rng.normal(size=G.shape[1])
    expected = np.linalg.solve(G.T @ G + shift * np.eye(v.size), given := v.copy())
    assert_allclose(Tridiagonal.of(basis, laplacians_symbol(basis) + shift)(v), expected, rtol=1e-7)
    assert np.array_equal(v, given)


def test_other_symbols_are_left_to_the_transform():
    basis = Cosines(Grid((7, 6)))
    assert Tridiagonal.of(basis, laplacians_symbol(basis) ** 2 + 1) is None
    assert Tridiagonal.of(basis, 9 - laplacians_symbol(basis)) is None
