"""A counterexample's script rebuilds the problem, the solver and the claim."""

import enum
import linecache
import os
import pickle
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import NamedTuple

import numpy as np
import pylops
import pyproximal
import pytest
from scipy import sparse

from splitting import (
    ADMM,
    SGSIPADMM,
    Anderson,
    Block,
    Halpern,
    MajorizedIPADMM,
    Problem,
    algorithms,
    prox,
    smooth,
    verify,
)
from splitting.prox.piecewise import Piecewise
from splitting.prox.rescaled import Dilated
from splitting.verify.script.writer import reproduction
from splitting.verify.strategies import Planted
from tests.prox.catalogue import CATALOGUE, PENALTIES, RULES, A, N, W

V = np.linspace(-2, 3, N)
FALSE = verify.claim(lambda run, k: (1, 0))
PROBLEM = Problem(
    Block([[1, 2], [0, 1]], smooth.Quadratic(1.0, -1), prox.L1() + prox.SquaredL2([1, 2])),
    Block(-pylops.Identity(2), smooth.Quadratic(2.0)),
)


def rewritten(block):
    """The block, as a script builds it."""
    problem = Problem(block, Block(np.eye(N)))
    case, solver = Planted(problem, problem.point(), problem.point()), MajorizedIPADMM(problem, 1.0)
    script = reproduction(SimpleNamespace(case=case, fresh=solver, seeds={}), verify.Convergence())
    exec(script.partition("\nsolution = ")[0], scope := {})
    return scope["problem"].y


class Scaled(prox.Prox):
    """Its attribute is not named after its argument."""

    def __init__(self, weights):
        self._doubled = 2 * weights

    def _value(self, v):
        return self._doubled @ v

    def _prox(self, v, step):
        return v - step * self._doubled


@pytest.mark.parametrize("name", CATALOGUE)
def test_each_prox_is_written_with_each_rule_and_sum(name):
    twin = CATALOGUE[name]
    sums = [twin.f + PENALTIES[other].f for other in ("L1", "L2", "SquaredL2, weighted")]
    for f in [twin.f, twin.f.conjugate(), *sums, *(rule(twin).f for rule in RULES)]:
        block = rewritten(Block(np.eye(N), twin.f.envelope(0.5), f))
        assert type(block.prox) is type(f)
        assert block.prox.prox(V, 0.7) == pytest.approx(f.prox(V, 0.7))
        assert block.smooth(V) == pytest.approx(twin.f.envelope(0.5)(V))


@pytest.mark.parametrize(
    "f",
    [
        2 * (prox.L1() + prox.Box(-1, W)) + (3 * prox.SquaredL2(W)).shift(V),
        prox.Stack([prox.L1([1, 2]) + prox.SquaredL2([1, 2]), prox.L2().shift(1)], [2, 4]),
        Piecewise.of(N, weight=W, upper=1.0),
        Dilated(prox.Huber(), 1 + W),
        pyproximal.L1(0.3),
        pyproximal.Box(-1, W),
        Scaled(W),
    ],
    ids=lambda f: type(f).__name__,
)
def test_other_prox_terms_are_written(f):
    assert rewritten(Block(np.eye(N), prox=f)).prox.prox(V, 0.7) == pytest.approx(f.prox(V, 0.7))


@pytest.mark.parametrize(
    "f",
    [
        2 * (smooth.Linear(W) + 0.5 * smooth.Quadratic(2.0, W)) + smooth.Quadratic(A.T @ A),
        smooth.Quadratic(pylops.Diagonal(W)),
        smooth.LeastSquares(sparse.csr_array(A), [1, 2, 3], sample_weight=[1, 2, 0]),
        smooth.Logistic(A[:, 1:], ["a", "b", "a"], sample_weight=[1, 2, 3]),
        smooth.Logistic(A, [0, 1, 1], False, majorant="scalar"),
        smooth.Multinomial(A[:, :1], [0, 1, 2]),
        smooth.Cox(A, [1, 2, 3], [1, 0, 1]),
        smooth.Function(lambda v: W @ np.cos(v), lambda v: -W * np.sin(v), 2.0),
    ],
    ids=lambda f: type(f).__name__,
)
def test_smooth_terms_are_written(f):
    block = Block(np.eye(N), f)
    twin = rewritten(block)
    assert twin.smooth(V) == pytest.approx(f(V))
    assert twin.gradient(V) == pytest.approx(f.gradient(V))
    assert twin.majorant @ V == pytest.approx(block.majorant @ V)


def changed(problem):
    solver = MajorizedIPADMM(problem)
    solver.sigma, solver.tau = 3.0, 0.7
    return solver


def assert_same_run(found):
    assert "Run this where" not in found.script
    exec(str(found), scope := {"__name__": "__main__"})
    solver, start = scope["solver"], found.start
    assert not scope["report"].ok and repr(solver) == repr(found.solver)
    expected = verify.Run(found.solver, found.solution, 4, start).u[-1].flat()
    assert verify.Run(solver, found.solution, 4, start).u[-1].flat() == pytest.approx(expected)


@pytest.mark.parametrize(
    "make",
    [
        changed,
        lambda p: ADMM(p, 1.0).with_sigma(0.2),
        lambda p: MajorizedIPADMM(p).with_sigma(0.2),
        lambda p: MajorizedIPADMM(problem=p, sigma=np.float64(2)),
        lambda p: Anderson(Halpern(changed(p)), 3).with_sigma(0.5),
        lambda p: SGSIPADMM(p, 1.0, S=np.array([[2.0, 1], [1, 2]]), T=[0.3]),
        lambda p: SGSIPADMM(p, 1.0, S=lambda block, sigma: sigma * block.gram),
    ],
)
def test_a_solver_is_written_as_it_was_made(make):
    assert_same_run(verify.falsify(make, FALSE, [PROBLEM]))


@pytest.mark.parametrize("method", ["FISTA", "DouglasRachford", "PD3O", "SymmetricADMM"])
def test_a_baseline_method_is_written_with_a_problem_of_its_family(method):
    assert_same_run(verify.falsify(getattr(algorithms, method), FALSE))


def test_a_local_class_is_written_with_what_it_encloses():
    weights = np.array([0.5, 0.25])

    class Damped(algorithms.Algorithm):
        def __init__(self, problem, *factors, rule=max):
            self.share, self.plain = rule(factors), ADMM(problem, 1.0)
            super().__init__(problem, 1.0)

        def step(self, u):
            return u + self.share * weights.sum() * (self.plain.step(u) - u)

    make = partial(lambda p, b: Damped(p, 0.3, b, rule=lambda pair, k=1: pair[k]), b=0.2)
    found = verify.falsify(make, FALSE, [PROBLEM])
    assert "solver = Damped(problem, 0.3, 0.2, rule=" in found.script
    assert_same_run(found)


class Choice(enum.IntEnum):
    first = 1


class Pair(NamedTuple):
    a: int
    b: int


class Configured(ADMM):
    def __init__(self, problem, option=None):
        self.option, self.weights, self.table, self.rule = option, np.ones(2), {"a": 1}, lambda: 1
        super().__init__(problem, 1.0)


@pytest.mark.parametrize(
    "option",
    [
        Choice.first,
        Pair(1, 2),
        {"a": 1},
        sparse.csr_array(A),
        partial(max, 1),
        PROBLEM,
    ],
    ids=lambda option: type(option).__name__,
)
def test_a_solvers_other_arguments_are_written(option):
    found = verify.falsify(lambda p: Configured(p, option), FALSE, [PROBLEM])
    assert "Run this where" not in found.script
    exec(found.script, scope := {})
    assert type(scope["solver"].option) is type(option)


def test_changes_to_a_solvers_attributes_are_written():
    def make(problem):
        solver = Configured(problem)
        solver.weights[0], solver.table["a"], solver.rule = 2, 3, lambda: 4
        return solver

    exec(verify.falsify(make, FALSE, [PROBLEM]).script, scope := {})
    solver = scope["solver"]
    assert (solver.weights[0], solver.table["a"], solver.rule()) == (2, 3, 4)


def test_a_solver_whose_arguments_are_lost_is_written_by_its_function():
    found = verify.falsify(lambda p: pickle.loads(pickle.dumps(ADMM(p, 2.0))), FALSE, [PROBLEM])
    assert_same_run(found)


def test_the_librarys_names_are_imported_by_their_public_paths():
    script = verify.falsify(lambda p: Configured(p, smooth.Smooth), FALSE, [PROBLEM]).script
    assert "from splitting.smooth import Smooth" in script
    assert "from splitting import Problem" in script


def test_what_has_no_source_is_left_to_the_user():
    lock = threading.Lock()

    class Locked(ADMM):
        def step(self, u):
            with lock:
                return super().step(u)

    found = verify.falsify(lambda p: Locked(p, 2.0), FALSE, [PROBLEM])
    assert "# Run this where your Locked can be seen." in found.script
    exec(found.script, scope := {"Locked": Locked})
    assert scope["solver"].sigma == 2 and not scope["report"].ok


def test_a_claims_name_stays_text():
    class Noted(verify.Claim):
        def sides(self, run, k):
            return 1, 0

    for claim in (Noted(), verify.claim(lambda run, k: (1, 0)), verify.Lemma32(constant=0)):
        claim.name = "'\"]\nraise SystemExit\r{x}"
        exec(str(verify.falsify(MajorizedIPADMM, claim)), scope := {})
        assert scope["report"].rows[0].name == claim.name


CELLS = [
    """
from typing import NamedTuple
import numpy as np
from splitting.algorithms import Algorithm

class State(NamedTuple):
    y: np.ndarray
""",
    """
class Descent(Algorithm):
    rate = 0.1

    def initial(self, u):
        return State(u.y)

    def step(self, s):
        return State(s.y - self.rate * self.problem.y.gradient(s.y))

    def point(self, s):
        return self.problem.complete(s.y)

Descent.rate = 0.7
""",
]


def test_classes_are_found_in_the_cells_of_a_notebook(monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))
    scope = vars(main)
    for number, cell in enumerate(CELLS):
        name = f"<cell {number}>"
        monkeypatch.setitem(linecache.cache, name, (len(cell), None, cell.splitlines(True), name))
        exec(compile(cell, name, "exec"), scope)
    assert_same_run(verify.falsify(scope["Descent"], FALSE, verify.Composite(terms=0)))


PROGRAM = """
import numpy as np
from helper import halved
from splitting import ADMM, verify
from splitting.algorithms import Algorithm

y = np.array([1.0, 1.0])

class Relaxed(Algorithm):
    def __init__(self, problem, sigma=None, alpha=1.5):
        self.alpha = alpha
        super().__init__(problem, sigma)

    def prepare(self):
        self.plain = ADMM(self.problem, self.sigma, 1.0)

    def step(self, u):
        return u + halved(y.sum() * self.alpha) * (self.plain.step(u) - u)

@verify.lyapunov
def distance(run, k):
    return (run.u[k] - run.solution).norm()

print(verify.falsify(lambda p: Relaxed(p, 1.0, 3.0), distance))
"""


def test_a_script_from_a_users_program_runs_in_another_process_and_folder(tmp_path):
    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, text=True, env=environment)

    (tmp_path / "helper.py").write_text("def halved(a):\n    return a / 2\n")
    (tmp_path / "program.py").write_text(PROGRAM)
    script = python(tmp_path / "program.py")
    assert "solver = Relaxed(problem, sigma=1.0, alpha=3.0)" in script
    assert "FAILS" in python("-c", script)
