import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from splitting import operators, smooth
from splitting.operators import as_operator, classes, extreme_eigenvalues, sgs, structure
from splitting.operators.classes import Gram, MatrixFree
from splitting.operators.gram import weighted_gram
from tests.helpers import dense, matrix_free

A = np.random.default_rng(0).normal(size=(4, 4))
LEAVES = [
    pylops.MatrixMult(A),
    pylops.MatrixMult(sparse.csr_array(np.triu(A))),
    pylops.MatrixMult(A[:2, :2], otherdims=2, dtype=float) * pylops.Identity(4),
    pylops.Identity(4),
    pylops.Zero(4),
    pylops.Diagonal(A[0]),
    pylops.Diagonal(A[0, :2], dims=(2, 2), axis=0),
    pylops.Restriction(4, [2, 0, 3, 1]),
    pylops.FirstDerivative(4),
    pylops.HStack([pylops.Identity(4, 3), pylops.MatrixMult(A[:, :1])]),
    pylops.VStack([pylops.Identity(2, 4), pylops.MatrixMult(A[:2])]),
    pylops.BlockDiag([pylops.MatrixMult(A[:1, :3]), pylops.MatrixMult(A[:3, :1])]),
    as_operator(A),
]
expressions = st.recursive(
    st.sampled_from(LEAVES),
    lambda parts: st.one_of(
        st.builds(lambda a: a.H, parts),
        st.builds(lambda a: a.T @ a, parts),
        st.builds(lambda a, t: t * a, parts, st.sampled_from([-1.0, 0.5, 3])),
        st.builds(lambda a, b: a - b, parts, parts),
        st.builds(lambda a, b: a @ b, parts, parts),
    ),
    max_leaves=6,
)


@given(expressions)
def test_conversion_keeps_the_map(expression):
    op, expected = as_operator(expression), dense(expression)
    assert isinstance(op, pylops.LinearOperator)
    for actual in (dense(op), dense(op.H).T, classes.dense(op), op.todense()):
        assert_allclose(actual, expected, atol=1e-9)
    assert_allclose(classes.dense(structure.gram(op)), expected.T @ expected, atol=1e-7)


@pytest.mark.parametrize("leaf", LEAVES)
def test_every_leaf_converts(leaf):
    assert_allclose(classes.dense(as_operator(leaf)), dense(leaf), atol=1e-14)


def test_a_gram_operator_survives_scaling_and_sums(rng):
    X = pylops.MatrixMult(rng.normal(size=(3, 8)))
    (term,) = as_operator(X.H @ X - 0.5 * (X.H @ X).H).terms
    assert isinstance(term.atom, Gram)
    assert term.weight == 0.5
    diagonal, others = structure.split(as_operator(2 * pylops.Identity(8) - X.H @ X + X.T @ X))
    assert diagonal.tolist() == [2] * 8
    assert not others


def test_orthogonal_columns_have_a_diagonal_gram():
    diagonal, others = structure.split(
        structure.gram(as_operator(matrix_free(3 * np.linalg.qr(A)[0])))
    )
    assert_allclose(diagonal, 9)
    assert not others


def test_a_subclass_of_a_known_operator_is_not_taken_for_it():
    class MatrixMult(pylops.MatrixMult):
        __module__ = pylops.MatrixMult.__module__

        def _matvec(self, x):
            return 2 * self.A @ x

        def _rmatvec(self, x):
            return 2 * self.A.T @ x

    op = as_operator(MatrixMult(A))
    assert isinstance(op, MatrixFree)
    assert_allclose(dense(op), 2 * A)


def test_an_operator_whose_parts_are_not_found_stays_matrix_free():
    op = pylops.Smoothing2D((3, 3), (5, 5))
    op._matvec = op._rmatvec = dense(op).dot
    del op.h  # as another release of pylops might
    assert isinstance(as_operator(op), MatrixFree)


def test_a_single_column_is_taken_as_a_vector():
    op, column = as_operator(A[:3]), np.ones((4, 1))
    assert_allclose(op.rmatvec(op.matvec(column)), A[:3].T @ A[:3] @ column)
    with pytest.raises(ValueError, match="expected a vector of 3 entries"):
        op.rmatvec(column)


def test_products_never_return_their_input():
    v = np.ones(3)
    for op in (pylops.Identity(3), LinearOperator((3, 3), lambda x: x, lambda x: x)):
        assert not np.shares_memory(as_operator(op).matvec(v), v)


def test_a_real_operator_may_have_complex_parts():
    F = pylops.signalprocessing.FFT(8, real=True)
    assert_allclose(dense(as_operator(F.H @ F)), np.eye(8), atol=1e-12)


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_array, np.asarray])
def test_weighted_gram(rng, layout):
    X, weights = rng.normal(size=(30, 7)) * (rng.random((30, 7)) < 0.4), rng.random(30)
    assert_allclose(weighted_gram(layout(X), weights), X.T @ np.diag(weights) @ X, atol=1e-13)


def test_a_tall_gram_is_right_and_the_same_on_any_number_of_threads(rng, monkeypatch):
    X, weights = rng.normal(size=(30_001, 7)), rng.random(30_001)
    results = []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        results.append(weighted_gram(sparse.csr_array(X), weights))
    assert np.array_equal(*results)
    assert_allclose([results[0], weighted_gram(X, weights)], [X.T * weights @ X] * 2, atol=1e-9)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (np.ones(3), "2-D"),
        (np.ones((0, 3)), "nonempty"),
        ([[1, np.nan]], "NaN"),
        (sparse.csr_array([[1, np.inf]]), "inf"),
        (1j * A, "complex"),
        (sparse.csr_array(1j * A), "complex"),
        (pylops.MatrixMult(1j * A, dtype=complex), "complex"),
        (1j * pylops.Identity(2), "complex"),
        (pylops.signalprocessing.FFT(4), "complex"),
        (aslinearoperator(A * np.nan), "NaN"),
        (LinearOperator((4, 4), A.dot), "no adjoint"),
        (LinearOperator((4, 4), A.dot, A.dot), "dot test"),
        ([["a", "b"]], "real numbers"),
    ],
)
def test_unusable_operators_are_refused(bad, cause):
    with pytest.raises(ValueError, match=f"^D .*{cause}"):
        as_operator(bad, "D")


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, matrix_free])
def test_sgs_is_the_block_formula(rng, wrap):
    M, sizes = (root := rng.normal(size=(9, 6))).T @ root, [2, 1, 3]
    block = np.repeat(range(3), sizes)
    upper, diagonal = M * (block[:, None] < block), M * (block[:, None] == block)
    assert_allclose(
        dense(operators.sgs(wrap(M), sizes)), upper @ np.linalg.solve(diagonal, upper.T), atol=1e-12
    )


def test_sgs_refuses_bad_input():
    with pytest.raises(ValueError, match="shape"):
        operators.sgs(np.eye(3), [1, 1])
    with pytest.raises(ValueError, match="positive definite"):
        operators.sgs([[1, 1], [1, 0]], [1, 1])


@pytest.mark.parametrize("take", [extreme_eigenvalues, smooth.Quadratic, lambda M: sgs(M, [1, 1])])
def test_one_triangle_does_not_pass_for_a_symmetric_matrix(take):
    with pytest.raises(ValueError, match="must be symmetric"):
        take([[2, 1], [0, 2]])
