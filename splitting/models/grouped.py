"""What the models with the sparse group penalty of (4.4) share."""

from collections.abc import Collection
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._checks import Array
from splitting.models.base import Model
from splitting.models.tuned.newton import Engine
from splitting.models.tuned.penalty import Penalty, diagonal_metric
from splitting.prox import Prox, SparseGroup
from splitting.prox.groups import Groups
from splitting.prox.kernels import project_groups

GroupsLike: TypeAlias = ArrayLike | Collection[Collection[int]] | Groups  # labels, or index lists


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
        l1 = np.full(self.n_features, self.lam1 * self.penalty_weights)
        return Penalty.of_groups(l1, self.groups, self.lam2 * self.weights)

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
