import numpy as np
import pytest
from hypothesis import given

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
