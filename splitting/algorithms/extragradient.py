"""Methods for 0 ∈ F(y) + P(y) that apply F twice in a step, and so need no cocoercivity."""

from typing import NamedTuple

from splitting._checks import Array
from splitting.algorithms.core.inner import TSENG_STEP
from splitting.algorithms.core.plain_sum import PlainMethod
from splitting.algorithms.core.purity import known_pure
from splitting.algorithms.core.step_sizes import Condition, OutsideTheorem
from splitting.problem import Iterate, Problem


class _TwoForwardSteps(PlainMethod):
    needs_cocoercivity = False

    def __init__(self, problem: Problem, tau: float | None = None, check: bool = True) -> None:
        super().__init__(problem, tau, check)
        self.adaptive = False

    def _check_class(self) -> None:
        if self.form.prox_count > 1:
            advice = "ForwardReflectedBackward takes any number"
            raise ValueError(f"{type(self).__name__} takes one resolvent; {advice}")

    def _conditions(self, lipschitz: float, gain: float) -> list[Condition]:
        return [Condition("τL < 1", lipschitz)]

    def _first_sigma(self) -> float:
        return 1 / (self._given or self._safe_tau())

    def _safe_tau(self) -> float:
        return TSENG_STEP / (self.problem.y.lipschitz or 1.0)


class Corrected(NamedTuple):
    """w, and the point y that the last resolvent gave."""

    w: Array
    y: Array


class Tseng(_TwoForwardSteps):
    """Tseng's forward–backward–forward method. Its state is (w, y).

    ::

        y  = J_τP(w − τFw)
        w⁺ = y − τ(Fy − Fw)

    Parameters
    ----------
    problem : Problem
        An inclusion 0 ∈ F(y) + P(y), where F is monotone and L-Lipschitz, or a composite problem
        of that form.
    tau : float, optional
        The step, with τL < 1. By default it is 1/(√2·L).
    check : bool
        Whether to refuse parameters outside the range of the theorem.

    References
    ----------
    Tseng, "A modified forward-backward splitting method for maximal monotone mappings" (2000).
    """

    @known_pure
    def initial(self, u: Iterate) -> Corrected:
        return Corrected(u.y, u.y)

    @known_pure
    def step(self, s: Corrected) -> Corrected:
        F, J, tau = self.problem.y.forward, self.form.problem.z.resolvent, self.tau
        value = F(s.w)
        y = J(s.w - tau * value, tau)
        return Corrected(y - tau * (F(y) - value), y)

    def point(self, s: Corrected) -> Iterate:
        return self.problem.complete(s.y)


class Extragradient(_TwoForwardSteps):
    """Korpelevich's extragradient method. Its state is y.

    ::

        w  = prox_τp(y − τFy)
        y⁺ = prox_τp(y − τFw)

    Parameters
    ----------
    problem : Problem
        An inclusion 0 ∈ F(y) + ∂p(y), where F is monotone and L-Lipschitz and p is a prox term,
        such as the indicator of a set.
    tau : float, optional
        The step, with τL < 1. By default it is 1/(√2·L).
    check : bool
        Whether to refuse parameters outside the range of the theorem, and a backward operator
        that is no subdifferential.

    References
    ----------
    Korpelevich, "The extragradient method for finding saddle points and other problems" (1976).
    """

    def _check_operators(self) -> None:
        if not self.form.problem.z.has_subdifferential:
            need = "Extragradient needs P to be a prox term, but it is an operator; Tseng takes any"
            raise OutsideTheorem.of(self, need)

    @known_pure
    def initial(self, u: Iterate) -> Array:
        return u.y

    @known_pure
    def step(self, y: Array) -> Array:
        F, J, tau = self.problem.y.forward, self.form.problem.z.resolvent, self.tau
        w = J(y - tau * F(y), tau)
        return J(y - tau * F(w), tau)

    def point(self, y: Array) -> Iterate:
        return self.problem.complete(y)
