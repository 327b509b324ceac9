"""A step that can remember anything outside its state is never proved."""

import argparse
import collections
import dataclasses
import functools
import importlib.util
import itertools
import logging
import math
import os
import pathlib
import random
import re
import sys
import time
import types

import numpy as np
import pytest
from scipy.optimize import brentq

from splitting import Block, Iterate, prox, verify
from splitting.algorithms import Algorithm, ForwardBackward
from tests.verify.proof.methods import PLAIN, Descent, HeavyBall, descent, distance


class Schedule:
    def __init__(self):
        self.calls, self.rngs = [0], [np.random.default_rng(0)]

    def __call__(self):
        self.calls[0] += 1
        return self.calls[0]


class Slotted:
    __slots__ = ("n",)


class Tally(type):
    def __len__(cls):
        CALLS.append(1)
        return len(CALLS)


class Tallied(metaclass=Tally): ...


class Remembering:
    def __init__(self, seen=[]):  # noqa: B006
        seen.append(1)
        self.n = len(seen)


@dataclasses.dataclass
class Stamped:
    n: int = dataclasses.field(default_factory=lambda: CALLS.append(1) or len(CALLS))


@dataclasses.dataclass(frozen=True)
class Config:
    length: float = 1.25
    output: pathlib.Path = pathlib.Path("results")


CONFIG = Config()
SCHEDULE, CALLS, COUNTER, RNG = Schedule(), [], itertools.count(), np.random.default_rng(0)
OPTIONS, SLOTTED, TERM = argparse.Namespace(n=0), Slotted(), prox.L1()
BLOCK, POINT, LISTED = Block(np.eye(1)), Iterate([0.0], [0.0], [0.0]), collections.UserList()
ORDER = collections.OrderedDict.fromkeys(range(1000))
FACTORY = collections.defaultdict(lambda: CALLS.append(1) or len(CALLS))
SLOTTED.n = TERM.n = 0
cached = functools.lru_cache(list)


def bumped(owner):
    owner.n += 1
    return owner.n


def on_a_cached_property():
    BLOCK.norm += 1
    return BLOCK.norm


def in_an_iterate():
    POINT.y[0] += 1
    return POINT.y[0]


def in_an_order():
    ORDER.move_to_end(first := next(iter(ORDER)))
    return first


def behind_a_handler(y):
    try:
        return y.itemsize and 0
    except AttributeError:
        return 0


MEMORY = {
    "OPTIONS.n": lambda: bumped(OPTIONS),
    "SLOTTED.n": lambda: bumped(SLOTTED),
    "TERM.n": lambda: bumped(TERM),
    "__class__.n": lambda: bumped(Algorithm),
    "math.n": lambda: bumped(math),
    "BLOCK.norm": on_a_cached_property,
    "POINT.y": in_an_iterate,
    "ORDER": in_an_order,
    "SCHEDULE.calls[0]": lambda: SCHEDULE(),
    "CALLS[": lambda: CALLS.append(1) or len(CALLS),
    "uses Tallied.__class__": lambda: len(Tallied),
    "in CALLS": lambda: Stamped().n,
    "in CALLS[": lambda: (FACTORY[0], FACTORY.clear())[0],
    "defaults of __init__": lambda: Remembering().n,
    "uses COUNTER": lambda: next(COUNTER),
    "uses LISTED": lambda: LISTED.append(1) or len(LISTED),
    "uses cached": lambda: cached().append(1) or len(cached()),
    "uses RNG": lambda: RNG.random(),
    "uses SCHEDULE.rngs[0]": lambda: SCHEDULE.rngs[0].random(),
    "uses random.random": lambda: random.random(),
    "uses np.random.random": lambda: np.random.random(),  # noqa: NPY002
    "uses np.random.default_rng": lambda: np.random.default_rng().random(),
    "uses time.time": lambda: time.time() / 1e10,
    "uses os.environ": lambda: len(os.environ) / 1e3,
    "uses open": lambda: open(os.devnull).close() or 0,
    "uses pathlib.Path": lambda: len(pathlib.Path(os.devnull).read_text()),
    "uses np.fromfile": lambda: np.fromfile(__file__, count=1).size,
    "uses logging.getLogger": lambda: logging.getLogger("step").level,
    "uses getattr": lambda: getattr(OPTIONS, "".join("n")),
    "uses globals": lambda: len(globals()) / 1e3,
    "special attribute __dict__": lambda: len(OPTIONS.__dict__),
    "uses sys.stderr": lambda: sys.stderr.isatty(),
    "uses CONFIG.output": lambda: CONFIG.output.exists(),
    "CONFIG.output": lambda: dataclasses.astuple(CONFIG)[1].exists(),
    "handles an exception": lambda: behind_a_handler(0),
}


def cause_of(proof):
    assert proof.verdict == "unknown"
    return re.sub(r" \(\S+, line \d+, .*", "", proof.reason)


@pytest.mark.parametrize(("cause", "count"), MEMORY.items(), ids=MEMORY)
def test_a_step_that_changes_after_500_calls_is_unknown(monkeypatch, cause, count):
    monkeypatch.setattr(Algorithm, "n", 0, raising=False)
    monkeypatch.setattr(math, "n", 0, raising=False)
    CALLS.clear()
    method = descent(lambda self, y, u: y if count() < 500 else -y)
    assert cause in cause_of(verify.prove(method, distance, PLAIN))
    assert cause in cause_of(verify.discover(method, PLAIN))


def test_a_claim_is_held_to_the_same_rule():
    class Counting(Descent):
        def count(self):
            return bumped(OPTIONS)

    late = verify.claim(lambda run, k: (float(run.solver.count() > 10**4), 0.5))
    assert "OPTIONS.n" in cause_of(verify.prove(Counting, late, PLAIN))


def test_a_patched_method_of_the_library_is_held_to_it_too(monkeypatch):
    step = ForwardBackward.step
    monkeypatch.setattr(ForwardBackward, "step", lambda self, y: bumped(OPTIONS) and step(self, y))
    assert "OPTIONS.n" in cause_of(verify.prove(ForwardBackward))


class Anchored(Descent):
    def initial(self, u):
        self.anchor = u.y
        return u

    def after(self, y, u):
        return (self.anchor + y) / 2


def test_memory_that_initial_leaves_on_the_solver_is_caught():
    assert "changes self.anchor" in cause_of(verify.prove(Anchored, distance, PLAIN))
    assert not verify.discover(Anchored, PLAIN).ok
    with pytest.warns(UserWarning, match="Anchored.initial changes self.anchor"):
        assert verify.falsify(Anchored, verify.Convergence(), PLAIN) is not None


def test_memory_that_point_leaves_on_the_solver_is_caught():
    class Counted(HeavyBall):
        last_result = 0

        def point(self, s):
            self.last_result += 1
            return super().point(s)

    assert "in self.last_result" in cause_of(verify.discover(Counted, PLAIN))


def test_memory_in_a_cached_property_is_caught():
    class Lazy(Descent):
        past = functools.cached_property(lambda self: [])

        def after(self, y, u):
            self.past.append(1)
            return y

    assert "self.past" in cause_of(verify.prove(Lazy, distance, PLAIN))


HELPER = """
class Counter:
    n = 0
    def tick(self):
        self.n += 1
counter, calls = Counter(), 0
def by_object(y):
    counter.tick()
    return y
def by_global(y):
    global calls
    calls += 1
    return y
"""


@pytest.mark.parametrize("name", ["by_object", "by_global"])
def test_memory_in_another_module_is_caught(monkeypatch, name):
    exec(HELPER, scope := {})
    monkeypatch.setitem(sys.modules, "tools", module := types.ModuleType("tools"))
    module.helper = scope[name]

    def after(self, y, u):
        from tools import helper

        return helper(y)

    assert "keeps memory" in cause_of(verify.prove(descent(after), distance, PLAIN))


COUNTING = """
calls = [0]
def after(self, y, u):
    calls[0] += 1
    return y if calls[0] < 10**6 else -y
"""


def test_a_module_that_is_named_like_one_of_pythons_is_still_watched(tmp_path):
    (path := tmp_path / "trace.py").write_text(COUNTING)
    spec = importlib.util.spec_from_file_location("trace", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    assert "keeps memory" in cause_of(verify.prove(descent(module.after), distance, PLAIN))


@pytest.mark.parametrize("holder", ["closure", "wrapper"])
def test_memory_behind_a_librarys_wrapper_is_caught(holder):
    calls = []

    @functools.singledispatch  # its wrapper is library code, like that of a solver's `__init__`
    def after(self, y, u):
        (calls if holder == "closure" else self.after.calls).append(1)
        return y

    after.calls = []
    assert "keeps memory" in cause_of(verify.prove(descent(after), distance, PLAIN))


SETTINGS = argparse.Namespace(length=1.25, output=pathlib.Path("results"))


@dataclasses.dataclass
class Kept:
    y: np.ndarray


def test_ordinary_code_is_proved_and_its_outside_numbers_are_stated(monkeypatch):
    monkeypatch.setitem(globals(), "y", iter([]))

    class Ordinary(Algorithm):
        t = functools.cached_property(lambda self: SETTINGS.length / self.problem.y.lipschitz)

        def prepare(self):
            if self.sigma is None:
                raise TypeError(f"got {type(self.sigma).__name__}")

        def initial(self, u):
            return Kept(u.y + np.zeros(self.problem.y.size))

        def step(self, s):
            assert s.y is not None
            block, t = self.problem.y, min(self.t, math.sqrt(np.pi))
            with np.errstate(over="ignore"):
                return dataclasses.replace(s, y=block.prox.prox(s.y - t * block.gradient(s.y), t))

        def point(self, s):
            return self.problem.complete(s.y)

        def unused(self):
            return type(next(COUNTER))

    proof = verify.prove(Ordinary, distance, PLAIN)
    assert proof.ok, proof.reason
    assert "the code reads SETTINGS.length = 1.25" in str(proof) and "np.pi" not in str(proof)


def test_what_solve_changes_may_not_be_read():
    method = descent(lambda self, y, u: y if self.last_result is None else -y)
    assert "uses last_result" in cause_of(verify.prove(method, distance, PLAIN))


class Talkative(Descent):
    verbose = False

    def __repr__(self):
        return f"{self.__class__.__name__}({vars(self)})"

    def after(self, y, u):
        if self.verbose:
            print(y, file=sys.stderr, flush=True)
        if self.t < 0:
            raise ValueError(f"{self.__class__.__name__} got {self.t.__class__.__name__}")
        return y


class Rebuilding(HeavyBall):
    momentum = 0

    def step(self, s):
        return s.__class__(super().step(s).y, s.y)


class Configured(Descent):
    def __init__(self, problem, config=CONFIG):
        super().__init__(problem)
        self.config, self.t = config, config.length


class Searching(Descent):
    def __init__(self, problem, **options):
        super().__init__(problem)
        logging.getLogger("method").debug("%s %s", callable(options), cached())
        for name, value in ({"t": round(brentq(lambda t: t * t - 2, 0, 2), 2)} | options).items():
            setattr(self, name, value)


@pytest.mark.parametrize("method", [Talkative, Rebuilding, Configured, Searching])
def test_what_a_step_cannot_learn_from_does_not_bar_a_proof(method):
    proof = verify.prove(method, distance, PLAIN)
    assert proof.ok, proof.reason


def test_a_constructor_is_spared_only_if_all_that_it_leaves_is_stated():
    proof = verify.prove(functools.partial(Searching, t=1.25), distance, PLAIN)
    assert proof.ok and "the solver has t = 1.41" in str(verify.prove(Searching, distance, PLAIN))
    assert "it uses" in cause_of(verify.prove(functools.partial(Searching, f=abs), distance, PLAIN))


class Counting(Descent):
    def __init__(self, problem):
        super().__init__(problem)
        self.n = bumped(OPTIONS) * 0

    def __repr__(self):
        return "late" * (bumped(SLOTTED) > 10**6)


@pytest.mark.parametrize(
    ("cause", "after"),
    [
        ("SLOTTED.n", lambda self, y, u: -y if f"{self}" else y),
        ("OPTIONS.n", lambda self, y, u: -y if type(self)(self.problem).n else y),
    ],
)
def test_a_special_method_that_a_step_calls_is_held_to_the_rule(cause, after):
    method = type("Calling", (Counting,), {"after": after})
    assert cause in cause_of(verify.prove(method, distance, PLAIN))
