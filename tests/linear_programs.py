"""Random sparse linear programs with small integer data, on which HiGHS's verdict is exact."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from splitting import composite, prox, smooth

FORMS = "standard", "inequality", "free", "mixed", "degenerate"
DISGUISES = "plain", "scaled", "shifted"


@dataclass
class LinearProgram:
    """min ⟨cost, y⟩ with lower ≤ y ≤ upper and least ≤ Ay ≤ most."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    A: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @classmethod
    def random(cls, seed, form, largest=12):
        """Rows and columns of zeros come by chance. Half of the programs are made feasible."""
        rng = np.random.default_rng(seed)
        m, n = rng.integers(2, largest, 2)
        A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < rng.uniform(1.5, 4) / n)
        cost, b = rng.integers(-3, 4, n), rng.integers(-3, 4, m)
        if form == "degenerate":
            A[-1] = A[0] + A[m // 2]
            A[:, -1], cost[::2] = -A[:, 0], 0
        if rng.random() < 0.5:
            b = A @ (rng.integers(0, 3, n) * (rng.random(n) < 0.6))
        if rng.random() < 0.3:  # bounded below, if the rows bound Ay from above and y ≥ 0
            cost = rng.integers(0, 3, n) - A.T @ rng.integers(0, 3, m)
        lower, upper, least = np.zeros(n), np.full(n, np.inf), b.astype(float)
        if form in ("inequality", "free"):
            least[:] = -np.inf
        if form == "free":
            lower[:] = -np.inf
        if form == "mixed":
            lower[rng.random(n) < 0.3], upper[rng.random(n) < 0.3] = -np.inf, 2
            least -= rng.choice([0, 2, np.inf], m)
        return cls(cost.astype(float), lower, upper, A.astype(float), least, b.astype(float))

    def verdict(self):
        """The status and the optimum. HiGHS settles feasibility first, by itself."""
        rows, sides = np.vstack([self.A, -self.A]), np.append(self.most, -self.least)
        finite, bounds = np.isfinite(sides), np.column_stack([self.lower, self.upper])
        if linprog(0 * self.cost, rows[finite], sides[finite], bounds=bounds).status == 2:
            return "infeasible", None
        found = linprog(self.cost, rows[finite], sides[finite], bounds=bounds)
        return ("converged", found.fun) if found.status == 0 else ("unbounded", None)

    def disguised(self, seed, disguise):
        """The same program as a `Problem`, and the map from its y back to this one's.

        The scales are powers of two and the shifts are integers, so that nothing is rounded.
        """
        rng, (m, n) = np.random.default_rng([seed, 1]), self.A.shape
        rows, units, worth, origin = np.ones(m), np.ones(n), 1.0, np.zeros(n)
        if disguise == "scaled":
            rows, units, worth = (2.0 ** rng.integers(-20, 21, size) for size in (m, n, None))
        if disguise == "shifted":
            origin = np.round(10.0 ** rng.integers(2, 9) * rng.uniform(-1, 1, n))
        ends = [rows * (end + self.A @ origin) for end in (self.least, self.most)]
        problem = composite(
            smooth.Linear(worth * units * self.cost),
            prox.Box((self.lower + origin) / units, (self.upper + origin) / units),
            [(prox.Box(*ends), sparse.csr_array(rows[:, None] * self.A * units))],
        )
        return problem, lambda y: y * units - origin
