"""The logistic loss with an ℓ1 or a fused Lasso penalty, from Section 5 of the paper."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from splitting._checks import Array, Explicit
from splitting.algorithms import Status
from splitting.models.base import Model
from splitting.models.results import Fit
from splitting.models.separation import free_directions, is_separated, margin_matrix
from splitting.models.tuned.design import Design, design_of
from splitting.models.tuned.losses import LogLoss
from splitting.models.tuned.newton import Engine
from splitting.models.tuned.penalty import Penalty
from splitting.operators.classes import Diagonal, Operator, Sum, Term, identity
from splitting.operators.convert import OperatorLike
from splitting.problem import Block, Iterate, Problem
from splitting.prox import FusedLasso, Prox
from splitting.smooth import Logistic


class LogisticModel(Model):
    """The logistic loss with the penalty (5.4), split as in (5.5)."""

    def __init__(
        self, loss: Logistic, lam1: float, lam2: float, penalty_weights: ArrayLike
    ) -> None:
        super().__init__(loss.X.shape[1], lam1, lam2, penalty_weights)
        self.loss = loss
        self._row_loss = LogLoss(loss.b, loss.rows.weights)
        self._is_attained: dict[bool, bool] = {}  # by whether λ > 0; the copies at other λ share it

    @cached_property
    def penalty(self) -> Prox:
        return FusedLasso(self.lam1 * self.penalty_weights, self.lam2)

    @cached_property
    def problem(self) -> Problem:
        minus = Diagonal(self.n_features, -1.0)
        return Problem(Block(self._features(), smooth=self.loss), Block(minus, prox=self.penalty))

    def _features(self) -> Operator:
        """The map (y, y₀) ↦ y, which drops the intercept."""
        shape = self.n_features, self.loss.rows.shape[1]
        return Sum(shape, [Term(1.0, identity(self.n_features))])

    def _coefficients(self, u: Iterate) -> Array:
        return u.z[-self.n_features :].copy()  # unlike y, z has exact zeros

    def _fit(self, coef: Array, u: Iterate, status: Status, steps: int, residual: float) -> Fit:
        intercept = float(u.y[-1]) if self.loss.intercept else 0.0
        objective = self.loss._value(self._joined(coef, intercept)) + self.penalty._value(coef)
        return Fit(coef, intercept, objective, status, steps, residual, u)

    def _joined(self, coef: Array, intercept: float) -> Array:
        """The loss's argument (y, y₀)."""
        return np.append(coef, intercept) if self.loss.intercept else coef.copy()

    def _loss_gradient(self, coef: Array, intercept: float) -> Array:
        return self.loss.gradient(self._joined(coef, intercept))[: self.n_features]

    @cached_property
    def _design(self) -> Design | None:
        return design_of(self.loss.X, self._row_loss.bound, self.loss.intercept)

    @property
    def _null_intercept(self) -> float:
        """The best intercept when all coefficients are 0."""
        balance = float(self.loss.rows.weights @ self.loss.b)
        return float(2 * np.arctanh(balance)) if self.loss.intercept else 0.0

    def _engine_penalty(self) -> Penalty:
        n = self.n_features
        fusion = np.append(np.full(n - 1, self.lam2), 0.0) if self.lam2 else np.empty(0)
        return Penalty(np.full(n, self.lam1 * self.penalty_weights), fusion)

    def _has_minimiser(self, coef: Array, intercept: float, u: Iterate | None = None) -> bool:
        """Where the engine does not apply, the general stopping test has answered."""
        is_penalised = bool(self.lam1 or self.lam2)
        if is_penalised not in self._is_attained:
            self._is_attained[is_penalised] = not self._is_separated(coef, intercept, u)
        return self._is_attained[is_penalised]

    def _is_separated(self, coef: Array, intercept: float, u: Iterate | None) -> bool:
        if (design := self._design) is None or (self.lam1 and self.penalty_weights.all()):
            return False
        free = free_directions(self._engine_penalty())
        if free is None or (bounds := self._lower_bounds(u)) is None:
            return False
        D, multipliers = bounds
        intercept += float(design.offsets @ coef)
        slopes = np.abs(self._row_loss(design.X @ coef + intercept)[1])
        A = margin_matrix(design, self.loss.b, D, free)
        guess = np.append(coef @ free / free.sum(axis=0), intercept)
        return is_separated(A, slopes.size, np.concatenate((slopes, multipliers)), guess)

    def _lower_bounds(self, u: Iterate | None) -> tuple[Explicit, Array] | None:
        """The sparse D of the constraints Dw ≥ d, and their multipliers at u; None if no matrix."""
        return sparse.csr_array((0, self.n_features)), np.empty(0)

    def _engine(self, start: Fit | None, kind: type[Engine] = Engine) -> Engine | None:
        return None if self._design is None else self._started(self._design, start, kind)

    def _started(self, design: Design, start: Fit | None, kind: type[Engine]) -> Engine:
        w = np.zeros(self.n_features) if start is None else start.coef
        intercept = self._null_intercept
        if start is not None and self.loss.intercept:
            intercept = start.intercept + float(design.offsets @ w)
        return kind(design, self._engine_penalty(), w, intercept)

    def _solution(self, engine: Engine) -> tuple[Array, float]:
        assert self._design is not None
        coef, intercept = engine.solution()
        return coef, intercept - float(self._design.offsets @ coef)

    def _point(self, engine: Engine) -> Iterate:
        coef, intercept = self._solution(engine)
        return Iterate(self._joined(coef, intercept), coef, -engine.solution_gradient())


def fused_logistic(
    X: OperatorLike,
    b: ArrayLike,
    lam1: float,
    lam2: float = 0.0,
    *,
    intercept: bool = True,
    sample_weight: ArrayLike | None = None,
    penalty_weights: ArrayLike = 1,
    majorant: str = "auto",
) -> LogisticModel:
    """Build logistic regression with an ℓ1 penalty, or with the fused Lasso penalty.

    This is (5.5) of Zhang, Wu and Zhang. For N samples, it minimises over w and w₀::

        (1/N) Σᵢ log(1 + exp(−bᵢ(⟨Xᵢ, w⟩ + w₀))) + lam1·‖w‖₁ + lam2·Σⱼ |wⱼ₊₁ − wⱼ|

    Parameters
    ----------
    X : array_like, sparse matrix, linear operator or Dask array
        The design matrix, with one row for each sample. It needs no standardising.
    b : array_like
        The labels, of two classes. The larger label counts as +1, and the other as −1.
    lam1 : float
        The weight of the ℓ1 term.
    lam2 : float
        The weight of the fusion term, which draws neighbouring coefficients together.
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
        Its `problem` has y = (w, w₀), and a copy z of w that carries the penalty.

    Examples
    --------
    >>> from splitting import models
    >>> X = [[2, 1, 0], [1, 2, 1], [1, -1, 1], [-1, -2, 0], [-2, -1, 1], [0, 1, -1]]
    >>> b = [1, 1, 1, 0, 0, 0]
    >>> fit = models.fused_logistic(X, b, lam1=0.2, lam2=0.2).solve()
    >>> print(fit.status, fit.coef.round(2))
    converged [0.34 0.34 0.34]
    """
    loss = Logistic(X, b, intercept, sample_weight=sample_weight, majorant=majorant)
    return LogisticModel(loss, lam1, lam2, penalty_weights)
