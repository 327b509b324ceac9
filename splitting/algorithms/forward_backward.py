"""Methods for min h(y) + q(y): a smooth term, whose gradient is L-Lipschitz, and one prox term."""

import math
from typing import NamedTuple

from splitting._checks import Array
from splitting.algorithms.core.plain_sum import PlainMethod
from splitting.algorithms.core.purity import known_pure
from splitting.algorithms.core.step_sizes import Condition, OutsideTheorem
from splitting.problem import Iterate, Problem


class _ProximalGradient(PlainMethod):
    def __init__(self, problem: Problem, tau: float | None = None, check: bool = True) -> None:
        super().__init__(problem, tau, check)
        self.adaptive = False

    def _check_class(self) -> None:
        if self.form.prox_count > 1:
            raise ValueError(f"{type(self).__name__} takes one prox term; DavisYin takes two")

    def _first_sigma(self) -> float:
        return 1 / (self._given or self._safe_tau())

    def _safe_tau(self) -> float:
        return 1 / (self._constant or 1.0)


class ForwardBackward(_ProximalGradient):
    """The forward–backward, or proximal gradient, method. Its state is y.

    ::

        y⁺ = prox_τq(y − τ∇h(y))

    Parameters
    ----------
    problem : Problem
        A composite problem min h(y) + q(y), where ∇h is L-Lipschitz.
    tau : float, optional
        The step, with τL < 2. By default it is 1/L.
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    Combettes and Wajs, "Signal recovery by proximal forward-backward splitting" (2005).
    """

    def _conditions(self, lipschitz: float, gain: float) -> list[Condition]:
        return [Condition("τL < 2", lipschitz / 2)]

    @known_pure
    def initial(self, u: Iterate) -> Array:
        return u.y

    @known_pure
    def step(self, y: Array) -> Array:
        h, q, tau = self.problem.y, self.form.problem.z, self.tau
        return q.proximal(y - tau * h.gradient(y), tau)

    def point(self, y: Array) -> Iterate:
        return self.problem.complete(y)


class Momentum(NamedTuple):
    """The point, the one `ahead` of it at which the next gradient is taken, and t."""

    y: Array
    ahead: Array
    t: float


class FISTA(_ProximalGradient):
    """The accelerated proximal gradient method. Its state is (y, ahead, t), with w = `ahead`.

    ::

        y⁺ = prox_τq(w − τ∇h(w))
        t⁺ = (1 + √(1 + 4t²))/2
        w⁺ = y⁺ + (t − 1)/t⁺ · (y⁺ − y)

    Parameters
    ----------
    problem : Problem
        A composite problem min h(y) + q(y), where ∇h is L-Lipschitz.
    tau : float, optional
        The step, with τL ≤ 1. By default it is 1/L.
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse
    problems" (2009), equations (4.1) to (4.3).
    """

    def _check_operators(self) -> None:
        if not self.problem.has_objective:
            advice = "ForwardBackward takes a cocoercive F, and Tseng any"
            raise OutsideTheorem.of(self, f"FISTA needs functions, not operators; {advice}")

    def _conditions(self, lipschitz: float, gain: float) -> list[Condition]:
        return [Condition("τL ≤ 1", lipschitz, closed=True)]

    @known_pure
    def initial(self, u: Iterate) -> Momentum:
        return Momentum(u.y, u.y, 1.0)

    @known_pure
    def step(self, s: Momentum) -> Momentum:
        h, q, tau = self.problem.y, self.form.problem.z, self.tau
        y = q.proximal(s.ahead - tau * h.gradient(s.ahead), tau)
        t = (1 + math.sqrt(1 + 4 * s.t**2)) / 2
        return Momentum(y, y + (s.t - 1) / t * (y - s.y), t)

    def point(self, s: Momentum) -> Iterate:
        return self.problem.complete(s.y)
