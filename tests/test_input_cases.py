"""Inputs that have broken other libraries of this kind. File cases are in test_datasets.py."""

import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from splitting import (
    ADMM,
    SGSIPADMM,
    Anderson,
    Block,
    ConvergenceWarning,
    Iterate,
    MajorizedIPADMM,
    Problem,
    composite,
    models,
    prox,
    smooth,
)
from tests.helpers import classification, dense

X, b = classification(np.random.default_rng(0), 30, 4)
X = np.round(3 * X) * (abs(X) > 0.4)  # exact in every type


def read_only(array):
    array = np.array(array)
    array.setflags(write=False)
    return array


@pytest.mark.parametrize(
    ("f", "v", "step", "expected"),
    [
        (prox.L2Ball(1), [0.3, 0.4], 1, [0.3, 0.4]),
        (prox.L2Ball(1), [0, 0], 1, [0, 0]),
        (prox.Linf(), [3, 1], 2, [1, 1]),
        (prox.Linf(), [0.2, 0.1], 2, [0, 0]),
        (prox.Huber(1), [2, 5], 2, [2 / 3, 3]),
        (prox.TotalVariation(0.5), np.array([[0, 9], [3, 9], [0, 9]])[:, 0], 1, [0.5, 2, 0.5]),
        (prox.TotalVariation(0.5), read_only([[0.0, 9], [3, 9], [0, 9]])[:, 0], 1, [0.5, 2, 0.5]),
        (prox.TotalVariation(0.5), [[0], [3], [0]], 1, [[0.5], [2], [0.5]]),
        (prox.TotalVariation(10), [-1, 0, 4], 1, [1, 1, 1]),
        (prox.TotalVariation(1e300), [-1, 0, 4], 1, [1, 1, 1]),
        (prox.GroupL2([1, 0, 1]), [3, 0.5, 4], 1, [2.4, 0, 3.2]),
        (prox.GroupL2(pd.Series(["b", "a", "b"])), [3, 0.5, 4], 1, [2.4, 0, 3.2]),
    ],
)
def test_known_prox_values(f, v, step, expected):
    assert_allclose(f.prox(v, step), expected, atol=1e-14)


def test_weights_and_shifts_reach_values():
    assert prox.L1([1, 2]).shift([1, 1])([3, -1]) == 6


def test_scaling_reaches_everything():
    for f in (
        3 * smooth.Quadratic(np.eye(2)),
        np.float32(3) * smooth.LeastSquares(np.eye(2), [0, 0]),
    ):
        assert f([1, 2]) == 7.5 and f.gradient([1, 2]).tolist() == [3, 6]
        assert_array_equal(dense(f.majorant), 3 * np.eye(2))


@pytest.mark.parametrize("groups", [[0, 0, 1], [[0, 1], [1, 2]]])
@pytest.mark.parametrize("weight", [0, 1])
def test_zero_norms(groups, weight):
    for f in (
        prox.GroupL2(groups, weight),
        prox.SparseGroup(groups, weight, weight),
        prox.GroupBalls(groups, weight),
        prox.L2(weight),
    ):
        assert f(np.zeros(3)) == 0 and not f.prox(np.zeros(3)).any()


ENTRY_POINTS = {
    "weight": [
        lambda t: prox.L1([1, t]),
        prox.L2,
        prox.Linf,
        prox.SquaredL2,
        prox.TotalVariation,
        lambda t: prox.Nuclear((1, 1), t),
    ],
    "weights": [
        lambda t: prox.Slope([t]),
        lambda t: prox.GroupL2([0], t),
        lambda t: models.sparse_group_lasso(X, b, [[0]], 1, 1, t),
    ],
    "delta": [prox.Huber],
    "radius": [prox.L1Ball, prox.L2Ball],
    "radii": [lambda t: prox.GroupBalls([0], t)],
    "total": [prox.Simplex],
    "groups": [lambda t: prox.GroupL2([0, t])],
    "lam1": [
        lambda t: prox.FusedLasso(t, 1),
        lambda t: prox.SparseGroup([0], t, 1),
        lambda t: models.fused_logistic(X, b, t),
    ],
    "lam2": [
        lambda t: prox.FusedLasso(1, t),
        lambda t: models.sparse_group_lasso(X, b, [[0]], 1, t),
    ],
    "lam": [lambda t: models.constrained_logistic(X, b, t, X, b)],
    "a": [lambda t: prox.Halfspace([t], 0), prox.NonNegative().tilt],
    "b": [
        lambda t: prox.Halfspace([1], t),
        prox.NonNegative().shift,
        lambda t: smooth.Logistic(X, b * t),
        lambda t: smooth.Multinomial(X, b * t),
    ],
    "A": [lambda t: Block([[t]])],
    "L": [lambda t: prox.NonNegative().precompose([[t]])],
    "mu": [prox.L1().envelope],
    "step": [lambda t: prox.L1().prox([1], t)],
    "the factor": [lambda t: t * prox.L1(), lambda t: t * smooth.Linear(1)],
    "majorant": [lambda t: smooth.Function(sum, abs, t)],
    "X": [
        lambda t: smooth.Cox(X + t, b, b > 0),
        lambda t: models.fused_logistic(sparse.csr_array(X + t), b, 1),
    ],
    "time": [lambda t: smooth.Cox(X, b + t, b > 0)],
    "D": [
        lambda t: models.sparse_group_lasso(X + t, b, [[0]], 1, 1),
        lambda t: models.constrained_logistic(X, b, 1, X + t, b),
    ],
    "d": [
        lambda t: models.constrained_logistic(X, b, 1, X, b + t),
    ],
    "sample_weight": [lambda t: models.fused_logistic(X, b, 1, sample_weight=b + t)],
    "penalty_weights": [lambda t: models.fused_logistic(X, b, 1, penalty_weights=t)],
    "c": [lambda t: Problem(Block([[1]]), Block([[1]]), t)],
    "S": [lambda t: MajorizedIPADMM(Problem(Block([[1]]), Block([[1]])), S=t)],
}


@pytest.mark.parametrize("name", ENTRY_POINTS)
@pytest.mark.parametrize(("bad", "cause"), [(np.nan, "NaN"), (np.inf, "inf"), (1 + 1j, "complex")])
def test_nan_inf_and_complex_are_refused_by_name(name, bad, cause):
    for build in ENTRY_POINTS[name]:
        with pytest.raises(ValueError, match=rf"^{name}\b.*{cause}"):
            build(bad)


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("a", prox.L1().tilt),
        ("b", prox.L1().shift),
        ("A", lambda t: prox.Affine([[t]], 1)),
        ("b", lambda t: prox.Affine([[1]], [t])),
        ("L", lambda t: prox.L1().precompose([[t]])),
        ("a", smooth.Linear),
        ("Q", lambda t: smooth.Quadratic([[t]])),
        ("linear", lambda t: smooth.Quadratic(1, [t])),
        ("X", lambda t: smooth.LeastSquares(X + t, b)),
        ("d", lambda t: smooth.LeastSquares(X, b + t)),
    ],
)
@pytest.mark.parametrize(("bad", "cause"), [(np.nan, "NaN"), (np.inf, "inf")])
def test_terms_refuse_nan_and_inf_in_either_part(name, build, bad, cause):
    for value in (bad, complex(1, bad)):
        with pytest.raises(ValueError, match=rf"^{name}\b.*{cause}"):
            build(value)


def test_box_bounds_may_be_infinite_but_not_nan():
    assert prox.Box(-np.inf, [0, np.inf]).prox([1, 1]).tolist() == [0, 1]
    with pytest.raises(ValueError, match=r"upper.*NaN"):
        prox.Box(0, [np.nan, 1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: prox.L1(-1), "nonnegative"),
        (lambda: -1 * prox.L1(), "nonnegative"),
        (lambda: prox.Box(1, 0), "empty"),
        (lambda: prox.Slope([1, 2]), "nonincreasing"),
        (lambda: prox.Affine([[1], [1]], [0, 1]), "empty"),
        (lambda: prox.L1().precompose([[1, 0], [1, 1]]), "μI"),
        (lambda: prox.GroupL2([[0, 0]]), "repeated"),
        (lambda: prox.GroupL2([[-1]]), "negative"),
        (lambda: prox.GroupL2(["a", None]), "missing"),
        (lambda: prox.GroupL2([0, 1]).prox([1, 2, 3]), "2 labels"),
        (lambda: prox.Stack([prox.L1([1, 1])], [3]), "takes 2"),
        (lambda: smooth.Quadratic([[1, 2], [2, 1]]), "semidefinite"),
        (lambda: smooth.Cox(X, b, b), "event"),
        (lambda: smooth.Linear(np.ma.array([1, 2], mask=[0, 1])), "masked"),
    ],
)
def test_terms_that_make_no_sense_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_overwriting_results_or_parameters_changes_nothing_else():
    weights = np.ones(2)
    c = np.ones(2)
    start = Iterate(np.ones(2), np.ones(2), np.ones(2))
    seen = []
    solver = ADMM(
        Problem(Block(np.eye(2), smooth.Linear(0)), Block(np.eye(2), prox=prox.L1(weights)), c), 1.0
    )
    result = solver.solve(start=start, callback=seen.append)
    kept = [u.flat() for u in seen]
    for array in (result.y, result.z, result.x, weights, c):
        array[:] = 99
    assert start.flat().tolist() == [1] * 6
    assert_array_equal([u.flat() for u in seen], kept)
    assert_array_equal(solver.solve(start=start).y, seen[-1].y)


def interval_problem(p, q):
    return Problem(Block([[1]], prox=p), Block([[-1]], prox=q))


@pytest.mark.parametrize("method", [ADMM, MajorizedIPADMM, SGSIPADMM, lambda p: Anderson(ADMM(p))])
def test_the_start_is_used(method):
    assert (
        method(interval_problem(prox.Box(0, 1), prox.Box(0, 1)))
        .solve(start=Iterate([0.7], [0.7], [0]))
        .y
        == 0.7
    )


def test_nearly_and_exactly_feasible():
    with pytest.warns(ConvergenceWarning):
        assert (
            ADMM(interval_problem(prox.Box(1.0001, np.inf), prox.Box(-np.inf, 1))).solve().status
            == "infeasible"
        )
    assert ADMM(
        interval_problem(prox.Box(1, np.inf), prox.Box(-np.inf, 1))
    ).solve().y == pytest.approx(1)


def test_the_logistic_loss_does_not_overflow():
    f = smooth.Logistic([[1], [-1]], [1, -1], intercept=False)
    assert (f([-1000]), f.gradient([-1000])[0]) == (1000, -1)
    assert f([1000]) == 0 and f.gradient([1000])[0] == pytest.approx(0)


def both_ways(model):
    return model.solve(1e-9), model.fit_from(SGSIPADMM(model.problem).solve(1e-9))


def test_the_intercept_is_not_penalised():
    for fit in both_ways(models.fused_logistic(X[:4], [1, 1, 1, 0], 1e6, 1e6)):
        assert fit.intercept == pytest.approx(np.log(3)) and not fit.coef.any()


@pytest.mark.parametrize("pair", [(0, 1), (1, 2), (False, True), ("no", "yes")])
def test_label_spellings(pair):
    labels = np.where(b > 0, pair[1], pair[0])
    assert_array_equal(
        models.fused_logistic(X, labels, 0.01).solve().coef,
        models.fused_logistic(X, b, 0.01).solve().coef,
    )


@pytest.mark.parametrize("classes", [1, 3])
def test_one_class_or_three_is_an_error(classes):
    with pytest.raises(ValueError, match=f"b must have two classes, got {classes}"):
        models.fused_logistic(X, np.arange(30) % classes, 0.1)


def test_zero_columns_and_weights():
    padded, options = np.column_stack([X, 0 * b, 0 * b]), {"penalty_weights": [0, 1, 1, 1, 1, 0]}
    for model in (
        models.fused_logistic(padded, b, 1e3, **options),
        models.sparse_group_lasso(padded, b, [[1, 2]], 1e3, 1, **options),
    ):
        for fit in both_ways(model):
            assert fit.coef[0] > 0.1 and not fit.coef[1:].any()


def test_the_clock_does_not_change_the_iterates():
    solver = Anderson(MajorizedIPADMM(models.fused_logistic(X, b, 0.01).problem))
    assert_array_equal(solver.solve(callback=lambda u: time.sleep(0.002)).y, solver.solve().y)


def test_one_variable_with_a_long_anderson_memory():
    problem = Problem(Block([[1]], smooth.Quadratic(1, -3)), Block([[-1]], prox=prox.L1()))
    assert Anderson(MajorizedIPADMM(problem), memory=20).solve(1e-10).z == pytest.approx(2)


def wide_indices(A):
    A = sparse.csr_array(A)
    A.indices, A.indptr = A.indices.astype(np.int64), A.indptr.astype(np.int64)
    return A


def with_duplicates(A):
    A = sparse.csr_array(A)
    return sparse.csr_array((A.data.repeat(2) / 2, A.indices.repeat(2), 2 * A.indptr), A.shape)


ARRAYS = {
    "float32": lambda a: a.astype(np.float32),
    "int8": lambda a: a.astype(np.int8),
    "Fortran": np.asfortranarray,
    "strided": lambda a: a.repeat(2, axis=0)[::2],
    "big-endian": lambda a: a.astype(">f8"),
    "read-only": read_only,
    "list": np.ndarray.tolist,
    "pandas": lambda a: (pd.Series if a.ndim == 1 else pd.DataFrame)(
        a, index=np.arange(len(a))[::-1]
    ),
    "pandas, nullable": lambda a: (pd.Series if a.ndim == 1 else pd.DataFrame)(a).astype("Int64"),
}
FORMATS = [
    f"{layout}_{kind}"
    for layout in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
    for kind in ("array", "matrix")
]
MATRICES = {name: getattr(sparse, name) for name in FORMATS} | {
    "64-bit indices": wide_indices,
    "duplicates": with_duplicates,
    "sparse int8": lambda a: sparse.csr_array(a.astype(np.int8)),
}


def everything(matrix, vector):
    D, d, labels = matrix(np.eye(3, 4)), vector(np.array([0.0, 0, 1])), vector(b)
    built = [
        models.fused_logistic(matrix(X), labels, 0.01, 0.02),
        models.constrained_logistic(matrix(X), labels, 0.01, D, d),
        models.sparse_group_lasso(matrix(X), labels, vector(np.array([0.0, 1, 0, 1])), 1, 2),
    ]
    terms = [
        smooth.Cox(matrix(X), vector(X[:, 0]), vector(1.0 * (b > 0))),
        smooth.Quadratic(matrix(X.T @ X // 8 + 9 * np.eye(4))),
    ]
    v = vector(X[1])
    return np.concatenate(
        [fit.coef for model in built for fit in both_ways(model)]
        + [f.gradient(v) + f.majorant @ X[1] for f in terms]
        + [prox.Affine(D, d).prox(v), prox.FusedLasso(vector(abs(X[2])), 1).prox(v)]
    )


@pytest.fixture(scope="module")
def from_plain_arrays():
    return everything(np.asarray, np.asarray)


@pytest.mark.parametrize("name", ARRAYS | MATRICES)
def test_every_kind_of_array_gives_the_same_result(name, from_plain_arrays):
    actual = everything((ARRAYS | MATRICES)[name], ARRAYS.get(name, np.asarray))
    assert_allclose(actual, from_plain_arrays, atol=1e-6)


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda: smooth.Quadratic(1.0) + prox.L1(), r"composite\(smooth, prox\)"),
        (lambda: composite(terms=[(np.ones((40, 8)), prox.L1())]), r"of shape \(40, 8\)$"),
        (lambda: Anderson(ADMM), r"such as ADMM\(problem\)"),
    ],
)
def test_a_beginners_slip_gets_advice(slip, advice):
    with pytest.raises(TypeError, match=advice):
        slip()
