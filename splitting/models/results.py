"""What a model gives: one fit, or a path of them."""

from dataclasses import dataclass

import numpy as np

from splitting._checks import Array
from splitting.algorithms.core.result import Status, summary
from splitting.problem import Iterate


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's coefficients, and how the solve that found them ended.

    `Model.solve`, `Model.fit_from` and `Model.fit_at` return one. It can be the `start` of another
    solve, also at another λ.

    Parameters
    ----------
    coef : ndarray
        The coefficients w, with exact zeros.
    intercept : float
        The intercept, or 0 for a model that has none.
    objective : float
        The loss plus the penalty at this fit.
    status : Status
        Why the solve ended. Only `converged` says that the fit is accurate.
    iterations : int
        The number of Newton steps, plus the iterations of any general method that ran.
    residual : float
        The relative KKT residual of `point`, in the model's `problem`.
    point : Iterate
        The matching (y, z, x) of the model's `problem`.
    gap : float or None
        For the sparse group Lasso, the duality gap at a feasible dual point, which bounds the
        error of `objective`. It is None for the other models.
    """

    coef: Array
    intercept: float
    objective: float
    status: Status
    iterations: int
    residual: float
    point: Iterate
    gap: float | None = None

    def __repr__(self) -> str:
        outcome = summary(self.status, self.iterations, self.residual, self.objective)
        return f"<Fit: {outcome}, {np.count_nonzero(self.coef)} of {self.coef.size} nonzero>"


@dataclass(frozen=True, eq=False)
class Path:
    """A regularisation path: a model's fits for decreasing λ.

    `Model.path` returns one, and `Model.fit_at` turns a row of it into a whole `Fit`.

    Parameters
    ----------
    lambdas : ndarray
        The values of λ, largest first.
    coefs : ndarray
        The coefficients, with one row for each λ.
    intercepts : ndarray
        The intercept for each λ.
    objectives : ndarray
        The loss plus the penalty for each λ.
    statuses : tuple of Status
        How the solve ended for each λ.
    """

    lambdas: Array
    coefs: Array
    intercepts: Array
    objectives: Array
    statuses: tuple[Status, ...]

    def __repr__(self) -> str:
        span = f"from λ = {self.lambdas[0]:.4g} to {self.lambdas[-1]:.4g}"
        done = self.statuses.count(Status.converged)
        return f"<Path: {self.lambdas.size} fits {span}, {done} converged>"
