"""The sparse group penalty, and the sparse group Lasso (4.4) by its dual (4.5)."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import lsqr

from splitting import _checks
from splitting._checks import Array, norm
from splitting.algorithms import Status
from splitting.algorithms.termination.tolerances import ROUNDING
from splitting.models.base import FALLBACK_TOL_FACTOR, Model
from splitting.models.results import Fit
from splitting.models.tuned import SUM_ROUNDING
from splitting.models.tuned.design import design_of
from splitting.models.tuned.losses import SquaredLoss
from splitting.models.tuned.newton import Engine
from splitting.models.tuned.penalty import Penalty, diagonal_metric
from splitting.operators.classes import Diagonal, Matrix, Product, Selection, identity
from splitting.operators.convert import OperatorLike, as_operator
from splitting.operators.structure import centred, with_checkpoints
from splitting.problem import Block, Iterate, Problem
from splitting.prox import Box, GroupBalls, Prox, SparseGroup
from splitting.prox.groups import Groups, GroupsLike
from splitting.prox.kernels import project_groups
from splitting.smooth import Quadratic
from splitting.smooth.rows import sample_weights


class GroupedModel(Model):
    """A model with the penalty lam1·‖w‖₁ + lam2·Σ weights_G‖w_G‖."""

    def _set_groups(self, groups: GroupsLike, weights: ArrayLike | None, name: str) -> None:
        self.groups = Groups.parse(groups)
        self.groups.check_size(self.n_features, name)
        weights = np.sqrt(self.groups.sizes) if weights is None else weights
        self.weights = _checks.filled(weights, "weights", len(self.groups), signed=False)
        self.groups.check_order(self.lam2 * self.weights, "weights")

    @cached_property
    def penalty(self) -> Prox:
        return SparseGroup(self.groups, self.lam1 * self.penalty_weights, self.lam2, self.weights)

    @cached_property
    def _stacked(self) -> Groups:
        """The groups as they lie in z: one after another."""
        size = self.groups.members.size
        return Groups(np.arange(size), self.groups.sizes, size)

    def _engine_penalty(self) -> Penalty:
        """It leaves out the groups of radius 0."""
        l1 = np.full(self.n_features, self.lam1 * self.penalty_weights)
        groups, radii = self.groups, self.lam2 * self.weights
        present = radii > 0
        members = groups.members[np.repeat(present, groups.sizes)]
        starts = np.append(0, np.cumsum(groups.sizes[present]))
        overlap = groups.overlap and bool(np.bincount(members).max(initial=0) > 1)
        return Penalty(l1, members=members, starts=starts, radii=radii[present], overlap=overlap)

    def _subgradients(self, engine: Engine) -> tuple[Array, Array]:
        """η and z of (4.5) at the engine's point: the shares of the ℓ1 term and of the groups."""
        members, radii = self.groups.members, self.lam2 * self.weights
        bound = engine.penalty.l1
        metric = diagonal_metric(engine.penalty, engine.metric, np.inf)  # so z_G is along w_G
        subgradient = metric * engine.w - engine.gradient
        if engine.penalty.overlap:
            z = np.zeros(members.size)  # as it stays for a group of no weight
            z[np.repeat(radii > 0, self.groups.sizes)] = engine.duals
            eta = subgradient - np.bincount(members, z, subgradient.size)
            return np.clip(eta, -bound, bound), z
        eta = np.minimum(np.maximum(subgradient, -bound), bound)
        rest = (subgradient - eta)[members]
        return eta, project_groups(rest, self._stacked.members, self._stacked.starts, radii)


class SparseGroupModel(GroupedModel):
    """`problem` has y = (η, θ) and z as in (4.5); the coefficients are minus its multiplier."""

    def __init__(
        self,
        D: OperatorLike,
        d: ArrayLike,
        groups: GroupsLike,
        lam1: float,
        lam2: float,
        weights: ArrayLike | None,
        intercept: bool,
        sample_weight: ArrayLike | None,
        penalty_weights: ArrayLike,
    ) -> None:
        self.raw = as_operator(D, "D")
        count, n = self.raw.shape
        super().__init__(n, lam1, lam2, penalty_weights)
        self.target = _checks.frozen(_checks.vector(d, "d", count))
        self.intercept = bool(intercept)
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
        self._row_loss = SquaredLoss(self.target - self.mean, self.sample_weight)

    @cached_property
    def problem(self) -> Problem:
        bound = self.lam1 * self.penalty_weights
        P = Selection(self.groups.members, self.n_features)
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

    def _fit(self, coef: Array, u: Iterate, status: Status, steps: int, residual: float) -> Fit:
        objective = norm(self.D._matvec(coef) - self.d) ** 2 / 2 + self.penalty._value(coef)
        is_cut_short = status in (Status.time_limit, Status.stopped)
        theta = self._feasible(u.y[self.n_features :], u.z, is_cut_short)
        gap = max(objective + float(theta @ (theta / 2 + self.d)), 0.0)
        intercept = self.mean - float(self.means @ coef)
        return Fit(coef, intercept, objective, status, steps, residual, u, gap)

    def _gap_is_large(self, fit: Fit, tol: float) -> bool:
        """Where the engine has failed, λ is tiny or D nearly singular, so the gap must agree."""
        allowed = FALLBACK_TOL_FACTOR * tol * fit.objective
        allowed += (max(tol**2, ROUNDING) * norm(self.d)) ** 2  # for an optimum of 0
        return self._design is not None and fit.gap is not None and fit.gap > allowed

    def _feasible(self, theta: Array, z: Array, is_cut_short: bool) -> Array:
        """A nearby θ that is feasible for (4.5), so that the gap is a true bound."""
        members, radii = self.groups.members, self.lam2 * self.weights
        bound = np.full(self.n_features, self.lam1 * self.penalty_weights)
        entries = np.flatnonzero(np.repeat(radii > 0, self.groups.sizes))
        entry_of = np.full(self.n_features, -1)
        entry_of[members[entries]] = entries
        grouped = entry_of >= 0
        if (free := ~grouped & (bound == 0)).any():  # θ must be orthogonal to unpenalised columns
            if is_cut_short:  # there is no time to project it
                return np.zeros(theta.size)
            columns = Product(self.D, Diagonal(free.size, free.astype(float)))
            action = with_checkpoints(columns)
            fitted = lsqr(action, theta, atol=SUM_ROUNDING, btol=SUM_ROUNDING, conlim=0)[0]
            theta = theta - action @ fitted
        eta = -self.D._rmatvec(theta) - self.problem.z.image(z)
        z = z.copy()
        z[entry_of[grouped]] += (eta - np.clip(eta, -bound, bound))[grouped]
        alone = ~grouped & ~free
        over_balls = self._stacked.norms(z)[radii > 0] / radii[radii > 0]
        over_box = np.abs(eta[alone]) / bound[alone]
        return theta / float(np.concatenate((over_balls, over_box)).max(initial=1.0))

    def _engine(self, start: Fit | None, kind: type[Engine] = Engine) -> Engine | None:
        if (design := self._design) is None:
            return None
        w = np.zeros(self.n_features) if start is None else start.coef
        intercept = float((design.offsets - self.means) @ w)
        return kind(design, self._engine_penalty(), w, intercept)

    def _solution(self, engine: Engine) -> tuple[Array, float]:
        coef = engine.solution()[0]
        return coef, self.mean - float(self.means @ coef)

    def _point(self, engine: Engine) -> Iterate:
        coef = engine.solution()[0]
        eta, z = self._subgradients(engine)
        theta = self.D._matvec(coef) - self.d
        return Iterate(np.concatenate((eta, theta)), z, -coef)


def sparse_group_lasso(
    D: OperatorLike,
    d: ArrayLike,
    groups: GroupsLike,
    lam1: float,
    lam2: float,
    weights: ArrayLike | None = None,
    *,
    intercept: bool = False,
    sample_weight: ArrayLike | None = None,
    penalty_weights: ArrayLike = 1,
) -> SparseGroupModel:
    """Build the sparse group Lasso: least squares with an ℓ1 term and a norm for each group.

    This is (4.4) of Zhang, Wu and Zhang. The loss is a sum, not a mean. It minimises over w, and
    over w₀ if there is an intercept::

        ½‖Dw + w₀ − d‖² + lam1·‖w‖₁ + lam2·Σ_G weights_G·‖w_G‖

    Parameters
    ----------
    D : array_like, sparse matrix or linear operator
        The design matrix, with one row for each sample. It needs no standardising.
    d : array_like
        The response.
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

    Returns
    -------
    Model
        Its `problem` is the dual (4.5), with y = (η, θ), and its fits have a duality `gap`.

    Examples
    --------
    >>> import numpy as np
    >>> from splitting import models
    >>> model = models.sparse_group_lasso(np.eye(3), [3, 4, 0.5], [0, 0, 1], 0, 1, weights=1)
    >>> model.solve().coef.round(4)
    array([2.4, 3.2, 0. ])
    """
    return SparseGroupModel(
        D, d, groups, lam1, lam2, weights, intercept, sample_weight, penalty_weights
    )
