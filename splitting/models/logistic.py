"""The logistic models of Section 5."""

from functools import cached_property
from typing import Any

import numpy as np

from splitting._checks import Array
from splitting.algorithms import Status
from splitting.models.base import Model
from splitting.models.results import Fit
from splitting.models.tuned.descent import Descent
from splitting.models.tuned.design import Design, design_of
from splitting.models.tuned.losses import LogLoss
from splitting.models.tuned.penalty import Penalty
from splitting.operators.classes import Diagonal, Operator, Sum, Term, identity
from splitting.problem import Block, Iterate, Problem
from splitting.prox import FusedLasso, Prox
from splitting.smooth import Logistic


class LogisticModel(Model):
    """The logistic loss with the penalty (5.4), split as in (5.5)."""

    def __init__(self, loss: Logistic, lam1: float, lam2: float, penalty_weights: Any) -> None:
        super().__init__(loss.X.shape[1], lam1, lam2, penalty_weights)
        self.loss = loss

    @cached_property
    def penalty(self) -> Prox:
        return FusedLasso(self.lam1 * self.penalty_weights, self.lam2)

    @cached_property
    def problem(self) -> Problem:
        minus = Diagonal(self.n_features, -1.0)
        return Problem(Block(self._features(), smooth=self.loss), Block(minus, prox=self.penalty))

    def _features(self) -> Operator:
        """(y, y₀) ↦ y."""
        return Sum(
            (self.n_features, self.loss.rows.shape[1]), [Term(1.0, identity(self.n_features))]
        )

    def _coefficients(self, u: Iterate) -> Array:
        return u.z[-self.n_features :].copy()  # unlike y, z has exact zeros

    def _fit(
        self, coef: Array, u: Iterate, status: Status, iterations: int, residual: float
    ) -> Fit:
        intercept = float(u.y[-1]) if self.loss.intercept else 0.0
        objective = self.loss._value(self._joined(coef, intercept)) + self.penalty._value(coef)
        return Fit(coef, intercept, objective, status, iterations, residual, u)

    def _joined(self, coef: Array, intercept: float) -> Array:
        return np.append(coef, intercept) if self.loss.intercept else coef.copy()

    def _loss_gradient(self, coef: Array, intercept: float) -> Array:
        return self.loss.gradient(self._joined(coef, intercept))[: self.n_features]

    @cached_property
    def _design(self) -> Design | None:
        return design_of(self.loss.X, self._row_loss.bound, self.loss.intercept)

    @cached_property
    def _row_loss(self) -> LogLoss:
        return LogLoss(self.loss.b, self.loss.rows.weights)

    @property
    def _null_intercept(self) -> float:
        balance = float(self.loss.rows.weights @ self.loss.b)
        return float(2 * np.arctanh(balance)) if self.loss.intercept else 0.0

    def _plain_penalty(self) -> Penalty:
        n = self.n_features
        edges = np.append(np.full(n - 1, self.lam2), 0.0) if self.lam2 else np.empty(0)
        return Penalty(np.full(n, self.lam1 * self.penalty_weights), edges)

    def _descent(self, start: Fit | None, kind: type[Descent] = Descent) -> Descent | None:
        return None if self._design is None else self._started(self._design, start, kind)

    def _started(self, design: Design, start: Fit | None, kind: type[Descent]) -> Descent:
        w = np.zeros(self.n_features) if start is None else start.coef
        intercept = self._null_intercept
        if start is not None and self.loss.intercept:
            intercept = start.intercept + float(design.offsets @ w)
        return kind(design, self._plain_penalty(), w, intercept)

    def _solution(self, descent: Descent) -> tuple[Array, float]:
        assert self._design is not None
        coef, intercept = descent.solution()
        return coef, intercept - float(self._design.offsets @ coef)

    def _point(self, descent: Descent) -> Iterate:
        coef, intercept = self._solution(descent)
        return Iterate(self._joined(coef, intercept), coef, -descent.solution_gradient())


def fused_logistic(
    X: Any,
    b: Any,
    lam1: float,
    lam2: float = 0.0,
    *,
    intercept: bool = True,
    sample_weight: Any = None,
    penalty_weights: Any = 1,
    majorant: str = "auto",
) -> LogisticModel:
    """Problem (5.5): the mean logistic loss + lam1·‖w‖₁ + lam2·Σ|wᵢ₊₁ − wᵢ|.

    `penalty_weights` scales the ℓ1 term feature by feature. The intercept is not penalised.
    `majorant` is that of `smooth.Logistic`.
    """
    loss = Logistic(X, b, intercept, sample_weight=sample_weight, majorant=majorant)
    return LogisticModel(loss, lam1, lam2, penalty_weights)
