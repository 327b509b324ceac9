"""Time limits and Ctrl-C, wherever they strike. The clock here moves only when it is read."""

import inspect
import math
import os
import subprocess
import time
from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace

import numpy as np
import pylops
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import splitting
from splitting import _budget, _compiled, algorithms, composite, models, prox, smooth
from splitting._budget import OutOfTime, batches, checkpoint, interruptible, limited, until
from splitting.algorithms.core import driver
from splitting.estimators import SparseGroupLassoCV
from splitting.experiments import comparison
from splitting.models import base
from splitting.operators import gram, linear_solver

pytestmark = pytest.mark.filterwarnings("ignore::splitting.ConvergenceWarning")

LIMIT = 100.0


class Clock:
    """It stands still, and at its reading number `strike` it jumps past any limit or is Ctrl-C."""

    def __init__(self):
        self.set(math.inf)

    def set(self, strike, is_ctrl_c=False):
        self.readings, self.strike, self.is_ctrl_c = 0, strike, is_ctrl_c

    def __call__(self):
        self.readings += 1
        if self.is_ctrl_c and self.readings == self.strike:
            raise KeyboardInterrupt
        return 10 * LIMIT if self.readings >= self.strike and not self.is_ctrl_c else 0.0

    def strikes(self, run, count=8):
        """Readings from all over a whole run, after those that start the clock."""
        self.set(math.inf)
        run()
        return np.unique(np.geomspace(3, self.readings - 2, count).astype(int)).tolist()

    @property
    def overrun(self):
        return self.readings - self.strike


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for module in (_budget, driver, base, comparison):
        monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=clock, sleep=time.sleep))
    return clock


@pytest.fixture
def loops_in_python(monkeypatch):
    monkeypatch.setattr(_compiled, "MAX_COMPILED_LOOP_ENTRIES", 0)


RNG = np.random.default_rng(1)
X, Y = RNG.normal(size=(60, 12)), RNG.normal(size=60)
WIDE = sparse.random_array((300, 600), density=0.01, rng=RNG, format="csr")
IMAGE = RNG.normal(size=(64, 64))
PROBLEMS = {
    "sparse Lasso": lambda: composite(smooth.LeastSquares(WIDE, np.ones(300)), prox.L1(0.1)),
    "quadratic program": lambda: composite(
        smooth.Quadratic(0.0, np.ones(600)), prox.Box(-1, 1), [(prox.Box(-1, 1), WIDE)]
    ),
    "logistic": lambda: composite(smooth.Logistic(X, Y > 0, False), prox.L2(0.01)),
    "image": lambda: composite(
        smooth.LeastSquares(pylops.Identity(IMAGE.shape), IMAGE),
        terms=[(prox.L21(2, 0.5), pylops.Gradient(IMAGE.shape, kind="forward"))],
    ),
}
CLOSE = np.column_stack([X, X[:, 0] + 1e-6 * Y[::-1]])
WINDOWS = [range(k, k + 4) for k in range(0, 9, 2)]
MODELS = {
    "fused": lambda: models.fused_logistic(X, Y > 0, 0.01, 0.01),
    "coordinate descent": lambda: models.fused_logistic(WIDE, np.arange(300) % 2, 1e-4),
    "overlapping": lambda: models.sparse_group_lasso(X, Y, WINDOWS, 1, 1),
    "constrained": lambda: models.constrained_logistic(X, Y > 0, 0.01, np.eye(12), 0),
    "collinear": lambda: models.sparse_group_lasso(CLOSE, Y, range(13), 0, 0),
    "unpenalised": lambda: models.fused_logistic(X, Y > 0, 0),
}
WRAPPERS = algorithms.Anderson, algorithms.Halpern
METHODS = [
    kind
    for kind in map(partial(getattr, algorithms), algorithms.__all__)
    if inspect.isclass(kind) and issubclass(kind, algorithms.Algorithm)
    if kind is not algorithms.Algorithm
]


def test_an_inner_deadline_ends_its_block_and_an_outer_one_raises(clock):
    with until(-1.0):
        checkpoint()
        pytest.fail("the deadline has passed")
    clock.set(2)
    with pytest.raises(OutOfTime), limited(deadline=LIMIT), until(100 * LIMIT):
        checkpoint()


def test_batches_cover_the_items_and_heed_the_deadline():
    assert list(batches(5, _budget.BATCH_WORK / 2)) == [slice(0, 2), slice(2, 4), slice(4, 5)]
    with until(0.0), pytest.raises(OutOfTime):
        next(batches(5, 1))


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("threads", ["1", "2"])
def test_a_gram_matrix_in_many_batches(monkeypatch, layout, threads):
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    for module in (_budget, gram):
        monkeypatch.setattr(module, "BATCH_WORK", 2000)
    monkeypatch.setattr(gram, "MIN_THREADED_NNZ", 0)
    assert_allclose(gram.weighted_gram(layout(X), Y**2), X.T * Y**2 @ X)


def test_a_long_native_call_runs_in_a_child_process():
    assert interruptible(os.getpid, 0.1) == os.getpid() != interruptible(os.getpid, 10)
    with pytest.raises(ZeroDivisionError):
        interruptible(partial(divmod, 1, 0), 10)


def test_without_a_child_process_the_call_runs_here(monkeypatch, tmp_path):
    monkeypatch.setattr(_budget.sys, "executable", str(tmp_path / "missing"))
    assert interruptible(os.getpid, 10, keep=str) == str(os.getpid())


@pytest.mark.parametrize("ending", [OutOfTime, KeyboardInterrupt])
def test_the_child_process_ends_with_the_call(clock, monkeypatch, ending):
    children, start = [], subprocess.Popen

    def recorded(*arguments, **options):
        children.append(start(*arguments, **options))
        return children[-1]

    monkeypatch.setattr(subprocess, "Popen", recorded)
    clock.set(3, ending is KeyboardInterrupt)
    with pytest.raises(ending), limited(deadline=LIMIT):
        interruptible(partial(time.sleep, 600), 10)
    assert children[0].poll() is not None


@pytest.mark.parametrize("H", [X.T @ X, WIDE.T @ WIDE + sparse.eye_array(600)])
def test_a_factorisation_heeds_the_deadline(H):
    with until(0.0), pytest.raises(OutOfTime):
        linear_solver(H)


@pytest.mark.parametrize("name", PROBLEMS)
def test_solve_ends_at_once_wherever_the_time_runs_out(clock, name):
    def run():
        return splitting.solve(PROBLEMS[name](), 1e-12, max_iter=40, time_limit=LIMIT)

    for strike in clock.strikes(run):
        clock.set(strike)
        result = run()
        assert result.status == "time_limit" and np.isfinite(result.y).all() and clock.overrun < 5
        clock.set(strike, is_ctrl_c=True)
        with pytest.raises(KeyboardInterrupt) as caught:
            run()
        assert caught.value.result.status == "stopped"
        assert caught.value.result.iterations <= result.iterations


@pytest.mark.parametrize("kind", METHODS)
def test_every_method_keeps_its_work_and_goes_on_from_it(clock, kind):
    def build():
        problem = composite(smooth.LeastSquares(X, Y), prox.L1(1.0))
        if kind in (algorithms.MalitskyTam, algorithms.Ryu):  # which take only resolvents
            problem = composite(terms=[(prox.L2().shift(point), None) for point in X[:3]])
        return kind(algorithms.ADMM(problem)) if kind in WRAPPERS else kind(problem)

    expected = build().solve(1e-4, time_limit=LIMIT)
    for is_ctrl_c in (False, True):
        solver = build()
        clock.set(6, is_ctrl_c)
        with pytest.raises(KeyboardInterrupt) if is_ctrl_c else nullcontext():
            solver.solve(0.0, time_limit=LIMIT)
        assert solver.last_result.status == ("stopped" if is_ctrl_c else "time_limit")
        clock.set(math.inf)
        resumed = solver.solve(1e-4, start=solver.last_result)
        assert resumed.objective == pytest.approx(expected.objective, rel=1e-3)


def test_compare_holds_a_constructor_to_the_limit(clock):
    def slow(problem):
        clock.set(0)
        checkpoint()
        return algorithms.FISTA(problem)

    def quick(problem):
        clock.set(math.inf)
        return algorithms.FISTA(problem)

    runs = splitting.compare(PROBLEMS["logistic"](), {"slow": slow, "quick": quick}, time_limit=1)
    assert (runs["slow"].status, runs["slow"].iterations) == ("time_limit", 0)
    assert "still in its set-up" in repr(runs) and runs["quick"].status == "converged"


@pytest.mark.usefixtures("loops_in_python")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("is_warm", [False, True])
def test_a_model_ends_at_once_wherever_the_time_runs_out(clock, name, is_warm):
    start = MODELS[name]().with_lambda(3.0).solve() if is_warm else None
    best = MODELS[name]().solve()
    first = MODELS[name]().solve(max_iter=0, start=start)

    def run(model):
        return model.solve(start=start, time_limit=LIMIT)

    for strike in clock.strikes(lambda: run(MODELS[name]()), count=5):
        clock.set(strike)
        late = run(MODELS[name]())
        assert late.status == "time_limit" and clock.overrun < 5
        clock.set(strike, is_ctrl_c=True)
        with pytest.raises(KeyboardInterrupt):
            run(model := MODELS[name]())
        assert model.last_fit.status == "stopped"
        for fit in (late, model.last_fit):
            assert fit.objective <= first.objective * (1 + 1e-9) or name == "constrained"
            assert fit.gap is None or fit.objective - fit.gap <= best.objective * (1 + 1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_the_loops_give_the_same_fits_in_python(name, request):
    compiled = MODELS[name]().path(count=3, ratio=0.1).objectives
    request.getfixturevalue("loops_in_python")
    assert_allclose(MODELS[name]().path(count=3, ratio=0.1).objectives, compiled, rtol=1e-6)


@pytest.mark.usefixtures("loops_in_python")
def test_ctrl_c_inside_a_loop_keeps_the_path_of_a_fold(clock):
    estimator = SparseGroupLassoCV(lambdas=[8, 4, 2, 1], cv=[(range(50), range(50, 60))])
    with limited(deadline=LIMIT):  # so that each checkpoint reads the clock
        clock.set(math.inf)
        models.sparse_group_lasso(X[:50], Y[:50], range(12), 1, 1, intercept=True).path([4, 2])
        clock.set(clock.readings + 1, is_ctrl_c=True)
        with pytest.raises(KeyboardInterrupt) as caught:
            estimator.fit(X, Y)
    assert caught.value.result.lambdas.tolist() == [4, 2]
