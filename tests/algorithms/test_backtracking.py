"""Solves of problems whose `smooth.Function` has no majorant."""

import itertools
import math
import pickle
from functools import cache, partial

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import splitting
from splitting import (
    Block,
    ConvergenceWarning,
    Problem,
    algorithms,
    composite,
    prox,
    smooth,
    verify,
)
from splitting.algorithms import (
    FISTA,
    SGSIPADMM,
    Algorithm,
    Anderson,
    ForwardBackward,
    Halpern,
    MajorizedIPADMM,
)

RNG = np.random.default_rng(1)
X, D = RNG.normal(size=(30, 4)), 3 * RNG.normal(size=30)
SIGNS, COUNTS = np.sign(X[:, 0] + D / 3), RNG.poisson(20 * np.exp(X[:, 0]))
TARGET = np.array([100.0, -3.0, 0.5, 8.0])

# Each is a loss of t = Xv: its value, its derivative, and its definition in CVXPY.
LOSSES = {
    "logistic": (
        lambda t: np.logaddexp(0, -SIGNS * t),
        lambda t: -SIGNS * expit(-SIGNS * t),
        lambda t: cp.logistic(-cp.multiply(SIGNS, t)),
    ),
    "log-cosh": (
        lambda t: np.logaddexp(t - D, D - t),
        lambda t: np.tanh(t - D),
        lambda t: cp.logistic(2 * (t - D)) - (t - D),
    ),
    "quartic": (lambda t: (t - D) ** 4 / 4, lambda t: (t - D) ** 3, lambda t: (t - D) ** 4 / 4),
    "exp": (
        lambda t: np.exp(t) - COUNTS * t,
        lambda t: np.exp(t) - COUNTS,
        lambda t: cp.exp(t) - cp.multiply(COUNTS, t),
    ),
}


def loss(name, unit=1.0):
    value, slope, _ = LOSSES[name]
    return smooth.Function(
        lambda v: value(X @ v / unit).sum(), lambda v: X.T @ slope(X @ v / unit) / unit, shape=4
    )


@cache
def optimum(name):
    v = cp.Variable(4)
    objective = cp.sum(LOSSES[name][2](X @ v)) + cp.norm1(v)
    return cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)


def quartic_value(v):
    return np.sum(v**4) / 4 - TARGET @ v


def quartic_gradient(v):
    return v**3 - TARGET


QUARTIC = smooth.Function(quartic_value, quartic_gradient, shape=4)  # flat where a solve starts
QUARTIC_LASSO = composite(QUARTIC, terms=[(prox.L1(), None)])
ANSWER = np.cbrt([99, -2, 0, 7])


class ProximalGradient(Algorithm):
    def __init__(self, problem, length=1.9):
        super().__init__(problem)
        self.t = length / problem.y.lipschitz

    def step(self, u):
        block = self.problem.y
        return self.problem.complete(block.prox.prox(u.y - self.t * block.gradient(u.y), self.t))


def solved(method, problem, **options):
    if method is splitting.solve:
        return splitting.solve(problem, **options)
    return method(problem).solve(**options)


SOME = [splitting.solve, MajorizedIPADMM, FISTA]
NAMES = (
    "ADMM SPADMM MajorizedIPADMM SGSIPADMM DirectADMM RelaxedADMM SymmetricADMM ForwardBackward "
    "FISTA DouglasRachford DavisYin PDHG PD3O ForwardReflectedBackward"
)


@pytest.mark.parametrize("method", SOME)
@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize(("weight", "unit"), [(1, 1), (1e-8, 1), (1e8, 1), (1, 1e-8), (1, 1e8)])
def test_the_optimum_in_any_units(method, name, weight, unit):
    problem = composite(weight * loss(name, unit), terms=[(prox.L1(weight / unit), None)])
    assert solved(method, problem).objective / weight == pytest.approx(optimum(name), rel=1e-4)


@pytest.mark.parametrize("name", NAMES.split())
def test_every_class(name):
    solver = getattr(algorithms, name)(QUARTIC_LASSO)
    assert type(solver) is getattr(algorithms, name)
    assert_allclose(solver.solve().y, ANSWER, atol=1e-3)


@pytest.mark.parametrize("accelerator", [lambda solver: solver, Anderson, Halpern])
@pytest.mark.parametrize("method", [ProximalGradient, MajorizedIPADMM, ForwardBackward])
def test_accelerators_and_a_users_class(accelerator, method):
    solver = accelerator(method(problem=composite(QUARTIC, prox.L1())))
    assert_allclose(solver.solve().y, ANSWER, atol=1e-3)


@pytest.mark.parametrize("method", [splitting.solve, SGSIPADMM, MajorizedIPADMM])
def test_sums_on_both_sides_and_in_several_blocks(method):
    I, ridge = np.eye(4), smooth.Quadratic(3.0)
    y = [Block(I, prox=prox.L1()), Block(2 * I, 0.5 * (loss("exp") + ridge) + loss("logistic"))]
    result = solved(method, Problem(y, Block(-I, loss("quartic") * 0.1), c=1))
    a, b = cp.Variable(4), cp.Variable(4)
    parts = [(0.5, "exp", b), (1, "logistic", b), (0.1, "quartic", a + 2 * b - 1)]
    total = sum(weight * cp.sum(LOSSES[name][2](X @ v)) for weight, name, v in parts)
    objective = total + cp.norm1(a) + 0.75 * cp.sum_squares(b)
    best = cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    assert result.objective == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("method", SOME)
@pytest.mark.parametrize(("name", "far"), [("exp", 15), ("log-cosh", 1e6), ("quartic", 1e6)])
def test_a_start_where_the_curvature_is_far_off(method, name, far):
    problem = composite(loss(name), terms=[(prox.L1(), None)])
    start = np.full(4, far), np.full(4, far), np.zeros(4)
    result = solved(method, problem, start=start, max_iter=3000)
    assert result.objective == pytest.approx(optimum(name), rel=1e-4)


@pytest.mark.parametrize("method", [*SOME, ProximalGradient])
def test_a_steep_start_does_not_make_a_later_gradient_pass_for_rounding(method):
    f = smooth.Function(lambda v: np.sum(np.exp(v) - v), np.expm1, shape=1)
    problem = composite(f, prox.Box(-5, 2))
    result = solved(method, problem, start=problem.complete([80.0]))
    assert_allclose(result.y, 0, atol=1e-4)


@pytest.mark.parametrize("method", [*SOME, ProximalGradient])
def test_overflow_at_a_trial_point(method):
    f = smooth.Function(lambda v: math.exp(v[0]), lambda v: [math.exp(v[0])], shape=1)
    result = solved(method, composite(f, prox.Zero().tilt(-1e6)))
    assert_allclose(result.y, math.log(1e6), rtol=1e-4)


@pytest.mark.parametrize("method", SOME)
def test_a_term_that_is_finite_on_part_of_the_space(method):
    weights = np.array([0.01, 1.0])
    f = smooth.Function(lambda v: np.sum(v - weights * np.log(v)), lambda v: 1 - weights / v)
    problem = composite(f, shape=2)
    result = solved(method, problem, start=problem.complete([5.0, 5.0]))
    assert_allclose(result.y, weights, rtol=1e-3)
    with pytest.raises(ValueError, match="not finite at the start"):
        solved(method, problem)


@pytest.mark.parametrize("method", SOME)
def test_values_that_cancel_and_steps_at_rounding_raise_nothing(method):
    f = smooth.Function(lambda v: (1e15 + quartic_value(v)) - 1e15, quartic_gradient, shape=4)
    with pytest.warns(ConvergenceWarning, match="after 1500 iterations"):
        result = solved(method, composite(f), tol=0, max_iter=1500)
    assert_allclose(result.y, np.cbrt(TARGET), rtol=1e-6)


@pytest.mark.parametrize("method", [splitting.solve, MajorizedIPADMM])
def test_true_statuses_where_nothing_bends(method):
    f = smooth.Function(np.sum, np.ones_like, shape=2)
    assert_allclose(solved(method, composite(f, prox.Box(-3, 1))).y, -3)
    with pytest.warns(ConvergenceWarning, match="unbounded"):
        solved(method, composite(f, prox.Box(-np.inf, 1)))
    with pytest.warns(ConvergenceWarning, match="infeasible"):
        solved(method, composite(QUARTIC, prox.Box(0, 1), [(prox.Box(2, 3), None)]))


@pytest.mark.parametrize("method", SOME)
def test_the_rises_are_bounded(method):
    f = smooth.Function(lambda v: np.nan if v.any() else 0.0, np.ones_like, shape=2)
    with pytest.warns(ConvergenceWarning, match="raised 20 times.*not finite"):
        result = solved(method, composite(f))
    assert (result.status, result.iterations) == ("max_iter", 0)


def test_a_kink_uses_up_the_rises(monkeypatch):
    monkeypatch.setattr(algorithms.core.backtracking, "MAX_RAISES", 10)
    f = smooth.Function(lambda v: np.abs(X @ v - D).sum(), lambda v: X.T @ np.sign(X @ v - D))
    with pytest.warns(ConvergenceWarning, match=r"raised 10 times.*fails \(1.5\)"):
        assert splitting.solve(composite(f, shape=4)).status == "max_iter"


def test_momentum_that_hops_over_a_bend():
    centre = 1e8 + np.arange(6)
    f = smooth.Function(
        lambda v: np.logaddexp(v - centre, centre - v).sum(), lambda v: np.tanh(v - centre)
    )
    result = FISTA(composite(f, shape=6)).solve(max_iter=2000)
    assert_allclose(result.y - centre, 0, atol=1e-3)


def test_a_complex_image():
    target = np.array([[8j, -27], [3 + 4j, 1]])
    f = smooth.Function(
        lambda V: np.sum(np.abs(V) ** 4) / 4 - np.vdot(target, V).real,
        lambda V: np.abs(V) ** 2 * V - target,
        shape=(2, 2),
    )
    problem = composite(2 * f, dtype=complex)
    solver, answer = FISTA(problem), target / np.abs(target) ** (2 / 3)
    for result in (splitting.solve(problem), solver.solve(start=target)):
        assert_allclose(solver.problem.variable(result), answer, atol=1e-4)


def test_a_fixed_step_is_refused_only_if_it_is_too_long():
    problem = composite(loss("log-cosh"), prox.L1())
    safe = FISTA(problem, tau=1 / np.linalg.norm(X, 2) ** 2)
    assert safe.solve().objective == pytest.approx(optimum("log-cosh"), rel=1e-4)
    with pytest.warns(ConvergenceWarning, match="larger majorant.*tau is too long"):
        FISTA(QUARTIC_LASSO, tau=0.05).solve()


def test_a_solve_changes_nothing_and_survives_a_pickle():
    solver = Anderson(MajorizedIPADMM(QUARTIC_LASSO))
    lipschitz, first = solver.problem.y.lipschitz, solver.solve()
    for again in (solver, pickle.loads(pickle.dumps(solver))):
        assert_array_equal(again.solve().history.residual, first.history.residual)
    assert solver.problem.y.lipschitz == lipschitz
    assert QUARTIC_LASSO.y.smooth is QUARTIC
    assert not QUARTIC.has_majorant


@pytest.mark.parametrize("accelerator", [lambda solver: solver, Anderson])
def test_an_assigned_sigma_is_kept(accelerator):
    solver = accelerator(MajorizedIPADMM(QUARTIC_LASSO))
    solver.sigma = 7.0
    result = solver.solve()
    assert set(result.history.sigma) == {7.0}
    given = accelerator(MajorizedIPADMM(QUARTIC_LASSO, sigma=7.0)).solve()
    assert_array_equal(result.y, given.y)


def test_iterate_backtracks_too():
    iterates = list(itertools.islice(ForwardBackward(QUARTIC_LASSO).iterate(), 500))
    assert np.diff([QUARTIC_LASSO.objective(u) for u in iterates]).max() < 1e-10
    assert_allclose(iterates[-1].y, ANSWER, atol=1e-3)
    f = smooth.Function(lambda v: np.nan if v.any() else 0.0, np.ones_like, shape=2)
    with pytest.warns(ConvergenceWarning, match="the iterates end here"):
        assert not list(ForwardBackward(composite(f)).iterate())


def test_compare():
    methods = [splitting.solve, partial(FISTA), MajorizedIPADMM(QUARTIC_LASSO)]
    results = splitting.compare(QUARTIC_LASSO, methods).values()
    assert_allclose([result.y for result in results], [ANSWER] * 3, atol=1e-3)


def test_nothing_is_verified_on_an_estimate():
    solver = MajorizedIPADMM(QUARTIC_LASSO)
    falsify = partial(verify.falsify, MajorizedIPADMM, problems=[QUARTIC_LASSO])
    for check in (partial(verify.certify, solver), partial(verify.linear_rate, solver), falsify):
        with pytest.raises(ValueError, match="no majorant"):
            check()


def test_a_class_that_hides_the_estimate_is_refused():
    class Rewriting(MajorizedIPADMM):
        def __init__(self, problem):
            super().__init__(composite(problem.y.smooth))

    with pytest.raises(ValueError, match="Rewriting does not keep the problem"):
        Rewriting(QUARTIC_LASSO)
