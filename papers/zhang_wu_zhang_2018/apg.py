"""The accelerated proximal gradient method that stands in for EFLA."""

import numpy as np

from splitting import Iterate
from splitting.algorithms import Algorithm


class AcceleratedProximalGradient(Algorithm):
    """FISTA with backtracking on (5.5): y is the point, z its coefficients and x = −∇f(y).

    Momentum and the step size are a memory that an `Iterate` has no room for, so `step` is not
    pure here: make a new solver for each run.
    """

    def __init__(self, problem):
        super().__init__(problem, sigma=1.0)
        self.previous, self.t, self.lipschitz = None, 1.0, 1e-6

    def step(self, u):
        f, penalty, n = self.problem.y.smooth, self.problem.z.prox, u.z.size
        t = (1 + np.sqrt(1 + 4 * self.t**2)) / 2
        ahead = u.y if self.previous is None else u.y + (self.t - 1) / t * (u.y - self.previous)
        self.previous, self.t = u.y, t
        value, gradient = f(ahead), f.gradient(ahead)
        while True:
            y = ahead - gradient / self.lipschitz
            y[:n] = penalty.prox(y[:n], 1 / self.lipschitz)
            move = y - ahead
            if f(y) <= value * (1 + 1e-14) + gradient @ move + self.lipschitz / 2 * (move @ move):
                return Iterate(y, y[:n], -self.problem.y.gradient(y)[:n])
            self.lipschitz *= 2
