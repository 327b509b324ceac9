"""The logistic loss of (5.1) with the sparse group penalty of (4.4)."""

from functools import cached_property
from typing import Any

import numpy as np

from splitting._checks import Array
from splitting.models.grouped import GroupedModel
from splitting.models.logistic import LogisticModel
from splitting.models.results import Fit
from splitting.models.tuned.descent import Descent
from splitting.operators.classes import Diagonal, Selection
from splitting.problem import Block, Iterate, Problem
from splitting.prox import L1, GroupL2, Stack
from splitting.smooth import Logistic


class GroupLogisticModel(GroupedModel, LogisticModel):
    """`problem` is split as (5.5). If groups overlap, z begins with a copy of each."""

    def __init__(
        self,
        loss: Logistic,
        groups: Any,
        lam1: float,
        lam2: float,
        weights: Any,
        penalty_weights: Any,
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

    def _descent(self, start: Fit | None, kind: type[Descent] = Descent) -> Descent | None:
        descent, size = super()._descent(start, kind), self.groups.members.size
        if descent is None or start is None or not descent.penalty.overlap:
            return descent
        if start.point.x.size == size + self.n_features:  # it begins with the groups' duals
            is_weighted = np.repeat(self.lam2 * self.weights > 0, self.groups.sizes)
            descent.duals = start.point.x[:size][is_weighted]
        return descent

    def _point(self, descent: Descent) -> Iterate:
        y, w, x = u = super()._point(descent)
        if not self.groups.overlap:
            return u
        members, duals = self.groups.members, self._subgradients(descent)[1]
        x -= np.bincount(members, duals, w.size)
        return Iterate(y, np.concatenate((w[members], w)), np.concatenate((duals, x)))


def sparse_group_logistic(
    X: Any,
    b: Any,
    groups: Any,
    lam1: float,
    lam2: float,
    weights: Any = None,
    *,
    intercept: bool = True,
    sample_weight: Any = None,
    penalty_weights: Any = 1,
    majorant: str = "auto",
) -> GroupLogisticModel:
    """The mean logistic loss + lam1·‖w‖₁ + lam2·Σ weights_G‖w_G‖; weights default to √|G|.

    `groups` is as in `sparse_group_lasso`, and the keywords are those of `fused_logistic`.
    """
    loss = Logistic(X, b, intercept, sample_weight=sample_weight, majorant=majorant)
    return GroupLogisticModel(loss, groups, lam1, lam2, weights, penalty_weights)
