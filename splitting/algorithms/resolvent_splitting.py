"""Methods for 0 ∈ Q₁(y) + … + Qₙ(y) that use each resolvent once, and keep n − 1 vectors."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from splitting import _checks
from splitting._checks import Array
from splitting.algorithms.core.penalty import MAX_SIGMA_RANGE
from splitting.algorithms.core.purity import known_pure
from splitting.algorithms.core.step_sizes import (
    CompositeMethod,
    Condition,
    check_range,
    require_composite,
)
from splitting.problem import Iterate, Problem

DEFAULT_RELAXATION = 0.9  # near 1, which is fastest on most problems, but still damped


class Lifted(NamedTuple):
    """The n − 1 governing vectors w, and the point that the last step saw."""

    w: tuple[Array, ...]
    y: Array
    z: Array
    x: Array


class _ResolventSplitting(CompositeMethod):
    _sigma_range = MAX_SIGMA_RANGE**2  # σ starts at 1, since no forward term shows the scale

    def __init__(
        self,
        problem: Problem,
        tau: float | None = None,
        alpha: float = DEFAULT_RELAXATION,
        check: bool = True,
    ) -> None:
        self.alpha = _checks.positive(alpha, "alpha")
        if check:
            check_range(self, self.alpha, "alpha", 0, 1)
        name = type(self).__name__
        require_composite(problem, name)
        if problem.y.has_smooth or not all(term.is_identity for term in problem.terms):
            fault = "a forward or smooth term" if problem.y.has_smooth else "a linear operator"
            advice = "ForwardReflectedBackward takes any inclusion"
            raise ValueError(f"{name} takes only resolvents, and cannot take {fault}; {advice}")
        self._check_count(problem.y.has_prox + len(problem.terms))
        super().__init__(problem, None, tau, check)

    def _check_count(self, count: int) -> None:
        if count < 2:
            raise ValueError(f"{type(self).__name__} needs two resolvents or more, got {count}")

    def _conditions(self, lipschitz: float, gain: float) -> list[Condition]:
        return []

    def _first_sigma(self) -> float:
        return 1 / (self._given or 1.0)

    def prepare(self) -> None:
        self.tau = self._given or 1 / self.sigma

    def _parameters(self) -> str:
        return f"tau={self.tau:.4g}"

    def _resolvents(self) -> Sequence[Callable[[Array, float], Array]]:
        block = self.problem.y
        return [block.resolvent] * block.has_prox + [term.resolvent for term in self.problem.terms]

    def _values(self, u: Iterate) -> list[Array]:
        """What each operator's value must be, if u is a solution."""
        block = self.problem.y
        return [-block.adjoint(u.x)] * block.has_prox + self.problem.parts(u.x)

    def _state(self, w: Sequence[Array], inputs: list[Array], points: list[Array]) -> Lifted:
        """The state after resolvents that took these inputs to these points."""
        values = [(v - point) / self.tau for v, point in zip(inputs, points, strict=True)]
        first = int(self.problem.y.has_prox)  # P has no part in z and x
        z, x = np.concatenate(points[first:]), np.concatenate(values[first:])
        return Lifted(tuple(w), points[0], z, x)


class MalitskyTam(_ResolventSplitting):
    """Resolvent splitting of a sum of n operators on a ring. Its state is (w, y, z, x).

    ::

        y₁  = J₁(w₁)
        yᵢ  = Jᵢ(wᵢ + yᵢ₋₁ − wᵢ₋₁),    for 1 < i < n
        yₙ  = Jₙ(y₁ + yₙ₋₁ − wₙ₋₁)
        wᵢ⁺ = wᵢ + α(yᵢ₊₁ − yᵢ),       for i < n

    Jᵢ is the resolvent of τQᵢ. With two operators, this is `DouglasRachford`.

    Parameters
    ----------
    problem : Problem
        An inclusion or a composite problem with no forward term, and with L = None in each term.
        A backward or prox term counts as the first operator.
    tau : float, optional
        The step, which may be any positive number. By default it is 1/σ, and `solve` adapts σ.
    alpha : float
        The relaxation, with 0 < α < 1.
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    Malitsky and Tam, "Resolvent splitting for sums of monotone operators with minimal lifting"
    (2023).
    """

    @known_pure
    def initial(self, u: Iterate) -> Lifted:
        w = (u.y + self.tau * total for total in accumulate(self._values(u)[:-1]))
        return Lifted(tuple(w), u.y, u.z, u.x)

    @known_pure
    def step(self, s: Lifted) -> Lifted:
        (first, *others), tau = self._resolvents(), self.tau
        inputs, y = [s.w[0]], [first(s.w[0], tau)]
        for J, w, previous in zip(others, (*s.w[1:], y[0]), s.w, strict=True):
            inputs.append(w + y[-1] - previous)
            y.append(J(inputs[-1], tau))
        moves = (self.alpha * (after - before) for before, after in pairwise(y))
        return self._state([w + move for w, move in zip(s.w, moves, strict=True)], inputs, y)


class Ryu(_ResolventSplitting):
    """Ryu's splitting of a sum of three operators. Its state is (w, y, z, x).

    ::

        y₁  = J₁(w₁)
        y₂  = J₂(y₁ + w₂)
        y₃  = J₃(y₁ − w₁ + y₂ − w₂)
        wᵢ⁺ = wᵢ + α(y₃ − yᵢ),    for i = 1, 2

    Jᵢ is the resolvent of τQᵢ.

    Parameters
    ----------
    problem : Problem
        An inclusion or a composite problem with three resolvents, no forward term, and L = None in
        each term. A backward or prox term counts as the first operator.
    tau : float, optional
        The step, which may be any positive number. By default it is 1/σ, and `solve` adapts σ.
    alpha : float
        The relaxation, with 0 < α < 1.
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    Ryu, "Uniqueness of DRS as the 2 operator resolvent-splitting and impossibility of 3 operator
    resolvent-splitting" (2020).
    """

    def _check_count(self, count: int) -> None:
        if count != 3:
            raise ValueError(f"Ryu needs three resolvents, got {count}; MalitskyTam takes any")

    @known_pure
    def initial(self, u: Iterate) -> Lifted:
        first, second, _ = self._values(u)
        return Lifted((u.y + self.tau * first, self.tau * second), u.y, u.z, u.x)

    @known_pure
    def step(self, s: Lifted) -> Lifted:
        (J1, J2, J3), (w1, w2), tau = self._resolvents(), s.w, self.tau
        y1 = J1(w1, tau)
        y2 = J2(v2 := y1 + w2, tau)
        y3 = J3(v3 := y1 - w1 + y2 - w2, tau)
        w = w1 + self.alpha * (y3 - y1), w2 + self.alpha * (y3 - y2)
        return self._state(w, [w1, v2, v3], [y1, y2, y3])
