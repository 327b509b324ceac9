"""The nine baseline methods, against CVXPY, published optima, PyProximal and each other."""

import itertools
import pickle
from functools import cache

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual

import splitting
from splitting import ADMM, SPADMM, Block, Iterate, Problem, algorithms, composite, prox, smooth
from splitting.algorithms import (
    FISTA,
    PD3O,
    PDHG,
    DavisYin,
    DouglasRachford,
    ForwardBackward,
    ForwardReflectedBackward,
    RelaxedADMM,
    SymmetricADMM,
)
from tests import data
from tests.helpers import logistic_loss, matrix_free, minimum, trajectory

ANY = [RelaxedADMM, SymmetricADMM]
COMPOSITE = [PDHG, PD3O, ForwardReflectedBackward, *ANY]
THREE = [DavisYin, *COMPOSITE]
TWO = [DouglasRachford, *THREE]
ALL = [ForwardBackward, FISTA, *TWO]

RNG = np.random.default_rng(0)
X, d, L = RNG.normal(size=(20, 6)), RNG.normal(size=20), RNG.normal(size=(4, 6))
b, D, I = np.sign(d), np.diff(np.eye(6), axis=0), np.eye(6)
SQUARES, LOGISTIC = smooth.LeastSquares(X, d), smooth.Logistic(X, b, intercept=False)
LIPSCHITZ, NORM = np.linalg.norm(X, 2) ** 2, np.linalg.norm(L, 2)
w = cp.Variable(6)
squares, l1 = cp.sum_squares(X @ w - d) / 2, cp.norm1(w)
l2_from_d = prox.L2().shift(d[:6])

# The problem, the methods that take it, and its objective and constraints for CVXPY.
CASES = {
    "h": (composite(SQUARES), ALL, squares, []),
    "h + p": (composite(SQUARES, prox.L1(2)), ALL, squares + 2 * l1, []),
    "h + q": (composite(SQUARES, terms=[(prox.L1(2), None)]), ALL, squares + 2 * l1, []),
    "logistic + p": (
        composite(LOGISTIC, prox.L1(0.03)),
        ALL,
        logistic_loss(X, b, w, 0) + 0.03 * l1,
        [],
    ),
    "h + q on some entries": (
        composite(SQUARES, terms=[(prox.NonNegative(), I[[4, 0, 1]])]),
        ALL,
        squares,
        [w[[4, 0, 1]] >= 0],
    ),
    "p + q": (
        composite(None, l2_from_d, [(prox.Simplex(), None)]),
        TWO,
        cp.norm2(w - d[:6]),
        [w >= 0, cp.sum(w) == 1],
    ),
    "q + q": (
        composite(terms=[(prox.Box(0, 0.3), None), (l2_from_d, I)]),
        TWO,
        cp.norm2(w - d[:6]),
        [w >= 0, w <= 0.3],
    ),
    "h + p + q": (
        composite(SQUARES, prox.NonNegative(), [(prox.L2(), None)]),
        THREE,
        squares + cp.norm2(w),
        [w >= 0],
    ),
    "h + q + q on some entries": (
        composite(SQUARES, terms=[(prox.L2(2), I[:4]), (prox.L2(), I[2:])]),
        THREE,
        squares + 2 * cp.norm2(w[:4]) + cp.norm2(w[2:]),
        [],
    ),
    "p + q(L)": (
        composite(None, prox.SquaredL2(), [(prox.L2().shift(d), matrix_free(X))]),
        COMPOSITE,
        cp.sum_squares(w) / 2 + cp.norm2(X @ w - d),
        [],
    ),
    "h + p + three terms": (
        composite(
            SQUARES, prox.Box(-0.1, 0.2), [(prox.L1(), D), (prox.L2Ball(0.3), L), (prox.L1(), None)]
        ),
        COMPOSITE,
        squares + cp.norm1(D @ w) + l1,
        [w >= -0.1, w <= 0.2, cp.norm2(L @ w) <= 0.3],
    ),
    "not composite": (
        Problem(Block(L, SQUARES), Block(2 * np.eye(4), smooth.Quadratic(1.0), prox.L1()), c=1),
        ANY,
        squares + cp.sum_squares((1 - L @ w) / 2) / 2 + cp.norm1(1 - L @ w) / 2,
        [],
    ),
    "a block that nothing pins down": (
        Problem(Block(D, prox=prox.L1()), Block(np.eye(5), smooth.Quadratic(1.0)), c=3 * d[:5]),
        ANY,
        l1 + cp.sum_squares(3 * d[:5] - D @ w) / 2,
        [],
    ),
}


@cache
def optimum(case):
    return minimum(*CASES[case][2:])


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("case", CASES)
def test_a_method_reaches_the_optimum_or_names_one_that_does(case, method):
    problem, takers, *_ = CASES[case]
    if method in takers:
        result = method(problem).solve(tol=1e-8)
        assert result.objective == pytest.approx(optimum(case), rel=1e-6)
        return
    with pytest.raises(ValueError, match=method.__name__) as refusal:
        method(problem)
    advice = str(refusal.value).partition(";")[2].split()
    named = [getattr(algorithms, word) for word in advice if word in algorithms.__all__]
    assert named
    for other in named:
        other(problem)


@pytest.mark.parametrize("case", CASES)
def test_solve_takes_each_class(case):
    assert splitting.solve(CASES[case][0], 1e-8).objective == pytest.approx(optimum(case), rel=1e-6)


@pytest.mark.parametrize("method", ALL)
def test_a9a(method):
    X, b, lam, _, best = data.logistic_case("a9a", 0.01, 0)
    problem = splitting.models.fused_logistic(X, b, lam, 0).problem
    assert method(problem).solve(tol=1e-5).objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("method", ALL)
def test_bardet(method):
    D, d, groups, lam, best = data.group_case("bardet", "stored")
    penalty = splitting.models.sparse_group_lasso(D, d, groups, lam, lam).penalty
    problem = composite(smooth.LeastSquares(D, d), terms=[(penalty, None)])
    assert method(problem).solve(tol=1e-5).objective == pytest.approx(best, rel=1e-5)


# Reductions


def run(solver, start, steps=25):
    return list(itertools.islice(solver.iterate(start), steps))


def same(first, second):
    assert np.ptp(first, axis=0).max() > 1e-3  # the run moves
    assert_allclose(first, second, rtol=0, atol=1e-11)


def test_admm_is_douglas_rachford_on_the_dual(rng):
    # The dual of min p(y) + q(z), y = z, is min q*(x) + p*(−x), and its step is σ.
    p, q, sigma = l2_from_d, prox.L1(0.2), 0.7
    primal = ADMM(composite(None, p, [(q, None)]), sigma, tau=1.0)
    first, *rest = run(primal, Iterate(*rng.normal(size=(3, 6))), 26)
    dual = composite(None, q.conjugate(), [(p.conjugate().precompose(-I), None)])
    steps = run(DouglasRachford(dual, sigma), Iterate(first.x, first.x, -first.z), 26)
    same([u.x for u in rest], [u.y for u in steps[1:]])


def test_pdhg_is_linearized_admm(rng):
    # With the blocks in the order z, y, and T = I/τ − Σ̂ − σLᵀL on the second.
    p, q, sigma, tau = prox.Box(-0.1, 0.2), prox.L1(), 2.0, 0.9 / (LIPSCHITZ + 2 * NORM**2)
    y0, x0 = rng.normal(size=6), rng.normal(size=4)
    swapped = Problem(Block(-np.eye(4), prox=q), Block(L, SQUARES, p))
    T = I / tau - X.T @ X - sigma * L.T @ L
    admm = run(SPADMM(swapped, sigma, tau=1.0, S=0, T=T), Iterate(0 * x0, y0, x0))
    problem = composite(SQUARES, p, [(q, L)])
    start = problem.complete(y0, q.proxdual(x0 + sigma * L @ y0, sigma))
    same([u.z for u in admm], [u.y for u in run(PDHG(problem, sigma, tau), start)])


@pytest.mark.parametrize("case", ["h + p", "logistic + p"])
def test_davis_yin_reduces_to_forward_backward(case):
    problem = CASES[case][0]
    tau = 1.5 / problem.y.lipschitz
    same(trajectory(DavisYin(problem, tau), 25), trajectory(ForwardBackward(problem, tau), 25))


@pytest.mark.parametrize("case", ["p + q", "q + q"])
def test_davis_yin_reduces_to_douglas_rachford(case):
    solvers = (method(CASES[case][0], 0.3, alpha=1.4) for method in (DavisYin, DouglasRachford))
    same(*(trajectory(solver, 25) for solver in solvers))


def test_pd3o_reduces_to_pdhg():
    same(*(trajectory(method(CASES["p + q(L)"][0], 0.1, 0.1), 25) for method in (PD3O, PDHG)))


def test_pd3o_reduces_to_davis_yin(rng):
    problem, tau = CASES["h + p + q"][0], 1.5 / LIPSCHITZ
    start = Iterate(*rng.normal(size=(3, 6)))
    solvers = PD3O(problem, 1 / tau, tau), DavisYin(problem, tau)
    same(*(trajectory(solver, 25, start) for solver in solvers))


def test_relaxed_and_symmetric_admm_reduce_to_admm_and_to_each_other():
    problem = CASES["not composite"][0]
    pairs = [
        (RelaxedADMM(problem, 2.0, alpha=1), ADMM(problem, 2.0, tau=1)),
        (SymmetricADMM(problem, 2.0, rho=0, tau=1.6), ADMM(problem, 2.0, tau=1.6)),
        (SymmetricADMM(problem, 2.0, rho=0.7, tau=1), RelaxedADMM(problem, 2.0, alpha=1.7)),
    ]
    for pair in pairs:
        same(*(trajectory(solver, 25) for solver in pair))


def test_forward_reflected_backward_equals_a_dense_twin(rng):
    p, q, step = prox.NonNegative(), prox.L1(), 0.4 / (LIPSCHITZ + NORM)
    v = before = rng.normal(size=10)
    problem = composite(SQUARES, p, [(q, L)])
    ours = run(ForwardReflectedBackward(problem, step, step), problem.complete(v[:6], v[6:]))
    F, offset, twin = np.block([[X.T @ X, L.T], [-L, np.zeros((4, 4))]]), X.T @ d, []
    for _ in ours:
        v, before = v - step * (F @ (2 * v - before) - np.r_[offset, np.zeros(4)]), v
        twin.append(v := np.r_[np.maximum(v[:6], 0), np.clip(v[6:], -1, 1)])
    same([np.r_[u.y, u.x] for u in ours], twin)


# PyProximal keeps its steps in float32, so these are powers of two.


def test_pdhg_equals_pyproximals(rng):
    y0, theirs = rng.normal(size=6), []
    f, g, A = pyproximal.L2(b=d[:6]), pyproximal.L1(sigma=0.3), pylops.MatrixMult(L)
    record = lambda y: theirs.append(y.copy())  # noqa: E731
    PrimalDual(f, g, A, y0, tau=0.25, mu=0.125, niter=25, gfirst=False, callback=record)
    problem = composite(None, prox.SquaredL2().shift(d[:6]), [(prox.L1(0.3), L)])
    same([u.y for u in run(PDHG(problem, 0.125, 0.25), problem.complete(y0))], theirs)


def test_fista_equals_pyproximals(rng):
    y0, theirs, problem = rng.normal(size=6), [], CASES["h + p"][0]
    f, g = pyproximal.L2(pylops.MatrixMult(X), d), pyproximal.L1(sigma=2.0)
    record = lambda y: theirs.append(y.copy())  # noqa: E731
    ProximalGradient(f, g, y0, tau=2.0**-6, niter=25, acceleration="fista", callback=record)
    same([u.y for u in run(FISTA(problem, 2.0**-6), problem.complete(y0))], theirs)


# Parameters

UNIT = composite(smooth.Quadratic(1.0, [1, -3]), terms=[(prox.L1(), None)])
NONSMOOTH = composite(None, prox.L2(), [(prox.L1(), None)], shape=2)


@pytest.mark.parametrize(
    ("method", "problem", "inside", "outside"),
    [
        (ForwardBackward, UNIT, {"tau": 1.999}, {"tau": 2}),
        (FISTA, UNIT, {"tau": 1}, {"tau": 1.001}),
        (DouglasRachford, UNIT, {"tau": 1e3, "alpha": 1.999}, {"alpha": 2}),
        (DavisYin, UNIT, {"tau": 1.999}, {"tau": 2}),
        (DavisYin, UNIT, {"tau": 1, "alpha": 1.499}, {"tau": 1, "alpha": 1.5}),
        (DavisYin, UNIT, {"alpha": 1.999}, {"alpha": 2}),
        (PDHG, NONSMOOTH, {"sigma": 4, "tau": 0.25}, {"sigma": 4, "tau": 0.251}),
        (PDHG, UNIT, {"sigma": 0.5, "tau": 0.999}, {"sigma": 0.5, "tau": 1}),
        (PDHG, UNIT, {"tau": 1.999}, {"tau": 2}),
        (PD3O, UNIT, {"sigma": 1, "tau": 1}, {"sigma": 1.001, "tau": 1}),
        (PD3O, UNIT, {"tau": 1.999}, {"tau": 2}),
        (ForwardReflectedBackward, UNIT, {"sigma": 0.5, "tau": 0.249}, {"sigma": 0.5, "tau": 0.25}),
        (RelaxedADMM, UNIT, {"alpha": 1.999}, {"alpha": 2}),
        (SymmetricADMM, UNIT, {"rho": 0.999, "tau": 0.999}, {"rho": 1, "tau": 1}),
        (SymmetricADMM, UNIT, {"rho": 0, "tau": 1.618}, {"rho": 0, "tau": 1.619}),
        (SymmetricADMM, UNIT, {"rho": -1 / 3, "tau": 1.666}, {"rho": -0.5, "tau": 0.5}),
    ],
)
def test_the_edge_of_each_theorem(method, problem, inside, outside):
    method(problem, **inside)
    with pytest.raises(ValueError, match=r"(tau|alpha|rho).*check=False"):
        method(problem, **outside)
    assert np.isfinite(trajectory(method(problem, **outside, check=False), 3)).all()


@pytest.mark.parametrize("method", [PDHG, PD3O, ForwardReflectedBackward])
@pytest.mark.parametrize("given", [{}, {"sigma": 50.0}, {"tau": 1e-3}])
def test_a_step_that_is_not_given_meets_the_theorem(method, given):
    problem = CASES["h + p + three terms"][0]
    solver = method(problem, **given)
    assert all(getattr(solver, name) == value for name, value in given.items())
    assert solver.adaptive == (not given)
    method(problem, solver.sigma, solver.tau)
    with pytest.raises(ValueError, match="tau is too long"):
        method(problem, 1.2 * solver.sigma, 1.2 * solver.tau)


def test_a_step_from_the_true_norm_of_a_large_operator_is_taken():
    problem = composite(None, prox.L2(), [(prox.L1(), pylops.Gradient((40, 40), kind="forward"))])
    assert PDHG(problem, 8**-0.5, 8**-0.5).tau == 8**-0.5


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("bad", [0, -1, np.nan, "long"])
def test_bad_steps_are_named(method, bad):
    name = "alpha" if method is RelaxedADMM else "tau"
    with pytest.raises(ValueError, match=name):
        method(UNIT, **{name: bad}, check=False)
    with pytest.raises(TypeError, match="problem must be a Problem"):
        method(SQUARES)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("case", ["h + p", "h + q", "h + q on some entries"])
def test_a_solution_gives_a_fixed_point(method, case):
    problem = CASES[case][0]
    solution = problem.point(splitting.solve(problem, 1e-12))
    assert_allclose(trajectory(method(problem), 3, solution), [solution.flat()] * 3, atol=1e-9)


@pytest.mark.parametrize("method", ALL)
def test_a_pickled_solver_takes_the_same_steps(method):
    solver = method(CASES["h + q"][0])
    twin = pickle.loads(pickle.dumps(solver))
    assert_array_equal(trajectory(twin, 5), trajectory(solver, 5))


@pytest.mark.parametrize("method", [ForwardBackward, FISTA, DavisYin, PDHG, PD3O])
def test_too_long_a_step_ends_as_diverged(method):
    with pytest.warns(splitting.ConvergenceWarning):
        assert method(UNIT, tau=5.0, check=False).solve().status == "diverged"


@pytest.mark.parametrize("method", TWO)
def test_sets_that_do_not_meet_never_converge(method):
    problem = composite(None, prox.Box(0, 1), [(prox.Box(1.001, 2), None)], shape=2)
    with pytest.warns(splitting.ConvergenceWarning):
        assert method(problem).solve(max_iter=3000).status in ("infeasible", "max_iter")
