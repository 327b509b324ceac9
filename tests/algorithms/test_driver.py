import itertools
import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from splitting import (
    ADMM,
    SGSIPADMM,
    SPADMM,
    Anderson,
    Block,
    ConvergenceWarning,
    Halpern,
    Iterate,
    MajorizedIPADMM,
    Problem,
    models,
    prox,
    smooth,
)
from splitting.algorithms import Algorithm
from splitting.algorithms.core.penalty import MAX_CHANGES
from tests.helpers import classification, trajectory

WRAPPERS = [lambda solver: solver, Anderson, Halpern]


@pytest.fixture
def problem(rng):
    return models.fused_logistic(*classification(rng), 0.02, 0.01).problem


class Uzawa(Algorithm):
    """Proximal gradient steps on the augmented Lagrangian; nothing but `step` is defined."""

    def step(self, u):
        problem, t = self.problem, 1 / (1 + 2 * self.sigma)
        pull = u.x + self.sigma * problem.violation(u.y, u.z)
        y = u.y - t * problem.y.slope(u.y, pull)
        z = problem.z.prox.prox(u.z - t * problem.z.slope(u.z, pull), t)
        return Iterate(y, z, u.x + self.sigma / 2 * problem.violation(y, z))


@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.parametrize("method", [Uzawa, MajorizedIPADMM, SGSIPADMM])
@pytest.mark.parametrize("sigma", [None, 0.1])
def test_any_step_gets_the_driver_and_the_accelerators(problem, method, wrap, sigma):
    result = wrap(method(problem, sigma)).solve(tol=1e-9)
    assert result.residual == pytest.approx(problem.residual(result)) and result.residual < 1e-9
    assert_allclose(result.z, MajorizedIPADMM(problem, 1.0).solve(1e-10).z, atol=1e-6)
    assert len(result.history) == result.iterations


def test_anderson_saves_iterations_and_halpern_tames_a_rotation(problem):
    slow = MajorizedIPADMM(problem, 10.0)
    assert Anderson(slow).solve().iterations < slow.solve().iterations / 5

    class Rotation(Algorithm):
        def step(self, u):
            return Iterate(-u.x, -u.y, u.y)

    solver = Rotation(
        Problem(Block([[1]], smooth.Quadratic(1.0)), Block([[1]], smooth.Quadratic(1.0))), 1.0
    )
    assert Halpern(solver).solve(start=Iterate([1], [1], [1])).status == "converged"


def test_a_given_sigma_runs_the_plain_iteration(problem):
    solver, seen = MajorizedIPADMM(problem, 0.3), []
    result = solver.solve(callback=lambda u: seen.append(u.flat()))
    assert_array_equal(seen, trajectory(solver, result.iterations))
    assert set(result.history.sigma) == {0.3}


def test_automatic_sigma_changes_a_bounded_number_of_times_and_leaves_the_solver_alone(problem):
    solver = MajorizedIPADMM(problem)
    with pytest.warns(ConvergenceWarning):
        first, second = (solver.solve(tol=0, max_iter=2000) for _ in range(2))
    assert 0 < np.count_nonzero(np.diff(first.history.sigma)) <= MAX_CHANGES
    assert_array_equal(first.history.residual, second.history.residual)


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_assigning_sigma_prepares_the_solver_again(problem, wrap):
    solver = wrap(MajorizedIPADMM(problem))
    solver.sigma = 0.5
    assert_array_equal(solver.solve().y, wrap(MajorizedIPADMM(problem, 0.5)).solve().y)


def test_a_subclass_may_keep_a_name_of_its_own(problem):
    solver = Uzawa(problem, 0.1)
    solver._name = "mine"
    assert solver.solve().method == "Uzawa"


def test_step_is_pure(problem):
    solver = MajorizedIPADMM(problem, 1.0)
    u = next(solver.iterate())
    before, first = u.flat(), solver.step(u).flat()
    assert_array_equal(u.flat(), before)
    u.y[:] = 7  # nothing remembered about the old contents may be used
    assert_array_equal(
        solver.step(u).flat(), pickle.loads(pickle.dumps(solver)).step(u.copy()).flat()
    )
    assert_array_equal(solver.step(problem.unflatten(before)).flat(), first)


def test_each_step_takes_one_gradient():
    calls = []
    f = smooth.Function(lambda v: v @ v / 2, lambda v: calls.append(1) or v - 1, 1.0)
    result = MajorizedIPADMM(
        Problem(Block(np.eye(2), f), Block(-np.eye(2), prox=prox.L1(0.1))), 1.0
    ).solve()
    assert len(calls) == result.iterations + 1


def test_a_result_is_a_warm_start(problem):
    solver = MajorizedIPADMM(problem, 0.1)
    assert solver.solve(start=solver.solve(1e-9)).iterations == 1


@pytest.mark.parametrize(
    ("options", "status", "iterations"),
    [
        ({"max_iter": 3}, "max_iter", 3),
        ({"max_iter": 0}, "max_iter", 0),
        ({"time_limit": 0}, "time_limit", 1),
        ({"callback": lambda u: True}, "stopped", 1),
    ],
)
def test_an_unfinished_solve_says_so(problem, options, status, iterations):
    with pytest.warns(ConvergenceWarning, match=status):
        result = MajorizedIPADMM(problem).solve(**options)
    assert (result.status, result.iterations) == (status, iterations)
    assert status in repr(result)


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_ctrl_c_keeps_the_last_iterate(problem, wrap):
    solver, seen = wrap(MajorizedIPADMM(problem)), []

    def interrupt(u):
        seen.append(u)
        if len(seen) == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solver.solve(callback=interrupt)
    assert solver.last_result.status == "stopped"
    assert_array_equal(solver.last_result.y, seen[-1].y)


def test_progress_shows_the_residual(problem, capsys):
    MajorizedIPADMM(problem).solve(progress=True)
    assert "residual" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tol": -1}, "tol"),
        ({"tol": np.nan}, "tol"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"time_limit": -1}, "time_limit"),
        ({"callback": 3}, "callback"),
        ({"start": [0.0] * 19}, "start must be"),
        ({"start": np.zeros(19)}, r"start has shape \(19,\), expected \(7,\)"),
        ({"start": Iterate([1], [1], [1])}, "start.y has 1 entries, expected 7"),
        ({"start": Iterate(np.zeros(7), np.zeros(6), [np.nan] * 6)}, "start.x contains NaN"),
    ],
)
def test_bad_options_are_named(problem, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MajorizedIPADMM(problem).solve(**options)


@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.parametrize("method", [ADMM, SPADMM, MajorizedIPADMM, SGSIPADMM])
def test_solvers_and_results_pickle(problem, method, wrap):
    solver = wrap(method(problem))
    result = pickle.loads(pickle.dumps(solver.solve(1e-4)))
    assert_array_equal(pickle.loads(pickle.dumps(solver)).solve(1e-4).z, result.z)


def test_a_sweep_runs_under_joblib(problem):
    solvers = [MajorizedIPADMM(problem, sigma) for sigma in (0.1, 1.0)]
    results = joblib.Parallel(2)(joblib.delayed(solver.solve)() for solver in solvers)
    assert [r.iterations for r in results] == [solver.solve().iterations for solver in solvers]


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_yielded_iterates_are_never_changed(problem, wrap):
    solver = wrap(MajorizedIPADMM(problem, 1.0))
    kept = list(itertools.islice(solver.iterate(), 30))
    assert_array_equal([u.flat() for u in kept], trajectory(solver, 30))
