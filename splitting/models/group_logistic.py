"""The logistic loss of (5.1) with the sparse group penalty of (4.4)."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from splitting._checks import Array
from splitting.models.logistic import LogisticModel
from splitting.models.results import Fit
from splitting.models.sparse_group import GroupedModel
from splitting.models.tuned.newton import Engine
from splitting.operators.classes import Diagonal, Selection
from splitting.operators.convert import OperatorLike
from splitting.problem import Block, Iterate, Problem
from splitting.prox import L1, GroupL2, Stack
from splitting.prox.groups import GroupsLike
from splitting.smooth import Logistic


class GroupLogisticModel(GroupedModel, LogisticModel):
    """`problem` is split as (5.5). If groups overlap, z begins with a copy of each."""

    def __init__(
        self,
        loss: Logistic,
        groups: GroupsLike,
        lam1: float,
        lam2: float,
        weights: ArrayLike | None,
        penalty_weights: ArrayLike,
    ) -> None:
        super().__init__(loss, lam1, lam2, penalty_weights)
        self._set_groups(groups, weights, "a row of X")

    @cached_property
    def problem(self) -> Problem:
        A, q = self._features(), self.penalty
        if self.groups.overlap:
            members, n = self.groups.members, self.n_features
            A = Selection(np.concatenate((members, np.arange(n))), A.shape[1])
            groups = GroupL2(self._stacked, self.lam2 * self.weights)
            q = Stack([groups, L1(self.lam1 * self.penalty_weights)], [members.size, n])
        return Problem(Block(A, smooth=self.loss), Block(Diagonal(A.shape[0], -1.0), prox=q))

    def _coefficients(self, u: Iterate) -> Array:
        coef = super()._coefficients(u)
        if self.groups.overlap:
            is_zero = self._stacked.norms(u.z) == 0
            coef[self.groups.members[np.repeat(is_zero, self.groups.sizes)]] = 0
        return coef

    def _engine(self, start: Fit | None, kind: type[Engine] = Engine) -> Engine | None:
        engine, size = super()._engine(start, kind), self.groups.members.size
        if engine is None or start is None or not engine.penalty.overlap:
            return engine
        if start.point.x.size == size + self.n_features:  # it begins with the groups' duals
            is_weighted = np.repeat(self.lam2 * self.weights > 0, self.groups.sizes)
            engine.duals = start.point.x[:size][is_weighted]
        return engine

    def _point(self, engine: Engine) -> Iterate:
        y, w, x = u = super()._point(engine)
        if not self.groups.overlap:
            return u
        members, duals = self.groups.members, self._subgradients(engine)[1]
        x -= np.bincount(members, duals, w.size)
        return Iterate(y, np.concatenate((w[members], w)), np.concatenate((duals, x)))


def sparse_group_logistic(
    X: OperatorLike,
    b: ArrayLike,
    groups: GroupsLike,
    lam1: float,
    lam2: float,
    weights: ArrayLike | None = None,
    *,
    intercept: bool = True,
    sample_weight: ArrayLike | None = None,
    penalty_weights: ArrayLike = 1,
    majorant: str = "auto",
) -> GroupLogisticModel:
    """Build logistic regression with the sparse group Lasso penalty.

    It has the loss (5.1) and the penalty (4.4) of Zhang, Wu and Zhang. For N samples, it minimises
    over w and w₀::

        (1/N) Σᵢ log(1 + exp(−bᵢ(⟨Xᵢ, w⟩ + w₀))) + lam1·‖w‖₁ + lam2·Σ_G weights_G·‖w_G‖

    Parameters
    ----------
    X : array_like, sparse matrix, linear operator or Dask array
        The design matrix, with one row for each sample. It needs no standardising.
    b : array_like
        The labels, of two classes. The larger label counts as +1, and the other as −1.
    groups : array_like or list of array_like
        One label for each column, or a list of index arrays. These may overlap or leave columns
        out. A coefficient is zero if any of its groups is.
    lam1 : float
        The weight of the ℓ1 term.
    lam2 : float
        The weight of the group term.
    weights : float or array_like, optional
        The factor weights_G of each group. The default is the square root of its size.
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
        Its `problem` has y = (w, w₀), and a copy z of w. If groups overlap, z begins with a further
        copy of each group.

    Examples
    --------
    >>> from splitting import models
    >>> X = [[2, 1, 0], [1, 2, 1], [1, -1, 1], [-1, -2, 0], [-2, -1, 1], [0, 1, -1]]
    >>> b = [1, 1, 1, 0, 0, 0]
    >>> fit = models.sparse_group_logistic(X, b, [[0, 1], [2]], lam1=0.05, lam2=0.2).solve()
    >>> print(fit.status, fit.coef.round(2))
    converged [0.54 0.14 0.  ]
    """
    loss = Logistic(X, b, intercept, sample_weight=sample_weight, majorant=majorant)
    return GroupLogisticModel(loss, groups, lam1, lam2, weights, penalty_weights)
