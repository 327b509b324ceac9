"""Methods and claims as a user would write them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splitting import ADMM, Iterate, verify
from splitting.algorithms import Algorithm

PLAIN = verify.Composite(terms=0)


class Relaxed(Algorithm):
    def __init__(self, problem, sigma=None, alpha=1.5):
        self.alpha = alpha
        super().__init__(problem, sigma)

    def prepare(self):
        self.plain = ADMM(self.problem, self.sigma)

    def step(self, u):
        problem, sigma, r = self.problem, self.sigma, self.problem.violation
        y = self.plain.y_step(u.y, problem.y.slope(u.y, u.x + sigma * r(u.y, u.z)))
        x = u.x + (self.alpha - 1) * sigma * r(y, u.z)
        z = self.plain.z_step(u.z, problem.z.slope(u.z, x + sigma * r(y, u.z)))
        return Iterate(y, z, x + sigma * r(y, z))


@verify.lyapunov
def fejer(run, k):
    error = run.u[k] - run.solution
    return run.squared(error.x - run.sigma * run.problem.z.image(error.z))


class Descent(Algorithm):
    """Forward-backward, with a hook after the prox."""

    t = 1.5

    def step(self, u):
        block = self.problem.y
        y = block.prox.prox(u.y - self.t * block.gradient(u.y), self.t)
        return self.problem.complete(self.after(y, u))

    def after(self, y, u):
        return y


def descent(after):
    return type("Hooked", (Descent,), {"after": after})


@verify.lyapunov
def distance(run, k):
    return run.squared(run.u[k].y - run.solution.y)


class State(NamedTuple):
    y: np.ndarray
    previous: np.ndarray


class HeavyBall(Algorithm):
    momentum = 0.3

    def initial(self, u):
        return State(u.y, u.y)

    def step(self, s):
        block, t = self.problem.y, 1 / self.problem.y.lipschitz
        ahead = s.y - t * block.gradient(s.y) + self.momentum * (s.y - s.previous)
        return State(block.prox.prox(ahead, t), s.y)

    def point(self, s):
        return self.problem.complete(s.y)


@dataclass
class Comonotone(verify.OperatorClass):
    rho: float

    def inequalities(self, d, g):
        return [g @ d - self.rho * (g @ g)]


class ProximalPoint(Algorithm):
    def step(self, u):
        return self.problem.complete(self.problem.y.resolvent(u.y, self.tau))


def decrease(weight):
    @verify.claim
    def sufficient_decrease(run, k):
        F, move = run.problem.objective, run.squared(run.u[k + 1].y - run.u[k].y)
        return F(run.u[k + 1]) + weight * move, F(run.u[k])

    return sufficient_decrease
