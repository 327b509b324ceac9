"""Variants of ADMM that also move the multiplier between the two blocks.

S and T are zero, unless a block needs a semidefinite term to have one minimiser.
"""

import math

from splitting import _checks
from splitting.algorithms.admm import SPADMM
from splitting.algorithms.core.proximal_terms import Term
from splitting.algorithms.core.step_sizes import check_range
from splitting.problem import Iterate, Problem


class RelaxedADMM(SPADMM):
    """ADMM with a relaxation 0 < α < 2; at α = 1 it is classic ADMM with τ = 1.

    Eckstein and Bertsekas, "On the Douglas–Rachford splitting method and the proximal point
    algorithm for maximal monotone operators" (1992), Theorem 8.
    """

    def __init__(
        self, problem: Problem, sigma: float | None = None, alpha: float = 1.5, check: bool = True
    ) -> None:
        self.alpha = _checks.positive(alpha, "alpha")
        super().__init__(problem, sigma, 1.0, Term.IF_NEEDED, Term.IF_NEEDED, check)

    def _check_steps(self) -> None:
        check_range(self, self.alpha, "alpha", 0, 2)

    def step(self, u: Iterate) -> Iterate:
        problem, sigma, advance = self.problem, self.sigma, self.problem.advance
        y, z, x = problem.unpack(u)
        y = self.y_step(y, problem.y.slope(y, advance(x, sigma, y, z)))
        x = advance(x, (self.alpha - 1) * sigma, y, z)
        z = self.z_step(z, problem.z.slope(z, advance(x, sigma, y, z)))
        return Iterate(y, z, advance(x, sigma, y, z))


class SymmetricADMM(SPADMM):
    """ADMM with multiplier steps ρσ after y and τσ after z, for ρ + τ > 0 inside an ellipse.

    That is |ρ| < 1 and ρ² + ρτ + τ² < 1 + ρ + τ: the golden ratio at ρ = 0, and τ < 1 at ρ = τ.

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
        super().__init__(problem, sigma, tau, Term.IF_NEEDED, Term.IF_NEEDED, check)

    def _check_steps(self) -> None:
        rho = self.rho
        check_range(self, rho, "rho", -1, 1)
        longest = (1 - rho + math.sqrt((1 + rho) * (5 - 3 * rho))) / 2
        check_range(self, self.tau, f"with rho = {rho:g}, tau", max(0.0, -rho), longest)

    def step(self, u: Iterate) -> Iterate:
        problem, sigma, advance = self.problem, self.sigma, self.problem.advance
        y, z, x = problem.unpack(u)
        y = self.y_step(y, problem.y.slope(y, advance(x, sigma, y, z)))
        x = advance(x, self.rho * sigma, y, z)
        z = self.z_step(z, problem.z.slope(z, advance(x, sigma, y, z)))
        return Iterate(y, z, advance(x, self.tau * sigma, y, z))
