"""A search ends in bounded work or time, and disturbs nothing around it."""

import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis.configuration import set_hypothesis_home_dir, storage_directory

from splitting import ADMM, Block, ConvergenceWarning, Problem, prox, smooth, verify
from splitting import _budget as budget
from splitting.algorithms import FISTA, Algorithm
from splitting.algorithms.core.purity import ImpureStepWarning
from splitting.verify import search, trial
from splitting.verify.strategies import Planted

PROBLEM = Problem(Block([[1]], smooth.Quadratic(1.0, -1)), Block([[1]], smooth.Quadratic(2.0)))
QUADRATICS = verify.strategies.quadratic_problems()
TRUE, FALSE = verify.claim(lambda run, k: (0, 1)), verify.claim(lambda run, k: (1, 0))


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves only when a `Slow` solver steps."""
    clock = SimpleNamespace(now=0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(search, "time", clock)
    monkeypatch.setattr(budget, "time", clock)
    return clock


class Slow(Algorithm):
    def __init__(self, problem, tick):
        self.tick, self.plain = tick, ADMM(problem, 1.0)
        super().__init__(problem, 1.0)

    def step(self, u):
        following = self.plain.step(u)
        self.tick()
        return following


def slow(clock):
    return lambda problem: Slow(problem, lambda: setattr(clock, "now", clock.now + 1))


def test_a_search_that_runs_out_of_time_says_so(clock):
    found = verify.survey(slow(clock), TRUE, QUADRATICS, time_limit=40)
    assert (found.timed_out, found.checked, clock.now) == (True, 3, 40)
    assert "3 examples checked" in repr(found) and "time ran out" in repr(found)
    with pytest.warns(ConvergenceWarning, match="3 of 200 examples"):
        assert verify.falsify(slow(clock), TRUE, QUADRATICS, time_limit=40) is None
    found = verify.survey(slow(clock), TRUE, QUADRATICS, 3, time_limit=40)
    assert not found.timed_out and "time" not in repr(found)


@pytest.mark.parametrize("limit", [0, 5, 30])
def test_one_slow_example_is_cut_short(clock, limit):
    with pytest.raises(ValueError, match="no example was checked; time_limit"):
        verify.falsify(slow(clock), verify.Convergence(), [PROBLEM], time_limit=limit)
    assert clock.now == limit


def test_time_that_runs_out_in_shrinking_leaves_the_counterexample(clock):
    found = verify.falsify(slow(clock), FALSE, QUADRATICS, time_limit=15)
    assert found.repeats is None and "Time ran out" in repr(found) and clock.now == 15


def test_progress_is_shown_only_on_request(capsys):
    verify.falsify(ADMM, TRUE, QUADRATICS, 5)
    assert not capsys.readouterr().err
    verify.falsify(ADMM, TRUE, QUADRATICS, 5, progress=True)
    assert "5/5" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"time_limit": -1}, "time_limit must be nonnegative"),
        ({"problems": verify.Composite}, r"not its class: write Composite\(\)"),
        ({"problems": []}, "problems must be"),
        ({"problems": "all"}, "problems must be"),
        ({"problems": PROBLEM}, "problems must be"),
        ({"problems": st.integers()}, "problems must draw"),
        ({"make_solver": lambda problem: None}, "make_solver must return"),
    ],
)
def test_bad_input_is_named(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        verify.falsify(**{"make_solver": ADMM} | given)


def test_too_much_inner_work_refutes_nothing(monkeypatch):
    y = Block([[1, 2], [0, 1]], smooth.Quadratic(1.0, -1), prox.L2(0.1))
    problem = Problem(y, Block(-np.eye(2), smooth.Quadratic(1.0)))
    case = Planted(problem, verify.Run(ADMM(problem)).solution, problem.point())
    with budget.limited(10**6) as meter:
        verify.Run(ADMM(problem, 1.0), case.solution, trial.TRIAL_STEPS)
    one_run = 10**6 - meter.iterations

    def survey(problems):
        return verify.survey(lambda p: ADMM(p, 1.0), [TRUE, verify.Convergence()], problems)

    monkeypatch.setattr(search, "DRAWN_BUDGET", one_run)
    found = survey(st.just(case))
    assert found.counterexample is None and found.checked == 1
    assert "inner iterations" in found.report["3.1 (a)"].note
    monkeypatch.setattr(search, "DRAWN_BUDGET", one_run - 1)
    with pytest.raises(ValueError, match=r"no example was checked.*inner iterations"):
        survey(st.just(case))
    assert survey([case]).report["3.1 (a)"].step is not None


def test_a_blow_up_is_followed_past_the_budget(monkeypatch):
    y = Block([[1]], prox.L2(1.0).envelope(1.0))
    case = Planted(problem := Problem(y, Block([[1]])), problem.point(), ([1], [1], [1]))
    monkeypatch.setattr(search, "DRAWN_BUDGET", 1000)
    found = verify.falsify(
        lambda p: ADMM(p, 1.0, 2.03, check=False), verify.Convergence(), st.just(case)
    )
    assert "blow up" in found.row.note and found.row.step > 400


class Jittery(Algorithm):
    def __init__(self, problem, draw):
        self.draw, self.plain = draw, ADMM(problem, 1.0)
        super().__init__(problem, 1.0)

    def step(self, u):
        return u + self.draw(0.5, 1.5) * (self.plain.step(u) - u)


@verify.lyapunov
def distance(run, k):
    return (run.u[k] - run.solution).norm()


def test_a_failure_that_does_not_repeat_is_still_returned():
    steps = iter(range(10**6))
    once = verify.claim(lambda run, k: (run.solver.draw is first, 0.5))
    first, rng = (lambda low, high: 1.0), np.random.default_rng(0)
    found = verify.falsify(lambda p: Jittery(p, first if next(steps) == 3 else rng.uniform), once)
    assert found.repeats is False and "did not repeat" in repr(found)
    assert verify.falsify(lambda p: Jittery(p, rng.uniform), distance).repeats is False


def test_a_script_seeds_the_global_generator_that_a_step_uses():
    def draw(low, high):
        return np.random.uniform(low, high)  # noqa: NPY002

    found = verify.falsify(lambda p: Jittery(p, draw), distance, seed=3)
    exec(found.script, scope := {})
    assert found.repeats and scope["report"].rows[0].left == pytest.approx(found.row.left)


def test_a_search_runs_inside_a_users_property_test():
    def draws(inner):
        seen = []

        @hypothesis.settings(
            max_examples=4, suppress_health_check=[hypothesis.HealthCheck.too_slow]
        )
        @hypothesis.given(st.data())
        def outer(data):
            seen.append(data.draw(st.floats(0.1, 1.5)))
            inner()
            seen.append(data.draw(st.integers()))

        outer()
        return seen

    def inner():
        assert verify.falsify(ADMM, FALSE, QUADRATICS).repeats
        assert verify.survey(ADMM, TRUE, QUADRATICS, 6).checked == 6

    assert draws(inner) == draws(lambda: None)


PROGRAM = """
from hypothesis import strategies as st
from splitting import ADMM, cli, verify
from splitting.verify import engine

def draws():
    seen, parallel = [], verify.strategies.parallel_block_problems()
    examples = st.tuples(parallel.map(lambda case: case.problem), engine.sampled_from(range(250)))
    engine.explore(lambda pair: seen.append([pair[0].y.norm, pair[1]]), examples, 100, 0)
    return seen

before = draws()
import constants
assert draws() == before, "the draws depend on the modules that are loaded"

cli.main(["verify", "--examples", "4", "--method", "ADMM"])
verify.falsify(st.text().map(lambda text: ADMM), max_examples=1)
"""


def test_a_search_leaves_nothing_behind(tmp_path):
    """Nor do its draws take in the constants of a user's module, as hypothesis's integers do."""
    (tmp_path / "constants.py").write_text(f"NUMBERS = {list(range(1000))}")
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    environment.pop("HYPOTHESIS_STORAGE_DIRECTORY", None)
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, check=True)
    assert {path.name for path in tmp_path.iterdir()} <= {"constants.py", "__pycache__"}


def storage_folder():
    home = storage_directory(intent_to_write=False)
    return getattr(home, "path", home)


def test_a_users_storage_folder_is_kept(tmp_path, request):
    """Also by searches that overlap in threads, each of which finds what it would alone."""

    def search(seed):
        return repr(verify.survey(ADMM, verify.Lemma33(), QUADRATICS, 8, seed))

    request.addfinalizer(partial(set_hypothesis_home_dir, storage_folder()))
    set_hypothesis_home_dir(tmp_path)
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(search, range(3))) == list(map(search, range(3)))
    assert storage_folder() == tmp_path and not list(tmp_path.iterdir())


def test_an_error_in_a_claim_is_raised_as_it_is():
    with pytest.raises(ZeroDivisionError):
        verify.falsify(ADMM, verify.claim(lambda run, k: (1 / 0, 1)))


@pytest.mark.parametrize(
    ("make", "problems", "is_composite"),
    [
        (FISTA, None, True),
        (st.just(FISTA), None, True),
        (ADMM, None, False),
        (ADMM, verify.Composite(), True),
    ],
)
def test_problems_come_from_the_family(make, problems, is_composite):
    seen = []
    spy = verify.claim(lambda run, k: (seen.append(run.problem.is_composite) or 0, 1))
    assert verify.survey(make, spy, problems, 8).checked == 8
    assert all(seen) == is_composite


class Impure(Slow):
    count = 0

    def step(self, u):
        self.count += 1
        return super().step(u)


def test_an_impure_step_is_reported_once():
    with warnings.catch_warnings(record=True, action="always") as caught:
        verify.falsify(lambda p: Impure(p, int), TRUE, QUADRATICS, 10)
    assert [(w.category, w.filename) for w in caught] == [(ImpureStepWarning, __file__)]


class Delayed(NamedTuple):
    u: object
    timer: object


class Waiting(Algorithm):
    """ADMM, after `wait` steps in which its point is only multiplied by `sign`."""

    def __init__(self, problem, timer, sign, wait):
        self.timer, self.sign, self.wait, self.plain = timer, sign, wait, ADMM(problem, 1.0)
        super().__init__(problem, 1.0)

    def initial(self, u):
        return Delayed(u, self.timer)

    def step(self, s):
        return Delayed(
            self.sign * s.u if s.timer < self.wait else self.plain.step(s.u), s.timer + 1
        )

    def point(self, s):
        return s.u


def converges(solver):
    start = [1], [2], [3]
    return verify.certify(solver, start=start, claims=verify.Convergence())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_point_may_rest_or_repeat_while_the_state_moves(sign):
    assert converges(Waiting(PROBLEM, 0, sign, 500))
    assert converges(Waiting(PROBLEM, np.zeros(1), sign, 5000))


@pytest.mark.parametrize(("sign", "note"), [(1, "stop short"), (-1, "cycle")])
def test_a_counter_does_not_hide_a_stall_or_a_cycle(sign, note):
    assert note in converges(Waiting(PROBLEM, 0, sign, np.inf)).rows[0].note


@pytest.mark.parametrize("change", [lambda v: np.append(v, 1.0), lambda v: 1e3 * v])
def test_a_state_that_fills_or_overflows_has_not_stopped(change):
    class Growing(Waiting):
        def step(self, s):
            return Delayed(s.u, change(s.timer))

    solver, claim = Growing(PROBLEM, np.ones(1), 1, 0), verify.Convergence(200)
    assert verify.certify(solver, start=([1], [2], [3]), claims=claim)


def test_a_return_by_chance_is_no_cycle():
    class Erratic(Algorithm):
        def step(self, u):
            return rng.choice([-1, 1]) * u

    for seed in range(5):
        rng = np.random.default_rng(seed)
        with warnings.catch_warnings(action="ignore", category=ImpureStepWarning):
            assert converges(Erratic(PROBLEM))
