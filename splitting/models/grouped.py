"""What the models with the sparse group penalty of (4.4) share."""

from functools import cached_property
from typing import Any

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting.models.base import Model
from splitting.models.tuned.descent import Descent
from splitting.models.tuned.penalty import Penalty
from splitting.prox import Prox, SparseGroup
from splitting.prox.groups import Groups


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

    def _group_duals(self, descent: Descent) -> Array:
        """The engine's duals of overlapping groups, with zeros for those that have no weight."""
        duals = np.zeros(self.groups.members.size)
        duals[np.repeat(self.lam2 * self.weights > 0, self.groups.sizes)] = descent.duals
        return duals
