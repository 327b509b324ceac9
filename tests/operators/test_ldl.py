"""Sparse LDLᵀ factorisations and their ordering, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from splitting.operators import ldl
from splitting.operators.ldl import SimplicialLDL, SupernodalLDL, ZeroPivot
from splitting.operators.ordering import Ordering, minimum_degree
from splitting.operators.penalised import SparseSystem


def definite(rng, size=120):
    F = sparse.random_array((size, size), density=2 / size, rng=rng)
    return sparse.csc_array(F.T @ F + sparse.eye_array(size))


def work_of(A, order):
    """Σ (entries below the diagonal in a column of L)²."""
    L = np.linalg.cholesky(A.toarray()[np.ix_(order, order)])
    return np.sum(np.count_nonzero(np.tril(L, -1), axis=0) ** 2)


def test_the_ordering_saves_work_and_forecasts_it(rng):
    A = definite(rng)
    order, work = minimum_degree(A)
    assert sorted(order) == list(range(120))
    assert work == pytest.approx(work_of(A, order), rel=0.1)
    assert work < work_of(A, np.arange(120)) / 3


def test_the_ordering_gives_up_past_its_limit(rng):
    A = sparse.random_array((20_000, 20_000), density=5 / 20_000, rng=rng)
    order, work = minimum_degree(A, limit=1.0)
    assert sorted(order) == list(range(20_000)) and 1 <= work < minimum_degree(A).work


def test_a_dense_row_goes_last():
    arrow = np.eye(200)
    arrow[7] = 1
    assert minimum_degree(sparse.csr_array(arrow)).order[-1] == 7


@pytest.mark.parametrize("rate", [ldl.SUPERLU_RATE, 1], ids=["here", "in a child process"])
def test_the_factors_solve(rng, monkeypatch, rate):
    monkeypatch.setattr(ldl, "SUPERLU_RATE", rate)
    A, b = definite(rng), rng.normal(size=120)
    assert_allclose(A @ SupernodalLDL(A, minimum_degree(A)).solve(b), b, atol=1e-12)


@pytest.mark.parametrize("entries", [[[1.0, 1], [1, 1]], [[0.0, 1], [1, 0]]])
def test_a_zero_pivot_is_reported(entries):
    def upper(A):
        return sparse.csc_matrix(([A[0][0], A[0][1], A[1][1]], [0, 0, 1], [0, 1, 3]))

    with pytest.raises(ZeroPivot):
        SupernodalLDL(sparse.csc_array(entries), Ordering(np.arange(2), 1.0))
    with pytest.raises(ZeroPivot):
        SimplicialLDL(upper(entries))
    factor = SimplicialLDL(upper([[2.0, 1], [1, 2]]))
    with pytest.raises(ZeroPivot):
        factor.update(upper(entries))
    factor.update(upper([[3.0, 1], [1, 3]]))
    assert_allclose(factor.solve(np.array([4.0, 4.0])), [1, 1])


def test_a_newton_system_with_a_zero_pivot_gives_no_stale_solution():
    Q, G = sparse.csr_array(np.ones((2, 2))), sparse.eye_array(2, format="csr")
    system, b = SparseSystem(Q, G, Ordering(np.arange(4), 1.0)), np.array([3.0, 3.0])
    assert_allclose(system(0.0, np.ones(2), b), [1, 1])
    assert np.isnan(system(0.0, np.zeros(2), b)).all()
