"""A run, with the operators and sequences of Section 3 of Zhang, Wu and Zhang."""

from functools import cached_property

from splitting import _checks
from splitting.algorithms.admm import ProximalADMM
from splitting.operators.blocks import block_diagonal, hstack
from splitting.operators.classes import Diagonal, Operator, Sum, identity
from splitting.operators.convert import as_self_adjoint
from splitting.operators.spectra import extreme_eigenvalues
from splitting.operators.structure import gram
from splitting.problem import Block
from splitting.verify.trajectory import Trajectory


class Run(Trajectory):
    """The iterates u⁰, …, uⁿ of a solver at its fixed σ, and a KKT point ū to compare them with.

    A claim gets a run as its first argument. If the solver has `S`, `T` and `tau`, the run also has
    the quantities of Section 3 of Zhang, Wu and Zhang, whose equation numbers are used below. The
    operators `M`, `H` and `H0` are matrix-free, and act on `u.flat()`.

    Parameters
    ----------
    solver : Algorithm
        The method to run.
    solution : Iterate, Result or (y, z, x), optional
        A KKT point, which is refined if its residual is above 10⁻¹⁰. By default a reference
        method finds one. The solver under test never does.
    steps : int, default 50
        The number of steps, at least 2. A run whose iterates blow up ends sooner.
    start : Iterate, Result or (y, z, x), optional
        The point u⁰. The default is zero.

    Attributes
    ----------
    u : list of Iterate
        The iterates: `u[k]` is uᵏ.
    solution : Iterate
        The KKT point ū.
    state : list
        `state[k]` is the solver's state, whose point is `u[k]`.
    fixed : state
        The state at the solution, `solver.initial(solution)`.
    solver : Algorithm
        The method that was run.
    problem : Problem
        The solver's problem.
    sigma : float
        The solver's σ.

    Raises
    ------
    ValueError
        If no KKT point is found, if `solution` is far from being one, or if a smooth term has no
        majorant.

    Examples
    --------
    >>> from splitting import ADMM, composite, prox, smooth, verify
    >>> problem = composite(smooth.Quadratic(1.0, [-3, 1]), terms=[(prox.L1(), None)])
    >>> run = verify.Run(ADMM(problem, sigma=1.0), steps=10)
    >>> run.lyapunov(10) < run.lyapunov(1)
    True
    """

    def phi(self, k: int) -> float:
        """φₖ of (3.8): `‖xᵏ − x̄‖²/τσ + ‖yᵏ − ȳ‖²_{Σ̂_f + S} + ‖zᵏ − z̄‖²_{Σ̂_g + T + σBB*}`."""
        return self.squared(self.u[k] - self.solution, self._phi)

    def lag(self, k: int) -> float:
        """The term `‖zᵏ − zᵏ⁻¹‖²_{Σ̂_g + T}` of (3.12), for k ≥ 1."""
        return self.squared(self.u[k].z - self.u[k - 1].z, self.full[1])

    def lyapunov(self, k: int) -> float:
        """The Lyapunov function of (3.12), `‖uᵏ − ū‖²_M + ‖zᵏ − zᵏ⁻¹‖²_{Σ̂_g + T}`, for k ≥ 1."""
        return self.squared(self.u[k] - self.solution, self.M) + self.lag(k)

    @property
    def tau(self) -> float:
        """The solver's τ."""
        return _checks.number(self.solver.tau, "tau")

    @property
    def t_tau(self) -> float:
        """t_τ = (1 − τ + min(τ, 1/τ))/2, which is positive for τ below the golden ratio."""
        return (1 - self.tau + min(self.tau, 1 / self.tau)) / 2

    @property
    def s_tau(self) -> float:
        """s_τ = (5 − τ − 3 min(τ, 1/τ))/4."""
        return (5 - self.tau - 3 * min(self.tau, 1 / self.tau)) / 4

    @cached_property
    def majorants(self) -> list[Operator]:
        """Σ̂_f and Σ̂_g. That of a term which the method minimises exactly is zero."""
        sides = self.problem.y, self.problem.z
        if isinstance(self.solver, ProximalADMM):
            return [self.solver.majorant(side) for side in sides]
        return [side.majorant for side in sides]

    @cached_property
    def half(self) -> list[Operator]:
        """½Σ̂_f + S and ½Σ̂_g + T, which are semidefinite by (2.5)."""
        return self._plus_proximal_terms(0.5)

    @cached_property
    def full(self) -> list[Operator]:
        """Σ̂_f + S and Σ̂_g + T."""
        return self._plus_proximal_terms(1.0)

    @cached_property
    def definite(self) -> list[Operator]:
        """`½Σ̂_f + S + σAA*` and `½Σ̂_g + T + σBB*`, which are definite by (3.16)."""
        sides = zip(self.half, (self.problem.y, self.problem.z), strict=True)
        return [half + self.sigma * block.gram for half, block in sides]

    @cached_property
    def H_g(self) -> Operator:
        """`H_g = ½Σ̂_g + T + 2t_τ·τσBB*` of (3.3). Its counterpart H_f is `half[0]`."""
        return self.half[1] + 2 * self.t_tau * self.tau * self.sigma * self.problem.z.gram

    @cached_property
    def M(self) -> Operator:
        """`M = Diag(Σ̂_f + S, Σ̂_g + T + σBB*, I/τσ) + s_τ·σEE*` of (3.1), for `E*u = A*y + B*z`."""
        return self._phi + self.s_tau * self.sigma * self._EE

    @cached_property
    def H(self) -> Operator:
        """`H = Diag(H_f, H_g, t_τ·I/τ²σ) + ¼t_τ·σEE*` of (3.2)."""
        diagonal = self._diag(self.half[0], self.H_g, self.t_tau / (self.tau**2 * self.sigma))
        return diagonal + self.t_tau * self.sigma / 4 * self._EE

    @cached_property
    def H0(self) -> Operator:
        """`H₀ = max(κ₁, κ₂, κ₃)·Diag(I, I + σBB*, I/τ²σ)` of Lemma 3.1."""
        sigma, tau, y, z = self.sigma, self.tau, self.problem.y, self.problem.z
        pairs = zip(self.half, self.majorants, strict=True)
        f, g = (_largest(half) + _largest(majorant) / 2 for half, majorant in pairs)
        A, B = _largest(y.gram), _largest(z.gram)
        kappa_3 = 1 / sigma + (1 - tau) ** 2 * sigma * (3 * A + 2 * B)
        kappa = max(3 * f**2, 2 * g**2, 3 * sigma * A, kappa_3)
        z_part = identity(z.size) + sigma * z.gram
        H0: Operator = kappa * self._diag(identity(y.size), z_part, 1 / (tau**2 * sigma))
        return H0

    @cached_property
    def spectra(self) -> tuple[float, float, float, float]:
        """λmin of H, and λmax of Σ̂_g + T, of H₀ and of M, which (3.22) needs."""
        least = extreme_eigenvalues(self.H).smallest
        return least, max(_largest(self.full[1]), 0.0), _largest(self.H0), _largest(self.M)

    def _plus_proximal_terms(self, share: float) -> list[Operator]:
        S, T = self._term("S", self.problem.y), self._term("T", self.problem.z)
        return [share * self.majorants[0] + S, share * self.majorants[1] + T]

    @cached_property
    def _phi(self) -> Operator:
        z = self.full[1] + self.sigma * self.problem.z.gram
        return self._diag(self.full[0], z, 1 / (self.tau * self.sigma))

    # The prover's subclass replaces these three with their formal counterparts.

    def _term(self, name: str, block: Block) -> Operator:
        return as_self_adjoint(getattr(self.solver, name), name, block.size)

    def _diag(self, y: Operator, z: Operator, x: float) -> Operator:
        return block_diagonal([y, z, Diagonal(self.problem.c.size, x)])

    @cached_property
    def _EE(self) -> Operator:
        m = self.problem.c.size
        return gram(hstack([self.problem.y.A, self.problem.z.A, Sum((m, m))]))


def _largest(op: Operator) -> float:
    """An upper bound on λmax."""
    return extreme_eigenvalues(op).bound
