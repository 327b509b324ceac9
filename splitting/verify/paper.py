"""The operators and sequences of Section 3 of Zhang, Wu and Zhang, for the claims in `lemmas`."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from splitting import _checks
from splitting._checks import Array
from splitting.algorithms.admm import ProximalADMM
from splitting.operators.blocks import block_diagonal, hstack
from splitting.operators.classes import Diagonal, Operator, Sum, identity
from splitting.operators.convert import as_self_adjoint
from splitting.operators.spectra import extreme_eigenvalues
from splitting.operators.structure import gram
from splitting.problem import Block, Iterate, Problem


class PaperQuantities(ABC):
    """What a `Run` also has if its solver has S, T and τ.

    `M`, `H` and `H0` are the pylops operators of (3.1), (3.2) and Lemma 3.1, acting on `u.flat()`.
    """

    solver: Any
    problem: Problem
    sigma: float
    u: list[Iterate]
    solution: Iterate

    @abstractmethod
    def squared(self, v: Array | Iterate, G: Any = None) -> float: ...

    def phi(self, k: int) -> float:
        """φₖ of (3.8)."""
        return self.squared(self.u[k] - self.solution, self._phi)

    def lag(self, k: int) -> float:
        """‖zᵏ − zᵏ⁻¹‖² in the norm of Σ̂_g + T."""
        return self.squared(self.u[k].z - self.u[k - 1].z, self.full[1])

    def lyapunov(self, k: int) -> float:
        """The left side of (3.12) at uᵏ, for k ≥ 1."""
        return self.squared(self.u[k] - self.solution, self.M) + self.lag(k)

    @property
    def tau(self) -> float:
        return _checks.number(self.solver.tau, "tau")

    @property
    def t_tau(self) -> float:
        return (1 - self.tau + min(self.tau, 1 / self.tau)) / 2

    @property
    def s_tau(self) -> float:
        return (5 - self.tau - 3 * min(self.tau, 1 / self.tau)) / 4

    @cached_property
    def majorants(self) -> list[Operator]:
        """Σ̂_f and Σ̂_g; zero for a term that the method minimises exactly."""
        choose = (
            self.solver.majorant if isinstance(self.solver, ProximalADMM) else lambda b: b.majorant
        )
        return [choose(self.problem.y), choose(self.problem.z)]

    def _term(self, name: str, block: Block) -> Operator:
        return as_self_adjoint(getattr(self.solver, name), name, block.size)

    def _plus_proximal(self, share: float) -> list[Operator]:
        terms = self._term("S", self.problem.y), self._term("T", self.problem.z)
        return [
            share * majorant + term for majorant, term in zip(self.majorants, terms, strict=True)
        ]

    @cached_property
    def half(self) -> list[Operator]:
        """½Σ̂_f + S and ½Σ̂_g + T, the operators of (2.5)."""
        return self._plus_proximal(0.5)

    @cached_property
    def full(self) -> list[Operator]:
        """Σ̂_f + S and Σ̂_g + T."""
        return self._plus_proximal(1.0)

    @cached_property
    def definite(self) -> list[Operator]:
        """The two operators of (3.16)."""
        sides = zip(self.half, (self.problem.y, self.problem.z), strict=True)
        return [half + self.sigma * block.gram for half, block in sides]

    @cached_property
    def H_g(self) -> Operator:
        """(3.3); H_f is half[0]."""
        return self.half[1] + 2 * self.t_tau * self.tau * self.sigma * self.problem.z.gram

    @cached_property
    def _phi(self) -> Operator:
        z = self.full[1] + self.sigma * self.problem.z.gram
        return self._diag(self.full[0], z, 1 / (self.tau * self.sigma))

    @cached_property
    def _EE(self) -> Operator:
        m = self.problem.c.size
        return gram(hstack([self.problem.y.A, self.problem.z.A, Sum((m, m))]))

    @cached_property
    def M(self) -> Operator:
        return self._phi + self.s_tau * self.sigma * self._EE

    @cached_property
    def H(self) -> Operator:
        diagonal = self._diag(self.half[0], self.H_g, self.t_tau / (self.tau**2 * self.sigma))
        return diagonal + self.t_tau * self.sigma / 4 * self._EE

    @cached_property
    def H0(self) -> Operator:
        sigma, tau, y, z = self.sigma, self.tau, self.problem.y, self.problem.z
        f, g = (
            _top(half) + _top(majorant) / 2
            for half, majorant in zip(self.half, self.majorants, strict=True)
        )
        A, B = _top(y.gram), _top(z.gram)
        kappa = max(
            3 * f**2, 2 * g**2, 3 * sigma * A, 1 / sigma + (1 - tau) ** 2 * sigma * (3 * A + 2 * B)
        )
        H0: Operator = kappa * self._diag(
            identity(y.size), identity(z.size) + sigma * z.gram, 1 / (tau**2 * sigma)
        )
        return H0

    @cached_property
    def spectra(self) -> tuple[float, float, float, float]:
        """What (3.22) needs: λmin(H), and λmax of Σ̂_g + T, of H0 and of M."""
        least = extreme_eigenvalues(self.H).smallest
        return least, max(_top(self.full[1]), 0.0), _top(self.H0), _top(self.M)

    def _diag(self, y: Operator, z: Operator, x: float) -> Operator:
        return block_diagonal([y, z, Diagonal(self.problem.c.size, x)])


def _top(op: Operator) -> float:
    return extreme_eigenvalues(op).bound
