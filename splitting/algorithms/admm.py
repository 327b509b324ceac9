"""The two-block methods: (1.8), and its special cases (1.2)."""

from typing import Any

from splitting.algorithms.core import proximal_terms, subproblems
from splitting.algorithms.core.algorithm import Algorithm
from splitting.algorithms.core.subproblems import Subproblem
from splitting.operators.classes import Operator
from splitting.operators.structure import as_diagonal
from splitting.problem import Block, Iterate, Problem
from splitting.prox.piecewise import known_part


class ProximalADMM(Algorithm):
    """What the paper's methods share: σ, τ, proximal terms, and a subproblem for each block.

    `S` and `T` take a number (times I), a matrix, an operator, "indefinite", "semidefinite",
    "linearized", or a callable (block, sigma) -> operator. None picks a term that provably
    converges and keeps the subproblem cheap. `check=False` lifts the hypotheses on τ, S and T.
    """

    indefinite = True  # whether the theory allows S ⪰ −½Σ̂, or needs S ⪰ 0

    def __init__(
        self,
        problem: Problem,
        sigma: float | None = None,
        tau: float = 1.618,
        S: Any = None,
        T: Any = None,
        check: bool = True,
    ) -> None:
        self.check, self._given = check, (S, T)
        super().__init__(problem, sigma, tau)
        if check:
            self._check_steps()

    def _check_steps(self) -> None:
        proximal_terms.check_tau(self.tau)

    @property
    def inner_accuracy(self) -> float:
        """What iterative subproblem solvers aim for: rounding, if this is the paper's iteration."""
        return 1e-6 if self.adaptive else 1e-13

    def subproblem(self, block: Block, H: Operator) -> Subproblem:
        """The solver for a block whose Hessian is H = Σ̂ + S + σAA*. Override it to use another."""
        return subproblems.choose(block, H, self.inner_accuracy)

    def majorant(self, block: Block) -> Operator:
        """The Σ̂ with which the lemmas of Section 3 apply to this method."""
        return block.majorant

    def _cold_start(self) -> Iterate:
        """Zero; but with automatic σ a slack starts filled, lest a loose bound fling y afar."""
        u, z = self.problem.point(), self.problem.z
        gram = as_diagonal(z.gram) if self.adaptive and self.problem.c.any() else None
        if gram is not None and gram.min() > 0 and z.has_prox and not z.has_smooth:
            bounds = known_part(z.prox, z.size)
            filled = bounds._prox(z.adjoint(self.problem.c) / gram, 1.0)
            is_slack = bounds.is_indicator & bounds.is_bounded
            u.z[is_slack] = filled[is_slack]
        return u

    def _set_up(self, block: Block, given: Any, name: str) -> tuple[Operator, Subproblem]:
        S = proximal_terms.chosen(block, given, self.sigma, name, self.indefinite, self.check)
        return S, self.subproblem(block, block.majorant + S + self.sigma * block.gram)


class MajorizedIPADMM(ProximalADMM):
    """Algorithm 1 of Zhang, Wu and Zhang. A side of several blocks is taken as one block.

    See `ProximalADMM` for the arguments.
    """

    def prepare(self) -> None:
        self.S, self.y_step = self._set_up(self.problem.y, self._given[0], "S")
        self.T, self.z_step = self._set_up(self.problem.z, self._given[1], "T")
        self.accuracy = max(getattr(s, "accuracy", 0.0) for s in (self.y_step, self.z_step))

    def step(self, u: Iterate) -> Iterate:
        """(1.8), where slope(y, x) = ∇f(y) + Ax and advance(x, t, y, z) = x + t(A*y + B*z − c)."""
        problem, sigma, tau, advance = self.problem, self.sigma, self.tau, self.problem.advance
        y, z, x = problem.unpack(u)
        y = self.y_step(y, problem.y.slope(y, advance(x, sigma, y, z)))  # (1.8a)
        z = self.z_step(z, problem.z.slope(z, advance(x, sigma, y, z)))  # (1.8b)
        x = advance(x, tau * sigma, y, z)  # (1.8c)
        return Iterate(y, z, x)


class SPADMM(MajorizedIPADMM):
    """The semi-proximal ADMM (1.2): (1.8) with S, T ⪰ 0 and the true f and g."""

    indefinite = False

    def subproblem(self, block: Block, H: Operator) -> Subproblem:
        return subproblems.exact(block, H, self.inner_accuracy)

    def majorant(self, block: Block) -> Operator:
        return block.majorant if block.smooth.quadratic else 0 * block.majorant


class ADMM(SPADMM):
    """The classic ADMM: (1.2) with S = T = 0."""

    def __init__(
        self, problem: Problem, sigma: float | None = None, tau: float = 1.618, check: bool = True
    ) -> None:
        super().__init__(problem, sigma, tau, 0.0, 0.0, check)
