"""A path to be timed, in terms that both environments can load: it needs NumPy alone."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import best_time

ACCURACY = 1e-6  # of each objective


class PathCase(NamedTuple):
    """ℓ1 logistic regression with an intercept; or, with `groups`, the group Lasso without one."""

    X: Any
    y: np.ndarray
    groups: np.ndarray | None = None  # sorted labels from 0
    lambdas: np.ndarray | None = None
    optima: np.ndarray | None = None

    def objectives(self, coefs, intercepts):
        predictions = (self.X @ coefs.T).T + intercepts[:, None]
        if self.groups is None:
            losses = np.logaddexp(0, -self.y * predictions).mean(axis=1)
            return losses + self.lambdas * np.abs(coefs).sum(axis=1)
        sizes = np.bincount(self.groups)
        norms = np.sqrt([sizes * np.bincount(self.groups, w**2) for w in coefs]).sum(axis=1)
        return np.sum((predictions - self.y) ** 2, axis=1) / 2 + self.lambdas * norms

    def is_solved_by(self, coefs, intercepts):
        if len(coefs) < len(self.lambdas):
            return False
        errors = self.objectives(coefs, intercepts) / self.optima - 1
        if errors.min() < -ACCURACY:
            raise RuntimeError(f"a solver beat the reference optimum by {-errors.min():g}")
        return errors.max() <= ACCURACY

    def seconds(self, solve, read):
        """The time of `solve(tol)` at the loosest tolerance whose result, once `read`, is right."""
        for tol in 10.0 ** -np.arange(2, 16.5, 0.5):
            if self.is_solved_by(*read(solve(tol))):
                return best_time(lambda tol=tol: solve(tol), budget=2)
        return np.inf
