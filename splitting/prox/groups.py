"""Penalties and sets on groups of coordinates."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sized
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from splitting import _checks
from splitting._arrays import shaped
from splitting._checks import Array, Indices
from splitting.prox.core import indicator
from splitting.prox.iterative import SUM_TOL, ProxSum
from splitting.prox.kernels import group_norms, project_groups, shrink_groups
from splitting.prox.moduli import SignInvariant
from splitting.prox.penalties import L1
from splitting.terms import common

type GroupsLike = ArrayLike | Iterable[Iterable[int]] | Groups

ZERO_GROUP_TOL = 100 * SUM_TOL  # a group this small beside v is the inner ADMM's error around 0


class Groups:
    """Groups of coordinates, as the `groups` attribute of a term holds them. `parse` makes them.

    Parameters
    ----------
    members : ndarray of int
        The indices of all groups, one group after another.
    sizes : ndarray of int
        The number of indices in each group.
    size : int, optional
        The number of coordinates. Labels fix it; index lists do not, and may overlap.

    Attributes
    ----------
    starts : ndarray of int
        Group g is `members[starts[g]:starts[g + 1]]`.
    """

    from_column = False  # a column of labels also looks like index lists of one entry each

    def __init__(self, members: Indices, sizes: Indices, size: int | None = None) -> None:
        self.members, self.sizes, self.size = members, sizes, size
        self.starts = np.concatenate([[0], np.cumsum(sizes)])
        self.reach = int(members.max()) + 1  # the least size of a vector that they fit

    @classmethod
    def parse(cls, groups: Any) -> Self:
        """Read the `groups` argument of a term or a model.

        Parameters
        ----------
        groups : array_like or list of index arrays
            One label for each coordinate, and then the groups are in the labels' sorted order. Or
            a list with the indices of each group. An array or a table of one column holds labels.
            A Python list of lists, or a wider array, holds one group's indices in each row.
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
        except TypeError, ValueError:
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
        """Return the indices of each group."""
        return [self.members[a:b].tolist() for a, b in itertools.pairwise(self.starts)]

    def check_size(self, size: int, name: str) -> None:
        """Raise a `ValueError`, about `name`, unless the groups fit a vector of this size."""
        if self.size not in (None, size):
            hint = "; if the column holds indices, pass its .tolist()" if self.from_column else ""
            raise ValueError(f"groups has {self.size} labels, but {name} has {size} entries{hint}")
        if self.reach > size:
            raise ValueError(f"groups has index {self.reach - 1}, but {name} has {size} entries")

    def check_order(self, numbers: Array, name: str) -> None:
        """Refuse a number per group, if its group depends on reading a column as labels or not."""
        if not self.from_column or len(self) != self.size:
            return
        if not np.array_equal(numbers, numbers[self.members]):
            raise ValueError(
                f"groups is an unsorted column with no repeats, so the order of {name} is "
                "ambiguous; pass a flat array of labels, or a list of index lists"
            )

    @cached_property
    def overlap(self) -> bool:
        """Whether some coordinate is in more than one group."""
        return self.size is None and bool(np.any(np.diff(np.sort(self.members)) == 0))

    def norms(self, v: Array) -> Array:
        """Return the Euclidean norm of a flat float64 vector on each group."""
        return group_norms(v, self.members, self.starts)

    def layers(self) -> Iterator[tuple[Indices, Groups]]:
        """Split the groups greedily into families of disjoint ones, each with their numbers."""
        taken: list[set[int]] = []
        layer_of = np.empty(len(self), dtype=np.intp)
        for number, group in enumerate(self.tolist()):
            layer = next((k for k, used in enumerate(taken) if used.isdisjoint(group)), len(taken))
            if layer == len(taken):
                taken.append(set())
            taken[layer].update(group)
            layer_of[number] = layer
        for layer in range(len(taken)):
            chosen = layer_of == layer
            members = self.members[np.repeat(chosen, self.sizes)]
            yield np.flatnonzero(chosen), Groups(members, self.sizes[chosen])


class _Grouped(SignInvariant, builtin=True):
    """A term with one number per group. Overlapping groups are a sum over disjoint families."""

    def __init__(self, groups: GroupsLike, numbers: ArrayLike, name: str) -> None:
        self.groups = Groups.parse(groups)
        self.size = self.groups.size
        self._numbers = _checks.filled(numbers, name, len(self.groups), signed=False)
        self.groups.check_order(self._numbers, name)

    def check_size(self, size: int, name: str) -> None:
        self.groups.check_size(size, name)

    @cached_property
    def _layers(self) -> ProxSum:
        kind = GroupL2 if isinstance(self, GroupL2) else GroupBalls
        return ProxSum([kind(part, self._numbers[which]) for which, part in self.groups.layers()])

    def _layered_prox(self, v: Array, step: float) -> Array:
        members = self.groups.members
        grouped, point = np.zeros_like(v), v.copy()
        grouped[members] = v[members]  # the rest stay put, and would only loosen the tolerance
        point[members] = self._layers._prox(grouped, step)[members]
        return point


class GroupL2(_Grouped, builtin=True):
    """The group lasso penalty, the sum of weights_G·‖v_G‖₂ over the groups G.

    Coordinates in no group are not penalised.

    Parameters
    ----------
    groups : array_like or list of index arrays
        One label for each coordinate, or the indices of each group. Groups of indices may overlap,
        and then the prox is found by iteration.
    weights : float or array_like
        One nonnegative number, or one for each group. Labels count in their sorted order.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.GroupL2(["a", "a", "b"]).prox([3, 4, 0.5])
    array([2.4, 3.2, 0. ])
    """

    homogeneous = True

    def __init__(self, groups: GroupsLike, weights: ArrayLike = 1) -> None:
        super().__init__(groups, weights, "weights")
        self.weights = self._numbers

    def _value(self, v: Array) -> float:
        return float(self.weights @ self.groups.norms(v))

    def _prox(self, v: Array, step: float) -> Array:
        if self.groups.overlap:
            point = self._layered_prox(self._screened(v, step), step)
            vanished = self.groups.norms(point) <= ZERO_GROUP_TOL * _checks.norm(v)
            point[self.groups.members[np.repeat(vanished, self.groups.sizes)]] = 0
            return point
        members, starts = self.groups.members, self.groups.starts
        return shrink_groups(v, np.ones(1), members, starts, step * self.weights)

    def _screened(self, v: Array, step: float) -> Array:
        """v without the groups that are sure to vanish, which leaves its prox the same.

        A group vanishes if its own weight outweighs what is left of v on it. On the edge of that,
        the iteration would crawl.
        """
        v = v.copy()
        while True:
            norms = self.groups.norms(v)
            if not (vanishes := (norms > 0) & (norms <= step * self.weights)).any():
                return v
            v[self.groups.members[np.repeat(vanishes, self.groups.sizes)]] = 0


class GroupBalls(_Grouped, builtin=True):
    """The indicator of the set in which ‖v_G‖₂ ≤ radii_G for every group G.

    Coordinates in no group are free.

    Parameters
    ----------
    groups : array_like or list of index arrays
        One label for each coordinate, or the indices of each group. Groups of indices may overlap,
        and then the prox is found by iteration.
    radii : float or array_like
        One nonnegative number, or one for each group. Labels count in their sorted order.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.GroupBalls([[0, 1]], 1).prox([3, 4, 5])
    array([0.6, 0.8, 5. ])
    """

    def __init__(self, groups: GroupsLike, radii: ArrayLike) -> None:
        super().__init__(groups, radii, "radii")
        self.radii = self._numbers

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


class SparseGroup(SignInvariant, builtin=True):
    """The sparse group lasso penalty, (4.4) of Zhang, Wu and Zhang.

    ::

        f(v) = Σ lam1ᵢ·|vᵢ| + lam2·Σ weights_G·‖v_G‖₂

    Parameters
    ----------
    groups : array_like or list of index arrays
        One label for each coordinate, or the indices of each group. Groups of indices may overlap,
        and then the prox is found by iteration.
    lam1 : float or array_like
        The nonnegative weight of the ℓ1 norm: one number, or one for each entry.
    lam2 : float
        The nonnegative weight of the groups' norms.
    weights : float or array_like
        One nonnegative number, or one for each group. Labels count in their sorted order.

    Examples
    --------
    >>> from splitting import prox
    >>> prox.SparseGroup([0, 0, 0], 1, 1).prox([4, 5, 0.5])
    array([2.4, 3.2, 0. ])
    """

    homogeneous = True

    def __init__(
        self, groups: GroupsLike, lam1: ArrayLike, lam2: float, weights: ArrayLike = 1
    ) -> None:
        self.groups = Groups.parse(groups)
        self.lam1, self.argument_shape = shaped(lam1, "lam1", signed=False)
        self.lam2 = _checks.nonnegative(lam2, "lam2")
        self.weights = _checks.filled(weights, "weights", len(self.groups), signed=False)
        self._l1, self._group = L1(self.lam1), GroupL2(self.groups, self.lam2 * self.weights)
        self.size = common([self._l1.size, self.groups.size], "lam1 and groups differ in size")

    def check_size(self, size: int, name: str) -> None:
        self.groups.check_size(size, name)
        super().check_size(size, name)

    def _value(self, v: Array) -> float:
        return self._l1._value(v) + self._group._value(v)

    def _prox(self, v: Array, step: float) -> Array:
        # Exact for overlapping groups too: their prox keeps each sign or sets the entry to 0.
        return self._group._prox(self._l1._prox(v, step), step)
