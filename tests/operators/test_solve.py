import pickle

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from splitting.operators import as_operator, extreme_eigenvalues, linear_solver
from splitting.operators.classes import Diagonal, Gram
from splitting.operators.solve import is_positive_definite
from splitting.operators.spectra import low_rank_bound, upper_bound
from tests.helpers import dense, matrix_free

rng = np.random.default_rng(0)
WIDE = rng.normal(size=(5, 600))
DIFFERENCE = sparse.eye_array(599, 600) - sparse.eye_array(599, 600, k=1)


def gram(A):
    return Gram(as_operator(A))


@pytest.mark.parametrize(
    ("H", "method"),
    [
        (Diagonal(600, 1 + rng.random(600)), "DiagonalSolver"),
        (gram(rng.normal(size=(30, 8))), "Cholesky"),
        (gram(DIFFERENCE) + Diagonal(600), "SparseFactor"),
        (gram(WIDE) + Diagonal(600, 0.1), "Woodbury"),
        (gram(matrix_free(WIDE)) + gram(WIDE[:2] ** 2) + Diagonal(600), "Woodbury"),
        (gram(WIDE) + Diagonal(600, np.r_[np.ones(598), 1e-12, 0]), "Woodbury"),
        (gram(matrix_free(DIFFERENCE)) + Diagonal(600), "TransformPair"),
        (gram(matrix_free(DIFFERENCE)) + Diagonal(600, 1 + rng.random(600)), "ConjugateGradients"),
    ],
)
def test_structure_chooses_the_solver(H, method):
    solve, b = linear_solver(H), np.cos(np.arange(H.shape[0]))
    assert type(solve).__name__ == method
    assert_allclose(solve(b), np.linalg.solve(dense(H), b), atol=1e-10)
    assert is_positive_definite(H)


def test_woodbury_leaves_no_residual_when_the_diagonal_is_tiny():
    H, b = gram(WIDE) + Diagonal(600, 1e-6), WIDE.T @ np.arange(5.0)
    assert_allclose(H @ linear_solver(H)(b), b, atol=1e-11, rtol=0)


def test_a_sparse_factor_pickles():
    solve = linear_solver(gram(DIFFERENCE) + Diagonal(600))
    assert_allclose(pickle.loads(pickle.dumps(solve))(WIDE[0]), solve(WIDE[0]))


def test_a_sparse_matrix_that_would_fill_in_is_not_factored():
    A = sparse.random_array((40_000, 40_000), density=1e-4, random_state=rng)
    assert type(linear_solver(gram(A) + Diagonal(40_000))).__name__ == "ConjugateGradients"


@pytest.mark.parametrize("seed", range(20))
def test_definiteness_does_not_depend_on_scale_or_luck(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(9, 4)) * [1, 1e-6, 1e6, 1]
    assert is_positive_definite(gram(A))
    assert not is_positive_definite(gram(np.column_stack([A, A[:, 0] - 0.3 * A[:, 3]])))


@pytest.mark.parametrize("H", [gram(DIFFERENCE), gram(WIDE), Diagonal(600) - gram(WIDE)])
def test_singular_and_indefinite_operators_are_recognised(H):
    assert is_positive_definite(H) is False


@pytest.mark.parametrize(
    "op",
    [
        pylops.Identity(1),
        pylops.Identity(2),
        pylops.Zero(700),
        np.diag([-5.0, 1]),
        Diagonal(600) - gram(WIDE),
        gram(WIDE.T),
        matrix_free(WIDE.T @ WIDE),
    ],
)
def test_extreme_eigenvalues(op):
    values = np.linalg.eigvalsh(dense(as_operator(op)))
    assert_allclose(extreme_eigenvalues(op)[:2], values[[0, -1]], atol=1e-8)


def test_the_upper_bound_clears_a_clustered_spectrum():
    n = 100_000
    top = 2 + 2 * np.cos(np.pi / n)
    assert top <= upper_bound(gram(pylops.FirstDerivative(n, kind="forward"))) <= 1.02 * top


def test_the_low_rank_bound_majorizes_where_the_printed_truncation_does_not():
    G = gram(rng.normal(size=(40, 30)) * np.linspace(0.1, 3, 30))
    values, vectors = np.linalg.eigh(dense(G))
    bound = dense(low_rank_bound(G, 4))
    assert np.linalg.eigvalsh(bound - dense(G))[0] >= 0
    assert_allclose(np.linalg.eigvalsh(bound), np.maximum(values, values[-5]), rtol=1e-5)
    truncated = vectors[:, -4:] * values[-4:] @ vectors[:, -4:].T
    assert np.linalg.eigvalsh(truncated - dense(G))[0] < -1


def test_a_low_rank_bound_is_the_operator_where_arpack_would_fail():
    for G in (gram(WIDE[:, :5]), gram(np.zeros((3, 30)))):
        assert low_rank_bound(G, 4) is G


def test_woodbury_is_accurate_with_nearly_dependent_free_columns():
    F, diagonal, b = np.array([[0.0, 1, 2], [0, 1, 2]]), np.array([20, 2e-9, 2e-9]), [1.0, 1, 2]
    factor = pylops.MatrixMult(F)
    solve = linear_solver(factor.H @ factor + pylops.Diagonal(diagonal))
    assert type(solve).__name__ == "Woodbury"
    assert_allclose((F.T @ F + np.diag(diagonal)) @ solve(np.array(b)), b, rtol=1e-12)


def test_a_wide_gram_with_columns_of_very_different_sizes():
    X = np.array([[0.01, 0.02, 100], [0.03, 0.01, 200]])
    solve, b = linear_solver(Gram(as_operator(X)) + Diagonal(3, 1e-6)), X.T @ np.ones(2)
    assert_allclose(solve(b), np.linalg.solve(X.T @ X + 1e-6 * np.eye(3), b), rtol=1e-4)


def test_a_pivot_that_is_only_rounding_is_refused():
    A = np.array([[1, 1], [1, 1], [0.3, 0.3]])
    with pytest.raises(ValueError):
        linear_solver(A.T @ A)
