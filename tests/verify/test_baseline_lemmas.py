"""Each baseline's lemma holds out to the edge of its range, and fails beyond it."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import splitting
from splitting import Anderson, Block, Problem, composite, prox, smooth, verify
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
from splitting.verify import Composite, TwoBlock
from splitting.verify.families import family_of
from tests.helpers import dense

# On each method's own family, L = ‖A‖ = 1.
RANGES = [
    (ForwardBackward, {"tau": 1.99}, {"tau": 2.05}),
    (FISTA, {"tau": 1.0}, {"tau": 1.5}),
    (DouglasRachford, {"tau": 1.0, "alpha": 1.99}, {"tau": 1.0, "alpha": 2.05}),
    (DavisYin, {"tau": 1.0, "alpha": 1.49}, {"tau": 2.1}),
    (PDHG, {"sigma": 0.5, "tau": 0.99}, {"sigma": 0.5, "tau": 1.1}),
    (PD3O, {"sigma": 0.5, "tau": 1.99}, {"sigma": 1.1, "tau": 1.0}),
    (ForwardReflectedBackward, {"sigma": 1.0, "tau": 0.166}, {"sigma": 1.0, "tau": 0.35}),
    (RelaxedADMM, {"sigma": 1.0, "alpha": 1.99}, {"sigma": 1.0, "alpha": 2.05}),
    (
        SymmetricADMM,
        {"sigma": 1.0, "rho": 0.5, "tau": 1.39},
        {"sigma": 1.0, "rho": 0.5, "tau": 1.5},
    ),
]
METHODS = [method for method, *_ in RANGES]
LASSO = composite(smooth.Quadratic(np.diag([1, 0.1]), [-3, 1]), terms=[(prox.L1(0.3), None)])


@pytest.mark.parametrize(("method", "inside", "outside"), RANGES)
def test_a_lemma_holds_inside_its_range_and_fails_outside(method, inside, outside):
    assert verify.falsify(partial(method, **inside), max_examples=40) is None
    assert verify.falsify(verify.strategies.solvers(method), max_examples=40, seed=1) is None
    found = verify.falsify(lambda problem: method(problem, **outside, check=False))
    assert type(found.claim).__name__ == f"{method.__name__}Lemma"
    assert not verify.certify(found.solver, found.solution, start=found.start).ok


@pytest.mark.parametrize("method", METHODS)
def test_a_lemma_holds_at_the_solution_and_down_to_rounding(method):
    solution = splitting.solve(LASSO, 1e-13)
    assert verify.certify(method(LASSO), solution, start=solution).ok
    assert verify.certify(method(LASSO), solution, steps=400).ok


def test_a_lemma_says_nothing_of_another_method():
    claims = [verify.PDHGLemma(), verify.Proposition31()]
    report = verify.certify(RelaxedADMM(LASSO), claims=claims)
    assert [row.note for row in report] == ["the method is not PDHG", "the method is not (1.8)"]


@pytest.mark.parametrize(
    "problem",
    [
        composite(smooth.LeastSquares([[1, 2], [3, 4], [5, 7]], [1, 0.3, 2])),
        composite(smooth.Quadratic(0.7, [0.1, -0.3]) + smooth.Linear([0.2, 0.6])),
        composite(smooth.Quadratic(np.diag([1, 0.3]), [0.1, -0.7]), prox.L2Ball(0.3)),
        composite(smooth.Quadratic(np.diag([1, 0.3]), [0.1, -0.7]), prox.Simplex()),
    ],
)
def test_function_values_have_an_allowance_for_rounding(problem):
    solution = splitting.solve(problem, 1e-13)

    def gap(run, k):
        return run.problem.objective(run.u[k]) - run.problem.objective(run.solution)

    def smooth_gap(run, k):
        f, p = run.problem.y.smooth, run.problem.y.prox
        return sum(g(run.u[k].y) - g(run.solution.y) for g in (f, p))

    def check(claim):
        return verify.certify(ForwardBackward(problem), solution, start=solution, claims=claim).ok

    for value in (gap, smooth_gap):
        assert check(verify.lyapunov(value))
        assert check(verify.claim(lambda run, k, value=value: (value(run, k) + 1e-17, 0)))
        assert not check(verify.claim(lambda run, k, value=value: (value(run, k) + 1e-7, 0)))


FAMILIES = [
    Composite(),
    Composite(terms=0),
    Composite(prox=False, terms=3, lipschitz=4, strong=0.5, norm=0.2),
    Composite(operator=False, lipschitz=2, strong=2),
    Composite(smooth=False, terms=2),
    Composite(smooth=False, prox=False, terms=2, norm=3),
    Composite(smooth=False, terms=0),
]


@pytest.mark.parametrize("family", FAMILIES, ids=range(len(FAMILIES)))
@given(st.data())
def test_a_composite_family_draws_what_it_describes(family, data):
    case = data.draw(st.one_of(family.strategies()))
    problem, block = case.problem, case.problem.y
    assert np.abs(problem.kkt(case.solution)).max() < 1e-9
    assert np.isfinite(problem.objective(case.solution))
    assert problem.is_composite
    assert (block.has_smooth, block.has_prox) == (family.smooth, family.prox)
    assert problem.z.has_prox == (family.terms > 0)
    sizes = problem.z.prox.sizes if family.terms > 1 else [problem.z.size] * family.terms
    assert len(sizes) == family.terms
    for L in np.split(dense(block.A), np.cumsum(sizes))[: family.terms]:
        assert np.linalg.norm(L, 2) == pytest.approx(family.norm)
        assert family.operator or np.array_equal(L, np.eye(block.size))
    if family.smooth:
        move = case.start.y - case.solution.y
        change = block.smooth.gradient(case.start.y) - block.smooth.gradient(case.solution.y)
        assert block.lipschitz == pytest.approx(family.lipschitz)
        assert change @ move >= family.strong * (move @ move) * (1 - 1e-9) - 1e-9


@given(st.one_of(TwoBlock(smooth=False).strategies()))
def test_two_blocks_without_smooth_terms(case):
    assert not (case.problem.y.has_smooth or case.problem.z.has_smooth)
    assert np.abs(case.problem.kkt(case.solution)).max() < 1e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"terms": -1}, "terms must be an integer"),
        ({"terms": 10**9}, "terms must be at most"),
        ({"lipschitz": 0}, "lipschitz must be positive"),
        ({"norm": np.inf}, "norm must be finite"),
        ({"strong": 2}, "strong must be at most lipschitz"),
        ({"strong": 0.5, "smooth": False}, "needs smooth=True"),
        ({"prox": prox.L1()}, "prox must be True or False"),
        ({"smooth": False, "prox": False, "terms": 0}, "no function"),
    ],
)
def test_a_bad_family_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Composite(**arguments)


@pytest.mark.parametrize(
    ("make_solver", "family"),
    [
        (FISTA, Composite(terms=0)),
        (partial(DavisYin, tau=1), Composite(operator=False)),
        (lambda p: ForwardBackward(p, 1 / p.y.lipschitz), Composite(terms=0)),
        (lambda p: Anderson(PDHG(p)), Composite()),
        (lambda p: PDHG(p, 2, 2), Composite()),
        (RelaxedADMM, TwoBlock()),
        (lambda p: p.y_blocks[1], TwoBlock()),
    ],
)
def test_a_method_gets_its_own_family(make_solver, family):
    assert family_of(make_solver) == family


def test_an_ill_conditioned_subproblem_refutes_no_true_lemma():
    loss = smooth.Logistic([[0, 0], [100, 100]], [-1, 1], intercept=False)
    problem = Problem(Block([[1], [0]]), Block(0.1 * np.eye(2), loss), c=[0, 0.1])
    solution, start = ([0], [0, 1], [0, 0]), ([1], [1, 2], [1, 1])
    assert verify.certify(RelaxedADMM(problem, 1, 1.99), solution, 12, start).ok
    assert not verify.certify(RelaxedADMM(problem, 1, 2.001, check=False), solution, 12, start).ok


def test_rounding_around_a_solution_of_zero_refutes_nothing():
    shifted = prox.SquaredL2(0).shift([0, -1, 0])
    problem = composite(smooth.Quadratic(1.0), prox.SquaredL2(10), [(shifted, [[0], [1], [0]])])
    start = [0], [1, 1, 1], [1, 2, 1]
    assert verify.certify(PDHG(problem, 0.5, 0.99), problem.point(), 12, start).ok
