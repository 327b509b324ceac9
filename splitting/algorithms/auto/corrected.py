"""ADMM for a forward operator that is not cocoercive."""

from splitting.algorithms.admm import MajorizedIPADMM
from splitting.algorithms.core.inner import TSENG_STEP
from splitting.algorithms.core.purity import known_pure
from splitting.operators.classes import Diagonal
from splitting.problem import Iterate, Problem


class CorrectedADMM(MajorizedIPADMM):
    """(1.8) with τ = 1 and Σ̂ + S = I/t, followed by y⁺ ← y⁺ − t(Fy⁺ − Fy). z has no forward term.

    That step of (1.8) is a forward–backward step in a metric whose part for y is I/t, and F acts on
    y alone. So this is Tseng's method in that metric, and it converges if tL < 1.
    """

    def __init__(self, problem: Problem) -> None:
        self.t = TSENG_STEP / problem.y.lipschitz
        S = -problem.y.majorant + Diagonal(problem.y.size, float(1 / self.t))
        super().__init__(problem, tau=1.0, S=S, check=False)

    @known_pure
    def step(self, u: Iterate) -> Iterate:
        F = self.problem.y.forward
        value = F(u.y)
        y, z, x = super().step(u)
        return Iterate(y - self.t * (F(y) - value), z, x)
