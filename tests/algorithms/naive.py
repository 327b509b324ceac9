"""(1.2) and (1.8) transcribed with dense arrays, sharing no code with the package."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit


@dataclass
class Side:
    """f(v) = mean log(1 + exp(Gv)) + ½⟨v, Qv⟩ + ⟨linear, v⟩ and p = l1·‖v‖₁, mapped by A."""

    A: np.ndarray
    G: np.ndarray
    Q: np.ndarray
    linear: np.ndarray
    l1: float

    def gradient(self, v):
        return self.G.T @ expit(self.G @ v) / len(self.G) + self.Q @ v + self.linear

    def majorant(self):
        return self.G.T @ self.G / (4 * len(self.G)) + self.Q

    def minimise(self, old, x, rest, sigma, S, majorized):
        """argmin p + f + ⟨x, A*v⟩ + σ/2‖A*v + rest‖² + ½‖v − old‖²_S, by proximal gradient."""
        majorant, frozen = self.majorant(), self.gradient(old)
        H = majorant + S + sigma * self.A.T @ self.A

        def slope(v):
            f = frozen + majorant @ (v - old) if majorized else self.gradient(v)
            return f + self.A.T @ (x + sigma * (self.A @ v + rest)) + S @ (v - old)

        if majorized and not self.l1:
            return np.linalg.solve(H, -slope(0 * old))
        v, t = old, 1 / np.linalg.eigvalsh(H)[-1]
        for _ in range(100_000):
            forward = v - t * slope(v)
            v, previous = np.sign(forward) * np.maximum(abs(forward) - t * self.l1, 0), v
            if abs(v - previous).max() < 1e-14:
                return v
        raise AssertionError("the naive solver did not converge")


def trajectory(first, second, c, sigma, tau, S, T, majorized, steps):
    y, z, x, rows = np.zeros(first.A.shape[1]), np.zeros(second.A.shape[1]), np.zeros(c.size), []
    for _ in range(steps):
        y = first.minimise(y, x, second.A @ z - c, sigma, S, majorized)
        z = second.minimise(z, x, first.A @ y - c, sigma, T, majorized)
        x = x + tau * sigma * (first.A @ y + second.A @ z - c)
        rows.append(np.concatenate([y, z, x]))
    return np.array(rows)
