"""What the models share: the solve with its fallback, λ_max, and the regularisation path.

`Model.solve` runs the engine of `splitting.models.tuned`. If that does not apply to the data, or
ends short of the tolerance, `splitting.solve` runs on the model's `problem`. A subclass supplies
that problem, the engine's view of it, and the maps between the two.
"""

import copy
import itertools
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._budget import until
from splitting._checks import Array
from splitting.algorithms import Result, Status
from splitting.algorithms.auto.solve import solve_quietly
from splitting.algorithms.core.driver import OVERTIME_SECONDS, Limits, result_on_interrupt
from splitting.algorithms.core.result import warn_unless_converged
from splitting.algorithms.termination.stopping import StoppingTest
from splitting.algorithms.termination.tolerances import ROUNDING
from splitting.models.lambda_max import DECADE, MAX_DECADES, dual_norm
from splitting.models.results import Fit, Path
from splitting.models.tuned.continuation import PathSolver, staged_errors
from splitting.models.tuned.losses import RowLoss
from splitting.models.tuned.newton import Engine, Evaluator
from splitting.models.tuned.penalty import Penalty
from splitting.problem import Iterate, Problem
from splitting.prox import Prox

MAX_ENGINE_STEPS = 500  # far more than a fit needs; after these the general method takes over
ENGINE_ROUNDING = 1e-9  # an error of the engine that counts as rounding, if no step can lower it
FALLBACK_TOL_FACTOR = 100  # a first-order fit is held to this multiple of `tol` in its duality gap
SLIGHT_VIOLATION = 1e-9  # of the constraints: too little to prefer another unfinished fit
GROSS_VIOLATION = 1e-3  # of the constraints: so much that the fit's objective says nothing
LAMBDA_MAX_TOLS = 1e-10, 1e-8  # of the engine behind λ_max; the second if rounding bars the first
LAMBDA_MAX_FALLBACK_TOL = 1e-9  # of the solves behind λ_max, where the engine alone cannot serve
MAX_PATH_ENTRIES = 10**9  # of a path's coefficients, which are dense: 8 GB
STALL_HINT = "; the Newton steps stalled, so look for extreme entries or nearly dependent columns"
SEPARATION_HINT = "; there is no minimiser, since unpenalised features separate the classes"

PathRow = tuple[Array, float, float, Status]  # the coefficients, intercept, objective and status


class Model(ABC):
    """A statistical model: minimise a loss of the predictions plus a penalty on the coefficients.

    The functions of `splitting.models` build one. `solve` and `path` fit it by a method tuned for
    these models, and `problem` states it for any algorithm of the library.

    A model's λ is `lam1`, or `lam2` if only that is nonzero. `with_lambda`, `lambda_max` and
    `path` change λ and keep the ratio of the two.

    Parameters
    ----------
    n_features : int
        The number of coefficients.
    lam1 : float
        The weight of the ℓ1 term.
    lam2 : float
        The weight of the fusion term or the group term.
    penalty_weights : float or array_like
        A nonnegative factor on the ℓ1 term for each feature.

    Attributes
    ----------
    last_fit : Fit
        The fit of the latest `solve`, even if Ctrl-C ended it.

    Examples
    --------
    >>> import numpy as np
    >>> from splitting import models
    >>> model = models.sparse_group_lasso(np.eye(3), [3, 2, 0.5], [0, 1, 2], lam1=1, lam2=0)
    >>> model
    <SparseGroupModel: 3 features, lam1 = 1, lam2 = 0>
    >>> model.solve().coef.round(4)
    array([2., 1., 0.])
    >>> model.path(count=5)
    <Path: 5 fits from λ = 3 to 0.03, 5 converged>
    """

    _row_loss: RowLoss  # the loss as the engine takes it

    def __init__(
        self, n_features: int, lam1: float, lam2: float, penalty_weights: ArrayLike
    ) -> None:
        self.n_features = n_features
        self.lam1, self.lam2 = _checks.nonnegative(lam1, "lam1"), _checks.nonnegative(lam2, "lam2")
        lam = self.lam1 or self.lam2
        self._shares = (self.lam1 / lam, self.lam2 / lam) if lam else (1.0, 0.0)
        self.penalty_weights = _checks.parameter(
            penalty_weights, "penalty_weights", n_features, signed=False
        )

    def __repr__(self) -> str:
        weights = f"lam1 = {self.lam1:.4g}, lam2 = {self.lam2:.4g}"
        return f"<{type(self).__name__}: {self.n_features} features, {weights}>"

    @property
    @abstractmethod
    def penalty(self) -> Prox:
        """The penalty on the coefficients, as a prox term."""

    @property
    @abstractmethod
    def problem(self) -> Problem:
        """The paper's formulation of the model, for any algorithm. See also `fit_from`."""

    def solve(
        self,
        tol: float = 1e-6,
        *,
        max_iter: int = 50_000,
        start: Fit | None = None,
        time_limit: float | None = None,
    ) -> Fit:
        """Fit the model by the fastest method at hand.

        Dense and sparse data go to a proximal Newton method. `splitting.solve` takes over if that
        stalls, and serves matrix-free and Dask data.

        Parameters
        ----------
        tol : float
            The tolerance on the relative KKT error and on the violation of any constraint.
        max_iter : int
            The most iterations, of both methods together.
        start : Fit, optional
            A fit to start from. It may come from another λ or other data.
        time_limit : float, optional
            The most seconds. The solve ends within about a second of them.

        Returns
        -------
        Fit
            If the solve is unfinished, this is the best of `start` and the points that the methods
            reached, with the status that ended it. After Ctrl-C, `last_fit` holds it.

        Warns
        -----
        ConvergenceWarning
            If the status is not `converged`. A logistic model has no minimiser if unpenalised
            features separate its classes. Its fit is then near the infimum, with status `max_iter`.
        """
        tol, max_iter = _checks.positive(tol, "tol"), _checks.count(max_iter, "max_iter", 0)
        deadline = time.perf_counter() + _checks.seconds(time_limit, "time_limit")
        if start is not None:
            if not isinstance(start, Fit):
                raise TypeError(f"start must be a Fit, got {type(start).__name__}")
            _checks.vector(start.coef, "start.coef", self.n_features)
        fit, hint = self._fit_by_engine(tol, max_iter, start, deadline), ""
        if fit is None:
            point = None if start is None else start.point
            earlier = None if start is None else self._fit_of_start(start, Status.max_iter)
            fit = self._fall_back(earlier, point, tol, max_iter, deadline)
        elif fit.status == Status.max_iter and fit.iterations < max_iter:
            # On constraints that it could not meet, the engine leaves huge multipliers.
            is_feasible = self._violation(fit.coef) <= max(tol, SLIGHT_VIOLATION)
            if is_feasible and self._drifts(fit, deadline):
                hint = SEPARATION_HINT
            else:
                point = fit.point if is_feasible else None
                fit = self._fall_back(fit, point, tol, max_iter, deadline)
                hint = STALL_HINT if fit.status == Status.max_iter else ""
        if fit.status == Status.converged:
            if (drifts := self._drifts(fit, deadline)) is None:
                fit = replace(fit, status=Status.time_limit)
            elif drifts:
                fit, hint = replace(fit, status=Status.max_iter), SEPARATION_HINT
        self.last_fit = fit
        warn_unless_converged(fit.status, fit.iterations, fit.residual, tol, hint)
        return fit

    def fit_from(self, result: Result) -> Fit:
        """Read the coefficients from the result of any algorithm on `problem`.

        Parameters
        ----------
        result : Result
            What the algorithm's `solve` returned.

        Returns
        -------
        Fit
            It has the result's status, iterations and residual.
        """
        if not isinstance(result, Result):
            raise TypeError(f"result must be a Result, got {type(result).__name__}")
        u = self.problem.point(result, "result")
        coef = self._coefficients(u)
        return self._fit(coef, u, result.status, result.iterations, result.residual)

    def with_lambda(self, lam: float) -> Self:
        """Make a copy of this model at another λ.

        Parameters
        ----------
        lam : float
            The new λ. The ratio lam2/lam1 is kept.

        Returns
        -------
        Model
            The copy, which shares this model's data.
        """
        lam = _checks.nonnegative(lam, "lam")
        model = copy.copy(self)
        for stale in ("penalty", "problem", "last_fit", "_constraints"):
            vars(model).pop(stale, None)
        model.lam1, model.lam2 = (lam * share for share in self._shares)
        return model

    def lambda_max(self) -> float:
        """Find the least λ at which the penalty of the solution is zero.

        It allows for the intercept and for unpenalised features. With overlapping groups it is
        right to about five digits. With constraints, it is the least λ at which the penalty is as
        small as they allow, found to four digits by repeated solves.

        Returns
        -------
        float
            λ_max, where a path starts by default.
        """
        unit, ones = self.with_lambda(1.0), np.ones(self.n_features)
        penalty = unit._engine_penalty()
        gradient = self._loss_gradient(np.zeros(self.n_features), 0.0)
        lam = dual_norm(penalty, unit.penalty, gradient, ones) or 1.0
        for _ in range(MAX_DECADES):  # until a fit has only what is not penalised
            lam *= DECADE
            model = self.with_lambda(lam)
            if (engine := model._solved_engine()) is not None:
                coef, metric = engine.solution()[0], engine.metric
                gradient = engine.solution_gradient()
            else:
                fit = model.solve(LAMBDA_MAX_FALLBACK_TOL)
                coef, metric = fit.coef, ones
                gradient = self._loss_gradient(coef, fit.intercept)
            if unit.penalty(coef) == 0:
                return dual_norm(penalty, unit.penalty, gradient, metric)
        raise RuntimeError("the penalty did not vanish at any λ")

    def path(
        self,
        lambdas: ArrayLike | None = None,
        count: int = 20,
        ratio: float = 1e-2,
        tol: float = 1e-6,
        progress: bool = False,
    ) -> Path:
        """Fit the model at decreasing values of λ, each from the fit before it.

        Parameters
        ----------
        lambdas : array_like, optional
            The values of λ, in any order. By default they fall geometrically from `lambda_max`.
        count : int
            The number of default values.
        ratio : float
            The smallest default value over the largest.
        tol : float
            The tolerance of each fit.
        progress : bool
            Whether to show a progress bar.

        Returns
        -------
        Path
            The fits, largest λ first. After Ctrl-C, the `KeyboardInterrupt` has the path so far
            as its `result`.

        Notes
        -----
        A fit on a path is `converged` by the Newton method's own test of all the KKT conditions.
        Unlike `solve`, a path does not also compute the residual of `problem`.
        """
        tol = _checks.positive(tol, "tol")
        grid = lambda_grid(self, lambdas, count, ratio)
        coefs = np.empty((grid.size, self.n_features))
        intercepts, objectives = np.empty(grid.size), np.empty(grid.size)
        statuses: list[Status] = []

        def so_far() -> Path:
            k = len(statuses)
            return Path(grid[:k], coefs[:k], intercepts[:k], objectives[:k], tuple(statuses))

        rows = self._path_rows(grid.tolist(), tol)
        with result_on_interrupt(lambda: so_far() if statuses else None, "The path so far"):
            if progress:
                from tqdm.auto import tqdm

                rows = tqdm(rows, desc="path", total=grid.size, unit="fit")
            for k, row in enumerate(rows):
                coefs[k], intercepts[k], objectives[k], status = row
                statuses.append(status)
        return so_far()

    def fit_at(self, path: Path, index: int, tol: float = 1e-6) -> Fit:
        """Turn one row of a path into a whole fit, by solving from that row.

        Parameters
        ----------
        path : Path
            A path of this model.
        index : int
            The row, which may count from the end.
        tol : float
            The tolerance of the solve.

        Returns
        -------
        Fit
            The fit at that row's λ, with its `point`, `residual` and `gap`.
        """
        if not isinstance(path, Path):
            raise TypeError(f"path must be a Path, got {type(path).__name__}")
        count = path.lambdas.size
        if not isinstance(index, int | np.integer) or not -count <= index < count:
            raise IndexError(f"index must pick one of the path's {count} fits, got {index!r}")
        coef = _checks.vector(path.coefs[index], "a row of path.coefs", self.n_features)
        model = self.with_lambda(path.lambdas[index])
        return model.solve(tol, start=model._as_start(coef, path.intercepts[index]))

    @abstractmethod
    def _coefficients(self, u: Iterate) -> Array:
        """The coefficients in a point of `problem`, with exact zeros."""

    @abstractmethod
    def _fit(self, coef: Array, u: Iterate, status: Status, steps: int, residual: float) -> Fit:
        """The fit with these coefficients, which are those of the point u."""

    @abstractmethod
    def _loss_gradient(self, coef: Array, intercept: float) -> Array:
        """The loss's gradient in the coefficients."""

    @abstractmethod
    def _engine_penalty(self) -> Penalty:
        """The penalty as the engine takes it."""

    @abstractmethod
    def _engine(self, start: Fit | None, kind: type[Engine] = Engine) -> Engine | None:
        """The engine at a starting point; None if it does not apply to this data."""

    @abstractmethod
    def _solution(self, engine: Engine) -> tuple[Array, float]:
        """The engine's coefficients and intercept, for the caller's own columns."""

    @abstractmethod
    def _point(self, engine: Engine) -> Iterate:
        """The engine's coefficients as a point of `problem`."""

    def _errors(self, engine: Engine, tol: float, start: Fit | None) -> Iterator[float]:
        """Advance the engine, and yield its error before each step."""
        engine.set_loss(self._row_loss)
        return staged_errors(engine, tol)

    def _violation(self, coef: Array) -> float:
        """The relative violation of the model's constraints."""
        return 0.0

    def _has_minimiser(self, coef: Array, intercept: float, u: Iterate | None = None) -> bool:
        """Whether the infimum is attained. The arguments are a fit near it, which saves time."""
        return True

    def _drifts(self, fit: Fit, deadline: float) -> bool | None:
        """Whether the fit only nears an infimum; None if there is no time left to tell."""
        try:
            with until(deadline + OVERTIME_SECONDS):
                return not self._has_minimiser(fit.coef, fit.intercept, fit.point)
        except KeyboardInterrupt:
            self.last_fit = replace(fit, status=Status.stopped)
            raise
        return None

    def _fit_by_engine(
        self, tol: float, max_iter: int, start: Fit | None, deadline: float
    ) -> Fit | None:
        """The engine's fit, even if the deadline cuts a step short; None if it does not apply."""
        engine = fit = None
        try:
            with until(deadline + OVERTIME_SECONDS):
                if (engine := self._engine(start)) is None:
                    return None
                limit = min(max_iter, MAX_ENGINE_STEPS)
                fit = self._run_engine(engine, tol, limit, start, deadline)
        except KeyboardInterrupt:
            stopped = self._fit_so_far(engine, start, Status.stopped)
            self.last_fit = self._no_worse_than_start(stopped, start, tol)
            raise
        fit = fit or self._fit_so_far(engine, start, Status.time_limit)
        return self._no_worse_than_start(fit, start, tol)

    def _fit_so_far(self, engine: Engine | None, start: Fit | None, status: Status) -> Fit:
        if engine is None or not engine.iterations:  # it may be only partly set up
            return self._fit_of_start(start, status)
        return self._fit_of(engine, status)

    def _no_worse_than_start(self, fit: Fit, start: Fit | None, tol: float) -> Fit:
        if start is None or fit.status == Status.converged:
            return fit
        return self._no_worse(fit, self._fit_of_start(start, fit.status), tol)

    def _run_engine(
        self, engine: Engine, tol: float, limit: int, start: Fit | None, deadline: float
    ) -> Fit:
        """The engine's fit. If the engine stalls short of `tol`, the status is `max_iter`.

        A fit is `converged` if it meets the criteria of `tuned.termination`, and its residual in
        `problem` is below `tol`.
        """
        error = np.inf
        for error in self._errors(engine, tol, start):
            if error <= tol and engine.gap_is_small(tol):
                fit = self._fit_of(engine, Status.max_iter, tol)
                if fit.status == Status.converged:
                    return fit
            if engine.iterations >= limit:
                return self._fit_of(engine, Status.max_iter)
            if time.perf_counter() >= deadline:
                return self._fit_of(engine, Status.time_limit)
        fit = self._fit_of(engine, Status.max_iter)
        is_accepted = self._accepts_stalled(fit, error, tol)
        return replace(fit, status=Status.converged) if is_accepted else fit

    def _accepts_stalled(self, fit: Fit, error: float, tol: float) -> bool:
        """Whether a fit that no step can improve is `converged` all the same.

        With huge columns or offsets, rounding alone keeps the residual above `tol`. So it is
        enough that the engine's error is only rounding, or that the general stopping test passes
        and the duality gap agrees. In either case every constraint must hold.
        """
        if not self._violation(fit.coef) <= tol:
            return False
        if max(error, ROUNDING) <= min(tol, ENGINE_ROUNDING):
            return True
        passes = StoppingTest(self.problem, fit.point, tol).accepts(fit.point, fit.residual)
        return passes and not self._gap_is_large(fit, tol)

    def _gap_is_large(self, fit: Fit, tol: float) -> bool:
        """Whether the duality gap speaks against a fit that the general stopping test passed."""
        if (engine := self._engine(fit)) is None:
            return False
        next(self._errors(engine, FALLBACK_TOL_FACTOR * tol, fit))
        return not engine.gap_is_small(FALLBACK_TOL_FACTOR * tol)

    def _fall_back(
        self, earlier: Fit | None, point: Iterate | None, tol: float, max_iter: int, deadline: float
    ) -> Fit:
        """Run the general method from `point`, and keep the better of its fit and `earlier`."""
        spent = 0 if earlier is None else earlier.iterations
        limits = Limits(tol, max_iter - spent, None, max(deadline - time.perf_counter(), 0))

        def keep(result: Result) -> Fit:
            fit = replace(self.fit_from(result), iterations=spent + result.iterations)
            if fit.status == Status.converged and self._gap_is_large(fit, tol):
                fit = replace(fit, status=Status.max_iter)
            self.last_fit = self._no_worse(fit, earlier, tol)
            return self.last_fit

        try:
            return keep(solve_quietly(self.problem, limits, point))
        except KeyboardInterrupt as interrupt:
            if hasattr(interrupt, "result"):
                keep(interrupt.result)
            elif earlier is not None:
                self.last_fit = replace(earlier, status=Status.stopped)
            raise

    def _no_worse(self, fit: Fit, earlier: Fit | None, tol: float) -> Fit:
        """`fit`; but if it is unfinished and worse than `earlier`, that point with its status."""
        if earlier is None or fit.status in (Status.converged, Status.infeasible, Status.unbounded):
            return fit
        before, after = self._violation(earlier.coef), self._violation(fit.coef)
        is_lower = fit.objective <= earlier.objective or before > max(GROSS_VIOLATION, after)
        if is_lower and after <= max(before, tol, SLIGHT_VIOLATION):
            return fit
        return replace(earlier, status=fit.status, iterations=fit.iterations)

    def _fit_of(self, engine: Engine, status: Status, tol: float = 0.0) -> Fit:
        """The engine's point as a fit: `converged` if its residual is below `tol`."""
        u = self._point(engine)
        if (residual := self.problem.residual(u)) < tol:
            status = Status.converged
        return self._fit(engine.solution()[0], u, status, engine.iterations, residual)

    def _fit_of_start(self, start: Fit | None, status: Status) -> Fit:
        """`start` as a fit of this model, whose λ or data may differ from those it came from."""
        if (engine := self._engine(start, Evaluator)) is not None:
            next(self._errors(engine, 0.0, start))
            return self._fit_of(engine, status)
        u = self.problem.point(None if start is None else start.point, "start")
        coef = np.zeros(self.n_features) if start is None else start.coef.copy()
        return self._fit(coef, u, status, 0, self.problem.residual(u))

    def _as_start(self, coef: Array, intercept: float) -> Fit:
        return Fit(coef, intercept, np.nan, Status.stopped, 0, np.nan, self.problem.point())

    def _solved_engine(self) -> Engine | None:
        """The engine at a solution, by its own error, which no units disturb; None if it fails."""
        for tol in LAMBDA_MAX_TOLS:
            if (engine := self._engine(None)) is None:
                break
            errors = itertools.islice(self._errors(engine, tol, None), MAX_ENGINE_STEPS)
            if any(error <= tol for error in errors):
                return engine
        return None

    def _path_solver(self, start: Fit | None) -> PathSolver | None:
        """The engine for a path, if it applies."""
        solver = self.with_lambda(1.0)._engine(start, PathSolver)
        if not isinstance(solver, PathSolver):
            return None
        solver.set_loss(self._row_loss)
        return solver

    def _path_rows(self, lambdas: list[float], tol: float) -> Iterator[PathRow]:
        """Where continuation fails, `solve` takes over for one λ, with its fallback."""
        solver = self._path_solver(None)
        unit, fit = self.with_lambda(1.0), None
        for lam in lambdas:
            if solver is not None:
                is_solved = lam > 0 and solver.solve_at(lam, tol)
                coef, intercept = self._solution(solver)
                if is_solved and unit._has_minimiser(coef, intercept):
                    yield coef, intercept, solver.objective, Status.converged
                    continue
                fit = self._as_start(coef, intercept)
            fit = self.with_lambda(lam).solve(tol, start=fit)
            yield fit.coef, fit.intercept, fit.objective, fit.status
            solver = self._path_solver(fit)


def lambda_grid(model: Model, lambdas: ArrayLike | None, count: int, ratio: float) -> Array:
    """`lambdas` in decreasing order; or `count` values from λ_max to `ratio` times that."""
    if lambdas is None:
        if not 0 < _checks.number(ratio, "ratio") <= 1:
            raise ValueError(f"ratio must lie in (0, 1], got {ratio}")
        _check_size(count := _checks.count(count, "count"), model.n_features, "count")
        lambdas = np.geomspace(1, ratio, count) * model.lambda_max()
    ordered = np.sort(_checks.parameter(lambdas, "lambdas", signed=False), axis=None)[::-1]
    if not ordered.size:
        raise ValueError("lambdas is empty")
    _check_size(ordered.size, model.n_features, "lambdas")
    return ordered


def _check_size(count: int, features: int, name: str) -> None:
    if count * features > MAX_PATH_ENTRIES:
        limit = f"a path holds at most {MAX_PATH_ENTRIES} in all"
        raise ValueError(f"{name} asks for {count} fits of {features} coefficients, and {limit}")
