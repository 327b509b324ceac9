"""An inequality and its hypotheses, as plain rational data with readable names."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import combinations, product
from typing import NamedTuple

from splitting.verify.classes.inequality import PairSlack
from splitting.verify.proof.algebra import ONE, Space, Sum, apply, combine, inner, squared

SOLUTION = "solution"  # the name of the point that every function has


class Smoothness(NamedTuple):
    """The gradient is strong·v + scale·by·w, where `by` is a letter or, if empty, the identity."""

    strong: Fraction
    scale: Fraction
    by: str


class NamedPoint(NamedTuple):
    """`slope` is a subgradient at `at`, the w of a smooth function, or None if there is none."""

    at: Sum
    slope: Sum | None
    base: str = ""  # the base vector that its call made


class InterpolationInequality(NamedTuple):
    """The function at `to` lies above its tangent at `source`; if `sharp`, by a square.

    For any other class than a convex or a smooth function's, `slack` is what is at least 0.
    """

    function: str
    to: str
    source: str
    sharp: bool
    slack: PairSlack | None = None


class Sampled(NamedTuple):
    """A function or an operator at named points, measured from its tangent at the solution.

    It is `smooth`, or its class has these `slacks`, or else it is convex.
    """

    smooth: Smoothness | None
    points: dict[str, NamedPoint]
    slacks: tuple[PairSlack, ...] = ()


@dataclass
class Statement:
    """left ≤ right. A name in `windows` stands for a Lyapunov function at those vectors."""

    title: str
    left: Sum
    right: Sum
    functions: dict[str, Sampled]
    equations: list[Sum]
    bounds: dict[str, tuple[Fraction, Fraction | None]]  # on ‖Av‖²/‖v‖², below and above, by letter
    spaces: dict[str, Space]
    iterates: dict[str, Sum]
    windows: dict[str, dict[str, Sum]] = field(default_factory=dict)

    def sums(self) -> Iterator[Sum]:
        yield from (self.left, self.right, *self.equations)
        yield from (v for window in self.windows.values() for v in window.values())
        for f in self.functions.values():
            yield from (v for point in f.points.values() for v in (point.at, point.slope) if v)

    def symbols(self) -> set[str]:
        """Every letter, base vector and value that occurs."""
        return {name for v in self.sums() for key in v for name in key}

    def inequalities(self) -> Iterator[InterpolationInequality]:
        """Those of each class, for each pair of points."""
        for name, (smooth, points, slacks) in self.functions.items():
            sloped = [SOLUTION, *(at for at, point in points.items() if point.slope is not None)]
            for slack in slacks:
                ends = sloped if slack.gd or slack.gg else [SOLUTION, *points]
                pairs = product(ends, sloped) if slack.gap else combinations(sloped, 2)
                yield from (
                    InterpolationInequality(name, u, v, False, slack) for u, v in pairs if u != v
                )
            for to in () if slacks else (SOLUTION, *points):
                for source in (at for at in sloped if at != to):
                    yield InterpolationInequality(name, to, source, bool(smooth))
                if smooth and to != SOLUTION:  # weaker, but it leaves the squares untouched
                    yield InterpolationInequality(name, to, SOLUTION, False)

    def slack(self, inequality: InterpolationInequality) -> Sum:
        """What the inequality says is nonnegative."""
        name, ends = inequality.function, {inequality.to: ONE, inequality.source: -ONE}
        smooth, points, _ = self.functions[name]
        to, source = (points.get(at, NamedPoint({}, {})) for at in ends)
        move, w = combine((1, to.at), (-1, source.at)), source.slope or {}
        rise: Sum = {(f"{name}({at})",): sign for at, sign in ends.items() if at != SOLUTION}
        if smooth is None:
            gap = combine((1, rise), (-1, inner(w, move)))
            if inequality.slack is None:
                return gap
            change = combine((1, to.slope or {}), (-1, w))
            terms = gap, squared(move), inner(change, move), squared(change)
            return combine(*zip(inequality.slack.coefficients, terms, strict=True))
        strong, scale, by = smooth
        gradient = combine((strong, source.at), (scale, apply(by, w)))
        change = combine((1, to.slope or {}), (-1, w)) if inequality.sharp else {}
        squares = combine((strong, squared(move)), (scale, squared(change, by)))
        return combine((1, rise), (-1, inner(gradient, move)), (Fraction(-1, 2), squares))

    def prune(self) -> None:
        """Drop each point that nothing else mentions. Such a point exists anyway."""
        while True:
            uses = [{name for key in v for name in key} for v in self.sums()]
            unused = [
                (f, at)
                for name, f in self.functions.items()
                for at, point in f.points.items()
                if _is_unused(f"{name}({at})", point, uses)
            ]
            if not unused:
                return
            for f, at in unused:
                del f.points[at]


def _is_unused(value: str, point: NamedPoint, uses: list[set[str]]) -> bool:
    if any(value in names for names in uses):
        return False
    if point.slope is None:
        return True
    own = sum(any(point.base in key for key in v) for v in (point.at, point.slope))
    return sum(point.base in names for names in uses) == own
