"""Certify one claim in one setting, at every step or at the steps that are named."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from splitting.verify.claims import Claim
from splitting.verify.proof.certificate import certified
from splitting.verify.proof.guards.guard import Guard
from splitting.verify.proof.statement import Statement
from splitting.verify.proof.trace.cases import Course, namer, require_right_facts
from splitting.verify.proof.trace.formal import Scalar
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import NeedsStep, TooEarly, Untraceable, unswallowed
from splitting.verify.proof.trace.tracing import FormalRun, Window
from splitting.verify.trial import STEPS

MORE_STEPS = 2  # how much further back than the claim itself a proof may look
MAX_LOOKBACK = 8


class NoCertificate(Exception):
    """The trace is good, but no exact certificate was found."""


class Covered(NamedTuple):
    """Certified parts, with the last step that they cover, or None for all."""

    parts: list[dict[str, Any]]
    last: int | None
    traces: list[FormalRun]
    excuse: str | None = None


class Lemma:
    def __init__(self, claim: Claim, guard: Guard, setting: Setting) -> None:
        self.claim, self.guard, self.setting = claim, guard, setting
        self.course = Course(guard.make_solver, setting)
        self.parts, self.traces = list[dict[str, Any]](), list[FormalRun]()

    def cover(self) -> Covered:
        claim = self.claim
        with unswallowed():
            excuse = claim.excuse(self.course.first)
        if excuse is not None:
            return Covered([], None, [], excuse)
        if self.course.is_stationary:
            try:
                self._every_step()
                return Covered(self.parts, None, self.traces)
            except NeedsStep:
                self.parts, self.traces = [], []
        last = max(STEPS - 1, claim.first + 2)
        for k in range(claim.first, last + 1):
            self._first_of(Window(j, k + 1, is_free=j > 0) for j in range(k, -1, -1))
        return Covered(self.parts, last, self.traces)

    def _every_step(self) -> None:
        """A window from a free state covers each step that has so many before it."""
        first, k = self.claim.first, MAX_LOOKBACK
        used = self._first_of(Window(j, k + 1, True, True) for j in range(k, -1, -1))
        for step in range(first, k - used.first):
            self._first_of(iter([Window(0, step + 1)]))

    def _first_of(self, windows: Iterator[Window]) -> Window:
        """Certify the claim on the shortest window that allows it."""
        tries, fault = 0, "it looks back too far"
        for window in windows:
            try:
                run, sides, statements = self.statements(window)
            except TooEarly:
                continue
            except _MayBeInfinite as error:
                fault, tries = str(error), tries + 1
            else:
                fault, tries = "", tries + 1
                if parts := _all_certified(statements):
                    self.guard.replay(run, self.claim, sides)
                    self.parts += parts
                    self.traces.append(run)
                    return window
            if tries > MORE_STEPS:
                break
        raise Untraceable(fault) if fault else NoCertificate(statements[0].title)

    def statements(self, window: Window) -> tuple[FormalRun, list[Any], list[Statement]]:
        run = self.course.trace(window)
        with unswallowed():
            sides = run.inequalities(self.claim)
        if not sides:
            raise Untraceable("the claim states no inequality")
        names, statements = namer(run), list[Statement]()
        distinct = {
            (frozenset(a.terms.items()), frozenset(b.terms.items())): (a, b) for a, b in sides
        }
        for number, (left, right) in enumerate(distinct.values(), 1):
            _require_finite(left, right)
            notes = [self.claim.name, f"inequality {number}" * (len(distinct) > 1)]
            notes += ["" if window.is_general else f"k = {window.last - 1}", self.setting.case]
            statements.append(names.statement("; ".join(filter(None, notes)), left, right))
            statements[-1].prune()
            require_right_facts(self.setting, statements[-1])
        return run, sides, statements


class _MayBeInfinite(Exception):
    pass


def _require_finite(left: Scalar, right: Scalar) -> None:
    """A value at a point that no prox gave may be +∞, which only the right side can bear."""
    signs = {key[0]: c > 0 for (_, key), c in right.terms.items()}
    if left.unbounded or not all(signs.get(name) for name in right.unbounded):
        raise _MayBeInfinite("it takes a prox term's value at a point where that may be infinite")


def _all_certified(statements: list[Statement]) -> list[dict[str, Any]] | None:
    parts = []
    for statement in statements:
        if (part := certified(statement)) is None:
            return None
        parts.append(part)
    return parts
