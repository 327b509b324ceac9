"""What the methods for composite problems share: a step size τ, and its theorem's conditions."""

from abc import abstractmethod
from typing import NamedTuple, Self

from splitting import _checks
from splitting.algorithms.core.algorithm import Algorithm
from splitting.problem import Block, Problem, require_problem

SAFE_SHARE = 0.95  # of the longest step, at which the top eigenvector would not be damped
BOUNDARY_TOL = 1e-12  # a step computed as 1/L is on the boundary of its range, up to rounding


class OutsideTheorem(ValueError):
    """Parameters at which the theorem of `method` says nothing."""

    method: type = object

    @classmethod
    def of(cls, solver: Algorithm, fault: str) -> Self:
        error = cls(f"{fault}; check=False lifts this")
        error.method = type(solver)
        return error


class Condition(NamedTuple):
    """τ·(fixed + σ·coupled) < 1, or ≤ 1 if it is `closed`; `text` is how a paper puts it."""

    text: str
    fixed: float = 0.0
    coupled: float = 0.0
    closed: bool = False

    def bound(self, sigma: float) -> float:
        """The reciprocal of the longest step."""
        return self.fixed + sigma * self.coupled

    def admits(self, tau: float, sigma: float) -> bool:
        return tau * self.bound(sigma) < 1 + (BOUNDARY_TOL if self.closed else -BOUNDARY_TOL)


class CompositeMethod(Algorithm):
    """A method for min h(y) + p(y) + q(A*y), with a step τ on y and a step σ on the multiplier.

    A step that is not given follows from the other. With neither, `solve` adapts σ.
    If the method `needs_cocoercivity`, the L of its conditions is 1/β for an operator F.
    """

    needs_cocoercivity = True

    def __init__(
        self,
        problem: Problem,
        sigma: float | None = None,
        tau: float | None = None,
        check: bool = True,
    ) -> None:
        require_composite(problem, type(self).__name__)
        self.problem, self.check = problem, check
        if check:
            self._check_operators()
        self._given = None if tau is None else _checks.positive(tau, "tau")
        super().__init__(problem, self._first_sigma() if sigma is None else sigma)
        self.adaptive = sigma is None and tau is None

    @abstractmethod
    def _conditions(self, lipschitz: float, gain: float) -> list[Condition]:
        """For L = `lipschitz` and ‖A‖² = `gain`."""

    def _check_operators(self) -> None:
        """Refuse monotone operators that the method's theorem does not cover."""
        if self.needs_cocoercivity:
            require_cocoercive(self, self.problem.y)

    @property
    def _constant(self) -> float:
        """The L of the conditions."""
        block = self.problem.y
        return block.majorant_bound if self.needs_cocoercivity else block.lipschitz

    def _bounding_conditions(self) -> list[Condition]:
        return self._conditions(self._constant, self.problem.y.norm**2)

    def _first_sigma(self) -> float:
        lipschitz, norm = self._constant, self.problem.y.norm
        if not norm:
            return 1.0
        if self._given is None:
            return lipschitz / (2 * norm**2) if lipschitz else 1 / norm
        conditions = [c for c in self._bounding_conditions() if c.coupled]
        room = min((1 / self._given - c.fixed) / c.coupled for c in conditions)
        return SAFE_SHARE * room if room > 0 else 1 / (self._given * norm**2)

    def _safe_tau(self) -> float:
        bound = max(condition.bound(self.sigma) for condition in self._bounding_conditions())
        return SAFE_SHARE / bound if bound else 1.0

    def prepare(self) -> None:
        """Choose τ for this σ, or check the one that was given."""
        self.tau = self._given or self._safe_tau()
        if self.check and self._given:
            self._check_tau()

    def _check_tau(self) -> None:
        # Estimates from inside, so that a step computed from the true constants is never refused.
        block = self.problem.y
        lipschitz = block.majorant_spectrum.largest if block.has_gradient else self._constant
        gain = block.gram_spectrum.largest
        L = "L = 1/β" if self.needs_cocoercivity and not block.has_gradient else "L"
        for condition in self._conditions(lipschitz, gain):
            if not condition.admits(self.tau, self.sigma):
                figures = [f"τ = {self.tau:g}"]
                figures += [f"σ = {self.sigma:g}", f"‖A‖² = {gain:g}"] if condition.coupled else []
                figures += [f"{L} = {lipschitz:g}"] if condition.fixed else []
                need = f"{type(self).__name__} needs {condition.text}"
                raise OutsideTheorem.of(self, f"tau is too long: {need}, but {', '.join(figures)}")

    def _parameters(self) -> str:
        return f"sigma={self.sigma:.4g}, tau={self.tau:.4g}"


def require_composite(problem: Problem, method: str) -> None:
    if not require_problem(problem).is_composite:
        raise ValueError(
            f"{method} needs a composite problem, with B* = −I, c = 0 and no smooth term in z; "
            "MajorizedIPADMM and RelaxedADMM take any problem"
        )


def require_cocoercive(solver: Algorithm, block: Block) -> None:
    if not (block.has_gradient or block.cocoercive > 0):
        raise OutsideTheorem.of(
            solver,
            f"{type(solver).__name__} needs a cocoercive forward operator, but this one is only "
            "known to be monotone and Lipschitz. Tseng, ForwardReflectedBackward and ADMM take it",
        )


def check_range(solver: Algorithm, value: float, name: str, low: float, high: float) -> None:
    if not low < value < high:
        raise OutsideTheorem.of(solver, f"{name} must lie in ({low:g}, {high:g}), got {value:g}")
