"""The sparse group Lasso (4.4), by its dual (4.5)."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from splitting import _checks
from splitting._checks import Array, norm
from splitting.algorithms import Status
from splitting.algorithms.termination.tolerances import ROUNDING
from splitting.models.grouped import GroupedModel
from splitting.models.results import Fit
from splitting.models.tuned.descent import Descent
from splitting.models.tuned.design import design_of
from splitting.models.tuned.losses import Squares
from splitting.operators.classes import Diagonal, Matrix, Product, Selection, identity
from splitting.operators.convert import as_operator
from splitting.operators.structure import centred
from splitting.problem import Block, Iterate, Problem
from splitting.prox import Box, GroupBalls
from splitting.smooth import Quadratic
from splitting.smooth.rows import sample_weights


class SparseGroupModel(GroupedModel):
    """`problem` has y = (η, θ) and z as in (4.5); the coefficients are minus its multiplier."""

    def __init__(
        self,
        D: Any,
        d: Any,
        groups: Any,
        lam1: float,
        lam2: float,
        weights: Any,
        intercept: bool,
        sample_weight: Any,
        penalty_weights: Any,
    ) -> None:
        self.raw = as_operator(D, "D")
        count, n = self.raw.shape
        super().__init__(n, lam1, lam2, penalty_weights)
        self.target, self.intercept = _checks.frozen(_checks.vector(d, "d", count)), bool(intercept)
        self._set_groups(groups, weights, "a row of D")
        self.sample_weight = sample_weights(sample_weight, count)

        # Centring removes the intercept and scaling the sample weights, which leaves (4.4).
        self._design = design_of(self.raw, self.sample_weight, self.intercept)
        self.D, self.means, self.mean = self.raw, np.zeros(n), 0.0
        if intercept:
            if self._design is not None and self._design.offsets.any():
                self.D, self.means = Matrix(self._design.X), self._design.offsets
            share = self.sample_weight / self.sample_weight.sum()
            remaining = self.D._rmatvec(share)
            self.D, self.means = centred(self.D, remaining), self.means + remaining
            self.mean = float(share @ self.target)
        if sample_weight is not None:
            self.D = Product(Diagonal(count, np.sqrt(self.sample_weight)), self.D)
        self.d = np.sqrt(self.sample_weight) * (self.target - self.mean)

    @cached_property
    def problem(self) -> Problem:
        bound, P = self.lam1 * self.penalty_weights, Selection(self.groups.members, self.n_features)
        eta = Block(identity(self.n_features), prox=Box(-bound, bound))
        theta = Block(self.D.H, smooth=Quadratic(1.0, self.d))
        balls = GroupBalls(self._stacked, self.lam2 * self.weights)
        return Problem(y=[eta, theta], z=Block(P.H, prox=balls))

    def _loss_gradient(self, coef: Array, intercept: float) -> Array:
        return self.D._rmatvec(self.D._matvec(coef) - self.d)

    def _coefficients(self, u: Iterate) -> Array:
        # One prox at a subgradient leaves a solution where it is, and makes its zeros exact.
        subgradient = u.y[: self.n_features] + self.problem.z.image(u.z)
        if not (length := norm(subgradient)):
            return -u.x
        size = norm(self.d) ** 2 / (norm(self.D._rmatvec(self.d)) or np.inf)
        step = max(norm(u.x), size) / length
        return self.penalty._prox(step * subgradient - u.x, step)

    def _fit(
        self, coef: Array, u: Iterate, status: Status, iterations: int, residual: float
    ) -> Fit:
        objective = norm(self.D._matvec(coef) - self.d) ** 2 / 2 + self.penalty._value(coef)
        theta = self._feasible(u.y[self.n_features :], u.z)
        gap = max(objective + float(theta @ (theta / 2 + self.d)), 0.0)
        intercept = self.mean - float(self.means @ coef)
        return Fit(coef, intercept, objective, status, iterations, residual, u, gap)

    def _is_doubtful(self, fit: Fit, tol: float) -> bool:
        """Where the engine has failed, λ is tiny or D nearly singular, so the gap must agree."""
        allowed = 100 * tol * fit.objective + (max(tol**2, ROUNDING) * norm(self.d)) ** 2
        return self._design is not None and fit.gap is not None and fit.gap > allowed

    def _feasible(self, theta: Array, z: Array) -> Array:
        """A nearby θ that is feasible for (4.5), so that the gap is a true bound."""
        members, radii = self.groups.members, self.lam2 * self.weights
        bound = np.full(self.n_features, self.lam1 * self.penalty_weights)
        slots = np.flatnonzero(np.repeat(radii > 0, self.groups.sizes))
        slot_of = np.full(self.n_features, -1)
        slot_of[members[slots]] = slots
        grouped = slot_of >= 0
        if (free := ~grouped & (bound == 0)).any():  # θ must be orthogonal to unpenalised columns
            columns = Product(self.D, Diagonal(free.size, free.astype(float)))
            action = LinearOperator(columns.shape, columns.matvec, columns.rmatvec, dtype=float)
            theta = theta - action @ lsqr(action, theta, atol=1e-14, btol=1e-14, conlim=0)[0]
        eta = -self.D._rmatvec(theta) - self.problem.z.image(z)
        z = z.copy()
        z[slot_of[grouped]] += (eta - np.clip(eta, -bound, bound))[grouped]
        alone = ~grouped & ~free
        excess = [
            self._stacked.norms(z)[radii > 0] / radii[radii > 0],
            np.abs(eta[alone]) / bound[alone],
        ]
        return theta / float(np.concatenate(excess).max(initial=1.0))

    @property
    def _row_loss(self) -> Squares:
        return Squares(self.target - self.mean, self.sample_weight)

    def _descent(self, start: Fit | None, kind: type[Descent] = Descent) -> Descent | None:
        if (design := self._design) is None:
            return None
        w = np.zeros(self.n_features) if start is None else start.coef
        intercept = float((design.offsets - self.means) @ w)
        return kind(design, self._plain_penalty(), w, intercept)

    def _solution(self, descent: Descent) -> tuple[Array, float]:
        coef = descent.solution()[0]
        return coef, self.mean - float(self.means @ coef)

    def _point(self, descent: Descent) -> Iterate:
        coef, (eta, z) = descent.solution()[0], self._subgradients(descent)
        theta = self.D._matvec(coef) - self.d
        return Iterate(np.concatenate((eta, theta)), z, -coef)


def sparse_group_lasso(
    D: Any,
    d: Any,
    groups: Any,
    lam1: float,
    lam2: float,
    weights: Any = None,
    *,
    intercept: bool = False,
    sample_weight: Any = None,
    penalty_weights: Any = 1,
) -> SparseGroupModel:
    """Problem (4.4): ½‖Dw − d‖² + lam1·‖w‖₁ + lam2·Σ weights_G‖w_G‖; weights default to √|G|.

    `groups` is one label per column or a list of index arrays, which may overlap or leave columns
    out. `penalty_weights` scales the ℓ1 term feature by feature. An intercept is not penalised.
    """
    return SparseGroupModel(
        D, d, groups, lam1, lam2, weights, intercept, sample_weight, penalty_weights
    )
