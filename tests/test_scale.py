"""No status is false in any units, and `solve` finds the optimum in all of them."""

import numpy as np
import pylops
import pyproximal
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import isotonic_regression
from scipy.sparse.linalg import aslinearoperator

from examples.quadratic_program import quadratic_program
from splitting import (
    ADMM,
    SGSIPADMM,
    SPADMM,
    Anderson,
    Block,
    Halpern,
    MajorizedIPADMM,
    Problem,
    models,
    prox,
    smooth,
    solve,
)
from tests import data
from tests.helpers import classification
from tests.planted import SMOOTH, TERMS, Planted

pytestmark = pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")

CLASSES = {
    "MajorizedIPADMM": MajorizedIPADMM,
    "fixed σ": lambda problem: MajorizedIPADMM(problem, 1.0),
    "SGSIPADMM": SGSIPADMM,
    "Anderson": lambda problem: Anderson(MajorizedIPADMM(problem)),
    "Halpern": lambda problem: Halpern(MajorizedIPADMM(problem, tau=1.0)),
}
SOLVERS = {
    name: lambda problem, make=make, **options: make(problem).solve(**options)
    for name, make in (CLASSES | {"ADMM": ADMM, "SPADMM": SPADMM}).items()
} | {"solve": solve}
ADAPTIVE = {name: run for name, run in SOLVERS.items() if name != "fixed σ"}
each_solver = pytest.mark.parametrize("run", SOLVERS.values(), ids=SOLVERS)
each_adaptive = pytest.mark.parametrize("run", ADAPTIVE.values(), ids=ADAPTIVE)
X, b = classification(np.random.default_rng(0), 60, 6)


@st.composite
def disguised(draw, losses=SMOOTH, terms=TERMS, own=(False, True)):
    loss, kind, has_own = (draw(st.sampled_from(choices)) for choices in (losses, terms, own))
    # A majorant's steps are bounded, so they cannot cross 10⁴ widths of a logistic loss.
    shift = draw(st.sampled_from([0, 10] if loss == "logistic" else [0, 10, 1e4]))
    problem, error = Planted(draw(st.integers(0, 10**4)), loss, kind, has_own).disguised(
        draw(st.sampled_from([8, 4, 1])),
        shift,
        draw(st.sampled_from([None, 1e6, 1e12, 1e20])),
        draw(st.sampled_from(["dense", "sparse", "matrix-free"])),
    )
    note(problem.arguments)
    return problem, error


def assert_honest(result, error):
    assert result.status in ("converged", "max_iter")
    assert result.status == "max_iter" or error(result) < 1e-3


@pytest.mark.parametrize("make", CLASSES.values(), ids=CLASSES)
@given(disguised())
def test_no_class_gives_a_false_status(make, case):
    problem, error = case
    assert_honest(make(problem).solve(max_iter=500), error)


@pytest.mark.parametrize("method", [ADMM, SPADMM])
@given(disguised(["linear", "quadratic", "squares"], ["box", "slack", "l1"], [False]))
def test_nor_does_a_baseline(method, case):
    problem, error = case
    try:
        solver = method(problem)
    except ValueError as refusal:  # in such units, (3.16) can fail to within rounding
        assert "(3.16)" in str(refusal)
    else:
        assert_honest(solver.solve(max_iter=500), error)


@settings(max_examples=5 * settings().max_examples)
@given(disguised())
def test_solve_finds_the_planted_optimum(case):
    problem, error = case
    result = solve(problem)
    assert result.status == "converged" and error(result) < 1e-3


def at_most(A, c, f=None):
    """Ay ≤ c."""
    return Problem(Block(A, smooth=f), Block(np.eye(len(c)), prox=prox.NonNegative()), c)


@pytest.mark.parametrize("name", ["QE226", "QSCRS8", "DUALC1"])
@pytest.mark.parametrize("make", [MajorizedIPADMM, CLASSES["Anderson"]], ids=["plain", "Anderson"])
def test_sigma_and_the_iterates_stay_put_on_unscaled_programs(name, make):
    arguments, constant, optimum = data.qp(name)
    result = make(quadratic_program(*arguments)).solve(max_iter=2500)
    assert result.status == "max_iter" or result.objective + constant == pytest.approx(
        optimum, 1e-4
    )
    assert result.history.sigma[-1] > 1e-6 and np.abs(result.y).max() < 1e6


def test_a_small_residual_with_a_wrong_objective_does_not_pass():
    (P, q, A, lower, upper), _, optimum = data.qp("DUALC1")
    scale = np.where(lower == upper, 30, 1) / sparse.linalg.norm(A, axis=1)
    problem = quadratic_program(P, q, sparse.diags_array(scale) @ A, scale * lower, scale * upper)
    result = MajorizedIPADMM(problem).solve()
    assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("name", ["QSCTAP1", "QBANDM", "QSCAGR25", "QSTANDAT"])
def test_anderson_ends_no_worse_than_its_method(name):
    solver = MajorizedIPADMM(quadratic_program(*data.qp(name)[0]), 1.0)
    plain, mixed = (
        s.solve(max_iter=2000).history.residual[-100:] for s in (solver, Anderson(solver))
    )
    assert mixed.max() < 10 * plain.max()


@each_solver
@pytest.mark.parametrize("loose", [1e6, 1e20])
def test_a_large_row_does_not_hide_the_rest(run, loose):
    A, c = [[1, 2], [3, 1], [-1, 0], [0, -1], [1, 0]], [4, 6, 0, 0, loose]
    result = run(at_most(A, c, smooth.Linear([-1, -1])), max_iter=3000)
    if run is SOLVERS["fixed σ"] and result.status == "max_iter":
        return  # from zero, the paper's iteration is first thrown out to the loose bound
    assert result.status == "converged"
    assert_allclose(result.y, [1.6, 1.2], rtol=1e-4)


@each_adaptive
@pytest.mark.parametrize("f", [None, smooth.Linear([0, -1]), smooth.Quadratic(1.0)])
def test_nor_does_it_hide_infeasibility(run, f):
    assert run(at_most([[1, 0], [-1, 0], [0, 1]], [0, -1, 1e6], f)).status == "infeasible"


def test_nor_in_a_constrained_model():
    model = models.constrained_logistic(X[:, :2], b, 0.01, [[-1, 0], [1, 0], [0, -1]], [0, 1, -1e6])
    assert model.solve().status == MajorizedIPADMM(model.problem).solve().status == "infeasible"


@each_solver
def test_a_descent_ray_does_not_hide_infeasibility(run):
    problem = at_most([[-1, 0], [0, -1], [1, 0]], [0, 0, -2], smooth.Linear([0, -1]))
    assert run(problem, max_iter=5000).status == "infeasible"


@pytest.mark.parametrize("name", ["MajorizedIPADMM", "Anderson", "solve"])
@pytest.mark.parametrize("loose", [-1e6, -1e20, -np.inf])
def test_loose_bounds_do_not_mislead_sigma(name, loose):
    model = models.constrained_logistic(X, b, 0.01, np.eye(6), [0, 0, *[loose] * 4])
    result = SOLVERS[name](model.problem, max_iter=1000)
    assert result.status == "converged"
    assert result.objective == pytest.approx(model.solve().objective, rel=1e-5)


@each_adaptive
@pytest.mark.parametrize("term", [prox.L1, pyproximal.L1])
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_lasso_in_small_or_large_units(run, term, unit):
    expected = models.sparse_group_lasso(X, b, range(6), 5, 0).solve(1e-10).coef
    y = Block(np.eye(6), smooth.LeastSquares(X, unit * b))
    result = run(Problem(y, Block(-np.eye(6), prox=term(5 * unit))))
    assert result.status == "converged"
    assert_allclose(result.z / unit, expected, atol=1e-4)


def test_a_matrix_free_fit_in_small_units_is_right_and_repeats():
    model = models.fused_logistic(aslinearoperator(1e-5 * X), b, 1e-7)
    first, second = model.solve(), model.solve()
    assert first.status == "converged" and first.iterations < 200
    assert first.objective == pytest.approx(models.fused_logistic(X, b, 0.01).solve().objective)
    assert_array_equal(first.coef, second.coef)


@each_solver
def test_the_same_call_gives_the_same_result(run):
    problem = models.fused_logistic(X, b, 0.01, 0.01).problem
    first, second = (run(problem, max_iter=60) for _ in range(2))
    assert_array_equal(first.history.residual, second.history.residual)


I = np.eye(2)
VANISHING = {  # with nothing of the solution's own size to hold the errors against
    "y": (smooth.Linear([1, 2]), prox.NonNegative(), [0, 0]),
    "x": (smooth.LeastSquares([[1, 2], [0, 1]], [3, 1]), prox.Box(-5, 5), [1, 1]),
    "y and x": (smooth.Quadratic([[2, 1], [1, 1]]), prox.L2Ball(1), [0, 0]),
    "the objective": (smooth.Linear([1, -1]), prox.Box([2, 0], [3, 2]), [2, 2]),
}


@each_solver
@pytest.mark.parametrize(("f", "q", "solution"), VANISHING.values(), ids=VANISHING)
def test_a_solution_with_a_part_that_is_zero_is_still_reached(run, f, q, solution):
    result = run(Problem(Block(I, f), Block(-I, prox=q)), start=([3, -1], [1, 1], [1, 2]))
    assert result.status == "converged"
    assert_allclose(result.y, solution, atol=1e-5)


@each_solver
@pytest.mark.parametrize("unit", [1e4, 1e5])
def test_a_variable_that_the_objective_barely_sees_is_not_left_behind(run, unit):
    loss = smooth.LeastSquares(np.diag([unit, 1 / unit]), [unit, 1 / unit])
    result = run(Problem(Block(I, loss), Block(-I, prox=prox.NonNegative())), max_iter=300)
    assert result.status == "max_iter" or result.y == pytest.approx([1, 1], rel=1e-2)
    assert result.status == "converged" or run is not solve


@each_adaptive
def test_a_float32_operator_with_no_active_constraint(run):
    single = X.astype(np.float32)
    op = pylops.FunctionOperator(
        lambda v: single @ v.astype(np.float32), lambda v: single.T @ v.astype(np.float32), 60, 6
    )
    y = Block(np.eye(6), smooth.LeastSquares(op, b))
    result = run(Problem(y, Block(-np.eye(6), prox=prox.Box(-9, 9))), tol=1e-4, max_iter=300)
    assert result.status == "converged"
    assert_allclose(result.y, np.linalg.lstsq(X, b)[0], atol=1e-4)


def test_a_denoiser_that_ignores_the_step():
    class Smoother(prox.Prox):
        def _value(self, v):
            return 0.0

        def _prox(self, v, step):
            return (v + v.mean()) / 2

    y = Block(np.eye(6), smooth.LeastSquares(X / 8, b))
    result = MajorizedIPADMM(Problem(y, Block(-np.eye(6), prox=Smoother())), 1.0).solve()
    assert result.status == "converged"
    assert_allclose(result.z, Smoother().prox(result.z + result.x), atol=1e-5)


EXACT = {  # the multiplier is nothing but rounding
    "two sets": Problem(
        Block(np.eye(6), prox=prox.Simplex()),
        Block(-np.eye(6), prox=prox.Affine(X[:2], X[:2].mean(axis=1))),
    ),
    "an exact ℓ1 fit": Problem(Block(X), Block(-np.eye(60), prox=prox.L1()), X @ X[0]),
    "an exact ℓ2 fit": Problem(Block(X), Block(-np.eye(60), prox=prox.L2()), X @ X[0]),
}


@each_solver
@pytest.mark.parametrize("problem", EXACT.values(), ids=EXACT)
def test_a_solution_that_no_force_holds_is_accepted_at_once(run, problem):
    assert run(problem, max_iter=20).status == "converged"


@pytest.mark.parametrize(
    "problem",
    [
        Problem(
            Block(np.eye(16), prox=prox.Nuclear((4, 4))),
            Block(np.eye(16), prox=prox.L1(0.5)),
            np.outer(X[:4, 0], X[:4, 1]).ravel() + 3 * (np.arange(16) % 7 == 0),
        ),
        Problem(
            Block(np.eye(6), smooth.LeastSquares(X, b)),
            Block(-np.eye(6), prox=pyproximal.Simplex(6, 1.0)),
        ),
    ],
    ids=["robust PCA", "an inexact prox"],
)
def test_a_well_scaled_problem_stops_near_its_tolerance(problem):
    result = MajorizedIPADMM(problem).solve()
    assert result.status == "converged" and result.residual > 1e-8


F = np.random.default_rng(0).normal(size=(2, 3))
FLAT = {  # a problem, a direction in which nothing bends it, and its status
    "unbounded": (
        Problem(Block(np.eye(3), smooth.Quadratic(F.T @ F, [-1, -1, 2])), Block(-np.eye(3))),
        np.cross(*F),
        "unbounded",
    ),
    "infeasible": (at_most([[1, 1], [-1, -1]], [0, -1]), np.array([1, -1]), "infeasible"),
}


@pytest.mark.parametrize("name", ["MajorizedIPADMM", "Anderson", "solve"])
@pytest.mark.parametrize("far", [0, 1e6, 1e13, 1e17])
@pytest.mark.parametrize(("problem", "direction", "status"), FLAT.values(), ids=FLAT)
def test_a_point_whose_rounding_hides_the_data_does_not_pass(name, far, problem, direction, status):
    y = far * direction
    z = problem.z.prox.prox(problem.z.adjoint(problem.c - problem.y.image(y)))
    result = SOLVERS[name](problem, max_iter=600, start=(y, z, 0 * problem.c))
    assert result.status == status or (far and result.status == "max_iter")


@pytest.mark.parametrize("name", ["MajorizedIPADMM", "Anderson", "solve"])
def test_tiny_violations_that_add_up_do_not_pass(name):
    """Each of n monotonicity constraints can give a little, for a large gain in all."""
    n = 4000
    d = 100 - 1e-4 * np.arange(n) + 1e-3 * np.sin(np.arange(n))
    D = sparse.diags_array([-1.0, 1], offsets=[0, 1], shape=(n - 1, n))
    y = Block(D, smooth.LeastSquares(sparse.eye_array(n), d))
    problem = Problem(y, Block(-sparse.eye_array(n - 1), prox=prox.NonNegative()))
    result = SOLVERS[name](problem, max_iter=1500)
    optimum = np.sum((isotonic_regression(d).x - d) ** 2) / 2
    assert result.status == "converged" or name != "solve"
    assert result.status == "max_iter" or result.objective == pytest.approx(optimum, rel=1e-4)
