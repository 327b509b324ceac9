"""A claim is an inequality left ≤ right at each step of a run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from splitting._checks import Array, count
from splitting.verify.run import Run

Sides = tuple[Any, Any]  # two numbers, or two sequences that hold several inequalities


@dataclass(frozen=True)
class Row:
    """A claim at its worst step. With `step` None it was not checked, and `note` says why."""

    name: str
    step: int | None = None
    left: float = 0.0
    right: float = 0.0
    allowance: float = 0.0
    note: str = ""

    @property
    def slack(self) -> float:
        return self.right - self.left

    @property
    def ok(self) -> bool:
        return bool(self.slack + self.allowance >= 0)

    @property
    def margin(self) -> float:
        """Slack and allowance relative to the sides: from −1 to 1, and negative if not `ok`."""
        size = abs(self.left) + abs(self.right) + self.allowance
        if not 0 < size < np.inf:  # 0 ≤ 0 is not a near miss
            return 1.0 if self.ok else -1.0
        return (self.slack + self.allowance) / size


class Claim(ABC):
    """Subclasses give `sides` for each step k from `first` on; u[k] and u[k + 1] exist.

    A slack may be negative by an allowance for rounding: 1e-10 of the sides, plus ten times the
    most that they move when the run's points are blurred by their own error.
    """

    name = "claim"
    first = 0

    @abstractmethod
    def sides(self, run: Run, k: int) -> Sides:
        """(left, right), claiming that left ≤ right."""

    def excuse(self, run: Run) -> str | None:
        """Why the claim says nothing about this run, if so."""
        return None

    def steps(self, run: Run) -> Iterable[int]:
        return range(self.first, len(run.u) - 1)

    def check(self, run: Run) -> Row:
        if (excuse := self.excuse(run)) is not None:
            return Row(self.name, note=excuse)
        rows: list[Row] = []
        blurred: list[Run] = []
        for k in self.steps(run):
            if not run.u[k + 1].norm() < np.inf:
                return Row(self.name, k, np.inf, 0.0, note="the iterates are not finite")
            sides = self._evaluate(run, k)
            allowance = np.nan_to_num(1e-10 * np.abs(sides).sum(axis=0), posinf=0.0)
            if np.any(sides[0] > sides[1] + allowance):  # only then is blurring worth its cost
                blurred = blurred or [run.blurred(seed) for seed in range(4)]
                moves = [np.abs(self._evaluate(twin, k) - sides).sum(axis=0) for twin in blurred]
                allowance += 10 * np.nan_to_num(np.max(moves, axis=0), posinf=0.0)
            rows += [Row(self.name, k, *row) for row in np.vstack((sides, allowance)).T.tolist()]
        return min(rows, key=lambda row: row.margin, default=Row(self.name, note="too few steps"))

    def _evaluate(self, run: Run, k: int) -> Array:
        sides = self.sides(run, k)
        if not isinstance(sides, tuple | list) or len(sides) != 2:
            raise TypeError(f"the claim {self.name!r} must return (left, right), got {sides!r}")
        return np.array(np.broadcast_arrays(*sides), dtype=float).reshape(2, -1)


class _Stated(Claim):
    def __init__(self, function: Callable[[Run, int], Any], first: int) -> None:
        self.function, self.first = function, count(first, "first", 0)
        self.name = getattr(function, "__name__", "claim")

    def sides(self, run: Run, k: int) -> Sides:
        sides: Sides = self.function(run, k)
        return sides


class _Lyapunov(_Stated):
    def sides(self, run: Run, k: int) -> Sides:
        return self.function(run, k + 1), self.function(run, k)


def claim(function: Callable[[Run, int], Sides], first: int = 1) -> Claim:
    """The claim that left ≤ right, where function(run, k) gives both; usable as a decorator."""
    return _Stated(function, first)


def lyapunov(function: Callable[[Run, int], float], first: int = 1) -> Claim:
    """The claim that function(run, k) never increases with k; usable as a decorator."""
    return _Lyapunov(function, first)
