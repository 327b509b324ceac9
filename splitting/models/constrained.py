"""The constrained logistic model (5.9)."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from splitting import _checks
from splitting._checks import Array, norm
from splitting.models.base import Fit, threshold
from splitting.models.logistic import LogisticModel
from splitting.models.tuned.descent import Descent, explicit
from splitting.models.tuned.losses import Augmented, LogLoss
from splitting.models.tuned.penalty import level
from splitting.models.tuned.unfactored import column_squares
from splitting.operators.classes import Diagonal, Operator, Sum, Term
from splitting.operators.convert import as_operator
from splitting.operators.structure import DENSE_LIMIT, entries, is_explicit
from splitting.problem import Block, Iterate, Problem, largest
from splitting.prox import L1, NonNegative, Stack
from splitting.smooth import Logistic


class ConstrainedProblem(Problem):
    """(5.9) with z = (u, v) and x = (ξ, ζ), whose residual is (5.11)."""

    def __init__(self, loss: Logistic, features: Operator, l1: L1, D: Operator, d: Array) -> None:
        m, n = D.shape
        self.D, self.d, self.l1 = D, d, l1
        A = Sum((m + n, features.shape[1]), [Term(1.0, D), Term(1.0, features, m)])
        z = Block(Diagonal(m + n, -1.0), prox=Stack([NonNegative(), l1], [m, n]))
        super().__init__(Block(A, smooth=loss), z, np.concatenate((d, np.zeros(n))))

    def _residuals(self, u: Iterate) -> tuple[float, float]:
        m, n = self.D.shape
        image, gradient = self.y.image(u.y), self.y.gradient(u.y)
        Dy, y, slack, v, xi, zeta = image[:m], image[m:], u.z[:m], u.z[m:], u.x[:m], u.x[m:]
        force, stationarity = self.D._rmatvec(xi), gradient.copy()
        stationarity[:n] += force + zeta
        primal = largest(_relative(Dy - slack - self.d, Dy, slack, self.d), _relative(y - v, y, v))
        complementarity = largest(
            _relative(v - self.l1._prox(zeta + v, 1.0), zeta, v),
            _relative(slack - np.maximum(xi + slack, 0), xi, slack),
        )
        dual = _relative(stationarity, gradient, force, zeta)
        return primal, largest(primal, largest(dual, complementarity))


def _relative(error: Array, *parts: Array) -> float:
    return norm(error) / (1 + sum(map(norm, parts)))


class ConstrainedModel(LogisticModel):
    """The tuned solve adds the constraints' augmented Lagrangian to the loss, as extra rows."""

    def __init__(self, loss: Logistic, lam: float, D: Any, d: Any, penalty_weights: Any) -> None:
        super().__init__(loss, _checks.nonnegative(lam, "lam"), 0.0, penalty_weights)
        self.D = as_operator(D, "D")
        if self.D.shape[1] != self.n_features:
            raise ValueError(f"D has {self.D.shape[1]} columns, but X has {self.n_features}")
        self.d = _checks.filled(d, "d", self.D.shape[0])

    @cached_property
    def problem(self) -> Problem:
        l1 = L1(self.lam1 * self.penalty_weights)
        return ConstrainedProblem(self.loss, self._features(), l1, self.D, self.d)

    def _descent(self, start: Fit | None) -> Descent | None:
        X, D = explicit(self.loss.X), explicit(self.D)
        if X is None or D is None:
            return None
        if sparse.issparse(X) or (sparse.issparse(D) and math.prod(D.shape) > 4 * X.size):
            stacked = sparse.vstack([sparse.csr_array(X), sparse.csr_array(D)], format="csr")
        else:
            stacked = np.vstack([X, D.toarray() if sparse.issparse(D) else D])
        ones = np.repeat([float(self.loss.intercept), 0.0], [X.shape[0], D.shape[0]])
        return self._started(stacked, ones, start)

    def _errors(self, descent: Descent, tol: float, start: Fit | None) -> Iterator[float]:
        loss, m = LogLoss(self.loss.b, self.loss.rows.weights), self.d.size
        metric = level(descent.penalty, column_squares(entries(self.loss.X), loss.bound))
        lengths = column_squares(entries(self.D).T, 1 / metric)
        unit = 1 / np.where(lengths > 0, lengths, 1.0)  # as stiff along its row as the loss is
        multipliers = np.zeros(m) if start is None else np.maximum(-start.point.x[:m], 0)
        stiffness, accuracy, last = 0.01, 0.1, np.inf
        while stiffness < 1e12:
            for error in descent.run(Augmented(loss, self.d, multipliers, stiffness * unit), tol):
                forces = -descent.slopes[-m:]
                moved = (forces - multipliers) / (
                    stiffness * unit
                )  # how far each constraint is off
                misfit = float(forces @ np.abs(moved)) / (descent.objective or 1.0)
                yield max(error, misfit)
                if error <= accuracy:
                    break
            multipliers, descent.iterations = forces, descent.iterations + 1
            stiffness *= 10 if misfit > max(0.05 * last, 0.1 * tol) else 1
            accuracy, last = min(accuracy * 0.5, 0.1 * misfit), misfit

    def _point(self, descent: Descent) -> Iterate:
        m, w = self.d.size, descent.w
        xi, slack = descent.slopes[-m:], np.maximum(descent.predictions[-m:] - self.d, 0)
        z, x = np.concatenate((slack, w)), np.concatenate((xi, -descent.gradient))
        return Iterate(self._joined(w, descent.intercept), z, x)

    def lambda_max(self) -> float:
        """The least λ at which the penalty is as small as the constraints allow, to four digits."""
        if not is_explicit(self.D) and math.prod(self.D.shape) > DENSE_LIMIT**2:
            raise ValueError(f"λ_max needs D as a matrix if it has over {DENSE_LIMIT}² entries")
        weights = np.full(self.n_features, self.penalty_weights)
        D = sparse.csr_array(entries(self.D))
        least = linprog(np.tile(weights, 2), A_ub=sparse.hstack([-D, D]), b_ub=-self.d)
        if not least.success:
            raise ValueError("the constraints Dw ≥ d have no solution")

        def is_least(lam: float) -> bool:
            return bool(
                weights @ np.abs(self.with_lambda(lam).solve(1e-9).coef) <= least.fun + slack
            )

        gradient = self._loss_gradient(np.zeros(self.n_features), 0.0)
        guess = float(np.abs(gradient).max() / (weights.max() or 1.0)) or 1.0
        slack = 1e-8 * (least.fun + 1 / guess)
        return threshold(is_least, guess, 1e-4)


def constrained_logistic(
    X: Any,
    b: Any,
    lam: float,
    D: Any,
    d: Any,
    *,
    intercept: bool = True,
    sample_weight: Any = None,
    penalty_weights: Any = 1,
    majorant: str = "auto",
) -> ConstrainedModel:
    """Problem (5.9): the mean logistic loss + lam·‖w‖₁, subject to Dw ≥ d.

    The keywords are those of `fused_logistic`.
    """
    loss = Logistic(X, b, intercept, sample_weight=sample_weight, majorant=majorant)
    return ConstrainedModel(loss, lam, D, d, penalty_weights)
