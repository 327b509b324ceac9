"""The Lyapunov inequality of each baseline method, as a claim. The methods cite their sources."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from splitting import algorithms
from splitting._checks import Array
from splitting.problem import Iterate
from splitting.verify.claims import Claim, Sides
from splitting.verify.run import Run


class _Descent(Claim):
    """Vₖ₊₁ + Dₖ ≤ Vₖ, and Vₖ₊₁ ≤ Vₖ: outside a method's range the first may hold with Dₖ < 0."""

    method: ClassVar[type[algorithms.Algorithm]]

    @abstractmethod
    def V(self, run: Run, k: int) -> float: ...

    @abstractmethod
    def D(self, run: Run, k: int) -> float: ...

    def excuse(self, run: Run) -> str | None:
        is_own = isinstance(run.solver, self.method)
        return None if is_own else f"the method is not {self.method.__name__}"

    def sides(self, run: Run, k: int) -> Sides:
        after = self.V(run, k + 1)
        return [after + self.D(run, k), after], self.V(run, k)


@dataclass
class ForwardBackwardLemma(_Descent):
    """V = ‖y − ȳ‖² and D = (1 − τL/2)‖Δy‖²."""

    name, method = "Forward-backward lemma", algorithms.ForwardBackward

    def V(self, run: Run, k: int) -> float:
        return run.squared(run.u[k].y - run.solution.y)

    def D(self, run: Run, k: int) -> float:
        weight = 1 - run.tau * run.problem.y.lipschitz / 2
        return weight * run.squared(run.u[k + 1].y - run.u[k].y)


@dataclass
class FISTALemma(_Descent):
    """V = 2τt(t − 1)(F(y) − F(ȳ)) + ‖t·ahead − (t − 1)y − ȳ‖²: Beck and Teboulle's Lemma 4.1."""

    name, method, first = "FISTA lemma", algorithms.FISTA, 1

    def V(self, run: Run, k: int) -> float:
        y, ahead, t = run.state[k]
        gap = run.problem.objective(run.u[k]) - run.problem.objective(run.solution)
        distance = run.squared(t * ahead - (t - 1) * y - run.solution.y)
        weight: float = 2 * run.tau * t * (t - 1)
        return weight * gap + distance

    def D(self, run: Run, k: int) -> float:
        return 0.0


@dataclass
class DouglasRachfordLemma(_Descent):
    """V = ‖w − w̄‖² and D = (2 − α)/α·‖Δw‖²."""

    name = "Douglas–Rachford lemma"
    method: ClassVar[type[algorithms.Algorithm]] = algorithms.DouglasRachford

    def V(self, run: Run, k: int) -> float:
        return run.squared(run.state[k].w - run.fixed.w)

    def D(self, run: Run, k: int) -> float:
        weight: float = self._most_alpha(run) / run.solver.alpha - 1
        return weight * run.squared(run.state[k + 1].w - run.state[k].w)

    def _most_alpha(self, run: Run) -> float:
        return 2.0


@dataclass
class DavisYinLemma(DouglasRachfordLemma):
    """V = ‖w − w̄‖² and D = (2 − τL/2 − α)/α·‖Δw‖²."""

    name, method = "Davis–Yin lemma", algorithms.DavisYin

    def _most_alpha(self, run: Run) -> float:
        return 2 - run.tau * run.problem.y.lipschitz / 2


@dataclass
class PDHGLemma(_Descent):
    """V = ‖u − ū‖²_P and D = ‖Δu‖²_P − L‖Δy‖²/2, for ‖u‖²_P = ‖y‖²/τ − 2⟨A*y, x⟩ + ‖x‖²/σ."""

    name, method = "PDHG lemma", algorithms.PDHG

    def V(self, run: Run, k: int) -> float:
        return self._squared(run, run.u[k] - run.solution)

    def D(self, run: Run, k: int) -> float:
        move = run.u[k + 1] - run.u[k]
        return self._squared(run, move) - run.problem.y.lipschitz / 2 * run.squared(move.y)

    @staticmethod
    def _squared(run: Run, u: Iterate) -> float:
        return _in_steps(run, u) - 2 * _inner(run.problem.y.image(u.y), u.x)


@dataclass
class PD3OLemma(_Descent):
    """V = ‖w − w̄‖² + τ‖x − x̄‖²/σ − τ²‖A(x − x̄)‖², for w = y − τ(∇h(y) + Ax).

    D is 1 − τL/2 times the same form of the step.
    """

    name, method = "PD3O lemma", algorithms.PD3O

    def V(self, run: Run, k: int) -> float:
        return self._between(run, run.u[k], run.solution)

    def D(self, run: Run, k: int) -> float:
        weight = 1 - run.tau * run.problem.y.lipschitz / 2
        return weight * self._between(run, run.u[k + 1], run.u[k])

    @staticmethod
    def _between(run: Run, u: Iterate, v: Iterate) -> float:
        block, tau, (dy, _, dx) = run.problem.y, run.tau, u - v
        dw = dy - tau * (block.slope(u.y, u.x) - block.slope(v.y, v.x))
        dual = run.squared(dx) / run.sigma - tau * run.squared(block.adjoint(dx))
        return run.squared(dw) + tau * dual


@dataclass
class ForwardReflectedBackwardLemma(_Descent):
    """V = ‖v − v̄‖² − 2⟨Fvᵏ − Fvᵏ⁻¹, v − v̄⟩ + ½‖vᵏ − vᵏ⁻¹‖², D = ¼(1 − τ(4σ‖A‖² + 2L))‖Δv‖².

    Here v = (y, x), ‖v‖² = ‖y‖²/τ + ‖x‖²/σ, and Fv = (∇h(y) + Ax, −A*y).
    """

    name, first = "Forward-reflected-backward lemma", 1
    method = algorithms.ForwardReflectedBackward

    def V(self, run: Run, k: int) -> float:
        block, u, before = run.problem.y, run.u[k], run.u[k - 1]
        error, move = u - run.solution, u - before
        turn = block.slope(u.y, u.x) - block.slope(before.y, before.x)
        product = _inner(turn, error.y) - _inner(block.image(move.y), error.x)
        return _in_steps(run, error) - 2 * product + _in_steps(run, move) / 2

    def D(self, run: Run, k: int) -> float:
        block = run.problem.y
        load = run.tau * (4 * run.sigma * block.norm**2 + 2 * block.lipschitz)
        return (1 - load) / 4 * _in_steps(run, run.u[k + 1] - run.u[k])


def _inner(a: Any, b: Any) -> float:
    product: float = a @ b
    return product


def _in_steps(run: Run, u: Iterate) -> float:
    return run.squared(u.y) / run.tau + run.squared(u.x) / run.sigma


@dataclass
class RelaxedADMMLemma(_Descent):
    """V = ‖e + (α − 1)σb‖²/ασ + (2 − α)σ‖b‖² and D = (2 − α)σ‖A*yᵏ⁺¹ + B*zᵏ − c‖².

    Here e = x − x̄ and b = B*(z − z̄). S and T add their squares of y and z to both.
    """

    name, method = "Relaxed ADMM lemma", algorithms.RelaxedADMM

    def V(self, run: Run, k: int) -> float:
        return _two_update_distance(run, k, run.solver.alpha - 1)

    def D(self, run: Run, k: int) -> float:
        halfway: Array = run.problem.violation(run.u[k + 1].y, run.u[k].z)
        weight: float = (2 - run.solver.alpha) * run.sigma
        return weight * run.squared(halfway) + _proximal(run, run.u[k + 1] - run.u[k])


@dataclass
class SymmetricADMMLemma(_Descent):
    """V = ‖e + ρσb‖²/(ρ + τ)σ + (1 − ρ)σ‖b‖² + (1 − τ)²σ‖r‖²/(1 + ρ), as for `RelaxedADMM`.

    D = (1 + ρ + τ − ρ² − ρτ − τ²)σ‖rᵏ⁺¹‖²/(1 + ρ). V also has (1 − ρ)/(1 + ρ)·‖zᵏ − zᵏ⁻¹‖²_T.
    """

    name, method, first = "Symmetric ADMM lemma", algorithms.SymmetricADMM, 1

    def excuse(self, run: Run) -> str | None:
        if excuse := super().excuse(run):
            return excuse
        return "V is not defined" if run.solver.rho in (-1, -run.tau) else None

    def V(self, run: Run, k: int) -> float:
        rho: float = run.solver.rho
        lag = (1 - rho) * run.squared(run.u[k].z - run.u[k - 1].z, run.solver.T)
        memory = (1 - run.tau) ** 2 * run.sigma * run.squared(run.r(k)) + lag
        return _two_update_distance(run, k, rho) + memory / (1 + rho)

    def D(self, run: Run, k: int) -> float:
        rho: float = run.solver.rho
        tau = run.tau
        room = (1 + rho + tau - rho**2 - rho * tau - tau**2) / (1 + rho)
        gain = room * run.sigma * run.squared(run.r(k + 1))
        return gain + _proximal(run, run.u[k + 1] - run.u[k])


def _two_update_distance(run: Run, k: int, rho: float) -> float:
    sigma, error = run.sigma, run.u[k] - run.solution
    b = run.problem.z.image(error.z)
    dual = run.squared(error.x + rho * sigma * b) / ((rho + run.tau) * sigma)
    return dual + (1 - rho) * sigma * run.squared(b) + _proximal(run, error)


def _proximal(run: Run, u: Iterate) -> float:
    return run.squared(u.y, run.solver.S) + run.squared(u.z, run.solver.T)


LEMMAS = (
    ForwardBackwardLemma,
    FISTALemma,
    DouglasRachfordLemma,
    DavisYinLemma,
    PDHGLemma,
    PD3OLemma,
    ForwardReflectedBackwardLemma,
    RelaxedADMMLemma,
    SymmetricADMMLemma,
)
