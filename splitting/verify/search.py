"""Search for a problem and a start on which a claim fails."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import hypothesis
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable

from splitting import _checks
from splitting._warnings import ConvergenceWarning
from splitting.algorithms import Algorithm
from splitting.problem import Iterate, Problem
from splitting.verify import strategies
from splitting.verify.claims import Claim, Row
from splitting.verify.report import Report, default_claims, listed
from splitting.verify.run import Run, kkt_point
from splitting.verify.script import reproduction
from splitting.verify.strategies import Planted

STEPS = 12  # of each run; `Convergence` goes on by itself
SHRINK_LIMIT = 400  # tries at a smaller counterexample


@dataclass(frozen=True)
class Counterexample:
    """A shrunk failure. `script` is a program that shows it again; printing this prints it."""

    problem: Problem
    solution: Iterate
    start: Iterate
    solver: Algorithm
    claim: Claim
    row: Row
    checked: int
    script: str

    def __repr__(self) -> str:
        row, variables = self.row, self.problem.y.size + self.problem.z.size
        cause = row.note or f"{row.left:.6g} > {row.right:.6g}"
        return (
            f"# {row.name!r} fails at step {row.step}: {cause}.\n"
            f"# Shrunk to {variables} primal variables; examples checked: {self.checked}.\n"
            f"{self.script}"
        )


@dataclass(frozen=True)
class Survey:
    """A whole search: each claim at its worst, and how many examples were checked or refused."""

    report: Report
    checked: int
    refused: int
    counterexample: Counterexample | None = field(repr=False)

    def __repr__(self) -> str:
        return f"{self.report}\n{self.checked} examples checked, {self.refused} refused"


def falsify(
    make_solver: Any,
    claims: Claim | Iterable[Claim] | None = None,
    problems: Any = None,
    max_examples: int = 200,
    seed: int = 0,
) -> Counterexample | None:
    """A small problem and start on which a claim fails for `make_solver(problem)`, or None.

    `make_solver` may also be a strategy of such functions. `problems` is a strategy or a list, of
    `Planted` cases or plain problems. A problem for which `make_solver` raises `ValueError` is
    refused and does not count; if none is left, that is an error. See `survey` for the counts.
    """
    return survey(make_solver, claims, problems, max_examples, seed).counterexample


def survey(
    make_solver: Any,
    claims: Claim | Iterable[Claim] | None = None,
    problems: Any = None,
    max_examples: int = 200,
    seed: int = 0,
) -> Survey:
    """The search behind `falsify`, with everything that it saw."""
    if not isinstance(make_solver, st.SearchStrategy):
        if not callable(make_solver):
            raise TypeError(f"make_solver must map a Problem to a solver, got {make_solver!r}")
        make_solver = st.just(make_solver)
    if problems is None:  # hypothesis lingers near what it has drawn, so each kind gets its share
        families = strategies.families()
    else:
        families = [
            problems if isinstance(problems, st.SearchStrategy) else st.sampled_from(list(problems))
        ]
    max_examples, seed = _checks.count(max_examples, "max_examples"), _checks.count(seed, "seed", 0)
    search = _Search(listed(claims))
    for done, family in enumerate(families):
        share = (max_examples - search.checked) // (len(families) - done)
        if share > 0 and search.failure is None:
            search.explore(family, make_solver, share, seed)
    return search.outcome()


class _Refuted(Exception):
    """Tells hypothesis to shrink."""


class _Enough(BaseException):
    """Ends a search early; hypothesis would take an `Exception` for another failure."""


class _Search:
    def __init__(self, claims: list[Claim] | None) -> None:
        self.claims, self.worst = claims, dict[tuple[int, str], Row]()
        self.counts: Counter[tuple[int, str]] = Counter()
        self.checked = self.refused = self.refusal_limit = self.shrinks = 0
        self.refusal = "no example was generated"
        self.failure: tuple[Planted, Any, Algorithm, Claim, Row] | None = None

    def explore(self, problems: Any, makers: Any, max_examples: int, seed: int) -> None:
        self.refusal_limit = self.refused + 20 + 4 * max_examples

        @hypothesis.seed(seed)
        @hypothesis.settings(
            max_examples=max_examples,
            phases=(hypothesis.Phase.generate, hypothesis.Phase.target, hypothesis.Phase.shrink),
            suppress_health_check=list(hypothesis.HealthCheck),
            verbosity=hypothesis.Verbosity.quiet,
            report_multiple_bugs=False,
            database=None,
            deadline=None,
        )
        @hypothesis.given(problems, makers)
        def holds(case: Planted | Problem, make: Callable[[Problem], Algorithm]) -> None:
            self._examine(case, make)

        with suppress(_Refuted, _Enough, Unsatisfiable):
            holds()

    def _examine(self, case: Planted | Problem, make: Callable[[Problem], Algorithm]) -> None:
        self.shrinks += self.failure is not None
        if self.shrinks > SHRINK_LIMIT or self.refused > self.refusal_limit:
            raise _Enough
        if isinstance(case, Problem):
            case = Planted(case, kkt_point(case), case.point())
        try:
            solver = make(case.problem)
        except ValueError as error:
            self._refuse(str(error))
        try:
            with warnings.catch_warnings(action="error", category=ConvergenceWarning):
                run = Run(solver, case.solution, STEPS, case.start)
                claims = [self.failure[3]] if self.failure else self.claims or default_claims(run)
                rows = [claim.check(run) for claim in claims]
        except ConvergenceWarning as warning:  # an unfinished inner solve proves nothing
            self._refuse(str(warning))
        if all(row.step is None for row in rows):
            self._refuse(rows[0].note)
        if self.failure is None:
            self._record(rows)
        for claim, row in zip(claims, rows, strict=True):
            if not row.ok:
                if self.failure is None or _size(case) <= _size(self.failure[0]):
                    self.failure = case, make, solver, claim, row
                raise _Refuted
        for place, row in enumerate(rows):
            hypothesis.target(-row.margin, label=f"{place} {row.name}")

    def _refuse(self, reason: str) -> NoReturn:
        self.refused, self.refusal = self.refused + (self.failure is None), reason
        hypothesis.reject()

    def _record(self, rows: list[Row]) -> None:
        self.checked += 1
        for key, row in (((place, row.name), row) for place, row in enumerate(rows)):
            if row.step is not None:
                self.counts[key] += 1
            best = self.worst.setdefault(key, row)
            if row.step is not None and (best.step is None or row.margin < best.margin):
                self.worst[key] = row

    def outcome(self) -> Survey:
        if not self.checked:
            raise ValueError(
                f"no example was checked; the last was refused because: {self.refusal}"
            )
        rows = [
            replace(row, note=f"{self.counts[key]} examples") if self.counts[key] else row
            for key, row in self.worst.items()
        ]
        found = None
        if self.failure is not None:
            case, make, solver, claim, row = self.failure
            script = reproduction(case, make, solver, claim, STEPS)
            found = Counterexample(
                case.problem, case.solution, case.start, solver, claim, row, self.checked, script
            )
        return Survey(Report(tuple(rows)), self.checked, self.refused, found)


def _size(case: Planted) -> int:
    return case.problem.y.size + case.problem.z.size
