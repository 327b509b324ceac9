"""Methods for min h(y) + p(y) + q(y) that iterate on one governing vector w."""

from typing import NamedTuple

from splitting import _checks
from splitting._checks import Array
from splitting.algorithms.core import subproblems
from splitting.algorithms.core.plain_sum import PlainMethod
from splitting.algorithms.core.purity import known_pure
from splitting.algorithms.core.step_sizes import SAFE_SHARE, Condition, check_range
from splitting.problem import Block, Iterate, Problem


class Governed(NamedTuple):
    """w, with what the last step saw: the two proxes y and z, and x in ∂q(z)."""

    w: Array
    y: Array
    z: Array
    x: Array


class _Governing(PlainMethod):
    def __init__(
        self, problem: Problem, tau: float | None = None, alpha: float = 1.0, check: bool = True
    ) -> None:
        self.alpha = _checks.positive(alpha, "alpha")
        if check:
            check_range(self, self.alpha, "alpha", 0, 2)
        super().__init__(problem, tau, check)

    def point(self, s: Governed) -> Iterate:
        return self.form.outward(s.y, s.z, s.x)


class DouglasRachford(_Governing):
    """Douglas–Rachford splitting of a sum of two functions. Its state is (w, y, z, x).

    ::

        y  = prox_τf(w)
        z  = prox_τq(2y − w)
        w⁺ = w + α(z − y)

    Parameters
    ----------
    problem : Problem
        A composite problem min f(y) + q(y), where f is a prox term or the smooth term.
    tau : float, optional
        The step, which may be any positive number. By default it is 1/σ, and `solve` adapts σ.
    alpha : float
        The relaxation, with 0 < α < 2.
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    Lions and Mercier, "Splitting algorithms for the sum of two nonlinear operators" (1979), as
    relaxed by Eckstein and Bertsekas (1992).
    """

    needs_cocoercivity = False

    def _check_class(self) -> None:
        if self.form.original.y.has_smooth + self.form.prox_count > 2:
            raise ValueError(
                f"{type(self).__name__} takes two functions; DavisYin takes a smooth one as a third"
            )

    def _conditions(self, lipschitz: float, gain: float) -> list[Condition]:
        return []

    def prepare(self) -> None:
        self.tau = self._given or 1 / self.sigma
        accuracy = subproblems.EXACT_ACCURACY if self._given else subproblems.ADAPTIVE_ACCURACY
        self.prox_f = _Resolvent(self.form.problem.y, self.tau, accuracy)
        self.accuracy = self.prox_f.accuracy

    @known_pure
    def initial(self, u: Iterate) -> Governed:
        y, z, x = self.form.inward(u)
        return Governed(y - self.tau * x, y, z, x)

    @known_pure
    def step(self, s: Governed) -> Governed:
        q, tau = self.form.problem.z, self.tau
        y = self.prox_f(s.w, near=s.y)
        reflected = 2 * y - s.w
        z = q.proximal(reflected, tau)
        return Governed(s.w + self.alpha * (z - y), y, z, (reflected - z) / tau)


class DavisYin(_Governing):
    """Three-operator splitting. Its state is (w, y, z, x).

    ::

        y  = prox_τp(w)
        z  = prox_τq(2y − w − τ∇h(y))
        w⁺ = w + α(z − y)

    Parameters
    ----------
    problem : Problem
        A composite problem min h(y) + p(y) + q(y), where ∇h is L-Lipschitz.
    tau : float, optional
        The step. By default it is 1/σ if the theorem allows; σ starts at L, and `solve` adapts it.
    alpha : float
        The relaxation, with 0 < α < 2 − τL/2.
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    Davis and Yin, "A three-operator splitting scheme and its optimization applications" (2017),
    Algorithm 1.
    """

    def _conditions(self, lipschitz: float, gain: float) -> list[Condition]:
        room = 2 - self.alpha if self.alpha < 2 else 1.0  # past 2, no step is safe
        return [Condition(f"τL < 2(2 − α) = {2 * room:g}", lipschitz / (2 * room))]

    def _first_sigma(self) -> float:
        return 1 / self._given if self._given else self._constant or 1.0

    def _safe_tau(self) -> float:
        (condition,) = self._conditions(self._constant, 1.0)
        return 1 / max(self.sigma, condition.fixed / SAFE_SHARE)

    @known_pure
    def initial(self, u: Iterate) -> Governed:
        y, z, x = self.form.inward(u)
        return Governed(y - self.tau * (self.problem.y.gradient(y) + x), y, z, x)

    @known_pure
    def step(self, s: Governed) -> Governed:
        h, p, q, tau = self.problem.y, self.form.problem.y, self.form.problem.z, self.tau
        y = p.proximal(s.w, tau)
        reflected = 2 * y - s.w - tau * h.gradient(y)
        z = q.proximal(reflected, tau)
        return Governed(s.w + self.alpha * (z - y), y, z, (reflected - z) / tau)


class _Resolvent:
    """The prox of τ times a block's one term. That of a smooth term is sought from `near`."""

    def __init__(self, block: Block, tau: float, accuracy: float) -> None:
        self.block, self.tau = block, tau
        H = block.majorant + 1 / tau * block.gram  # its A is the identity
        self.solve = subproblems.exact(block, H, accuracy) if block.has_smooth else None
        self.accuracy = self.solve.accuracy if self.solve else 0.0

    def __call__(self, w: Array, near: Array) -> Array:
        if self.solve is None:
            return self.block.proximal(w, self.tau)
        return self.solve(near, self.block.gradient(near) + (near - w) / self.tau)
