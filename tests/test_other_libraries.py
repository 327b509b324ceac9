"""Objects of SciPy, pylops, pandas and scikit-learn, as users bring them."""

import warnings

import numpy as np
import pandas as pd
import pylops
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn import exceptions

from splitting import Block, ConvergenceWarning, MajorizedIPADMM, Problem, models, prox, smooth
from splitting.algorithms.core import subproblems
from splitting.estimators import ConstrainedLogistic, FusedLassoLogistic, SparseGroupLasso
from splitting.operators import as_operator, classes, linear_solver
from splitting.operators.solve import is_positive_definite
from tests.helpers import dense

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 6))
LABELS = np.sign(X @ np.arange(6) + 3 * RNG.normal(size=60))


def lasso(loss, size, tol=1e-9, **options):
    y, z = Block(np.eye(size), smooth=loss), Block(-np.eye(size), prox=prox.L1(0.3))
    return MajorizedIPADMM(Problem(y, z), **options).solve(tol=tol)


# Matrices that share arrays


def sharing():
    data, indices = np.arange(1.0, 9.0), np.arange(4, dtype=np.int32)

    def csr(values, indptr):
        return sparse.csr_array((values, indices, np.array(indptr, dtype=np.int32)), (2, 4))

    square = np.arange(16.0).reshape(4, 4)
    by_rows = sparse.csr_array(square)
    return {
        "indptr": (csr(data[:4], [0, 1, 4]), csr(data[:4], [0, 3, 4])),
        "stride": (csr(data[:4], [0, 1, 4]), csr(data[::2], [0, 1, 4])),
        "format": (by_rows, by_rows.T),
        "transpose": (square, square.T),
    }


@pytest.mark.parametrize("case", sharing())
def test_matrices_that_share_arrays_stay_distinct(case):
    A, B = sharing()[case]
    first, second = pylops.MatrixMult(A), pylops.MatrixMult(B)
    A, B = (M.toarray() if sparse.issparse(M) else M for M in (A, B))
    assert_allclose(dense(as_operator(first - second)), A - B)
    assert_allclose(dense(as_operator(first.H @ second)), A.T @ B)


def test_a_sparse_gram_is_still_recognised():
    A = pylops.MatrixMult(sparse.csr_array(X))
    assert not as_operator(A.H @ A - (A.H @ A).H).terms


def test_a_restriction_may_count_from_the_end():
    op = as_operator(pylops.Restriction(3, [-1, 0]))
    assert_array_equal(dense(op.H).T, [[0, 0, 1], [1, 0, 0]])


# Operators that write in place


def forward(x):
    return fft.dct(x, norm="ortho", overwrite_x=True)


def backward(x):
    return fft.idct(x, norm="ortho", overwrite_x=True)


def buffered(function, buffer):
    def apply(x):
        buffer[:] = function(x)
        return buffer

    return apply


BUFFER = np.empty(8)
DCT = fft.dct(np.eye(8), norm="ortho", axis=0)


@pytest.mark.parametrize(
    "op",
    [
        LinearOperator((8, 8), forward, backward, dtype=float),
        LinearOperator((8, 8), buffered(forward, BUFFER), buffered(backward, BUFFER), dtype=float),
        pylops.FunctionOperator(forward, backward, 8),
        pylops.FunctionOperator(backward, forward, 8).H,
    ],
)
def test_operators_that_write_in_place(op):
    v = np.arange(8.0)
    assert_allclose(as_operator(op).matvec(v), DCT @ np.arange(8), atol=1e-12)
    assert_allclose(as_operator(op).rmatvec(v), DCT.T @ np.arange(8), atol=1e-12)
    expected = prox.L1(0.3).prox(DCT.T @ v)
    assert_allclose(lasso(smooth.LeastSquares(op, v), 8).z, expected, atol=1e-7)
    assert_allclose(prox.L1().precompose(op).prox(v), DCT.T @ prox.L1().prox(DCT @ v), atol=1e-12)
    assert_array_equal(v, np.arange(8))


def test_callables_that_write_in_place():
    def gradient(v):
        v -= 2
        return v

    loss = smooth.Function(lambda v: np.sum(gradient(v) ** 2) / 2, gradient, 1)
    assert_allclose(lasso(loss, 3, sigma=1.0).z, 1.7, atol=1e-7)


# float32


@pytest.mark.parametrize("side", [5, 30])
def test_a_float32_gradient_makes_a_quadratic(side, rng):
    size, results = side**2, []
    linear = rng.normal(size=size)
    for dtype in ("float32", "float64"):
        G = pylops.Gradient((side, side), dtype=dtype)
        smooth.Quadratic(G.H @ G)
        loss = smooth.Quadratic(G.H @ G, linear) + smooth.Quadratic(1.0)
        results.append(lasso(loss, size, tol=1e-6).z)
    assert_allclose(*results, atol=1e-4)


def test_float32_inside_an_operator_that_says_float64():
    single = X.astype(np.float32)[:3]
    Q = LinearOperator(
        (6, 6), *[lambda v: (single.T @ (single @ v.astype(np.float32))).astype(float)] * 2
    )
    assert smooth.Quadratic(Q)(np.ones(6)) == pytest.approx(np.sum(X[:3].sum(1) ** 2) / 2, 1e-5)
    assert not is_positive_definite(as_operator(Q))


@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, pd.DataFrame, aslinearoperator])
def test_a_singular_float32_matrix_is_symmetric_and_semidefinite(wrap, rng):
    root, weights = rng.normal(size=(3, 20)).astype(np.float32), np.float32([0.3, 1.7, 2.9])
    Q = root.T * weights @ root
    assert (Q != Q.T).any() and np.linalg.eigvalsh(Q.astype(float))[0] < -1e-8
    assert_allclose(dense(smooth.Quadratic(wrap(Q)).majorant), Q, atol=1e-5)
    with pytest.raises(ValueError, match="symmetric"):
        smooth.Quadratic(wrap(Q.astype(float) + 1e-6 * np.triu(Q)))
    with pytest.raises(ValueError, match="symmetric"):
        smooth.Quadratic(wrap(Q + np.float32(1e-3) * np.triu(Q)))
    with pytest.raises(ValueError, match="semidefinite"):
        smooth.Quadratic(wrap(Q - np.eye(20, dtype=np.float32) / 100))


def test_a_float32_proximal_term_may_lie_on_the_boundary():
    single = X.astype(np.float32)
    loss = smooth.LeastSquares(single, LABELS)
    result = lasso(loss, 6, S=-0.5 * (single.T @ single), sigma=30.0)
    assert_allclose(result.z, lasso(loss, 6).z, atol=1e-7)


def test_float32_data_do_not_loosen_the_check_on_a_float64_term():
    loss = smooth.LeastSquares(X.astype(np.float32), LABELS)
    with pytest.raises(ValueError, match=r"violates \(2.5\)"):
        lasso(loss, 6, S=-0.500001 * loss.majorant, sigma=30.0)


def test_an_inner_iteration_stops_at_the_rounding_of_a_float32_operator(rng):
    G = pylops.FirstDerivative(600, dtype="float32")
    loss = smooth.Quadratic(G.H @ G)
    block, slope = Block(np.eye(600), smooth=loss, prox=prox.L1(0.1)), rng.normal(size=600)
    solve = subproblems.ProximalGradient(block, loss.majorant + block.gram, 1e-12)
    w, D = solve(np.zeros(600), slope), dense(G)
    assert_allclose(w, prox.L1(0.1).prox(-slope - D.T @ (D @ w)), atol=1e-5)


@pytest.mark.parametrize(
    "L",
    [
        DCT.astype(np.float32),
        LinearOperator((8, 8), lambda x: forward(np.float32(x)), lambda x: backward(np.float32(x))),
    ],
)
def test_a_float32_orthogonal_map_precomposes(L, rng):
    f, v = prox.Box(0, 0.5).precompose(L), rng.normal(size=8)
    assert_allclose(f.prox(v), DCT.T @ np.clip(DCT @ v, 0, 0.5), atol=1e-6)
    assert (f(f.prox(v)), f(v)) == (0, np.inf)
    assert f.conjugate()(v) == pytest.approx(np.maximum(DCT @ v, 0).sum() / 2, 1e-5)
    with pytest.raises(ValueError, match="LL"):
        f.precompose(np.float32(DCT + 1e-3 * np.eye(8)))


def test_dependent_float32_rows_add_no_constraint():
    A = np.vstack([X[:2], 0.3 * X[0] + 0.7 * X[1]])
    b, v = A @ X[5], X[6]
    expected = v - linalg.pinv(A[:2]) @ (A[:2] @ v - b[:2])
    for given in (A, np.float32(A)):
        assert_allclose(prox.Affine(given, np.float32(b)).prox(v), expected, atol=1e-5)
    with pytest.raises(ValueError, match="empty"):
        prox.Affine(np.float32(A), np.float32(b + np.array([0, 0, 0.01])))


# Warnings

ESTIMATORS = [FusedLassoLogistic, ConstrainedLogistic, SparseGroupLasso]


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("category", [ConvergenceWarning, exceptions.ConvergenceWarning])
def test_either_filter_silences_an_estimator(estimator, category):
    unfinished = estimator(max_iter=1, tol=1e-300)
    with pytest.warns(category) as caught:
        unfinished.fit(X, LABELS)
    assert [w.filename for w in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", category)
        unfinished.fit(X, LABELS)


def test_every_warning_points_at_the_caller(monkeypatch):
    monkeypatch.setattr(subproblems, "MAX_INNER_ITERATIONS", 1)
    model = models.fused_logistic(X, LABELS, 0.01, 0.01)
    block = Block(X, prox=prox.L1())
    stiff = LinearOperator((600, 600), *[lambda v: np.logspace(0, 14, 600) * v] * 2)
    chain = pylops.FirstDerivative(600)
    for run in (
        lambda: model.solve(max_iter=0),
        lambda: MajorizedIPADMM(model.problem).solve(max_iter=1),
        lambda: subproblems.choose(block, block.gram, 1e-12)(np.ones(6), np.ones(6)),
        lambda: linear_solver(as_operator(stiff) + as_operator(chain.H @ chain))(np.ones(600)),
    ):
        with pytest.warns(ConvergenceWarning) as caught:
            run()
        assert {(w.filename, w.category) for w in caught} == {(__file__, ConvergenceWarning)}


# Labels in another container


@pytest.mark.parametrize(
    "groups",
    [
        np.array([[0], [0], [1], [1]]),
        np.array([[0.0], [0.0], [1.0], [1.0]]),
        np.array([["a"], ["a"], ["b"], ["b"]], dtype=object),
        pd.DataFrame({"group": [0, 0, 1, 1]}),
        pd.DataFrame(["a", "a", "b", "b"], index=[3, 2, 1, 0]),
        pd.Series(["a", "a", "b", "b"], dtype="category"),
        pd.Series(pd.to_datetime(["2020", "2020", "2021", "2021"])),
        pd.DataFrame({"indices": [[0, 1], [2, 3]]}),
        np.array([[0, 1], [2, 3]]),
    ],
)
def test_groups_in_any_container(groups):
    fit = models.sparse_group_lasso(np.eye(4), [3, 4, 3, 4], groups, 0, 1, weights=1).solve(1e-9)
    assert_allclose(fit.coef, [2.4, 3.2, 2.4, 3.2], atol=1e-7)


def test_a_list_of_lists_holds_indices():
    assert_allclose(prox.GroupL2([[0], [0], [1], [1]]).prox([3, 4, 3, 4]), [1, 2, 3, 4])


def test_a_column_whose_two_readings_agree():
    assert_allclose(prox.GroupL2(np.c_[[0, 1, 2]], [1, 2, 3]).prox([4, 4, 4]), [3, 2, 1])
    assert_allclose(prox.GroupL2(np.c_[[2, 0, 1]]).prox([4, 3, 2]), [3, 2, 1])


@pytest.mark.parametrize(
    ("groups", "weights", "cause"),
    [
        (np.c_[[2, 0, 1]], [1, 2, 3], "ambiguous"),
        (np.c_[[0, 2]], 1, "tolist"),
        (pd.DataFrame({"a": [0, 0, 1], "b": [0, 1, 1]}), 1, "one column"),
        (pd.DataFrame({"a": ["x", None, "y"]}), 1, "missing"),
        (pd.Series([pd.NA, "x", "y"], dtype="string"), 1, "missing"),
        (np.array([0, np.nan, 0], dtype=object), 1, "missing"),
        (["x", np.nan, "y"], 1, "missing"),
        (np.ma.masked_equal([0, 1, 1], 0), 1, "missing"),
        ({"a": [0, 1], "b": [2]}, 1, "one label per"),
        ({0, 1, 2}, 1, "order"),
        (np.array(3), 1, "one label per"),
    ],
)
def test_unclear_groups_are_refused(groups, weights, cause):
    with pytest.raises(ValueError, match=f"^groups .*{cause}"):
        prox.GroupL2(groups, weights).prox([1, 2, 3])


# The same call twice


@pytest.mark.parametrize("shape", [(60, 6), (6, 60), (700, 520)])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, aslinearoperator])
def test_a_product_does_not_depend_on_what_was_formed_before(shape, wrap, rng):
    A, v = rng.normal(size=shape), rng.normal(size=shape[1])
    gram = smooth.LeastSquares(wrap(A), np.ones(shape[0])).majorant
    before = gram.matvec(v)
    assert_allclose(before, A.T @ (A @ v), atol=1e-9)
    classes.dense(gram)
    assert_array_equal(gram.matvec(v), before)


def test_a_second_solve_repeats_the_first():
    problem = models.fused_logistic(X, LABELS, 0.01, 0.01).problem
    first, second = (MajorizedIPADMM(problem).solve() for _ in range(2))
    assert_array_equal(first.history.residual, second.history.residual)
    assert_array_equal(first.y, second.y)


def test_a_low_rank_majorant_repeats_when_the_rank_runs_out():
    deficient = np.hstack([X[:, :2], np.zeros((60, 40))])
    first, second = (
        dense(smooth.Logistic(deficient, LABELS, majorant="low_rank").majorant) for _ in range(2)
    )
    assert_array_equal(first, second)
