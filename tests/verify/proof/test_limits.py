"""Time limits, Ctrl-C and threads. The clock here ticks once each time that it is read."""

import gc
import itertools
import math
import os
import queue
import random
import signal
import sys
import threading
import time
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import clarabel
import numpy as np
import pytest

from splitting import ADMM, _budget, composite, prox, smooth, verify
from splitting.algorithms import ForwardBackward
from splitting.verify import limits
from tests.verify.proof.methods import PLAIN, Descent, distance

STRONG = verify.Composite(terms=0, strong=0.1)


@pytest.fixture
def ticks(monkeypatch):
    clock = types.SimpleNamespace(perf_counter=itertools.count().__next__, sleep=time.sleep)
    for module in (_budget, limits):
        monkeypatch.setattr(module, "time", clock)
    return clock.perf_counter


def cut_short(call, ticks):
    """What the call gives at limits spread over all that it needs."""
    start = ticks()
    whole = call(time_limit=1e18)
    needed = ticks() - start
    found = []
    for limit in np.linspace(0, 0.95 * needed, 8):
        start = ticks()
        found.append(call(time_limit=limit))
        assert ticks() - start <= limit + 10
    return whole, found


@pytest.mark.parametrize(
    ("call", "verdict"),
    [
        (partial(verify.prove, ForwardBackward), "proved"),
        (partial(verify.prove, partial(ForwardBackward, tau=2.1, check=False)), "refuted"),
        (partial(verify.discover, ForwardBackward), "proved"),
    ],
)
def test_running_out_of_time_is_unknown_and_says_so(ticks, call, verdict):
    whole, found = cut_short(call, ticks)
    assert whole.verdict == verdict
    assert all(p.verdict == "unknown" and "the time ran out" in p.reason for p in found)


def test_a_rate_keeps_the_best_that_was_proved(ticks):
    whole, found = cut_short(partial(verify.worst_rate, ForwardBackward, STRONG), ticks)
    assert (whole.factor, whole.timed_out) == (0.9, False)
    factors = [rate.factor for rate in found]
    assert factors == sorted(factors, reverse=True) and factors[0] == math.inf
    assert 0.9 <= factors[-1] < 1 and "when time ran out" in repr(found[-1])
    assert all(r.timed_out and r.proof.check() == (r.factor < 1) for r in found)


LASSO = composite(smooth.Quadratic(1.0, [-3, 1]), terms=[(prox.L1(), None)])


@pytest.mark.parametrize(
    "call",
    [
        partial(verify.certify, ADMM(LASSO, 1.0), ([2, 0], [2, 0], [1, -1])),
        partial(verify.linear_rate, ADMM(LASSO, 1.0), ([2, 0], [2, 0], [1, -1])),
        partial(verify.load_proof, Path(__file__).parent / "saved/rate.json"),
    ],
)
def test_a_call_with_no_partial_answer_raises(ticks, call):
    with pytest.raises(TimeoutError, match="time_limit=10"):
        call(time_limit=10)


@pytest.mark.parametrize("limit", [-1, "1", math.nan])
def test_a_bad_time_limit_is_named(limit):
    with pytest.raises((TypeError, ValueError), match="time_limit"):
        verify.prove(ForwardBackward, time_limit=limit)


@pytest.fixture
def endless_solver(monkeypatch):
    """Clarabel in one long iteration, which starts by calling `began`, and ends when `released`."""

    class Endless:
        released, stops = threading.Event(), queue.Queue()

        def __init__(self, *arguments):
            pass

        def set_termination_callback(self, callback):
            self.callback = callback

        def solve(self):
            self.began()
            self.released.wait()
            self.stops.put(self.callback(None))

    monkeypatch.setattr(clarabel, "DefaultSolver", Endless)
    yield Endless
    Endless.released.set()
    assert Endless.stops.get(timeout=60) is True


def test_ctrl_c_does_not_wait_for_the_sdp_solver(endless_solver):
    endless_solver.began = lambda _: os.kill(os.getpid(), signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        verify.discover(ForwardBackward)


def test_nor_does_the_time_limit(endless_solver, monkeypatch):
    late = types.SimpleNamespace(perf_counter=lambda: math.inf)
    endless_solver.began = lambda _: monkeypatch.setattr(_budget, "time", late)
    assert "the time ran out" in verify.discover(ForwardBackward, time_limit=1e6).reason


@verify.lyapunov
def in_floats(run, k):
    error = run.u[k].y - run.solution.y + np.zeros(run.problem.y.size)
    return float(error @ error)


def process_state():
    generators = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    return [*warnings.filters], generators, gc.isenabled(), "float" in globals(), np


def test_threads_give_the_same_verdicts_and_change_nothing():
    long = type("Long", (Descent,), {"t": 2.1})
    calls = [
        partial(verify.prove, Descent, in_floats, PLAIN),
        partial(verify.prove, long, distance, PLAIN),
        partial(verify.prove, long, in_floats, PLAIN),
        partial(verify.discover, Descent, PLAIN),
    ]
    expected, before = [repr(call()) for call in calls], process_state()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert [*pool.map(lambda call: repr(call()), calls * 3)] == expected * 3
    finally:
        sys.setswitchinterval(interval)
    assert process_state() == before
    assert [words[1:4] for words in expected] == ["Pro", "Ref", "Ref", "Pro"]
