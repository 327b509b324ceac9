"""Methods for any composite problem, min h(y) + p(y) + q(A*y), where ∇h is L-Lipschitz.

They seek a saddle point of h(y) + p(y) + ⟨x, A*y⟩ − q*(x), and solve no linear system.
"""

from typing import NamedTuple

from splitting._checks import Array
from splitting.algorithms.core.purity import known_pure
from splitting.algorithms.core.step_sizes import CompositeMethod, Condition
from splitting.problem import Iterate


class _PrimalDual(CompositeMethod):
    def ascend(self, x: Array, image: Array) -> tuple[Array, Array]:
        """The prox of σq* at x + σ·image by Moreau's identity, as (z, x) with x in ∂q(z)."""
        target = image + x / self.sigma
        z = self.problem.z.proximal(target, 1 / self.sigma)
        return z, self.sigma * (target - z)


class PDHG(_PrimalDual):
    """The primal–dual hybrid gradient method. With a smooth term, it is that of Condat and Vũ.

    ::

        y⁺ = prox_τp(y − τ(∇h(y) + Ax))
        x⁺ = prox_σq*(x + σA*(2y⁺ − y))

    Parameters
    ----------
    problem : Problem
        A composite problem min h(y) + p(y) + q(A*y), where ∇h is L-Lipschitz.
    sigma, tau : float, optional
        The steps on x and on y, with τ(σ‖A‖² + L/2) < 1, or τσ‖A‖² ≤ 1 if L = 0.
        Given one, the method chooses the other. Given neither, `solve` adapts σ, and τ follows.
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    Chambolle and Pock, "A first-order primal-dual algorithm for convex problems with applications
    to imaging" (2011); Condat (2013), Algorithm 3.1; Vũ (2013).
    """

    def _conditions(self, lipschitz: float, gain: float) -> list[Condition]:
        if not lipschitz:
            return [Condition("τσ‖A‖² ≤ 1", coupled=gain, closed=True)]
        return [Condition("τ(σ‖A‖² + L/2) < 1", lipschitz / 2, gain)]

    @known_pure
    def step(self, u: Iterate) -> Iterate:
        block, tau = self.problem.y, self.tau
        y = block.proximal(u.y - tau * block.slope(u.y, u.x), tau)
        return Iterate(y, *self.ascend(u.x, 2 * block.image(y) - block.image(u.y)))


class PD3O(_PrimalDual):
    """The primal–dual three-operator splitting.

    ::

        y⁺ = prox_τp(y − τ(∇h(y) + Ax))
        x⁺ = prox_σq*(x + σA*(2y⁺ − y + τ∇h(y) − τ∇h(y⁺)))

    Parameters
    ----------
    problem : Problem
        A composite problem min h(y) + p(y) + q(A*y), where ∇h is L-Lipschitz.
    sigma, tau : float, optional
        The steps on x and on y, with τL < 2 and τσ‖A‖² ≤ 1.
        Given one, the method chooses the other. Given neither, `solve` adapts σ, and τ follows.
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    Yan, "A new primal-dual algorithm for minimizing the sum of three functions with a linear
    operator" (2018), in its form with an extrapolated primal point.
    """

    def _conditions(self, lipschitz: float, gain: float) -> list[Condition]:
        return [
            Condition("τL < 2", lipschitz / 2),
            Condition("τσ‖A‖² ≤ 1", coupled=gain, closed=True),
        ]

    @known_pure
    def step(self, u: Iterate) -> Iterate:
        block, tau = self.problem.y, self.tau
        forward = u.y - tau * block.gradient(u.y)
        y = block.proximal(forward - tau * block.adjoint(u.x), tau)
        ahead = 2 * y - forward - tau * block.gradient(y)
        return Iterate(y, *self.ascend(u.x, block.image(ahead)))


class Reflected(NamedTuple):
    """The point, and ∇h(y) + Ax and A*y at the point before it."""

    y: Array
    z: Array
    x: Array
    slope: Array
    image: Array


class ForwardReflectedBackward(_PrimalDual):
    """Forward–reflected–backward splitting of the saddle-point form.

    ::

        y⁺ = prox_τp(y − τ(2s − s⁻)),    s = ∇h(y) + Ax
        x⁺ = prox_σq*(x + σA*(2y − y⁻))

    A minus marks the step before, and the state is (y, z, x, slope, image), with s⁻ and A*y⁻ last.
    The range makes (y, x) ↦ (s, −A*y) less than ½-Lipschitz in the metric of the two steps.

    Parameters
    ----------
    problem : Problem
        A composite problem min h(y) + p(y) + q(A*y), where ∇h is L-Lipschitz.
    sigma, tau : float, optional
        The steps on x and on y, with τ(4σ‖A‖² + 2L) < 1.
        Given one, the method chooses the other. Given neither, `solve` adapts σ, and τ follows.
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    Malitsky and Tam, "A forward-backward splitting method for monotone inclusions without
    cocoercivity" (2020).
    """

    needs_cocoercivity = False

    def _conditions(self, lipschitz: float, gain: float) -> list[Condition]:
        return [Condition("τ(4σ‖A‖² + 2L) < 1", 2 * lipschitz, 4 * gain)]

    @known_pure
    def initial(self, u: Iterate) -> Reflected:
        block = self.problem.y
        return Reflected(u.y, u.z, u.x, block.slope(u.y, u.x), block.image(u.y))

    @known_pure
    def step(self, s: Reflected) -> Reflected:
        block, tau = self.problem.y, self.tau
        slope, image = block.slope(s.y, s.x), block.image(s.y)
        y = block.proximal(s.y - tau * (2 * slope - s.slope), tau)
        return Reflected(y, *self.ascend(s.x, 2 * image - s.image), slope, image)
