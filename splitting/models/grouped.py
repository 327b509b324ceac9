"""What the models with the sparse group penalty of (4.4) share."""

from functools import cached_property
from typing import Any

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting.models.base import Model
from splitting.models.tuned.descent import Descent
from splitting.models.tuned.penalty import Penalty, level
from splitting.prox import Prox, SparseGroup
from splitting.prox.groups import Groups
from splitting.prox.kernels import project_groups


class GroupedModel(Model):
    def _set_groups(self, groups: Any, weights: Any, name: str) -> None:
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

    def _plain_penalty(self) -> Penalty:
        nodes = np.full(self.n_features, self.lam1 * self.penalty_weights)
        return Penalty.of_groups(nodes, self.groups, self.lam2 * self.weights)

    def _subgradients(self, descent: Descent) -> tuple[Array, Array]:
        """η and z of (4.5) at the engine's point: the shares of the ℓ1 term and of the groups."""
        members, radii, bound = self.groups.members, self.lam2 * self.weights, descent.penalty.nodes
        metric = level(descent.penalty, descent.metric, np.inf)  # so that z_G points along w_G
        push = metric * descent.w - descent.gradient
        if descent.penalty.overlap:
            z = np.zeros(members.size)  # as it stays for a group of no weight
            z[np.repeat(radii > 0, self.groups.sizes)] = descent.duals
            return np.clip(push - np.bincount(members, z, push.size), -bound, bound), z
        eta, stacked = np.minimum(np.maximum(push, -bound), bound), self._stacked
        return eta, project_groups((push - eta)[members], stacked.members, stacked.starts, radii)
