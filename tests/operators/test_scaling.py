import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from splitting.operators import as_operator, penalised, scaling
from splitting.operators.blocks import hstack
from splitting.operators.classes import Diagonal, Gram, Kronecker, Product
from tests.helpers import dense, matrix_free

rng = np.random.default_rng(0)
A = rng.normal(size=(7, 5)) * (rng.random((7, 5)) < 0.7)
OPERATORS = {
    "dense": as_operator(A),
    "sparse": as_operator(sparse.csc_array(A)),
    "matrix-free": as_operator(matrix_free(A)),
    "wide": as_operator(matrix_free(A.T)),
    "stacked": hstack([as_operator(A), -2 * Diagonal(7)]),
    "weighted": Product(Diagonal(7, np.arange(7.0)), as_operator(A)),
    "selection": as_operator(pylops.Restriction(5, [3, 0])),
    "Gram": Gram(as_operator(A)),
}
each_operator = pytest.mark.parametrize("op", OPERATORS.values(), ids=OPERATORS)


@each_operator
@pytest.mark.parametrize("limit", [10**6, 0])
def test_squares_and_rescaling_equal_their_dense_twins(op, limit, monkeypatch):
    monkeypatch.setattr(scaling, "COPY_LIMIT", limit)
    left, right = (1.0 + np.arange(n) for n in op.shape)
    assert_allclose(dense(scaling.rescaled(op, left, right)), left[:, None] * dense(op) * right)
    squares = scaling.squared(op)
    spread = 10 if scaling.is_estimated(squares) else 1 + 1e-12
    for found, exact in (
        (squares @ right, dense(op) ** 2 @ right),
        (squares.H @ left, left @ dense(op) ** 2),
    ):
        assert np.all(found <= spread * exact) and np.all(exact <= spread * found)


@each_operator
def test_the_diagonal_of_a_semidefinite_operator(op):
    H = Kronecker(2 * Gram(op) + Diagonal(op.shape[1]), np.array([[2.0, 1], [1, 3]]))
    assert_allclose(scaling.diagonal_of(H), np.diag(dense(H)))


def test_a_small_matrix_free_diagonal_is_exact():
    assert_allclose(scaling.diagonal_of(as_operator(matrix_free(A.T @ A))), np.sum(A**2, axis=0))


def test_a_large_matrix_free_diagonal_is_right_to_a_factor(rng):
    X = rng.normal(size=(700, 600)) * 10 ** rng.uniform(-6, 6, 600)
    for H in (Gram(as_operator(matrix_free(X))), as_operator(matrix_free(X.T @ X))):
        assert np.abs(np.log10(scaling.diagonal_of(H) / np.sum(X**2, axis=0))).max() < 3


def test_rounding_in_a_transform_is_not_taken_for_an_entry():
    blur = pylops.signalprocessing.Convolve1D(40, np.ones(3), offset=1, method="fft")
    assert np.count_nonzero(dense(scaling.squared(as_operator(blur)))) == 3 * 40 - 2


@pytest.mark.parametrize(("density", "kind"), [(0.003, "SparseSystem"), (0.5, "DenseSystem")])
def test_penalised_systems(density, kind, rng):
    G, F = (
        sparse.random_array((n, 300), density=density, format="csr", random_state=rng)
        for n in (400, 50)
    )
    Q, b = (F.T @ F).tocsr(), rng.normal(size=300)
    system = penalised.penalised_system(Q, G)
    assert type(system).__name__ == kind
    for ridge in (1.0, 1e-3):
        weights = 100.0 * (rng.random(400) < 0.5)
        H = (Q + G.T @ sparse.diags_array(weights) @ G).toarray() + ridge * np.eye(300)
        assert_allclose(system(ridge, weights, b), np.linalg.solve(H, b), rtol=1e-6)


def test_a_sparse_matrix_that_would_fill_in_is_refused(rng, monkeypatch):
    monkeypatch.setattr(
        penalised, "MAX_FACTOR_WORK", penalised.MAX_FACTOR_WORK / 4**3
    )  # as at order 8,000
    G = sparse.random_array((2000, 2000), density=4e-3, format="csr", random_state=rng)
    assert penalised.penalised_system(sparse.eye_array(2000, format="csr"), G) is None
