"""Methods with a state of their own, and the warning for a step that is not pure."""

import itertools
import pickle
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import splitting
from splitting import Anderson, Halpern, Iterate, composite, prox, smooth, verify
from splitting.algorithms import FISTA, PDHG, Algorithm, DouglasRachford, ForwardBackward
from tests.helpers import trajectory

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RNG = np.random.default_rng(1)
LOSS = smooth.LeastSquares(RNG.normal(size=(12, 8)), RNG.normal(size=12))
LASSO, SPLIT = composite(LOSS, prox.L1(0.5)), composite(LOSS, terms=[(prox.L1(0.5), None)])
SOLUTION = splitting.solve(LASSO, 1e-12)
REMEDY = "`initial.*`point"


def descend(solver, y, push=0.0):
    block, t = solver.problem.y, 1 / solver.problem.y.lipschitz
    return block.prox.prox(y - t * block.gradient(y) + push, t)


class Pair(NamedTuple):
    y: np.ndarray
    previous: np.ndarray


@dataclass(frozen=True, slots=True)
class Record:
    y: np.ndarray
    previous: np.ndarray


class Extended(Iterate):
    def __init__(self, y, previous):
        super().__init__(*LASSO.complete(y))
        self.previous = previous


class HeavyBall(Algorithm):
    kind = Pair

    def initial(self, u):
        return self.kind(u.y, u.y)

    def step(self, s):
        return self.kind(descend(self, s.y, 0.3 * (s.y - s.previous)), s.y)

    def point(self, s):
        return self.problem.complete(s.y)


class OnDataclass(HeavyBall):
    kind = Record


class OnSubclass(HeavyBall):
    kind, point = Extended, Algorithm.point


class OnTuple(Algorithm):
    def initial(self, u):
        return u.y, (u.y,)

    def step(self, s):
        return descend(self, s[0], 0.3 * (s[0] - s[1][0])), (s[0],)

    def point(self, s):
        return self.problem.complete(s[0])


class OnArray(OnTuple):
    def initial(self, u):
        return np.array([u.y, u.y])

    def step(self, s):
        return np.array([descend(self, s[0], 0.3 * (s[0] - s[1])), s[0]])


KINDS = [HeavyBall, OnDataclass, OnSubclass, OnTuple, OnArray]


def heavy_ball(steps):
    y, previous, solver = np.zeros(8), np.zeros(8), SimpleNamespace(problem=LASSO)
    for _ in range(steps):
        y, previous = descend(solver, y, 0.3 * (y - previous)), y
    return y


def unfinished(solver, **options):
    with pytest.warns(splitting.ConvergenceWarning):
        return solver.solve(**options)


@pytest.mark.parametrize("method", KINDS)
def test_each_kind_of_state_is_carried(method):
    seen = []
    result = method(LASSO).solve(callback=seen.append)
    assert_array_equal(result.y, heavy_ball(result.iterations))
    assert {type(u) for u in [*seen, next(method(LASSO).iterate())]} == {Iterate}
    assert type(result.state) is type(method(LASSO).initial(LASSO.point()))


@pytest.mark.parametrize("method", KINDS)
def test_a_result_resumes_even_after_pickling(method):
    solver = method(LASSO)
    solver, first = pickle.loads(pickle.dumps((solver, unfinished(solver, max_iter=5))))
    assert_array_equal(unfinished(solver, max_iter=4, start=first).y, heavy_ball(9))
    assert_array_equal(next(solver.iterate(first)).y, heavy_ball(6))


def test_ctrl_c_keeps_the_state():
    def interrupt(u, count=itertools.count(1)):  # noqa: B008
        if next(count) == 5:
            raise KeyboardInterrupt

    solver = HeavyBall(LASSO)
    with pytest.raises(KeyboardInterrupt):
        solver.solve(callback=interrupt)
    assert_array_equal(next(solver.iterate(solver.last_result)).y, heavy_ball(6))


@pytest.mark.parametrize(
    ("source", "solver"),
    [
        (HeavyBall(LASSO), FISTA(LASSO)),
        (FISTA(LASSO), FISTA(composite(LOSS, prox.L1(0.4)))),
        (DouglasRachford(SPLIT, 0.1), DouglasRachford(SPLIT, 0.2)),
        (FISTA(LASSO), PDHG(LASSO)),
    ],
    ids=["another method", "another problem", "another step", "no state"],
)
def test_a_state_that_means_something_else_is_not_resumed(source, solver):
    first = unfinished(source, max_iter=5)
    plain = Iterate(first.y, first.z, first.x)
    assert_array_equal(trajectory(solver, 3, first), trajectory(solver, 3, plain))


def test_an_edited_result_starts_where_it_now_is():
    first = unfinished(FISTA(LASSO), max_iter=5)
    first.y[:] = 0
    assert_array_equal(trajectory(FISTA(LASSO), 3, first), trajectory(FISTA(LASSO), 3))


def test_automatic_sigma_keeps_a_state_that_does_not_depend_on_it():
    class Counting(Algorithm):
        def prepare(self):
            self.plain = PDHG(self.problem, self.sigma)

        def initial(self, u):
            return u, 0

        def step(self, s):
            return self.plain.step(s[0]), s[1] + 1

        def point(self, s):
            return s[0]

    result = Counting(SPLIT).solve()
    assert np.ptp(result.history.sigma) > 0
    assert result.state[1] == result.iterations


def test_automatic_sigma_rebuilds_a_state_that_depends_on_it():
    seen = []
    sigmas = DouglasRachford(SPLIT).solve(callback=seen.append).history.sigma
    changes = np.flatnonzero(np.diff(sigmas))
    assert changes.size
    for k in changes:
        expected = next(DouglasRachford(SPLIT, 1 / sigmas[k + 1]).iterate(seen[k]))
        assert_allclose(seen[k + 1].flat(), expected.flat(), atol=1e-12)


@pytest.mark.parametrize("method", [*KINDS, ForwardBackward, DouglasRachford])
@pytest.mark.parametrize("accelerator", [Anderson, Halpern])
def test_accelerators_mix_arrays(accelerator, method):
    result, plain = accelerator(method(LASSO)).solve(1e-8), method(LASSO).solve(1e-8)
    assert_allclose(result.y, SOLUTION.y, atol=1e-6)
    assert type(result.state) is type(plain.state)
    assert accelerator is Halpern or result.iterations < plain.iterations / 2


@pytest.mark.parametrize("accelerator", [Anderson, Halpern])
def test_an_accelerator_says_what_it_cannot_mix(accelerator):
    with pytest.raises(ValueError, match=r"cannot mix the state of FISTA: state\.t"):
        accelerator(FISTA(LASSO))

    class Growing(OnTuple):
        def step(self, s):
            return descend(self, s[0]), (s[0], *s[1])

    with pytest.raises(ValueError, match=r"cannot mix.*different parts"):
        accelerator(Growing(LASSO)).solve()


class WithoutInitial(Algorithm):
    def step(self, u):
        return Extended(descend(self, u.y, 0.3 * (u.y - getattr(u, "previous", u.y))), u.y)


def test_a_subclass_of_iterate_is_never_stripped_in_silence():
    assert_array_equal(unfinished(WithoutInitial(LASSO), max_iter=9).y, heavy_ball(9))
    with pytest.warns(UserWarning, match=f"cannot mix.*{REMEDY}"):
        Anderson(WithoutInitial(LASSO)).solve()


def test_extra_fields_are_never_dropped_in_silence():
    class Lossy(Algorithm):
        def step(self, u):
            fields = [(name, np.ndarray) for name in ("y", "z", "x", "previous")]
            return NamedTuple("State", fields)(*self.problem.complete(descend(self, u.y)), u.y)

    with pytest.warns(UserWarning, match=f"the rest is lost.*{REMEDY}"):
        Lossy(LASSO).solve()


@pytest.mark.parametrize("method", KINDS)
def test_claims_see_states(method):
    run = verify.Run(method(LASSO), SOLUTION, 6)
    assert_array_equal(run.solver.point(run.state[6]).y, heavy_ball(6))
    assert_array_equal(run.solver.point(run.fixed).y, SOLUTION.y)
    assert verify.certify(method(LASSO), SOLUTION).ok


@pytest.mark.parametrize("method", KINDS)
def test_the_rate_of_heavy_ball_on_a_quadratic(method):
    class Smooth(method):
        if method is OnSubclass:
            kind, point = Pair, HeavyBall.point

    rate = verify.linear_rate(Smooth(composite(smooth.Quadratic(np.diag([1, 0.05]), [1, 1]))))
    expected = np.abs(np.roots([1, -(1.3 - 0.05), 0.3])).max()
    assert rate.linear
    assert [rate.observed, rate.predicted] == pytest.approx([expected] * 2, abs=2e-3)


def test_the_rate_of_fista_is_that_of_full_momentum():
    rate = verify.linear_rate(FISTA(composite(smooth.Quadratic(np.diag([1, 0.05]), [1, 1]))))
    assert [rate.observed, rate.predicted] == pytest.approx([0.95**0.5] * 2, abs=5e-3)


@pytest.mark.parametrize("has_state", [True, False])
def test_a_forgotten_multiplier_gets_a_hint(has_state):
    method = HeavyBall if has_state else type("Idle", (Plain,), {"act": lambda self, u: None})
    problem = composite(LOSS, terms=[(prox.L1(), np.diff(np.eye(8), axis=0))])
    with pytest.warns(splitting.ConvergenceWarning, match=r"complete\(y, x\)"):
        method(problem).solve(max_iter=50)


# Purity


class Plain(Algorithm):
    def step(self, u):
        self.act(u)
        return self.problem.complete(descend(self, u.y))


def acting(act, **attributes):
    solver = type("Impure", (Plain,), {"act": act})(LASSO, 1.0)
    vars(solver).update(attributes)
    return solver


@pytest.mark.parametrize(
    ("act", "attributes", "culprit"),
    [
        (lambda self, u: setattr(self, "t", self.t + 1), {"t": 1.0}, "self.t"),
        (lambda self, u: setattr(self, "old", u.y), {"old": None}, "self.old"),
        (lambda self, u: setattr(self, "old", u.y), {}, "self.old"),
        (lambda self, u: np.copyto(self.old, u.y), {"old": np.zeros(8)}, "self.old"),
        (lambda self, u: next(self.k), {"k": itertools.count()}, "self.k"),
        (lambda self, u: self.past.append(u), {"past": []}, "self.past"),
        (lambda self, u: self.past.append(u.y), {"past": deque(maxlen=1)}, "self.past"),
        (lambda self, u: setattr(self.box, "y", u.y), {"box": SimpleNamespace()}, "self.box.y"),
        (lambda self, u: np.copyto(u.x, 1e-30), {}, "its argument, in state.x"),
    ],
)
@pytest.mark.parametrize("use", [Algorithm.solve, verify.certify, lambda s: Anderson(s).solve()])
def test_a_step_that_changes_something_is_told_the_remedy(act, attributes, culprit, use):
    with pytest.warns(UserWarning, match=f"Impure.step changes .*{culprit}.*{REMEDY}") as caught:
        use(acting(act, **attributes))
    assert caught[0].filename == __file__


def test_a_step_that_overwrites_its_argument_harms_no_earlier_iterate():
    class InPlace(Algorithm):
        def step(self, u):
            u.y[:] = descend(self, u.y)
            return u

    with pytest.warns(UserWarning, match="its argument"):
        run = verify.Run(InPlace(LASSO), SOLUTION, 20)
    assert_array_equal([u.flat() for u in run.u[1:]], trajectory(ForwardBackward(LASSO), 20))


def test_a_cache_is_no_change():
    class Lazy(Plain):
        factor, table = None, None

        def prepare(self):
            self.table, self.rng = {}, np.random.default_rng(0)

        @cached_property
        def scale(self):
            return np.ones(3)

        def act(self, u):
            self.factor = self.factor or self.scale.sum()
            self.table.setdefault(self.sigma, self.rng.random())

    assert Lazy(LASSO).solve().status == "converged"


def test_attributes_named_initial_and_point_are_the_users_own():
    solver = acting(lambda self, u: None, initial=np.zeros(8), point="mine")
    assert solver.solve().status == "converged"


def test_an_argument_that_is_not_kept_need_not_pickle():
    assert pickle.loads(pickle.dumps(Configured(LASSO, lambda: 2.0))).sigma == 2.0


class Configured(HeavyBall):
    def __init__(self, problem, choose):
        super().__init__(problem, choose())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"point": Algorithm.point}, "needs `point"),
        ({"initial": lambda self, u: None}, "initial must return an array"),
        ({"initial": Algorithm.initial, "step": lambda self, y: y[0]}, "`point` but no `initial`"),
        ({"step": lambda self, s: None}, "step must return a state"),
        ({"point": lambda self, s: s.y}, "the result of point must be an Iterate"),
        ({"point": lambda self, s: None}, "point must return an Iterate"),
    ],
)
def test_a_broken_method_is_told_what_is_wrong(change, message):
    with pytest.raises(TypeError, match=message):
        type("Broken", (HeavyBall,), change)(LASSO).solve()
