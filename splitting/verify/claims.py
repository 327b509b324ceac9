"""A claim is an inequality left ≤ right at each step of a run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from splitting._budget import checkpoint
from splitting._checks import Array, count
from splitting.verify.run import Run

Sides = tuple[ArrayLike, ArrayLike]  # two numbers, or two sequences that hold several inequalities

RELATIVE_ALLOWANCE = 1e-10  # of the two sides, for the rounding in computing them
PERTURBED_RUNS = 4  # each costs one more evaluation of the claim
ALLOWANCE_PER_CHANGE = 10  # a safety factor, since so few runs can miss the worst direction


@dataclass(frozen=True)
class Row:
    """One claim at its worst step, which is where its `margin` is least.

    Attributes
    ----------
    name : str
        The claim's name.
    step : int or None
        The step k. It is None if the claim was not checked, and then `note` says why.
    left : float
        The left side of left ≤ right at that step.
    right : float
        The right side.
    allowance : float
        By how much rounding could make `left` exceed `right`.
    note : str
        Any remark, such as why the claim was skipped or how it failed.
    """

    name: str
    step: int | None = None
    left: float = 0.0
    right: float = 0.0
    allowance: float = 0.0
    note: str = ""

    @property
    def slack(self) -> float:
        """The difference right − left."""
        return self.right - self.left

    @property
    def ok(self) -> bool:
        """Whether left ≤ right + allowance. A claim that was not checked has not failed."""
        return bool(self.slack + self.allowance >= 0)

    @property
    def margin(self) -> float:
        """PairSlack and allowance relative to the sides, in [−1, 1] and negative if not `ok`."""
        size = abs(self.left) + abs(self.right) + self.allowance
        if not 0 < size < np.inf:  # 0 ≤ 0 is not a near miss
            return 1.0 if self.ok else -1.0
        return (self.slack + self.allowance) / size


class Claim(ABC):
    """An inequality left ≤ right that should hold at each step of a run.

    A subclass defines `sides`. For a claim without parameters, the decorators `claim` and
    `lyapunov` are shorter.

    Attributes
    ----------
    name : str
        What reports call the claim.
    first : int
        The first step k at which it should hold. The default is 0.

    Notes
    -----
    The left side may exceed the right by an allowance for rounding. That is 10⁻¹⁰ of the two
    sides, plus ten times the most that they change on four runs from `Run.blurred`.

    Examples
    --------
    >>> from splitting import ADMM, composite, prox, smooth, verify
    >>> class Bounded(verify.Claim):
    ...     name = "bounded"
    ...
    ...     def sides(self, run, k):
    ...         return run.u[k].norm(), 10.0
    >>> problem = composite(smooth.Quadratic(1.0, [-3, 1]), terms=[(prox.L1(), None)])
    >>> verify.certify(ADMM(problem, sigma=1.0), claims=Bounded()).ok
    True
    """

    name = "claim"
    first = 0

    @abstractmethod
    def sides(self, run: Run, k: int) -> Sides:
        """The two sides of the inequality at one step.

        Parameters
        ----------
        run : Run
            The run, in which `u[k]` and `u[k + 1]` exist.
        k : int
            The step.

        Returns
        -------
        left, right : float or sequence of float
            The claim is that left ≤ right. Sequences state several inequalities at once.
        """

    def excuse(self, run: Run) -> str | None:
        """The reason why the claim does not apply to this run, or None if it does."""
        return None

    def steps(self, run: Run) -> Iterable[int]:
        """The steps k to check: by default, those from `first` to the last but one."""
        return range(self.first, len(run.u) - 1)

    def check(self, run: Run) -> Row:
        """Evaluate the claim at each of its steps, and return the `Row` of the worst."""
        if (excuse := self.excuse(run)) is not None:
            return Row(self.name, note=excuse)
        rows: list[Row] = []
        perturbed: list[Run] = []
        for k in self.steps(run):
            checkpoint()
            if not run.u[k + 1].norm() < np.inf:
                return Row(self.name, k, np.inf, 0.0, note="the iterates are not finite")
            sides = self._evaluate(run, k)
            if np.isnan(sides).any() and not run.problem.has_objective:
                return Row(self.name, note="it needs function values, which an operator lacks")
            allowance = np.nan_to_num(RELATIVE_ALLOWANCE * np.abs(sides).sum(axis=0), posinf=0.0)
            if np.any(sides[0] > sides[1] + allowance):  # only then are more runs worth their cost
                perturbed = perturbed or [run.blurred(seed) for seed in range(PERTURBED_RUNS)]
                changes = [np.abs(self._evaluate(p, k) - sides).sum(axis=0) for p in perturbed]
                allowance += ALLOWANCE_PER_CHANGE * np.nan_to_num(np.max(changes, 0), posinf=0.0)
            rows += [Row(self.name, k, *row) for row in np.vstack((sides, allowance)).T.tolist()]
        return min(rows, key=lambda row: row.margin, default=Row(self.name, note="too few steps"))

    def _evaluate(self, run: Run, k: int) -> Array:
        """The left sides in one row, and the right sides in another."""
        sides = self.sides(run, k)
        if not isinstance(sides, tuple | list) or len(sides) != 2:
            raise TypeError(f"the claim {self.name!r} must return (left, right), got {sides!r}")
        return np.array(np.broadcast_arrays(*sides), dtype=float).reshape(2, -1)

    def __repr__(self) -> str:
        return f"<Claim {self.name!r}>"


class _FunctionClaim(Claim):
    """What `claim` returns."""

    def __init__(self, function: Callable[[Run, int], Any], first: int) -> None:
        self.function = function
        self.first = count(first, "first", 0)
        self.name = getattr(function, "__name__", "claim")

    def sides(self, run: Run, k: int) -> Sides:
        sides: Sides = self.function(run, k)
        return sides


class _LyapunovClaim(_FunctionClaim):
    """What `lyapunov` returns."""

    def sides(self, run: Run, k: int) -> Sides:
        return self.function(run, k + 1), self.function(run, k)


def claim(function: Callable[[Run, int], Sides], first: int = 1) -> Claim:
    """Make a claim from a function that gives its two sides. This also works as a decorator.

    Parameters
    ----------
    function : callable
        `function(run, k)` returns `(left, right)`, two numbers or two sequences.
    first : int, default 1
        The first step k. With the default, `run.u[k - 1]` exists, as does `run.u[k + 1]`.

    Returns
    -------
    Claim
        The claim that left ≤ right at each step. It has the function's name.

    Examples
    --------
    >>> from splitting import verify
    >>> @verify.claim
    ... def residual_falls(run, k):
    ...     return run.squared(run.r(k + 1)), run.squared(run.r(k))
    >>> residual_falls
    <Claim 'residual_falls'>
    """
    return _FunctionClaim(function, first)


def lyapunov(function: Callable[[Run, int], float], first: int = 1) -> Claim:
    """Make the claim that a quantity never increases. This also works as a decorator.

    Parameters
    ----------
    function : callable
        `function(run, k)` returns the quantity Vₖ.
    first : int, default 1
        The first step k. With the default, `run.u[k - 1]` exists.

    Returns
    -------
    Claim
        The claim that Vₖ₊₁ ≤ Vₖ at each step. It has the function's name.

    Examples
    --------
    >>> from splitting import verify
    >>> from splitting.algorithms import ForwardBackward
    >>> @verify.lyapunov
    ... def distance(run, k):
    ...     return run.squared(run.u[k].y - run.solution.y)
    >>> verify.falsify(ForwardBackward, distance, max_examples=10) is None
    True
    """
    return _LyapunovClaim(function, first)


DECORATORS = {_FunctionClaim: claim, _LyapunovClaim: lyapunov}  # how a script makes such a claim
