"""What the models share: a problem, a fit, the tuned solve and the regularisation path."""

import copy
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting.algorithms import Algorithm, Anderson, Result, Status
from splitting.algorithms.result import summary, warn_unless_converged
from splitting.models.tuned.descent import Descent
from splitting.problem import Iterate, Problem
from splitting.prox import Prox

MAX_REFRESHES = 500  # after these, the proven iteration takes over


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


class Model(ABC):
    """A loss and a penalty. Its λ is lam1, or lam2 if only that is nonzero."""

    def __init__(self, n_features: int, lam1: float, lam2: float, penalty_weights: Any) -> None:
        self.n_features = n_features
        self.lam1, self.lam2 = _checks.nonnegative(lam1, "lam1"), _checks.nonnegative(lam2, "lam2")
        lam = self.lam1 or self.lam2
        self._shares = (self.lam1 / lam, self.lam2 / lam) if lam else (1.0, 0.0)
        self.penalty_weights = _checks.parameter(
            penalty_weights, "penalty_weights", n_features, signed=False
        )

    @property
    @abstractmethod
    def penalty(self) -> Prox:
        """The penalty on the coefficients."""

    @property
    @abstractmethod
    def problem(self) -> Problem:
        """The paper's formulation, for any algorithm."""

    @abstractmethod
    def _coefficients(self, u: Iterate) -> Array:
        """The coefficients in a point of `problem`, with exact zeros."""

    @abstractmethod
    def _fit(
        self, coef: Array, u: Iterate, status: Status, iterations: int, residual: float
    ) -> Fit: ...

    @abstractmethod
    def _solver(self) -> Algorithm:
        """The paper's method for `problem`."""

    @abstractmethod
    def _descent(self, start: Fit | None) -> Descent | None:
        """The tuned engine at a starting point; None if it does not apply to this data."""

    @abstractmethod
    def _errors(self, descent: Descent, tol: float, start: Fit | None) -> Iterator[float]:
        """Advance the engine, yielding its measure of error."""

    @abstractmethod
    def _point(self, descent: Descent) -> Iterate:
        """The engine's coefficients as a point of `problem`."""

    @abstractmethod
    def _loss_gradient(self, coef: Array, intercept: float) -> Array: ...

    def fit_from(self, result: Result) -> Fit:
        """The coefficients in a result for `problem`."""
        if not isinstance(result, Result):
            raise TypeError(f"result must be a Result, got {type(result).__name__}")
        u = self.problem.point(result, "result")
        return self._fit(
            self._coefficients(u), u, result.status, result.iterations, result.residual
        )

    def solve(
        self,
        tol: float = 1e-6,
        *,
        max_iter: int = 50_000,
        start: Fit | None = None,
        time_limit: float | None = None,
    ) -> Fit:
        """Fit by the fastest method at hand. `converged` means problem.residual(fit.point) < tol.

        After Ctrl-C, `last_fit` holds the last point.
        """
        tol, max_iter = _checks.positive(tol, "tol"), _checks.count(max_iter, "max_iter", 0)
        deadline = time.perf_counter() + _checks.seconds(time_limit, "time_limit")
        if start is not None:
            if not isinstance(start, Fit):
                raise TypeError(f"start must be a Fit, got {type(start).__name__}")
            _checks.vector(start.coef, "start.coef", self.n_features)
        point, spent = None if start is None else start.point, 0
        if (descent := self._descent(start)) is not None:
            try:
                fit = self._descend(descent, tol, min(max_iter, MAX_REFRESHES), start, deadline)
            except KeyboardInterrupt:
                self.last_fit = self._fit_of(descent, 0.0, Status.stopped)
                raise
            if fit.status != Status.max_iter or fit.iterations >= max_iter:
                self.last_fit = fit
                warn_unless_converged(fit.status, fit.iterations, fit.residual, tol)
                return fit
            point, spent = fit.point, fit.iterations
        solver = Anderson(self._solver())
        try:
            solver.solve(
                tol, max_iter - spent, point, time_limit=max(deadline - time.perf_counter(), 0)
            )
        finally:
            if (last := solver.last_result) is not None:
                self.last_fit = replace(self.fit_from(last), iterations=spent + last.iterations)
        return self.last_fit

    def _descend(
        self, descent: Descent, tol: float, limit: int, start: Fit | None, deadline: float
    ) -> Fit:
        """Run the engine. If it gets no further, the status is `max_iter`."""
        for error in self._errors(descent, tol, start):
            if error <= tol and (fit := self._fit_of(descent, tol, Status.max_iter)).residual < tol:
                return fit
            if descent.iterations >= limit:
                return self._fit_of(descent, 0.0, Status.max_iter)
            if time.perf_counter() >= deadline:
                return self._fit_of(descent, 0.0, Status.time_limit)
        return self._fit_of(descent, tol, Status.max_iter)

    def _fit_of(self, descent: Descent, tol: float, otherwise: Status) -> Fit:
        residual = self.problem.residual(u := self._point(descent))
        status = Status.converged if residual < tol else otherwise
        return self._fit(descent.w.copy(), u, status, descent.iterations, residual)

    def with_lambda(self, lam: float) -> Self:
        """This model, sharing its data, at another λ; lam2/lam1 is kept."""
        lam, twin = _checks.nonnegative(lam, "lam"), copy.copy(self)
        for stale in ("penalty", "problem", "last_fit"):
            vars(twin).pop(stale, None)
        twin.lam1, twin.lam2 = (lam * share for share in self._shares)
        return twin

    def lambda_max(self) -> float:
        """The least λ at which the penalty vanishes, allowing for what is not penalised."""
        unit = self.with_lambda(1.0).penalty
        lam = _dual_norm(unit, self._loss_gradient(np.zeros(self.n_features), 0.0)) or 1.0
        for _ in range(20):
            lam *= 10
            fit = self.with_lambda(lam).solve(1e-9)
            if unit(fit.coef) == 0:
                return _dual_norm(unit, self._loss_gradient(fit.coef, fit.intercept))
        raise RuntimeError("the penalty did not vanish at any λ")

    def path(
        self, lambdas: Any = None, *, count: int = 20, ratio: float = 1e-2, tol: float = 1e-6
    ) -> Path:
        """Warm-started fits at `lambdas`, or at `count` values from λ_max to ratio·λ_max."""
        if lambdas is None:
            if not 0 < _checks.number(ratio, "ratio") <= 1:
                raise ValueError(f"ratio must lie in (0, 1], got {ratio}")
            lambdas = np.geomspace(1, ratio, _checks.count(count, "count")) * self.lambda_max()
        lambdas = np.sort(_checks.parameter(lambdas, "lambdas", signed=False), axis=None)[::-1]
        if not lambdas.size:
            raise ValueError("lambdas is empty")
        fit, rows = None, []
        for lam in lambdas:
            fit = self.with_lambda(lam).solve(tol, start=fit)
            rows.append((fit.coef, fit.intercept, fit.objective, fit.status))
        coefs, intercepts, objectives, statuses = zip(*rows, strict=True)
        return Path(lambdas, np.array(coefs), np.array(intercepts), np.array(objectives), statuses)


def _dual_norm(penalty: Prox, gradient: Array) -> float:
    """The least step at which the prox removes all that is penalised from `gradient`."""
    if not (size := penalty(gradient)):
        return 0.0
    guess = float(np.abs(gradient).max())
    least = threshold(
        lambda step: penalty(penalty.prox(gradient, step)) <= 1e-12 * size, guess, 1e-10
    )
    return least * (1 + 1e-8)  # clear of the kink, so that a fit there has exact zeros


def threshold(holds: Callable[[float], bool], guess: float, accuracy: float) -> float:
    """The least positive number from which on `holds` is true, by bisection."""
    low, high = 0.0, guess
    while not holds(high):
        low, high = high, 4 * high
        if high > 1e30 * guess:
            raise RuntimeError("the penalty did not reach its least value at any λ")
    while high - low > accuracy * high > 1e-24 * guess:
        middle = (low + high) / 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
