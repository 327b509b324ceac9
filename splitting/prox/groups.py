"""Penalties and sets on groups of coordinates."""

import itertools
from abc import abstractmethod
from collections.abc import Mapping, Sized
from functools import cached_property
from typing import Any, Self

import numpy as np

from splitting import _checks
from splitting._arrays import shaped
from splitting._checks import Array, Indices
from splitting.prox.base import Prox, indicator
from splitting.prox.iterative import TOLERANCE, ProxSum
from splitting.prox.kernels import group_norms, project_groups, shrink_groups
from splitting.prox.moduli import Moduli
from splitting.prox.penalties import L1
from splitting.terms import common_size


class Groups:
    """Groups of indices: group g is members[starts[g]:starts[g + 1]].

    Labels fix the number of coordinates, `size`; index lists do not, and may overlap.
    """

    from_column = False  # a column of labels also looks like index lists of one entry each

    def __init__(self, members: Indices, sizes: Indices, size: int | None = None) -> None:
        self.members, self.sizes, self.size = members, sizes, size
        self.starts = np.concatenate([[0], np.cumsum(sizes)])
        self.reach = int(members.max()) + 1

    @classmethod
    def parse(cls, groups: Any) -> Self:
        """From one label per coordinate (groups in sorted order), or a list of index arrays.

        An array or table of one column holds labels; a Python list of lists never does.
        """
        if isinstance(groups, cls):
            return groups
        dimensions = len(groups.shape) if hasattr(groups, "shape") else 1
        if np.ma.is_masked(groups):
            raise ValueError("groups has missing labels")
        if dimensions == 2 and groups.shape[1] == 1:
            parsed = cls.parse(np.asarray(groups).ravel())
            parsed.from_column = parsed.size is not None
            return parsed
        if dimensions == 2 and hasattr(groups, "columns"):
            raise ValueError(f"groups must be one column of labels, got shape {groups.shape}")
        listed = isinstance(groups, Sized) and dimensions > 0 and len(groups) > 0
        if not listed or isinstance(groups, str | Mapping):
            raise ValueError("groups must be one label per coordinate, or a list of index arrays")
        first = next(iter(groups))
        if np.isscalar(first) or not np.iterable(first):
            return cls._from_labels(groups)
        lists = [np.asarray(sorted(g) if isinstance(g, set) else g) for g in groups]
        for number, group in enumerate(lists):
            if group.ndim != 1 or not group.size or group.dtype.kind not in "iu":
                raise ValueError(f"groups[{number}] must be a nonempty list of integer indices")
            if group.min() < 0 or len(set(group.tolist())) < group.size:
                raise ValueError(f"groups[{number}] has a negative or repeated index")
        return cls(np.concatenate(lists, dtype=np.intp), np.array([g.size for g in lists]))

    @classmethod
    def _from_labels(cls, groups: Any) -> Self:
        if isinstance(groups, set | frozenset):
            raise ValueError("groups is a set, but labels need an order")
        try:
            labels = np.asarray(groups)
            # NumPy turns a NaN among strings into the label "nan".
            given = np.asarray(groups, dtype=object) if labels.dtype.kind == "U" else labels
            missing = labels.dtype.kind not in "fc" and bool(np.any(given != given))
            order = np.argsort(labels, kind="stable")
        except (TypeError, ValueError):
            missing = True
        if missing:
            raise ValueError("groups has missing labels, or labels of mixed types")
        if labels.dtype.kind in "fc":
            _checks.vector(labels, "groups")
        ordered = labels[order]
        starts = np.flatnonzero(np.concatenate(([True], ordered[1:] != ordered[:-1], [True])))
        return cls(order, np.diff(starts), labels.size)

    def __len__(self) -> int:
        return self.sizes.size

    def __repr__(self) -> str:
        return f"<{len(self)} groups>"

    def tolist(self) -> list[list[int]]:
        return [self.members[a:b].tolist() for a, b in itertools.pairwise(self.starts)]

    def check_size(self, size: int, name: str) -> None:
        if self.size not in (None, size):
            hint = "; if the column holds indices, pass its .tolist()" if self.from_column else ""
            raise ValueError(f"groups has {self.size} labels, but {name} has {size} entries{hint}")
        if self.reach > size:
            raise ValueError(f"groups has index {self.reach - 1}, but {name} has {size} entries")

    def check_order(self, numbers: Array, name: str) -> None:
        """Refuse one number per group where a column's two readings would place them apart."""
        if not self.from_column or len(self) != self.size:
            return
        if not np.array_equal(numbers, numbers[self.members]):
            raise ValueError(
                f"groups is an unsorted column with no repeats, so the order of {name} is "
                "ambiguous; pass a flat array of labels, or a list of index lists"
            )

    @cached_property
    def overlap(self) -> bool:
        return self.size is None and bool(np.any(np.diff(np.sort(self.members)) == 0))

    def norms(self, v: Array) -> Array:
        return group_norms(v, self.members, self.starts)

    def layers(self) -> list[tuple[Indices, "Groups"]]:
        """Families of disjoint groups, with the numbers of the groups in each."""
        taken: list[set[int]] = []
        layer_of = np.empty(len(self), dtype=np.intp)
        for number, group in enumerate(self.tolist()):
            layer = next((k for k, used in enumerate(taken) if used.isdisjoint(group)), len(taken))
            if layer == len(taken):
                taken.append(set())
            taken[layer].update(group)
            layer_of[number] = layer
        chosen = [layer_of == layer for layer in range(len(taken))]
        return [
            (
                np.flatnonzero(mask),
                Groups(self.members[np.repeat(mask, self.sizes)], self.sizes[mask]),
            )
            for mask in chosen
        ]


class _Grouped(Prox, builtin=True):
    """One number per group. Overlapping groups are a `ProxSum` over families of disjoint ones."""

    def __init__(self, groups: Any, numbers: Any, name: str) -> None:
        self.groups = Groups.parse(groups)
        self.size = self.groups.size
        self._numbers = _checks.filled(numbers, name, len(self.groups), signed=False)
        self.groups.check_order(self._numbers, name)

    def check_size(self, size: int, name: str) -> None:
        self.groups.check_size(size, name)

    @abstractmethod
    def _layer(self, groups: Groups, numbers: Array) -> Prox: ...

    @cached_property
    def _layers(self) -> ProxSum:
        return ProxSum(
            [self._layer(part, self._numbers[which]) for which, part in self.groups.layers()]
        )

    def _layered_prox(self, v: Array, step: float) -> Array:
        members, covered, point = self.groups.members, np.zeros_like(v), v.copy()
        covered[members] = v[members]  # the rest stay put, and would only loosen the tolerance
        point[members] = self._layers._prox(covered, step)[members]
        return point


class GroupL2(_Grouped, builtin=True):
    """Σ weights_G ‖v_G‖₂. Coordinates in no group are not penalised."""

    homogeneous = True

    def __init__(self, groups: Any, weights: Any = 1) -> None:
        super().__init__(groups, weights, "weights")
        self.weights = self._numbers

    def _layer(self, groups: Groups, numbers: Array) -> Prox:
        return GroupL2(groups, numbers)

    def on_complex(self) -> Prox:
        return Moduli(self)

    def _value(self, v: Array) -> float:
        return float(self.weights @ self.groups.norms(v))

    def _prox(self, v: Array, step: float) -> Array:
        if self.groups.overlap:
            point = self._layered_prox(v, step)
            vanished = self.groups.norms(point) <= 100 * TOLERANCE * _checks.norm(v)
            point[self.groups.members[np.repeat(vanished, self.groups.sizes)]] = 0
            return point
        members, starts = self.groups.members, self.groups.starts
        return shrink_groups(v, np.ones(1), members, starts, step * self.weights)


class GroupBalls(_Grouped, builtin=True):
    """The set ‖v_G‖₂ ≤ radii_G for every group. Coordinates in no group are free."""

    def __init__(self, groups: Any, radii: Any) -> None:
        super().__init__(groups, radii, "radii")
        self.radii = self._numbers

    def _layer(self, groups: Groups, numbers: Array) -> Prox:
        return GroupBalls(groups, numbers)

    def on_complex(self) -> Prox:
        return Moduli(self)

    def _value(self, v: Array) -> float:
        return indicator(float(np.max(self.groups.norms(v) - self.radii)), v)

    def _prox(self, v: Array, step: float) -> Array:
        if self.groups.overlap:
            return self._layered_prox(v, step)
        return project_groups(v, self.groups.members, self.groups.starts, self.radii)

    def _conjugate_value(self, v: Array) -> float:
        if self.groups.overlap:
            return super()._conjugate_value(v)
        free = _checks.norm(np.delete(v, self.groups.members))
        return float(self.radii @ self.groups.norms(v)) + indicator(free, v)


class SparseGroup(Prox, builtin=True):
    """lam1 · ‖v‖₁ + lam2 · Σ weights_G ‖v_G‖₂, as in (4.4); lam1 may be one weight per entry."""

    homogeneous = True

    def __init__(self, groups: Any, lam1: Any, lam2: float, weights: Any = 1) -> None:
        self.groups = Groups.parse(groups)
        self.lam1, self.argument_shape = shaped(lam1, "lam1", signed=False)
        self.lam2 = _checks.nonnegative(lam2, "lam2")
        self.weights = _checks.filled(weights, "weights", len(self.groups), signed=False)
        self._l1, self._group = L1(self.lam1), GroupL2(self.groups, self.lam2 * self.weights)
        self.size = common_size([self._l1.size, self.groups.size], "lam1 and groups")

    def check_size(self, size: int, name: str) -> None:
        self.groups.check_size(size, name)
        super().check_size(size, name)

    def on_complex(self) -> Prox:
        return Moduli(self)

    def _value(self, v: Array) -> float:
        return self._l1._value(v) + self._group._value(v)

    def _prox(self, v: Array, step: float) -> Array:
        # Exact for overlapping groups too: their prox keeps each sign or sets the entry to 0.
        return self._group._prox(self._l1._prox(v, step), step)
