"""ℓ1 logistic regression under linear inequality constraints, (5.9) of the paper."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from splitting import _checks
from splitting._checks import Array, Explicit, norm
from splitting.models.base import LAMBDA_MAX_FALLBACK_TOL
from splitting.models.lambda_max import DECADE, bisect, least_l1
from splitting.models.logistic import LogisticModel
from splitting.models.results import Fit
from splitting.models.tuned.constraints import Constraints
from splitting.models.tuned.design import Design, column_squares, explicit
from splitting.models.tuned.newton import Engine
from splitting.models.tuned.penalty import diagonal_metric
from splitting.operators.classes import DENSE_LIMIT, Diagonal, Operator, Sum, Term
from splitting.operators.convert import OperatorLike, as_operator
from splitting.problem import Block, Iterate, Problem, largest
from splitting.prox import L1, Box, NonNegative, Stack
from splitting.smooth import Logistic

MAX_DENSE_D_RATIO = 4  # a sparse D joins a dense X as dense rows, unless that is so many times X
MAX_FORCED_PENALTY = 1e5  # that the constraints force; a larger one would hide the loss in rounding
DOMINANT_L1_RATIO = 100  # an ℓ1 weight this far above the loss's slope acts as any larger one
MAX_CONSTRAINED_DECADES = 30  # by which λ may rise from a guess that ignores the constraints
LEAST_PENALTY_TOL = 1e-6  # how near the linear programme's least penalty a fit must come
LOSS_RESOLUTION = 1e-8  # the solves behind λ_max cannot tell apart losses that are closer
CONSTRAINED_LAMBDA_TOL = 1e-4  # of λ_max: the root of that, since the loss is flat there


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
        Dy, slack, xi = image[:m], u.z[:m], u.x[:m]
        y, v, zeta = image[m:], u.z[m:], u.x[m:]
        from_D, stationarity = self.D._rmatvec(xi), gradient.copy()
        stationarity[:n] += from_D + zeta
        primal = largest(_relative(Dy - slack - self.d, Dy, slack, self.d), _relative(y - v, y, v))
        of_l1 = _relative(v - self.l1._prox(zeta + v, 1.0), zeta, v)
        of_slack = _relative(slack - np.maximum(xi + slack, self.floor), xi, slack)
        dual = _relative(stationarity, gradient, from_D, zeta)
        return largest(primal, largest(dual, largest(of_l1, of_slack)))


def _relative(error: Array, *parts: Array) -> float:
    return norm(error) / (1 + sum(map(norm, parts)))


class ConstrainedModel(LogisticModel):
    """The model (5.9). The engine sees D as extra rows of X, for its method of multipliers."""

    def __init__(
        self, loss: Logistic, lam: float, D: OperatorLike, d: ArrayLike, penalty_weights: ArrayLike
    ) -> None:
        super().__init__(loss, _checks.nonnegative(lam, "lam"), 0.0, penalty_weights)
        self.D = as_operator(D, "D")
        if self.D.shape[1] != self.n_features:
            raise ValueError(f"D has {self.D.shape[1]} columns, but X has {self.n_features}")
        d = _checks.real(d, "d")
        free = d == -np.inf  # the rows with no bound
        bounds = _checks.filled(np.where(free, 0.0, d), "d", self.D.shape[0])
        self.d = _checks.frozen(np.where(free.ravel(), -np.inf, bounds))

    @cached_property
    def problem(self) -> ConstrainedProblem:
        l1 = L1(self.lam1 * self.penalty_weights)
        return ConstrainedProblem(self.loss, self._features(), l1, self.D, self.d)

    @cached_property
    def _constraints(self) -> Constraints | None:
        if self._design is None or (D := explicit(self.D)) is None:
            return None
        penalty = self._engine_penalty()
        slopes = np.sqrt(diagonal_metric(penalty, self._design.squares))
        return Constraints(D, self.d, slopes, penalty.l1)

    def _violation(self, coef: Array) -> float:
        if self._constraints is not None:
            return self._constraints.violation(coef)
        image = self.D._matvec(coef)  # without the entries, rows have no sizes of their own
        shortfall = norm(np.maximum(self.d - image, 0))
        return shortfall and shortfall / (norm(image) + norm(np.maximum(self.d, 0)))

    def _lower_bounds(self, u: Iterate | None) -> tuple[Explicit, Array] | None:
        if u is None or self._constraints is None:
            return None
        bounded = np.flatnonzero(self.d > -np.inf)
        return sparse.csr_array(self._constraints.D)[bounded], np.abs(u.x[bounded])

    def _engine(self, start: Fit | None, kind: type[Engine] = Engine) -> Engine | None:
        if (design := self._design) is None or (constraints := self._constraints) is None:
            return None
        X, D = design.X, constraints.D
        is_large = sparse.issparse(D) and math.prod(D.shape) > MAX_DENSE_D_RATIO * X.size
        if sparse.issparse(X) or is_large:
            stacked = sparse.vstack([sparse.csr_array(X), sparse.csr_array(D)], format="csr")
        else:
            stacked = np.vstack([X, D.toarray() if sparse.issparse(D) else D])
        ones, weights = (np.pad(rows, (0, D.shape[0])) for rows in (design.ones, design.weights))
        # Errors keep these units as the constraints' σ grows, which would otherwise hide them.
        squares = design.squares + column_squares(D, constraints.first_sigma)
        return self._started(Design(stacked, ones, weights, design.offsets, squares), start, kind)

    def _path_solver(self, start: Fit | None) -> None:
        """The multipliers and their σ change with λ, so each fit is a solve of its own."""

    def _errors(self, engine: Engine, tol: float, start: Fit | None) -> Iterator[float]:
        assert self._constraints is not None
        m = self.d.size
        multipliers = np.zeros(m) if start is None else np.maximum(-start.point.x[:m], 0)
        return self._constraints.enforce(engine, self._row_loss, multipliers, tol)

    def _point(self, engine: Engine) -> Iterate:
        m = self.d.size
        y, v, zeta = super()._point(engine)
        slack = np.maximum(engine.predictions[-m:] - self.problem.d, self.problem.floor)
        return Iterate(y, np.concatenate((slack, v)), np.concatenate((engine.slopes[-m:], zeta)))

    def lambda_max(self) -> float:
        """The least λ at which the penalty is as small as the constraints allow, to four digits."""
        if not self.D.is_explicit and math.prod(self.D.shape) > DENSE_LIMIT**2:
            raise ValueError(f"λ_max needs D as a matrix if it has over {DENSE_LIMIT}² entries")
        weights = np.full(self.n_features, self.penalty_weights)
        least = least_l1(weights, self.D.entries(), self.d)
        if not (penalised := weights > 0).any():
            return 0.0
        gradient = self._loss_gradient(np.zeros(self.n_features), self._null_intercept)
        lam = float(np.max(np.abs(gradient[penalised]) / weights[penalised])) or 1.0
        steepest = np.abs(gradient) if self._design is None else np.sqrt(self._design.squares)
        ceiling = MAX_FORCED_PENALTY / least if least else np.inf

        def solution(lam: float) -> tuple[float, Array]:
            """The loss and the coefficients."""
            # Past the ceiling, only the weights that the loss can still overcome go on growing.
            l1 = np.maximum(min(lam, ceiling) * weights, DOMINANT_L1_RATIO * steepest)
            model = self.with_lambda(1.0)
            model.penalty_weights = np.minimum(lam * weights, l1)
            if (engine := model._solved_engine()) is not None:
                return self._row_loss(engine.predictions[: -self.d.size])[0], engine.solution()[0]
            fit = model.solve(LAMBDA_MAX_FALLBACK_TOL)
            return self.loss._value(self._joined(fit.coef, fit.intercept)), fit.coef

        # The loss rises with λ up to λ_max, and unlike the penalty it shows lightly weighted terms.
        previous = -np.inf
        for _ in range(MAX_CONSTRAINED_DECADES):
            loss, coef = solution(lam)
            allowed = least * (1 + LEAST_PENALTY_TOL) + LOSS_RESOLUTION / min(lam, ceiling)
            if weights @ np.abs(coef) <= allowed and loss <= previous + LOSS_RESOLUTION * loss:
                break
            lam, previous = DECADE * lam, loss
        else:
            raise RuntimeError("the penalty did not reach its least value at any λ")
        top = min(loss, previous) * (1 - LOSS_RESOLUTION)
        return bisect(lambda lam: solution(lam)[0] >= top, lam / DECADE, CONSTRAINED_LAMBDA_TOL)


def constrained_logistic(
    X: OperatorLike,
    b: ArrayLike,
    lam: float,
    D: OperatorLike,
    d: ArrayLike,
    *,
    intercept: bool = True,
    sample_weight: ArrayLike | None = None,
    penalty_weights: ArrayLike = 1,
    majorant: str = "auto",
) -> ConstrainedModel:
    """Build ℓ1 logistic regression under linear inequality constraints.

    This is (5.9) of Zhang, Wu and Zhang. For N samples, it minimises over w and w₀::

        (1/N) Σᵢ log(1 + exp(−bᵢ(⟨Xᵢ, w⟩ + w₀))) + lam·‖w‖₁   subject to   Dw ≥ d

    Parameters
    ----------
    X : array_like, sparse matrix, linear operator or Dask array
        The design matrix, with one row for each sample. It needs no standardising.
    b : array_like
        The labels, of two classes. The larger label counts as +1, and the other as −1.
    lam : float
        The weight of the ℓ1 term, which the model keeps as `lam1`.
    D : array_like, sparse matrix or linear operator
        One row for each constraint.
    d : float or array_like
        The lower bounds. An entry −inf means that the row has none.
    intercept : bool
        Whether to fit the intercept w₀, which is never penalised.
    sample_weight : array_like, optional
        A nonnegative weight on each sample's loss.
    penalty_weights : float or array_like
        A nonnegative factor on the ℓ1 term for each feature.
    majorant : {"auto", "gram", "low_rank", "scalar"}
        The majorant Σ̂ of the loss in `problem`, as in `smooth.Logistic`.

    Returns
    -------
    Model
        Its `problem` has y = (w, w₀), and z holds the constraints' slacks and then a copy of w. A
        row with no bound has 0 on the right and a free slack. The residual is (5.11).

    Examples
    --------
    >>> from splitting import models
    >>> X = [[2, 1, 0], [1, 2, 1], [1, -1, 1], [-1, -2, 0], [-2, -1, 1], [0, 1, -1]]
    >>> b = [1, 1, 1, 0, 0, 0]
    >>> fit = models.constrained_logistic(X, b, 0.2, D=[[0, 1, 0]], d=1).solve()
    >>> print(fit.status, fit.coef.round(2))
    converged [0.57 1.   0.23]
    """
    loss = Logistic(X, b, intercept, sample_weight=sample_weight, majorant=majorant)
    return ConstrainedModel(loss, lam, D, d, penalty_weights)
