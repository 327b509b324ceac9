"""What a class of functions or of operators must say, and all that follows from it."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from hypothesis import strategies as st

from splitting import _checks, monotone, prox, smooth
from splitting._checks import Array
from splitting.monotone.forms import reciprocal
from splitting.verify import engine
from splitting.verify.classes import extension, multipliers
from splitting.verify.classes.inequality import (
    BREGMAN_GAP,
    POINT_DIFFERENCE,
    VALUE_DIFFERENCE,
    Difference,
    PairSlack,
)
from splitting.verify.classes.members import Regularised, WeaklyConvex, affine_member

type Member = smooth.Smooth | prox.Prox | monotone.MonotoneOperator

MAX_CLASS_INEQUALITIES = 10  # each is posed for every pair of points


class GraphPoint(NamedTuple):
    """A point, the operator's value or a subgradient there, and a function's value."""

    point: Array
    slope: Array
    value: float = 0.0


class TermClass(ABC):
    """The common base class of `FunctionClass` and `OperatorClass`."""

    lipschitz = math.inf
    is_function: bool

    @abstractmethod
    def _stated(self) -> Sequence[PairSlack]: ...

    @abstractmethod
    def linear_member(self, factors: Sequence[complex], size: int, forward: bool) -> Member:
        """The member that multiplies each coordinate, or each pair of them, by one factor."""

    @property
    def slacks(self) -> tuple[PairSlack, ...]:
        """What `inequalities` returns, checked."""
        advice = "must return a list of expressions in d @ d, g @ d and g @ g"
        advice = f"{type(self).__name__}.inequalities {advice}{' and gap' * self.is_function}"
        try:
            stated: Any = self._stated()
        except (TypeError, AttributeError, ValueError) as error:
            raise TypeError(f"{advice}, each of which is at least 0 ({error})") from None
        stated = stated if isinstance(stated, list | tuple) else [stated]
        if not stated or not all(isinstance(slack, PairSlack) for slack in stated):
            raise TypeError(f"{advice}, each of which is at least 0; got {stated!r}")
        if len(stated) > MAX_CLASS_INEQUALITIES or not all(any(s.coefficients) for s in stated):
            raise ValueError(f"{advice}: at most {MAX_CLASS_INEQUALITIES}, and none that is 0")
        return tuple(stated)

    @property
    def constants(self) -> tuple[float, float]:
        """What `block.lipschitz` and `block.cocoercive` give, for a forward term of this class."""
        return self.lipschitz, 0.0

    @property
    def member_slacks(self) -> tuple[PairSlack, ...]:
        """A member also has the constants that it reports, which the inequalities may not imply."""
        name, d, g = type(self).__name__, POINT_DIFFERENCE, VALUE_DIFFERENCE
        L = _checks.bound(self.lipschitz, f"{name}.lipschitz")
        beta = _checks.nonnegative(getattr(self, "cocoercive", 0.0), f"{name}.cocoercive")
        implied = [L * (L * (d @ d)) - g @ g] if math.inf > L else []
        implied += [g @ d - beta * (g @ g)] if beta else []
        return tuple(dict.fromkeys([*self.slacks, *implied]))

    @property
    def factors(self) -> list[complex]:
        """The numbers by which a linear member may multiply, those on the class's edge first."""
        found = multipliers.admissible(self.member_slacks, real=self.is_function)
        if not found:
            raise ValueError(f"no linear member of {self.title} was found; is the class empty?")
        return found

    @property
    def title(self) -> str:
        """The name by which a hypothesis calls the class."""
        return repr(self) if dataclasses.is_dataclass(self) else type(self).__name__

    def hypotheses(self, name: str, forward: bool) -> Iterator[str]:
        """The sentences which say that the term of this name belongs to the class."""
        inequalities = " and ".join(f"{slack} ≥ 0" for slack in self.slacks)
        graph = f"∂{name}" if self.is_function else name
        where = f"whenever u′ ∈ {graph}(u) and v′ ∈ {graph}(v)"
        where += f", for D(u, v) = {name}(u) − {name}(v) − ⟨v′, u − v⟩" * self.is_function
        yield f"{name} belongs to the class {self.title}"
        yield f"{name} satisfies {inequalities} {where}"
        resolvent = ", and each resolvent of it that the method uses has exactly one value"
        yield f"{graph} has a closed graph{'' if forward else resolvent}"

    def linear_members(self, size: int, forward: bool) -> st.SearchStrategy[Member]:
        """A strategy of members whose value, or gradient, is linear."""
        count = size if self.is_function else (size + 1) // 2
        factors = st.lists(engine.sampled_from(self.factors), min_size=count, max_size=count)
        return factors.map(lambda drawn: self.linear_member(drawn, size, forward))

    def members(self, size: int, forward: bool) -> st.SearchStrategy[Member]:
        """Draw members of the class. By default they are linear; override this to draw others.

        Parameters
        ----------
        size : int
            The number of variables.
        forward : bool
            Whether the member will be applied, and not used through its resolvent.

        Returns
        -------
        strategy of terms
            For a class of operators, of `monotone` operators. For one of functions, of smooth
            terms if `forward` is true, and otherwise of prox terms.
        """
        return self.linear_members(size, forward)

    def through(self, samples: list[GraphPoint], decimals: int, forward: bool) -> Member | None:
        """Build a member that passes through a worst case's points, or near them.

        Parameters
        ----------
        samples : list of (point, slope, value)
            They satisfy the inequalities, together with the slope 0 and the value 0 at 0. The first
            is that one, which the member must meet exactly.
        decimals : int
            How many decimals its slopes need to keep.
        forward : bool
            As for `members`.

        Returns
        -------
        term or None
            None if no member is known. The real step judges whatever is returned.
        """
        return None


class FunctionClass(TermClass):
    """The base class of a class of functions. A subclass defines `inequalities`.

    The prover then takes it wherever it takes `Convex`, and prints its inequalities as hypotheses.
    The falsifier draws the quadratics that satisfy them.

    Attributes
    ----------
    lipschitz : float
        A Lipschitz constant of the gradient, which a smooth term needs. The default is inf.

    Examples
    --------
    >>> from splitting import verify
    >>> class Smooth(verify.FunctionClass):  # the curvature lies in [−1, 1]
    ...     lipschitz = 1.0
    ...     def inequalities(self, d, g, gap):
    ...         return [d @ d / 2 - gap, d @ d / 2 + gap]
    >>> family = verify.Composite(smooth=Smooth(), terms=0)
    """

    is_function = True

    @abstractmethod
    def inequalities(self, d: Difference, g: Difference, gap: PairSlack) -> Sequence[PairSlack]:
        """What is at least 0 for any two points u and v, with subgradients u′ and v′.

        Parameters
        ----------
        d, g : symbolic vectors
            u − v and u′ − v′.
        gap : symbolic number
            f(u) − f(v) − ⟨v′, u − v⟩.

        Returns
        -------
        list
            Combinations of `gap` and of inner products, such as `gap - g @ g / 2`.
        """

    def _stated(self) -> Sequence[PairSlack]:
        return self.inequalities(POINT_DIFFERENCE, VALUE_DIFFERENCE, BREGMAN_GAP)

    def linear_member(self, factors: Sequence[complex], size: int, forward: bool) -> Member:
        curvatures = np.real(factors)
        least = min(float(curvatures.min()), 0.0)
        if forward:
            f = smooth.Quadratic(np.diag(curvatures - least))
            has_its_constants = (curvatures == self.lipschitz).all()
            return f if has_its_constants else WeaklyConvex(f, abs(least), self.lipschitz)
        square = prox.SquaredL2(curvatures - least)
        return Regularised(square, least) if least else square


class OperatorClass(TermClass):
    """The base class of a class of operators. A subclass defines `inequalities`.

    The prover then takes it wherever it takes `Monotone`, and prints its inequalities as
    hypotheses. The falsifier draws the linear maps that satisfy them. The operators need not be
    monotone.

    Attributes
    ----------
    lipschitz : float
        A Lipschitz constant, which a forward term needs. The default is inf.
    cocoercive : float
        What `block.cocoercive` gives. The default is 0.

    Notes
    -----
    A proof uses only the inequalities. A counterexample also has these two constants.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from splitting import verify
    >>> @dataclass
    ... class Comonotone(verify.OperatorClass):
    ...     rho: float
    ...     def inequalities(self, d, g):
    ...         return [g @ d - self.rho * (g @ g)]
    >>> family = verify.Composite(smooth=False, prox=Comonotone(-0.1), terms=0)
    """

    is_function = False
    cocoercive = 0.0

    @abstractmethod
    def inequalities(self, d: Difference, g: Difference) -> Sequence[PairSlack]:
        """What is at least 0 for any two points u and v, with values u′ ∈ T(u) and v′ ∈ T(v).

        Parameters
        ----------
        d, g : symbolic vectors
            u − v and u′ − v′.

        Returns
        -------
        list
            Combinations of inner products, such as `g @ d`.
        """

    def _stated(self) -> Sequence[PairSlack]:
        return self.inequalities(POINT_DIFFERENCE, VALUE_DIFFERENCE)

    @property
    def constants(self) -> tuple[float, float]:
        return min(self.lipschitz, reciprocal(self.cocoercive)), self.cocoercive

    def linear_member(self, factors: Sequence[complex], size: int, forward: bool) -> Member:
        return affine_member(multipliers.as_matrix(factors, size, self.factors))

    def through(self, samples: list[GraphPoint], decimals: int, forward: bool) -> Any:
        points, slopes = (np.array([sample[i] for sample in samples]) for i in (0, 1))
        return extension.operator_through(self.member_slacks, points, slopes, decimals)
