"""Mutate steps and claims at random: nothing that is refuted is ever proved."""

import os
import random
from collections import Counter
from functools import partial

import numpy as np
import pytest

from splitting import Iterate, MajorizedIPADMM, verify
from splitting.algorithms import Algorithm
from splitting.verify import Convex, Linear, Monotone
from splitting.verify.proof.refuting.refute import Refuter
from tests.verify.proof.methods import Comonotone

COUNT = 600 if os.environ.get("HYPOTHESIS_PROFILE") == "thorough" else 50
KINDS = ["coefficient"] * 4 + ["sign", "stale", "drop", "tiny", "constant", "clip", "branch"]


def mutate(plan, site, value, stale=None):
    """The value at a numbered site of a step or a claim, as the plan changes it."""
    kind, size = plan.get(site, (None, 0))
    is_vector = stale is not None
    match kind:
        case "coefficient":
            return size * value
        case "sign":
            return -value
        case "stale" if is_vector:
            return stale
        case "drop":
            return 0 * value
        case "tiny":
            return (1 + 1e-5 * (size - 1)) * value
        case "constant":
            return value + 1e-4 * (size - 1)
        case "clip":
            return np.clip(value, -50 * size, 50 * size)
        case "branch":
            return value if (value @ value if is_vector else value) < 2000 * size else 0.5 * value
    return value


class Splitting(MajorizedIPADMM):
    def __init__(self, problem, plan):
        super().__init__(problem, 0.5, 1.3)
        self.plan = plan

    def step(self, u):
        p, sigma, at = self.problem, self.sigma, partial(mutate, self.plan)

        def r(site, y, z):
            return p.y.image(y) + p.z.image(z) - at(site, p.c, 0 * p.c)

        y = self.y_step(u.y, p.y.slope(u.y, u.x + at(0, sigma) * r(1, u.y, u.z)))
        z = self.z_step(u.z, p.z.slope(u.z, u.x + at(2, sigma) * r(3, at(4, y, u.y), u.z)))
        return Iterate(y, z, u.x + at(5, self.tau) * sigma * r(6, y, at(7, z, u.z)))


def proposition(plan, run, k):
    at, move = partial(mutate, plan), run.u[k + 1] - run.u[k]
    left = run.lyapunov(k + 1) + at(8, run.squared(move, run.H))
    return left, at(9, run.lyapunov(k)) + at(10, run.lag(k)) - run.lag(k)


class PrimalDual(Algorithm):
    def __init__(self, problem, plan):
        super().__init__(problem, 0.5, 0.8)
        self.plan = plan

    def step(self, u):
        block, q, at = self.problem.y, self.problem.z.prox, partial(mutate, self.plan)
        tau, sigma = at(0, self.tau), at(1, self.sigma)
        y = block.prox.prox(u.y - tau * block.slope(u.y, at(2, u.x, 0 * u.x)), at(3, tau))
        ahead = y + at(4, 1.0) * (at(5, y, u.y) - u.y)
        return self.problem.complete(
            at(6, y, u.y), q.proxdual(u.x + sigma * block.image(ahead), sigma)
        )


def metric(plan, run, k):
    at, solver = partial(mutate, plan), run.solver
    tau, sigma = at(0, solver.tau), at(1, solver.sigma)

    def squared(u):
        cross = run.problem.y.image(u.y) @ u.x
        return at(7, run.squared(u.y)) / tau + run.squared(u.x) / sigma - at(8, 2.0) * cross

    gain = at(9, 0.1) * squared(run.u[k + 1] - run.u[k])
    return squared(run.u[k + 1] - run.solution) + gain, at(10, squared(run.u[k] - run.solution))


class Inertial(Algorithm):
    def __init__(self, problem, plan):
        super().__init__(problem, 1.0)
        self.plan = plan

    def initial(self, u):
        return u.y, mutate(self.plan, 0, u.y, 0 * u.y)

    def step(self, s):
        (y, previous), block, at = s, self.problem.y, partial(mutate, self.plan)
        t, push = at(1, 0.8), at(2, 0.2) * (y - at(3, previous, y))
        gradient = block.gradient(at(4, y, previous))
        return block.prox.prox(y - t * at(5, gradient, 0 * y) + push, t), at(6, y, previous)

    def point(self, s):
        return self.problem.complete(s[0])


def energy(plan, run, k):
    at = partial(mutate, plan)

    def value(j, site):
        y, previous = run.state[j]
        return run.problem.objective(run.u[j]) + at(site, at(7, 0.3) * run.squared(y - previous))

    return at(8, value(k + 1, 9)), value(k, 10)


class Corrected(Algorithm):
    """Tseng's method."""

    def __init__(self, problem, plan):
        super().__init__(problem, 1.0)
        self.plan = plan

    def step(self, u):
        block, at = self.problem.y, partial(mutate, self.plan)
        t, value = at(0, 0.6), block.forward(at(1, u.y, 0 * u.y))
        y = block.resolvent(u.y - at(2, t) * value, at(3, t))
        return self.problem.complete(
            at(4, y, u.y) - at(5, t) * (block.forward(at(6, y, u.y)) - value)
        )


def fejer(plan, run, k):
    at, y = partial(mutate, plan), [run.u[j].y - run.solution.y for j in (k, k + 1)]
    gain = at(7, 0.1) * at(8, run.squared(y[1] - y[0]))
    return at(9, run.squared(y[1])) + gain, at(10, run.squared(y[0]))


class TermByTerm(PrimalDual):
    def step(self, u):
        block, at = self.problem.y, partial(mutate, self.plan)
        tau, sigma = at(0, self.tau), at(1, self.sigma)
        y = block.resolvent(u.y - tau * block.slope(u.y, at(2, u.x, 0 * u.x)), at(3, tau))
        ahead, xs = y + at(4, 1.0) * (y - u.y), []
        for site, term, x in zip((5, 6), self.problem.terms, self.problem.parts(u.x), strict=True):
            v = x + sigma * term.image(at(site, ahead, y))
            xs.append(v - sigma * term.resolvent(v / sigma, 1 / sigma))
        return self.problem.complete(y, xs)


COCOERCIVE = Monotone(cocoercive=1)


@pytest.mark.parametrize(
    ("method", "sides", "family", "share"),
    [
        (Splitting, proposition, verify.TwoBlock(), 1),
        (PrimalDual, metric, verify.Composite(), 1),
        (Inertial, energy, verify.Composite(terms=0), 1),
        (Corrected, fejer, verify.Composite(Monotone(lipschitz=1), Monotone(), 0), 0.5),
        (Corrected, fejer, verify.Composite(Monotone(0.5, 1), Comonotone(-0.01), 0), 0.5),
        (
            TermByTerm,
            metric,
            verify.Composite(COCOERCIVE, terms=[Monotone(), Convex(0.1, 2)], norm=0.7),
            0.5,
        ),
        (Inertial, energy, verify.Composite(Convex(-1, 1), Convex(-0.1), 0), 0.5),
        (
            Splitting,
            proposition,
            verify.TwoBlock(False, Monotone(), COCOERCIVE, Linear(0.5, 2)),
            0.5,
        ),
    ],
)
def test_nothing_that_is_refuted_is_proved(monkeypatch, method, sides, family, share):
    monkeypatch.setattr(Refuter, "counterexample", lambda *_: None)  # so the verdict is its own
    rng, tally = random.Random(0), Counter()
    for number in range(count := int(share * COUNT)):
        sites = rng.sample(range(11), min(number, rng.choice([1, 1, 2])))
        plan = {
            site: (rng.choice(KINDS), rng.choice([0.5, 0.9, 1.05, 1.2, 2, 4])) for site in sites
        }
        make, claim = partial(method, plan=plan), verify.claim(partial(sides, plan))
        is_proved = verify.prove(make, claim, family).ok
        tally[is_proved] += 1
        if is_proved:
            assert verify.falsify(make, claim, family, max_examples=40, seed=number) is None, plan
    assert min(tally[True], tally[False]) >= count // 10, tally
