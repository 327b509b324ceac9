"""The Lyapunov inequality of each baseline method, as a claim. The methods cite their sources.

Where a method needs a cocoercive operator F, the L of its lemma is 1/β.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, cast

from splitting import algorithms
from splitting._checks import Array
from splitting.problem import Iterate
from splitting.verify.claims import Claim, Sides
from splitting.verify.run import Run


@dataclass
class _DescentLemma(Claim):
    """Vₖ₊₁ + Dₖ ≤ Vₖ, and Vₖ₊₁ ≤ Vₖ: outside a method's range the first may hold with Dₖ < 0."""

    method: ClassVar[type[algorithms.Algorithm]]

    @abstractmethod
    def V(self, run: Run, k: int) -> float:
        """The Lyapunov function Vₖ."""

    def D(self, run: Run, k: int) -> float:
        """The least decrease Dₖ from step k to the next."""
        return 0.0

    def excuse(self, run: Run) -> str | None:
        applies = isinstance(run.solver, self.method)
        return None if applies else f"the method is not {self.method.__name__}"

    def sides(self, run: Run, k: int) -> Sides:
        after = self.V(run, k + 1)
        return [after + self.D(run, k), after], self.V(run, k)


class ForwardBackwardLemma(_DescentLemma):
    """The iterates of `ForwardBackward` are Fejér monotone, for τL < 2.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, where::

        Vₖ = ‖yᵏ − ȳ‖²
        Dₖ = (1 − τL/2)‖yᵏ⁺¹ − yᵏ‖²
    """

    name = "Forward-backward lemma"
    method = algorithms.ForwardBackward

    def V(self, run: Run, k: int) -> float:
        return run.squared(run.u[k].y - run.solution.y)

    def D(self, run: Run, k: int) -> float:
        weight = 1 - run.tau * run.problem.y.majorant_bound / 2
        return weight * run.squared(run.u[k + 1].y - run.u[k].y)


class FISTALemma(_DescentLemma):
    """The Lyapunov function of `FISTA` never increases, for τL ≤ 1.

    This is Lemma 4.1 of Beck and Teboulle (2009). The claim is that Vₖ₊₁ ≤ Vₖ, for k ≥ 1, where::

        Vₖ = 2τt(t − 1)(F(y) − F(ȳ)) + ‖tw − (t − 1)y − ȳ‖²

    Here F is the objective, and the state at step k holds y, the extrapolated point w, and t.
    """

    name = "FISTA lemma"
    method = algorithms.FISTA
    first = 1

    def V(self, run: Run, k: int) -> float:
        y, w, t = run.state[k]
        gap = run.problem.objective(run.u[k]) - run.problem.objective(run.solution)
        distance = run.squared(t * w - (t - 1) * y - run.solution.y)
        weight: float = 2 * run.tau * t * (t - 1)
        return weight * gap + distance


class DouglasRachfordLemma(_DescentLemma):
    """The governing sequence w of `DouglasRachford` is Fejér monotone, for 0 < α < 2.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, where::

        Vₖ = ‖wᵏ − w̄‖²
        Dₖ = (2 − α)/α·‖wᵏ⁺¹ − wᵏ‖²
    """

    name = "Douglas–Rachford lemma"
    method: ClassVar[type[algorithms.Algorithm]] = algorithms.DouglasRachford

    def V(self, run: Run, k: int) -> float:
        return run.squared(run.state[k].w - run.fixed.w)

    def D(self, run: Run, k: int) -> float:
        weight: float = self._alpha_bound(run) / run.solver.alpha - 1
        return weight * run.squared(run.state[k + 1].w - run.state[k].w)

    def _alpha_bound(self, run: Run) -> float:
        return 2.0


class DavisYinLemma(DouglasRachfordLemma):
    """The governing sequence w of `DavisYin` is Fejér monotone, for 0 < α < 2 − τL/2.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, where::

        Vₖ = ‖wᵏ − w̄‖²
        Dₖ = (2 − τL/2 − α)/α·‖wᵏ⁺¹ − wᵏ‖²
    """

    name = "Davis–Yin lemma"
    method = algorithms.DavisYin

    def _alpha_bound(self, run: Run) -> float:
        return 2 - run.tau * run.problem.y.majorant_bound / 2


class PDHGLemma(_DescentLemma):
    """The iterates of `PDHG` are Fejér monotone in a norm P, for τ(σ‖A‖² + L/2) < 1.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, where::

        Vₖ = ‖uᵏ − ū‖²_P
        Dₖ = ‖uᵏ⁺¹ − uᵏ‖²_P − L‖yᵏ⁺¹ − yᵏ‖²/2
        ‖u‖²_P = ‖y‖²/τ − 2⟨A*y, x⟩ + ‖x‖²/σ
    """

    name = "PDHG lemma"
    method = algorithms.PDHG

    def V(self, run: Run, k: int) -> float:
        return self._squared(run, run.u[k] - run.solution)

    def D(self, run: Run, k: int) -> float:
        move = run.u[k + 1] - run.u[k]
        return self._squared(run, move) - run.problem.y.majorant_bound / 2 * run.squared(move.y)

    def _squared(self, run: Run, u: Iterate) -> float:
        return _primal_dual_squares(run, u) - 2 * _inner(run.problem.y.image(u.y), u.x)


class PD3OLemma(_DescentLemma):
    """The iterates of `PD3O` are Fejér monotone in a distance d, for τL < 2 and τσ‖A‖² ≤ 1.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, where::

        Vₖ = d²(uᵏ, ū)
        Dₖ = (1 − τL/2)·d²(uᵏ⁺¹, uᵏ)
        d²(u, u′) = ‖w − w′‖² + τ‖x − x′‖²/σ − τ²‖A(x − x′)‖²

    Here w = y − τ(∇h(y) + Ax).
    """

    name = "PD3O lemma"
    method = algorithms.PD3O

    def V(self, run: Run, k: int) -> float:
        return self._squared_distance(run, run.u[k], run.solution)

    def D(self, run: Run, k: int) -> float:
        weight = 1 - run.tau * run.problem.y.majorant_bound / 2
        return weight * self._squared_distance(run, run.u[k + 1], run.u[k])

    def _squared_distance(self, run: Run, u: Iterate, v: Iterate) -> float:
        block, tau = run.problem.y, run.tau
        dy, _, dx = u - v
        dw = dy - tau * (block.slope(u.y, u.x) - block.slope(v.y, v.x))
        dual = run.squared(dx) / run.sigma - tau * run.squared(block.adjoint(dx))
        return run.squared(dw) + tau * dual


class ForwardReflectedBackwardLemma(_DescentLemma):
    """The Lyapunov function of `ForwardReflectedBackward` decreases, for τ(4σ‖A‖² + 2L) < 1.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, for k ≥ 1, where::

        Vₖ = ‖vᵏ − v̄‖² − 2⟨Fvᵏ − Fvᵏ⁻¹, vᵏ − v̄⟩ + ½‖vᵏ − vᵏ⁻¹‖²
        Dₖ = ¼(1 − τ(4σ‖A‖² + 2L))‖vᵏ⁺¹ − vᵏ‖²

    Here v = (y, x), ‖v‖² = ‖y‖²/τ + ‖x‖²/σ, and `Fv = (∇h(y) + Ax, −A*y)`.
    """

    name = "Forward-reflected-backward lemma"
    method = algorithms.ForwardReflectedBackward
    first = 1

    def V(self, run: Run, k: int) -> float:
        block = run.problem.y
        u, before = run.u[k], run.u[k - 1]
        error, move = u - run.solution, u - before
        change = block.slope(u.y, u.x) - block.slope(before.y, before.x)
        product = _inner(change, error.y) - _inner(block.image(move.y), error.x)
        return _primal_dual_squares(run, error) - 2 * product + _primal_dual_squares(run, move) / 2

    def D(self, run: Run, k: int) -> float:
        block = run.problem.y
        ratio = run.tau * (4 * run.sigma * block.norm**2 + 2 * block.lipschitz)
        return (1 - ratio) / 4 * _primal_dual_squares(run, run.u[k + 1] - run.u[k])


class TsengLemma(_DescentLemma):
    """The sequence w of `Tseng` is Fejér monotone, for τL < 1.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, where::

        Vₖ = ‖wᵏ − ȳ‖²
        Dₖ = (1 − τ²L²)‖yᵏ⁺¹ − wᵏ‖²
    """

    name = "Tseng's lemma"
    method = algorithms.Tseng

    def V(self, run: Run, k: int) -> float:
        return run.squared(run.state[k].w - run.solution.y)

    def D(self, run: Run, k: int) -> float:
        weight = 1 - (run.tau * run.problem.y.lipschitz) ** 2
        return weight * run.squared(run.state[k + 1].y - run.state[k].w)


class ExtragradientLemma(_DescentLemma):
    """The iterates of `Extragradient` are Fejér monotone, for τL < 1.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, where::

        Vₖ = ‖yᵏ − ȳ‖²
        Dₖ = (1 − τ²L²)‖wᵏ − yᵏ‖²

    Here wᵏ = prox_τp(yᵏ − τFyᵏ) is the point at which the step applies F again.
    """

    name = "Extragradient lemma"
    method = algorithms.Extragradient

    def V(self, run: Run, k: int) -> float:
        return run.squared(run.u[k].y - run.solution.y)

    def D(self, run: Run, k: int) -> float:
        block, y = run.problem.y, run.u[k].y
        w = run.solver.form.problem.z.resolvent(y - run.tau * block.forward(y), run.tau)
        return (1 - (run.tau * block.lipschitz) ** 2) * run.squared(w - y)


class MalitskyTamLemma(_DescentLemma):
    """The governing vectors w of `MalitskyTam` are Fejér monotone, for 0 < α < 1.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, with Δᵢ = wᵢᵏ⁺¹ − wᵢᵏ and::

        Vₖ = Σ ‖wᵢᵏ − w̄ᵢ‖²
        Dₖ = ((1 − α) Σ ‖Δᵢ‖² + ‖Σ Δᵢ‖²)/α
    """

    name = "Malitsky–Tam lemma"
    method: ClassVar[type[algorithms.Algorithm]] = algorithms.MalitskyTam

    def V(self, run: Run, k: int) -> float:
        pairs = zip(run.state[k].w, run.fixed.w, strict=True)
        return sum(run.squared(w - fixed) for w, fixed in pairs)

    def D(self, run: Run, k: int) -> float:
        alpha: float = run.solver.alpha
        moves = [new - old for new, old in zip(run.state[k + 1].w, run.state[k].w, strict=True)]
        return ((1 - alpha) * sum(map(run.squared, moves)) + run.squared(self._mix(moves))) / alpha

    def _mix(self, moves: list[Array]) -> Array:
        return sum(moves[1:], moves[0])


class RyuLemma(MalitskyTamLemma):
    """The governing vectors w of `Ryu` are Fejér monotone, for 0 < α < 1.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, with Δᵢ = wᵢᵏ⁺¹ − wᵢᵏ and::

        Vₖ = ‖w₁ᵏ − w̄₁‖² + ‖w₂ᵏ − w̄₂‖²
        Dₖ = ((1 − α)(‖Δ₁‖² + ‖Δ₂‖²) + ‖Δ₁ − Δ₂‖²)/α
    """

    name = "Ryu's lemma"
    method = algorithms.Ryu

    def _mix(self, moves: list[Array]) -> Array:
        return moves[0] - moves[1]


def _inner(a: Array, b: Array) -> float:
    return cast(float, a @ b)  # `float` itself would refuse the prover's formal numbers


def _primal_dual_squares(run: Run, u: Iterate) -> float:
    """‖y‖²/τ + ‖x‖²/σ."""
    return run.squared(u.y) / run.tau + run.squared(u.x) / run.sigma


class RelaxedADMMLemma(_DescentLemma):
    """The Lyapunov function of `RelaxedADMM` decreases, for 0 < α < 2.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, where::

        Vₖ = ‖e + (α − 1)σb‖²/ασ + (2 − α)σ‖b‖² + ‖yᵏ − ȳ‖²_S + ‖zᵏ − z̄‖²_T
        Dₖ = (2 − α)σ‖A*yᵏ⁺¹ + B*zᵏ − c‖² + ‖yᵏ⁺¹ − yᵏ‖²_S + ‖zᵏ⁺¹ − zᵏ‖²_T

    Here e = xᵏ − x̄ and `b = B*(zᵏ − z̄)`.
    """

    name = "Relaxed ADMM lemma"
    method = algorithms.RelaxedADMM

    def V(self, run: Run, k: int) -> float:
        return _symmetric_distance(run, k, run.solver.alpha - 1)

    def D(self, run: Run, k: int) -> float:
        halfway = run.problem.violation(run.u[k + 1].y, run.u[k].z)
        weight: float = (2 - run.solver.alpha) * run.sigma
        return weight * run.squared(halfway) + _proximal_squares(run, run.u[k + 1] - run.u[k])


class SymmetricADMMLemma(_DescentLemma):
    """The Lyapunov function of `SymmetricADMM` decreases, for ρ and τ in the method's range.

    The claim is that Vₖ₊₁ + Dₖ ≤ Vₖ and Vₖ₊₁ ≤ Vₖ, for k ≥ 1, where::

        Vₖ = ‖e + ρσb‖²/(ρ + τ)σ + (1 − ρ)σ‖b‖² + ‖yᵏ − ȳ‖²_S + ‖zᵏ − z̄‖²_T
             + ((1 − τ)²σ‖rᵏ‖² + (1 − ρ)‖zᵏ − zᵏ⁻¹‖²_T)/(1 + ρ)
        Dₖ = (1 + ρ + τ − ρ² − ρτ − τ²)σ‖rᵏ⁺¹‖²/(1 + ρ) + ‖yᵏ⁺¹ − yᵏ‖²_S + ‖zᵏ⁺¹ − zᵏ‖²_T

    Here e = xᵏ − x̄ and `b = B*(zᵏ − z̄)`.
    """

    name = "Symmetric ADMM lemma"
    method = algorithms.SymmetricADMM
    first = 1

    def excuse(self, run: Run) -> str | None:
        if excuse := super().excuse(run):
            return excuse
        return "V is not defined" if run.solver.rho in (-1, -run.tau) else None

    def V(self, run: Run, k: int) -> float:
        rho: float = run.solver.rho
        z_step = (1 - rho) * run.squared(run.u[k].z - run.u[k - 1].z, run.solver.T)
        memory = (1 - run.tau) ** 2 * run.sigma * run.squared(run.r(k)) + z_step
        return _symmetric_distance(run, k, rho) + memory / (1 + rho)

    def D(self, run: Run, k: int) -> float:
        rho: float = run.solver.rho
        tau = run.tau
        weight = (1 + rho + tau - rho**2 - rho * tau - tau**2) / (1 + rho)
        decrease = weight * run.sigma * run.squared(run.r(k + 1))
        return decrease + _proximal_squares(run, run.u[k + 1] - run.u[k])


def _symmetric_distance(run: Run, k: int, rho: float) -> float:
    """The part of Vₖ that the relaxed and the symmetric ADMM share."""
    error = run.u[k] - run.solution
    b = run.problem.z.image(error.z)
    dual = run.squared(error.x + rho * run.sigma * b) / ((rho + run.tau) * run.sigma)
    return dual + (1 - rho) * run.sigma * run.squared(b) + _proximal_squares(run, error)


def _proximal_squares(run: Run, u: Iterate) -> float:
    return run.squared(u.y, run.solver.S) + run.squared(u.z, run.solver.T)


# Each lemma above. A user's subclasses are defined later, and so are not among them.
LEMMAS: list[type[_DescentLemma]] = [*_DescentLemma.__subclasses__(), DavisYinLemma, RyuLemma]
