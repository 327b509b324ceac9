"""What the models share: a problem, the tuned solve, λ_max and the regularisation path."""

import copy
import itertools
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting.algorithms import Result, Status
from splitting.algorithms.auto.solve import solve_quietly
from splitting.algorithms.core.driver import Limits
from splitting.algorithms.core.result import warn_unless_converged
from splitting.algorithms.termination.stopping import StoppingTest
from splitting.algorithms.termination.tolerances import ROUNDING
from splitting.models.paths import checked_lambdas, follow
from splitting.models.results import Fit, Path
from splitting.models.thresholds import dual_norm, threshold
from splitting.models.tuned.descent import Descent
from splitting.models.tuned.following import Follower
from splitting.models.tuned.losses import Loss
from splitting.models.tuned.penalty import Penalty, prox, value
from splitting.problem import Iterate, Problem
from splitting.prox import Prox

EXACT = 1e-9  # an error of the engine that is rounding, if no step can lower it
MAX_REFRESHES = 500  # after these, the proven iteration takes over
SEARCH_TOLS = 1e-10, 1e-8  # of the fits behind λ_max; the second, if rounding bars the first
SLIGHT, GROSS = 1e-9, 1e-3  # relative violations, for choosing between unfinished fits
STUCK = "; the Newton steps stalled, so look for extreme entries or nearly dependent columns"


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
    def _plain_penalty(self) -> Penalty:
        """The penalty as the engine takes it."""

    @property
    @abstractmethod
    def _row_loss(self) -> Loss: ...

    @abstractmethod
    def _descent(self, start: Fit | None, kind: type[Descent] = Descent) -> Descent | None:
        """The tuned engine at a starting point; None if it does not apply to this data."""

    @abstractmethod
    def _solution(self, descent: Descent) -> tuple[Array, float]:
        """The engine's coefficients and intercept, for the caller's own columns."""

    @abstractmethod
    def _point(self, descent: Descent) -> Iterate:
        """The engine's coefficients as a point of `problem`."""

    @abstractmethod
    def _loss_gradient(self, coef: Array, intercept: float) -> Array: ...

    def _errors(self, descent: Descent, tol: float, start: Fit | None) -> Iterator[float]:
        """Advance the engine, yielding its measure of error."""
        return descent.approach(self._row_loss, tol)

    def _violation(self, coef: Array) -> float:
        """The relative violation of the model's constraints."""
        return 0.0

    def _is_doubtful(self, fit: Fit, tol: float) -> bool:
        """Whether estimates of the duality gap speak against a fit that a local test has passed."""
        if (descent := self._descent(fit)) is None:
            return False
        next(self._errors(descent, 100 * tol, fit))
        return not descent.is_accurate(100 * tol)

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
        """Fit by the fastest method at hand, and warn unless the fit is accurate to `tol`.

        An unfinished solve returns the best point it has; after Ctrl-C, `last_fit` holds it.
        """
        tol, max_iter = _checks.positive(tol, "tol"), _checks.count(max_iter, "max_iter", 0)
        deadline = time.perf_counter() + _checks.seconds(time_limit, "time_limit")
        if start is not None:
            if not isinstance(start, Fit):
                raise TypeError(f"start must be a Fit, got {type(start).__name__}")
            _checks.vector(start.coef, "start.coef", self.n_features)
        if (descent := self._descent(start)) is None:
            point = None if start is None else start.point
            return self._fall_back(self._fit_of_start(start), point, tol, max_iter, deadline)
        try:
            fit = self._descend(descent, tol, min(max_iter, MAX_REFRESHES), start, deadline)
        except KeyboardInterrupt:
            stopped = self._fit_of(descent, 0.0, Status.stopped)
            self.last_fit = self._no_worse(stopped, self._fit_of_start(start), tol)
            raise
        if fit.status != Status.converged:
            fit = self._no_worse(fit, self._fit_of_start(start), tol)
        if fit.status != Status.max_iter or fit.iterations >= max_iter:
            self.last_fit = fit
            warn_unless_converged(fit.status, fit.iterations, fit.residual, tol)
            return fit
        # On constraints that it could not meet, the engine leaves huge multipliers: a bad start.
        point = fit.point if self._violation(fit.coef) <= max(tol, SLIGHT) else None
        return self._fall_back(fit, point, tol, max_iter, deadline)

    def _fall_back(
        self, handed: Fit | None, point: Iterate | None, tol: float, max_iter: int, deadline: float
    ) -> Fit:
        """Run the generic method from `point`, and keep the better of its fit and `handed`."""
        spent = 0 if handed is None else handed.iterations
        limits = Limits(tol, max_iter - spent, None, max(deadline - time.perf_counter(), 0))

        def keep(result: Result) -> Fit:
            fit = replace(self.fit_from(result), iterations=spent + result.iterations)
            if fit.status == Status.converged and self._is_doubtful(fit, tol):
                fit = replace(fit, status=Status.max_iter)
            self.last_fit = self._no_worse(fit, handed, tol)
            return self.last_fit

        try:
            fit = keep(solve_quietly(self.problem, limits, point))
        except KeyboardInterrupt as interrupt:
            if hasattr(interrupt, "result"):
                keep(interrupt.result)
            elif handed is not None:
                self.last_fit = replace(handed, status=Status.stopped)
            raise
        hint = STUCK if fit.status == Status.max_iter and spent > 0 else ""
        warn_unless_converged(fit.status, fit.iterations, fit.residual, tol, hint)
        return fit

    def _fit_of_start(self, start: Fit | None) -> Fit | None:
        """`start` as a fit of this model, whose λ or data may differ from those it came from."""
        if start is None:
            return None
        if (descent := self._descent(start)) is not None:
            next(self._errors(descent, 0.0, start))
            return self._fit_of(descent, 0.0, Status.max_iter)
        u = self.problem.point(start.point, "start")
        return self._fit(start.coef.copy(), u, Status.max_iter, 0, self.problem.residual(u))

    def _no_worse(self, fit: Fit, earlier: Fit | None, tol: float) -> Fit:
        """`fit`; but if it is unfinished and worse than `earlier`, that point with its status."""
        if earlier is None or fit.status in (Status.converged, Status.infeasible, Status.unbounded):
            return fit
        before, after = self._violation(earlier.coef), self._violation(fit.coef)
        # Violating the constraints lowers the objective, so that of a gross violator says nothing.
        lower = fit.objective <= earlier.objective or before > max(GROSS, after)
        if lower and after <= max(before, tol, SLIGHT):
            return fit
        return replace(earlier, status=fit.status, iterations=fit.iterations)

    def _descend(
        self, descent: Descent, tol: float, limit: int, start: Fit | None, deadline: float
    ) -> Fit:
        """Run the engine. If it gets no further, the status is `max_iter`."""
        error = np.inf
        for error in self._errors(descent, tol, start):
            if error <= tol and descent.is_accurate(tol):
                fit = self._fit_of(descent, tol, Status.max_iter)
                if fit.residual < tol:
                    return fit
            if descent.iterations >= limit:
                return self._fit_of(descent, 0.0, Status.max_iter)
            if time.perf_counter() >= deadline:
                return self._fit_of(descent, 0.0, Status.time_limit)
        fit = self._fit_of(descent, 0.0, Status.max_iter)
        # With huge columns or offsets, rounding alone keeps the residual above the tolerance.
        is_exact = max(error, ROUNDING) <= min(tol, EXACT)
        done = is_exact or (
            StoppingTest(self.problem, fit.point, tol).accepts(fit.point, fit.residual)
            and not self._is_doubtful(fit, tol)
        )
        is_feasible = self._violation(fit.coef) <= tol
        return replace(fit, status=Status.converged) if done and is_feasible else fit

    def _fit_of(self, descent: Descent, tol: float, otherwise: Status) -> Fit:
        coef, residual = descent.solution()[0], self.problem.residual(u := self._point(descent))
        # The residual is a norm over all constraints, in which one large row can hide the rest.
        done = residual < tol and self._violation(coef) <= tol
        status = Status.converged if done else otherwise
        return self._fit(coef, u, status, descent.iterations, residual)

    def with_lambda(self, lam: float) -> Self:
        """This model, sharing its data, at another λ; lam2/lam1 is kept."""
        lam, twin = _checks.nonnegative(lam, "lam"), copy.copy(self)
        for stale in ("penalty", "problem", "last_fit", "_constraints"):
            vars(twin).pop(stale, None)
        twin.lam1, twin.lam2 = (lam * share for share in self._shares)
        return twin

    def lambda_max(self) -> float:
        """The least λ at which the penalty vanishes, allowing for what is not penalised."""
        unit, even = self.with_lambda(1.0), np.ones(self.n_features)
        lam = unit._dual_norm(self._loss_gradient(np.zeros(self.n_features), 0.0), even) or 1.0
        for _ in range(20):
            lam *= 10
            model = self.with_lambda(lam)
            if (descent := model._settled()) is not None:
                coef, metric = descent.solution()[0], descent.metric
                gradient = descent.solution_gradient()
            else:
                fit = model.solve(1e-9)
                coef, metric = fit.coef, even
                gradient = self._loss_gradient(coef, fit.intercept)
            if unit.penalty(coef) == 0:
                return unit._dual_norm(gradient, metric)
        raise RuntimeError("the penalty did not vanish at any λ")

    def _settled(self) -> Descent | None:
        """The engine at a solution, by its own error, which no units disturb; None if it fails."""
        for tol in SEARCH_TOLS:
            if (descent := self._descent(None)) is None:
                break
            errors = itertools.islice(self._errors(descent, tol, None), MAX_REFRESHES)
            if any(error <= tol for error in errors):
                return descent
        return None

    def _dual_norm(self, gradient: Array, metric: Array) -> float:
        """The least multiple of the penalty whose prox removes all that it penalises from a step.

        No metric changes it, but the engine's keeps a large column's rounding from the others.
        """
        plain = self._plain_penalty()

        def vanishes(lam: float) -> bool:
            if not plain.overlap:
                return value(plain, prox(plain, gradient / metric / lam, metric)) == 0
            left = self.penalty.prox(gradient, lam)  # iterative, so its zeros are not exact
            return self.penalty(left * (np.abs(left) > 1e-10 * np.abs(gradient))) == 0

        if not gradient.any():
            return 0.0
        least = dual_norm(plain, gradient, metric) if plain.overlap else None
        if least is None:
            least = threshold(vanishes, float(np.abs(gradient).max()), 1e-10)
        return least * (1 + 1e-8)  # clear of the kink, so that a fit there has exact zeros

    def path(
        self,
        lambdas: Any = None,
        count: int = 20,
        ratio: float = 1e-2,
        tol: float = 1e-6,
        progress: bool = False,
    ) -> Path:
        """Fits at `lambdas`, or at `count` values from λ_max to ratio·λ_max, largest λ first.

        After Ctrl-C, the `KeyboardInterrupt` has the path so far as its `result`.
        """
        tol = _checks.positive(tol, "tol")
        return follow(self, checked_lambdas(self, lambdas, count, ratio), tol, progress)

    def fit_at(self, path: Path, index: int, tol: float = 1e-6) -> Fit:
        """Row `index` of a path as a whole fit, with its `point`, `residual` and `gap`."""
        if not isinstance(path, Path):
            raise TypeError(f"path must be a Path, got {type(path).__name__}")
        count = path.lambdas.size
        if not isinstance(index, int | np.integer) or not -count <= index < count:
            raise IndexError(f"index must pick one of the path's {count} fits, got {index!r}")
        coef = _checks.vector(path.coefs[index], "a row of path.coefs", self.n_features)
        model = self.with_lambda(path.lambdas[index])
        return model.solve(tol, start=model._as_start(coef, path.intercepts[index]))

    def _as_start(self, coef: Array, intercept: float) -> Fit:
        return Fit(coef, intercept, np.nan, Status.stopped, 0, np.nan, self.problem.point())

    def _follower(self, start: Fit | None) -> Follower | None:
        """The engine for a path, if it applies."""
        follower = self.with_lambda(1.0)._descent(start, Follower)
        if not isinstance(follower, Follower):
            return None
        follower.begin(self._row_loss)
        return follower
