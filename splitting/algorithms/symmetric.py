"""Variants of ADMM that also move the multiplier between the two blocks.

S and T are zero, unless a block needs a semidefinite term to have one minimiser.
"""

import math

from splitting import _checks
from splitting.algorithms.admm import SPADMM
from splitting.algorithms.core.proximal_terms import IF_NEEDED
from splitting.algorithms.core.purity import known_pure
from splitting.algorithms.core.step_sizes import check_range
from splitting.problem import Iterate, Problem


class RelaxedADMM(SPADMM):
    """ADMM with over-relaxation. At α = 1 it is the classic ADMM with τ = 1.

    ::

        y⁺ = argmin_y L_σ(y, z; x)
        x̃  = x + (α − 1)σ(A*y⁺ + B*z − c)
        z⁺ = argmin_z L_σ(y⁺, z; x̃)
        x⁺ = x̃ + σ(A*y⁺ + B*z⁺ − c)

    A block gets a semidefinite proximal term only if it would otherwise have many minimisers.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    sigma : float, optional
        The penalty parameter σ. If it is not given, `solve` chooses it and adapts it.
    alpha : float
        The relaxation, with 0 < α < 2.
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    Eckstein and Bertsekas, "On the Douglas–Rachford splitting method and the proximal point
    algorithm for maximal monotone operators" (1992), Theorem 8.
    """

    def __init__(
        self, problem: Problem, sigma: float | None = None, alpha: float = 1.5, check: bool = True
    ) -> None:
        self.alpha = _checks.positive(alpha, "alpha")
        super().__init__(problem, sigma, 1.0, IF_NEEDED, IF_NEEDED, check)

    def _check_steps(self) -> None:
        check_range(self, self.alpha, "alpha", 0, 2)

    @known_pure
    def step(self, u: Iterate) -> Iterate:
        problem, sigma, advance = self.problem, self.sigma, self.problem.advance
        y, z, x = problem.unpack(u)
        y = self.y_step(y, problem.y.slope(y, advance(x, sigma, y, z)))
        x = advance(x, (self.alpha - 1) * sigma, y, z)
        z = self.z_step(z, problem.z.slope(z, advance(x, sigma, y, z)))
        return Iterate(y, z, advance(x, sigma, y, z))


class SymmetricADMM(SPADMM):
    """ADMM that moves the multiplier after each of the two blocks.

    ::

        y⁺ = argmin_y L_σ(y, z; x)
        x̃  = x + ρσ(A*y⁺ + B*z − c)
        z⁺ = argmin_z L_σ(y⁺, z; x̃)
        x⁺ = x̃ + τσ(A*y⁺ + B*z⁺ − c)

    A block gets a semidefinite proximal term only if it would otherwise have many minimisers.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    sigma : float, optional
        The penalty parameter σ. If it is not given, `solve` chooses it and adapts it.
    rho, tau : float
        The two multiplier steps, with −1 < ρ < 1, ρ + τ > 0 and ρ² + ρτ + τ² < 1 + ρ + τ. That is
        the golden ratio at ρ = 0, and τ < 1 at ρ = τ.
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    He, Ma and Yuan, "Convergence study on the symmetric version of ADMM with larger step sizes"
    (2016), in the region of Bai, Li, Xu and Zhang (2018).
    """

    def __init__(
        self,
        problem: Problem,
        sigma: float | None = None,
        rho: float = 0.9,
        tau: float = 0.9,
        check: bool = True,
    ) -> None:
        self.rho = _checks.number(rho, "rho")
        super().__init__(problem, sigma, tau, IF_NEEDED, IF_NEEDED, check)

    def _check_steps(self) -> None:
        rho = self.rho
        check_range(self, rho, "rho", -1, 1)
        longest = (1 - rho + math.sqrt((1 + rho) * (5 - 3 * rho))) / 2
        check_range(self, self.tau, f"with rho = {rho:g}, tau", max(0.0, -rho), longest)

    @known_pure
    def step(self, u: Iterate) -> Iterate:
        problem, sigma, advance = self.problem, self.sigma, self.problem.advance
        y, z, x = problem.unpack(u)
        y = self.y_step(y, problem.y.slope(y, advance(x, sigma, y, z)))
        x = advance(x, self.rho * sigma, y, z)
        z = self.z_step(z, problem.z.slope(z, advance(x, sigma, y, z)))
        return Iterate(y, z, advance(x, self.tau * sigma, y, z))
