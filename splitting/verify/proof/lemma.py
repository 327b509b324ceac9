"""Certify one claim in one setting, at every step or at the steps that are named."""

import dataclasses
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from splitting.verify import baselines, lemmas
from splitting.verify.claims import Claim
from splitting.verify.proof.certificate import Part
from splitting.verify.proof.naming import Namer
from splitting.verify.proof.statement import Statement
from splitting.verify.proof.trace.cases import Tracer
from splitting.verify.proof.trace.formal import Scalar
from splitting.verify.proof.trace.setting import Setting
from splitting.verify.proof.trace.signals import NeedsStep, TooEarly, Untraceable, reraising_signals
from splitting.verify.proof.trace.tracing import FormalRun, Window
from splitting.verify.trial import TRIAL_STEPS, SolverFactory

MAX_LOOKBACK = 8  # the most earlier steps in a window; the program grows with each
EXTRA_LOOKBACK = 2  # how many more than the claim itself needs are tried, before giving up
BUILT_IN_CLAIMS: dict[str, Any] = {
    kind.name: kind
    for kind in (*vars(lemmas).values(), *vars(baselines).values())
    if isinstance(kind, type)
    and issubclass(kind, Claim)
    and "name" in vars(kind)
    and kind is not Claim
}


class NoCertificate(Exception):
    """The trace is good, but no exact certificate was found."""


class _MayBeInfinite(Untraceable):
    """A function's value in the claim may be +∞. A longer window may show that it is not."""


class CaseProof:
    """The proof of a claim in one setting. The constructor finds it, or raises `NoCertificate`.

    `parts` are the certificates, which `certify` gives. `traces` are their runs, each with the
    claim's sides. They hold up to the step `last`, or at every step if that is None. `excuse` is
    why the claim says nothing in this setting, if so.
    """

    def __init__(
        self,
        claim: Claim,
        make_solver: SolverFactory,
        certify: Callable[[Statement], Part | None],
        setting: Setting,
    ) -> None:
        self.claim, self.certify = claim, certify
        self.tracer = Tracer(make_solver, setting)
        self.parts: list[Part] = []
        self.traces: list[tuple[FormalRun, list[tuple[Scalar, Scalar]]]] = []
        self.last: int | None = None
        with reraising_signals():
            self.excuse = claim.excuse(self.tracer.from_start)
        if self.excuse is None and not (self.tracer.is_stationary and self._every_step()):
            self._numbered_steps()

    def _every_step(self) -> bool:
        """A window from a free state serves for each step that has so many before it."""
        k = MAX_LOOKBACK
        try:
            used = self._shortest(Window(j, k + 1, True, True) for j in range(k, -1, -1))
            for step in range(self.claim.first, k - used.first):
                self._shortest([Window(0, step + 1)])
        except NeedsStep:
            self.parts, self.traces = [], []
        return bool(self.parts)

    def _numbered_steps(self) -> None:
        self.last = max(TRIAL_STEPS - 1, self.claim.first + 2)
        for k in range(self.claim.first, self.last + 1):
            self._shortest(Window(j, k + 1, is_free=j > 0) for j in range(k, -1, -1))

    def _shortest(self, windows: Iterable[Window]) -> Window:
        """Certify the claim on the first window that allows it."""
        failures: list[BaseException] = []
        for window in windows:
            try:
                with suppress(TooEarly):
                    self._certify(self.tracer.trace(window))
                    return window
            except (NoCertificate, _MayBeInfinite) as failure:
                failures.append(failure)
            if len(failures) > EXTRA_LOOKBACK:
                break
        raise failures[-1] if failures else Untraceable("it looks back too far")

    def _certify(self, run: FormalRun) -> None:
        sides, statements = stated(self.claim, run)
        parts = []
        for statement in statements:
            if (part := self.certify(statement)) is None:
                raise NoCertificate(statements[0].title)
            parts.append(part)
        self.parts += parts
        self.traces.append((run, sides))


def name_of(claim: Claim) -> str:
    """A user's claim must not pass for the built-in one of the same name."""
    kind = BUILT_IN_CLAIMS.get(claim.name, type(claim))
    fields = (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    is_changed = claim.name in BUILT_IN_CLAIMS and not vars(claim).keys() <= fields
    is_namesake = kind is not type(claim) or is_changed
    return f"{claim.name} (as your own code states it)" if is_namesake else claim.name


def stated(claim: Claim, run: FormalRun) -> tuple[list[tuple[Scalar, Scalar]], list[Statement]]:
    """The sides of the claim's inequalities on a trace, and a statement for each distinct one."""
    with reraising_signals():
        sides = run.inequalities(claim)
    if not sides:
        raise Untraceable("the claim states no inequality")
    namer, statements = Namer(run), list[Statement]()
    distinct = {(frozenset(a.terms.items()), frozenset(b.terms.items())): (a, b) for a, b in sides}
    for number, (left, right) in enumerate(distinct.values(), 1):
        _require_finite(left, right)
        which = f"inequality {number}" if len(distinct) > 1 else ""
        step = "" if run.window.is_general else f"k = {run.window.last - 1}"
        title = "; ".join(filter(None, [name_of(claim), which, step, run.record.setting.case]))
        statements.append(statement := namer.statement(title, left, right))
        statement.prune()
        namer.require_majorant_if_used(statement)
    return sides, statements


def _require_finite(left: Scalar, right: Scalar) -> None:
    """A value at a point that no prox gave may be +∞, which only the right side can bear."""
    signs = {key[0]: c > 0 for (_, key), c in right.terms.items()}
    if left.unbounded or not all(signs.get(name) for name in right.unbounded):
        raise _MayBeInfinite("it takes a prox term's value at a point where that may be infinite")
