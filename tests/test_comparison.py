import itertools
import subprocess
import sys
import threading
import warnings
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from splitting import ADMM, Anderson, Block, ConvergenceWarning, Problem, prox, smooth, solve
from splitting import comparison as module
from splitting._table import as_html, as_text
from splitting.experiments.comparison import compare


def lasso():
    rng = np.random.default_rng(0)
    loss = smooth.LeastSquares(rng.normal(size=(12, 5)), rng.normal(size=12))
    return Problem(Block(np.eye(5), smooth=loss), Block(-np.eye(5), prox=prox.L1(0.5)))


PROBLEM = lasso()

# Hooked counts its steps on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:Hooked.step changes")


def rows(comparison):
    return [line.split() for line in str(comparison).splitlines()[1:]]


def picky(problem):
    raise ValueError("needs a\nsmooth side")


class Hooked(ADMM):
    """Calls `hook(k)` before its k-th step."""

    def __init__(self, problem, hook):
        super().__init__(problem, sigma=1.0)
        self.hook, self.steps = hook, 0

    def step(self, u):
        self.steps += 1
        self.hook(self.steps)
        return super().step(u)


def raising(error, at=10):
    def hook(k):
        if k == at:
            raise error

    return partial(Hooked, hook=hook)


@pytest.fixture
def clock(monkeypatch):
    """Seconds that pass only when a test says so."""
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(module, "time", clock)
    return clock


def test_each_kind_of_method_gives_what_it_would_alone():
    options = {"tol": 1e-9, "start": PROBLEM.unflatten(np.ones(15))}
    methods = [ADMM, partial(ADMM, sigma=2.0), lambda p: Anderson(ADMM(p)), ADMM(PROBLEM, 3.0)]
    solvers = [*(method(PROBLEM) for method in methods[:3]), ADMM(PROBLEM, 3.0)]
    alone = [*(solver.solve(**options) for solver in solvers), solve(PROBLEM, **options)]
    runs = compare(PROBLEM, [*methods, solve], **options)
    assert list(runs) == ["ADMM", "ADMM(sigma=2)", "Anderson(ADMM)", "ADMM #2", "solve"]
    for result, expected in zip(runs.values(), alone, strict=True):
        assert_array_equal(result.history.residual, expected.history.residual)


def test_a_result_reaches_each_method_whole_so_that_it_can_resume():
    earlier = ADMM(PROBLEM).solve(tol=1e-2)

    class Resuming(ADMM):
        def solve(self, start, **options):
            assert start is earlier
            return super().solve(start=start, **options)

    assert list(compare(PROBLEM, [Resuming], start=earlier)) == ["Resuming"]


def test_the_table_holds_each_results_figures():
    runs = compare(PROBLEM, {0.5: partial(ADMM, sigma=0.5)})
    ((name, status, iterations, _, objective, residual),) = rows(runs)
    heading = str(runs).splitlines()[0].split()
    assert heading == ["method", "status", "iterations", "seconds", "objective", "residual"]
    assert (name, status, int(iterations)) == ("0.5", "converged", runs[0.5].iterations)
    assert float(objective) == pytest.approx(runs[0.5].objective, rel=1e-9)
    assert float(residual) == pytest.approx(runs[0.5].residual, rel=1e-2)
    with pytest.raises(TypeError):
        runs["more"] = runs[0.5]


def test_a_refusal_gets_a_row_and_spares_the_others():
    runs = compare(PROBLEM, [picky, ADMM])
    assert list(runs) == ["ADMM"] and list(runs.refused) == ["picky"]
    assert rows(runs)[0] == ["picky", "refused", "needs", "a", "smooth", "side"]
    with pytest.raises(ValueError, match="midway"):  # a fault in a step is no refusal
        compare(PROBLEM, [raising(ValueError("midway")), ADMM])
    with pytest.raises(KeyError, match="picky refused"):
        runs["picky"]
    with pytest.raises(ValueError, match=r"refused the problem:\s+picky: needs a"):
        compare(PROBLEM, [picky])


def test_any_other_error_is_raised_and_names_its_method():
    with pytest.raises(ZeroDivisionError, match=r"methods\['mine'\]"):
        compare(PROBLEM, {"mine": raising(ZeroDivisionError())})


@pytest.mark.parametrize(
    ("limit", "status"), [({"max_iter": 0}, "max_iter"), ({"time_limit": 0}, "time_limit")]
)
def test_an_unfinished_run_has_a_status_in_place_of_a_warning(limit, status, recwarn):
    assert [row[1] for row in rows(compare(PROBLEM, [ADMM, solve], **limit))] == [status] * 2
    assert not recwarn


def test_inner_warnings_reach_the_user():
    def hook(k):
        if k == 2:
            ADMM(PROBLEM).solve(max_iter=1)
            warnings.warn("inner trouble", ConvergenceWarning, stacklevel=1)

    with pytest.warns(ConvergenceWarning) as caught:
        compare(PROBLEM, [partial(Hooked, hook=hook)], max_iter=5)
    other, nested = sorted(str(w.message) for w in caught if w.category is ConvergenceWarning)
    assert "after 1 iterations" in nested and other == "inner trouble"


def test_ctrl_c_keeps_the_finished_runs_and_the_last_iterate():
    with pytest.raises(KeyboardInterrupt) as caught:
        compare(PROBLEM, {"done": ADMM, "cut": raising(KeyboardInterrupt()), "never": ADMM})
    runs = caught.value.result
    assert [row[:2] for row in rows(runs)] == [["done", "converged"], ["cut", "stopped"]]
    assert runs["cut"].iterations == 9


def test_ctrl_c_in_the_warm_up_leaves_an_empty_comparison():
    with pytest.raises(KeyboardInterrupt) as caught:
        compare(PROBLEM, [ADMM, raising(KeyboardInterrupt(), at=1)])
    assert len(caught.value.result) == 0 and not rows(caught.value.result)
    with pytest.raises(ValueError, match="no run to plot"):
        caught.value.result.plot()


def test_set_up_is_charged_but_what_is_done_once_is_not(clock):
    once = iter([100.0])

    def hook(k):
        clock.now += next(once, 0.0)

    def slow(problem):
        clock.now += 2.0
        return Hooked(problem, hook)

    runs = compare(PROBLEM, {"first": slow, "second": slow, "ready": slow(PROBLEM)})
    assert runs.seconds == {"first": 2.0, "second": 2.0, "ready": 0.0}
    assert str(runs).count("set-up not timed") == 1
    assert compare(PROBLEM, [slow], time_limit=1.5)["Hooked"].status == "time_limit"


@pytest.mark.parametrize("baggage", [None, threading.Lock()])
def test_the_warm_up_leaves_a_ready_made_solver_as_it_was(baggage):
    solver = Hooked(PROBLEM, lambda k: None)
    solver.baggage = baggage  # a lock cannot be copied
    assert compare(PROBLEM, [solver])["Hooked"].iterations == solver.steps


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"problem": None}, "problem must be a Problem"),
        ({"methods": ADMM}, "methods must be a list"),
        ({"methods": "ADMM"}, "methods must be a list"),
        ({"methods": {}}, "methods is empty"),
        ({"extra": "ADMM"}, r"methods\[1\] must be an Algorithm class"),
        ({"extra": Block}, r"methods\[1\] must be an Algorithm class"),
        ({"extra": ADMM(lasso())}, r"methods\[1\] is a solver of another problem"),
        ({"extra": partial(ADMM, rho=1)}, r"methods\[1\] cannot be called.*rho"),
        ({"extra": lambda: None}, r"methods\[1\] cannot be called"),
        ({"extra": partial(solve, tol=1)}, r"methods\[1\] must be splitting.solve itself"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 1.5}, "max_iter"),
        ({"time_limit": -1}, "time_limit"),
        ({"start": ([0], [0], [0])}, "start.y"),
    ],
)
def test_bad_arguments_are_named_before_anything_runs(arguments, message):
    arguments = dict(arguments)
    methods = [lambda p: pytest.fail("a method ran"), arguments.pop("extra", ADMM)]
    with pytest.raises((TypeError, ValueError), match=message):
        compare(**{"problem": PROBLEM, "methods": methods} | arguments)


def test_a_callable_must_give_a_solver_of_this_problem():
    with pytest.raises(TypeError, match=r"methods\[1\] must return a solver, got Result"):
        compare(PROBLEM, [ADMM, lambda p: solve(p)])
    with pytest.raises(ValueError, match=r"methods\[1\] returned a solver of another problem"):
        compare(PROBLEM, [ADMM, lambda p: ADMM(lasso())])


def test_no_run_is_lost_to_a_repeated_name():
    assert list(compare(PROBLEM, itertools.repeat(ADMM, 3))) == ["ADMM", "ADMM #2", "ADMM #3"]


def test_names_stay_text():
    runs = compare(PROBLEM, dict.fromkeys(["$x$", "<b>", "two\nlines", "{0}"], ADMM))
    assert [row[0] for row in rows(runs)] == ["$x$", "<b>", r"two\nlines", "{0}"]
    page = runs._repr_html_()
    assert "<td>&lt;b&gt;</td>" in page and 'mathjax_ignore">$x$<' in page


def test_columns_line_up_on_the_screen():
    cells = [["name", "n"], ["Σ̂", "10"], ["分裂", ""]]
    assert as_text(cells, "<>") == "name   n\nΣ̂     10\n分裂"
    assert as_html([["a"], ["b"]]) == "<table><tr><th>a</th></tr><tr><td>b</td></tr></table>"


def test_comparing_loads_no_heavy_package():
    code = """
import sys
from splitting import ADMM, Block, Problem
from splitting.experiments.comparison import compare
runs = compare(Problem(Block([[1.0]]), Block([[1.0]])), [ADMM], max_iter=0)
str(runs), runs._repr_html_()
print(*{"matplotlib", "hypothesis"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout == "\n"
