"""The two-block methods: (1.8), and its special cases (1.2)."""

from collections.abc import Sequence

from splitting.algorithms.core import proximal_terms, subproblems
from splitting.algorithms.core.algorithm import Algorithm
from splitting.algorithms.core.proximal_terms import ProximalTerm
from splitting.algorithms.core.purity import known_pure
from splitting.algorithms.core.step_sizes import require_cocoercive
from splitting.algorithms.core.subproblems import Subproblem
from splitting.operators.classes import Operator
from splitting.operators.structure import as_diagonal
from splitting.problem import Block, Iterate, Problem, require_problem
from splitting.prox.piecewise import piecewise_part


class ProximalADMM(Algorithm):
    """What the paper's methods share: σ, τ, proximal terms, and a subproblem for each block."""

    indefinite = True  # whether the theory allows S ⪰ −½Σ̂, or needs S ⪰ 0

    def __init__(
        self,
        problem: Problem,
        sigma: float | None = None,
        tau: float = 1.618,
        S: ProximalTerm | Sequence[ProximalTerm] = None,
        T: ProximalTerm | Sequence[ProximalTerm] = None,
        check: bool = True,
    ) -> None:
        self.check, self._given = check, (S, T)
        if check:
            self._check_operators(require_problem(problem))
        super().__init__(problem, sigma, tau)
        if check:
            self._check_steps()

    def _check_operators(self, problem: Problem) -> None:
        require_cocoercive(self, problem.y)
        require_cocoercive(self, problem.z)

    def _check_steps(self) -> None:
        proximal_terms.check_tau(self.tau)

    @property
    def inner_accuracy(self) -> float:
        """What iterative subproblem solvers aim for: rounding, if this is the paper's iteration."""
        return subproblems.ADAPTIVE_ACCURACY if self.adaptive else subproblems.EXACT_ACCURACY

    def subproblem(self, block: Block, H: Operator) -> Subproblem:
        """Choose the solver for a block's subproblem. Override this to use your own.

        Parameters
        ----------
        block : Block
            The block to minimise over.
        H : operator
            The subproblem's Hessian, Σ̂ + S + σAA*.

        Returns
        -------
        Subproblem
            Or any callable `(v, slope) -> minimiser`.
        """
        return subproblems.choose(block, H, self.inner_accuracy)

    def majorant(self, block: Block) -> Operator:
        """Return the Σ̂ with which the lemmas of Section 3 apply to this method."""
        return block.majorant

    def _cold_start(self) -> Iterate:
        """Zero. With automatic σ a slack meets its constraint, so a loose bound does no harm."""
        u, z = self.problem.point(), self.problem.z
        gram = as_diagonal(z.gram) if self.adaptive and self.problem.c.any() else None
        if gram is not None and gram.min() > 0 and z.has_prox and not z.has_smooth:
            bounds = piecewise_part(z.prox, z.size)
            fitting = bounds._prox(z.adjoint(self.problem.c) / gram, 1.0)
            is_slack = bounds.is_indicator & bounds.is_bounded
            u.z[is_slack] = fitting[is_slack]
        return u

    def _set_up(self, block: Block, given: ProximalTerm, name: str) -> tuple[Operator, Subproblem]:
        S = proximal_terms.chosen(block, given, self.sigma, name, self.indefinite, self.check)
        return S, self.subproblem(block, block.majorant + S + self.sigma * block.gram)


class MajorizedIPADMM(ProximalADMM):
    """The majorized ADMM with indefinite proximal terms: Algorithm 1 of Zhang, Wu and Zhang.

    ::

        y⁺ = argmin p(w) + ⟨∇f(y), w⟩ + ⟨x, A*w⟩ + σ/2·‖A*w + B*z − c‖² + ½‖w − y‖²_{Σ̂_f + S}
        z⁺ = argmin q(w) + ⟨∇g(z), w⟩ + ⟨x, B*w⟩ + σ/2·‖A*y⁺ + B*w − c‖² + ½‖w − z‖²_{Σ̂_g + T}
        x⁺ = x + τσ(A*y⁺ + B*z⁺ − c)

    This is (1.8). A side of several blocks is taken as one block. The attributes `S` and `T` are
    the proximal terms as operators, and `y_step` and `z_step` are the two `Subproblem` solvers.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    sigma : float, optional
        The penalty parameter σ. If it is not given, `solve` chooses it and adapts it.
    tau : float
        The multiplier's step is τσ, for 0 < τ < (1 + √5)/2.
    S, T : float, matrix, operator, str or callable, optional
        The proximal terms. A number stands for that multiple of I, and a callable gets
        `(block, sigma)`. The rules are "indefinite" (−½Σ̂, or −0.4Σ̂ where that would leave a
        direction undamped), "semidefinite" (0) and "linearized", which makes the subproblem one
        prox. The default provably converges and is cheap.
    check : bool
        Whether to refuse a τ outside its range, and terms that violate (2.5) or (3.16).

    Examples
    --------
    >>> from splitting import MajorizedIPADMM, composite, prox, smooth
    >>> lasso = composite(smooth.Quadratic(1.0, [-3, 0.5]), terms=[(prox.L1(), None)])
    >>> result = MajorizedIPADMM(lasso, sigma=1.0, S="indefinite").solve()
    >>> print(result.status, abs(result.z).round(4))
    converged [2. 0.]
    """

    def prepare(self) -> None:
        self.S, self.y_step = self._set_up(self.problem.y, self._given[0], "S")
        self.T, self.z_step = self._set_up(self.problem.z, self._given[1], "T")
        self.accuracy = max(getattr(s, "accuracy", 0.0) for s in (self.y_step, self.z_step))

    @known_pure
    def step(self, u: Iterate) -> Iterate:
        """(1.8), where slope(y, x) = ∇f(y) + Ax and advance(x, t, y, z) = x + t(A*y + B*z − c)."""
        problem, sigma, tau, advance = self.problem, self.sigma, self.tau, self.problem.advance
        y, z, x = problem.unpack(u)
        y = self.y_step(y, problem.y.slope(y, advance(x, sigma, y, z)))  # (1.8a)
        z = self.z_step(z, problem.z.slope(z, advance(x, sigma, y, z)))  # (1.8b)
        x = advance(x, tau * sigma, y, z)  # (1.8c)
        return Iterate(y, z, x)


class SPADMM(MajorizedIPADMM):
    """The semi-proximal ADMM, (1.2) of Zhang, Wu and Zhang.

    It is (1.8) with S, T ⪰ 0, and with the true f and g in place of their majorants. A term that
    is not quadratic therefore needs an inner iteration.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    sigma : float, optional
        The penalty parameter σ. If it is not given, `solve` chooses it and adapts it.
    tau : float
        The multiplier's step is τσ, for 0 < τ < (1 + √5)/2.
    S, T : float, matrix, operator, str or callable, optional
        The proximal terms, as for `MajorizedIPADMM`, but positive semidefinite.
    check : bool
        Whether to refuse a τ outside its range, and terms that violate (2.5) or (3.16).
    """

    indefinite = False

    def _check_operators(self, problem: Problem) -> None:
        """Its subproblems hold the operators themselves, so any monotone ones will do."""

    def subproblem(self, block: Block, H: Operator) -> Subproblem:
        return subproblems.exact(block, H, self.inner_accuracy)

    def majorant(self, block: Block) -> Operator:
        return block.majorant if block.smooth.quadratic else 0 * block.majorant


class ADMM(SPADMM):
    """The classic ADMM, which is `SPADMM` with S = T = 0.

    ::

        y⁺ = argmin_y L_σ(y, z; x)
        z⁺ = argmin_z L_σ(y⁺, z; x)
        x⁺ = x + τσ(A*y⁺ + B*z⁺ − c)

    L_σ is the augmented Lagrangian.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    sigma : float, optional
        The penalty parameter σ. If it is not given, `solve` chooses it and adapts it.
    tau : float
        The multiplier's step is τσ, for 0 < τ < (1 + √5)/2.
    check : bool
        Whether to refuse a τ outside its range, and a block whose subproblem has many minimisers.

    Examples
    --------
    >>> from splitting import ADMM, composite, prox, smooth
    >>> lasso = composite(smooth.Quadratic(1.0, [-3, 0.5]), terms=[(prox.L1(), None)])
    >>> print(ADMM(lasso).solve().status)
    converged
    """

    def __init__(
        self, problem: Problem, sigma: float | None = None, tau: float = 1.618, check: bool = True
    ) -> None:
        super().__init__(problem, sigma, tau, 0.0, 0.0, check)
