"""Maximal monotone operators."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hypothesis import strategies as st

from splitting import _checks, monotone, smooth
from splitting.operators.classes import dense
from splitting.verify.classes.base import Member, OperatorClass
from splitting.verify.classes.convex import Convex
from splitting.verify.classes.inequality import Difference, PairSlack
from splitting.verify.classes.members import affine_member
from splitting.verify.rationals import exact_text, rational


@dataclass(frozen=True)
class Monotone(OperatorClass):
    """The maximal monotone operators T with given constants.

    With d = u − v and g = u′ − v′ for values u′ ∈ T(u) and v′ ∈ T(v), they satisfy::

        ⟨g, d⟩ ≥ μ‖d‖²,    ‖g‖ ≤ L‖d‖,    ⟨g, d⟩ ≥ β‖g‖²

    Parameters
    ----------
    strong : float, default 0.0
        The modulus μ of strong monotonicity, at most L and 1/β.
    lipschitz : float, default inf
        The constant L.
    cocoercive : float, default 0.0
        The constant β. A forward term needs a finite L or a positive β.

    Examples
    --------
    >>> from splitting import verify
    >>> from splitting.algorithms import ForwardBackward
    >>> family = verify.Composite(verify.Monotone(cocoercive=1), verify.Monotone(), terms=0)
    >>> verify.prove(lambda problem: ForwardBackward(problem, tau=1.9), problems=family).verdict
    'proved'
    """

    strong: float = 0.0
    lipschitz: float = math.inf
    cocoercive: float = 0.0

    def __init_subclass__(cls) -> None:
        """Its words and its members would not follow a subclass's inequalities."""
        raise TypeError("Monotone cannot be subclassed; subclass verify.OperatorClass")

    def __post_init__(self) -> None:
        vars(self).update(
            strong=_checks.nonnegative(self.strong, "strong"),
            lipschitz=_checks.bound(self.lipschitz, "lipschitz"),
            cocoercive=_checks.nonnegative(self.cocoercive, "cocoercive"),
        )
        if self.strong > self.lipschitz or rational(self.strong) * rational(self.cocoercive) > 1:
            limits = "lipschitz and 1/cocoercive, or no operator belongs to the class"
            raise ValueError(f"strong must be at most {limits}; got {self.strong:g}")

    def inequalities(self, d: Difference, g: Difference) -> Sequence[PairSlack]:
        found = [g @ d - self.strong * (d @ d)] if self.strong or not self.cocoercive else []
        if self.lipschitz < math.inf:
            found.append(rational(self.lipschitz) ** 2 * (d @ d) - g @ g)
        if self.cocoercive:
            found.append(g @ d - self.cocoercive * (g @ g))
        return found

    def hypotheses(self, name: str, forward: bool) -> Iterator[str]:
        constants = {"strongly monotone": self.strong, "Lipschitz": self.lipschitz}
        constants["cocoercive"] = self.cocoercive
        said = (f"{exact_text(c)}-{word}" for word, c in constants.items() if 0 < c < math.inf)
        *first, last = "maximal monotone", *said
        yield f"{name} is {', '.join(first)} and {last}" if first else f"{name} is {last}"

    def members(self, size: int, forward: bool) -> st.SearchStrategy[Member]:
        """Matrices, gradients and subdifferentials, and the mean of a matrix and a gradient."""
        lipschitz = max(self.constants[0], self.strong)
        functions: st.SearchStrategy[Any] = Convex(self.strong, lipschitz).members(size, forward)
        matrices: st.SearchStrategy[Any] = self.linear_members(size, forward)
        if forward:
            return matrices | st.builds(_mean, matrices, functions)
        return matrices | functions.map(lambda f: monotone.Resolvent(f.prox))


def _mean(affine: monotone.Affine, f: smooth.Smooth) -> monotone.MonotoneOperator:
    """Each inequality holds on a convex set of operators."""
    return affine_member(0.5 * dense(affine.M)) + 0.5 * f
