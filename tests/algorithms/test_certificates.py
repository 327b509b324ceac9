import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import linprog

from splitting import SGSIPADMM, Anderson, Block, MajorizedIPADMM, Problem, prox, smooth
from splitting.verify import strategies

pytestmark = pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")
I = np.eye(2)


def meeting(p, q, f=None):
    return Problem(Block(I, f, p), Block(-I, prox=q))


CASES = {
    "boxes": (meeting(prox.Box(1.0001, np.inf), prox.Box(-np.inf, 1)), "infeasible"),
    "ball and halfspace": (
        meeting(prox.L2Ball(1), prox.Halfspace([1, 2], -3), smooth.Quadratic(1.0)),
        "infeasible",
    ),
    "cone and plane": (meeting(prox.SecondOrderCone(), prox.Affine([[1, 0]], -1)), "infeasible"),
    "equations": (
        Problem(Block([[1], [1]]), Block([[2], [2]], prox=prox.L1()), [0, 1]),
        "infeasible",
    ),
    "orthant": (meeting(None, prox.NonNegative(), smooth.Linear([-1, 1])), "unbounded"),
    "weak penalty": (meeting(None, prox.L1(0.5), smooth.Linear([-1, 0.1])), "unbounded"),
    "flat direction": (
        meeting(None, prox.NonNegative(), smooth.Quadratic(np.diag([1, 0]), [-1, -1])),
        "unbounded",
    ),
    "linear program": (
        Problem(
            Block(I, smooth.Linear([-1, 0]), prox.NonNegative()),
            Block(-I, prox=prox.Affine([[1, -1]], 0)),
        ),
        "unbounded",
    ),
    "small column, bounded": (
        Problem(
            Block(np.diag([1e-5, 1e5]), smooth.Linear([-1, 0]), prox.NonNegative()),
            Block(-I, prox=prox.Box(0, 1)),
        ),
        "converged",
    ),
    "touching": (meeting(prox.Box(1, np.inf), prox.Box(-np.inf, 1)), "converged"),
    "far bound": (meeting(None, prox.Box(0, 1e5), smooth.Linear([-1, 1])), "converged"),
    "far minimum": (
        meeting(None, prox.NonNegative(), smooth.Quadratic(1e-3, [-1, 1])),
        "converged",
    ),
    "far sets": (
        meeting(prox.L2Ball(1).shift(1e4), prox.NonNegative(), smooth.Quadratic(1.0)),
        "converged",
    ),
}


@pytest.mark.parametrize(("problem", "status"), CASES.values(), ids=CASES)
@pytest.mark.parametrize(
    "make",
    [MajorizedIPADMM, lambda p: SGSIPADMM(p, 1.0), lambda p: Anderson(MajorizedIPADMM(p))],
    ids=["automatic", "fixed", "Anderson"],
)
def test_verdicts(problem, status, make):
    solver = make(problem)
    result = solver.solve(max_iter=3000)
    assert result.status == status or (
        status == "converged" and not solver.adaptive and result.status == "max_iter"
    )


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (
            Problem(
                Block(I, smooth.Linear([-1e-3, 0]), prox.Box(0, 1e4)),
                Block(-I, prox=prox.Affine([[1, -1]], 0)),
            ),
            -10,
        ),
        (meeting(prox.L1([1e-3, 2e-3]), prox.Affine([[1, 1]], 1e4)), 10),
        (meeting(prox.L1().shift(1e8), prox.Box(0, 5e7)), 1e8),
    ],
)
def test_large_iterates_do_not_pass_for_convergence(problem, optimum):
    result = MajorizedIPADMM(problem).solve()
    assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=1e-4)


def test_a_small_column_does_not_pass_for_infeasibility():
    problem = Problem(
        Block([[1e-4, 0], [1e-4, 1e4]], prox=prox.NonNegative()),
        Block(-I, prox=prox.Box(1, np.inf)),
    )
    assert MajorizedIPADMM(problem).solve(max_iter=500).status in ("converged", "max_iter")


@pytest.mark.parametrize("seed", range(30))
def test_random_linear_programs_get_the_status_that_highs_gives(seed):
    rng = np.random.default_rng(seed)
    A, b, cost, I = rng.normal(size=(4, 8)), rng.normal(size=4), rng.normal(size=8), np.eye(8)
    problem = Problem(
        Block(I, smooth.Linear(cost), prox.NonNegative()), Block(-I, prox=prox.Affine(A, b))
    )
    expected = {0: "converged", 2: "infeasible", 3: "unbounded"}[
        linprog(cost, A_eq=A, b_eq=b).status
    ]
    assert MajorizedIPADMM(problem).solve(max_iter=20_000).status == expected


@pytest.mark.parametrize(
    "term", [prox.Nuclear((2, 2)), prox.PSDCone(2), prox.Linf() + prox.L2(), prox.FusedLasso(1, 1)]
)
def test_a_nan_passes_through_any_prox_as_diverged(term):
    f = smooth.Function(lambda v: 0.0, lambda v: v * np.nan, 1.0)
    assert (
        MajorizedIPADMM(Problem(Block(np.eye(4), f), Block(-np.eye(4), prox=term))).solve().status
        == "diverged"
    )


@given(strategies.problems())
def test_a_solvable_problem_never_gets_a_verdict(case):
    for sigma in (None, 1e-3, 1e3):
        assert SGSIPADMM(case.problem, sigma).solve(max_iter=200, start=case.start).status in (
            "converged",
            "max_iter",
        )


@pytest.mark.parametrize(
    "gradient", [lambda v: 100 * v - 1, lambda v: np.where(v > 0.1, np.nan, v - 1)]
)
def test_a_blow_up_or_a_nan_is_diverged_and_keeps_a_finite_point(gradient):
    f = smooth.Function(lambda v: 0.0, gradient, 1.0)
    result = MajorizedIPADMM(meeting(None, prox.L1(0.1), f), 1.0).solve()
    assert result.status == "diverged"
    assert np.isfinite(result.y).all()
