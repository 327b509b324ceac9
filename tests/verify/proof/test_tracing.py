"""What a trace can follow, and that it never passes over what it cannot."""

import functools
import math
import re
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from splitting import ADMM, Iterate, prox, verify
from splitting.algorithms import Algorithm
from splitting.verify.proof.refuting.refute import Refuter
from splitting.verify.rationals import rational
from tests.verify.proof.methods import (
    PLAIN,
    Descent,
    HeavyBall,
    Relaxed,
    State,
    descent,
    distance,
    fejer,
)


@pytest.fixture(autouse=True)
def no_search(monkeypatch):
    monkeypatch.setattr(Refuter, "counterexample", lambda *_: None)


@pytest.mark.parametrize(
    ("value", "read"),
    [(1.618, "809/500"), (1.9 - 1, "9/10"), (0.95 / 1.5, "19/30"), (1e-17, "1e-17"), (0.0, "0")],
)
def test_floats_are_read_as_they_were_meant(value, read):
    assert rational(value) == Fraction(read)


@given(st.floats(allow_nan=False, allow_infinity=False, allow_subnormal=False))
def test_a_reading_is_never_far_from_its_float(value):
    assert abs(rational(value) - Fraction(value)) <= Fraction(2, 10**14) * abs(Fraction(value))


SPELLINGS = [
    lambda d: d @ d,
    lambda d: float(d @ d),
    lambda d: d.dot(d) / np.float64(2),
    lambda d: np.dot(d, d) + np.vdot(d, d) + np.inner(d, d),
    lambda d: np.sum(d**2) + (d * d).sum() + np.square(d).sum(),
    lambda d: np.sum(0.5 * d**2 + d * d / 2) + (d.T @ d.astype(float)).item(),
    lambda d: np.sqrt(2 * (d @ (d + np.zeros_like(d, dtype=float)))),
    lambda d: np.linalg.norm(d, ord=2) ** 2,
    lambda d: np.linalg.norm(d),
    lambda d: np.sqrt(2) * np.sqrt(d @ d),
    lambda d: sum(part @ part for part in (d, -d.copy())) + 1e-3,
    lambda d: np.concatenate([d, 2 * d]) @ np.concatenate([d, d]),
    lambda d: (np.zeros(d.shape) + d) @ (np.zeros_like(d) + d),
]


@pytest.mark.parametrize("square", SPELLINGS, ids=range(len(SPELLINGS)))
def test_the_usual_spellings_of_a_norm(square):
    claim = verify.lyapunov(lambda run, k: square(run.u[k].y - run.solution.y))
    assert verify.prove(Descent, claim, PLAIN).ok
    assert not verify.prove(type("Long", (Descent,), {"t": 2.01}), claim, PLAIN).ok
    assert "float" not in globals()


def swallowing(self, y, u):
    try:
        return np.minimum(y, 1e9)
    except BaseException:
        return y


sign_for = functools.singledispatch(lambda term: 1)
sign_for.register(prox.Slope, lambda term: -1)


def cause_of(proof):
    """Without the line that it quotes, which may hold the very words that a test looks for."""
    assert proof.verdict == "unknown"
    return re.sub(r" \(\S+, line \d+, .*", "", proof.reason)


BY_LINE = [
    (lambda self, y, u: np.clip(y, -1e9, 1e9), "np.clip acts on entries"),
    (lambda self, y, u: y if y @ y < 1e30 else -y, "branches on a value"),
    (lambda self, y, u: y / max(1, np.linalg.norm(y) / 1e30), "branches on a value"),
    (lambda self, y, u: y * (1 + 1e-30 * (y @ y)), "depends on the iterates"),
    (lambda self, y, u: y * (1 + 1e-30 * math.sqrt(y @ y)), "needs the value"),
    (lambda self, y, u: y + 1e-30, "adds a number to each entry"),
    (lambda self, y, u: y + 1e-30 * np.ones(1), "fixed entries"),
    (lambda self, y, u: y[::1], "entries"),
    (lambda self, y, u: np.asarray(y), "entries"),
    (lambda self, y, u: prox.L1(1e-30).prox(y), "entries|asks a vector|size"),
    (lambda self, y, u: y if self.problem.y.size < 100 else -y, "depends on a size"),
    (lambda self, y, u: -y if isinstance(self.problem.y.prox, prox.Slope) else y, "what kind"),
    (lambda self, y, u: y.clip(-1e30) if isinstance(y, np.ndarray) else y, "what kind"),
    (lambda self, y, u: -y if type(self.problem.y.prox) is prox.Slope else y, "uses type"),
    (lambda self, y, u: sign_for(self.problem.y.prox) * y, "what kind"),
    (lambda self, y, u: -y if "Slope" in repr(self.problem.y.prox) else y, "printed form"),
    (lambda self, y, u: y if self.problem.y.prox.convex else -y, "reads `convex`"),
    (lambda self, y, u: y if self.problem.residual(u) < 1e30 else -y, "residual"),
    (lambda self, y, u: y + 1e-30 * self.sigma * (u.y - y), "give sigma"),
    (lambda self, y, u: y * (1 / 0), "raised ZeroDivisionError"),
    (swallowing, "np.minimum"),
]


@pytest.mark.parametrize(("after", "cause"), BY_LINE, ids=range(len(BY_LINE)))
def test_what_cannot_be_traced_is_unknown_with_its_line(after, cause):
    proof = verify.prove(descent(after), distance, PLAIN)
    assert any(part in cause_of(proof) for part in cause.split("|")), proof.reason
    line = after.__code__.co_firstlineno + 2 * (after is swallowing)
    assert f"test_tracing.py, line {line}," in proof.reason or cause == "give sigma"


def aliasing(self, y, u):
    first = second = y + 0 * y
    first += y
    return second


@pytest.mark.parametrize(
    ("after", "cause"),
    [
        (lambda self, y, u: y if len(range(y.size)) < 10**4 else -y, "depends on a size"),
        (lambda self, y, u: y if len(np.zeros(y.size)) < 10**4 else -y, "entries"),
        (lambda self, y, u: y if np.ones(y.shape).sum() < 10**4 else -y, "depends on a size"),
        (lambda self, y, u: y.clip(-1e30) if isinstance(self.t, float) else y, "what kind"),
        (lambda self, y, u: setattr(self.problem, "seen", 1) or y, "keeps `seen` on the problem"),
        (lambda self, y, u: self.problem.y.majorant_spectrum and y, "reads a spectrum"),
        (lambda self, y, u: y if self.t / 15 * 3 == 0.3 else (y + u.y) / 2, "concrete problem"),
        (aliasing, "concrete problem"),
        (lambda self, y, u: y if "formal" in str(self.problem) else y.clip(-1e30), "a branch"),
        (lambda self, y, u: y if y.copy() is y else y.clip(-1e30), "a branch"),
        (lambda self, y, u: -y if np.isscalar(y @ y) and y @ y > 1e30 else y, "a branch"),
    ],
)
def test_what_a_trace_would_miss_is_caught(after, cause):
    assert cause in cause_of(verify.prove(descent(after), distance, PLAIN))
    assert globals()["np"] is sys.modules["numpy"]


def test_a_claim_that_differs_on_real_runs_is_caught():
    claim = verify.claim(lambda run, k: (float(run.solver.t / 15 * 3 != 0.3), 0.5))
    assert "the claim is not what it was" in cause_of(verify.prove(Descent, claim, PLAIN))


def test_a_constructor_cannot_choose_other_code_for_real_runs():
    class Choosing(Descent):
        def prepare(self):
            is_formal = "formal" in str(self.problem)
            self.after = (lambda y, u: y) if is_formal else (lambda y, u: y.clip(-1e30))

    assert "a branch" in cause_of(verify.prove(Choosing, distance, PLAIN))


def test_a_claim_takes_the_branches_of_its_trace():
    claim = verify.claim(lambda run, k: (run.u[k].y.copy() is not run.u[k].y and k > 1000, 0.5))
    assert "a branch" in cause_of(verify.prove(Descent, claim, PLAIN))
    assert sys.monitoring.get_tool(4) is None


def test_a_claim_cannot_ask_whether_k_is_a_number():
    claim = verify.claim(lambda run, k: (isinstance(k, int) and k > 1000, 0.5))
    assert "what kind" in cause_of(verify.prove(Descent, claim, PLAIN))


@pytest.mark.parametrize("sigma", [1e-9, 1e9])
@pytest.mark.parametrize("part", "yx")
def test_large_multipliers_hide_no_error_in_the_points_nor_the_reverse(sigma, part):
    class Skewed(ADMM):
        tenth = 0.1

        def step(self, u):
            y, z, x = super().step(u)
            skew = 1 if self.tenth * 3 == 0.3 else 1 + 1e-5  # only in floating point
            return Iterate(skew * y, z, x) if part == "y" else Iterate(y, z, skew * x)

    proof = verify.prove(lambda p: Skewed(p, sigma, 1.0), fejer)
    assert "differs from its trace" in cause_of(proof)


def test_the_words_state_exactly_what_was_assumed():
    method = descent(lambda self, y, u: y if self.problem.y.has_prox else -y)
    family = verify.Composite(terms=0, lipschitz=0.9999996)
    solver = type("Whole", (method,), {"t": 2})
    words = str(verify.prove(solver, distance, family))
    assert all(part in words for part in ("t = 2", "0.9999996-Lip", "`y.has_prox` is true"))


def test_a_state_may_call_another_vector_y():
    class Nesterov(HeavyBall):
        def step(self, s):  # `previous` is the point here, and y runs ahead of it
            block = self.problem.y
            x = block.prox.prox(s.y - block.gradient(s.y), 1)
            return State(x + (x - s.previous) / 2, x)

        def point(self, s):
            return self.problem.complete(s.previous)

    @verify.claim
    def nearer(run, k):
        return distance.function(run, k + 1), run.squared(run.state[k].y - run.solution.y)

    assert "‖previousᵏ⁺¹‖² ≤ ‖yᵏ‖²" in str(verify.prove(Nesterov, nearer, PLAIN))


def test_a_tiny_coefficient_is_not_rounded_away():
    assert not verify.prove(descent(lambda self, y, u: y + 1e-25 * u.y), distance, PLAIN).ok


def test_a_method_that_forgets_c_is_proved_only_where_c_is_zero():
    class Forgetful(Relaxed):
        def step(self, u):
            new = super().step(u)
            return Iterate(new.y, new.z, new.x + self.sigma * self.problem.c)

    assert not verify.prove(lambda p: Forgetful(p, 1.0), fejer).ok
    assert verify.prove(lambda p: Forgetful(p, 1.0), fejer, verify.Composite()).ok


@pytest.mark.parametrize("flag", ["has_prox", "has_smooth", "smooth.quadratic"])
@pytest.mark.parametrize("broken_when", [True, False, None])
def test_each_branch_on_the_problem_is_traced(flag, broken_when):
    def make(problem):
        holder = problem.z.smooth if "." in flag else problem.z
        is_broken = getattr(holder, flag.rpartition(".")[2]) is broken_when
        return Relaxed(problem, 1.0, 2.5 if is_broken else 1.5)

    assert verify.prove(make, fejer).ok == (broken_when is None)


def test_an_automatic_sigma_stands_for_every_sigma():
    class OnlyRightAtOne(ADMM):
        def step(self, u):
            new = super().step(u)
            return Iterate(new.y, new.z, u.x + self.problem.violation(new.y, new.z))

    assert verify.prove(lambda p: OnlyRightAtOne(p, 1.0, 1.0), fejer).ok
    for family in (verify.TwoBlock(), verify.TwoBlock(smooth=False)):
        proof = verify.prove(lambda p: OnlyRightAtOne(p, None, 1.0), fejer, family)
        assert "give sigma" in proof.reason


class Counting(Algorithm):
    bad = None

    def initial(self, u):
        return u.y, 0

    def step(self, s):
        (y, k), block = s, self.problem.y
        t = 3 if k == self.bad else 1
        return block.prox.prox(y - t * block.gradient(y), t), k + 1

    def point(self, s):
        return self.problem.complete(s[0])


def test_a_counter_limits_a_proof_to_the_steps_that_it_names():
    assert "k = 1 to 11 only" in str(verify.prove(Counting, distance, PLAIN))
    assert not verify.prove(type("Late", (Counting,), {"bad": 11}), distance, PLAIN).ok


def test_early_steps_that_a_general_proof_leaves_out_are_proved_apart():
    class Cached(Descent):  # the second part of the state is right only after one step
        flaw = 0

        def initial(self, u):
            return u.y, (1 + self.flaw) * self.problem.y.gradient(u.y)

        def step(self, s):
            y = self.problem.y.prox.prox(s[0] - s[1], 1)
            return y, self.problem.y.gradient(y)

        def point(self, s):
            return self.problem.complete(s[0])

    from_the_start = verify.lyapunov(distance.function, first=0)
    flawed = type("Flawed", (Cached,), {"flaw": 5})
    assert verify.prove(Cached, from_the_start, PLAIN).ok
    assert verify.prove(flawed, distance, PLAIN).ok
    assert not verify.prove(flawed, from_the_start, PLAIN).ok


def test_a_value_that_may_be_infinite_stands_only_on_the_right():
    def objective(run, k):
        return run.problem.objective(run.u[k])

    assert verify.prove(Descent, verify.lyapunov(objective, first=0), PLAIN).ok
    same = verify.claim(lambda run, k: (objective(run, k), objective(run, k)), first=0)
    assert "may be infinite" in verify.prove(Descent, same, PLAIN).reason


@pytest.mark.parametrize("index", [lambda k: k + 2, lambda k: k - 2, lambda k: -1])
def test_a_step_outside_the_run_is_refused(index):
    claim = verify.claim(lambda run, k: (0, run.squared(run.u[index(k)].y)))
    assert "before the start, or beyond" in verify.prove(Descent, claim, PLAIN).reason


def test_the_kkt_map_can_be_traced():
    @verify.claim
    def nonnegative(run, k):
        return 0, run.squared(run.problem.kkt(run.u[k + 1]))

    assert verify.prove(Descent, nonnegative, PLAIN).ok


@pytest.mark.parametrize(
    ("read", "reason"),
    [
        (lambda problem, y: y.dtype, "it asks a vector for `dtype`"),
        (lambda problem, y: problem.y.A.shape, "it asks an operator for `shape`"),
        (lambda problem, y: problem.grid, "it reads `grid`, which differs"),
    ],
)
def test_an_attribute_that_a_trace_lacks_is_named(read, reason):
    method = descent(lambda self, y, u: (read(self.problem, y), y)[1])
    assert reason in verify.prove(method, distance, PLAIN).reason
