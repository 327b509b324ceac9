"""Search for a problem and a start on which a claim fails."""

import math
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import hypothesis
from hypothesis import strategies as st

from splitting import _checks
from splitting._warnings import warn
from splitting.algorithms.core.budget import OutOfTime, limited
from splitting.algorithms.core.purity import ImpureStepWarning
from splitting.problem import Problem
from splitting.verify import engine
from splitting.verify.claims import Claim, Row
from splitting.verify.families import Family, family_of
from splitting.verify.findings import Counterexample, Survey
from splitting.verify.report import Report, listed
from splitting.verify.run import kkt_point
from splitting.verify.script import reproduction
from splitting.verify.strategies import Planted
from splitting.verify.trial import STEPS, Maker, Refused, Trial

SHRINK_LIMIT = 400  # tries at a smaller counterexample
DRAWN_BUDGET = 3_000  # inner iterations for a drawn example, which another can replace
GIVEN_BUDGET = 1_000_000  # for one that the user gave


def falsify(
    make_solver: Any,
    claims: Claim | Iterable[Claim] | None = None,
    problems: Any = None,
    max_examples: int = 200,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = False,
) -> Counterexample | None:
    """A small problem and start on which a claim fails for `make_solver(problem)`, or None.

    `make_solver` may also be a strategy of such functions. `problems` is a family, or a strategy or
    list of `Planted` cases or plain problems. A problem for which `make_solver` raises `ValueError`
    is refused and does not count; if none is left, that is an error. See `survey` for the counts.

    After `time_limit` seconds it returns the best counterexample so far, or warns and returns None.
    """
    found = survey(make_solver, claims, problems, max_examples, seed, time_limit, progress)
    if found.timed_out and found.counterexample is None:
        warn(
            f"time ran out with {found.checked} of {max_examples} examples checked; none failed, "
            "but the search is not complete"
        )
    return found.counterexample


def survey(
    make_solver: Any,
    claims: Claim | Iterable[Claim] | None = None,
    problems: Any = None,
    max_examples: int = 200,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = False,
) -> Survey:
    """The search behind `falsify`, with everything that it saw."""
    deadline = time.perf_counter() + _checks.seconds(time_limit, "time_limit")
    max_examples, seed = _checks.count(max_examples, "max_examples"), _checks.count(seed, "seed", 0)
    makers = _makers(make_solver)
    search = _Search(listed(claims), seed, deadline, is_given=isinstance(problems, Iterable))
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:  # or each example would repeat them
            warnings.simplefilter("always", ImpureStepWarning)
            return search.run(_kinds(problems, makers), makers, max_examples, progress)
    finally:
        _warn_once(caught)


def _makers(make_solver: Any) -> st.SearchStrategy[Maker]:
    if isinstance(make_solver, st.SearchStrategy):
        return make_solver
    if not callable(make_solver):
        raise TypeError(f"make_solver must map a Problem to a solver, got {make_solver!r}")
    return st.just(make_solver)


def _kinds(problems: Any, makers: st.SearchStrategy[Maker]) -> list[Any]:
    """Strategies that each get an equal share, since hypothesis lingers near what it has drawn."""
    if problems is None:
        return family_of(engine.simplest(makers)).strategies()
    if isinstance(problems, Family):
        return problems.strategies()
    if isinstance(problems, type) and issubclass(problems, Family):
        raise TypeError(f"problems must be a family, not its class: write {problems.__name__}()")
    if isinstance(problems, st.SearchStrategy):
        return [problems]
    cases = list(problems) if isinstance(problems, Iterable) else []
    if not cases or not all(isinstance(case, Planted | Problem) for case in cases):
        raise TypeError(
            "problems must be a family such as verify.Composite(), a strategy, or a nonempty list "
            f"of problems; got {problems!r}"
        )
    return [st.sampled_from(cases)]


class _Search:
    def __init__(
        self, claims: list[Claim] | None, seed: int, deadline: float, is_given: bool
    ) -> None:
        self.claims, self.seed, self.deadline, self.is_given = claims, seed, deadline, is_given
        self.worst_rows: dict[tuple[int, str], Row] = {}
        self.smallest: Trial | None = None  # of those that failed
        self.counts: Counter[tuple[int, str]] = Counter()
        self.checked = self.refusal_limit = self.shrinks = 0
        self.refusals: Counter[str] = Counter()
        self.timed_out = False

    @property
    def refused(self) -> int:
        return self.refusals.total()

    def run(self, kinds: list[Any], makers: Any, max_examples: int, progress: bool) -> Survey:
        with _bar(max_examples, progress) as show:
            for done, kind in enumerate(kinds):
                share = (max_examples - self.checked) // (len(kinds) - done)
                if share > 0 and self.smallest is None and not self.timed_out:
                    self._explore(st.tuples(kind, makers), share, show)
        return self._outcome()

    def _explore(self, examples: Any, count: int, show: Callable[[int, int], None]) -> None:
        def test(example: tuple[Any, Maker]) -> None:
            try:
                self._examine(*example)
            finally:
                show(self.checked, self.shrinks)

        self.refusal_limit = self.refused + 20 + 4 * count
        try:
            engine.explore(test, examples, count, self.seed)
        except OutOfTime:
            self.timed_out = True

    def _examine(self, case: Any, make: Maker) -> None:
        failure = self.smallest and self.smallest.failure
        self.shrinks += failure is not None
        if self.shrinks > SHRINK_LIMIT or self.refused > self.refusal_limit:
            raise engine.Stop
        try:
            trial = self._try(case, make, [failure[0]] if failure else self.claims)
        except Refused as refusal:
            self.refusals[str(refusal)] += failure is None
            hypothesis.reject()
        if failure is None:
            self._record(trial.rows)
        if trial.failure is not None:
            if self.smallest is None or trial.size <= self.smallest.size:
                self.smallest = trial
            raise engine.Failed
        for place, row in enumerate(trial.rows):
            hypothesis.target(-row.margin, label=f"{place} {row.name}")

    def _try(self, case: Any, make: Maker, claims: list[Claim] | None) -> Trial:
        budget = GIVEN_BUDGET if self.is_given or isinstance(case, Problem) else DRAWN_BUDGET
        if isinstance(case, Problem):
            with limited(deadline=self.deadline):
                case = Planted(case, kkt_point(case), case.point())
        if not isinstance(case, Planted):
            raise TypeError(f"problems must draw Planted cases or problems, got {case!r}")
        return Trial(case, make, claims, budget, self.deadline, self.seed)

    def _record(self, rows: list[Row]) -> None:
        self.checked += 1
        for key, row in (((place, row.name), row) for place, row in enumerate(rows)):
            if row.step is not None:
                self.counts[key] += 1
            best = self.worst_rows.setdefault(key, row)
            if row.step is not None and (best.step is None or row.margin < best.margin):
                self.worst_rows[key] = row

    def _outcome(self) -> Survey:
        if not self.checked:
            causes = ["time_limit ran out first"] * self.timed_out
            causes += [f"{n} refused because: {why}" for why, n in self.refusals.most_common(1)]
            raise ValueError(f"no example was checked; {'; '.join(causes) or 'none was drawn'}")
        rows = [
            replace(row, note=f"{self.counts[key]} examples") if self.counts[key] else row
            for key, row in self.worst_rows.items()
        ]
        found = self._counterexample()
        return Survey(Report(tuple(rows)), self.checked, self.refused, found, self.timed_out)

    def _counterexample(self) -> Counterexample | None:
        if (trial := self.smallest) is None or trial.failure is None:
            return None
        case, (claim, row) = trial.case, trial.failure
        try:
            repeats = _repeats(trial, claim, row)
        except OutOfTime:
            repeats, self.timed_out = None, True
        seeds = dict.fromkeys(trial.seeded, trial.seed)
        script = reproduction(case, trial.make, trial.fresh, claim, STEPS, seeds)
        found = case.problem, case.solution, case.start, trial.solver, claim, row
        return Counterexample(*found, self.checked, script, repeats)


def _repeats(trial: Trial, claim: Claim, row: Row) -> bool:
    rows: list[Row] = []

    def again(_: None) -> None:
        with suppress(Refused):
            limits = trial.budget, trial.deadline, trial.seed
            rows.extend(Trial(trial.case, trial.make, [claim], *limits).rows)

    engine.explore(again, st.none(), 1, 0)
    return any(not new.ok and new.step == row.step and _alike(new.left, row.left) for new in rows)


def _alike(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-6) or (math.isnan(a) and math.isnan(b))


def _warn_once(caught: list[warnings.WarningMessage]) -> None:
    if impure := [w for w in caught if w.category is ImpureStepWarning]:
        warn(str(impure[0].message), ImpureStepWarning)
    others = {str(w.message): w for w in caught if w.category is not ImpureStepWarning}
    for w in others.values():
        warnings.warn_explicit(w.message, w.category, w.filename, w.lineno)


@contextmanager
def _bar(total: int, progress: bool) -> Iterator[Callable[[int, int], None]]:
    """A function that shows how many examples were checked, and how many tried in shrinking."""
    if not progress:
        yield lambda checked, shrinks: None
        return
    from tqdm.auto import tqdm

    def show(checked: int, shrinks: int) -> None:
        if shrinks:
            bar.set_postfix_str(f"refuted; shrinking, try {shrinks}", refresh=False)
        bar.update(checked - bar.n)

    with tqdm(total=total, desc="falsify", unit="example", miniters=0) as bar:
        yield show
