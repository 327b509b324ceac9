"""The tuned engine on offsets, collinear columns, and extreme units, weights or bounds."""

from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from splitting import ConvergenceWarning, Iterate, Status, models
from splitting.algorithms.auto.solve import solve_quietly
from splitting.estimators import ConstrainedLogistic
from splitting.models import base
from splitting.models.tuned import quadratic
from splitting.models.tuned.penalty import fuse_chain
from splitting.prox.kernels import chain_prox, shrink_groups
from tests.helpers import classification, logistic_loss, matrix_free, minimum

rng = np.random.default_rng(3)
X, b = classification(rng, 60, 6)
TARGET = X[:, 0] - X[:, 1] + rng.normal(size=60)
WEIGHTS = rng.integers(0, 4, 60).astype(float)
ROWS = np.array(
    [[-1.0, 0, 0, 0, 0, 0], [0, 1, 1, 0, 0, 0], [0, 0, 0, 1, -1, 1], [0, 0, 0, 0, 0, 1]]
)
BOUNDS = np.array([-0.5, 0, 0.3, 0])
KINDS = ["l1", "fused", "constrained", "lasso", "groups"]

each_kind = pytest.mark.parametrize("kind", KINDS)
each_layout = pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, sparse.csc_array])
each_weighting = pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])


def build(kind, X, lam=0.02, units=1.0, **options):
    """A model with an intercept. `units` scales the columns of its constraints."""
    n = X.shape[1]
    if kind == "constrained":
        D = np.pad(ROWS, [(0, 0), (0, n - 6)]) * units
        return models.constrained_logistic(X, b, lam, D, BOUNDS, **options)
    if kind in ("l1", "fused"):
        return models.fused_logistic(X, b, lam, lam * (kind == "fused"), **options)
    lam1, lam2 = 60 * lam, 60 * lam * (kind == "groups")
    groups = np.arange(n) // 3
    return models.sparse_group_lasso(X, TARGET, groups, lam1, lam2, intercept=True, **options)


def engine(model, steps=40, status="converged"):
    """The fit of the engine alone, which must end by itself within so many steps."""
    fit = model._run_engine(model._engine(None), 1e-8, base.MAX_ENGINE_STEPS, None, np.inf)
    assert fit.iterations <= steps and fit.status == status
    return fit


def assert_infeasible(model):
    engine(model, 80, "max_iter")
    with pytest.warns(ConvergenceWarning, match="infeasible"):
        assert model.solve(1e-8, max_iter=3000).status == "infeasible"


def optimum(kind, Z, units, weights=None, lam=0.02):
    """CVXPY's least objective of `build` on Z·units, in the standardised coefficients."""
    u, intercept = cp.Variable(6), cp.Variable()
    w, s = cp.multiply(u, 1 / units), np.ones(60) if weights is None else weights
    if kind in ("lasso", "groups"):
        grouped = 3**0.5 * (cp.norm2(w[:3]) + cp.norm2(w[3:])) * (kind == "groups")
        loss = s @ cp.square(Z @ u + intercept - TARGET) / 2
        return minimum(loss + 60 * lam * (cp.norm1(w) + grouped))
    loss = s @ cp.logistic(cp.multiply(-b, Z @ u + intercept)) / s.sum()
    penalty = cp.norm1(w) + cp.tv(w) * (kind == "fused")
    return minimum(loss + lam * penalty, [ROWS @ u >= BOUNDS] * (kind == "constrained"))


@each_kind
@each_layout
@each_weighting
@pytest.mark.parametrize("offset", [1e3, 1e9])
def test_offsets_go_into_the_intercept(kind, layout, weights, offset):
    offsets = offset * np.array([1, -1, 0, 0, 0, 3])
    expected = build(kind, X, sample_weight=weights)
    model = build(kind, layout(X + offsets), sample_weight=weights)
    fit, plain = engine(model), engine(expected)
    assert_allclose(fit.coef, plain.coef, atol=1e-6)
    assert fit.objective == pytest.approx(plain.objective, rel=1e-6)
    assert fit.intercept + offsets @ fit.coef == pytest.approx(plain.intercept, abs=1e-5)
    assert model.lambda_max() == pytest.approx(expected.lambda_max(), rel=3e-4)


@each_kind
@each_layout
@each_weighting
def test_a_timestamp_column(kind, layout, weights):
    units = np.array([1, 3e16, 1, 1, 1, 1])
    stamped = X * units + [0, 1.7e18, 0, 0, 0, 0]
    fit = engine(build(kind, layout(stamped), units=units, sample_weight=weights))
    assert fit.objective == pytest.approx(optimum(kind, X, units, weights), rel=1e-7)


@each_kind
@each_layout
def test_a_path_with_offsets(kind, layout):
    expected = build(kind, X).path(count=4, tol=1e-9)
    path = build(kind, layout(X + 1e8)).path(count=4, tol=1e-9)
    assert set(path.statuses) == {"converged"}
    assert_allclose(path.coefs, expected.coefs, atol=1e-4)


def test_a_constant_target_with_wide_data(rng):
    D = rng.normal(size=(10, 40))
    fit = models.sparse_group_lasso(D, np.full(10, 3.0), range(40), 1, 1, intercept=True).solve()
    assert not fit.coef.any() and fit.intercept == pytest.approx(3)


def test_an_offset_in_the_target():
    def fit(target):
        return engine(models.sparse_group_lasso(X, target, range(6), 1, 1, intercept=True), 10)

    assert_allclose(fit(TARGET + 1e9).coef, fit(TARGET).coef, atol=1e-6)


ONE_HOT = np.eye(3)[np.arange(60) % 3]
COLLINEAR = {  # the columns added, and those of them that matter
    "constant": (np.full((60, 1), 0.1), 0),
    "constants": (np.tile([0.1, 0.1, 7e5], (60, 1)), 0),
    "constant but for rounding": ((X[:, :1] ** 2 + 0.3 - X[:, :1] ** 2).clip(0.3, 0.1 + 0.2), 0),
    "one-hot": (ONE_HOT, 2),
    "one-hot twice": (np.hstack([ONE_HOT, ONE_HOT]), 2),
}


@pytest.mark.parametrize("kind", ["l1", "constrained", "lasso"])
@each_layout
@each_weighting
@pytest.mark.parametrize("lam", [0, 0.02])
@pytest.mark.parametrize("name", COLLINEAR)
def test_columns_collinear_with_the_intercept(kind, layout, weights, lam, name):
    def solve(columns):
        free = np.repeat([1, 0], [6, columns.shape[1]])
        wider = layout(np.hstack([X, columns]))
        return engine(build(kind, wider, lam, sample_weight=weights, penalty_weights=free))

    columns, needed = COLLINEAR[name]
    fit = solve(columns)
    assert fit.status == "converged"
    assert fit.objective == pytest.approx(solve(columns[:, :needed]).objective, rel=1e-7)
    assert np.abs(fit.coef).max() < 10


@each_kind
def test_a_constant_column_in_a_working_set_too_large_to_factor(kind, monkeypatch):
    wider = sparse.csr_array(np.column_stack([X, np.full(60, 0.1)]))
    model = build(kind, wider, penalty_weights=[1, 1, 1, 1, 1, 1, 0])
    expected = engine(model).objective
    monkeypatch.setattr(quadratic, "MAX_FACTORED_SIZE", 0)
    fit = engine(model, 100)
    assert fit.objective == pytest.approx(expected, rel=1e-7)
    assert np.abs(fit.coef).max() < 10


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, matrix_free])
@pytest.mark.parametrize(
    ("weights", "expected"), [([1, 4.5e15], 3), ([4.5e15, 1], 1), ([1, 1e-20], 1e20)]
)
def test_lambda_max_with_spread_weights(layout, weights, expected):
    D = layout(np.eye(2))
    by_feature = models.sparse_group_lasso(D, [3, 1], [0, 1], 1, 0, penalty_weights=weights)
    by_group = models.sparse_group_lasso(D, [3, 1], [0, 1], 0, 1, weights)
    assert by_feature.lambda_max() == pytest.approx(expected, rel=1e-7)
    assert by_group.lambda_max() == pytest.approx(expected, rel=1e-7)


def test_lambda_max_with_spread_weights_on_overlapping_groups():
    groups = [[0, 1], [1, 2]]
    model = models.sparse_group_lasso(np.eye(3), [3, 1, 1], groups, 0, 1, [1, 4.5e15])
    assert model.lambda_max() == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize(
    "weights", [[4.5e15, 1, 1, 1, 1, 1], [1, 1, 1e-12, 1, 1, 1], [1e9, 1e-9, 1, 1e20, 1, 1]]
)
def test_logistic_lambda_max_with_spread_weights(weights):
    gradient = X.T @ (b - b.mean()) / 120
    free = models.fused_logistic(X, b, 1, penalty_weights=weights)
    assert free.lambda_max() == pytest.approx(np.max(abs(gradient) / weights), rel=1e-7)
    signed = models.constrained_logistic(X, b, 1, np.eye(6), 0, penalty_weights=weights)
    assert signed.lambda_max() == pytest.approx(np.max(gradient / weights), rel=3e-4)


def test_lambda_max_when_the_constraints_force_a_heavy_penalty():
    def top(X, weights):
        return build("constrained", X, penalty_weights=weights).lambda_max()

    plain = top(X, 1)  # at which the first coefficient is the last to vanish
    free = top(X, [1, 0, 1, 1, 1, 1])
    assert top(X, [1, 1e-12, 1, 1, 1, 1]) == pytest.approx(free, rel=3e-4)
    assert top(X, [1e-12, 1, 1, 1, 1, 1]) == pytest.approx(1e12 * plain, rel=3e-4)
    assert top(X, [1, 1, 1, 4.5e15, 4.5e15, 4.5e15]) == pytest.approx(plain, rel=3e-4)
    stamped = X * [3e16, 1, 1, 1, 1, 1] + [1.7e18, 0, 0, 0, 0, 0]
    assert top(stamped, 1) == pytest.approx(3e16 * plain, rel=3e-4)


def test_lambda_max_with_a_weight_that_the_lp_solver_takes_for_infinite():
    def top(weight):
        D, weights = [[1, 1, 0, 0, 0, 0], [0, -1, 0, 0, 0, 0]], [weight, 1, 1, 1, 1, 1]
        return models.constrained_logistic(X, b, 1, D, [1, 0], penalty_weights=weights).lambda_max()

    assert top(1e21) == pytest.approx(top(1e6), rel=3e-4)


@each_kind
def test_a_huge_weight_acts_as_a_large_one(kind):
    huge, large = (build(kind, X, penalty_weights=[1, 1, 1, 1, w, 1]) for w in (4.5e15, 1e3))
    assert_allclose(engine(huge).coef, engine(large).coef, atol=1e-7)
    assert huge.lambda_max() == pytest.approx(large.lambda_max(), rel=3e-4)


@pytest.mark.parametrize(
    ("layout", "loose"),
    [*product([np.asarray, sparse.csr_array], [-1e6, -1e20, -np.inf]), (matrix_free, -np.inf)],
)
def test_loose_bounds_change_nothing(layout, loose):
    tight = models.constrained_logistic(X, b, 0.01, np.eye(2, 6), 0)
    model = models.constrained_logistic(X, b, 0.01, layout(np.eye(6)), [0, 0] + 4 * [loose])
    fit = model.solve(1e-8)
    assert fit.status == "converged"
    assert fit.point.x.size == 12
    assert_allclose(fit.coef, tight.solve(1e-8).coef, atol=1e-6)
    assert model.lambda_max() == pytest.approx(tight.lambda_max(), rel=3e-4)
    assert_allclose(model.path([0.1, 0.02]).coefs, tight.path([0.1, 0.02]).coefs, atol=1e-4)


def test_no_bound_at_all():
    expected = models.fused_logistic(X, b, 0.01).solve(1e-9).coef
    estimator = ConstrainedLogistic(0.01, np.eye(6), -np.inf).fit(X, b)
    assert_allclose(estimator.coef_[0], expected, atol=1e-6)


@pytest.mark.parametrize("d", [[0, np.nan], [-np.inf, np.inf], np.inf, [-np.inf] * 3])
def test_other_bounds_are_errors(d):
    with pytest.raises(ValueError, match=r"^d "):
        models.constrained_logistic(X, b, 0.01, np.eye(2, 6), d)


ROW_UNITS = [[1, 1, 1, 1], [1e8, 1, 1e-8, 1], [1e-8, 1e8, 1, 1e-8], [1e-8] * 4, [1e8] * 4]


@each_layout
@pytest.mark.parametrize("units", ROW_UNITS)
def test_each_constraint_holds_in_its_own_units(layout, units):
    D, d = np.vstack([ROWS * np.c_[units], np.ones(6)]), np.append(BOUNDS * units, -1e12)
    fit = engine(models.constrained_logistic(X, b, 0.02, layout(D), d))
    w = cp.Variable(6)
    least = minimum(
        logistic_loss(X, b, w, cp.Variable()) + 0.02 * cp.norm1(w), [ROWS @ w >= BOUNDS]
    )
    assert fit.objective == pytest.approx(least, rel=1e-7)
    assert (ROWS @ fit.coef - BOUNDS).min() > -1e-7


@pytest.mark.parametrize("lam", [1e3, 1e8, 1e16])
def test_constraints_hold_against_a_huge_penalty(lam):
    fit = engine(build("constrained", X, lam), 80)
    assert (ROWS @ fit.coef - BOUNDS).min() > -1e-7
    assert np.abs(fit.coef).sum() == pytest.approx(0.3, rel=1e-7)


@pytest.mark.parametrize("bound", [1e-6, 1e-12, 1e-30])
def test_a_tiny_bound_holds(bound):
    fit = engine(models.constrained_logistic(X, b, 0.02, np.eye(6), bound), 80)
    assert fit.status == "converged"
    assert fit.coef.min() > bound * (1 - 1e-6) - 1e-15


@each_layout
@pytest.mark.parametrize("units", ROW_UNITS)
@pytest.mark.parametrize("gap", [1, 1e-4, 1e-8])
def test_the_engine_gives_up_on_infeasible_constraints(layout, units, gap):
    D = np.eye(6)[[0, 0, 1, 2]] * np.c_[[-1, 1, -1, 1]] * np.c_[units]
    d = np.array([0, gap, -1e6, 0]) * units
    assert_infeasible(models.constrained_logistic(X, b, 0.02, layout(D), d))


def test_a_row_of_zeros_can_be_infeasible():
    assert_infeasible(models.constrained_logistic(X, b, 0.02, np.zeros((1, 6)), 1e-9))


@each_kind
@each_layout
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_units_of_the_data(kind, layout, unit):
    model, plain = build(kind, layout(unit * X), 0.02 * unit, unit), build(kind, X)
    assert_allclose(unit * engine(model).coef, engine(plain).coef, atol=1e-6)
    assert model.lambda_max() == pytest.approx(unit * plain.lambda_max(), rel=3e-4)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_units_of_the_target(unit):
    def fit(unit):
        return engine(models.sparse_group_lasso(X, unit * TARGET, [0, 0, 1, 1, 2, 2], unit, unit))

    assert_allclose(fit(unit).coef / unit, fit(1).coef, atol=1e-7)


@pytest.mark.parametrize("kind", ["l1", "constrained", "lasso"])
@each_layout
@each_weighting
def test_columns_in_their_own_units(kind, layout, weights):
    units = 10.0 ** np.array([8, -8, 0, 4, -8, 8])
    options = {"sample_weight": weights}
    model = build(kind, layout(X * units), units=units, penalty_weights=units, **options)
    plain = build(kind, X, **options)
    assert_allclose(units * engine(model).coef, engine(plain).coef, atol=1e-6)
    assert model.lambda_max() == pytest.approx(plain.lambda_max(), rel=3e-4)


@each_kind
@each_layout
def test_mixed_units_under_one_penalty(kind, layout):
    units = 10.0 ** np.array([8, 0, 4, 0, 1, 8])
    fit = engine(build(kind, layout(X * units), units=units))
    assert fit.objective == pytest.approx(optimum(kind, X, units), rel=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_the_prox_maps_in_a_badly_scaled_metric(seed):
    rng = np.random.default_rng(seed)
    v, metric = rng.normal(size=12).round(seed % 3), 10 ** rng.uniform(-2, 2, 12)
    l1, fusion = rng.choice([0, 0.3, 2], (2, 12))
    fusion[-1] = 0
    expected = chain_prox(v, metric, l1, fusion)
    assert_allclose(fuse_chain(v, metric, l1, fusion), expected, atol=1e-10)

    radii = rng.choice([0, 0.3, 20], 3)
    u = shrink_groups(v, metric, np.arange(12), np.arange(0, 13, 4), radii)
    for part, subgradient, radius in zip(
        u.reshape(3, 4), (metric * (v - u)).reshape(3, 4), radii, strict=True
    ):
        assert np.linalg.norm(subgradient) <= radius + 1e-10
        assert subgradient @ part == pytest.approx(radius * np.linalg.norm(part), abs=1e-10)


def end_the_fallback_at(monkeypatch, coef, status):
    """Make the generic method return the constrained model's point for `coef`, unfinished."""

    def solve(problem, limits, start):
        result = solve_quietly(problem, limits._replace(max_iter=1), None)
        z = np.append(np.zeros(result.z.size - 6), coef)
        result = replace(result, y=np.append(coef, 0.0), z=z, status=status)
        if status == "stopped":
            interrupt = KeyboardInterrupt()
            interrupt.result = result
            raise interrupt
        return result

    monkeypatch.setattr(base, "solve_quietly", solve)


@pytest.mark.parametrize("status", [Status.max_iter, Status.time_limit, Status.diverged])
@pytest.mark.parametrize("kind", ["l1", "constrained"])
def test_the_fallback_does_not_spoil_a_fit(monkeypatch, kind, status):
    model = build(kind, X)
    expected = model.solve(1e-10)
    end_the_fallback_at(monkeypatch, np.array([0, 9.0, 0, 9, 0, 0]), status)
    with pytest.warns(ConvergenceWarning, match=status):
        fit = model.solve(1e-300)
    assert fit.status == status
    assert_allclose(fit.coef, expected.coef, atol=1e-8)


def test_ctrl_c_in_the_fallback_keeps_the_start(monkeypatch):
    start, model = build("l1", X).solve(), build("l1", matrix_free(X), 0.03)
    end_the_fallback_at(monkeypatch, np.full(6, 9.0), Status.stopped)
    with pytest.raises(KeyboardInterrupt):
        model.solve(start=start)
    assert model.last_fit.status == "stopped"
    assert np.array_equal(model.last_fit.coef, start.coef)
    assert model.last_fit.objective == pytest.approx(start.objective + 0.01 * abs(start.coef).sum())


@pytest.mark.parametrize("layout", [np.asarray, matrix_free])
def test_a_violation_does_not_count_as_a_lower_objective(monkeypatch, layout):
    feasible, violating = build("constrained", X).solve(1e-9), build("l1", X).solve()
    assert violating.objective < feasible.objective
    model = build("constrained", layout(X))
    end_the_fallback_at(monkeypatch, violating.coef, Status.max_iter)
    with pytest.warns(ConvergenceWarning):
        assert_allclose(model.solve(1e-300, start=feasible).coef, feasible.coef, atol=1e-7)

    monkeypatch.setattr(base, "MAX_ENGINE_STEPS", 0)
    end_the_fallback_at(monkeypatch, feasible.coef, Status.max_iter)
    point = Iterate(violating.point.y, np.append(np.zeros(4), violating.coef), np.zeros(10))
    with pytest.warns(ConvergenceWarning):
        assert np.array_equal(
            model.solve(start=replace(violating, point=point)).coef, feasible.coef
        )
