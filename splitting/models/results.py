"""What a model gives: one fit, or a path of them."""

from dataclasses import dataclass, field

import numpy as np

from splitting._checks import Array
from splitting.algorithms.core.result import Status, summary
from splitting.problem import Iterate


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's coefficients. `point` is the matching (y, z, x) of `model.problem`."""

    coef: Array
    intercept: float
    objective: float
    status: Status
    iterations: int
    residual: float
    point: Iterate = field(repr=False)
    gap: float | None = None  # the sparse group Lasso's duality gap

    def __repr__(self) -> str:
        outcome = summary(self.status, self.iterations, self.residual, self.objective)
        return f"<Fit: {outcome}, {np.count_nonzero(self.coef)} of {self.coef.size} nonzero>"


@dataclass(frozen=True, eq=False)
class Path:
    """Fits for decreasing λ: one row of `coefs`, and one entry of the rest, for each."""

    lambdas: Array
    coefs: Array
    intercepts: Array
    objectives: Array
    statuses: tuple[Status, ...]

    def __repr__(self) -> str:
        done, (first, last) = self.statuses.count(Status.converged), self.lambdas[[0, -1]]
        return (
            f"<Path: {self.lambdas.size} fits from λ = {first:.4g} to {last:.4g}, {done} converged>"
        )
