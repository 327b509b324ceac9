"""The constrained logistic model (5.9)."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from splitting import _checks
from splitting._checks import Array, norm
from splitting.models.logistic import LogisticModel
from splitting.models.results import Fit
from splitting.models.thresholds import least_l1, threshold
from splitting.models.tuned.constraints import Constraints
from splitting.models.tuned.descent import Descent
from splitting.models.tuned.design import Design, explicit
from splitting.models.tuned.penalty import level
from splitting.models.tuned.unfactored import column_squares
from splitting.operators.classes import Diagonal, Operator, Sum, Term
from splitting.operators.convert import as_operator
from splitting.operators.structure import DENSE_LIMIT, entries, is_explicit
from splitting.problem import Block, Iterate, Problem, largest
from splitting.prox import L1, Box, NonNegative, Stack
from splitting.smooth import Logistic


class ConstrainedProblem(Problem):
    """(5.9) with z = (u, v) and x = (ξ, ζ), whose residual is (5.11).

    A row with no bound has 0 on the right, and a free slack.
    """

    def __init__(self, loss: Logistic, features: Operator, l1: L1, D: Operator, d: Array) -> None:
        m, n = D.shape
        free = d == -np.inf
        self.D, self.d, self.l1 = D, np.where(free, 0.0, d), l1
        self.floor = np.where(free, -np.inf, 0.0)  # of the slack
        slack = Box(self.floor, np.inf) if free.any() else NonNegative()
        A = Sum((m + n, features.shape[1]), [Term(1.0, D), Term(1.0, features, m)])
        z = Block(Diagonal(m + n, -1.0), prox=Stack([slack, l1], [m, n]))
        super().__init__(Block(A, smooth=loss), z, np.concatenate((self.d, np.zeros(n))))

    def _residual(self, u: Iterate) -> float:
        m, n = self.D.shape
        image, gradient = self.y.image(u.y), self.y.gradient(u.y)
        Dy, y, slack, v, xi, zeta = image[:m], image[m:], u.z[:m], u.z[m:], u.x[:m], u.x[m:]
        force, stationarity = self.D._rmatvec(xi), gradient.copy()
        stationarity[:n] += force + zeta
        primal = largest(_relative(Dy - slack - self.d, Dy, slack, self.d), _relative(y - v, y, v))
        complementarity = largest(
            _relative(v - self.l1._prox(zeta + v, 1.0), zeta, v),
            _relative(slack - np.maximum(xi + slack, self.floor), xi, slack),
        )
        dual = _relative(stationarity, gradient, force, zeta)
        return largest(primal, largest(dual, complementarity))


def _relative(error: Array, *parts: Array) -> float:
    return norm(error) / (1 + sum(map(norm, parts)))


def _bounds(d: Any, size: int) -> Array:
    """One lower bound for each row, where −inf stands for none."""
    d = _checks.real(d, "d")
    free = d == -np.inf
    bounds = _checks.filled(np.where(free, 0.0, d), "d", size)
    return _checks.frozen(np.where(free.ravel(), -np.inf, bounds))


class ConstrainedModel(LogisticModel):
    """The tuned solve adds the constraints' augmented Lagrangian to the loss, as extra rows."""

    def __init__(self, loss: Logistic, lam: float, D: Any, d: Any, penalty_weights: Any) -> None:
        super().__init__(loss, _checks.nonnegative(lam, "lam"), 0.0, penalty_weights)
        self.D = as_operator(D, "D")
        if self.D.shape[1] != self.n_features:
            raise ValueError(f"D has {self.D.shape[1]} columns, but X has {self.n_features}")
        self.d = _bounds(d, self.D.shape[0])

    @cached_property
    def problem(self) -> ConstrainedProblem:
        l1 = L1(self.lam1 * self.penalty_weights)
        return ConstrainedProblem(self.loss, self._features(), l1, self.D, self.d)

    @cached_property
    def _constraints(self) -> Constraints | None:
        if self._design is None or (D := explicit(self.D)) is None:
            return None
        penalty = self._plain_penalty()
        return Constraints(D, self.d, np.sqrt(level(penalty, self._design.squares)), penalty.nodes)

    def _violation(self, coef: Array) -> float:
        if self._constraints is not None:
            return self._constraints.violation(coef)
        image = self.D._matvec(coef)  # without the entries, rows have no sizes of their own
        shortfall = norm(np.maximum(self.d - image, 0))
        return shortfall and shortfall / (norm(image) + norm(np.maximum(self.d, 0)))

    def _descent(self, start: Fit | None, kind: type[Descent] = Descent) -> Descent | None:
        if (design := self._design) is None or (constraints := self._constraints) is None:
            return None
        X, D = design.X, constraints.D
        if sparse.issparse(X) or (sparse.issparse(D) and math.prod(D.shape) > 4 * X.size):
            stacked = sparse.vstack([sparse.csr_array(X), sparse.csr_array(D)], format="csr")
        else:
            stacked = np.vstack([X, D.toarray() if sparse.issparse(D) else D])
        ones, weights = (np.pad(rows, (0, D.shape[0])) for rows in (design.ones, design.weights))
        # Errors keep these units as the constraints stiffen, which would otherwise hide them.
        squares = design.squares + column_squares(D, constraints.first_springs)
        return self._started(Design(stacked, ones, weights, design.offsets, squares), start, kind)

    def _follower(self, start: Fit | None) -> None:
        """The multipliers and their springs change with λ, so each fit is a solve of its own."""

    def _errors(self, descent: Descent, tol: float, start: Fit | None) -> Iterator[float]:
        assert self._constraints is not None
        m = self.d.size
        multipliers = np.zeros(m) if start is None else np.maximum(-start.point.x[:m], 0)
        multipliers[self.d == -np.inf] = 0
        return self._constraints.enforce(descent, self._row_loss, multipliers, tol)

    def _point(self, descent: Descent) -> Iterate:
        m, (y, v, zeta) = self.d.size, super()._point(descent)
        slack = np.maximum(descent.predictions[-m:] - self.problem.d, self.problem.floor)
        return Iterate(y, np.concatenate((slack, v)), np.concatenate((descent.slopes[-m:], zeta)))

    def lambda_max(self) -> float:
        """The least λ at which the penalty is as small as the constraints allow, to four digits."""
        if not is_explicit(self.D) and math.prod(self.D.shape) > DENSE_LIMIT**2:
            raise ValueError(f"λ_max needs D as a matrix if it has over {DENSE_LIMIT}² entries")
        weights = np.full(self.n_features, self.penalty_weights)
        least = least_l1(weights, entries(self.D), self.d)
        if not (penalised := weights > 0).any():
            return 0.0
        gradient = self._loss_gradient(np.zeros(self.n_features), self._null_intercept)
        lam = float(np.max(np.abs(gradient[penalised]) / weights[penalised])) or 1.0
        steepest = np.abs(gradient) if self._design is None else np.sqrt(self._design.squares)
        ceiling = 1e5 / least if least else np.inf

        def solution(lam: float) -> tuple[float, Array]:
            # Past the ceiling the forced part of the penalty would drown the loss in rounding,
            # so only the weights that the loss can still overcome go on growing.
            nodes = np.maximum(min(lam, ceiling) * weights, 100 * steepest)
            twin = self.with_lambda(1.0)
            twin.penalty_weights = np.minimum(lam * weights, nodes)
            return twin._loss_and_solution()

        # The loss rises with λ up to λ_max, and unlike the penalty it shows lightly weighted terms.
        previous = -np.inf
        for _ in range(30):
            loss, coef = solution(lam)
            allowed = least * (1 + 1e-6) + 1e-8 / min(lam, ceiling)
            if weights @ np.abs(coef) <= allowed and loss <= previous + 1e-8 * loss:
                break
            lam, previous = 10 * lam, loss
        else:
            raise RuntimeError("the penalty did not reach its least value at any λ")
        top = min(loss, previous) * (1 - 1e-8)
        return threshold(lambda lam: solution(lam)[0] >= top, lam / 10, 1e-4)

    def _loss_and_solution(self) -> tuple[float, Array]:
        if (descent := self._settled()) is not None:
            return self._row_loss(descent.predictions[: -self.d.size])[0], descent.solution()[0]
        fit = self.solve(1e-9)
        return self.loss._value(self._joined(fit.coef, fit.intercept)), fit.coef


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

    An entry −inf in d means no bound. The keywords are those of `fused_logistic`.
    """
    loss = Logistic(X, b, intercept, sample_weight=sample_weight, majorant=majorant)
    return ConstrainedModel(loss, lam, D, d, penalty_weights)
