"""The accelerated proximal gradient method that stands in for EFLA."""

from typing import NamedTuple

import numpy as np

from splitting.algorithms import Algorithm


class State(NamedTuple):
    y: np.ndarray
    previous: np.ndarray
    t: float = 1.0
    lipschitz: float = 1e-6


class AcceleratedProximalGradient(Algorithm):
    """FISTA with backtracking on (5.5), where y is the coefficients and then the intercept."""

    def __init__(self, problem):
        super().__init__(problem, sigma=1.0)

    def initial(self, u):
        return State(u.y, u.y)

    def step(self, s):
        f, penalty, n = self.problem.y.smooth, self.problem.z.prox, self.problem.z.size
        t = (1 + np.sqrt(1 + 4 * s.t**2)) / 2
        ahead = s.y + (s.t - 1) / t * (s.y - s.previous)
        value, gradient, lipschitz = f(ahead), f.gradient(ahead), s.lipschitz
        while True:
            y = ahead - gradient / lipschitz
            y[:n] = penalty.prox(y[:n], 1 / lipschitz)
            move = y - ahead
            if f(y) <= value * (1 + 1e-14) + gradient @ move + lipschitz / 2 * (move @ move):
                return State(y, s.y, t, lipschitz)
            lipschitz *= 2

    def point(self, s):
        return self.problem.complete(s.y)
